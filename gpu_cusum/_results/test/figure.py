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
    ORANGE,
    VERMILION,
    GivenAxes,
    TimeScale,
    band_lines,
    legend,
    panels,
    plain,
)
from gpu_cusum._errors import InputError, label_text
from gpu_cusum._results.test.records import ProcessTest, Series

MOST_SERIES = 6


def _draw_data(ax: Axes, series: Series, scale: TimeScale) -> None:
    assert series.y is not None and series.fitted is not None  # noqa: PT018
    ax.plot(scale.places, series.y, color="0.15", lw=0.9)
    parts, finding = [slice(None)], "no break found"
    if series.break_estimate is not None:
        after = scale.row(series.break_estimate) + 1
        parts = [slice(after), slice(after, None)]
        finding = f"break after {plain(label_text(series.break_estimate), 25)}"
        ax.axvline(scale.places[after - 1], color=VERMILION, ls=DASHES[3], label="estimated break")
    for part in parts:
        ax.plot(scale.places[part], series.fitted[part], color=ORANGE, lw=1.6, label="fit")
    overall = words.p_equals(series.pvalue or 0, at_floor=bool(series.pvalue_at_floor))
    ax.set_title(f"{plain(series.name, 30)}: {finding} ({overall})", loc="left", fontsize="medium")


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
    ax.set_title(title, loc="left", fontsize="medium")


def draw(all_series: Sequence[Series], settings: Mapping[str, Any], given: GivenAxes) -> Figure:
    tested = [series for series in all_series if series.tests]
    if not 0 < len(tested) <= MOST_SERIES:
        raise InputError(
            f"a figure holds 1 to {MOST_SERIES} tested series, not {len(tested):,}: pick one with "
            "plot(series=name)"
        )
    figure, axes = panels(given, 1 + len(tested[0].tests), len(tested), (7.0, 1.9))
    for column, series in enumerate(tested):
        assert series.time is not None
        scale, own = TimeScale(series.time, str(series.time_type)), axes[column :: len(tested)]
        kind = "simulated" if series.approximate else "exact"
        _draw_data(own[0], series, scale)
        for ax, test in zip(own[1:], series.tests, strict=True):
            _draw_path(ax, test, scale, f"{kind} {words.percent(settings['alpha'])} band")
        for ax in own:
            scale.dress(ax)
    legend(axes, given, 3 * len(tested))
    return figure
