"""The figure of `bounds` sets each band beside the textbook's, with a panel for each process."""

import textwrap
from collections.abc import Collection, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpu_cusum._display import words
from gpu_cusum._display.canvas import (
    BLUE,
    DASHES,
    FAINT,
    GivenAxes,
    band_lines,
    legend,
    one_per_process,
    plain,
)
from gpu_cusum._results.bounds.records import Band
from gpu_cusum._statistics.processes import process_named


def _entitle(figure: Figure, title: str, given: GivenAxes) -> None:
    if given is None:
        width = int(11 * figure.get_figwidth())
        figure.suptitle(textwrap.fill(plain(title, 300), width), fontsize="medium")


def draw(bands: Sequence[Band], functions: Collection[str], title: str, given: GivenAxes) -> Figure:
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
    _entitle(figure, title, given)
    legend(list(axes.values()), given, min(len(dashes), 4))
    return figure


def draw_table(by_length: Mapping[int, Sequence[Band]], title: str, given: GivenAxes) -> Figure:
    curves: dict[tuple[str, float], dict[int, Band]] = {}
    for length, bands in by_length.items():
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
    _entitle(figure, title, given)
    legend(list(axes.values()), given, min(len(dashes), 6))
    return figure
