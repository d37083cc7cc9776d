"""Each series gets a p-value from paths of its own, and stops once that is plainly not small.

This is Besag and Clifford's (1991) rule. Where a series stops depends on its paths alone.
"""

import hashlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpu_cusum._arrays import Array, Floats
from gpu_cusum._backends.protocol import PATH_MULTIPLE, Backend, Simulation
from gpu_cusum._simulation.execution import stages
from gpu_cusum._simulation.execution.checkpoint import State
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._simulation.execution.stages import Stage
from gpu_cusum._simulation.monte_carlo import share_error

# This resolves a p-value of 0.0001, past which an approximate test has nothing to add.
MAX_SEQUENTIAL_PATHS = 9_999
# Once this many paths have passed the data, its p-value is known to a sixth of itself.
_ENOUGH = 40
# This is just enough for a large p-value to be settled in one round.
_FIRST_ROUND = 4 * PATH_MULTIPLE
# A path that equals the data must count, whatever float32 makes of it.
_TIE = 1e-4


class SimulatedPValue(NamedTuple):
    pvalue: float
    standard_error: float
    paths: int


def _digest(limits: Floats) -> str:
    return hashlib.sha256(limits.astype("<f4").tobytes()).hexdigest()[:16]


def _round(
    runner: Runner, stage: Stage, simulation: Simulation, limits: Floats, each: range
) -> Array:
    """[series, path]: whether it reaches the series' limit."""
    width = len(each)

    def work(backend: Backend, part: range) -> Array:
        paths = np.arange(part.start * PATH_MULTIPLE, part.stop * PATH_MULTIPLE)
        series = np.arange(paths[0] // width, paths[-1] // width + 1)
        part_simulation = replace(simulation, model=simulation.model.of_series(series), each=each)
        first = int(paths[0] % width)
        return np.asarray(
            backend.trajectories(part_simulation, range(first, first + len(paths)))[0]
            >= limits[paths // width]
        )

    def absorb(state: State, part: range, outcome: Array) -> State:
        state["reached"][part.start * PATH_MULTIPLE : part.stop * PATH_MULTIPLE] = outcome
        return state

    items = range(len(limits) * width // PATH_MULTIPLE)
    grain = runner.grain(len(items), PATH_MULTIPLE * simulation.cost, 24 * PATH_MULTIPLE)
    blank = {"reached": np.zeros(len(limits) * width, bool)}
    outcome = runner.fold(stage, items, grain, work, absorb, blank)
    return outcome["reached"].reshape(len(limits), width)


def sequential_pvalues(
    runner: Runner,
    stage: Stage,
    simulation: Simulation,
    observed: Floats,
    most: int,
    settled: int | None = None,
) -> list[SimulatedPValue]:
    """`simulation` has one process of one step, and a series for each observed value.

    A series also stops if none of its first `settled` paths reaches it.
    """
    # It stops near the end of a round, where its p-value is a round number such as 0.001.
    settled = (125 << ((settled or most) // 125).bit_length()) - 1
    settled = settled if 2 * settled < most else most
    limits = observed - _TIE * (np.abs(observed) + 1)

    def compute() -> State:
        counts, paths = np.zeros(len(limits), int), np.full(len(limits), most)
        # A GPU would stand idle in small rounds, each of which waits for the one before.
        filling = runner.idle_paths // len(limits) // PATH_MULTIPLE * PATH_MULTIPLE
        each = range(max(_FIRST_ROUND, filling))
        while (
            len(active := np.flatnonzero((counts < _ENOUGH) & (paths == most)))
            and each.start < most
        ):
            each = each[: -((each.start - most) // PATH_MULTIPLE) * PATH_MULTIPLE]
            remaining = replace(simulation, model=simulation.model.of_series(active))
            turn = stages.ROUND.of(first_path=each.start)
            turn = turn / each.stop if filling > _FIRST_ROUND else turn
            with runner.as_part(each[: most - each.start], most):
                reached = _round(runner, turn, remaining, limits[active], each)[
                    :, : most - each.start
                ]
            running = counts[active, None] + np.cumsum(reached, axis=1)
            counts[active] = np.minimum(running[:, -1], _ENOUGH)
            stopped = each.start + 1 + (running >= _ENOUGH).argmax(axis=1)
            paths[active] = np.where(counts[active] == _ENOUGH, stopped, most)
            if each.start < settled <= min(each.stop, most - 1):
                clear = active[running[:, settled - 1 - each.start] == 0]
                counts[clear], paths[clear] = 0, settled
            each = range(each.stop, 2 * each.stop)
        return {"counts": counts, "paths": paths}

    runner.require(simulation)
    tally = runner.remember(
        stage / f"{simulation.model.fit_digest} {_digest(limits)} {most}", compute
    )
    counts, paths = tally["counts"], tally["paths"]
    pvalues = np.where(counts == _ENOUGH, counts / paths, (1 + counts) / (paths + 1))
    return list(
        map(SimulatedPValue, pvalues.tolist(), share_error(counts, paths).tolist(), paths.tolist())
    )
