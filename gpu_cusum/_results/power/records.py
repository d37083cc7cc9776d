"""These are the records of `power`. Their field names are the JSON's, and rows count from 1."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class PowerRow:
    """The power of one test against one break.

    Attributes
    ----------
    process, boundary, method : str
        The names of the process, of the band's shape, and of the way in which it was found.
    alpha : float
        The level of the test.
    shift, scale : float
        The change in the mean, in standard deviations, and the factor on the standard deviation.
    at : float
        The place of the break, as it was asked for.
    last_before : int
        The number of observations before the break.
    power, power_se : float
        The share of paths that leave the band, and its standard error, which includes the band's
        own.
    """

    process: str
    boundary: str
    method: str
    alpha: float
    shift: float
    scale: float
    at: float
    last_before: int
    power: float
    power_se: float
