"""Pointwise intervals from sorted tails. kernels/tanizaki.h mirrors this, bit for bit.

A row holds depths: a lower tail's values, an upper tail's negated, or -|value| for a symmetric
rule. Sorted, the most extreme comes first. Rows are [row, replication, rank], and each replication
has a count of its own.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import TypeVar, cast

import numpy as np

from gpu_cusum._arrays import Floats, Ints, beside, namespace

Count = TypeVar("Count", int, Ints)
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

    def depth(self, count: Count) -> Count:
        """The last rank, from 0, that the interval of `count` can reach in one row."""
        return count - count // 2 if self is Rule.EQUAL_TAILS else count


def _at(rows: Floats, ranks: Ints) -> Floats:
    """[point, replication], at ranks that broadcast to that. One past a row's end is of no use."""
    ranks = np.clip(ranks, 0, rows.shape[2] - 1).reshape(-1, rows.shape[1], 1)
    return np.take_along_axis(rows, ranks, axis=2)[..., 0]


def _cut_after(rows: Floats, counts: Ints) -> Floats:
    return (_at(rows, counts - 1) + _at(rows, counts)) * np.float32(0.5)


def _shortest_split(low: Floats, high: Floats, counts: Ints) -> Ints:
    xp, splits = namespace(low), min(int(counts.max()) + 1, low.shape[2])
    above, replications = counts[:, None] - xp.arange(splits), xp.arange(len(counts))[:, None]
    ranks, found = np.clip(above, 0, splits - 1), []
    # Point by point where rows are long, to keep the widths out of the memory budget.
    for i in range(0, len(low), batch := max(1, 2**20 // splits)):
        widths = -high[i : i + batch][:, replications, ranks] - low[i : i + batch, :, :splits]
        found.append(np.where(above < 0, np.float32(np.inf), widths).argmin(axis=2))
    return np.concatenate(found)


def _balanced_split(low: Floats, high: Floats, counts: Ints) -> Ints:
    """Bisects for the split at which the widths, over a window of their own, have no slope.

    The place of the least width is known only to the cube root of the count, but this to its root.
    """

    def width(j: Ints) -> Floats:
        return -_at(high, counts - j) - _at(low, j)

    first = namespace(low).zeros(low.shape[:2], int)
    last = first + counts
    while (is_open := last - first > 1).any():
        j = np.clip(first + (last - first) // 2, 1, counts - 1)
        h = np.minimum(j, counts - j) // 4
        wide = 8 * (width(j + h) - width(j - h)) - (width(j + 2 * h) - width(j - 2 * h))
        falls = np.where(h > 0, wide, width(j + 1) - width(j - 1)) < 0
        first, last = np.where(is_open & falls, j, first), np.where(is_open & ~falls, j, last)
    return cast(Ints, np.where(width(last) < width(first), last, first))


def _split(low: Floats, high: Floats, rule: Rule, counts: Ints) -> Ints:
    """How many of the values outside the shortest interval lie below it."""
    is_balanced = counts >= MIN_BALANCED
    if rule is Rule.SHORTEST or not is_balanced.any():
        return _shortest_split(low, high, counts)
    shortest = _shortest_split(low, high, np.where(is_balanced, 0, counts))
    return np.where(is_balanced, _balanced_split(low, high, counts), shortest)


def find_intervals(rows: Floats, held: Ints, rule: Rule, counts: Ints, sides: Ints) -> Floats:
    """[replication, lower or upper, point]: the intervals that leave `counts` values outside.

    `held` is how many values each row met. NaN marks a point whose rows overflowed, or do not
    go deep enough. Under `ONE_TAIL`, `sides` says which tail of each point has a bound.
    """
    counts, sides = beside(rows, counts, int), beside(rows, sides[:, None], int)
    is_enough = (rule.depth(counts) < held) & (held <= rows.shape[2])
    lows, highs = slice(0, None, rule.rows), slice(rule.rows - 1, None, rule.rows)
    usable = (is_enough[lows] | (sides > 0)) & (is_enough[highs] | (sides < 0))
    low, high = rows[lows], rows[highs]
    if rule is Rule.SYMMETRIC:
        lower = _cut_after(low, counts)
        upper = -lower
    elif rule is Rule.EQUAL_TAILS:
        lower, upper = _cut_after(low, counts // 2), -_cut_after(high, rule.depth(counts))
    elif rule is Rule.ONE_TAIL:
        lower = np.where(sides > 0, np.float32(-OPEN), _cut_after(low, counts))
        upper = np.where(sides > 0, -_cut_after(high, counts), np.float32(OPEN))
    else:
        # A row that is too short ends in infinities, and its point is not used.
        with np.errstate(invalid="ignore"):
            below = _split(low, high, rule, counts) if len(low) else held[lows].astype(int)
        lower, upper = _at(low, below), -_at(high, counts - below)
    return np.where(usable, np.stack([lower, upper]), np.float32(np.nan)).transpose(2, 0, 1)


def reflect(band: Floats, mirrors: Ints) -> Floats:
    """Tanizaki's (11) and (12): each interval is averaged with that of its mirror point."""
    points, mirrors = namespace(band).arange(band.shape[-1]), beside(band, mirrors, int)
    mirrored = np.where(mirrors == points, 1 - band[..., ::-1, :], band[..., mirrors])
    return np.where(mirrors == NO_MIRROR, band, (band + mirrored) * np.float32(0.5))


# This is the search for one replication's band. kernels/tanizaki.h mirrors it. It moves the number
# of values outside each interval by update (8) of Tanizaki (1995), until the number of paths that
# cross is enclosed.

# A search with this target tries its first count, which lands on side 1, and no other.
NO_TARGET = -1


@dataclass(frozen=True)
class Search:
    """Find the count of values outside at each step at which `target` whole paths cross."""

    track: int
    level: int
    start: int
    target: int

    @property
    def tolerance(self) -> int:
        return max(1, self.start >> 9)


class Bracket:
    """Applies Tanizaki's update (8) until two neighbouring counts enclose the target.

    Side 0 has too few crossings or just enough, and side 1 too many. A count of -1 or `paths`
    means that side has not been seen.
    """

    def __init__(self, search: Search, paths: int) -> None:
        self._search, self._paths = search, paths
        self.counts, self.crossings = [-1, paths], [0, 0]
        self.trial = search.start
        self.done = False

    def record(self, crossings: int) -> int:
        """Take the crossings at `trial`, move on, and return the side on which they fell."""
        count, target, tolerance = self.trial, self._search.target, self._search.tolerance
        side = int(crossings > target)
        self.counts[side], self.crossings[side] = count, crossings
        low, high = self.counts
        close = high - low <= (1 if low < 0 or high == self._paths else tolerance)
        self.done = close or target == NO_TARGET
        if not self.done:
            move = (count * target + crossings // 2) // crossings if crossings else 2 * count + 1
            move = min(move, count - tolerance) if side else max(move, count + tolerance)
            self.trial = min(max(move, low + 1), high - 1)
        return side
