"""Some replications have more paths than one task of a cluster should take.

Their tails are gathered by many tasks, and are merged and searched here.
"""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

from gpu_cusum._arrays import Array, Floats, Ints
from gpu_cusum._backends.native.backend import NativeBackend, blank_rows
from gpu_cusum._backends.native.library import is_built
from gpu_cusum._backends.protocol import Brackets, Simulation, Tails
from gpu_cusum._backends.sorted_tails import SortedTails
from gpu_cusum._backends.threaded import intervals_of_rows
from gpu_cusum._simulation.execution import stages
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._simulation.execution.stages import Stage
from gpu_cusum._statistics.bands.bracket import Search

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
