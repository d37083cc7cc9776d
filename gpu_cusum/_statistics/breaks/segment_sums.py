"""Running sums of products give least squares on any segment of one series.

A partition then costs the same whatever its length, so that many can be tried.
"""

import numpy as np

from gpu_cusum._arrays import Floats, Ints

# Of a regressor's squares in a segment, what is left below this share is rounding error.
_RANK_TOLERANCE = 1e-11


def _eliminated(products: Floats, count: int, floor: Floats) -> Floats:
    """[..., column, column] sums of products, with the first `count` columns regressed out."""
    for j in range(count):
        pivot = products[..., :1, :1]
        share = products[..., 1:, :1] / np.where(pivot > floor[j], pivot, np.inf)
        products = products[..., 1:, 1:] - share * products[..., :1, 1:]
    return products


class SegmentSums:
    """The coefficients of `moving` are each segment's own, and those of `held` are shared."""

    def __init__(self, moving: Floats, held: Floats, y: Floats) -> None:
        columns, self._moving = np.column_stack([moving, held, y]), moving.shape[1]
        products = columns[:, :, None] * columns[:, None]
        self._sums = np.cumsum(np.insert(products, 0, 0, axis=0), axis=0)
        self._floor = _RANK_TOLERANCE * np.diagonal(self._sums[-1]) / len(y)

    def rss(self, ends: Ints) -> Floats:
        """Gives the RSS for each row of [partition, break] counts of rows before the breaks."""
        size = len(self._sums)
        edges = np.column_stack([np.zeros(len(ends), int), ends, np.full(len(ends), size - 1)])
        pairs, place = np.unique(edges[:, :-1] * size + edges[:, 1:], return_inverse=True)
        products = self._sums[pairs % size] - self._sums[pairs // size]
        left = _eliminated(products, self._moving, self._floor)
        pooled = sum(left[column] for column in place.reshape(len(ends), -1).T)
        shared = _eliminated(np.asarray(pooled), left.shape[1] - 1, self._floor[self._moving :])
        return shared[:, 0, 0]
