"""Monte-Carlo p-values come from the scores of simulated paths.

Several tests are combined by their smallest p-value, which is itself ranked among the paths'
smallest, as in Westfall and Young (1993). That holds the family-wise error.
"""

import hashlib
import math
from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpu_cusum._arrays import Array, Floats, Ints, share_error
from gpu_cusum._backends.protocol import PATH_MULTIPLE, Backend, Simulation
from gpu_cusum._engine import stages
from gpu_cusum._engine.checkpoint import State
from gpu_cusum._engine.compiling import compiled
from gpu_cusum._engine.runner import Runner, announce_if_long
from gpu_cusum._engine.stages import Stage
from gpu_cusum._errors import option_name
from gpu_cusum._models.model import Model
from gpu_cusum._models.supplied import BuiltIn, SuppliedStatistic

if TYPE_CHECKING:
    from gpu_cusum._tracing.printing import Program

# Values of resampled paths that are this close, as a share of their size, count as equal.
TIE = 2e-5


class NullScores:
    """The [track, path] scores of paths with no break."""

    def __init__(self, scores: Floats, *, tied: bool = False) -> None:
        self.paths, self._tied = scores.shape[1], tied
        # Scores are not negative, so their bits sort as they do, and can carry the path along.
        keys = scores.view(np.uint32).astype(np.uint64) << 32 | np.arange(self.paths, dtype="u8")
        keys.sort()
        self._order = keys.astype(np.uint32)
        self._sorted = (keys >> 32).astype(np.uint32).view(np.float32).astype(float)

    def at_least(self, track: int, observed: Floats) -> Ints:
        """How many simulated scores are at least each observed one."""
        return np.asarray(self.paths - np.searchsorted(self._sorted[track], observed))

    def max_count(self, alpha: float) -> int:
        """The largest count whose p-value, (1 + count) / (paths + 1), is at most alpha."""
        count = int(alpha * (self.paths + 1))
        return next(c for c in (count, count - 1, count - 2) if (1 + c) / (self.paths + 1) <= alpha)

    def critical_score(self, track: int, alpha: float) -> float:
        """A score is past this exactly when its p-value is at most alpha."""
        return float(self._sorted[track, -1 - self.max_count(alpha)])

    def shared_critical_scores(self, alpha: float) -> Floats:
        """[track]: of the same rank, and the lowest that leave the tracks together at the level."""
        best = np.full(self.paths, self.paths)
        for order in self._order:
            best[order] = np.minimum(best[order], np.arange(self.paths)[::-1])
        return np.asarray(self._sorted[:, -1 - np.sort(best)[self.max_count(alpha)]])

    def beside_copies(self, alpha: float, copies: int) -> Floats:
        """Here the last track stands for independent copies that share its level."""
        best = np.full(self.paths, self.paths)
        for order in self._order[:-1]:
            best[order] = np.minimum(best[order], np.arange(self.paths)[::-1])
        ranks = np.arange(self.max_count(alpha) + 1)
        passed = np.searchsorted(np.sort(best), ranks, "right") / (self.paths + 1)
        together = 1 - (1 - passed) * (1 - (ranks + 1) / (self.paths + 1))
        rank = max(0, int(np.searchsorted(together, alpha * (1 + 1e-12), "right")) - 1)
        each = max(0, (rank + 1) // copies - 1)
        return np.append(self._sorted[:-1, -1 - rank], self._sorted[-1, -1 - each])

    def overall(self, counts: Ints) -> Ints:
        """Counts the paths whose smallest p-value is at least as small, for [track, series] counts.

        The observed path is ranked among the simulated ones, as one of them would be, which keeps
        the test exact. So a path level with its best rank counts only in a track where the
        observed path does not push it down.
        """
        fewest = counts.min(axis=0)
        # Paths below this many from the top of every track are ahead of no series.
        top = min(self.paths, int(fewest.max()) + 2)
        best = np.full(self.paths, top, np.int32)
        for order, scores in zip(self._order[:, -top:], self._sorted[:, -top:], strict=True):
            new, places = np.append(True, scores[1:] != scores[:-1]), order.astype(np.intp)
            ranks = top - np.maximum.accumulate(np.arange(top, dtype=np.int32) * new)
            if self._tied:
                ranks = top - np.searchsorted(scores, scores * (1 - TIE))
            best[places] = np.minimum(best[places], ranks)
        ahead = np.cumsum(np.bincount(best, minlength=top + 1))
        rivals = self._order[:, np.maximum(self.paths - 1 - fewest, 0)].astype(np.int64)
        level = np.sort(
            np.where((counts > fewest) & (best[rivals] == fewest + 1), rivals, -1), axis=0
        )
        distinct = np.diff(level, axis=0, prepend=-1) > 0
        return np.asarray(ahead[fewest] + distinct.sum(axis=0))


# Each series gets a p-value from paths of its own, and stops once that is plainly not small. This
# is Besag and Clifford's (1991) rule. Where a series stops depends on its paths alone.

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


def pvalues_of(counts: Any, paths: Any, enough: float = math.inf) -> list[SimulatedPValue]:
    """From how many of the paths reach the data, where a simulation stops at `enough` of them."""
    counts, paths = np.broadcast_arrays(np.atleast_1d(counts), paths)
    pvalues = np.where(counts >= enough, counts / paths, (1 + counts) / (paths + 1))
    columns = (pvalues, share_error(counts, paths), paths)
    return list(map(SimulatedPValue, *(column.tolist() for column in columns)))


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
    return pvalues_of(tally["counts"], tally["paths"], _ENOUGH)


# A path that equals the data must count, whatever float32 makes of it.
_TIE_IN_DOUBLE = 1e-6
# In draws. A smaller job takes seconds at most.
_WORTH_TIMING = 2e9
# For each line of a kernel, the interpreter runs so many instructions of single paths in the time
# that the compiler takes. The headers that every kernel has take as long as the other number.
_INSTRUCTIONS_A_LINE, _LINES_OF_HEADERS = 8e6, 1500
# By the digest of a kernel's source. The series of a panel repay a build together.
_asked_of = Counter[int]()
# A costly path must not leave lanes or threads idle.
_WHOLE_VECTORS = 64


def _reaching(values: Floats, observed: float) -> Array:
    return np.flatnonzero(values >= observed - _TIE_IN_DOUBLE * (abs(observed) + 1))


class NullValues(NamedTuple):
    """The simulated statistics in ascending order. The test rejects where the data's is large."""

    values: Floats
    is_compiled: bool
    by_path: Floats  # the same, in the order of their paths

    def test(self, observed: float, *, stops: bool = False) -> SimulatedPValue:
        """With `stops`, it counts no further than Besag and Clifford's rule does."""
        reached = _reaching(self.by_path, observed)
        if stops and len(reached) >= _ENOUGH:
            return pvalues_of(_ENOUGH, reached[_ENOUGH - 1] + 1, _ENOUGH)[0]
        return pvalues_of(len(reached), len(self.values))[0]

    def critical_value(self, alpha: float) -> float:
        """A statistic past it has a p-value of alpha or less."""
        return float(self.values[-max(1, math.floor(alpha * (len(self.values) + 1) + 1e-9))])


def _repays_a_build(program: "Program", paths: int) -> bool:
    _asked_of[key := hash(program.source)] += paths * program.cost
    return _asked_of[key] > _INSTRUCTIONS_A_LINE * (len(program.code) + _LINES_OF_HEADERS)


def null_values(
    runner: Runner,
    statistic: BuiltIn,
    model: Model,
    seed: int,
    paths: int,
    *,
    series: int = 1,
    sign: int = 1,
    compile: bool | None = None,
    until: float | None = None,
) -> NullValues:
    """A `sign` of -1 turns a test that rejects small values about.

    With `until`, the paths may end once enough of them have reached that value.
    """
    process = SuppliedStatistic(statistic, model.observations // series, series)
    if process.graph and not _repays_a_build(process.graph, paths):
        process = process.changed(builds=False)
    simulation = compiled(runner, Simulation(model, (process,), seed), compile)
    runner.require(simulation, host_bytes=24 * paths)
    if paths * simulation.cost > _WORTH_TIMING:
        remedy = f"a smaller {option_name('paths')}"
        announce_if_long(runner, simulation, paths * simulation.cost, remedy)

    def extended(state: State, each: range) -> State:
        return runner.fold(
            stages.FIRST_VALUES if until is None else stages.FIRST_VALUES / str(each),
            each,
            -(-runner.grain(len(each), simulation.cost, 4) // _WHOLE_VECTORS) * _WHOLE_VECTORS,
            lambda backend, part: backend.trajectories(simulation, part)[0],
            lambda state, _, more: {"values": np.append(state["values"], more)},
            state,
        )

    def compute() -> State:
        state: State = {"values": np.zeros(0, np.float32)}
        if until is None:
            return extended(state, range(paths))
        while (done := len(state["values"])) < paths and (
            len(_reaching(sign * state["values"].astype(float), until)) < _ENOUGH
        ):
            each = range(done, min(paths, max(runner.idle_paths, 2 * max(_FIRST_ROUND, done))))
            with runner.as_part(each, paths):
                state = extended(state, each)
        return state

    stage = stages.BUILT_IN / f"{statistic.digest} {model.observations} {model.fit_digest} {paths}"
    stage = stage if until is None else stage / f"{until:.6e}"
    values = sign * runner.remember(stage, compute)["values"].astype(float)
    runner.discard(stage)
    assert simulation.supplied is not None
    return NullValues(np.sort(values[~np.isnan(values)]), bool(simulation.supplied.program), values)
