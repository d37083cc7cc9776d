"""Each of Tanizaki's (1995) replications gives a band from its own order statistics.

They are added up in a fixed order. One whose kept tails prove too short is made again, with the
same bits.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._backends.protocol import Accumulating, Backend, Brackets, Simulation, Tails
from gpu_cusum._backends.summing import added_up
from gpu_cusum._simulation.bands.quantiles import exact_intervals, place_cutoffs
from gpu_cusum._simulation.bands.spreading import spread_replication
from gpu_cusum._simulation.execution import stages
from gpu_cusum._simulation.execution.checkpoint import State
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._statistics.bands.bracket import NO_TARGET, Bracket, Search
from gpu_cusum._statistics.bands.order_statistics import reflect

# The paper's iteration only gives a starting point, so more paths would be wasted on it.
TRACE_PATHS = 100_000
_SUMS = ("bands", "squares", "levels")
# What a device may hold of the replications that it has yet to add up.
_RESULT_BYTES = 2**26


def by_step(
    simulation: Simulation, points: Tails, track: int, bands: Floats, fill: Floats
) -> Floats:
    """Turns [level, 2, point] into [level, 2, step], with `fill` where the path is fixed."""
    track_points = points.points(track)
    whole = np.empty((len(bands), 2, simulation.steps[track]))
    whole[:] = fill
    whole[..., points.steps[track_points]] = bands[..., track_points]
    return whole


def evaluate(
    runner: Runner, turn: int, simulation: Simulation, points: Tails, counts: Ints, paths: range
) -> tuple[Floats, Ints]:
    """The bands of the [level, track] counts, and the paths that leave each, with none stored."""
    raw = exact_intervals(
        runner, stages.TRIAL_BANDS.of(turn=turn), simulation, points, counts, paths
    )
    bands, unbounded = reflect(raw, points.mirrors), np.array([[-np.inf], [np.inf]])
    by_track = [by_step(simulation, points, t, bands, unbounded) for t in range(counts.shape[1])]
    crossings = runner.crossings(stages.TRIAL_CROSSINGS.of(turn=turn), simulation, by_track, paths)
    return bands, crossings.reshape(-1, len(counts)).T


def evaluate_at_once(
    runner: Runner, simulation: Simulation, tails: Tails, counts: Ints, paths: range
) -> tuple[Floats, Ints] | None:
    """Evaluates in one pass, unless the tails do not fit or fall short."""
    searches = [
        Search(track=track, level=level, start=int(count), target=NO_TARGET)
        for (level, track), count in np.ndenumerate(counts)
    ]
    brackets = runner.ask(lambda b: b.replicate(simulation, tails, searches, paths, len(paths)))
    if not brackets.complete[0]:
        return None
    return brackets.bands[0, :, 1], brackets.crossings[0, :, 1].reshape(counts.shape).astype(int)


@dataclass(frozen=True, eq=False)
class Replications:
    runner: Runner
    simulation: Simulation
    points: Tails
    searches: Sequence[Search]  # by level, then track
    alphas: Floats
    m: int

    def streamed(self, replication: int) -> State:
        """What a backend's `replicate` finds, bit for bit, with the paths made anew each time."""
        paths = range(replication * self.m, (replication + 1) * self.m)
        brackets = [Bracket(search, self.m) for search in self.searches]
        outcome, turn = Brackets.blank(1, self.searches, len(self.points)), 0
        while not all(bracket.done for bracket in brackets):
            counts = np.reshape([bracket.trial for bracket in brackets], (len(self.alphas), -1))
            bands, crossings = evaluate(
                self.runner, turn, self.simulation, self.points, counts, paths
            )
            for search, bracket in zip(self.searches, brackets, strict=True):
                if not bracket.done:
                    track_points = self.points.points(search.track)
                    side = bracket.record(int(crossings[search.level, search.track]))
                    outcome.bands[0, search.level, side, :, track_points] = bands[
                        search.level, :, track_points
                    ]
            turn += 1
        return {
            "counts": np.array([bracket.counts for bracket in brackets]),
            "crossings": np.array([bracket.crossings for bracket in brackets]),
            "bands": outcome.bands[0],
        }

    def absorb(self, state: State, part: range, brackets: Brackets) -> State:
        for index in np.flatnonzero(~brackets.complete).tolist():
            number = part[index]
            redone = self.runner.remember(
                stages.ONE_REPLICATION.of(number=number), partial(self.streamed, number)
            )
            for name, values in redone.items():
                getattr(brackets, name)[index] = values
        self.runner.forget(stages.ONE_REPLICATION.of(number=""))

        return self._state(
            added_up(self._flat(state), brackets, self.points, self._targets, self.m)
        )

    @property
    def _targets(self) -> Floats:
        return np.repeat(self.alphas * self.m, len(self.points.rules))

    def _flat(self, state: State) -> Floats:
        return np.concatenate([state[name].ravel() for name in _SUMS])

    def _state(self, sums: Floats) -> State:
        levels, size = len(self.alphas), 2 * len(self.alphas) * len(self.points)
        shapes = ((levels, 2, -1), (levels, 2, -1), (levels, -1))
        parts = map(np.reshape, np.split(sums, [size, 2 * size]), shapes)
        return dict(zip(_SUMS, parts, strict=True))

    def _summed_on_device(self, n: int, tails: Tails, start: State) -> State:
        simulation, searches, m, targets = self.simulation, self.searches, self.m, self._targets

        def step(state: State, part: range) -> State:
            job = (simulation, tails, searches, range(part.start * m, part.stop * m), m)

            def work(backend: Backend) -> tuple[Floats, Brackets]:
                if isinstance(backend, Accumulating):
                    return backend.accumulate(*job, targets, self._flat(state))
                # The CPU has taken over from a device that failed.
                return self._flat(state), backend.replicate(*job)

            sums, rest = self.runner.ask(work)
            return self.absorb(self._state(sums), part[len(part) - len(rest.complete) :], rest)

        most = max(1, min(self.runner.tail_room, _RESULT_BYTES) // (8 * start["bands"].size))
        grain = min(most, self.runner.grain(n, m * simulation.cost))
        return self.runner.fold_in_turn(stages.REPLICATIONS, range(n), grain, step, start)

    def _tails(self, n: int) -> Tails | None:
        """Cut-offs that serve every replication, unless one's tails are too large to hold."""
        m, searches = self.m, self.searches
        starts = np.reshape([search.start for search in searches], (len(self.alphas), -1))
        if starts.max() * self.points.row_count >= self.runner.tail_room / 2:
            return None
        pilot = range(int(np.clip(n * m // 16, m // 8, 4 * m)))
        # The start is off by the trace's own noise, and each replication by its own.
        drift = starts.max() / self.alphas.max() * (1 / m + 1 / min(m, TRACE_PATHS))
        deepest = starts.max(axis=0, keepdims=True) + max(search.tolerance for search in searches)
        job = (self.runner, self.simulation, self.points)
        return place_cutoffs(*job, deepest, m, pilot, drift=drift)[0]

    def _one_by_one(self, tails: Tails | None, state: State, part: range) -> State:
        brackets = Brackets.blank(1, self.searches, len(self.points))
        if tails:
            paths = range(part.start * self.m, part.stop * self.m)
            brackets = spread_replication(self.runner, self.simulation, tails, self.searches, paths)
        return self.absorb(state, part, brackets)

    def sums(self, n: int) -> State:
        runner, simulation, searches, m = self.runner, self.simulation, self.searches, self.m
        size = 2 * len(self.alphas) * len(self.points)
        tails, start = self._tails(n), self._state(np.zeros(2 * size + len(searches)))
        if tails is None or runner.spreads(m * simulation.cost, n):
            step = partial(self._one_by_one, tails)
            return runner.fold_in_turn(stages.REPLICATIONS, range(n), 1, step, start)
        if runner.accumulates and not simulation.runs_as_written:
            return self._summed_on_device(n, tails, start)

        def work(backend: Backend, part: range) -> Brackets:
            paths = range(part.start * m, part.stop * m)
            return backend.replicate(simulation, tails, searches, paths, m)

        grain = runner.grain(n, m * simulation.cost, 8 * size)
        return runner.fold(stages.REPLICATIONS, range(n), grain, work, self.absorb, start)
