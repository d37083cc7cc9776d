"""The figure of `study` has a panel for each outcome, against the first parameter or the length."""

from collections import defaultdict
from itertools import cycle

import numpy as np
from matplotlib.figure import Figure

from gpu_cusum._report.figures import DASHES, GivenAxes, legend, panels, plain
from gpu_cusum._study.result import StudyResult, text_of

# A legend of more lines than this would hide the panels.
_MAX_NAMED = 16


def draw_study(study: StudyResult, given: GivenAxes) -> Figure:
    outcomes, across = study.settings["outcomes"], next(iter(study.settings["grid"]), "T")
    columns = min(len(outcomes), 3 if len(outcomes) != 4 else 2)
    size = (4.2, 3.2) if columns > 1 else (6.4, 3.8)
    figure, axes = panels(given, -(-len(outcomes) // columns), columns, size, len(outcomes))
    is_text = any(isinstance(own, str | bool) for own in study.settings["grid"].get(across, ()))
    for ax, outcome in zip(axes, outcomes, strict=True):
        curves = defaultdict(list)
        for row in (row for row in study.rows if row.outcome == outcome):
            others = {"T": row.length, **row.point}
            x = others.pop(across)
            label = ", ".join(f"{name} = {text_of(own)}" for name, own in others.items())
            curves[label].append(
                (plain(text_of(x)) if is_text else x, row.mean, row.standard_error)
            )
        for (label, points), dash, marker in zip(curves.items(), cycle(DASHES), cycle("os^Dv")):
            x, *figures = zip(
                *(points if is_text else sorted(points, key=lambda p: p[0])), strict=True
            )
            means, errors = np.array(figures, float)
            ax.errorbar(
                x, means, 2 * errors, ls=dash, lw=1.2, marker=marker, ms=4, label=plain(label)
            )
        ax.set(xlabel=plain(across), ylabel=f"mean of {plain(outcome)}")
    if 1 < len(curves) <= _MAX_NAMED:
        legend(axes, given, min(len(curves), 1 + columns))
    return figure
