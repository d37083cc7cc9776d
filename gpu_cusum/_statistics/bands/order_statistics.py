"""Pointwise intervals from sorted tails. kernels/tanizaki.h mirrors this, bit for bit.

A row holds depths: a lower tail's values, an upper tail's negated, or -|value| for a symmetric
rule. Sorted, the most extreme comes first.
"""

from enum import IntEnum

import numpy as np

from gpu_cusum._arrays import Floats, Ints

NO_MIRROR = -1


class Rule(IntEnum):
    SYMMETRIC = 0
    EQUAL_TAILS = 1
    SHORTEST = 2

    @property
    def rows(self) -> int:
        return 1 if self is Rule.SYMMETRIC else 2

    def depth(self, count: int) -> int:
        """The last rank, from 0, that the interval of `count` can reach in one row."""
        return count - count // 2 if self is Rule.EQUAL_TAILS else count


def _cut_after(rows: Floats, count: int) -> Floats:
    return (rows[:, max(count - 1, 0)] + rows[:, count]) * np.float32(0.5)


def find_intervals(rows: Floats, held: Ints, rule: Rule, count: int) -> Floats:
    """[lower or upper, point]: the intervals that leave `count` values outside.

    `held` is how many values each row met. NaN marks a point whose rows overflowed, or do not
    go deep enough.
    """
    depth = rule.depth(count)
    usable = ((depth < held) & (held <= rows.shape[1])).reshape(-1, rule.rows).all(axis=1)
    if not usable.any():
        return np.full((2, len(usable)), np.nan, np.float32)
    low, high = rows[:: rule.rows], rows[rule.rows - 1 :: rule.rows]
    if rule is Rule.SYMMETRIC:
        lower = _cut_after(low, count)
        upper = -lower
    elif rule is Rule.EQUAL_TAILS:
        lower, upper = _cut_after(low, count // 2), -_cut_after(high, depth)
    else:
        # Point by point where rows are long, to keep the widths out of the memory budget.
        batch = max(1, 2**20 // (count + 1))
        below = np.concatenate(
            [
                (-high[i : i + batch, count::-1] - low[i : i + batch, : count + 1]).argmin(axis=1)
                for i in range(0, len(low), batch)
            ]
        )
        points = np.arange(len(low))
        lower, upper = low[points, below], -high[points, count - below]
    return np.where(usable, [lower, upper], np.float32(np.nan))


def reflect(band: Floats, mirrors: Ints) -> Floats:
    """Tanizaki's (11) and (12): each interval is averaged with that of its mirror point."""
    points = np.arange(band.shape[-1])
    mirrored = np.where(mirrors == points, 1 - band[..., ::-1, :], band[..., mirrors])
    return np.where(mirrors == NO_MIRROR, band, (band + mirrored) * np.float32(0.5))
