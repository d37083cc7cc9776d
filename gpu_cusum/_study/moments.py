"""Sums a trial's outcomes over the paths, in memory that does not grow with them.

Each batch of paths is summed by itself and the batches are added in order, so no split of the work
changes a bit. The largest deviation of each batch shows whether the variance is finite.
"""

from functools import partial
from typing import Any

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._backends.protocol import Backend, Simulation
from gpu_cusum._engine import stages
from gpu_cusum._engine.checkpoint import State
from gpu_cusum._engine.compiling import defined_values
from gpu_cusum._engine.runner import Runner
from gpu_cusum._errors import LostDigitsError

BATCH = 256
_BYTES_A_VALUE = 16
# A variance is finite if the tail's index is above 2, and its estimate is a little uncertain.
_LEAST_TAIL_INDEX, _FEWEST_BATCHES = 2.2, 32
# Where one path has this share of the sum of squares, another such would move the mean.
_DOMINANT = 0.25


def _values(backend: Backend, simulation: Simulation, paths: range) -> Floats:
    assert simulation.supplied is not None
    return simulation.supplied.restored(backend.trajectories(simulation, paths))


def _centre(runner: Runner, simulation: Simulation) -> State:
    values = np.sort(runner.ask(partial(_values, simulation=simulation, paths=range(BATCH))))
    middle = values[np.arange(len(values)), (~np.isnan(values)).sum(axis=1) // 2]
    return {"centre": np.nan_to_num(middle.astype(float), posinf=0, neginf=0)}


def _by_batch(simulation: Simulation, centre: Floats, backend: Backend, paths: range) -> Floats:
    """[batch, sum, output]. The last is the largest deviation, which is not added up."""
    shape = len(centre), -1, min(BATCH, len(paths))
    with np.errstate(all="ignore"):
        gaps = _values(backend, simulation, paths)
        gaps = (gaps - centre.astype(gaps.dtype)[:, None]).reshape(shape)
        totals = np.einsum("obp->ob", gaps)
        counts = np.full(totals.shape, shape[-1])
        if not np.isfinite(totals).all():
            failed = ~np.isfinite(gaps)
            _check_failure(simulation, paths, failed.reshape(len(centre), -1))
            gaps[failed], counts = 0, counts - failed.sum(axis=2)
            totals = np.einsum("obp->ob", gaps)
        squares = np.einsum("obp,obp->ob", gaps, gaps)
        largest = np.abs(gaps, out=gaps).max(axis=2).astype(float)
        # The squares of these batches would leave the range of float32.
        odd, squares = (largest > 1e15) | ((largest < 1e-15) & (largest > 0)), squares.astype(float)
        squares[odd] = (gaps[odd].astype(float) ** 2).sum(axis=1)
        logs = np.log(np.where(largest > 0, largest, 1))
    sums = [counts, totals, squares, largest > 0, logs, logs**2, largest]
    return np.array(sums).transpose(2, 0, 1)


def _check_failure(simulation: Simulation, paths: range, failed: Any) -> None:
    """A path that fails only for want of digits or range is no failure of the trial's."""
    process = simulation.supplied
    if process and not process.is_wide:
        first = int(failed.any(axis=0).argmax())
        defined = defined_values(simulation, paths[first : first + 1])[0]
        if np.isfinite(defined[failed[:, first]]).any():
            raise LostDigitsError


def _added(state: State, _: range, batches: Floats) -> State:
    rows = np.concatenate([state["sums"][None], batches])
    sums = np.add.accumulate(rows)[-1]
    sums[-1] = rows[:, -1].max(axis=0)
    return {"sums": sums}


def summaries(runner: Runner, simulation: Simulation, paths: int) -> dict[str, Floats]:
    """The columns of a study's table, by output. A mean that does not settle has no error."""
    runner.require(simulation, host_bytes=_BYTES_A_VALUE * BATCH * simulation.steps[0])
    centre = runner.remember(stages.CENTRES, partial(_centre, runner, simulation))["centre"]
    work, whole = partial(_by_batch, simulation, centre), paths // BATCH
    state = {"sums": np.zeros((7, len(centre)))}
    if whole:
        grain = runner.grain(whole, BATCH * simulation.cost, _BYTES_A_VALUE * BATCH * len(centre))
        state = runner.fold(
            stages.SUMMING,
            range(whole),
            grain,
            lambda backend, part: work(backend, range(BATCH * part.start, BATCH * part.stop)),
            _added,
            state,
        )
    if rest := range(BATCH * whole, paths):
        state = _added(state, rest, runner.ask(partial(work, paths=rest)))
    count, total, squares, batches, logs, log_squares, largest = state["sums"]
    with np.errstate(all="ignore"):
        mean, spread = centre + total / count, np.maximum(squares - total**2 / count, 0)
        sd = np.sqrt(spread / (count - 1))
        # The largest of a batch is Fréchet, whose logarithm's deviation gives the index.
        index = np.pi / np.sqrt(6 * np.maximum(log_squares / batches - (logs / batches) ** 2, 0))
        is_share = (largest <= 1) & (squares == np.abs(total)) & (centre * (1 - centre) == 0)
        is_wild = (batches >= _FEWEST_BATCHES) & (index < _LEAST_TAIL_INDEX)
        is_wild |= (count >= BATCH) & (largest**2 > _DOMINANT * squares)
        return {
            "mean": mean,
            "standard_error": np.where(is_wild & ~is_share, np.nan, sd / np.sqrt(count)),
            "sd": sd,
            "rms": np.hypot(mean, np.sqrt(spread / count)),
            "nan_paths": paths - count,
        }
