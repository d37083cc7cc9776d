"""The figure of `monitor` shows the history, the new rows, and each detector in its boundary."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_cusum._arrays import Array
from gpu_cusum._display import words
from gpu_cusum._display.canvas import (
    BLUE,
    DASHES,
    FAINT,
    MAX_SERIES,
    VERMILION,
    GivenAxes,
    TimeScale,
    draw_regimes,
    headline,
    legend,
    plain,
    series_blocks,
)
from gpu_cusum._display.overview import Mark, Timeline, draw_overview
from gpu_cusum._results.monitor.records import DetectorTest, MonitorSeries


def _draw_data(ax: Axes, series: MonitorSeries, scale: TimeScale) -> None:
    assert series.y is not None and series.fitted is not None and series.history  # noqa: PT018
    draw_regimes(ax, scale, series.y, series.fitted, [], "the history's fit")
    finding = "no alarm in the horizon" if series.remaining == 0 else "no alarm"
    if series.alarm_row is not None:
        finding = f"alarm at {plain(words.label(series.alarm), 25)}"
        place = scale.places[scale.row(series.break_estimate)]
        ax.axvline(place, color=VERMILION, ls=DASHES[3], label="estimated break")
        _mark_alarm(ax, scale.places[series.alarm_row - 1], series.y[series.alarm_row - 1])
    headline(ax, f"{plain(series.name, 30)}: {finding}")


def _mark_alarm(ax: Axes, x: Any, y: Any) -> None:
    ax.plot(x, y, "o", label="alarm", mfc="white", mec=VERMILION, mew=2, clip_on=False)


def _draw_detector(ax: Axes, test: DetectorTest, places: Array, history: int, level: str) -> None:
    x, dot = places[history : history + len(test.path)], "." if len(test.path) < 4 else ""
    ax.fill_between(x, test.lower, test.upper, color=BLUE, alpha=0.1, lw=0)
    for side in (test.lower, test.upper)[not test.lower.any() :]:
        ax.plot(x, side, color=BLUE, lw=1.1, marker=dot, label=f"{level} boundary")
    ax.plot(x, test.path, color="black", lw=1.5, marker=dot)
    if test.alarm_row is not None:
        _mark_alarm(ax, places[test.alarm_row - 1], test.path[test.alarm_row - 1 - history])
    headline(ax, test.process if len(x) else f"{test.process}: no new rows yet")


def _timeline(series: MonitorSeries) -> Timeline:
    marks = [Mark("alarm", series.alarm), Mark("estimated break", series.break_estimate)]
    return Timeline(series.name, series.time, str(series.time_type), marks * bool(series.alarm_row))


def draw(
    all_series: Sequence[MonitorSeries], settings: Mapping[str, Any], given: GivenAxes
) -> Figure:
    monitored = [series for series in all_series if series.tests]
    if len(monitored) > MAX_SERIES:
        return draw_overview(list(map(_timeline, monitored)), "have an alarm", given)
    figure, blocks = series_blocks(given, len(monitored), 1 + len(settings["process"]), 1.9)
    for series, axes in zip(monitored, blocks, strict=True):
        assert series.time is not None and series.history  # noqa: PT018
        scale = TimeScale(series.time, str(series.time_type))
        _draw_data(axes[0], series, scale)
        for ax, test in zip(axes[1:], series.tests, strict=True):
            _draw_detector(ax, test, scale.places, series.history, words.percent(settings["alpha"]))
        for ax in axes:
            ax.axvspan(
                *scale.places[[0, series.history - 1]], color="0.92", zorder=0, label="history"
            )
            if series.horizon and series.history + series.horizon < len(series.time):
                end = scale.places[series.history + series.horizon - 1]
                ax.axvline(end, color=FAINT, ls=DASHES[2], label="end of the horizon")
            scale.dress(ax)
    legend([ax for axes in blocks for ax in axes], given, 3)
    return figure
