"""Tanizaki's (1995) method: a band from each replication's order statistics, then their mean.

The paper's iteration, from a pointwise level of alpha, runs on the first replication and gives
the trace. Every replication then starts where that ended, and iterates until two neighbouring
counts enclose alpha: the paper's own stopping rule is coarser than the level for long series.
"""

from dataclasses import replace

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._backends.protocol import Purpose, Simulation, Tails
from gpu_cusum._backends.sorted_tails import SortedTails
from gpu_cusum._errors import InputError
from gpu_cusum._simulation.bands.quantiles import (
    PILOT_RATIO,
    place_cutoffs,
    sampled_intervals,
    select_points,
    values_per_point,
)
from gpu_cusum._simulation.bands.replications import (
    TRACE_PATHS,
    Replications,
    by_step,
    evaluate,
    evaluate_at_once,
)
from gpu_cusum._simulation.bands.request import BandRequest, FittedBand
from gpu_cusum._simulation.execution import stages
from gpu_cusum._simulation.execution.checkpoint import State
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._statistics.bands.bracket import Search
from gpu_cusum._statistics.bands.order_statistics import Rule
from gpu_cusum._statistics.bands.pointwise import rough_level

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
    simulation, widest = request.simulation, np.round(alpha.max(axis=0) * paths).astype(int)
    # The level only falls, so cut-offs for the first count and its halves serve every iteration.
    rungs, ladder = widest >> np.arange(_RUNGS)[:, None], []
    values, kept, pilot = widest.max() * points.row_count, None, range(paths // PILOT_RATIO)
    keepable = min(_MAX_KEPT_VALUES, runner.host_room // _KEPT_VALUE_BYTES, runner.tail_room) / 2
    # A backend that is idle with so few paths loses nothing by making them again.
    if not runner.idle_paths and request.total < _SMALL_JOB * paths and values < keepable:
        tails = place_cutoffs(runner, simulation, points, rungs, paths, pilot)[0]
        if tails.row_count * tails.capacity < 2 * keepable:
            kept = _kept_tails(runner, simulation, tails, paths)
    if not kept and values < min(_VALUES_AT_ONCE, runner.tail_room / 2):
        ladder = place_cutoffs(runner, simulation, points, rungs, paths, pilot)
    for iteration in range(_MAX_ITERATIONS):
        counts = np.round(level * paths).astype(int)
        deep = ladder[: (counts.max(axis=0) <= rungs).all(axis=1).sum()]
        evaluated = _evaluate_kept(kept, counts) if kept else None
        if deep:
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
    runner: Runner, request: BandRequest, points: Tails, levels: Floats
) -> Floats:
    """[level, lower or upper, point]: of one replication's bounds at the [level, track] levels."""
    paths = int(min(request.total // 4, _SCALE_VALUES / levels.min()))
    pilot, reach = request.simulation.drawn_for(Purpose.PILOT), max(3 * levels.max(), 200 / paths)
    stage = stages.SCALES / request.total
    found = sampled_intervals(runner, stage, pilot, points, reach, max(paths, 16))
    errors = [own.errors(levels[:, track], request.paths) for track, own in enumerate(found)]
    return np.concatenate(errors, axis=2) ** 2


def fit(runner: Runner, request: BandRequest) -> list[list[FittedBand]]:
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
        expected = _expected_variances(runner, request, points, levels)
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
