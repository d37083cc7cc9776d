"""The figure of `power` has a panel for each process, and a curve for each test and case."""

import textwrap
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from gpu_cusum._display import words
from gpu_cusum._display.canvas import (
    BLUE,
    DASHES,
    FAINT,
    GREEN,
    ORANGE,
    PURPLE,
    VERMILION,
    GivenAxes,
    legend,
    one_per_process,
    plain,
)
from gpu_cusum._results.power.records import PowerRow


def draw(rows: Sequence[PowerRow], settings: Mapping[str, Any], given: GivenAxes) -> Figure:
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
    if given is None:
        title = f"Power against {words.experiment(settings)}, for {words.model(settings)}"
        figure.suptitle(textwrap.fill(plain(title, 300), 80), fontsize="medium")
    legend(list(axes.values()), given, 3 if len(axes) > 1 or not others else 2)
    return figure
