"""The figures of `bounds` and `power` have a panel for each process."""

import textwrap
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpu_cusum._bands.power import PowerResult, PowerRow
from gpu_cusum._bands.result import Band, BoundsResult, BoundsTable, table_title, title
from gpu_cusum._models.processes import process_named
from gpu_cusum._report import words
from gpu_cusum._report.figures import (
    BLUE,
    DASHES,
    FAINT,
    GREEN,
    ORANGE,
    PURPLE,
    VERMILION,
    GivenAxes,
    band_lines,
    legend,
    one_per_process,
    plain,
)


def _entitle(figure: Figure, title: str, given: GivenAxes) -> None:
    if given is None:
        width = int(11 * figure.get_figwidth())
        figure.suptitle(textwrap.fill(plain(title, 300), width), fontsize="medium")


def draw(result: BoundsResult, given: GivenAxes) -> Figure:
    bands, functions = result.bands, result.settings.get("functions") or ()
    figure, axes = one_per_process([band.process for band in bands], given)
    dashes = dict(zip(dict.fromkeys(band.alpha for band in bands), cycle(DASHES)))
    for band in bands:
        ax, level, dash = axes[band.process], words.percent(band.alpha), dashes[band.alpha]
        process = None if band.process in functions else process_named(band.process)
        origin, aside = process.drawn_from(len(band.t)) if process else (np.zeros(1), "")
        # A single statistic has no path, so its limits are drawn as levels.
        t = band.t if len(band.t) > 1 else band.t + np.array([-0.5, 0.5])
        method = words.method(band.method)
        drawn = ((band, method, BLUE, 1.7, 3), (band.conventional, "textbook", FAINT, 0.9, 2))
        for lines, name, colour, width, order in drawn:
            if lines is not None:
                style: dict[str, Any] = {"color": colour, "lw": width, "ls": dash, "zorder": order}
                bounds = band_lines(band.process, lines) if process else [lines.lower, lines.upper]
                lower, upper = np.broadcast_to(bounds - origin, (2, len(t)))
                ax.plot(t, lower, **style)
                ax.plot(t, upper, label=f"{name}, {level}", **style)
        ax.set(title=f"{plain(band.process)}{aside}, {band.boundary} boundary", xlabel="t")
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    _entitle(figure, title(result.settings), given)
    legend(list(axes.values()), given, min(len(dashes), 4))
    return figure


def draw_table(table: BoundsTable, given: GivenAxes) -> Figure:
    curves: dict[tuple[str, float], dict[int, Band]] = {}
    for length, bands in table._by_length().items():
        for band in bands:
            curves.setdefault((band.process, band.alpha), {})[length] = band
    figure, axes = one_per_process([process for process, _ in curves], given)
    dashes = dict(zip(dict.fromkeys(alpha for _, alpha in curves), cycle(DASHES)))
    for (process, alpha), curve in curves.items():
        ax, first = axes[process], next(iter(curve.values()))
        is_scaled = first.critical_value is not None
        values: Any = [b.critical_value if is_scaled else b.pointwise_alpha for b in curve.values()]
        style: dict[str, Any] = {"ls": dashes[alpha], "marker": "o" if len(curve) <= 40 else ""}
        ax.plot(list(curve), values, color=BLUE, ms=3, label=words.percent(alpha), **style)
        ax.set(
            title=f"{plain(process)}, {first.boundary} boundary",
            xlabel="length",
            ylabel="critical value" if is_scaled else "pointwise level",
            yscale="linear" if is_scaled else "log",
        )
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    _entitle(figure, table_title(table.settings), given)
    legend(list(axes.values()), given, min(len(dashes), 6))
    return figure


def draw_power(result: PowerResult, given: GivenAxes) -> Figure:
    rows, settings = result.rows, result.settings
    figure, axes = one_per_process([row.process for row in rows], given)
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
    cases = list(dict.fromkeys(key[2] for key in curves))
    colours: list[Any] = [BLUE, VERMILION, GREEN, PURPLE, ORANGE]
    if len(cases) > len(colours):
        colours = list(colormaps["viridis"](np.linspace(0, 0.9, len(cases))))
    looks = dict(zip(cases, zip(colours, cycle("os^Dv<>PXp*h")), strict=False))
    for (process, method, case), curve in curves.items():
        x, power, error = np.array(
            sorted((getattr(r, along), r.power, r.power_se) for r in curve)
        ).T
        (colour, marker), ax = looks[case], axes[process]
        dash = DASHES[("calibrated", "conventional", "tanizaki").index(method)]
        face, name = "white" if method == "conventional" else colour, words.method(method)
        ax.plot(x, power, color=colour, ls=dash, marker=marker, ms=5, mfc=face, label=name + case)
        band = power + 2 * error * [[-1], [1]]
        ax.fill_between(x, *band, color="0.5", alpha=0.3, lw=0)
        ax.set(title=process, xlabel=names[along], ylabel="power", ylim=(-0.02, 1.02))
    for ax in axes.values():
        ax.fill_between([], [], color="0.5", alpha=0.3, lw=0, label="two standard errors")
        for alpha in values["alpha"]:
            ax.axhline(alpha, color=FAINT, lw=0.7, zorder=1, label="nominal level")
    _entitle(
        figure, f"Power against {words.experiment(settings)}, for {words.model(settings)}", given
    )
    legend(list(axes.values()), given, 3 if len(axes) > 1 or not others else 2)
    return figure
