"""Bai and Perron's least-squares partitions, by dynamic programming over every row.

No table of segments is kept, so memory grows as the rows times the count of breaks.
kernels/cpu/partitions.h mirrors this.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpu_cusum._arrays import Floats, Ints

# What is left of a regressor, as a share of its squares so far, is rounding error below this.
_RANK_TOLERANCE = 1e-22
Progress = Callable[[float], None]


@dataclass(frozen=True, eq=False, kw_only=True)
class PartitionTable:
    """It holds, by [end, count of breaks], the least RSS and the start of its last segment."""

    rows: Floats  # [row, the regressors and then y]
    min_segment: int
    costs: Floats
    starts: Floats

    @staticmethod
    def blank(columns: Floats, y: Floats, min_segment: int, max_breaks: int) -> "PartitionTable":
        shape = (len(y) + 1, max_breaks + 1)
        return PartitionTable(
            rows=np.ascontiguousarray(np.column_stack([columns, y]), float),
            min_segment=min_segment,
            costs=np.full(shape, np.inf),
            starts=np.zeros(shape),
        )

    def best(self, count: int) -> tuple[list[int], float]:
        """How many rows come before each break, and the RSS."""
        ends = [len(self.rows)]
        for later in range(count, 0, -1):
            ends.insert(0, int(self.starts[ends[0], later]))
        return ends[:-1], float(self.costs[-1, count])


def fill_table(table: PartitionTable, progress: Progress) -> None:
    """Each row goes into every segment that has started, by Gentleman's rotations."""
    count, width = table.rows.shape
    triangle = np.zeros((width - 1, width, count))
    squares, rss = np.zeros((width - 1, count)), np.zeros(count)
    for end, row in enumerate(table.rows, start=1):
        x, weight = np.repeat(row[:, None], end, axis=1), np.ones(end)
        squares[:, :end] += x[:-1] ** 2
        for j, held in enumerate(triangle[..., :end]):
            counts = (held[j] > 0) | (weight * x[j] ** 2 > _RANK_TOLERANCE * squares[j, :end])
            regressor = x[j] * counts
            after = np.where(counts, held[j] + weight * regressor**2, 1)
            keep = np.where(counts, held[j] / after, 1)
            left = x[j + 1 :] - regressor * held[j + 1 :]
            held[j + 1 :] = keep * held[j + 1 :] + weight * regressor / after * x[j + 1 :]
            held[j], x[j + 1 :], weight = after * counts, left, weight * keep
        rss[:end] += weight * x[-1] ** 2
        if (starts := end - table.min_segment + 1) > 0:
            sums = table.costs[:starts, :-1] + rss[:starts, None]
            table.costs[end] = rss[0], *sums.min(axis=0)
            table.starts[end, 1:] = sums.argmin(axis=0)
        progress((end / count) ** 2)


def bic(rss: Floats, rows: int, parameters: Ints) -> Floats:
    """The variance counts as one more parameter, as in strucchange."""
    return np.asarray(rows * (np.log(2 * np.pi * rss / rows) + 1) + (parameters + 1) * np.log(rows))


def lwz(rss: Floats, rows: int, parameters: Ints) -> Floats:
    """Liu, Wu and Zidek's criterion, in Bai and Perron's form."""
    penalty = 0.299 * np.log(rows) ** 2.1 * parameters / rows
    return np.asarray(np.log(rss / np.maximum(rows - parameters, 0.5)) + penalty)


def modified_bic_price(ends: list[int], rows: int, columns: int) -> float:
    """A coefficient costs the log of its own regime's rows, and a date twice the log of all."""
    return float(columns * np.log(np.diff([0, *ends, rows])).sum() + 2 * len(ends) * np.log(rows))
