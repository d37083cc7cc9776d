"""`nile`: the data that ships with the package."""

from typing import TYPE_CHECKING

from gpu_cusum._files import NILE_FILE

if TYPE_CHECKING:
    import pandas as pd


def nile() -> "pd.Series[int]":
    """The annual flow of the Nile at Aswan, 1871-1970, indexed by year (Cobb 1978).

    >>> int(nile()[1913])
    456
    """
    import pandas as pd

    return pd.read_csv(NILE_FILE, index_col="year")["flow"]
