"""An exact test ranks the score of the observed path among those of simulated paths.

With no break all of them are exchangeable, so the rank is uniform for any number of paths.
"""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._bands.families import make_families, table_bytes
from gpu_cusum._engine import stages
from gpu_cusum._engine.checkpoint import State
from gpu_cusum._engine.pvalues import TIE, NullScores
from gpu_cusum._engine.runner import Runner
from gpu_cusum._engine.stages import Stage
from gpu_cusum._models.boundaries import Family
from gpu_cusum._models.model import Model
from gpu_cusum._models.processes.base import Process

# These are what sorting and ranking the scores hold on the host.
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


def _store(held: Floats, part: range, scores: Floats) -> Floats:
    held[:, part.start : part.stop] = scores
    return held


def simulated_scores(
    runner: Runner, simulation: Simulation, boundaries: Sequence[str], nu: float, paths: int
) -> tuple[list[Family], Floats]:
    families = make_families(runner, simulation, boundaries, nu, paths)
    blank = np.zeros((len(families), paths), np.float32)
    return families, runner.fold_scores(stages.SCORES, simulation, families, paths, _store, blank)


def _step_scores(family: Family, process: Process, model: Model, values: Floats) -> Floats:
    """Where paths can equal the data, it is moved inwards by more than float32's rounding."""
    if not model.distribution.is_discrete:
        return family.step_scores(values)
    slack = TIE * (process.spread(model)[:, None] + np.abs(values) / 8)
    middle = family.band(0)[0][:, None]
    return family.step_scores(np.clip(middle, values - slack, values + slack))


def rank(
    runner: Runner,
    simulation: Simulation,
    boundaries: Sequence[str],
    nu: float,
    alpha: float,
    paths: int,
    observed: Sequence[Floats],
    on_squares: Model | None = None,
) -> Ranking:
    """`observed` is each track's [step, series] values.

    Given a model `on_squares`, the processes that look at the variance are simulated from that.
    """
    processes, model = simulation.processes, simulation.model
    held = paths * (_BYTES_PER_PATH + _BYTES_PER_SCORE * len(processes))
    runner.require(simulation, host_bytes=held + table_bytes(simulation, boundaries))
    apart = [bool(on_squares) and p.tests_for != "coefficients" for p in processes]
    by_track: dict[int, tuple[Family, Floats]] = {}
    for second in sorted(set(apart)):
        tracks = [track for track, entry in enumerate(apart) if entry == second]
        part = replace(simulation, processes=tuple(processes[track] for track in tracks))
        with runner.within(stages.SQUARES) if second else nullcontext():
            part = replace(part, model=on_squares) if on_squares and second else part
            made = simulated_scores(
                runner, part, [boundaries[track] for track in tracks], nu, paths
            )
        by_track.update(zip(tracks, zip(*made, strict=True), strict=True))
    families, simulated = zip(*(by_track[track] for track in range(len(processes))), strict=True)
    null = NullScores(np.array(simulated), tied=model.distribution.is_discrete)
    critical = [null.critical_score(track, alpha) for track in range(len(processes))]
    scores, first = [], []
    for family, process, values, limit in zip(families, processes, observed, critical, strict=True):
        by_step = _step_scores(family, process, model, values)
        scores.append(by_step.max(axis=0))
        first.append((by_step > limit).argmax(axis=0))
    counts = np.array([null.at_least(track, entry) for track, entry in enumerate(scores)])
    return Ranking(
        families=families,
        critical_scores=critical,
        scores=np.array(scores),
        first_crossings=np.array(first),
        counts=counts,
        overall=null.overall(counts),
    )


# Several detectors can share one level. Each gets a flat limit of the same rank among its own
# simulated scores, and that rank is the lowest at which they together keep the level.


def shared_limits(
    runner: Runner, stage: Stage, simulation: Simulation, alpha: float, paths: int, copies: int = 0
) -> Floats:
    """[track]: flat limits, each passed equally often, of which a share alpha of paths pass any.

    With `copies`, the last track stands for that many paths that are independent of all others.
    """

    def compute() -> State:
        boundaries = ["linear"] * len(simulation.processes)
        scores = simulated_scores(runner, simulation, boundaries, 0, paths)[1]
        null = NullScores(scores)
        return {
            "limits": null.beside_copies(alpha, copies)
            if copies
            else null.shared_critical_scores(alpha)
        }

    runner.require(simulation, host_bytes=80 * paths * len(simulation.processes))
    return runner.remember(stage, compute)["limits"]
