"""The records of `breaks`. Their field names are the JSON's, and rows count from 1."""

from dataclasses import dataclass, field

from gpu_cusum._arrays import Floats
from gpu_cusum._results.records import Label, Labels, ReadOnlyArrays


@dataclass(frozen=True, kw_only=True)
class ConventionalInterval:
    """Bai's, which may reach outside the sample, and does not always exist."""

    lower_row: int | None
    upper_row: int | None


@dataclass(frozen=True, kw_only=True)
class Break:
    last_before: Label
    row: int
    lower: Label
    upper: Label
    lower_row: int
    upper_row: int
    pvalue: float | None
    conventional: ConventionalInterval


@dataclass(frozen=True, eq=False, kw_only=True)
class Regime(ReadOnlyArrays):
    """Coefficients go as the series' `regressors`. One that the regime cannot tell is NaN."""

    first: Label
    last: Label
    nobs: int
    coefficients: Floats
    standard_errors: Floats
    sigma: float


@dataclass(frozen=True, kw_only=True)
class Partition:
    count: int
    rows: tuple[int, ...]
    rss: float | None
    bic: float
    lwz: float


@dataclass(frozen=True, eq=False, kw_only=True)
class BreakSeries(ReadOnlyArrays):
    """One series. Its `status` is "ok", or "untested" with the cause as `verdict`."""

    name: str
    status: str
    verdict: str
    nobs: int | None = None
    regressors: tuple[str, ...] = ()
    min_segment: int | None = None
    # Of any break at all, and of one more than were found.
    pvalue: float | None = None
    next_pvalue: float | None = None
    breaks: tuple[Break, ...] = ()
    regimes: tuple[Regime, ...] = field(default=(), repr=False)
    partitions: tuple[Partition, ...] = field(default=(), repr=False)
    warnings: tuple[str, ...] = ()
    time_type: str | None = field(default=None, repr=False)
    time: Labels | None = field(default=None, repr=False)
    y: Floats | None = field(default=None, repr=False)
    fitted: Floats | None = field(default=None, repr=False)
