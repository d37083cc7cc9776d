"""These are the sorted tails of some replications, with each value's path."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpu_cusum._arrays import Array, Floats, Ints, namespace, on_host
from gpu_cusum._backends.protocol import Brackets, Tails
from gpu_cusum._statistics.bands.bracket import Bracket, Search
from gpu_cusum._statistics.bands.order_statistics import find_intervals, reflect

_SIGN = np.uint32(2**31)


@dataclass(frozen=True, eq=False)
class SortedTails:
    tails: Tails
    m: int  # the paths of each
    depths: Floats  # [row, replication, capacity], with infinity past those that are held
    paths: Ints
    held: Ints

    @staticmethod
    def of_keys(tails: Tails, m: int, keys: Array, held: Ints) -> "SortedTails":
        """Builds it from what a backend's `tail_keys` gives, which is overwritten."""
        keys[np.arange(tails.capacity) >= held[:, None]] = 0xFF800000 << 32
        keys.sort()
        order = (keys >> 32).astype(np.uint32)
        depths = np.where(order >> 31, order ^ _SIGN, ~order).view(np.float32)
        paths = keys.astype(np.int32)
        return SortedTails(tails, m, depths[:, None], paths[:, None], held.astype(int)[:, None])

    def keys(self) -> Array:
        """Makes the keys of kernels/keys.h, for the first replication."""
        bits, paths = self.depths[:, 0].view(np.uint32), self.paths[:, 0]
        order = np.where(bits >> 31, ~bits, bits | _SIGN)
        return on_host(order.astype(np.uint64) << 32 | paths.astype(np.uint64))

    def evaluate(self, track: int, counts: Ints) -> tuple[Floats, Ints]:
        """Each replication's band at its own count, and the paths that leave it.

        That number is negative if its tails are too short to tell.
        """
        points, rule = self.tails.points(track), self.tails.rules[track]
        rows, mirrors = self.tails.rows(points), self.tails.mirrors[points]
        depths, held, xp = self.depths[rows], self.held[rows], namespace(self.depths)
        bands = find_intervals(depths, held, rule, counts, self.tails.sides[points])
        bands = reflect(bands, np.where(mirrors < 0, mirrors, mirrors - points.start))
        sides = [bands[:, 0], -bands[:, 1]][: rule.rows]
        bounds = np.stack(sides, axis=2).reshape(len(counts), -1).T[..., None]
        last = np.take_along_axis(depths, np.clip(held, 1, depths.shape[2])[..., None] - 1, axis=2)
        is_short = (np.isnan(bounds) | (last < bounds)).any(axis=(0, 2))
        past = np.flatnonzero(depths < bounds)
        outside = xp.zeros((len(counts), self.m), bool)
        outside[past // depths.shape[2] % len(counts), self.paths[rows].take(past)] = True
        return bands, np.where(is_short, -1, outside.sum(axis=1))

    def search(self, searches: Sequence[Search]) -> Brackets:
        """Gives what a backend's `replicate` does. All the replications take each step together."""
        count, xp = self.held.shape[1], namespace(self.depths)
        result = Brackets.blank(count, searches, len(self.tails))
        result.complete[:], bands = True, xp.zeros(result.bands.shape, np.float32)
        for index, search in enumerate(searches):
            brackets = [Bracket(search, self.m) for _ in range(count)]
            own = bands[:, search.level, :, :, self.tails.points(search.track)]
            while going := [i for i in range(count) if result.complete[i] and not brackets[i].done]:
                trials, found = self.evaluate(search.track, np.array([b.trial for b in brackets]))
                crossings = on_host(found)[going]
                result.complete[going] = crossings >= 0
                sides = [
                    brackets[i].record(max(n, 0))
                    for i, n in zip(going, crossings.tolist(), strict=True)
                ]
                moved, side = xp.asarray(np.array([going, sides]))
                own[moved, side] = trials[moved]
            result.counts[:, index] = [bracket.counts for bracket in brackets]
            result.crossings[:, index] = [bracket.crossings for bracket in brackets]
        result.bands[:] = on_host(bands)
        return result
