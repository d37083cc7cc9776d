"""Tanizaki's (1995) method: a band from each replication's order statistics, then their mean.

The paper's iteration, from a pointwise level of alpha, runs on the first replication and gives
the trace. Every replication then starts where that ended, and iterates until two neighbouring
counts enclose alpha: the paper's own stopping rule is coarser than the level for long series.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._backends.protocol import Backend, Brackets, Simulation, Tails
from gpu_cusum._errors import InputError
from gpu_cusum._simulation.checkpoint import State
from gpu_cusum._simulation.fitted import Fitted, Request
from gpu_cusum._simulation.quantiles import (
    exact_intervals,
    place_cutoffs,
    select_points,
    values_per_point,
)
from gpu_cusum._simulation.runner import Runner
from gpu_cusum._statistics.bracket import Bracket, Search
from gpu_cusum._statistics.order_statistics import reflect
from gpu_cusum._statistics.pointwise import deviate_of, interval_errors, rough_level

_FEWEST_OUTSIDE = 2
_TRACE_PATHS = 100_000
_MOST_ITERATIONS = 20


def _paths_needed(request: Request) -> int:
    level = rough_level(max(request.simulation.steps), min(request.alphas))
    return int(np.ceil(_FEWEST_OUTSIDE / level / 100) * 100)


def check_paths(request: Request) -> None:
    if request.paths < (needed := _paths_needed(request)):
        raise InputError(
            f"too few paths for alpha = {min(request.alphas):g} with the tanizaki method at this "
            f"length: each replication needs at least {needed:,}, but has {request.paths:,}"
        )


def live_points(simulation: Simulation) -> Tails:
    spreads = [process.spread(simulation.model) for process in simulation.processes]
    return select_points(simulation, [np.flatnonzero(spread) for spread in spreads])


def _by_step(
    simulation: Simulation, points: Tails, track: int, bands: Floats, fill: Floats
) -> Floats:
    """From [level, 2, point] to [level, 2, step], with `fill` where the path is fixed."""
    own = points.points(track)
    whole = np.empty((len(bands), 2, simulation.steps[track]))
    whole[:] = fill
    whole[..., points.steps[own]] = bands[..., own]
    return whole


def evaluate(
    runner: Runner, stage: str, simulation: Simulation, points: Tails, counts: Ints, paths: range
) -> tuple[Floats, Ints]:
    """The bands of the [level, track] counts, and the paths that leave each, with none stored."""
    raw = exact_intervals(runner, f"{stage}/bands", simulation, points, counts, paths)
    bands, unbounded = reflect(raw, points.mirrors), np.array([[-np.inf], [np.inf]])
    by_track = [_by_step(simulation, points, t, bands, unbounded) for t in range(counts.shape[1])]
    crossings = runner.crossings(f"{stage}/crossings", simulation, by_track, paths)
    return bands, crossings.reshape(-1, len(counts)).T


def _iterate(runner: Runner, request: Request, points: Tails, paths: int) -> State:
    """The paper's steps (ii) to (v), for all processes and levels side by side."""
    alpha = np.repeat(np.array(request.alphas)[:, None], len(points.rules), axis=1)
    level, active = alpha, np.ones(alpha.shape, bool)
    trace = []
    bands: list[Floats] = []
    for iteration in range(_MOST_ITERATIONS):
        counts = np.round(level * paths).astype(int)
        band, crossings = evaluate(
            runner, str(iteration), request.simulation, points, counts, range(paths)
        )
        share = crossings / paths
        trace.append(np.where(active, [level, share], np.nan))
        bands = [*bands[:1], band]
        ratio = np.where(share > 0, alpha / np.maximum(share, 1 / paths), 2)
        far = np.abs(ratio - 1) >= 0.1
        # The paper's Table 2 halves the step from 1 at the first iteration; its text says 1/2.
        moved = np.where(far, ratio * level, level + 0.5**iteration * (alpha - share))
        moved = np.where(moved > 0, moved, level / 2)
        active &= np.abs(moved - level) >= np.where(far, 0.5 / paths, 1e-4)
        if not active.any():
            break
        level = np.where(active, moved, level)
    # How far the bounds move for a unit of the normal deviate, between the first and last levels.
    apart = np.maximum(deviate_of(level) - deviate_of(alpha), 0.1)[:, None, points.tracks]
    slopes = np.abs(bands[-1] - bands[0]) / apart
    return {"trace": np.array(trace), "level": level * np.clip(ratio, 0.5, 2), "slopes": slopes}


@dataclass(frozen=True, eq=False)
class _Replications:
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
        found, turn = Brackets.blank(1, self.searches, len(self.points)), 0
        while not all(bracket.done for bracket in brackets):
            counts = np.reshape([bracket.trial for bracket in brackets], (len(self.alphas), -1))
            bands, crossings = evaluate(
                self.runner, str(turn), self.simulation, self.points, counts, paths
            )
            for search, bracket in zip(self.searches, brackets, strict=True):
                if not bracket.done:
                    own = self.points.points(search.track)
                    side = bracket.record(int(crossings[search.level, search.track]))
                    found.bands[0, search.level, side, :, own] = bands[search.level, :, own]
            turn += 1
        return {
            "counts": np.array([bracket.counts for bracket in brackets]),
            "crossings": np.array([bracket.crossings for bracket in brackets]),
            "bands": found.bands[0],
        }

    def absorb(self, state: State, part: range, found: Brackets) -> State:
        for index in np.flatnonzero(~found.complete).tolist():
            number = part[index]
            redone = self.runner.remember(f"replication {number}", partial(self.streamed, number))
            for name, values in redone.items():
                getattr(found, name)[index] = values
        self.runner.forget("replication ")

        # Each replication's band lies between its bracket's two, where the crossings equal alpha.
        shape = (len(part), len(self.alphas), -1, 2)
        low, high = np.moveaxis(found.counts.reshape(shape), -1, 0)
        few, many = np.moveaxis(found.crossings.reshape(shape), -1, 0)
        weight = (self.alphas[:, None] * self.m - few) / np.maximum(many - few, 1)
        weight = np.where(low < 0, 1, np.where(high == self.m, 0, weight))
        share = weight[:, :, None, self.points.tracks]
        bands = (1 - share) * found.bands[:, :, 0] + share * found.bands[:, :, 1]
        levels = (low + weight * (high - low)) / self.m
        # Added strictly in order, so that the units' sizes leave no trace in the last bit.
        return {
            name: np.cumsum(np.concatenate([state[name][None], values]), axis=0)[-1].copy()
            for name, values in (("bands", bands), ("squares", bands**2), ("levels", levels))
        }

    def sums(self, n: int) -> State:
        runner, simulation, searches, m = self.runner, self.simulation, self.searches, self.m
        starts = np.reshape([search.start for search in searches], (len(self.alphas), -1))
        tails = None
        if starts.max() * self.points.row_count < runner.tail_room / 2:
            pilot = range(int(np.clip(n * m // 16, m // 8, 4 * m)))
            # The start is off by the trace's own noise, and each replication by its own.
            drift = starts.max() / self.alphas.max() * (1 / m + 1 / min(m, _TRACE_PATHS))
            deepest = starts.max(axis=0) + np.array([s.tolerance for s in searches]).max()
            tails = place_cutoffs(runner, simulation, self.points, deepest, m, pilot, drift=drift)
        point_count, shape = len(self.points), (len(self.alphas), 2, len(self.points))

        def work(backend: Backend, part: range) -> Brackets:
            if tails is None:
                return Brackets.blank(len(part), searches, point_count)
            paths = range(part.start * m, part.stop * m)
            return backend.replicate(simulation, tails, searches, paths, m)

        grain = runner.grain(n, m * simulation.cost, 8 * int(np.prod(shape))) if tails else 1
        start = {"bands": np.zeros(shape), "squares": np.zeros(shape), "levels": 0.0 * starts}
        return runner.fold("replications", range(n), grain, work, self.absorb, start)


def fit(runner: Runner, request: Request) -> list[list[Fitted]]:
    """[track][alpha]"""
    simulation, m, n = request.simulation, request.paths, request.replications
    points, tracks = live_points(simulation), len(simulation.processes)
    traced = min(m, max(_TRACE_PATHS, 8 * _paths_needed(request)))
    widest, fewest = max(request.alphas), min(simulation.steps)
    outside = max(widest * traced, 2.5 * rough_level(fewest, widest) * m)
    runner.require(simulation, tail_values=values_per_point(points, np.full(tracks, outside), m))

    first = runner.remember("first iteration", lambda: _iterate(runner, request, points, traced))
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
    sums = _Replications(
        runner=runner,
        simulation=simulation,
        points=points,
        searches=searches,
        alphas=np.array(request.alphas),
        m=m,
    ).sums(n)
    bands, levels = sums["bands"] / n, sums["levels"] / n
    if n > 1:
        deviations = np.sqrt(np.maximum(sums["squares"] / n - bands**2, 0) * n / (n - 1))
    else:
        # One replication shows no spread, so take that of a sample quantile.
        deviations = np.empty_like(bands)
        for (index, track), level in np.ndenumerate(levels):
            own, process = points.points(track), simulation.processes[track]
            deviations[index, :, own] = interval_errors(
                process, simulation.model, first["slopes"][index, :, own], level, level * m
            )

    fitted = []
    for track, process in enumerate(simulation.processes):
        centre, live = process.centre(simulation.model), process.spread(simulation.model) > 0
        own_bands = _by_step(simulation, points, track, bands, centre)
        spreads = _by_step(simulation, points, track, deviations, np.zeros(1))
        traces = first["trace"][..., track].transpose(2, 0, 1)
        fitted.append(
            [
                Fitted(
                    band,
                    live,
                    spread / np.sqrt(n),
                    pointwise_alpha=float(level),
                    deviations=spread,
                    trace=trace[~np.isnan(trace[:, 0])],
                )
                for band, spread, level, trace in zip(
                    own_bands, spreads, levels[:, track], traces, strict=True
                )
            ]
        )
    return fitted
