"""The records of `bounds`. Their field names are the JSON's."""

from dataclasses import dataclass, field

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._results.records import ReadOnlyArrays


@dataclass(frozen=True, eq=False, kw_only=True)
class ConventionalBand(ReadOnlyArrays):
    """The textbook band at the same level, and its true size on the same fresh paths."""

    boundary: str
    critical_value: float
    size: float
    size_se: float
    lower: Floats = field(repr=False)
    upper: Floats = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Band(ReadOnlyArrays):
    """One process's band at one level. NaN marks a step at which the path has no bound."""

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
    # For the tanizaki method: the spread across replications, and the paper's iteration as
    # rows of (pointwise level, share of paths that cross).
    lower_sd: Floats | None = field(repr=False)
    upper_sd: Floats | None = field(repr=False)
    trace: Floats | None = field(repr=False)
    conventional: ConventionalBand | None = field(repr=False)
