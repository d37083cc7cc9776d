"""These are the records of `critical`. Their field names are the JSON's."""

from dataclasses import dataclass
from typing import ClassVar

SIGNS = {"lower": -1, "upper": 1}


@dataclass(frozen=True, kw_only=True)
class CriticalValue:
    """The critical value of one tail, at one length and level.

    Attributes
    ----------
    length : int
        The number of steps.
    tail : str
        It is "upper" if the test rejects above the value, and "lower" if it rejects below.
    alpha : float
        The level of the test, of which each tail has half if there are two.
    value, standard_error : float
        The critical value, and its Monte-Carlo standard error.
    size : float
        The chance of a value strictly beyond it. For a discrete statistic that is below the level.
    """

    _UNBOUNDED: ClassVar[tuple[str, ...]] = ("value",)

    length: int
    tail: str
    alpha: float
    value: float
    standard_error: float
    size: float


@dataclass(frozen=True, kw_only=True)
class Surface:
    """The response surface of one tail and level: a polynomial in 1 / T, or in its root.

    Attributes
    ----------
    tail : str
        It is "upper" or "lower".
    alpha : float
        The level of the test.
    coefficients, standard_errors : tuple of float
        Those of the powers of 1 / T ** power, of which the first is the limit. The error of the
        limit covers the choice of the surface.
    chi_square : float
        The weighted sum of the squared residuals.
    degrees_of_freedom : int
        The number of lengths, less that of the coefficients.
    pvalue : float or None
        That of the test of the fit. Two lengths leave no test.
    power : float or None
        It is 1, or 0.5 for a statistic that converges as a supremum does. None stands for 1.
    grows : bool or None
        Whether the statistic shows no limit. The last coefficient is then that of log T.
    """

    _ADDED: ClassVar[tuple[str, ...]] = ("power", "grows")

    tail: str
    alpha: float
    coefficients: tuple[float, ...]
    standard_errors: tuple[float, ...]
    chi_square: float
    degrees_of_freedom: int
    pvalue: float | None
    power: float | None
    grows: bool | None
