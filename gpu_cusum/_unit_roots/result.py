"""The results of the three tests, as a Python user meets them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._errors import as_typed
from gpu_cusum._models.unit_roots import TITLES, RootTest
from gpu_cusum._report import words
from gpu_cusum._report.records import Label
from gpu_cusum._report.series import MAX_ROWS, OfOnly, OfSeries, SeriesRecord, notes_on
from gpu_cusum._report.tables import Report, Table, Tidy, by_column

if TYPE_CHECKING:
    pass


NULL_SHARES = (np.arange(200) + 0.5) / 200


@dataclass(frozen=True, eq=False, kw_only=True)
class RootSeries(SeriesRecord):
    """The test of one series.

    Attributes
    ----------
    statistic : float or None
        The test's statistic.
    pvalue, pvalue_se : float or None
        Its simulated p-value, and the Monte-Carlo standard error of that.
    reject : bool or None
        Whether the null hypothesis of a unit root is rejected.
    critical_value : float or None
        The simulated critical value, for this sample.
    conventional_value : float or None
        The textbook's critical value, where one is published.
    lags : int or None
        The lagged changes in the regression, as given or as chosen.
    trend : bool or None
        Whether the regression has a straight line, as given or as chosen.
    qvalue : float or None
        Among several series, the p-value after Benjamini and Hochberg's adjustment.
    null_quantiles : ndarray or None
        The quantiles of the simulated statistics at 0.0025, 0.0075 and so on.
    """

    statistic: float | None = None
    pvalue: float | None = None
    pvalue_se: float | None = None
    reject: bool | None = None
    critical_value: float | None = None
    conventional_value: float | None = None
    lags: int | None = None
    qvalue: float | None = None
    trend: bool | None = None
    null_quantiles: Floats | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class UnitRootSeries(RootSeries):
    """The test of one series for a unit root.

    Attributes
    ----------
    last_before : label or None
        With a shift, the last observation before the date that is least like a unit root.
    row : int or None
        The row of that observation, counted from 1 among the rows that were used.
    """

    last_before: Label = None
    row: int | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class CointegrationSeries(UnitRootSeries):
    """The test of one series for cointegration with its regressors.

    Attributes
    ----------
    regressors : tuple of str
        The terms of the long-run regression.
    coefficients : ndarray or None
        Their least-squares estimates. The usual standard errors would not be valid.
    residuals : ndarray or None
        The departures from that relation.
    """

    regressors: tuple[str, ...] = ()
    coefficients: Floats | None = field(default=None, repr=False)
    residuals: Floats | None = field(default=None, repr=False)


@dataclass(frozen=True, kw_only=True)
class Episode:
    """A spell in which the backward SADF sequence is above the critical value.

    Attributes
    ----------
    first, peak, last : label
        Where the sequence first passes the critical value, is highest, and is last above it.
    first_row, peak_row, last_row : int
        The rows of those, counted from 1 among the rows that were used.
    statistic : float
        The sequence at its peak.
    rises : bool
        Whether the series was rising. A fall that gathers pace is explosive too.
    """

    first: Label
    peak: Label
    last: Label
    first_row: int
    peak_row: int
    last_row: int
    statistic: float
    rises: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class BubbleSeries(RootSeries):
    """The search of one series for bubbles. Its statistic is GSADF.

    Attributes
    ----------
    sadf, sadf_pvalue : float or None
        The SADF statistic, whose windows all start at the first row, and its p-value.
    window : int or None
        The rows of the regression in the shortest window.
    episodes : tuple of Episode
        The explosive episodes in time order.
    sequence : ndarray or None
        The backward SADF statistic at each row, which is NaN before the first window ends.
    critical_sequence : ndarray or None
        Its critical value at each row, which is that of SADF for the rows so far.
    """

    sadf: float | None = None
    sadf_pvalue: float | None = None
    window: int | None = None
    episodes: tuple[Episode, ...] = ()
    sequence: Floats | None = field(default=None, repr=False)
    critical_sequence: Floats | None = field(default=None, repr=False)


_FINDINGS = {"gsadf": "have explosive episodes", "adf": "reject a unit root"}
_FINDINGS |= {"zivot-andrews": _FINDINGS["adf"]}


def finding(settings: Mapping[str, Any]) -> str:
    return _FINDINGS.get(settings["test"], "are cointegrated with their regressors")


def _pvalue(value: float | None, settings: Mapping[str, Any]) -> str:
    if value is None:
        return "-"
    return words.pvalue(value, at_floor=words.is_floor(value, settings["paths"]))


def _tests(settings: Mapping[str, Any], shown: Sequence[RootSeries], *, alone: bool) -> Table:
    level = words.percent(settings["alpha"])
    headings = ["test" if alone else "series", "last before\nthe shift", "statistic", "lags"]
    headings += [f"{level} critical\nvalue", "textbook\nvalue", "p-value", "q-value"]
    rows = [
        [
            TITLES[settings["test"]] if alone else series.name,
            words.label(getattr(series, "last_before", None)),
            words.number(series.statistic, 3),
            words.label(series.lags),
            words.number(series.critical_value, 3),
            words.number(series.conventional_value, 3),
            _pvalue(series.pvalue, settings),
            "-" if series.qvalue is None else words.pvalue(series.qvalue),
        ]
        for series in shown
    ]
    if alone and isinstance(series := shown[0], BubbleSeries):
        pvalue = _pvalue(series.sadf_pvalue, settings)
        rows.append(["SADF", "-", words.number(series.sadf, 3), rows[0][3], "-", "-", pvalue, "-"])
    return Table(headings, rows, labels=2).without_empty_columns()


def _details(series: RootSeries) -> list[Table]:
    if isinstance(series, CointegrationSeries) and series.coefficients is not None:
        pairs = zip(series.regressors, series.coefficients.tolist(), strict=True)
        return [Table(["long-run relation", "estimate"], [[n, words.figure(b)] for n, b in pairs])]
    if isinstance(series, BubbleSeries) and series.episodes:
        rows = [
            [*map(words.label, (one.first, one.peak, one.last)), words.number(one.statistic, 3)]
            for one in series.episodes
        ]
        return [Table(["episode from", "peak", "to", "statistic"], rows, labels=3)]
    return []


def summary(settings: Mapping[str, Any], all_series: Sequence[RootSeries]) -> Report:
    chosen = isinstance(lags := settings["lags"], str)
    footer = f"Lags were chosen by {str(lags).upper()}, in every path too. " * chosen
    footer += "The test is of the logarithm. " * settings["log"]
    footer += words.provenance(
        settings, f"Errors: {settings['errors']}. {settings['paths']:,} paths"
    )
    if len(all_series) == 1:
        (series,) = all_series
        assert series.time is not None
        span = f"{words.label(series.time[0])} to {words.label(series.time[-1])}"
        window = (
            f" Windows have at least {series.window:,} rows."
            if isinstance(series, BubbleSeries)
            else ""
        )
        return Report(
            [
                series.verdict,
                _tests(settings, all_series, alone=True),
                *_details(series),
                f"{series.name}: {series.nobs:,} observations, {span}.{window} {footer}",
            ]
        )
    tested, shown = [series for series in all_series if series.status == "ok"], list(all_series)
    if len(shown) > MAX_ROWS:
        shown = sorted(tested, key=lambda series: series.pvalue or 0)[:MAX_ROWS]
    return Report(
        [
            f"{sum(bool(series.reject) for series in tested):,} of the {len(tested):,} series "
            f"tested {finding(settings)} by the {TITLES[settings['test']]} test, each judged on "
            "its own. For the others, nothing is shown either way.",
            _tests(settings, shown, alone=False),
            *notes_on(all_series, shown),
            footer,
        ]
    )


def tidy(all_series: Sequence[RootSeries]) -> Tidy:
    """A row for each series, or for each of its episodes."""
    skipped = ("name", "verdict", "warnings", "episodes", "regressors")
    names = [own.name for own in fields(all_series[0]) if own.repr and own.name not in skipped]
    of_episode = [own.name for own in fields(Episode) if own.name != "statistic"]
    return by_column(
        [
            {"series": series.name}
            | {name: getattr(series, name) for name in names}
            | {name: getattr(one, name, None) for name in of_episode if hasattr(series, "episodes")}
            | {"verdict": series.verdict}
            for series in all_series
            for one in getattr(series, "episodes", ()) or [None]
        ]
    )


S = TypeVar("S", bound=RootSeries)
Dated = TypeVar("Dated", bound=UnitRootSeries)


class RootResult(OfSeries[S]):
    """A test of each series, which is looked up as ``result["name"]``."""

    _drawing = "_unit_roots.figure:draw"
    statistic = OfOnly[float | None]()
    critical_value = OfOnly[float | None]()
    pvalue = OfOnly[float | None]()
    pvalue_se = OfOnly[float | None]()
    reject = OfOnly[bool | None]()
    lags = OfOnly[int | None]()

    def __getitem__(self, name: str) -> S:
        return self._named(name)

    def _report(self) -> Report:
        return summary(self.settings, self.series)

    def _tidy(self) -> Tidy:
        return tidy(self.series)


class _DatedResult(RootResult[Dated]):
    """A test that may allow for a shift."""

    last_before = OfOnly[Any]()
    row = OfOnly[int | None]()


@dataclass(frozen=True, eq=False, repr=False)
class UnitRootResult(_DatedResult[UnitRootSeries]):
    """The test of each series for a unit root, which is looked up as ``result["name"]``."""

    kind: ClassVar[str] = "unit-root"
    series: tuple[UnitRootSeries, ...]


@dataclass(frozen=True, eq=False, repr=False)
class CointegrationResult(_DatedResult[CointegrationSeries]):
    """The test of each series for cointegration, which is looked up as ``result["name"]``."""

    kind: ClassVar[str] = "cointegration"
    series: tuple[CointegrationSeries, ...]


@dataclass(frozen=True, eq=False, repr=False)
class BubblesResult(RootResult[BubbleSeries]):
    """The explosive episodes of each series, which is looked up as ``result["name"]``."""

    kind: ClassVar[str] = "bubbles"
    series: tuple[BubbleSeries, ...]

    sadf = OfOnly[float | None]()
    episodes = OfOnly[tuple[Episode, ...]]()


_SHIFTS = {"level": "level", "trend": "slope", "both": "level and slope", "slopes": "coefficients"}
_MAX_EPISODES = 6


def _of_unit_root(series: UnitRootSeries, test: RootTest, by: str) -> str:
    about = ("zero", "a constant mean", "a straight trend")[max(test.terms, 2 * bool(series.trend))]
    if test.has_shift:
        about = f"a trend that shifts once in its {_SHIFTS[test.shift]}"
    if not series.reject:
        advice = (
            "" if test.has_shift else f" To allow for a break, add {as_typed('shift', 'level')}."
        )
        return (
            f"A unit root in {series.name} is not rejected {by}. That does not show that there is "
            "one: the test has little power against a series that returns slowly to "
            f"{about}.{advice}"
        )
    limit = (
        f", most likely after {words.label(series.last_before)}. That does not show that there is "
        "a break, and a random walk with one large jump can be rejected too."
        if test.has_shift
        else ". That does not show that it has no break, or that its variance is constant."
    )
    return f"A unit root in {series.name} is rejected {by}, in favour of a return to {about}{limit}"


def _of_cointegration(series: CointegrationSeries, test: RootTest, by: str) -> str:
    if not series.reject:
        advice = (
            "" if test.has_shift else f" To allow for a shift, add {as_typed('shift', 'level')}."
        )
        return (
            f"No cointegration of {series.name} with its regressors was found: a unit root in the "
            f"residuals is not rejected {by}. That does not show that there is none, since the "
            f"test has little power against a slow return.{advice}"
        )
    shift = (
        f" that may shift in its {_SHIFTS[test.shift]}, most likely after "
        f"{words.label(series.last_before)}"
    )
    return (
        f"{series.name} has a long-run relation to its regressors{shift * test.has_shift}: a unit "
        f"root in the residuals is rejected {by}. That does not show "
        f"{'that the relation shifts, or ' * test.has_shift}which series adjusts."
    )


def _of_bubbles(series: BubbleSeries, by: str) -> str:
    if not series.episodes:
        return (
            f"No explosive episode was found in {series.name}: a random walk is not rejected {by}. "
            "That does not show that there was no bubble, since a short or mild one is easily "
            "missed."
        )
    spans = [
        (f"from {first} to {last}" if first != last else f"at {first}")
        + " (a fall)" * (not one.rises)
        for one in series.episodes
        for first, last in [map(words.label, (one.first, one.last))]
    ]
    if more := spans[_MAX_EPISODES:]:
        spans[_MAX_EPISODES:] = [f"{len(more):,} more"]
    if series.undecided:
        return (
            f"The data cannot tell whether {series.name} was ever explosive. The textbook's test "
            f"dates such episodes {words.listed(spans)}, but {series.undecided}, and so is not "
            f"rejected {by}. To take the changes as independent and alike, as the textbook does, "
            f"give {as_typed('errors', 'normal')}."
        )
    count, is_open = len(series.episodes), series.episodes[-1].last_row == series.nobs
    return (
        f"{series.name} has {count:,} explosive episode{'s' * (count > 1)}, {words.listed(spans)}"
        f"{', which has not ended' * (is_open and not more)}: a random walk is rejected {by}. That "
        "does not show a bubble, since fundamentals can be explosive too, and each episode began "
        "before it could be seen."
    )


def sentence(series: RootSeries, test: RootTest, alpha: float, paths: int) -> str:
    by = (
        f"at the {words.percent(alpha)} level by the {TITLES[test.name]} test "
        f"({words.simulated_p(series.pvalue or 1, paths)})"
    )
    if series.undecided and isinstance(series, CointegrationSeries):
        return (
            f"The data cannot tell whether {series.name} is cointegrated, since {series.undecided}."
        )
    if isinstance(series, BubbleSeries):
        return _of_bubbles(series, by)
    if isinstance(series, CointegrationSeries):
        return _of_cointegration(series, test, by)
    assert isinstance(series, UnitRootSeries)
    return _of_unit_root(series, test, by)
