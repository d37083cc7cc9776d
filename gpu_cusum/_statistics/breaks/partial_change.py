"""Partitions when some coefficients are the same in every regime.

The RSS then no longer adds up over segments. Few enough partitions are all tried. Otherwise the
search alternates between the shared coefficients and the dates, as Bai and Perron's does, and
then moves one date at a time. That ends at a local minimum, which is nearly always the least.
"""

import math
from collections.abc import Callable, Iterator
from itertools import chain, combinations

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._statistics.breaks.regimes import fit_regimes
from gpu_cusum._statistics.breaks.segment_sums import SegmentSums

# A batch of partitions then takes some tens of megabytes.
_VALUES_AT_ONCE = 4_000_000
# From y to the best ends for each count, with every coefficient free to change.
Search = Callable[[Floats, Floats], list[list[int]]]


class _PartialSearch:
    def __init__(
        self, moving: Floats, held: Floats, y: Floats, min_segment: int, max_breaks: int
    ) -> None:
        self._moving, self._held, self._y, self._min_segment = moving, held, y, min_segment
        basis = np.linalg.qr(np.column_stack([moving, held]))[0]
        self._sums = SegmentSums(basis[:, : moving.shape[1]], basis[:, moving.shape[1] :], y)
        self._batch = max(1, _VALUES_AT_ONCE // ((max_breaks + 1) * (basis.shape[1] + 1) ** 2))
        self.best: list[list[int]] = [[] for _ in range(max_breaks + 1)]
        self._rss = [np.inf] * (max_breaks + 1)

    def offer(self, candidates: Ints) -> bool:
        count, before = candidates.shape[1], self._rss[candidates.shape[1]]
        for first in range(0, len(candidates), self._batch):
            rss = self._sums.rss(candidates[first : first + self._batch])
            if rss.min() < self._rss[count] * (1 - 1e-12):
                self._rss[count] = max(float(rss.min()), 0)
                self.best[count] = candidates[first + rss.argmin()].tolist()
        return self._rss[count] < before

    def every_partition(self, count: int, max_tried: int) -> Ints | None:
        places = len(self._y) - (count + 1) * self._min_segment + count
        if count > 1 and math.comb(places, count) > max_tried:
            return None
        chosen = np.fromiter(chain.from_iterable(combinations(range(places), count)), int)
        room = np.arange(1, count + 1) * (self._min_segment - 1)
        return np.asarray(chosen.reshape(-1, count) + 1 + room)

    def without_shared(self, ends: list[int]) -> Floats:
        shared = fit_regimes(self._moving, self._held, self._y, ends).shared
        return self._y - self._held @ np.nan_to_num(shared)

    def moves(self, count: int) -> Iterator[Ints]:
        """Each date of the best partition, at every place where there is room for it."""
        for moved in range(count):
            others = np.delete(self.best[count], moved)
            rows = np.arange(self._min_segment, len(self._y) - self._min_segment + 1)
            rows = rows[(np.abs(rows[:, None] - others) >= self._min_segment).all(axis=1)]
            yield np.sort(np.column_stack([np.tile(others, (len(rows), 1)), rows]), axis=1)


def partial_partitions(
    moving: Floats,
    held: Floats,
    y: Floats,
    min_segment: int,
    max_breaks: int,
    search: Search,
    max_tried: int,
) -> list[list[int]]:
    """The ends for each count from 0."""
    partial, open_counts = _PartialSearch(moving, held, y, min_segment, max_breaks), []
    for count in range(1, max_breaks + 1):
        if (candidates := partial.every_partition(count, max_tried)) is None:
            open_counts.append(count)
        else:
            partial.offer(candidates)
    tried: list[list[int]] = []
    waiting = search(np.column_stack([moving, held]), y) if open_counts else []
    while waiting:
        tried.append(waiting.pop())
        partitions = search(moving, partial.without_shared(tried[-1]))
        for count in open_counts:
            improved = partial.offer(np.array([partitions[count]]))
            while improved:
                improved = sum(map(partial.offer, partial.moves(count))) > 0
        waiting += [ends for ends in partial.best if ends not in tried + waiting]
    return partial.best
