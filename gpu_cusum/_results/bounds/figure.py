"""The figure of `bounds` sets each band beside the textbook's, with a panel for each process."""

from collections.abc import Sequence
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
)
from gpu_cusum._results.bounds.records import Band
from gpu_cusum._statistics.processes import process_named


def draw(bands: Sequence[Band], given: GivenAxes) -> Figure:
    figure, axes = one_per_process([band.process for band in bands], given)
    dashes = dict(zip(dict.fromkeys(band.alpha for band in bands), cycle(DASHES)))
    for band in bands:
        ax, level, dash = axes[band.process], words.percent(band.alpha), dashes[band.alpha]
        origin, aside = process_named(band.process).drawn_from(len(band.t))
        # A single statistic has no path, so its limits are drawn as levels.
        t = band.t if len(band.t) > 1 else band.t + np.array([-0.5, 0.5])
        exact = "textbook" if band.method == "conventional" else "exact"
        drawn = ((band, exact, BLUE, 1.7, 3), (band.conventional, "textbook", FAINT, 0.9, 2))
        for lines, name, colour, width, order in drawn:
            if lines is not None:
                style: dict[str, Any] = {"color": colour, "lw": width, "ls": dash, "zorder": order}
                lower, upper = np.broadcast_to(
                    band_lines(band.process, lines) - origin, (2, len(t))
                )
                ax.plot(t, lower, **style)
                ax.plot(t, upper, label=f"{name}, {level}", **style)
        ax.set(title=f"{band.process}{aside}, {band.boundary} boundary", xlabel="t")
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    legend(list(axes.values()), given, min(len(dashes), 4))
    return figure
