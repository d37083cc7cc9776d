"""Tanizaki's (1995) method: a band from each replication's order statistics, then their mean.

The paper's iteration, from a pointwise level of alpha, runs on the first replication and gives
the trace. Every replication then starts where that ended, and iterates until two neighbouring
counts enclose alpha: the paper's own stopping rule is coarser than the level for long series.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._backends.protocol import (
    Accumulating,
    Backend,
    Brackets,
    Purpose,
    Simulation,
    Tails,
    added_up,
)
from gpu_cusum._backends.threaded import SortedTails
from gpu_cusum._bands.families import BandRequest, FittedBand
from gpu_cusum._bands.quantiles import (
    PILOT_RATIO,
    exact_intervals,
    place_cutoffs,
    sampled_intervals,
    select_points,
    spread_replication,
    values_per_point,
)
from gpu_cusum._engine import stages
from gpu_cusum._engine.checkpoint import State
from gpu_cusum._engine.runner import Runner
from gpu_cusum._errors import InputError
from gpu_cusum._models.boundaries import rough_level
from gpu_cusum._models.intervals import NO_TARGET, Bracket, Rule, Search, reflect

# Each of Tanizaki's (1995) replications gives a band from its own order statistics. They are added
# up in a fixed order. One whose kept tails prove too short is made again, with the same bits.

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


# With fewer values outside an interval, its level cannot be adjusted at all.
_MIN_OUTSIDE = 2
# The paper's iteration takes a handful. This only stops one that cycles.
_MAX_ITERATIONS = 20
# Cut-offs are placed for the first count and this many halvings less one, so that later iterations
# keep less.
_RUNGS = 4
# More values than this in the tails are better gathered by all threads.
_VALUES_AT_ONCE = 1_000_000
# In a job of fewer times the traced paths, simulating those for each iteration would cost more than
# all the rest. So their tails are kept, at 40 bytes a value, unless one sort would be too long.
_SMALL_JOB, _KEPT_VALUE_BYTES, _MAX_KEPT_VALUES = 8, 40, 20_000_000
# With more paths than the paper has, the shortest interval is found by its balance of densities.
_PAPER_PATHS = 20_000
# The spread of fewer replications is too noisy to stand alone. The theory of order statistics
# makes up the rest, with the scale of each tail from a sample that has this many values in it.
_ENOUGH_REPLICATIONS, _SCALE_VALUES = 33, 2000


def _paths_needed(request: BandRequest) -> int:
    level = rough_level(max(request.simulation.steps), min(request.alphas))
    return int(np.ceil(_MIN_OUTSIDE / level / 100) * 100)


def check_paths(request: BandRequest) -> None:
    if request.paths < (needed := _paths_needed(request)):
        raise InputError(
            f"too few paths for alpha = {min(request.alphas):g} with the tanizaki method at this "
            f"length: each replication needs at least {needed:,}, but has {request.paths:,}"
        )


def live_points(simulation: Simulation) -> Tails:
    spreads = [process.spread(simulation.model) for process in simulation.processes]
    return select_points(simulation, [np.flatnonzero(spread) for spread in spreads])


def _kept_tails(runner: Runner, simulation: Simulation, tails: Tails, paths: int) -> SortedTails:
    keys, held = runner.ask(lambda backend: backend.tail_keys(simulation, tails, range(paths)))
    return SortedTails.of_keys(tails, paths, keys, held)


def _evaluate_kept(kept: SortedTails, counts: Ints) -> tuple[Floats, Ints] | None:
    """Gives what `evaluate` does, unless the tails fall short."""
    bands, crossings = np.empty((len(counts), 2, len(kept.tails))), np.empty_like(counts)
    for (level, track), count in np.ndenumerate(counts):
        found, (crossings[level, track],) = kept.evaluate(track, np.array([count]))
        bands[level, :, kept.tails.points(track)] = found[0]
    return None if (crossings < 0).any() else (bands, crossings)


def _iterate(runner: Runner, request: BandRequest, points: Tails, paths: int) -> State:
    """The paper's steps (ii) to (v), for all processes and levels side by side."""
    alpha = np.repeat(np.array(request.alphas)[:, None], len(points.rules), axis=1)
    level, active = alpha, np.ones(alpha.shape, bool)
    trace = []
    simulation, pilot = request.simulation, range(paths // PILOT_RATIO)
    keepable = min(_MAX_KEPT_VALUES, runner.host_room // _KEPT_VALUE_BYTES, runner.tail_room) / 2
    keepable = keepable if request.total < _SMALL_JOB * paths else min(keepable, _VALUES_AT_ONCE)
    # A backend that is idle with so few paths loses nothing by making them again.
    keepable, at_once = (
        keepable * (not runner.idle_paths),
        min(_VALUES_AT_ONCE, runner.tail_room / 2),
    )
    kept, ladder, rungs = None, list[Tails](), np.zeros((_RUNGS, 1), int)
    for iteration in range(_MAX_ITERATIONS):
        counts = np.round(level * paths).astype(int)
        # The level only falls, so the first tails that fit serve every later iteration.
        if not ladder and counts.max() * points.row_count < max(keepable, at_once):
            rungs = counts.max(axis=0) >> np.arange(_RUNGS)[:, None]
            with runner.within(stages.TRIAL_BANDS.of(turn=iteration)):
                ladder = place_cutoffs(runner, simulation, points, rungs, paths, pilot)
            if points.row_count * ladder[0].capacity < 2 * keepable:
                kept = _kept_tails(runner, simulation, ladder[0], paths)
        deep = ladder[: (counts.max(axis=0) <= rungs).all(axis=1).sum()]
        evaluated = _evaluate_kept(kept, counts) if kept else None
        if deep and not kept:
            evaluated = evaluate_at_once(runner, simulation, deep[-1], counts, range(paths))
        _, crossings = evaluated or evaluate(
            runner, iteration, simulation, points, counts, range(paths)
        )
        share = crossings / paths
        trace.append(np.where(active, [level, share], np.nan))
        ratio = np.where(share > 0, alpha / np.maximum(share, 1 / paths), 2)
        far = np.abs(ratio - 1) >= 0.1
        # The paper's Table 2 halves the step from 1 at the first iteration; its text says 1/2.
        moved = np.where(far, ratio * level, level + 0.5**iteration * (alpha - share))
        moved = np.where(moved > 0, moved, level / 2)
        active &= np.abs(moved - level) >= np.where(far, 0.5 / paths, 1e-4)
        if not active.any():
            break
        level = np.where(active, moved, level)
    return {"trace": np.array(trace), "level": level * np.clip(ratio, 0.5, 2)}


def _expected_variances(
    runner: Runner, request: BandRequest, points: Tails, levels: Floats, weight: float
) -> Floats:
    """[level, lower or upper, point]: of one replication's bounds at the [level, track] levels."""
    # Their error counts by the square of their weight, so the sample can shrink by as much.
    paths = max(request.total * weight**2, request.paths) // 4
    paths = int(min(paths, _SCALE_VALUES / levels.min()))
    pilot, reach = request.simulation.drawn_for(Purpose.PILOT), max(3 * levels.max(), 200 / paths)
    stage = stages.SCALES / f"{request.total} {paths}"
    found = sampled_intervals(runner, stage, pilot, points, reach, max(paths, 16))
    errors = [own.errors(levels[:, track], request.paths) for track, own in enumerate(found)]
    return np.concatenate(errors, axis=2) ** 2


def fit_tanizaki(runner: Runner, request: BandRequest) -> list[list[FittedBand]]:
    """[track][alpha]"""
    simulation, m, n = request.simulation, request.paths, request.replications
    points, tracks = live_points(simulation), len(simulation.processes)
    if m > _PAPER_PATHS:
        rules = (Rule.BALANCED if rule is Rule.SHORTEST else rule for rule in points.rules)
        points = replace(points, rules=tuple(rules))
    traced = min(m, max(TRACE_PATHS, 8 * _paths_needed(request)))
    widest, fewest = max(request.alphas), min(simulation.steps)
    outside = max(widest * traced, 2.5 * rough_level(fewest, widest) * m)
    runner.require(simulation, tail_values=values_per_point(points, np.full(tracks, outside), m))
    runner.expect(simulation, "replicate", "crossings")

    first = runner.remember(
        stages.FIRST_ITERATION, lambda: _iterate(runner, request, points, traced)
    )
    searches = [
        Search(
            track=track,
            level=level,
            start=min(m - 1, round(first["level"][level, track] * m)),
            target=int(alpha * m),
        )
        for level, alpha in enumerate(request.alphas)
        for track in range(tracks)
    ]
    sums = Replications(
        runner=runner,
        simulation=simulation,
        points=points,
        searches=searches,
        alphas=np.array(request.alphas),
        m=m,
    ).sums(n)
    bands, levels = sums["bands"] / n, sums["levels"] / n
    variances = np.maximum(sums["squares"] / n - bands**2, 0) * n / max(n - 1, 1)
    deviations = np.sqrt(variances)
    if n < _ENOUGH_REPLICATIONS:
        weight = (n - 1) / (_ENOUGH_REPLICATIONS - 1)
        expected = _expected_variances(runner, request, points, levels, 1 - weight)
        # A bound at the very end of the support is a sample's extreme, which varies as it is far.
        ends = np.array([process.support for process in simulation.processes])[points.tracks].T
        expected = np.minimum(expected, (bands - ends) ** 2)
        variances = weight * variances + (1 - weight) * expected
        deviations = deviations if n > 1 else np.sqrt(expected)

    fitted = []
    for track, process in enumerate(simulation.processes):
        centre, live = process.centre(simulation.model), process.spread(simulation.model) > 0
        track_bands = by_step(simulation, points, track, bands, centre)
        spreads = by_step(simulation, points, track, deviations, np.zeros(1))
        track_errors = by_step(simulation, points, track, np.sqrt(variances / n), np.zeros(1))
        traces = first["trace"][..., track].transpose(2, 0, 1)
        fitted.append(
            [
                FittedBand(
                    band,
                    live,
                    error,
                    pointwise_alpha=float(level),
                    deviations=spread,
                    trace=trace[~np.isnan(trace[:, 0])],
                    sides=process.sides(simulation.model),
                )
                for band, spread, error, level, trace in zip(
                    track_bands, spreads, track_errors, levels[:, track], traces, strict=True
                )
            ]
        )
    return fitted


# Tanizaki's method is applied here to a process whose paths share values. Ties would overflow the
# tails that are kept, so the method runs on a copy of the process with a slight dither. Each bound
# then lies within the dither's reach of a value that recurs. Paths of the process itself decide how
# far out the bounds must go to hold the size to alpha.

# In reaches of the dither. The last takes in every value that the dithered band touches.
_MOVES = np.linspace(-1, 1.125, 18)
# So many crossings place the size to 2% of itself.
_CROSSINGS = 2500


def fit_with_ties(runner: Runner, request: BandRequest) -> list[list[FittedBand]]:
    """[track][alpha], of a request with one process."""
    simulation = request.simulation
    dithered, reach = simulation.processes[0].untied()
    untied = replace(request, simulation=replace(simulation, processes=(dithered,)))
    outwards = reach * np.array([[-1], [1]])
    trials = [
        [replace(fitted, band=fitted.band + move * outwards) for move in _MOVES]
        for fitted in fit_tanizaki(runner, untied)[0]
    ]
    paths = min(request.total // 4, int(_CROSSINGS / min(request.alphas)))
    crossings = runner.crossings(
        stages.TIES / f"{request.replications} {paths}",
        simulation.drawn_for(Purpose.PILOT),
        [np.array([trial.counted() for level in trials for trial in level])],
        range(paths),
    ).reshape(len(trials), -1)
    too_narrow = (crossings[:, :-1] > paths * np.array(request.alphas)[:, None]).sum(axis=1)
    return [[level[place] for level, place in zip(trials, too_narrow.tolist(), strict=True)]]
