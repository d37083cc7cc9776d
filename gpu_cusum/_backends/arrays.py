"""The array backend is the readable definition, and the fallback that always works.

It draws a chunk of paths as a [step, path] array, passes it through the same code as the user's
data, and reduces it at once, so that memory does not grow with the number of paths. Its arrays are
those of `_xp`, which is NumPy here and CuPy in `cuda/arrays.py`, and only reductions leave them.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import cast

import numpy as np

from gpu_cusum._arrays import Array, Flags, Floats, Ints, beside, namespace, on_host
from gpu_cusum._backends.protocol import Brackets, Grid, Simulation, Tails, split
from gpu_cusum._backends.stream import draw_residuals
from gpu_cusum._backends.threaded import SharedRows, SortedTails, ThreadedBackend
from gpu_cusum._models.boundaries import Family, TabledFamily, open_band
from gpu_cusum._models.distribution import NO_PATH, cells_of
from gpu_cusum._models.intervals import Rule, Search
from gpu_cusum._models.supplied import BYTES_PER_DRAW
from gpu_cusum._models.tails import GRID_KNOTS

# The row, the depth and the path of each value in the tails.
Entries = tuple[Ints, Floats, Ints]


def _where(flags: Flags) -> tuple[Ints, Ints, Ints]:
    """The step, path and flat index of each flag. Much quicker than a 2-D nonzero."""
    flat = np.flatnonzero(flags)
    step = flat // flags.shape[1]
    return step, flat - step * flags.shape[1], flat


def _scores_past(family: Family, values: Floats, floor: float) -> Floats:
    """Scores, of which those below `floor` may be given as zero."""
    if not isinstance(family, TabledFamily) or floor <= 0:
        return cast(Floats, family.step_scores(values).max(axis=0))
    lower, upper = beside(values, open_band(family.band(floor), family.live)[:, :, None])
    step, path, flat = _where((values <= lower) | (values >= upper))
    scores: Floats = np.zeros_like(values[0])
    namespace(values).maximum.at(
        scores, path, family.scores_at(step.astype(np.intp), values.take(flat))
    )
    return scores


def _tail_entries(tails: Tails, tracks: list[Floats]) -> Iterator[Entries]:
    """Each batch is in the order of its rows."""
    for track, (rule, values) in enumerate(zip(tails.rules, tracks, strict=True)):
        points = tails.points(track)
        steps = tails.steps[points]
        if not len(steps):
            continue
        consecutive = steps[-1] - steps[0] == len(steps) - 1
        values = (
            values[steps[0] : steps[-1] + 1] if consecutive else values[beside(values, steps, int)]
        )
        lower, upper = beside(values, tails.cutoffs[:, points, None], tails.cutoffs.dtype)
        rows = beside(values, tails.first_rows[points], int)
        if rule is Rule.SYMMETRIC:
            point, path, flat = _where(np.abs(values) >= upper)
            yield rows[point], -np.abs(values.take(flat)), path
        else:
            point, path, flat = _where(values <= lower)
            yield rows[point], values.take(flat), path
            point, path, flat = _where(values >= upper)
            yield rows[point] + 1, -values.take(flat), path


def _counts(cells: Ints, size: int) -> Ints:
    # CuPy's bincount fails on an empty array.
    return cast(
        Ints,
        np.bincount(cells, minlength=size) if len(cells) else namespace(cells).zeros(size, int),
    )


def _reserve(held: Ints, row: Ints, capacity: int) -> Ints:
    """A flat place for each entry of a batch. Rows that overflow write over their last place."""
    counts = _counts(row, len(held))
    place = namespace(row).arange(len(row)) + (held - (np.cumsum(counts) - counts))[row]
    held += counts.astype(held.dtype)
    return cast(Ints, row * capacity + np.minimum(place, capacity - 1))


def _cells(tables: Floats, row: Ints, reach: Floats) -> tuple[Ints, Floats]:
    """Each value's cell and its score, from a grid's flat knots, scores and slopes."""
    cell, (knots, scores, slopes) = row * GRID_KNOTS, tables
    for power in reversed(range(GRID_KNOTS.bit_length() - 1)):
        cell = cell + (knots[cell + 2**power] <= reach) * 2**power
    return cell, scores[cell] + slopes[cell] * (reach - knots[cell])


class ArrayBackend(ThreadedBackend):
    name = arithmetic = "numpy"
    compiles = False
    piece_draws = 1_000_000
    # Larger chunks leave the cache; smaller ones spend their time waiting for the interpreter.
    chunk_draws = 500_000
    _BYTES_PER_DRAW = 48
    # One sort of more values than this would not give way to Ctrl-C.
    _longest_sort = 20_000_000

    def _chunk_paths(self, simulation: Simulation) -> int:
        draws = min(self.chunk_draws, self.buffer_bytes // (4 * self._draw_bytes(simulation)))
        return max(2, draws // simulation.model.observations)

    def _draw_bytes(self, simulation: Simulation) -> int:
        model = simulation.model
        extra = 100 + 12 * (model.greedy_search.columns + 1) ** 2 if model.greedy_search else 0
        extra += BYTES_PER_DRAW if simulation.supplied else 0
        return self._BYTES_PER_DRAW + 16 * len(model.lags or ()) + extra

    def scratch_bytes(self, simulation: Simulation) -> int:
        draws = self._chunk_paths(simulation) * simulation.model.observations
        spare = simulation.supplied.spare_bytes if simulation.supplied else 0
        return self._draw_bytes(simulation) * draws + spare

    def _tracks(self, simulation: Simulation, paths: range) -> list[Floats]:
        residuals = draw_residuals(simulation, paths, self._xp)
        return [process.values(residuals) for process in simulation.processes]

    def _chunks(self, simulation: Simulation, paths: range) -> Iterator[tuple[int, list[Floats]]]:
        """The offset of each chunk, and its [step, path] values by track."""
        chunks = -(-len(paths) // self._chunk_paths(simulation))
        for chunk in split(paths, -(-len(paths) // chunks)):
            if self._stop[0]:
                raise CancelledError
            # NumPy sums a lone column pairwise, which would round it unlike its neighbours.
            padded = chunk if len(chunk) > 1 else range(chunk.start & ~1, (chunk.start | 1) + 1)
            asked = slice(chunk.start - padded.start, chunk.stop - padded.start)
            tracks = [values[:, asked] for values in self._tracks(simulation, padded)]
            yield chunk.start - paths.start, tracks

    def _side_by_side(
        self, reduce: Callable[[list[Floats]], Floats], simulation: Simulation, paths: range
    ) -> Floats:
        def work(piece: range) -> Floats:
            return np.hstack([on_host(reduce(own)) for _, own in self._chunks(simulation, piece)])

        return self._joined(work, simulation, paths)

    def _added_up(
        self, reduce: Callable[[list[Floats]], Ints], simulation: Simulation, paths: range
    ) -> Ints:
        def work(piece: range) -> Ints:
            return on_host(sum(reduce(tracks) for _, tracks in self._chunks(simulation, piece)))

        return self._summed(work, simulation, paths)

    def trajectories(self, simulation: Simulation, paths: range) -> Floats:
        return self._side_by_side(np.concatenate, simulation, paths)

    def scores(self, simulation: Simulation, families: Sequence[Family], paths: range) -> Floats:
        def reduce(tracks: list[Floats]) -> Floats:
            return np.stack([_scores_past(f, x, 0) for f, x in zip(families, tracks, strict=True)])

        return self._side_by_side(reduce, simulation, paths)

    def histogram(
        self, simulation: Simulation, families: Sequence[Family], edges: Floats, paths: range
    ) -> Ints:
        def bins(family: Family, values: Floats, own: Floats) -> Ints:
            scores = _scores_past(family, values, float(own[0]))
            return _counts(np.searchsorted(beside(scores, own), scores), len(own) + 1)[1:]

        return self._added_up(
            lambda tracks: np.stack(list(map(bins, families, tracks, edges))), simulation, paths
        )

    def _counter(
        self, simulation: Simulation, edges: Floats
    ) -> Callable[[range], tuple[Ints, Ints]]:
        def work(paths: range) -> tuple[Ints, Ints]:
            xp, size = self._xp, len(edges) + 2
            counts, earliest = xp.zeros(size, int), xp.full(size, NO_PATH)
            for offset, (values,) in self._chunks(simulation, paths):
                counts += _counts(cells := cells_of(values[0], edges), size)
                xp.minimum.at(earliest, cells, xp.arange(len(cells)) + (paths.start + offset))
            return on_host(counts), on_host(earliest)

        return work

    def crossings(self, simulation: Simulation, bands: Sequence[Floats], paths: range) -> Ints:
        def reduce(tracks: list[Floats]) -> Ints:
            counts = [
                ((values < lower) | (values > upper)).any(axis=0).sum()
                for values, own in zip(tracks, bands, strict=True)
                for lower, upper in beside(values, own[..., None])
            ]
            return np.stack(counts) if counts else np.zeros(0, int)

        return self._added_up(reduce, simulation, paths)

    def _gatherer(
        self, simulation: Simulation, tails: Tails, rows: SharedRows
    ) -> Callable[[range], None]:
        def gather(paths: range) -> None:
            for _, tracks in self._chunks(simulation, paths):
                for row, depth, _path in _tail_entries(tails, tracks):
                    with rows.lock:
                        rows.depths.reshape(-1)[_reserve(rows.held, row, tails.capacity)] = depth

        return gather

    def _surveyor(
        self, simulation: Simulation, tails: Tails, grid: Grid
    ) -> Callable[[range], Ints]:
        xp, size = self._xp, grid.knots.size
        row_tracks = np.repeat(tails.tracks, np.diff(tails.first_rows))

        def work(paths: range) -> Ints:
            counts, tracks_of = xp.zeros((2, size), np.int64), xp.asarray(row_tracks)
            tables = xp.asarray(np.reshape([grid.knots, grid.scores, grid.slopes], (3, size)))
            for _, tracks in self._chunks(simulation, paths):
                # A key has a value's score above, and below it the number of its cell.
                best = xp.zeros((len(tracks), tracks[0].shape[1]), np.uint64)
                for row, depth, path in _tail_entries(tails, tracks):
                    cells, scores = _cells(tables, row, -depth)
                    keys = scores.view(np.uint32).astype(np.uint64) << 32 | cells.astype(np.uint64)
                    counts[0] += _counts(cells, size)
                    xp.maximum.at(best, (tracks_of[row], path), keys)
                counts[1] += _counts((best[best > 0] % 2**32).astype(int), size)
            return on_host(counts).reshape(2, *grid.knots.shape)

        return work

    def _replication_bytes(self, tails: Tails, m: int) -> int:
        values = tails.row_count * tails.capacity
        return 48 * values + m if values < self._longest_sort else self.buffer_bytes

    def _sorted_tails(
        self, simulation: Simulation, tails: Tails, paths: range, m: int
    ) -> SortedTails:
        xp, shape = self._xp, (tails.row_count, len(paths) // m, tails.capacity)
        depths, sources = xp.full(shape, np.inf, np.float32), xp.zeros(shape, np.int32)
        held = xp.zeros(shape[0] * shape[1], np.int64)
        for offset, tracks in self._chunks(simulation, paths):
            for row, depth, path in _tail_entries(tails, tracks):
                places = _reserve(held, row * shape[1] + (path + offset) // m, tails.capacity)
                depths.reshape(-1)[places] = depth
                sources.reshape(-1)[places] = (path + offset) % m
        order = depths.argsort(axis=2) + tails.capacity * xp.arange(len(held)).reshape(
            *shape[:2], 1
        )
        return SortedTails(
            tails, m, depths.take(order), sources.take(order), held.reshape(shape[:2])
        )

    def tail_keys(self, simulation: Simulation, tails: Tails, paths: range) -> tuple[Array, Ints]:
        def work(piece: range) -> tuple[Array, Ints]:
            replication = self._sorted_tails(simulation, tails, piece, len(piece))
            return replication.keys(), on_host(replication.held[:, 0])

        return next(self._map(work, [paths], 1))

    def _replicator(
        self, simulation: Simulation, tails: Tails, searches: Sequence[Search], m: int
    ) -> Callable[[range], Brackets]:
        """Replications are searched side by side, as many as a chunk and the memory hold."""

        def work(paths: range) -> Brackets:
            room = (
                self.buffer_bytes // self.threads - self.scratch_bytes(simulation)
            ) // self._replication_bytes(tails, m)
            together = max(1, min(self._chunk_paths(simulation) // m, room))
            parts = split(paths, together * m)
            return Brackets.joined(
                [self._sorted_tails(simulation, tails, part, m).search(searches) for part in parts]
            )

        return work
