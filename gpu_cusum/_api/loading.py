"""`load` opens a saved result of any kind, and `nile` opens the example."""

from typing import TYPE_CHECKING, Any

from gpu_cusum._api.critical.result import CriticalValues
from gpu_cusum._files import NILE_FILE, PathLike
from gpu_cusum._results.loading import KINDS, read_result

if TYPE_CHECKING:
    import pandas as pd


def load(path: PathLike) -> Any:
    """Open a result that was saved as JSON, by this release or by any earlier one.

    Parameters
    ----------
    path : path
        A file that a result's `save`, or a command's ``-o``, wrote as JSON.

    Returns
    -------
    result
        It is whole, and of the class that was saved. A field that an earlier release did not
        write is None.

    References
    ----------
    The page "Files and limits" of the manual describes the format.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from gpu_cusum import find_breaks, nile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "breaks.json")
    ...     find_breaks(nile(), breaks=1).save(path)
    ...     load(path).breaks[0].last_before
    1898
    """
    return read_result(path, (CriticalValues, *KINDS))


def nile() -> "pd.Series[int]":
    """Read the annual flow of the Nile at Aswan, from 1871 to 1970.

    Returns
    -------
    Series
        The flow in units of 10^8 cubic metres, indexed by year.

    References
    ----------
    Cobb, G. W. (1978). The problem of the Nile: conditional solution to a changepoint problem.
    Biometrika, 65, 243-251.

    Examples
    --------
    >>> int(nile()[1913])
    456
    """
    import pandas as pd

    return pd.read_csv(NILE_FILE, index_col="year")["flow"]
