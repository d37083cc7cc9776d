"""A statistic's values are counted between points that its first values place.

The points are close in the logit of the probability, and go on far past the first values' extremes.
A value that many paths share is an atom. It gets a narrow cell of its own, within which rounding
cannot split it.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from gpu_cusum._arrays import Array, Floats, Ints, beside
from gpu_cusum._statistics.critical.distribution import Distribution

# With two edges for each atom, and the points past the extremes, this fits a GPU's shared memory.
_POINTS = 1600
# Past an extreme, in units of the tail's scale: short steps in case the support ends there, and
# then steps that grow so as to reach the heaviest tail.
_OUTER_STEPS = np.append(np.full(300, 1 / 300), 1.09 ** np.arange(170) / 12)
# A statistic that keeps its sign may have its tail against zero.
_TOWARDS_ZERO = 0.8 ** np.arange(1, 121)
# Rounding in float32 moves a value by less than this share of itself and the spread.
_ROUNDING = 1e-5
# Values are lumpy where this share of so many neighbours are repeats.
_NEIGHBOURS, _REPEATS = 64, 0.25


class Points(NamedTuple):
    values: Floats
    widths: Floats  # half of an atom's cell, or zero
    is_smooth: np.typing.NDArray[np.bool_]

    @property
    def edges(self) -> Floats:
        """Each point's cell runs from the first of its two edges to just below the second."""
        low, high = ((self.values + side * self.widths).astype(np.float32) for side in (-1, 1))
        past = np.nextafter(high, np.float32(np.inf))
        return np.column_stack([np.where(self.widths > 0, low, past), past])


def counted(values: Floats, edges: Floats) -> Ints:
    """Gives what a backend's `distribution` does."""
    cells = np.searchsorted(beside(values, edges, edges.dtype), values, "right")
    cells = np.where(np.isnan(values), len(edges) + 1, cells)
    return np.bincount(cells, minlength=len(edges) + 2)


def _outwards(tail: Floats, spread: float) -> Floats:
    """Points above an ascending tail."""
    rank = min(20, len(tail) - 1)
    scale = max((tail[-1] - tail[-1 - rank]) / np.log(rank + 2), 1e-3 * spread)
    inwards = tail[-1] * _TOWARDS_ZERO if tail[-1] < 0 else []
    return np.concatenate([tail[-1] + scale * np.cumsum(_OUTER_STEPS), inwards])


def place_points(first_values: Floats) -> Points:
    ordered = np.sort(first_values[np.isfinite(first_values)]).astype(float)
    ordered = ordered if len(ordered) else np.zeros(1)
    count, reach = len(ordered), np.log(2 * len(ordered))
    spread = float(np.subtract(*np.quantile(ordered, [0.9, 0.1])) or np.ptp(ordered) or 1)
    ranks = np.unique((special.expit(np.linspace(-reach, reach, _POINTS)) * count).astype(int))
    repeats = np.append(0, np.cumsum(np.diff(ordered) == 0))
    low, high = (np.clip(ranks + side * _NEIGHBOURS // 2, 0, count - 1) for side in (-1, 1))
    is_lumpy = repeats[high] - repeats[low] > _REPEATS * (high - low)
    values = ordered[ranks]
    widths = np.minimum(_ROUNDING * (np.abs(values) + spread), 1e-3 * spread) * is_lumpy
    # An atom that rounding has split is one point, and takes in any other that is so near.
    is_new = np.append(True, np.diff(values) > 2.01 * np.maximum(widths[1:], widths[:-1]))
    firsts = np.flatnonzero(is_new)
    ends = values[np.append(firsts[1:], len(values)) - 1]
    # A long run of such points is a continuous stretch that float32 holds coarsely.
    kept = (
        is_new
        | (ends - values[firsts] > 4 * np.maximum.reduceat(widths, firsts))[np.cumsum(is_new) - 1]
    )
    widths[firsts] = np.maximum.reduceat(widths, firsts) * (np.add.reduceat(kept, firsts) == 1)
    widths[~is_new] = 0
    values, first = np.unique(values[kept], return_index=True)
    widths = widths[kept][first]
    margins = 3 * widths[[0, -1]]
    sides = -_outwards(-ordered[::-1], spread), _outwards(ordered, spread)
    with np.errstate(over="ignore"):
        below, above = (np.unique(side.astype(np.float32)).astype(float) for side in sides)
    below = below[(below < values[0] - margins[0]) & np.isfinite(below)]
    above = above[(above > values[-1] + margins[1]) & np.isfinite(above)]
    outer = (len(below), len(above))
    return Points(
        np.concatenate([below, values, above]),
        np.pad(widths, outer),
        np.pad(widths == 0, outer, "edge"),
    )


def tabulated(points: Points, edges: Floats, counts: Array) -> Distribution:
    """Builds it from the counts between the distinct `edges` of the points."""
    before, total = np.cumsum(counts[:-1]), int(counts[:-1].sum())
    below, not_above = before[np.searchsorted(edges, points.edges)].T
    # One point that no value reaches is enough at each end.
    first = max(int((not_above == 0).sum()) - 1, 0)
    kept = slice(first, max(int((below < total).sum()) + 1, first + 3))
    return Distribution(
        paths=total + int(counts[-1]),
        nan_paths=int(counts[-1]),
        points=points.values[kept],
        widths=points.widths[kept],
        smooth=points.is_smooth[kept].astype(np.int64),
        below=below[kept].astype(np.int64),
        above=(total - not_above[kept]).astype(np.int64),
    )
