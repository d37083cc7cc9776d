"""A panel of many series is drawn as one figure of who broke, and when.

Each series that has a finding gets a row, with a mark at each of its dates.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from gpu_cusum._arrays import Array
from gpu_cusum._display.canvas import (
    BLUE,
    GREEN,
    VERMILION,
    GivenAxes,
    TimeScale,
    headline,
    legend,
    panels,
    plain,
)

# More names than this would overlap on a page.
_MAX_NAMES = 50
_STYLES = ((VERMILION, "o"), (BLUE, "^"), (GREEN, "s"))


class Mark(NamedTuple):
    kind: str
    label: Any
    lower: Any = None
    upper: Any = None


class Timeline(NamedTuple):
    name: str
    time: Any
    time_type: str
    marks: Sequence[Mark]


def _common_scale(lines: Sequence[Timeline]) -> TimeScale:
    distinct = {id(line.time): line.time for line in lines}.values()
    labels = list(dict.fromkeys(label for time in distinct for label in time.tolist()))
    if (time_type := lines[0].time_type) == "text":
        return TimeScale(np.array(labels, object), time_type)
    return TimeScale(np.array(sorted(labels), None if time_type == "number" else object), time_type)


def draw_overview(lines: Sequence[Timeline], finding: str, given: GivenAxes) -> Figure:
    """A row for each series that has a mark, in the order of their first dates."""
    scale = _common_scale(lines)
    marked = sorted(
        (entry for entry in lines if entry.marks), key=lambda entry: scale.row(entry.marks[0].label)
    )
    named = len(marked) <= _MAX_NAMES
    figure, (ax,) = panels(given, 1, 1, (5.6, max(2, 0.8 + 0.16 * len(marked)) if named else 5))

    def places(labels: Sequence[Any]) -> Array:
        return scale.places.take(np.array([scale.row(label) for label in labels], int))

    def spans(rows: Sequence[tuple[int, Any, Any]], **style: Any) -> None:
        if rows:
            heights, first, last = zip(*rows, strict=True)
            ax.hlines(heights, places(first), places(last), **style)

    thin = 1 if named else 0.4
    spans(
        [(y, entry.time[0], entry.time[-1]) for y, entry in enumerate(marked)],
        color="0.85",
        lw=thin,
    )
    marks = [(y, mark) for y, entry in enumerate(marked) for mark in entry.marks]
    wide = [(y, mark.lower, mark.upper) for y, mark in marks if mark.lower is not None]
    spans(wide, color=VERMILION, alpha=0.45, lw=3 * thin, label="interval")
    for kind, (colour, marker) in zip(
        sorted({mark.kind for _, mark in marks}), _STYLES, strict=False
    ):
        heights, labels = zip(
            *((y, entry.label) for y, entry in marks if entry.kind == kind), strict=True
        )
        face = colour if marker == "o" else "white"
        ax.plot(
            places(labels), heights, marker, ms=2 + 3 * thin, color=colour, mfc=face, label=kind
        )
    ax.set_ylim(max(len(marked), 1) - 0.4, -0.6 if named else -0.02 * len(marked))
    if named:
        ax.set_yticks(range(len(marked)), [plain(entry.name, 24) for entry in marked], size="small")
    else:
        ax.set_ylabel("series, by their first date")
    headline(ax, f"{len(marked):,} of {len(lines):,} series {finding}")
    scale.dress(ax)
    if marks:
        legend([ax], given, 3)
    return figure
