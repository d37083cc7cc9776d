"""A simulated null distribution gives critical values and p-values from its counts alone.

Everything is worked out for the upper tail, and the lower tail is the upper one of the negated
statistic. Between smooth points a cubic in the logit of the probability is used. Among atoms
nothing is interpolated, so the answers there are conservative.
"""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import special

from gpu_cusum._arrays import Array, Floats, Ints, beside
from gpu_cusum._models.tails import interpolate

# A quantile with fewer paths beyond it has no useful standard error.
MIN_BEYOND = 10


def _near(x: Floats, y: Floats, at: Floats) -> Floats:
    """Interpolates among each one's neighbours, since the points may span all of float64."""
    size = min(6, len(x))
    places = np.clip(np.searchsorted(x, at) - size // 2, 0, len(x) - size)[:, None] + np.arange(
        size
    )
    x_unit, y_unit = (np.abs(own[places]).max(axis=1, keepdims=True) + 1e-300 for own in (x, y))
    x, y, at = x[places] / x_unit, y[places] / y_unit, at[:, None] / x_unit
    return np.asarray(y_unit * (y[:, :1] + interpolate(x - x[:, :1], y - y[:, :1], at - x[:, :1])))[
        :, 0
    ]


class Quantile(NamedTuple):
    value: float
    standard_error: float
    # The chance of a value beyond it, which among atoms is less than was asked for.
    size: float
    is_discrete: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Distribution:
    """The simulated distribution of a statistic at one length.

    Attributes
    ----------
    paths, nan_paths : int
        The paths that were simulated, and those of them whose statistic was NaN. All else is of
        the other paths.
    points : ndarray
        Ascending values of the statistic. The first and the last may be infinite.
    widths : ndarray
        For a point that many paths share, how far rounding may move a value that counts as it.
    smooth : ndarray
        Whether the distribution is continuous at each point, as 1 or 0.
    below, above : ndarray
        How many values lie below each point, and how many above it.
    """

    _UNBOUNDED: ClassVar[tuple[str, ...]] = ("points",)

    paths: int
    nan_paths: int
    points: Floats = field(repr=False)
    widths: Floats = field(repr=False)
    smooth: Ints = field(repr=False)
    below: Ints = field(repr=False)
    above: Ints = field(repr=False)


@dataclass(frozen=True, eq=False)
class Tail:
    """The upper tail of a distribution."""

    of: Distribution

    @staticmethod
    def named(distribution: Distribution, side: str) -> "Tail":
        if side == "upper":
            return Tail(distribution)
        back = {name: getattr(distribution, name)[::-1] for name in ("widths", "smooth")}
        below, above = distribution.above[::-1], distribution.below[::-1]
        return Tail(
            replace(
                distribution, points=-distribution.points[::-1], below=below, above=above, **back
            )
        )

    @property
    def count(self) -> int:
        return self.of.paths - self.of.nan_paths

    @property
    def _logits(self) -> Floats:
        return np.asarray(np.log((self.count - self.of.above + 0.5) / (self.of.above + 0.5)))

    def _values(self, chances: Floats) -> tuple[Floats, Ints, np.typing.NDArray[np.bool_]]:
        """The quantiles, the first point at or past each, and whether it is that point."""
        own = self.of
        place = np.minimum(np.searchsorted(-own.above, -chances * self.count), len(own.points) - 1)
        is_discrete = (own.smooth[place] == 0) & (
            (own.smooth[np.maximum(place - 1, 0)] == 0)
            | (self.count - own.below[place] > chances * self.count)
        )
        finite = np.isfinite(own.points)
        between = _near(self._logits[finite], own.points[finite], -special.logit(chances))
        return np.where(is_discrete, own.points[place], between), place, is_discrete

    def quantiles(self, chances: Floats) -> list[Quantile]:
        """The standard error is that of the logit, times the slope of the quantiles around it."""
        values, place, is_discrete = self._values(chances)
        information = self.count * chances * (1 - chances)
        # A wider window is steadier, and a narrower one less biased. An atom needs no slope.
        window = np.where(
            is_discrete, 2 * information**-0.5, np.clip(2 * information ** (-1 / 3), 0.03, 1)
        )
        outer, inner = (
            self._values(special.expit(special.logit(chances) + by))[0] for by in (-window, window)
        )
        # Beside an infinite quantile, the slope is that of the other side.
        sides = np.isfinite(outer) * 1 + np.isfinite(inner)
        with np.errstate(invalid="ignore"):
            rise = np.where(np.isfinite(outer), outer, values) - np.where(
                np.isfinite(inner), inner, values
            )
        errors = np.where(np.isfinite(values), rise, 0) / (
            np.maximum(sides, 1) * window * np.sqrt(information)
        )
        sizes = np.where(is_discrete, self.of.above[place] / self.count, chances)
        columns = (own.tolist() for own in (values, errors, sizes, is_discrete))
        return [Quantile(*row) for row in zip(*columns, strict=True)]

    def beyond(self, observed: float) -> float:
        """About how many simulated values are at least as large."""
        own = self.of
        place = int(np.searchsorted(own.points + own.widths, observed))
        if place == len(own.points):
            return float(own.above[-1])
        if (own.widths[place] or np.isinf(own.points[place])) and observed >= own.points[
            place
        ] - own.widths[place]:
            return float(self.count - own.below[place])
        ends = own.points[max(place - 1, 0) : place + 1]
        if not place or np.isinf(ends).any() or not own.smooth[place - 1 : place + 1].any():
            return float(own.above[place - 1] if place else self.count)
        finite = np.isfinite(own.points)
        (logit,) = _near(own.points[finite], self._logits[finite], np.array([observed]))
        found = (self.count + 1) * special.expit(-logit) - 0.5
        # An atom's own mass lies on it, and not in the stretch before it.
        return float(np.clip(found, self.count - own.below[place], own.above[place - 1]))


# A statistic's values are counted between points that its first values place. The points are close
# in the logit of the probability, and go on far past the first values' extremes. A value that many
# paths share is an atom. It gets a narrow cell of its own, within which rounding cannot split it.

# With two edges for each atom, and the points past the extremes, this fits a GPU's shared memory.
_POINTS = 1600
# Past an extreme, in units of the tail's scale: short steps in case the support ends there, and
# then steps that grow so as to reach the heaviest tail.
_OUTER_STEPS = np.append(np.full(300, 1 / 300), 1.09 ** np.arange(170) / 12)
# A statistic that keeps its sign may have its tail against zero.
_TOWARDS_ZERO = 0.8 ** np.arange(1, 121)
# Rounding in float32 moves a value by less than this share of itself and the spread.
_ROUNDING = 1e-5
# The same in float64, where the host counts and so can afford points at every quarter more or less.
_WIDE_ROUNDING, _LADDER = 1e-12, 1.25 ** np.arange(-3174, 3180)
NO_PATH = np.iinfo(np.int64).max
# Values are lumpy where this share of so many neighbours are repeats.
_NEIGHBOURS, _REPEATS = 64, 0.25


class Points(NamedTuple):
    values: Floats
    widths: Floats  # half of an atom's cell, or zero
    is_smooth: np.typing.NDArray[np.bool_]
    dtype: np.dtype[np.floating[Any]]  # of the values that are counted

    @property
    def edges(self) -> Floats:
        """Each point's cell runs from the first of its two edges to just below the second."""
        low, high = ((self.values + side * self.widths).astype(self.dtype) for side in (-1, 1))
        past = np.nextafter(high, self.dtype.type(np.inf))
        return np.column_stack([np.where(self.widths > 0, low, past), past])


def cells_of(values: Floats, edges: Floats) -> Ints:
    """How many edges are at most each value. NaN has the cell after the last."""
    cells = np.searchsorted(beside(values, edges), values, "right")
    return np.where(np.isnan(values), len(edges) + 1, cells)


def counted(ordered: Floats, edges: Floats) -> Ints:
    """The sorted values in each of those cells."""
    return np.diff(
        np.searchsorted(ordered, np.append(edges, edges.dtype.type(np.nan))),
        prepend=0,
        append=len(ordered),
    )


def _outwards(tail: Floats, spread: float) -> Floats:
    """Points above an ascending tail."""
    rank = min(20, len(tail) - 1)
    scale = max((tail[-1] - tail[-1 - rank]) / np.log(rank + 2), 1e-3 * spread)
    inwards = tail[-1] * _TOWARDS_ZERO if tail[-1] < 0 else []
    with np.errstate(over="ignore"):
        return np.concatenate([tail[-1] + scale * np.cumsum(_OUTER_STEPS), inwards])


def _with_ladder(points: Points) -> Points:
    """Fills every stretch in which the values grow by more than a cubic can follow."""
    values, ladder = points.values, np.concatenate([-_LADDER[::-1], _LADDER])
    right = np.searchsorted(values, ladder)
    left, is_inside = np.maximum(right - 1, 0), (right > 0) & (right < len(values))
    right = np.minimum(right, len(values) - 1)
    near, far = np.sort(np.abs([values[left], values[right]]), axis=0)
    is_apart = (near < np.abs(ladder) / 1.1) & (np.abs(ladder) < far / 1.1)
    is_free = points.is_smooth[left] & points.is_smooth[right]
    # Between two signs there is no need to go closer to zero than the nearer point is.
    wanted = ~is_inside | (is_apart & is_free)
    places = np.searchsorted(values, ladder[wanted])
    return Points(
        np.insert(values, places, ladder[wanted]),
        np.insert(points.widths, places, 0),
        np.insert(points.is_smooth, places, is_free[wanted]),
        points.dtype,
    )


def place_points(first_values: Floats) -> Points:
    """From sorted values, in the precision in which the others will be counted."""
    dtype, is_wide = first_values.dtype, first_values.dtype == np.float64
    ordered = first_values[np.isfinite(first_values)].astype(float)
    ordered = ordered if len(ordered) else np.zeros(1)
    count, reach = len(ordered), np.log(2 * len(ordered))
    spread = float(np.subtract(*np.quantile(ordered, [0.9, 0.1])) or np.ptp(ordered) or 1)
    ranks = np.unique((special.expit(np.linspace(-reach, reach, _POINTS)) * count).astype(int))
    repeats = np.append(0, np.cumsum(np.diff(ordered) == 0))
    low, high = (np.clip(ranks + side * _NEIGHBOURS // 2, 0, count - 1) for side in (-1, 1))
    is_lumpy = repeats[high] - repeats[low] > _REPEATS * (high - low)
    values = ordered[ranks]
    widths = (
        np.minimum(
            (_WIDE_ROUNDING if is_wide else _ROUNDING) * (np.abs(values) + spread), 1e-3 * spread
        )
        * is_lumpy
    )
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
        below, above = (np.unique(side.astype(dtype)).astype(float) for side in sides)
    below = below[(below < values[0] - margins[0]) & np.isfinite(below)]
    above = above[(above > values[-1] + margins[1]) & np.isfinite(above)]
    outer = (len(below), len(above))
    points = Points(
        np.concatenate([below, values, above]),
        np.pad(widths, outer),
        np.pad(widths == 0, outer, "edge"),
        dtype,
    )
    return _with_ladder(points) if is_wide else points


def tabulated(points: Points, edges: Floats, counts: Array) -> Distribution:
    """Builds it from the counts between the distinct `edges` of the points."""
    before, total = np.cumsum(counts[:-1]), int(counts[:-1].sum())
    below, not_above = before[np.searchsorted(edges, points.edges)].T
    # In float64 the points reach as far as any number, so the values past them are infinite.
    ends = counts[[0, -2]] * (points.dtype == np.float64)
    # One point that no finite value reaches is enough at each end.
    first = max(int((not_above <= ends[0]).sum()) - 1, 0)
    first = min(first, len(below) - 3)
    kept, outer = (
        slice(first, max(int((below < total - ends[1]).sum()) + 1, first + 3)),
        tuple(np.sign(ends)),
    )

    def padded(values: Array, low: float, high: float) -> Array:
        return np.pad(values[kept], outer, constant_values=(low, high))

    return Distribution(
        paths=total + int(counts[-1]),
        nan_paths=int(counts[-1]),
        points=padded(points.values, -np.inf, np.inf),
        widths=padded(points.widths, 0, 0),
        smooth=padded(points.is_smooth.astype(np.int64), 0, 0),
        below=padded(below.astype(np.int64), 0, total - ends[1]),
        above=padded((total - not_above).astype(np.int64), total - ends[0], 0),
    )
