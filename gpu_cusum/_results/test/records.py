"""The records of `test`. Their field names are the JSON's."""

from dataclasses import dataclass, field
from typing import ClassVar

from gpu_cusum._arrays import Floats
from gpu_cusum._results.records import Label, Labels, NotFoundError, ReadOnlyArrays, look_up


@dataclass(frozen=True, eq=False, kw_only=True)
class ConventionalTest(ReadOnlyArrays):
    boundary: str
    statistic: float
    critical_value: float
    pvalue: float
    lower: Floats = field(repr=False)
    upper: Floats = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class ProcessTest(ReadOnlyArrays):
    """One process's exact test. At the floor, no simulated path was as extreme as the data's."""

    process: str
    boundary: str
    statistic: float
    critical_value: float
    pvalue: float
    pvalue_se: float
    pvalue_at_floor: bool
    reject: bool
    first_crossing: Label
    break_estimate: Label
    conventional: ConventionalTest
    time: Labels = field(repr=False)
    path: Floats = field(repr=False)
    lower: Floats = field(repr=False)
    upper: Floats = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class RobustCheck:
    """The checks that allow for autocorrelation and heavy tails. Dates come with a rejection."""

    pvalue: float
    pvalue_se: float
    reject: bool
    breaks: tuple[Label, ...]
    ar: tuple[float, ...]  # of the paths with no break
    paths: int
    variance_pvalue: float
    variance_pvalue_se: float
    variance_reject: bool
    variance_break_estimate: Label
    variance_paths: int


@dataclass(frozen=True, eq=False, kw_only=True)
class RecursiveCoefficients(ReadOnlyArrays):
    """[time, regressor]: OLS on the rows up to each time, with its classical standard errors."""

    time: Labels
    estimates: Floats
    standard_errors: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Series(ReadOnlyArrays):
    """The tests of one series. Its `status` is "ok", or "untested" with the cause as `verdict`."""

    # Fields that files from earlier releases lack.
    _ADDED: ClassVar[tuple[str, ...]] = ("changed", "robust", "coefficients")

    name: str
    status: str
    verdict: str
    # By the robust checks: "coefficients", "variance", "both" or "nothing".
    changed: str | None = None
    nobs: int | None = None
    regressors: tuple[str, ...] = ()
    pvalue: float | None = None
    pvalue_se: float | None = None
    pvalue_at_floor: bool | None = None
    reject: bool | None = None
    break_estimate: Label = None
    # Olmo and Pouliot's joint verdict: "intercept", "slope", "both" or "neither".
    moved: str | None = None
    approximate: bool | None = None
    robust: RobustCheck | None = None
    warnings: tuple[str, ...] = ()
    time_type: str | None = field(default=None, repr=False)
    time: Labels | None = field(default=None, repr=False)
    y: Floats | None = field(default=None, repr=False)
    # The regression's fit, on each side of the break if one was found.
    fitted: Floats | None = field(default=None, repr=False)
    coefficients: RecursiveCoefficients | None = field(default=None, repr=False)
    tests: tuple[ProcessTest, ...] = field(default=(), repr=False)

    def __getitem__(self, process: str) -> ProcessTest:
        if not self.tests:
            raise NotFoundError(f"the series {self.name!r} has no tests: {self.verdict}")
        found: ProcessTest = look_up({t.process: t for t in self.tests}, process, "process")
        return found
