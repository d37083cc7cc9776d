"""Tanizaki's (1995) method: a band from each replication's order statistics, then their mean.

The paper's iteration, from a pointwise level of alpha, runs on the first replication and gives
the trace. Every replication then starts where that ended, and iterates until two neighbouring
counts enclose alpha: the paper's own stopping rule is coarser than the level for long series.
"""

import numpy as np
from scipy import special

from gpu_cusum._arrays import Floats
from gpu_cusum._backends.protocol import Simulation, Tails
from gpu_cusum._errors import InputError
from gpu_cusum._simulation.bands.quantiles import (
    PILOT_RATIO,
    place_cutoffs,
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
from gpu_cusum._statistics.bands.pointwise import interval_errors, rough_level

# With fewer values outside an interval, its level cannot be adjusted at all.
_MIN_OUTSIDE = 2
# The paper's iteration takes a handful. This only stops one that cycles.
_MAX_ITERATIONS = 20
# Cut-offs are placed for the first count and this many halvings less one, so that later iterations
# keep less.
_RUNGS = 4
# More values than this in the tails are better gathered by all threads.
_VALUES_AT_ONCE = 1_000_000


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


def _iterate(runner: Runner, request: BandRequest, points: Tails, paths: int) -> State:
    """The paper's steps (ii) to (v), for all processes and levels side by side."""
    alpha = np.repeat(np.array(request.alphas)[:, None], len(points.rules), axis=1)
    level, active = alpha, np.ones(alpha.shape, bool)
    trace = []
    bands: list[Floats] = []
    simulation, widest = request.simulation, np.round(alpha.max(axis=0) * paths).astype(int)
    # The level only falls, so cut-offs for the first count and its halves serve every iteration.
    rungs, ladder = widest >> np.arange(_RUNGS)[:, None], []
    if widest.max() * points.row_count < min(_VALUES_AT_ONCE, runner.tail_room / 2):
        ladder = place_cutoffs(
            runner, simulation, points, rungs, paths, range(paths // PILOT_RATIO)
        )
    for iteration in range(_MAX_ITERATIONS):
        counts = np.round(level * paths).astype(int)
        deep = [tails for tails, rung in zip(ladder, rungs, strict=False) if (counts <= rung).all()]
        evaluated = (
            evaluate_at_once(runner, simulation, deep[-1], counts, range(paths)) if deep else None
        )
        band, crossings = evaluated or evaluate(
            runner, iteration, simulation, points, counts, range(paths)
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
    apart = np.maximum(special.ndtri(alpha / 2) - special.ndtri(level / 2), 0.1)
    slopes = np.abs(bands[-1] - bands[0]) / apart[:, None, points.tracks]
    return {"trace": np.array(trace), "level": level * np.clip(ratio, 0.5, 2), "slopes": slopes}


def fit(runner: Runner, request: BandRequest) -> list[list[FittedBand]]:
    """[track][alpha]"""
    simulation, m, n = request.simulation, request.paths, request.replications
    points, tracks = live_points(simulation), len(simulation.processes)
    traced = min(m, max(TRACE_PATHS, 8 * _paths_needed(request)))
    widest, fewest = max(request.alphas), min(simulation.steps)
    outside = max(widest * traced, 2.5 * rough_level(fewest, widest) * m)
    runner.require(simulation, tail_values=values_per_point(points, np.full(tracks, outside), m))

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
    if n > 1:
        deviations = np.sqrt(np.maximum(sums["squares"] / n - bands**2, 0) * n / (n - 1))
    else:
        # One replication shows no spread, so take that of a sample quantile.
        deviations = np.empty_like(bands)
        for (index, track), level in np.ndenumerate(levels):
            track_points, process = points.points(track), simulation.processes[track]
            deviations[index, :, track_points] = interval_errors(
                process, simulation.model, first["slopes"][index, :, track_points], level, level * m
            )

    fitted = []
    for track, process in enumerate(simulation.processes):
        centre, live = process.centre(simulation.model), process.spread(simulation.model) > 0
        track_bands = by_step(simulation, points, track, bands, centre)
        spreads = by_step(simulation, points, track, deviations, np.zeros(1))
        traces = first["trace"][..., track].transpose(2, 0, 1)
        fitted.append(
            [
                FittedBand(
                    band,
                    live,
                    spread / np.sqrt(n),
                    pointwise_alpha=float(level),
                    deviations=spread,
                    trace=trace[~np.isnan(trace[:, 0])],
                )
                for band, spread, level, trace in zip(
                    track_bands, spreads, levels[:, track], traces, strict=True
                )
            ]
        )
    return fitted
