"""The result of `monitor`, as a Python user meets it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._breaks.verdict import phrases
from gpu_cusum._errors import as_typed
from gpu_cusum._report import words
from gpu_cusum._report.records import Label, Labels, ReadOnlyArrays, look_up
from gpu_cusum._report.series import MAX_ROWS, OfOnly, OfSeries, SeriesModel, SeriesRecord, notes_on
from gpu_cusum._report.tables import Report, Table, Tidy, by_column

if TYPE_CHECKING:
    pass


@dataclass(frozen=True, eq=False, kw_only=True)
class DetectorTest(ReadOnlyArrays):
    """One detector, over the new rows within the horizon, or within each of several.

    Attributes
    ----------
    process : str
        The name of the detector.
    alarm : label or None
        The time of the first alarm.
    alarm_row : int or None
        Its row, counted from 1 at the start of the data.
    break_estimate : label or None
        The likeliest last observation before the break.
    time, path : ndarray
        The label of each new row, and the detector's value there.
    lower, upper : ndarray
        The boundary.
    """

    process: str
    alarm: Label = None
    alarm_row: int | None = None
    break_estimate: Label = None
    time: Labels = field(repr=False)
    path: Floats = field(repr=False)
    lower: Floats = field(repr=False)
    upper: Floats = field(repr=False)

    def __post_init__(self) -> None:
        if self.path.flags.writeable or self.upper.flags.writeable:
            super().__post_init__()


def first_alarm(tests: Sequence[DetectorTest]) -> DetectorTest:
    """Or the first detector, if none has an alarm."""
    return min(tests, key=lambda test: test.alarm_row or np.inf)


@dataclass(frozen=True, eq=False, kw_only=True)
class MonitorSeries(SeriesRecord):
    """One monitored series. ``series["cusum"]`` is one of its detectors.

    Attributes
    ----------
    regressors : tuple of str
        The names of the regressors.
    history : int or None
        The row at which the first history ends.
    horizon, remaining : int or None
        The new rows that the guarantee covers, and those of them that are still to come. The
        conventional boundary has no horizon.
    alarm : label or None
        The time of the first alarm.
    alarm_row : int or None
        Its row, counted from 1 at the start of the data.
    break_estimate : label or None
        The likeliest last observation before the break.
    tests : tuple of DetectorTest
        The detectors.
    alarms : tuple of labels
        The time of every alarm. Without a restart there is one at most.
    outliers : tuple of labels
        The rows of a history that were set aside.
    model : SeriesModel or None
        The trend and the season that were added to the regressors.
    fitted : ndarray or None
        The history's fit, carried forward. It is NaN in rows before a stable history, and in those
        of a history that is still being gathered.
    """

    regressors: tuple[str, ...] = ()
    history: int | None = None
    horizon: int | None = None
    remaining: int | None = None
    alarm: Label = None
    alarm_row: int | None = None
    break_estimate: Label = None
    alarms: tuple[Label, ...] = ()
    outliers: tuple[Label, ...] | None = ()
    model: SeriesModel | None = None
    fitted: Floats | None = field(default=None, repr=False)
    tests: tuple[DetectorTest, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        if self.time is not None and self.time.flags.writeable:
            super().__post_init__()

    def __getitem__(self, process: str) -> DetectorTest:
        test: DetectorTest = look_up({t.process: t for t in self.tests}, process, "process")
        return test


def _one_series(series: MonitorSeries) -> list[str | Table]:
    assert series.time is not None
    headings = ["process", "alarm", "row", "last before\nthe break", "latest\nvalue", "its\nlimit"]
    rows = [
        [
            test.process,
            *map(words.label, (test.alarm, test.alarm_row, test.break_estimate)),
            *(
                words.number(values[-1] if len(values) else None)
                for values in (test.path, test.upper)
            ),
        ]
        for test in series.tests
    ]
    sample = words.sample(series.name, series.regressors, series.time)
    return [
        series.verdict,
        Table(headings, rows),
        *(f"Warning: {warning}." for warning in series.warnings),
        f"{sample} The history ends at row {series.history:,}.",
    ]


def _many_series(all_series: Sequence[MonitorSeries]) -> list[str | Table]:
    monitored, shown = [series for series in all_series if series.tests], list(all_series)
    if len(shown) > MAX_ROWS:
        shown = sorted(monitored, key=lambda series: series.alarm_row or np.inf)[:MAX_ROWS]
    rows = [
        [
            series.name,
            phrases.dates(series.alarms or [None], 3) if series.tests else "untested",
            *map(words.label, (series.break_estimate, series.remaining)),
        ]
        for series in shown
    ]
    notes = notes_on(all_series, shown)
    if ended := sum(series.remaining == 0 for series in monitored):
        notes.append(
            f"For {ended:,} the guarantee has ended, and later rows are not looked at: to start "
            f"again, move {as_typed('history')} or {as_typed('history_end')} up."
        )
    return [
        f"{sum(series.alarm_row is not None for series in monitored):,} of the {len(monitored):,} "
        "series watched have an alarm, each judged on its own.",
        Table(["series", "alarm", "last before\nthe break", "rows of the\nhorizon left"], rows),
        *notes,
    ]


def summary(settings: Mapping[str, Any], all_series: Sequence[MonitorSeries]) -> Report:
    footer = "The boundary is asymptotic, and allows for no autocorrelation."
    if settings["paths"]:
        footer = words.provenance(
            settings, f"Errors: {settings['errors']}. {settings['paths']:,} paths"
        )
    if len(all_series) > 1:
        return Report([*_many_series(all_series), footer])
    *blocks, sample = _one_series(all_series[0])
    return Report([*blocks, f"{sample} {footer}"])


def tidy(all_series: Sequence[MonitorSeries]) -> Tidy:
    """A row for each series and detector."""
    rows = [
        {"series": series.name}
        | {name: getattr(series, name) for name in ("status", "nobs", "history", "remaining")}
        | {
            name: getattr(test, name, None)
            for name in ("process", "alarm", "alarm_row", "break_estimate")
        }
        | {"verdict": series.verdict}
        | phrases.model_fields(series.model)
        | {name: phrases.joined(getattr(series, name)) for name in ("alarms", "outliers")}
        for series in all_series
        for test in series.tests or [None]
    ]
    return by_column(rows)


@dataclass(frozen=True, eq=False, repr=False)
class MonitorResult(OfSeries[MonitorSeries]):
    """The state of each series, which is looked up as ``result["name"]``.

    With one series, ``result["cusum"]`` is a detector.
    """

    kind: ClassVar[str] = "monitor"
    series: tuple[MonitorSeries, ...]
    _drawing = "_monitor.figure:draw"
    alarm = OfOnly[Any]()
    alarm_row = OfOnly[int | None]()
    break_estimate = OfOnly[Any]()
    remaining = OfOnly[int | None]()
    tests = OfOnly[tuple[DetectorTest, ...]]()
    alarms = OfOnly[tuple[Any, ...] | None]()
    outliers = OfOnly[tuple[Any, ...] | None]()
    model = OfOnly[SeriesModel | None]()

    def __getitem__(self, key: str) -> Any:
        first = self.series[0]
        return first[key] if len(self.series) == 1 and key != first.name else self._named(key)

    def _report(self) -> Report:
        return summary(self.settings, self.series)

    def _tidy(self) -> Tidy:
        return tidy(self.series)
