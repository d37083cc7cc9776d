"""These are the sorted tails of some paths, on the host, with each value's path."""

from dataclasses import dataclass

import numpy as np

from gpu_cusum._arrays import Array, Floats, Ints
from gpu_cusum._backends.protocol import Tails
from gpu_cusum._statistics.bands.order_statistics import Rule, find_intervals, reflect

_SIGN = np.uint32(2**31)


@dataclass(frozen=True, eq=False)
class SortedTails:
    tails: Tails
    m: int  # the paths that they are of
    depths: Floats  # [row, capacity], with infinity past those that are held
    paths: Ints
    held: Ints

    @staticmethod
    def of_keys(tails: Tails, m: int, keys: Array, held: Ints) -> "SortedTails":
        """Builds it from what a backend's `tail_keys` gives, which is overwritten."""
        keys[np.arange(tails.capacity) >= held[:, None]] = 0xFF800000 << 32
        keys.sort()
        order = (keys >> 32).astype(np.uint32)
        depths = np.where(order >> 31, order ^ _SIGN, ~order).view(np.float32)
        return SortedTails(tails, m, depths, keys.astype(np.int32), held.astype(np.int64))

    def keys(self) -> Array:
        """Makes the keys of kernels/keys.h."""
        bits = self.depths.view(np.uint32)
        order = np.where(bits >> 31, ~bits, bits | _SIGN)
        return np.asarray(order.astype(np.uint64) << 32 | self.paths.astype(np.uint64))

    def evaluate(self, track: int, count: int) -> tuple[Floats, int] | None:
        """The band of `count` and its crossings, unless the tails are too short to tell."""
        points, rule = self.tails.points(track), self.tails.rules[track]
        rows, mirrors = self.tails.rows(points), self.tails.mirrors[points]
        depths, held = self.depths[rows], self.held[rows]
        band = find_intervals(depths, held, rule, count, self.tails.sides[points])
        if np.isnan(band).any():
            return None
        band = reflect(band, np.where(mirrors < 0, mirrors, mirrors - points.start))
        bounds = band[0] if rule is Rule.SYMMETRIC else np.column_stack([band[0], -band[1]]).ravel()
        if (depths[np.arange(len(held)), np.clip(held, 1, depths.shape[1]) - 1] < bounds).any():
            return None
        outside = np.zeros(self.m, bool)
        outside[self.paths[rows][depths < bounds[:, None]]] = True
        return band, int(np.count_nonzero(outside))
