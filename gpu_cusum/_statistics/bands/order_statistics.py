"""Pointwise intervals from sorted tails. kernels/tanizaki.h mirrors this, bit for bit.

A row holds depths: a lower tail's values, an upper tail's negated, or -|value| for a symmetric
rule. Sorted, the most extreme comes first.
"""

from enum import IntEnum

import numpy as np

from gpu_cusum._arrays import Floats, Ints

NO_MIRROR = -1
# Below this count, the shortest interval of the sample is as precise as the balanced one.
MIN_BALANCED = 128
# The missing bound of a one-sided interval. It is finite, since bounds are added up.
OPEN = 1e18


class Rule(IntEnum):
    SYMMETRIC = 0
    EQUAL_TAILS = 1
    SHORTEST = 2
    # The shortest too, but found where the density is the same at both bounds.
    BALANCED = 3
    ONE_TAIL = 4

    @property
    def rows(self) -> int:
        return 1 if self is Rule.SYMMETRIC else 2

    def depth(self, count: int) -> int:
        """The last rank, from 0, that the interval of `count` can reach in one row."""
        return count - count // 2 if self is Rule.EQUAL_TAILS else count


def _cut_after(rows: Floats, count: int) -> Floats:
    return (rows[:, max(count - 1, 0)] + rows[:, count]) * np.float32(0.5)


def _shortest_split(low: Floats, high: Floats, count: int) -> Ints:
    # Point by point where rows are long, to keep the widths out of the memory budget.
    batch = max(1, 2**20 // (count + 1))
    return np.concatenate(
        [
            (-high[i : i + batch, count::-1] - low[i : i + batch, : count + 1]).argmin(axis=1)
            for i in range(0, len(low), batch)
        ]
    )


def _balanced_split(low: Floats, high: Floats, count: int) -> Ints:
    """Bisects for the split at which the widths, over a window of their own, have no slope.

    The place of the least width is known only to the cube root of the count, but this to its root.
    """
    points = np.arange(len(low))

    def width(j: Ints) -> Floats:
        return np.asarray(-high[points, count - j] - low[points, j])

    first, last = np.zeros(len(low), int), np.full(len(low), count)
    while (is_open := last - first > 1).any():
        j = np.clip(first + (last - first) // 2, 1, count - 1)
        h = np.minimum(j, count - j) // 4
        wide = 8 * (width(j + h) - width(j - h)) - (width(j + 2 * h) - width(j - 2 * h))
        falls = np.where(h > 0, wide, width(j + 1) - width(j - 1)) < 0
        first, last = np.where(is_open & falls, j, first), np.where(is_open & ~falls, j, last)
    return np.where(width(last) < width(first), last, first)


def find_intervals(
    rows: Floats, held: Ints, rule: Rule, count: int, sides: Ints | int = 0
) -> Floats:
    """[lower or upper, point]: the intervals that leave `count` values outside.

    `held` is how many values each row met. NaN marks a point whose rows overflowed, or do not
    go deep enough. Under `ONE_TAIL`, `sides` says which tail of each point has a bound.
    """
    depth = rule.depth(count)
    by_row = ((depth < held) & (held <= rows.shape[1])).reshape(-1, rule.rows)
    is_upper, is_lower = np.greater(sides, 0), np.less(sides, 0)
    usable = (by_row[:, 0] | is_upper) & (by_row[:, -1] | is_lower)
    if not usable.any():
        return np.full((2, len(usable)), np.nan, np.float32)
    low, high = rows[:: rule.rows], rows[rule.rows - 1 :: rule.rows]
    if rule is Rule.SYMMETRIC:
        lower = _cut_after(low, count)
        upper = -lower
    elif rule is Rule.EQUAL_TAILS:
        lower, upper = _cut_after(low, count // 2), -_cut_after(high, depth)
    elif rule is Rule.ONE_TAIL:
        lower = np.where(is_upper, np.float32(-OPEN), _cut_after(low, count))
        upper = np.where(is_upper, -_cut_after(high, count), np.float32(OPEN))
    else:
        is_balanced = rule is Rule.BALANCED and count >= MIN_BALANCED
        # A row that is too short ends in infinities, and its point is not used.
        with np.errstate(invalid="ignore"):
            below = (_balanced_split if is_balanced else _shortest_split)(low, high, count)
        points = np.arange(len(low))
        lower, upper = low[points, below], -high[points, count - below]
    return np.where(usable, [lower, upper], np.float32(np.nan))


def reflect(band: Floats, mirrors: Ints) -> Floats:
    """Tanizaki's (11) and (12): each interval is averaged with that of its mirror point."""
    points = np.arange(band.shape[-1])
    mirrored = np.where(mirrors == points, 1 - band[..., ::-1, :], band[..., mirrors])
    return np.where(mirrors == NO_MIRROR, band, (band + mirrored) * np.float32(0.5))
