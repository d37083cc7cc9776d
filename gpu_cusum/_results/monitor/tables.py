"""These are the summary and the tidy table of `monitor`. The answer comes first."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpu_cusum._display import words
from gpu_cusum._display.report import Report, Table
from gpu_cusum._display.tidy import Tidy, by_column
from gpu_cusum._errors import as_typed
from gpu_cusum._results import phrases
from gpu_cusum._results.monitor.records import MonitorSeries
from gpu_cusum._results.panels import MAX_ROWS, notes_on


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
            phrases.dates(series.alarms or [series.alarm], 3) if series.tests else "untested",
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
