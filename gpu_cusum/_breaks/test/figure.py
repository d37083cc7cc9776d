"""The figure of `test` shows the data above each path in its band.

Lines differ in dashes or markers too, so that they read in grey.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_cusum._breaks.test import verdicts
from gpu_cusum._breaks.test.records import ProcessTest, Series
from gpu_cusum._breaks.verdict import phrases
from gpu_cusum._errors import InputError, label_text
from gpu_cusum._models.processes import shown_like
from gpu_cusum._report import words
from gpu_cusum._report.figures import (
    BLUE,
    DASHES,
    FAINT,
    GREEN,
    MAX_SERIES,
    PURPLE,
    VERMILION,
    GivenAxes,
    Mark,
    Timeline,
    TimeScale,
    band_lines,
    draw_doubts,
    draw_overview,
    draw_regimes,
    headline,
    legend,
    panels,
    plain,
    series_blocks,
)

# More panels than this would be too small to read.
_MAX_COEFFICIENTS = 12
_PRINTED = {"cusum": "CUSUM", "cusumsq": "CUSUMSQ", "ols-cusum": "OLS-CUSUM", "mosum": "MOSUM"}


def _finding(series: Series) -> str:
    check, dates = series.robust, verdicts.named_dates(series)
    when = plain(phrases.dates(dates, 3), 60)
    if check is None:
        overall = words.p_equals(series.pvalue or 0, at_floor=bool(series.pvalue_at_floor))
        overall = "by saved bands" if series.pvalue is None else overall
        return f"{f'break after {when}' if dates else 'no break found'} ({overall})"
    if series.changed == "variance" and not series.wanders:
        evidence = words.simulated_p(check.variance_pvalue or 1, check.variance_paths)
        date = plain(label_text(check.variance_break_estimate), 25)
        return f"variance changes after {date} ({evidence})"
    finding = (
        f"break after {when}" if dates else "undecided" if series.undecided else "no break found"
    )
    finding = "wanders" if series.wanders else finding
    also = ", variance not constant" * check.variance_reject
    return f"{finding} (robust {words.simulated_p(check.pvalue, check.paths)}){also}"


def _draw_data(ax: Axes, series: Series, scale: TimeScale) -> None:
    assert series.y is not None and series.fitted is not None  # noqa: PT018
    ends = [scale.row(date) + 1 for date in verdicts.named_dates(series)]
    draw_regimes(ax, scale, series.y, series.fitted, ends)
    draw_doubts(ax, scale, series.y, series.outliers, series.possible_breaks)
    if series.robust and series.robust.variance_reject:
        place = scale.places[scale.row(series.robust.variance_break_estimate)]
        ax.axvline(place, color=GREEN, ls=DASHES[2], lw=1.8, label="change of variance")
    headline(ax, f"{plain(series.name, 30)}: {_finding(series)}")


def _draw_path(ax: Axes, test: ProcessTest, scale: TimeScale, band_name: str) -> None:
    x, process = scale.of(test.time), shown_like(test.process)
    origin, aside = process.drawn_from(len(x))
    band, path = band_lines(test.process, test) - origin, test.path - origin
    ax.fill_between(x, band[0], band[1], color=BLUE, alpha=0.1, lw=0)
    lines = band_lines(test.process, test.conventional) - origin
    for exact, textbook in zip(band, lines, strict=True):
        ax.plot(x, exact, color=BLUE, lw=1.1, label=band_name)
        ax.plot(x, textbook, color=FAINT, lw=0.9, ls=DASHES[1], label="textbook lines")
    ax.plot(x, path, color="black", lw=1.7 if len(x) < 500 else 1)
    title = f"{test.process}{aside}: {verdicts.evidence_of(test)}"
    if test.first_crossing is not None:
        step = test.time.tolist().index(test.first_crossing)
        style: dict[str, Any] = {"mfc": "white", "mec": VERMILION, "mew": 2, "clip_on": False}
        ax.plot(x[step], path[step], "o", label="first crossing", **style)
        title += f", first crossing {plain(label_text(test.first_crossing), 25)}"
    headline(ax, title)


def _draw_coefficient(ax: Axes, series: Series, column: int, scale: TimeScale) -> None:
    recursive = series.coefficients
    assert recursive is not None
    x, estimates = scale.of(recursive.time), recursive.estimates[:, column]
    band = estimates + 2 * recursive.standard_errors[:, column] * [[-1], [1]]
    ax.fill_between(x, *band, color=PURPLE, alpha=0.3, lw=0, label="two standard errors")
    ax.axhline(estimates[-1], color=FAINT, lw=0.7, zorder=1)
    ax.plot(x, estimates, color="black", lw=1.3)
    # The first few estimates are wild, and would flatten the rest.
    later = band[:, max(1, len(x) // 8) :]
    if np.isfinite(later).any() and (reach := np.nanmax(later) - np.nanmin(later)):
        ax.set_ylim(np.nanmin(later) - reach / 10, np.nanmax(later) + reach / 10)
    headline(ax, f"{plain(series.regressors[column], 40)}: the estimate up to each date")


def _panels(series: Series, alpha: float) -> list[Callable[..., None]]:
    """Each takes its axes and `scale`."""
    band_name = f"{'simulated' if series.approximate else 'exact'} {words.percent(alpha)} band"
    paths = [test for test in series.tests if shown_like(test.process).has_path]
    columns = range(min(len(series.regressors), _MAX_COEFFICIENTS) if series.coefficients else 0)
    return [
        partial(_draw_data, series=series),
        *(partial(_draw_path, test=test, band_name=band_name) for test in paths),
        *(partial(_draw_coefficient, series=series, column=column) for column in columns),
    ]


def _timeline(series: Series) -> Timeline:
    marks = [Mark("break", date) for date in verdicts.named_dates(series)]
    marks += [Mark("possible break", date) for date in series.possible_breaks or ()]
    if series.robust and series.robust.variance_reject:
        marks.append(Mark("change of variance", series.robust.variance_break_estimate))
    return Timeline(series.name, series.time, str(series.time_type), marks)


def draw(all_series: Sequence[Series], settings: Mapping[str, Any], given: GivenAxes) -> Figure:
    tested = [series for series in all_series if series.tests]
    if len(tested) > MAX_SERIES:
        return draw_overview(
            list(map(_timeline, tested)),
            "changed or wander" if any(series.wanders for series in tested) else "changed",
            given,
        )
    drawings = [_panels(series, settings["alpha"]) for series in tested]
    figure, blocks = series_blocks(given, len(tested), max(map(len, drawings), default=1), 1.7)
    for series, own, axes in zip(tested, drawings, blocks, strict=True):
        assert series.time is not None
        scale = TimeScale(series.time, str(series.time_type))
        for ax, panel in zip_longest(axes, own):
            if panel:
                panel(ax, scale=scale)
                scale.dress(ax)
            else:
                ax.set_visible(False)
    legend([ax for axes in blocks for ax in axes], given, 3)
    return figure


def draw_alone(
    all_series: Sequence[Series], process: str, settings: Mapping[str, Any], given: GivenAxes
) -> Figure:
    """One path with both bands, in black and white and with no title, as a journal prints it."""
    if len(all_series) > 1:
        raise InputError("a path that is drawn alone is of one series, so pick one")
    series = all_series[0]
    test = series[process.lower()]
    if not shown_like(test.process).has_path:
        raise InputError(f"{test.process} is one number, so it has no path to draw")
    assert series.time is not None
    figure, (ax,) = panels(given, 1, 1, (4.6, 2.8))
    scale, level = TimeScale(series.time, str(series.time_type)), words.percent(settings["alpha"])
    x, name = scale.of(test.time), _PRINTED.get(test.process, test.process)
    ax.plot(x, test.path, color="black", lw=1.5, label=name)
    kind = "simulated" if series.approximate else "exact"
    for band, dashes, label in (
        (test, 1, f"{kind} {level} band"),
        (test.conventional, 2, f"textbook {level} lines"),
    ):
        for line in band_lines(test.process, band):
            ax.plot(x, line, color="black", lw=0.9, ls=DASHES[dashes], label=label)
    scale.dress(ax)
    ax.set(xlim=(x[0], x[-1]), ylabel=name)
    legend([ax], given, 3)
    return figure
