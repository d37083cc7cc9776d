"""This module adds up the bands of Tanizaki's replications.

The sums go in a fixed order, and `accumulate` in kernels/cuda/tails.cu gives the same bits.
"""

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._backends.protocol import Brackets, Tails


def _in_order(first: Floats, values: Floats) -> Floats:
    """So that the units' sizes leave no trace in the last bit."""
    rows = np.concatenate([first[None], values.reshape(len(values), len(first))])
    # NumPy adds whole rows one after another, but a lone column in pairs.
    return np.asarray(rows.sum(axis=0) if len(first) > 1 else np.cumsum(rows, axis=0)[-1])


def added_up(sums: Floats, brackets: Brackets, points: Tails, targets: Floats, m: int) -> Floats:
    """Each replication's band lies between its bracket's two, where the crossings hit the target.

    `sums` holds the bands, their squares, and the levels.
    """
    (low, high), (few, many) = (
        np.moveaxis(brackets.counts, -1, 0),
        np.moveaxis(brackets.crossings, -1, 0),
    )
    weight = (targets - few) / np.maximum(many - few, 1)
    weight = np.where(low < 0, 1, np.where(high == m, 0, weight))
    share = weight.reshape(*brackets.bands.shape[:2], 1, len(points.rules))[..., points.tracks]
    bands = (1 - share) * brackets.bands[:, :, 0] + share * brackets.bands[:, :, 1]
    size = (len(sums) - len(targets)) // 2
    parts = (bands, bands**2, (low + weight * (high - low)) / m)
    return np.concatenate(list(map(_in_order, np.split(sums, [size, 2 * size]), parts)))
