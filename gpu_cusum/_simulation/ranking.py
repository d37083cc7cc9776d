"""The exact tests of observed series: their scores, ranked among those of simulated paths."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._simulation.families import make_families, table_bytes
from gpu_cusum._simulation.ranks import NullScores
from gpu_cusum._simulation.runner import Runner
from gpu_cusum._statistics.boundaries import Family

_BYTES_PER_SCORE = 32
_BYTES_PER_PATH = 48


@dataclass(frozen=True, eq=False)
class Ranking:
    families: Sequence[Family]
    critical_scores: Sequence[float]  # [track]
    scores: Floats  # [track, series]
    first_crossings: Ints  # [track, series]: a step, where the score is past the critical one
    counts: Ints  # [track, series]: the simulated paths that are at least as extreme
    overall: Ints  # [series]


def _store(held: Floats, part: range, found: Floats) -> Floats:
    held[:, part.start : part.stop] = found
    return held


def rank(
    runner: Runner,
    simulation: Simulation,
    boundaries: Sequence[str],
    nu: float,
    alpha: float,
    paths: int,
    observed: Sequence[Floats],
) -> Ranking:
    """`observed` is each track's [step, series] values."""
    tracks = len(simulation.processes)
    held = paths * (_BYTES_PER_PATH + _BYTES_PER_SCORE * tracks)
    runner.require(simulation, host_bytes=held + table_bytes(simulation, boundaries))
    families = make_families(runner, simulation, boundaries, nu, paths)
    blank = np.zeros((tracks, paths), np.float32)
    null = NullScores(runner.fold_scores("simulating", simulation, families, paths, _store, blank))
    critical = [null.critical_score(track, alpha) for track in range(tracks)]
    scores, first = [], []
    for family, values, limit in zip(families, observed, critical, strict=True):
        by_step = family.step_scores(values)
        scores.append(by_step.max(axis=0))
        first.append((by_step > limit).argmax(axis=0))
    counts = np.array([null.at_least(track, own) for track, own in enumerate(scores)])
    return Ranking(
        families=families,
        critical_scores=critical,
        scores=np.array(scores),
        first_crossings=np.array(first),
        counts=counts,
        overall=null.overall(counts),
    )
