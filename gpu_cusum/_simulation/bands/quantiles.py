"""Exact per-step order statistics of any number of paths, in bounded memory.

Only the tails are kept. A smaller sample places the cut-offs, a few steps are taken at a time
with the paths generated afresh, and a cut-off that proves too tight is widened and tried again.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._backends.protocol import Backend, Simulation, Tails
from gpu_cusum._simulation.bands.spreading import spread_intervals
from gpu_cusum._simulation.execution import stages
from gpu_cusum._simulation.execution.checkpoint import State
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._simulation.execution.stages import Stage
from gpu_cusum._statistics.bands.order_statistics import NO_MIRROR, Rule

# A pilot of an eighth of the paths costs little, and still places a cut-off closely.
PILOT_RATIO = 8
# So few are quicker to keep whole than to cut off.
_FEW_PATHS, _FEW_VALUES = 256, 400_000
# A cut-off that is too tight costs only a second try, so this need not be smaller.
_MISS_CHANCE = 1e-3


def select_points(simulation: Simulation, steps: Sequence[Ints]) -> Tails:
    """The given steps of each track, with cut-offs that keep every value."""
    model, mirrors, first = simulation.model, [], 0
    for process, track_steps in zip(simulation.processes, steps, strict=True):
        backwards = first + np.arange(len(track_steps))[::-1]
        mirrors.append(
            backwards if process.reflects(model) else np.full(len(track_steps), NO_MIRROR)
        )
        first += len(track_steps)
    return Tails(
        rules=tuple(process.rule(model) for process in simulation.processes),
        tracks=np.repeat(np.arange(len(steps)), [len(track_steps) for track_steps in steps]),
        steps=np.concatenate(steps),
        mirrors=np.concatenate(mirrors),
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
    """For each row of the tracks' counts, tails that almost surely hold them among `paths`."""
    margins = [_margins(points, entry, paths, max(1, len(pilot)), slack, drift) for entry in counts]
    tails = [replace(points, capacity=paths)] * len(margins)
    if not (cut := [i for i, (_, capacity) in enumerate(margins) if capacity < paths]):
        return tails
    rules = tuple(rule if rule is Rule.SYMMETRIC else Rule.EQUAL_TAILS for rule in points.rules)
    expected = np.array([margins[i][0] for i in cut])
    ranks = np.ceil(expected * len(pilot) / paths).astype(int) * [rule.rows for rule in rules]
    cutoffs = exact_intervals(
        runner,
        stages.CUTOFFS.of(paths=len(pilot)),
        simulation,
        replace(points, rules=rules),
        ranks,
        pilot,
    )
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
    # A point has up to two rows, of 12 bytes a value once they are merged.
    if runner.spreads(len(paths) * simulation.cost) and (
        size := runner.host_room // (24 * tails.capacity)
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
