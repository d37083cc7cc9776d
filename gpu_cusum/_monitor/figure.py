"""The figure of `monitor` shows the history, the new rows, and each detector in its boundary."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_cusum._arrays import Array, Ints
from gpu_cusum._breaks.verdict import phrases
from gpu_cusum._monitor.result import DetectorTest, MonitorSeries
from gpu_cusum._report import words
from gpu_cusum._report.figures import (
    BLUE,
    DASHES,
    FAINT,
    MAX_SERIES,
    VERMILION,
    GivenAxes,
    Mark,
    Timeline,
    TimeScale,
    draw_doubts,
    draw_overview,
    draw_regimes,
    headline,
    legend,
    plain,
    series_blocks,
)


def _mark_alarms(ax: Axes, x: Any, y: Any) -> None:
    if len(x):
        ax.plot(x, y, "o", label="alarm", mfc="white", mec=VERMILION, mew=2, clip_on=False)


def _draw_data(ax: Axes, series: MonitorSeries, scale: TimeScale, *, restarts: bool) -> None:
    assert series.y is not None and series.fitted is not None  # noqa: PT018
    rows, fitted = [scale.row(alarm) for alarm in series.alarms], series.fitted.copy()
    if restarts:
        # A new history's fit is not to be joined to the old one's.
        fitted[rows] = np.nan
    draw_regimes(ax, scale, series.y, fitted, [], "the history's fit")
    draw_doubts(ax, scale, series.y, series.outliers)
    finding = "no alarm in the horizon" if series.remaining == 0 else "no alarm"
    if rows:
        finding = f"alarm{'s' if rows[1:] else ''} at {plain(phrases.dates(series.alarms, 4))}"
        place = scale.places[scale.row(series.break_estimate)]
        ax.axvline(place, color=VERMILION, ls=DASHES[3], label="estimated break")
        _mark_alarms(ax, scale.places[rows], series.y[rows])
    headline(ax, f"{plain(series.name, 30)}: {finding}")


def _draw_detector(
    ax: Axes, test: DetectorTest, watches: Sequence[Ints], places: Array, level: str
) -> None:
    first = 0
    for rows in watches:
        steps, x, dot = (
            slice(first, first := first + len(rows)),
            places[rows],
            "." if len(rows) < 4 else "",
        )
        lower, upper, path = test.lower[steps], test.upper[steps], test.path[steps]
        ax.fill_between(x, lower, upper, color=BLUE, alpha=0.1, lw=0)
        for side in (lower, upper) if lower.any() else (upper,):
            ax.plot(x, side, color=BLUE, lw=1.1, marker=dot, label=f"{level} boundary")
        ax.plot(x, path, color="black", lw=1.5, marker=dot)
        outside = np.flatnonzero(np.abs(path) > upper)[:1]
        _mark_alarms(ax, x[outside], path[outside])
    headline(ax, test.process if len(test.path) else f"{test.process}: no new rows yet")


def _watches(series: MonitorSeries, scale: TimeScale, *, restarts: bool) -> list[Ints]:
    """The rows that were watched, in a run for each history."""
    assert series.history
    labels = series.tests[0].time.tolist()
    if not restarts:
        return [series.history + np.arange(len(labels))]
    rows = np.array([scale.row(label) for label in labels], int)
    return np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)


def _histories(series: MonitorSeries, scale: TimeScale, *, restarts: bool) -> list[tuple[int, int]]:
    """The first and last rows of each, the one that is still being gathered too."""
    assert series.history and series.fitted is not None  # noqa: PT018
    count, spans = len(series.fitted), []
    for start in [0, *(scale.row(alarm) + 1 for alarm in series.alarms if restarts)]:
        end = min(start + series.history, count)
        if start < end:
            spans.append((start + int(np.isfinite(series.fitted[start:end]).argmax()), end - 1))
    return spans


def _timeline(series: MonitorSeries) -> Timeline:
    marks = [Mark("alarm", alarm) for alarm in series.alarms]
    marks += [Mark("estimated break", series.break_estimate)] if marks else []
    return Timeline(series.name, series.time, str(series.time_type), marks)


def draw(
    all_series: Sequence[MonitorSeries], settings: Mapping[str, Any], given: GivenAxes
) -> Figure:
    monitored = [series for series in all_series if series.tests]
    if len(monitored) > MAX_SERIES:
        return draw_overview(list(map(_timeline, monitored)), "have an alarm", given)
    figure, blocks = series_blocks(given, len(monitored), 1 + len(settings["process"]), 1.9)
    restarts, level = bool(settings.get("restart")), words.percent(settings["alpha"])
    for series, axes in zip(monitored, blocks, strict=True):
        assert series.time is not None and series.history  # noqa: PT018
        scale = TimeScale(series.time, str(series.time_type))
        histories = _histories(series, scale, restarts=restarts)
        watches = _watches(series, scale, restarts=restarts)
        _draw_data(axes[0], series, scale, restarts=restarts)
        for ax, test in zip(axes[1:], series.tests, strict=False):
            _draw_detector(ax, test, watches, scale.places, level)
        for ax in axes[1 + len(series.tests) :]:
            ax.set_visible(False)
        for ax in axes:
            for span in histories:
                ax.axvspan(*scale.places[list(span)], color="0.92", zorder=0, label="history")
            if (
                series.remaining == 0
                and len(watches[-1])
                and watches[-1][-1] + 1 < len(series.time)
            ):
                ax.axvline(
                    scale.places[watches[-1][-1]],
                    color=FAINT,
                    ls=DASHES[2],
                    label="end of the horizon",
                )
            scale.dress(ax)
    legend([ax for axes in blocks for ax in axes], given, 3)
    return figure
