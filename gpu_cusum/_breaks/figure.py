"""The figure of `breaks` shows the data, the fits, and the dates with their intervals."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_cusum._breaks.records import BreakSeries
from gpu_cusum._breaks.verdict import phrases
from gpu_cusum._breaks.verdicts import episodes
from gpu_cusum._report import words
from gpu_cusum._report.figures import (
    BLUE,
    DASHES,
    FAINT,
    GREEN,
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


def _timeline(series: BreakSeries) -> Timeline:
    marks = [Mark("break", date.last_before, date.lower, date.upper) for date in series.breaks]
    marks += [Mark("possible break", date) for date in series.possible_breaks or ()]
    return Timeline(series.name, series.time, str(series.time_type), marks)


def _draw_deviations(ax: Axes, series: BreakSeries, scale: TimeScale) -> None:
    assert series.fitted is not None
    reach = 2 * np.repeat([r.sigma for r in series.regimes], [r.nobs for r in series.regimes])
    style: dict[str, Any] = {
        "color": BLUE,
        "alpha": 0.15,
        "lw": 0,
        "label": "two standard deviations",
    }
    ax.fill_between(scale.places, series.fitted - reach, series.fitted + reach, **style)


def _draw_lesser(ax: Axes, series: BreakSeries, scale: TimeScale) -> None:
    for first, end in episodes(series):
        ax.axvspan(*scale.places[[first - 1, end]], color=GREEN, alpha=0.3, lw=0.5, label="episode")
    for date in series.breaks:
        if date.kind == "minor":
            place = scale.places[date.row - 1]
            ax.axvline(place, color=FAINT, ls=DASHES[2], lw=1, label="minor break")


def _draw_effects(ax: Axes, series: BreakSeries, scale: TimeScale) -> None:
    assert series.y is not None and series.fitted is not None and series.counterfactual is not None  # noqa: PT018
    ends = [date.row for date in series.breaks]
    draw_regimes(ax, scale, series.y, series.fitted, ends, marked=[])
    for span in map(slice, ends, [*ends[1:], None]):
        ax.axvline(scale.places[span.start - 1], color=VERMILION, ls=DASHES[3], label="known date")
        values, label = series.counterfactual[span], "the old regime, carried on"
        ax.plot(
            scale.places[span],
            values,
            color=BLUE,
            ls=DASHES[1],
            lw=1.6 if len(series.y) < 500 else 0.6,
            label=label,
        )


def _finding(series: BreakSeries, settings: Mapping[str, Any]) -> str:
    if series.counterfactual is not None:
        known = phrases.dates([date.last_before for date in series.breaks], 4)
        return f"the change after {known} ({words.p_of(series.pvalue or 0)})"
    word = "bend" if settings.get("kinks") else "break"
    if series.wanders:
        return "wanders, so its breaks are only possible"
    if series.undecided:
        return "its breaks are only possible"
    for kind, noun in (("lasting", word), (None, word), ("minor", "minor break")):
        if dates := [date.last_before for date in series.breaks if date.kind == kind]:
            return f"{noun}{'s' * (len(dates) > 1)} after {phrases.dates(dates, 4)}"
    count = len(episodes(series))
    return f"{count} episode{'s' * (count > 1)}" if count else f"no {word} found"


def draw(
    all_series: Sequence[BreakSeries], settings: Mapping[str, Any], given: GivenAxes
) -> Figure:
    searched = [series for series in all_series if series.regimes]
    if len(searched) > MAX_SERIES:
        return draw_overview(
            list(map(_timeline, searched)),
            "have breaks or wander"
            if any(series.wanders for series in searched)
            else "have breaks",
            given,
        )
    of_variance = settings.get("of") == "variance"
    is_bent = settings.get("kinks")
    figure, blocks = series_blocks(given, len(searched), 1, 2.8)
    for series, (ax,) in zip(searched, blocks, strict=True):
        assert series.time is not None and series.y is not None and series.fitted is not None  # noqa: PT018
        scale = TimeScale(series.time, str(series.time_type))
        lasting = [date for date in series.breaks if date.kind in ("lasting", None)]
        ends, marked = ([date.row for date in dates] for dates in (series.breaks, lasting))
        if series.counterfactual is None:
            draw_regimes(ax, scale, series.y, series.fitted, [] if is_bent else ends, marked=marked)
            _draw_lesser(ax, series, scale)
        else:
            _draw_effects(ax, series, scale)
        draw_doubts(ax, scale, series.y, series.outliers, series.possible_breaks)
        if of_variance:
            _draw_deviations(ax, series, scale)
        for date in lasting if series.counterfactual is None else ():
            span = scale.places[[date.lower_row - 1, date.upper_row - 1]]
            label = f"{words.percent(settings['level'])} interval"
            ax.axvspan(*span, color=VERMILION, alpha=0.18, lw=0, label=label)
        ax.set_ylabel(
            "mean standardised residual,\neach turned the same way" * bool(settings.get("common"))
        )
        name = f"log {series.name}" if series.model and series.model.log else series.name
        headline(
            ax,
            f"{'the variance of ' if of_variance else ''}{plain(name, 30)}: "
            f"{plain(_finding(series, settings), 90)}",
        )
        scale.dress(ax)
    legend([ax for (ax,) in blocks], given, 3)
    return figure
