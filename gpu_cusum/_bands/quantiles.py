"""Exact per-step order statistics of any number of paths, in bounded memory.

Only the tails are kept. A smaller sample places the cut-offs, a few steps are taken at a time
with the paths generated afresh, and a cut-off that proves too tight is widened and tried again.
"""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np
from scipy import special

from gpu_cusum._arrays import Array, Floats, Ints
from gpu_cusum._backends.native import NativeBackend, blank_rows, is_built
from gpu_cusum._backends.protocol import Backend, Brackets, Simulation, Tails
from gpu_cusum._backends.threaded import SortedTails, intervals_of_rows
from gpu_cusum._engine import stages
from gpu_cusum._engine.checkpoint import State
from gpu_cusum._engine.runner import Runner
from gpu_cusum._engine.stages import Stage
from gpu_cusum._models.intervals import NO_MIRROR, Rule, Search
from gpu_cusum._models.tails import SampledIntervals, TailCurves, TailRows

# Some replications have more paths than one task of a cluster should take. Their tails are gathered
# by many tasks, and are merged and searched here.

# A task's result should be small enough to cross a network quickly.
_PART_BYTES = 2**24


def _gathered(
    runner: Runner, stage: Stage, simulation: Simulation, tails: Tails, paths: range
) -> tuple[Array, Ints]:
    share = tails.capacity / len(paths)
    grain = min(
        runner.grain(len(paths), simulation.cost),
        int(_PART_BYTES / (8 * tails.row_count * share)) + 1,
    )
    part_tails = replace(tails, capacity=min(grain, int((math.sqrt(share * grain) + 4) ** 2)))
    keys, held = blank_rows(tails)
    parts = runner.each(
        stage, paths, grain, lambda backend, part: backend.tail_keys(simulation, part_tails, part)
    )
    for part, (part_keys, counts) in parts:
        for row, (first, count) in enumerate(zip(held.tolist(), counts.tolist(), strict=False)):
            if count <= part_tails.capacity and first + count <= tails.capacity:
                keys[row, first : first + count] = part_keys[row, :count] + (
                    part.start - paths.start
                )
                held[row] += count
            else:
                held[row] = tails.capacity + 1
    return keys, held


def spread_intervals(
    runner: Runner, simulation: Simulation, tails: Tails, counts: Ints, paths: range
) -> Floats:
    """Gives what a backend's `intervals` does."""
    keys, held = _gathered(runner, stages.QUANTILES, simulation, tails, paths)
    found = SortedTails.of_keys(tails, len(paths), keys[: tails.row_count], held[: tails.row_count])
    return intervals_of_rows(found.depths, found.held, tails, counts)


def spread_replication(
    runner: Runner, simulation: Simulation, tails: Tails, searches: Sequence[Search], paths: range
) -> Brackets:
    """Gives what a backend's `replicate` does. Searching rounds alike everywhere, so it can be done
    here.
    """
    fits = 8 * tails.row_count * tails.capacity + 2 * len(paths) < runner.host_room
    if not (fits and len(tails) < 2**16 and is_built()):
        return Brackets.blank(1, searches, len(tails))
    with closing(NativeBackend(1, runner.host_room)) as backend:
        rows = _gathered(runner, stages.REPLICATIONS, simulation, tails, paths)
        return backend.search_rows(simulation, tails, searches, len(paths), rows)


# A pilot of an eighth of the paths costs little, and still places a cut-off closely.
PILOT_RATIO = 8
# So few are quicker to keep whole than to cut off.
_FEW_PATHS, _FEW_VALUES = 256, 400_000
# A cut-off that is too tight costs only a second try, so this need not be smaller.
_MISS_CHANCE = 1e-3
# The curve of a sample passes through about this many of its order statistics.
_CURVE_RANKS = 24


def select_points(simulation: Simulation, steps: Sequence[Ints]) -> Tails:
    """The given steps of each track, with cut-offs that keep every value."""
    model, first = simulation.model, 0
    rules, mirrors, sides = [], [], []
    for process, track_steps in zip(simulation.processes, steps, strict=True):
        sides.append(process.sides(model)[track_steps])
        rules.append(Rule.ONE_TAIL if sides[-1].any() else process.rule(model))
        backwards = first + np.arange(len(track_steps))[::-1]
        reflects = process.reflects(model) and not sides[-1].any()
        mirrors.append(backwards if reflects else np.full(len(track_steps), NO_MIRROR))
        first += len(track_steps)
    return Tails(
        rules=tuple(rules),
        tracks=np.repeat(np.arange(len(steps)), [len(track_steps) for track_steps in steps]),
        steps=np.concatenate(steps),
        mirrors=np.concatenate(mirrors),
        sides=np.concatenate(sides),
        cutoffs=np.tile(np.array([[np.inf], [-np.inf]], np.float32), first),
        capacity=0,
    )


def _margins(
    points: Tails, counts: Ints, paths: int, pilot: int, slack: float, drift: float = 0
) -> tuple[Floats, int]:
    """How many values each track's rows should expect, and the room that they need.

    Counts are near Poisson, whose square root has a standard deviation of one half. `drift` is
    further variance of the count that will be asked for, relative to Poisson's.
    """
    depths = np.array([rule.depth(int(n)) for rule, n in zip(points.rules, counts, strict=True)])
    deviate = -slack * special.ndtri(_MISS_CHANCE / points.row_count) / 2
    expected = (np.sqrt(depths + 2) + deviate * np.sqrt(1 + paths / pilot + drift)) ** 2
    capacity = (np.sqrt(expected.max()) + deviate * np.sqrt(1 + paths / pilot)) ** 2
    keep_all = paths <= _FEW_PATHS or expected.max() > 0.45 * paths
    return expected, paths if keep_all else min(paths, int(capacity) + 8)


def values_per_point(points: Tails, counts: Ints, paths: int) -> int:
    """The least that `exact_intervals` must hold at once."""
    return 2 * _margins(points, counts, paths, max(1, paths // PILOT_RATIO), 1)[1]


def _tail_quantiles(
    runner: Runner, stage: Stage, simulation: Simulation, points: Tails, ranks: Ints, paths: range
) -> Floats:
    """Works as `exact_intervals`, but leaves ranks[level, track] values past each row's bound."""
    single = (Rule.SYMMETRIC, Rule.ONE_TAIL)
    rules = tuple(rule if rule in single else Rule.EQUAL_TAILS for rule in points.rules)
    counts = ranks * np.array([1 if rule in single else 2 for rule in rules], int)
    return exact_intervals(runner, stage, simulation, replace(points, rules=rules), counts, paths)


def place_cutoffs(
    runner: Runner,
    simulation: Simulation,
    points: Tails,
    counts: Ints,
    paths: int,
    pilot: range,
    slack: float = 1,
    drift: float = 0,
) -> list[Tails]:
    """Places, for each row of the tracks' counts, tails that almost surely hold them in `paths`."""
    margins = [_margins(points, entry, paths, max(1, len(pilot)), slack, drift) for entry in counts]
    tails = [replace(points, capacity=paths)] * len(margins)
    if not (cut := [i for i, (_, capacity) in enumerate(margins) if capacity < paths]):
        return tails
    expected = np.array([margins[i][0] for i in cut])
    ranks = np.ceil(expected * len(pilot) / paths).astype(int)
    stage = stages.CUTOFFS.of(paths=len(pilot))
    cutoffs = _tail_quantiles(runner, stage, simulation, points, ranks, pilot)
    for i, entry in zip(cut, cutoffs, strict=True):
        tails[i] = replace(points, cutoffs=entry, capacity=margins[i][1])
    return tails


def _attempt(
    runner: Runner, simulation: Simulation, points: Tails, counts: Ints, paths: range, slack: int
) -> Floats:
    pilot = paths[: len(paths) // PILOT_RATIO]
    tails, deepest = replace(points, capacity=len(paths)), counts.max(axis=0, keepdims=True)
    # A pilot would cost more than keeping so few values whole.
    if len(paths) * points.row_count > min(_FEW_VALUES, runner.tail_room // 4):
        (tails,) = place_cutoffs(runner, simulation, points, deepest, len(paths), pilot, slack)
    runner.require(simulation, tail_values=2 * tails.capacity)
    passes = -(-len(tails) // max(1, runner.tail_room // (2 * tails.capacity)))

    def absorb(state: State, part: range, bounds: Floats) -> State:
        state["bounds"][..., part.start : part.stop] = bounds
        return state

    def step(state: State, part: range) -> State:
        part_tails = tails.part(slice(part.start, part.stop))
        return absorb(state, part, spread_intervals(runner, simulation, part_tails, counts, paths))

    def work(backend: Backend, part: range) -> Floats:
        return backend.intervals(
            simulation, tails.part(slice(part.start, part.stop)), counts, paths
        )

    items, blank = range(len(tails)), {"bounds": np.zeros((len(counts), 2, len(tails)), np.float32)}
    # A point has up to two rows, of 24 bytes a value once they are merged.
    if runner.spreads(len(paths) * simulation.cost) and (
        size := runner.host_room // (48 * tails.capacity)
    ):
        return runner.fold_in_turn(stages.QUANTILES, items, size, step, blank)["bounds"]
    return runner.fold(stages.QUANTILES, items, -(-len(tails) // passes), work, absorb, blank)[
        "bounds"
    ]


def exact_intervals(
    runner: Runner, stage: Stage, simulation: Simulation, points: Tails, counts: Ints, paths: range
) -> Floats:
    """[level, lower or upper, point]: the intervals that leave counts[level, track] outside."""

    def attempt(missing: Ints, slack: int) -> Floats:
        open_points = points.part(missing)
        return runner.remember(
            stages.ATTEMPT.of(slack=slack),
            lambda: {"bounds": _attempt(runner, simulation, open_points, counts, paths, slack)},
        )["bounds"]

    def compute() -> State:
        bounds, slack = np.full((len(counts), 2, len(points)), np.nan, np.float32), 1
        while len(missing := np.flatnonzero(np.isnan(bounds).any(axis=(0, 1)))):
            if slack > 4 * len(paths):
                raise FloatingPointError("a simulated path is not finite: please report this")
            bounds[..., missing] = attempt(missing, slack)
            slack *= 2
        return {"bounds": bounds}

    return runner.remember(stage, compute)["bounds"]


def tail_rows(simulation: Simulation, points: Tails, track: int) -> TailRows:
    own = points.points(track)
    mirrors = points.mirrors[own]
    return TailRows(
        rule=points.rules[track],
        sides=points.sides[own],
        mirrors=np.where(mirrors == NO_MIRROR, mirrors, mirrors - own.start),
        support=simulation.processes[track].support,
    )


def sampled_intervals(
    runner: Runner, stage: Stage, simulation: Simulation, points: Tails, level: float, paths: int
) -> list[SampledIntervals]:
    """Takes each track's order statistics from one sample, out to a share `level` in each tail."""
    deepest = int(np.clip(level * paths, min(16, paths // 3), 0.45 * paths))
    ranks = np.append(np.unique(np.geomspace(1, deepest, _CURVE_RANKS).round())[::-1], 0)
    wanted = np.repeat(ranks[:, None], len(points.rules), axis=1).astype(int)
    bands = _tail_quantiles(runner, stage, simulation, points, wanted, range(paths)).astype(float)
    found = []
    for track in range(len(points.rules)):
        rows = tail_rows(simulation, points, track)
        reach = rows.reach(bands[..., points.points(track)])
        found.append(
            SampledIntervals(rows, TailCurves(reach, np.tile(ranks, (len(reach), 1)), paths))
        )
    return found
