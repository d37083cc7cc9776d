"""`nile` reads the data set that ships with the package."""

from typing import TYPE_CHECKING

from gpu_cusum._files import NILE_FILE

if TYPE_CHECKING:
    import pandas as pd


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
