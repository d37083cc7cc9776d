"""These are the records of `bounds`. Their field names are the JSON's, and rows count from 1."""

from dataclasses import dataclass, field

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._results.records import ReadOnlyArrays


@dataclass(frozen=True, eq=False, kw_only=True)
class ConventionalBand(ReadOnlyArrays):
    """The textbook band at the same level, and its true size on the same fresh paths.

    Attributes
    ----------
    boundary : str
        The shape of the band.
    critical_value : float
        The textbook's multiple of that shape.
    size, size_se : float
        The share of fresh paths that leave the band, and its standard error.
    lower, upper : ndarray
        The bounds at each step.
    """

    boundary: str
    critical_value: float
    size: float
    size_se: float
    lower: Floats = field(repr=False)
    upper: Floats = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Band(ReadOnlyArrays):
    """One process's band at one level.

    Attributes
    ----------
    process, boundary, method : str
        The names of the process, of the band's shape, and of the way in which it was found.
    alpha : float
        The level that was asked for.
    pointwise_alpha : float or None
        For a pointwise band, the chance of being outside it at any one step.
    critical_value, critical_value_se : float or None
        For a band that is a multiple of a known shape, that multiple and its standard error.
    size, size_se : float
        The share of fresh paths that leave the band, and its standard error.
    t : ndarray
        The steps, counted from 1.
    lower, upper : ndarray
        The bounds at each step. NaN marks a step at which the path has no bound.
    lower_se, upper_se : ndarray
        The Monte-Carlo standard errors of the bounds.
    lower_sd, upper_sd : ndarray or None
        Under Tanizaki's method, the standard deviations of the bounds across replications.
    trace : ndarray or None
        Under Tanizaki's method, a row for each of the paper's iterations: the pointwise level, and
        the share of paths that cross.
    conventional : ConventionalBand or None
        The textbook band, unless this band is the textbook's itself.
    """

    process: str
    boundary: str
    method: str
    alpha: float
    pointwise_alpha: float | None
    critical_value: float | None
    critical_value_se: float | None
    size: float
    size_se: float
    t: Ints = field(repr=False)
    lower: Floats = field(repr=False)
    upper: Floats = field(repr=False)
    lower_se: Floats = field(repr=False)
    upper_se: Floats = field(repr=False)
    lower_sd: Floats | None = field(repr=False)
    upper_sd: Floats | None = field(repr=False)
    trace: Floats | None = field(repr=False)
    conventional: ConventionalBand | None = field(repr=False)
