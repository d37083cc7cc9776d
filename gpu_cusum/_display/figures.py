"""The figures. Lines differ in dashes or markers as well as colour, so they read in grey."""

import textwrap
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpu_cusum._arrays import Floats
from gpu_cusum._display import words
from gpu_cusum._display.canvas import GivenAxes, TimeScale, legend, panels, plain
from gpu_cusum._errors import InputError
from gpu_cusum._records import Band, PowerRow, ProcessTest, Series, label_text

# From Okabe and Ito's palette for colour-blind readers.
_BLUE, _VERMILION, _GREEN, _ORANGE, _PURPLE = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7"
_FAINT = "0.62"
_DASHES: list[Any] = ["-", (0, (5, 2)), (0, (1, 1.5)), (0, (6, 2, 1, 2)), (0, (3, 1, 1, 1, 1, 1))]
MOST_SERIES = 6


def _lines(process: str, band: Any) -> Floats:
    """S_t ends at 1 whatever happens, and a straight line that is drawn to there has a kink."""
    bounds = np.array([band.lower, band.upper])
    if process == "cusumsq" and band.boundary == "linear":
        bounds[:, -1] = np.nan
    return bounds


def _one_per_process(processes: Sequence[str], given: GivenAxes) -> tuple[Figure, dict[str, Axes]]:
    names = list(dict.fromkeys(processes))
    columns = 2 if len(names) in (2, 4) else min(3, len(names))
    size = (6.4, 4.0) if len(names) == 1 else (4.4, 3.6)
    figure, axes = panels(given, -(-len(names) // columns), columns, size, len(names))
    return figure, dict(zip(names, axes, strict=True))


def of_bands(bands: Sequence[Band], given: GivenAxes) -> Figure:
    figure, axes = _one_per_process([band.process for band in bands], given)
    dashes = dict(zip(dict.fromkeys(band.alpha for band in bands), cycle(_DASHES)))
    for band in bands:
        ax, level, dash = axes[band.process], words.percent(band.alpha), dashes[band.alpha]
        exact = "textbook" if band.method == "conventional" else "exact"
        drawn = ((band, exact, _BLUE, 1.7, 3), (band.conventional, "textbook", _FAINT, 0.9, 2))
        for own, name, colour, width, order in drawn:
            if own is not None:
                style: dict[str, Any] = {"color": colour, "lw": width, "ls": dash, "zorder": order}
                lower, upper = _lines(band.process, own)
                ax.plot(band.t, lower, **style)
                ax.plot(band.t, upper, label=f"{name}, {level}", **style)
        ax.set(title=f"{band.process}, {band.boundary} boundary", xlabel="t")
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    legend(list(axes.values()), given, min(len(dashes), 4))
    return figure


def _draw_data(ax: Axes, series: Series, scale: TimeScale) -> None:
    assert series.y is not None and series.fitted is not None  # noqa: PT018
    ax.plot(scale.places, series.y, color="0.15", lw=0.9)
    parts, finding = [slice(None)], "no break found"
    if series.break_estimate is not None:
        after = scale.row(series.break_estimate) + 1
        parts = [slice(after), slice(after, None)]
        finding = f"break after {plain(label_text(series.break_estimate), 25)}"
        ax.axvline(
            scale.places[after - 1], color=_VERMILION, ls=_DASHES[3], label="estimated break"
        )
    for part in parts:
        ax.plot(scale.places[part], series.fitted[part], color=_ORANGE, lw=1.6, label="fit")
    overall = words.p_equals(series.pvalue or 0, at_floor=bool(series.pvalue_at_floor))
    ax.set_title(f"{plain(series.name, 30)}: {finding} ({overall})", loc="left", fontsize="medium")


def _draw_path(ax: Axes, test: ProcessTest, scale: TimeScale, band_name: str) -> None:
    x = scale.of(test.time)
    band = _lines(test.process, test)
    ax.fill_between(x, band[0], band[1], color=_BLUE, alpha=0.1, lw=0)
    for exact, textbook in zip(band, _lines(test.process, test.conventional), strict=True):
        ax.plot(x, exact, color=_BLUE, lw=1.1, label=band_name)
        ax.plot(x, textbook, color=_FAINT, lw=0.9, ls=_DASHES[1], label="textbook lines")
    ax.plot(x, test.path, color="black", lw=1.7)
    title = f"{test.process}: {words.p_equals(test.pvalue, at_floor=test.pvalue_at_floor)}"
    if test.first_crossing is not None:
        step = test.time.tolist().index(test.first_crossing)
        style: dict[str, Any] = {"mfc": "white", "mec": _VERMILION, "mew": 2, "clip_on": False}
        ax.plot(x[step], test.path[step], "o", label="first crossing", **style)
        title += f", first crossing {plain(label_text(test.first_crossing), 25)}"
    ax.set_title(title, loc="left", fontsize="medium")


def of_series(
    all_series: Sequence[Series], settings: Mapping[str, Any], given: GivenAxes
) -> Figure:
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


def of_power(rows: Sequence[PowerRow], settings: Mapping[str, Any], given: GivenAxes) -> Figure:
    figure, axes = _one_per_process([row.process for row in rows], given)
    names = {
        "shift": "shift, in standard deviations",
        "scale": "scale of the errors after the break",
        "last_before": "last observation before the break",
    }
    values = {name: {getattr(row, name) for row in rows} for name in (*names, "alpha")}
    along = max(names, key=lambda name: len(values[name]))
    others = [name for name in values if name != along and len(values[name]) > 1]
    curves: dict[tuple[str, str, str], list[PowerRow]] = {}
    for row in rows:
        case = "".join(f", {n.replace('last_before', 'after')} {getattr(row, n):g}" for n in others)
        curves.setdefault((row.process, row.method, case), []).append(row)
    styles = zip(cycle([_BLUE, _VERMILION, _GREEN, _PURPLE, _ORANGE]), cycle("os^Dv<>"))
    looks = dict(zip(dict.fromkeys(key[2] for key in curves), styles, strict=False))
    for (process, method, case), own in curves.items():
        x, power, error = np.array(sorted((getattr(r, along), r.power, r.power_se) for r in own)).T
        (colour, marker), ax = looks[case], axes[process]
        dash = _DASHES[("calibrated", "conventional", "tanizaki").index(method)]
        face = "white" if method == "conventional" else colour
        ax.plot(x, power, color=colour, ls=dash, marker=marker, ms=5, mfc=face, label=method + case)
        ax.fill_between(x, power - 2 * error, power + 2 * error, color=colour, alpha=0.15, lw=0)
        ax.set(title=process, xlabel=names[along], ylabel="power", ylim=(-0.02, 1.02))
    for ax in axes.values():
        for alpha in values["alpha"]:
            ax.axhline(alpha, color=_FAINT, lw=0.7, zorder=1, label="nominal level")
    if given is None:
        title = f"Power against {words.experiment(settings)}, for {words.model(settings)}"
        figure.suptitle(textwrap.fill(plain(title, 300), 80), fontsize="medium")
    legend(list(axes.values()), given, 3 if len(axes) > 1 or not others else 2)
    return figure
