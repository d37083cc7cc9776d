"""The tails of more paths than one task should take: gathered by many, and merged here."""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from gpu_cusum._arrays import Array, Floats, Ints
from gpu_cusum._backends.library import is_built
from gpu_cusum._backends.native import NativeBackend, blank_rows
from gpu_cusum._backends.protocol import Brackets, Simulation, Tails
from gpu_cusum._backends.threaded import intervals_of_rows
from gpu_cusum._simulation.runner import Runner
from gpu_cusum._statistics.bracket import Search

_PART_BYTES = 2**24


def _gathered(
    runner: Runner, stage: str, simulation: Simulation, tails: Tails, paths: range
) -> tuple[Array, Ints]:
    share = tails.capacity / len(paths)
    grain = min(
        runner.grain(len(paths), simulation.cost),
        int(_PART_BYTES / (8 * tails.row_count * share)) + 1,
    )
    own = replace(tails, capacity=min(grain, int((math.sqrt(share * grain) + 4) ** 2)))
    keys, held = blank_rows(tails)
    parts = runner.each(
        stage, paths, grain, lambda backend, part: backend.tail_keys(simulation, own, part)
    )
    for part, (found, counts) in parts:
        for row, (first, count) in enumerate(zip(held.tolist(), counts.tolist(), strict=False)):
            if count <= own.capacity and first + count <= tails.capacity:
                keys[row, first : first + count] = found[row, :count] + (part.start - paths.start)
                held[row] += count
            else:
                held[row] = tails.capacity + 1
    return keys, held


def spread_intervals(
    runner: Runner, simulation: Simulation, tails: Tails, counts: Ints, paths: range
) -> Floats:
    """As a backend's `intervals`."""
    keys, held = _gathered(runner, "quantiles", simulation, tails, paths)
    depths = np.full((tails.row_count, tails.capacity), np.inf, np.float32)
    for row, own, count in zip(depths, keys, held.tolist(), strict=False):
        order = (own[:count] >> 32).astype(np.uint32)
        row[:count] = np.sort(
            np.where(order >> 31, order ^ np.uint32(2**31), ~order).view(np.float32)
        )
    return intervals_of_rows(depths, held, tails, counts)


def spread_replication(
    runner: Runner, simulation: Simulation, tails: Tails, searches: Sequence[Search], paths: range
) -> Brackets:
    """As a backend's `replicate`. Searching rounds alike everywhere, so it can be done here."""
    fits = 8 * tails.row_count * tails.capacity + 2 * len(paths) < runner.host_room
    if not (fits and len(tails) < 2**16 and is_built()):
        return Brackets.blank(1, searches, len(tails))
    with closing(NativeBackend(1, runner.host_room)) as backend:
        rows = _gathered(runner, "replications", simulation, tails, paths)
        return backend.search_rows(simulation, tails, searches, len(paths), rows)
