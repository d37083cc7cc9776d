"""The figure shows each series above its evidence, and shades any explosive episodes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_cusum._models.unit_roots import TITLES
from gpu_cusum._report import words
from gpu_cusum._report.figures import (
    BLUE,
    DASHES,
    FAINT,
    GREEN,
    MAX_SERIES,
    ORANGE,
    VERMILION,
    GivenAxes,
    Mark,
    Timeline,
    TimeScale,
    draw_overview,
    headline,
    legend,
    panels,
    plain,
    series_blocks,
)
from gpu_cusum._unit_roots.result import (
    NULL_SHARES,
    BubbleSeries,
    CointegrationSeries,
    RootSeries,
    finding,
)


def _limits(line: Any, series: RootSeries, alpha: float) -> None:
    line(series.critical_value, color=BLUE, label=f"{words.percent(alpha)} critical value")
    if series.conventional_value is not None:
        line(series.conventional_value, color=FAINT, ls=DASHES[1], label="textbook value")


def _draw_episodes(axes: Sequence[Axes], series: BubbleSeries, scale: TimeScale) -> str:
    assert series.sequence is not None
    axes[1].plot(scale.places, series.sequence, color="0.15", lw=0.9)
    if series.critical_sequence is not None:
        label = "critical values for dating"
        axes[1].plot(scale.places, series.critical_sequence, color=GREEN, ls=DASHES[2], label=label)
    axes[1].set_ylabel("backward SADF")
    scale.dress(axes[1])
    for ax in axes:
        for one in series.episodes:
            span = scale.places[[one.first_row - 1, one.last_row - 1]]
            ax.axvspan(*span, color=ORANGE, alpha=0.35, lw=1, label="explosive episode")
    count = len(series.episodes)
    possible = " possible" * bool(series.undecided)
    return f"{count or 'no'}{possible} explosive episode{'s' * (count > 1)}"


def _draw_null(ax: Axes, series: RootSeries, title: str) -> str:
    assert series.null_quantiles is not None
    assert series.statistic is not None
    ax.plot(series.null_quantiles, NULL_SHARES, color="0.15", lw=1.2)
    ax.axvline(series.statistic, color=VERMILION, lw=2.5, ls=DASHES[2], label="observed statistic")
    ax.set(xlabel=f"{title} statistic", ylabel="share of the\nnull paths below", ylim=(0, 1))
    subject = "a unit root" + " in the residuals" * isinstance(series, CointegrationSeries)
    return f"{subject} is {'' if series.reject else 'not '}rejected"


def _overview(
    tested: Sequence[RootSeries], settings: Mapping[str, Any], given: GivenAxes
) -> Figure:
    if settings["test"] == "gsadf":
        lines = [
            Timeline(
                s.name,
                s.time,
                str(s.time_type),
                [Mark("peak", e.peak, e.first, e.last) for e in s.episodes],
            )
            for s in tested
            if isinstance(s, BubbleSeries)
        ]
        return draw_overview(lines, finding(settings), given)
    figure, (ax,) = panels(given, 1, 1, (5.6, 3.4))
    pvalues = np.sort([series.pvalue or 0 for series in tested])
    ax.plot(np.arange(len(tested)) + 1, pvalues, "o", color="0.15", ms=3, label="a series")
    ax.axhline(settings["alpha"], color=BLUE, label="the level")
    ax.set(xlabel="series, by their p-value", ylabel="p-value", yscale="log")
    count = sum(bool(series.reject) for series in tested)
    headline(ax, f"{count:,} of {len(tested):,} series {finding(settings)}")
    legend([ax], given, 2)
    return figure


def draw(all_series: Sequence[RootSeries], settings: Mapping[str, Any], given: GivenAxes) -> Figure:
    tested = [series for series in all_series if series.status == "ok"]
    if len(tested) > MAX_SERIES:
        return _overview(tested, settings, given)
    figure, blocks = series_blocks(given, len(tested), 2, 2.2)
    for series, (top, bottom) in zip(tested, blocks, strict=True):
        assert series.time is not None and series.y is not None  # noqa: PT018
        scale = TimeScale(series.time, str(series.time_type))
        residuals = getattr(series, "residuals", None)
        top.plot(scale.places, series.y if residuals is None else residuals, color="0.15", lw=0.9)
        top.set_ylabel("residual" if residuals is not None else "logarithm" * settings["log"])
        if row := getattr(series, "row", None):
            top.axvline(scale.places[row - 1], color=ORANGE, ls=DASHES[3], label="likeliest shift")
        scale.dress(top)
        if isinstance(series, BubbleSeries):
            text, line = _draw_episodes([top, bottom], series, scale), bottom.axhline
        else:
            text, line = _draw_null(bottom, series, TITLES[settings["test"]]), bottom.axvline  # type: ignore[assignment]
        _limits(line, series, settings["alpha"])
        headline(top, f"{plain(series.name, 30)}: {text}")
    legend([ax for block in blocks for ax in block], given, 2)
    return figure
