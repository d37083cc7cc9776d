"""The array and native backends share this pool of threads.

A range of paths is cut into pieces, of which only as many run at once as the memory budget allows.
Their results are joined in order, so the number of threads changes nothing.
"""

import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from gpu_cusum._arrays import Array, Floats, Ints, namespace, on_host
from gpu_cusum._backends.protocol import PATH_MULTIPLE, Brackets, Grid, Simulation, Tails, split
from gpu_cusum._models.distribution import NO_PATH
from gpu_cusum._models.intervals import Bracket, Search, find_intervals, reflect
from gpu_cusum._threads import ThreadPool

T = TypeVar("T")


class SharedRows:
    """Tail rows that several threads fill, in no particular order."""

    def __init__(self, tails: Tails, xp: Any) -> None:
        self.depths = xp.full((tails.row_count, tails.capacity), np.inf, np.float32)
        self.held = xp.zeros(tails.row_count, np.uint32)
        self.lock = threading.Lock()
        self.spin_lock = np.zeros(1, np.uint8)


def intervals_of_rows(depths: Floats, held: Ints, tails: Tails, counts: Ints) -> Floats:
    """[level, 2, point], from the sorted rows of one replication."""
    bounds = np.empty((len(counts), 2, len(tails)), np.float32)
    for track, rule in enumerate(tails.rules):
        points = tails.points(track)
        rows = tails.rows(points)
        for level, count in enumerate(counts[:, track, None]):
            found = find_intervals(depths[rows], held[rows], rule, count, tails.sides[points])
            bounds[level, :, points] = on_host(found[0])
    return bounds


class ThreadedBackend(ABC):
    tail_value_bytes = 4
    idle_paths = 0
    is_interruptible = False
    _xp: Any = np
    # So many values are sorted between one look at Ctrl-C and the next.
    _sorted_at_once = 2**17
    # The draws in one piece of work for one thread, and the pieces that it does in a unit.
    piece_draws: int
    _PIECES_PER_UNIT = 48

    def __init__(self, threads: int, buffer_bytes: int) -> None:
        self.threads, self.buffer_bytes = threads, buffer_bytes
        self.unit_draws = self.piece_draws * self._PIECES_PER_UNIT * threads
        self._pool = ThreadPool(threads, "gpu-cusum")
        self._stop = np.zeros(1, np.int32)

    @abstractmethod
    def scratch_bytes(self, simulation: Simulation) -> int: ...

    @abstractmethod
    def _replication_bytes(self, tails: Tails, m: int) -> int: ...

    @abstractmethod
    def _gatherer(
        self, simulation: Simulation, tails: Tails, rows: SharedRows
    ) -> Callable[[range], object]:
        """A function that adds the tails of some paths to the rows."""

    @abstractmethod
    def _surveyor(
        self, simulation: Simulation, tails: Tails, grid: Grid
    ) -> Callable[[range], Ints]: ...

    @abstractmethod
    def _replicator(
        self, simulation: Simulation, tails: Tails, searches: Sequence[Search], m: int
    ) -> Callable[[range], Brackets]: ...

    def expect(self, simulation: Simulation, *reductions: str) -> None:
        """These backends have nothing to compile ahead."""
        return

    def close(self) -> None:
        self._stop[0] = 1
        self._pool.shutdown(cancel_futures=True)

    def _workers(self, bytes_each: int) -> int:
        return min(self.threads, self.buffer_bytes // bytes_each)

    def _pieces(self, workers: int) -> int:
        """The fewest that even out the threads' loads."""
        return 2 * workers if workers > 1 else 1

    def _map(
        self, work: Callable[[range], T], pieces: Iterable[range], workers: int
    ) -> Iterator[T]:
        # A queue keeps the threads fed, unless memory allows fewer of them than the pool has.
        window = 4 * workers if workers == self.threads else workers
        pending: deque[Future[T]] = deque()
        for piece in pieces:
            if len(pending) == window:
                yield pending.popleft().result()
            pending.append(self._pool.submit(work, piece))
        while pending:
            yield pending.popleft().result()

    def _map_paths(
        self, work: Callable[[range], T], simulation: Simulation, paths: range, cells: int = 0
    ) -> Iterator[T]:
        """A piece must be long enough to be worth handing back a table of so many `cells`."""
        # Scratch gets a quarter of the budget, since tails may be holding the rest.
        workers = max(1, self._workers(4 * self.scratch_bytes(simulation) + 64 * cells))
        share = len(paths) // self._pieces(workers)
        size = min(max(self.piece_draws, 64 * cells) // simulation.cost, share)
        return self._map(work, split(paths, (size // PATH_MULTIPLE + 1) * PATH_MULTIPLE), workers)

    def _joined(
        self, work: Callable[[range], Floats], simulation: Simulation, paths: range
    ) -> Floats:
        return np.concatenate(list(self._map_paths(work, simulation, paths)), axis=1)

    def _summed(self, work: Callable[[range], Ints], simulation: Simulation, paths: range) -> Ints:
        return np.asarray(sum(self._map_paths(work, simulation, paths)))

    @abstractmethod
    def _counter(
        self, simulation: Simulation, edges: Floats
    ) -> Callable[[range], tuple[Ints, Ints]]: ...

    def distribution(
        self, simulation: Simulation, edges: Floats, paths: range
    ) -> tuple[Ints, Ints]:
        counts, earliest = np.zeros(len(edges) + 2, int), np.full(len(edges) + 2, NO_PATH)
        for found in self._map_paths(self._counter(simulation, edges), simulation, paths):
            counts, earliest = counts + found[0], np.minimum(earliest, found[1])
        return counts, earliest

    def intervals(self, simulation: Simulation, tails: Tails, counts: Ints, paths: range) -> Floats:
        rows = SharedRows(tails, self._xp)
        deque(self._map_paths(self._gatherer(simulation, tails, rows), simulation, paths), 0)
        batches = split(range(tails.row_count), max(1, self._sorted_at_once // tails.capacity))
        deque(self._map(lambda r: rows.depths[r.start : r.stop].sort(), batches, self.threads), 0)
        return intervals_of_rows(rows.depths[:, None], rows.held[:, None], tails, counts)

    def survey(self, simulation: Simulation, tails: Tails, grid: Grid, paths: range) -> Ints:
        work = self._surveyor(simulation, tails, grid)
        return np.asarray(sum(self._map_paths(work, simulation, paths, 2 * grid.knots.size)))

    def replicate(
        self, simulation: Simulation, tails: Tails, searches: Sequence[Search], paths: range, m: int
    ) -> Brackets:
        replications = len(paths) // m
        workers = self._workers(self.scratch_bytes(simulation) + self._replication_bytes(tails, m))
        if not workers:
            return Brackets.blank(replications, searches, len(tails))
        each = max(
            1, min(self.piece_draws // (m * simulation.cost), replications // self._pieces(workers))
        )
        work = self._replicator(simulation, tails, searches, m)
        return Brackets.joined(list(self._map(work, split(paths, each * m), workers)))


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
