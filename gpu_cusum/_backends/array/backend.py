"""The numpy backend is the readable definition, and the fallback that always works.

It draws a chunk of paths as a [step, path] array, passes it through the same code as the user's
data, and reduces it at once, so that memory does not grow with the number of paths.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError

import numpy as np

from gpu_cusum._arrays import Array, Floats, Ints
from gpu_cusum._backends.array.stream import draw_residuals
from gpu_cusum._backends.protocol import Brackets, Grid, Simulation, Tails, split
from gpu_cusum._backends.sorted_tails import SortedTails
from gpu_cusum._backends.threaded import SharedRows, ThreadedBackend
from gpu_cusum._statistics.bands.boundaries import Family, TabledFamily, open_band
from gpu_cusum._statistics.bands.bracket import Bracket, Search
from gpu_cusum._statistics.bands.order_statistics import Rule
from gpu_cusum._statistics.bands.surveyed import GRID_KNOTS
from gpu_cusum._statistics.critical.tabulating import counted
from gpu_cusum._statistics.processes.supplied import BYTES_PER_DRAW

# The row, the depth and the path of each value in the tails.
Entries = tuple[Ints, Floats, Ints]


def _where(flags: np.typing.NDArray[np.bool_]) -> tuple[Ints, Ints, Ints]:
    """The step, path and flat index of each flag. Much quicker than a 2-D nonzero."""
    flat = np.flatnonzero(flags)
    step = flat // flags.shape[1]
    return step, flat - step * flags.shape[1], flat


def _scores_past(family: Family, values: Floats, floor: float) -> Floats:
    """Scores, of which those below `floor` may be given as zero."""
    if not isinstance(family, TabledFamily) or floor <= 0:
        return np.asarray(family.step_scores(values).max(axis=0))
    lower, upper = open_band(family.band(floor), family.live).astype(np.float32)[:, :, None]
    step, path, flat = _where((values <= lower) | (values >= upper))
    scores = np.zeros(values.shape[1], np.float32)
    np.maximum.at(scores, path, family.scores_at(step.astype(np.intp), values.take(flat)))
    return scores


def _tail_entries(tails: Tails, tracks: list[Floats]) -> Iterator[Entries]:
    """Each batch is in the order of its rows."""
    for track, (rule, values) in enumerate(zip(tails.rules, tracks, strict=True)):
        points = tails.points(track)
        steps = tails.steps[points]
        if not len(steps):
            continue
        consecutive = steps[-1] - steps[0] == len(steps) - 1
        values = values[steps[0] : steps[-1] + 1] if consecutive else values[steps]
        lower, upper = tails.cutoffs[:, points, None]
        rows = tails.first_rows[points]
        if rule is Rule.SYMMETRIC:
            point, path, flat = _where(np.abs(values) >= upper)
            yield rows[point], -np.abs(values.take(flat)), path
        else:
            point, path, flat = _where(values <= lower)
            yield rows[point], values.take(flat), path
            point, path, flat = _where(values >= upper)
            yield rows[point] + 1, -values.take(flat), path


def _reserve(held: Ints, row: Ints, capacity: int) -> Ints:
    """A flat place for each entry of a batch. Rows that overflow write over their last place."""
    counts = np.bincount(row, minlength=len(held))
    place = np.arange(len(row)) + (held - (np.cumsum(counts) - counts))[row]
    held += counts.astype(held.dtype)
    return np.asarray(row * capacity + np.minimum(place, capacity - 1))


def _cell_keys(grid: Grid, row: Ints, reach: Floats) -> Array:
    """The score of each value above, and below it the number of its cell."""
    cell, knots = row * GRID_KNOTS, grid.knots.ravel()
    for power in reversed(range(GRID_KNOTS.bit_length() - 1)):
        cell = cell + (knots[cell + 2**power] <= reach) * 2**power
    score = grid.scores.take(cell) + grid.slopes.take(cell) * (reach - knots[cell])
    return np.asarray(score.view(np.uint32).astype(np.int64) << 32 | cell)


class ArrayBackend(ThreadedBackend):
    name = arithmetic = "numpy"
    compiles = False
    piece_draws = 1_000_000
    # Larger chunks leave the cache; smaller ones spend their time waiting for the interpreter.
    chunk_draws = 500_000
    _BYTES_PER_DRAW = 48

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
        return self._draw_bytes(simulation) * draws

    def _chunks(self, simulation: Simulation, paths: range) -> Iterator[tuple[int, list[Floats]]]:
        """The offset of each chunk, and its [step, path] values by track."""
        chunks = -(-len(paths) // self._chunk_paths(simulation))
        for chunk in split(paths, -(-len(paths) // chunks)):
            if self._stop[0]:
                raise CancelledError
            # NumPy sums a lone column pairwise, which would round it unlike its neighbours.
            padded = chunk if len(chunk) > 1 else range(chunk.start & ~1, (chunk.start | 1) + 1)
            asked = slice(chunk.start - padded.start, chunk.stop - padded.start)
            residuals = draw_residuals(simulation, padded)
            tracks = [process.values(residuals)[:, asked] for process in simulation.processes]
            yield chunk.start - paths.start, tracks

    def _side_by_side(
        self, reduce: Callable[[list[Floats]], Floats], simulation: Simulation, paths: range
    ) -> Floats:
        def work(piece: range) -> Floats:
            return np.hstack([reduce(tracks) for _, tracks in self._chunks(simulation, piece)])

        return self._joined(work, simulation, paths)

    def _added_up(
        self, reduce: Callable[[list[Floats]], Ints], simulation: Simulation, paths: range
    ) -> Ints:
        def work(piece: range) -> Ints:
            return np.asarray(sum(reduce(tracks) for _, tracks in self._chunks(simulation, piece)))

        return self._summed(work, simulation, paths)

    def trajectories(self, simulation: Simulation, paths: range) -> Floats:
        return self._side_by_side(np.vstack, simulation, paths)

    def scores(self, simulation: Simulation, families: Sequence[Family], paths: range) -> Floats:
        def reduce(tracks: list[Floats]) -> Floats:
            return np.array([_scores_past(f, x, 0) for f, x in zip(families, tracks, strict=True)])

        return self._side_by_side(reduce, simulation, paths)

    def histogram(
        self, simulation: Simulation, families: Sequence[Family], edges: Floats, paths: range
    ) -> Ints:
        def bins(family: Family, values: Floats, track_edges: Floats) -> Ints:
            scores = _scores_past(family, values, float(track_edges[0]))
            place = np.searchsorted(track_edges, scores[scores > track_edges[0]]) - 1
            return np.bincount(place, minlength=len(track_edges))

        return self._added_up(
            lambda tracks: np.array(list(map(bins, families, tracks, edges))), simulation, paths
        )

    def distribution(self, simulation: Simulation, edges: Floats, paths: range) -> Ints:
        return self._added_up(lambda tracks: counted(tracks[0][0], edges), simulation, paths)

    def crossings(self, simulation: Simulation, bands: Sequence[Floats], paths: range) -> Ints:
        columns = [track_bands.astype(np.float32)[..., None] for track_bands in bands]

        def reduce(tracks: list[Floats]) -> Ints:
            return np.array(
                [
                    np.count_nonzero(((values < lower) | (values > upper)).any(axis=0))
                    for values, track_bands in zip(tracks, columns, strict=True)
                    for lower, upper in track_bands
                ]
            )

        return self._added_up(reduce, simulation, paths)

    def _gatherer(
        self, simulation: Simulation, tails: Tails, rows: SharedRows
    ) -> Callable[[range], None]:
        def gather(paths: range) -> None:
            for _, tracks in self._chunks(simulation, paths):
                for row, depth, _path in _tail_entries(tails, tracks):
                    with rows.lock:
                        rows.depths.put(_reserve(rows.held, row, tails.capacity), depth)

        return gather

    def _surveyor(
        self, simulation: Simulation, tails: Tails, grid: Grid
    ) -> Callable[[range], Ints]:
        row_tracks = np.repeat(tails.tracks, np.diff(tails.first_rows))

        def work(paths: range) -> Ints:
            counts = np.zeros((2, grid.knots.size), np.int64)
            for _, tracks in self._chunks(simulation, paths):
                best = np.zeros((len(tracks), tracks[0].shape[1]), np.int64)
                for row, depth, path in _tail_entries(tails, tracks):
                    keys = _cell_keys(grid, row, -depth)
                    np.add.at(counts[0], keys % 2**32, 1)
                    np.maximum.at(best, (row_tracks[row], path), keys)
                np.add.at(counts[1], best[best > 0] % 2**32, 1)
            return counts.reshape(2, *grid.knots.shape)

        return work

    def _replication_bytes(self, tails: Tails, m: int) -> int:
        # One sort of more than this would not give way to Ctrl-C, so such jobs count as too big.
        values = tails.row_count * tails.capacity
        return 36 * values + m if values < 2e7 else self.buffer_bytes

    def _sorted_tails(self, simulation: Simulation, tails: Tails, paths: range) -> SortedTails:
        depths = np.full((tails.row_count, tails.capacity), np.inf, np.float32)
        sources, held = np.zeros(depths.shape, np.int32), np.zeros(tails.row_count, np.int64)
        for offset, tracks in self._chunks(simulation, paths):
            for row, depth, path in _tail_entries(tails, tracks):
                places = _reserve(held, row, tails.capacity)
                depths.put(places, depth)
                sources.put(places, path + offset)
        order = depths.argsort(axis=1) + tails.capacity * np.arange(len(held))[:, None]
        return SortedTails(tails, len(paths), depths.take(order), sources.take(order), held)

    def tail_keys(self, simulation: Simulation, tails: Tails, paths: range) -> tuple[Array, Ints]:
        replication = self._sorted_tails(simulation, tails, paths)
        return replication.keys(), replication.held

    def _replicator(
        self, simulation: Simulation, tails: Tails, searches: Sequence[Search], m: int
    ) -> Callable[[range], Brackets]:
        def one(paths: range) -> Brackets:
            replication = self._sorted_tails(simulation, tails, paths)
            result = Brackets.blank(1, searches, len(tails))
            for index, search in enumerate(searches):
                bracket, points = Bracket(search, m), tails.points(search.track)
                while not bracket.done:
                    trial = replication.evaluate(search.track, bracket.trial)
                    if trial is None:
                        return result
                    result.bands[0, search.level, bracket.record(trial[1]), :, points] = trial[0]
                result.counts[0, index] = bracket.counts
                result.crossings[0, index] = bracket.crossings
            result.complete[0] = True
            return result

        return lambda paths: Brackets.joined(
            [one(replication_paths) for replication_paths in split(paths, m)]
        )
