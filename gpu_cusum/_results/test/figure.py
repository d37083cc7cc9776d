"""The figure of `test`. Lines differ in dashes or markers too, so they read in grey."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_cusum._display import words
from gpu_cusum._display.canvas import (
    BLUE,
    DASHES,
    FAINT,
    GREEN,
    MOST_SERIES,
    VERMILION,
    GivenAxes,
    TimeScale,
    band_lines,
    draw_regimes,
    headline,
    legend,
    plain,
    series_blocks,
)
from gpu_cusum._display.overview import Mark, Timeline, draw_overview
from gpu_cusum._errors import label_text
from gpu_cusum._results.test import verdicts
from gpu_cusum._results.test.records import ProcessTest, Series


def _finding(series: Series) -> str:
    check, dates = series.robust, verdicts.named_dates(series)
    when = plain(words.listed([label_text(date) for date in dates]), 30)
    if check is None:
        overall = words.p_equals(series.pvalue or 0, at_floor=bool(series.pvalue_at_floor))
        return f"{f'break after {when}' if dates else 'no break found'} ({overall})"
    if series.changed == "variance":
        evidence = words.simulated_p(check.variance_pvalue, check.variance_paths)
        return f"variance not constant ({evidence})"
    finding = (
        f"break after {when}" if dates else "inconclusive" if series.reject else "no break found"
    )
    also = ", variance not constant" * check.variance_reject
    return f"{finding} (robust {words.simulated_p(check.pvalue, check.paths)}){also}"


def _draw_data(ax: Axes, series: Series, scale: TimeScale) -> None:
    assert series.y is not None and series.fitted is not None  # noqa: PT018
    ends = [scale.row(date) + 1 for date in verdicts.named_dates(series)]
    draw_regimes(ax, scale, series.y, series.fitted, ends)
    if series.robust and series.robust.variance_reject:
        place = scale.places[scale.row(series.robust.variance_break_estimate)]
        ax.axvline(place, color=GREEN, ls=DASHES[2], lw=1.8, label="change of variance")
    headline(ax, f"{plain(series.name, 30)}: {_finding(series)}")


def _draw_path(ax: Axes, test: ProcessTest, scale: TimeScale, band_name: str) -> None:
    x = scale.of(test.time)
    band = band_lines(test.process, test)
    ax.fill_between(x, band[0], band[1], color=BLUE, alpha=0.1, lw=0)
    for exact, textbook in zip(band, band_lines(test.process, test.conventional), strict=True):
        ax.plot(x, exact, color=BLUE, lw=1.1, label=band_name)
        ax.plot(x, textbook, color=FAINT, lw=0.9, ls=DASHES[1], label="textbook lines")
    ax.plot(x, test.path, color="black", lw=1.7)
    title = f"{test.process}: {words.p_equals(test.pvalue, at_floor=test.pvalue_at_floor)}"
    if test.first_crossing is not None:
        step = test.time.tolist().index(test.first_crossing)
        style: dict[str, Any] = {"mfc": "white", "mec": VERMILION, "mew": 2, "clip_on": False}
        ax.plot(x[step], test.path[step], "o", label="first crossing", **style)
        title += f", first crossing {plain(label_text(test.first_crossing), 25)}"
    headline(ax, title)


def _timeline(series: Series) -> Timeline:
    marks = [Mark("break", date) for date in verdicts.named_dates(series)]
    if series.robust and series.robust.variance_reject:
        marks.append(Mark("change of variance", series.robust.variance_break_estimate))
    return Timeline(series.name, series.time, str(series.time_type), marks)


def draw(all_series: Sequence[Series], settings: Mapping[str, Any], given: GivenAxes) -> Figure:
    tested = [series for series in all_series if series.tests]
    if len(tested) > MOST_SERIES:
        return draw_overview(list(map(_timeline, tested)), "changed", given)
    depth = 1 + max((len(series.tests) for series in tested), default=0)
    figure, blocks = series_blocks(given, len(tested), depth, 1.7)
    for series, own in zip(tested, blocks, strict=True):
        assert series.time is not None
        scale = TimeScale(series.time, str(series.time_type))
        kind = "simulated" if series.approximate else "exact"
        _draw_data(own[0], series, scale)
        for ax, test in zip(own[1:], series.tests, strict=False):
            _draw_path(ax, test, scale, f"{kind} {words.percent(settings['alpha'])} band")
        for ax in own:
            scale.dress(ax)
    legend([ax for own in blocks for ax in own], given, 3)
    return figure
