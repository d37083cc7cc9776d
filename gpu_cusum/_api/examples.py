"""The data that ships with the package."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

NILE_FILE = Path(__file__).resolve().parents[1] / "data" / "nile.csv"


def nile() -> "pd.Series[int]":
    """The annual flow of the Nile at Aswan, 1871-1970, indexed by year (Cobb 1978).

    >>> int(nile()[1913])
    456
    """
    import pandas as pd

    return pd.read_csv(NILE_FILE, index_col="year")["flow"]
