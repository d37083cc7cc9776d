"""The records of `test`. Their field names are the JSON's, and rows count from 1."""

from dataclasses import dataclass, field
from typing import Any

from gpu_cusum._arrays import Floats
from gpu_cusum._breaks.records import JudgedSeries
from gpu_cusum._report.records import Label, Labels, NotFoundError, ReadOnlyArrays, look_up
from gpu_cusum._report.words import is_floor

_CHANGED = ("nothing", "coefficients", "variance", "both")


@dataclass(frozen=True, eq=False, kw_only=True)
class ConventionalTest(ReadOnlyArrays):
    """The textbook's version of a test, with its asymptotic boundary.

    Attributes
    ----------
    boundary : str
        The shape of the textbook's band.
    statistic, critical_value, pvalue : float or None
        The textbook statistic, and its approximate critical value and p-value. The test of a common
        break has none.
    lower, upper : ndarray
        The textbook's bounds at each step.
    """

    boundary: str
    statistic: float | None
    critical_value: float | None
    pvalue: float | None
    lower: Floats = field(repr=False)
    upper: Floats = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class ProcessTest(ReadOnlyArrays):
    """One process's simulated test of one series.

    Attributes
    ----------
    process, boundary : str
        The names of the process and of the band's shape.
    statistic, critical_value : float
        The size of the narrowest band that holds the path, and that of the band at the level alpha.
        A saved band with no critical value of its own counts as 1.
    pvalue, pvalue_se : float or None
        The Monte-Carlo p-value, and its standard error. Saved bands give none.
    pvalue_at_floor : bool or None
        Whether no simulated path was as extreme, so that the p-value is only an upper bound.
    reject : bool
        Whether the path leaves the band, so that the p-value is at most alpha.
    first_crossing : label or None
        Where the path first leaves the band, which may be long before or after the break.
    break_estimate : label
        This process's date of the last observation before the break. It means little unless the
        test rejects.
    conventional : ConventionalTest
        The textbook's version of the test.
    time, path : ndarray
        The label of each step, and the process's value there.
    lower, upper : ndarray
        The band at the level alpha.
    """

    process: str
    boundary: str
    statistic: float
    critical_value: float
    pvalue: float | None
    pvalue_se: float | None
    pvalue_at_floor: bool | None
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
    """The two checks that allow for autocorrelation and heavy tails.

    Attributes
    ----------
    pvalue, pvalue_se : float
        The p-value of a break in the coefficients, and its standard error.
    reject : bool
        Whether that p-value is at most alpha.
    breaks : tuple of labels
        The last observation before each break, if the check rejects.
    ar : tuple of float
        The autoregressive coefficients of the simulated errors.
    paths : int
        How many samples the check of the coefficients simulated.
    variance_pvalue, variance_pvalue_se : float or None
        The p-value of a change in the variance, and its standard error. A weighted, Poisson or
        logit model has none, and nor has a common break.
    variance_reject : bool
        Whether that p-value is at most alpha.
    variance_break_estimate : label or None
        The last observation before the variance changes most, if that check rejects.
    variance_paths : int
        How many samples the check of the variance simulated.
    """

    pvalue: float
    pvalue_se: float
    reject: bool
    breaks: tuple[Label, ...]
    ar: tuple[float, ...]
    paths: int
    variance_pvalue: float | None
    variance_pvalue_se: float | None
    variance_reject: bool
    variance_break_estimate: Label
    variance_paths: int


@dataclass(frozen=True, kw_only=True)
class ExactTests:
    """What the tests of the processes say together, under the errors that were named.

    Attributes
    ----------
    pvalue, pvalue_se : float or None
        Their p-value, which holds their family-wise error, and its standard error.
    pvalue_at_floor : bool or None
        Whether that p-value is only an upper bound.
    reject : bool
        Whether it is at most alpha or, with saved bands, whether any path leaves its band.
        Autocorrelation alone makes this true.
    """

    pvalue: float | None
    pvalue_se: float | None
    pvalue_at_floor: bool | None
    reject: bool


@dataclass(frozen=True, kw_only=True)
class KnownDateTest:
    """The test of known dates that allows for autocorrelation and a changing variance.

    Attributes
    ----------
    dates : tuple of labels
        The last observation before each break.
    statistic, pvalue : float
        Wald's F for no coefficient having changed at any of them, and its p-value.
    reject : bool
        Whether that p-value is at most alpha.
    """

    dates: tuple[Label, ...]
    statistic: float
    pvalue: float
    reject: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class RecursiveCoefficients(ReadOnlyArrays):
    """The OLS estimates from the rows up to each time.

    Attributes
    ----------
    time : ndarray
        The label of the last row of each fit.
    estimates, standard_errors : ndarray
        A row for each time, and a column for each regressor. The standard errors are the classical
        ones.
    """

    time: Labels
    estimates: Floats
    standard_errors: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Series(JudgedSeries):
    """The tests of one series. ``series["cusum"]`` is one of them.

    Attributes
    ----------
    changed : str or None
        What the robust checks found to change: "coefficients", "variance", "both" or "nothing". It
        is None if they did not run.
    pvalue, pvalue_se : float or None
        The verdict's p-value, which is the least of its robust checks', and its standard error.
        With no checks it is that of `exact`.
    pvalue_at_floor : bool or None
        Whether that p-value is only an upper bound.
    reject : bool or None
        Whether the verdict is that something changed.
    exact : ExactTests or None
        What the tests of the processes say together.
    break_estimate : label or None
        The last observation before the break, if one was found.
    moved : str or None
        Olmo and Pouliot's joint verdict: "intercept", "slope", "both" or "neither".
    approximate : bool or None
        Whether lags of y, or errors fitted to the data, make the tests approximate.
    robust : RobustCheck or None
        The robust checks.
    at : KnownDateTest or None
        The robust test of the dates that were given.
    coefficients : RecursiveCoefficients or None
        The recursive coefficients, if they were asked for.
    tests : tuple of ProcessTest
        The test of each process.
    """

    changed: str | None = None
    pvalue: float | None = None
    pvalue_se: float | None = None
    pvalue_at_floor: bool | None = None
    reject: bool | None = None
    exact: ExactTests | None = None
    break_estimate: Label = None
    moved: str | None = None
    approximate: bool | None = None
    robust: RobustCheck | None = None
    at: KnownDateTest | None = None
    coefficients: RecursiveCoefficients | None = field(default=None, repr=False)
    tests: tuple[ProcessTest, ...] = field(default=(), repr=False)

    def __getitem__(self, process: str) -> ProcessTest:
        if not self.tests:
            raise NotFoundError(f"the series {self.name!r} has no tests: {self.verdict}")
        test: ProcessTest = look_up({t.process: t for t in self.tests}, process, "process")
        return test


def with_own_answer(series: Series, alpha: float) -> Series:
    """Gives the fields the verdict's answer, and moves that of the processes into `exact`."""
    if series.status != "ok":
        return series
    exact = ExactTests(
        pvalue=series.pvalue,
        pvalue_se=series.pvalue_se,
        pvalue_at_floor=series.pvalue_at_floor,
        reject=bool(series.reject),
    )
    own, check, known = dict[str, Any](), series.robust, series.at
    if check:
        tests = [(check.pvalue, check.pvalue_se, check.paths)] * (
            check.reject or check.pvalue > alpha
        )
        if check.variance_pvalue is not None:
            tests += [(check.variance_pvalue, check.variance_pvalue_se or 0, check.variance_paths)]
        tests += [(known.pvalue, 0, 2**62)] if known else []
        pvalue, error, paths = min(tests, default=(None, None, 0))
        moved = check.reject or bool(known and known.reject)
        reject = moved or (check.variance_reject and not series.undecided)
        is_open = series.undecided and not reject
        own = {
            "changed": _CHANGED[moved + 2 * (reject and check.variance_reject)],
            "reject": reject,
            "pvalue": None if is_open and (pvalue or 0) <= alpha else pvalue,
            "pvalue_se": error,
            "pvalue_at_floor": bool(pvalue and is_floor(pvalue, paths)),
            "undecided": None if reject else series.undecided,
            "break_estimate": series.break_estimate if check.reject else None,
        }
    elif series.undecided:
        own = {"reject": False, "pvalue": None, "pvalue_se": None, "break_estimate": None}
    elif (deciding := vars(series).pop("_deciding", None)) is not None:
        own = {name: getattr(deciding, name) for name in vars(exact)}
    # The record is not yet anyone's, and copying thousands to add a field would be slow.
    vars(series).update(own, exact=exact)
    return series
