"""A statistic's null distribution is simulated in memory that does not grow with the paths.

The first values are kept, and place the points between which the backends count all the others.
Each length has paths of its own, so that a response surface's errors are independent. Paths from
far out in both tails are then made again from their counters, and checked in float64.
"""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._backends.protocol import Backend, Purpose, Simulation
from gpu_cusum._backends.stream import draw_errors
from gpu_cusum._critical.answers import SIGNS, Answers
from gpu_cusum._engine import stages
from gpu_cusum._engine.checkpoint import State
from gpu_cusum._engine.compiling import compiled, defined_values, how_they_ran, in_enough_precision
from gpu_cusum._engine.functions import OwnErrors
from gpu_cusum._engine.runner import Runner, announce_if_long, grow_until
from gpu_cusum._errors import InputError, LostDigitsError, option_name, warn
from gpu_cusum._models import distribution
from gpu_cusum._models.distribution import (
    MIN_BEYOND,
    NO_PATH,
    Distribution,
    Points,
    cells_of,
    counted,
)
from gpu_cusum._models.model import Model
from gpu_cusum._models.supplied import BuiltIn, PathFunction, SuppliedStatistic

# The paths of one length. With the length above them, a path's number has at most 64 bits.
MAX_PATHS = 2**40
# These take half a megabyte, and place points out to a probability of 1e-5.
_FIRST_PATHS = 2**17
_BYTES_A_VALUE = 48
# Of each tail, the paths at these ranks are checked, and at as many of the outermost cells.
_RANKS = np.unique(np.geomspace(1, 2048, 20).astype(int)) - 1


class Counted(NamedTuple):
    points: Points
    edges: Floats
    counts: Ints  # below the first edge, from each edge on, and of NaN

    @property
    def distribution(self) -> Distribution:
        return distribution.tabulated(self.points, self.edges, self.counts)


def _first_values(
    runner: Runner, simulation: Simulation, process: SuppliedStatistic, paths: range
) -> Floats:
    return runner.fold(
        stages.FIRST_VALUES,
        paths,
        runner.grain(len(paths), simulation.cost, 8),
        lambda backend, part: process.restored(backend.trajectories(simulation, part))[0],
        lambda state, _, more: {"values": np.append(state["values"], more)},
        {"values": np.zeros(0, np.float32)},
    )["values"]


def _other_counts(
    runner: Runner, simulation: Simulation, process: SuppliedStatistic, edges: Floats, paths: range
) -> State:
    def work(backend: Backend, part: range) -> tuple[Ints, Ints]:
        if not process.is_wide:
            return backend.distribution(simulation, edges, part)
        # The backends count in float32.
        values = process.restored(backend.trajectories(simulation, part))[0]
        return counted(np.sort(values), edges), np.full(len(edges) + 2, NO_PATH)

    def absorb(state: State, _: range, found: tuple[Ints, Ints]) -> State:
        earliest = np.minimum(state.get("earliest", NO_PATH), found[1])
        return {"counts": state["counts"] + found[0], "earliest": earliest}

    grain = runner.grain(len(paths), simulation.cost, 8 * process.is_wide)
    return runner.fold(stages.COUNTING, paths, grain, work, absorb, {"counts": np.zeros((), int)})


def _extreme(values: Floats, ordered: Floats) -> Ints:
    """The places of some of the lowest values, of the highest, and of NaN."""
    numbers, places = (
        ordered[: np.searchsorted(ordered, np.nan)],
        [np.flatnonzero(np.isnan(values))[:8]],
    )
    for sign in (1, -1) if len(numbers) else ():
        limit, signed = sign * numbers[::sign][min(_RANKS[-1], len(numbers) - 1)], sign * values
        past, on = np.flatnonzero(signed < limit), np.flatnonzero(signed == limit)
        tail = np.append(past[np.argsort(signed[past])], on[: _RANKS[-1]])
        places.append(tail[_RANKS[len(tail) > _RANKS]])
    return np.concatenate(places)


def _disagrees(found: Counted, cells: Ints, expected: Floats, sides: Sequence[str]) -> bool:
    """Whether float64 would move these paths by more ranks than chance moves a quantile."""
    counts, defined = found.counts, cells_of(expected, found.edges)
    if ((cells == len(counts) - 1) != np.isnan(expected)).any():
        return True
    before, total = np.cumsum(counts[:-1]), counts[:-1].sum()
    is_number = cells < len(before)
    cells, defined, expected = cells[is_number], defined[is_number], expected[is_number]
    between = (
        before[np.maximum(np.maximum(cells, defined) - 1, 0)] - before[np.minimum(cells, defined)]
    )
    is_upper = before[cells] - counts[cells] / 2 > total / 2
    is_used = np.isin(np.where(is_upper, "upper", "lower"), sides)
    beyond = np.where(is_upper, total - before[cells], before[cells] - counts[cells])
    if (between > np.where(is_used, 1 + np.sqrt(beyond) / 4, 1 + total / 1000)).sum() > 1:
        return True
    # Paths of such different ranks share a cell only if they tie, and these are no true ties.
    groups = (expected[is_used & (cells == cell)] for cell in np.unique(cells))
    return any(len(np.unique(own)) >= max(MIN_BEYOND // 2, 0.75 * len(own)) for own in groups)


def count_values(
    runner: Runner,
    simulation: Simulation,
    count: int,
    sides: Sequence[str],
    cuts: Sequence[float] = (),
) -> Counted:
    """`sides` are the tails that matter. Each of the `cuts` gets a cell of its own."""
    process = simulation.supplied
    assert isinstance(process, SuppliedStatistic)
    paths = range(process.length * MAX_PATHS, process.length * MAX_PATHS + count)
    first, rest = paths[:_FIRST_PATHS], paths[_FIRST_PATHS:]
    runner.require(simulation, host_bytes=_BYTES_A_VALUE * len(first))
    if rest and not process.is_wide:
        runner.expect(simulation, "distribution")
    with runner.as_part(range(len(first)), count):
        values = _first_values(runner, simulation, process, first)
    points = distribution.place_points(ordered := np.sort(values))
    with np.errstate(over="ignore"):
        own = np.array(cuts, values.dtype)
    edges = np.unique(
        np.concatenate([points.edges.ravel(), own, np.nextafter(own, own.dtype.type(np.inf))])
    )
    counts, places = counted(ordered, edges), _extreme(values, ordered)
    checked, cells = first.start + places, cells_of(values[places], edges)
    if rest:
        with runner.as_part(range(len(first), count), count):
            state = _other_counts(runner, simulation, process, edges, rest)
        counts = counts + state["counts"]
        earliest = state.get("earliest", np.zeros(0, int))
        filled = np.flatnonzero(earliest != NO_PATH)
        ranks = _RANKS[min(64, len(filled)) > _RANKS]
        outer = np.union1d(filled[ranks], filled[-1 - ranks])
        checked, cells = np.append(checked, earliest[outer]), np.append(cells, outer)
    found = Counted(points, edges, counts)
    is_definition = process.is_wide and not process.program
    if not is_definition and not isinstance(process.function, BuiltIn):
        expected = defined_values(simulation, checked)[:, 0]
        # Past the last point, an infinite value cannot be told from a large one.
        is_open = not process.is_wide and max(counts[0], counts[-2]) >= MIN_BEYOND // 2
        if is_open or _disagrees(found, cells, expected, () if process.is_wide else sides):
            raise LostDigitsError
    return found


# A job with a tolerance starts where this many paths lie beyond a value, so its errors can be told.
_FIRST_BEYOND = 800
_DIGEST_PATHS = 16


def simulation_of(
    function: PathFunction, length: int, series: int, errors: OwnErrors, seed: int
) -> Simulation:
    statistic = SuppliedStatistic(errors.given_to(function), length, series)
    return Simulation(Model(length * series, None, errors.drawn), (statistic,), seed)


def digest_of(simulation: Simulation) -> str:
    """A checkpoint holds it, and so is not resumed with a function that gives other values."""
    assert simulation.supplied is not None
    errors = draw_errors(simulation.drawn_for(Purpose.CHECK), range(_DIGEST_PATHS)).T
    values = simulation.supplied.called(errors.astype(float, order="C"), np)
    with np.errstate(over="ignore"):
        return hashlib.sha256(np.nan_to_num(values).astype("<f4").tobytes()).hexdigest()[:32]


@dataclass(frozen=True, eq=False, kw_only=True)
class CriticalPlan:
    simulations: dict[int, Simulation]  # by length
    tail: str
    alphas: tuple[float, ...]
    paths: int
    tolerance: float | None
    compile: bool | None

    @property
    def rarest(self) -> float:
        return min(self.alphas) / (1 + (self.tail == "both"))

    @property
    def draws(self) -> int:
        return self.paths * sum(own.cost for own in self.simulations.values())

    def check_paths(self) -> None:
        if not self.tolerance and self.paths < (
            needed := math.ceil(MIN_BEYOND / self.rarest - 1e-6)
        ):
            raise InputError(
                f"too few {option_name('paths')} for alpha = {min(self.alphas):g}: it needs at "
                f"least {needed:,}, but there are {self.paths:,}"
            )

    def _distribution(self, runner: Runner, length: int, paths: int) -> Distribution:
        sides = list(SIGNS) if self.tail == "both" else [self.tail]
        count = partial(count_values, runner, count=paths, sides=sides)
        counted, simulation = in_enough_precision(
            runner, self.simulations[length], self.compile, count
        )
        found, self.simulations[length] = counted.distribution, simulation
        if found.nan_paths > paths - max(2, MIN_BEYOND / self.rarest / 2):
            raise InputError(
                f"the statistic {simulation.processes[0].name} is NaN on {found.nan_paths:,} of "
                f"{paths:,} paths at a length of {length:,}, which leaves too few"
            )
        return found

    def _announce(self, runner: Runner, paths: float, lengths: Sequence[int]) -> None:
        remedy = (
            f"a larger {option_name('tolerance')}"
            if self.tolerance
            else f"a smaller {option_name('paths')}"
        )
        draws = paths * sum(self.simulations[length].cost for length in lengths)
        announce_if_long(runner, self.simulations[lengths[-1]], draws, remedy)

    def _within_tolerance(self, runner: Runner, length: int, tolerance: float) -> Distribution:
        def attempt(paths: int) -> tuple[Distribution, float]:
            found = self._distribution(runner, length, paths)
            rows = Answers({length: found}, self.tail, self.alphas).rows()
            return found, max(row.standard_error for row in rows)

        sizes = range(math.ceil(_FIRST_BEYOND / self.rarest), MAX_PATHS // 2)
        later = [own for own in self.simulations if own >= length]
        return grow_until(
            runner, tolerance, sizes, attempt, lambda n: self._announce(runner, n, later)
        )[0]

    def run(self, runner: Runner) -> tuple[dict[int, Distribution], dict[str, Any]]:
        """Each length's distribution, and the settings that say how they were made."""
        ready = {n: compiled(runner, own, self.compile) for n, own in self.simulations.items()}
        plan, found = replace(self, simulations=ready), {}
        if not self.tolerance:
            plan._announce(runner, self.paths, list(ready))
        for number, length in enumerate(ready, start=1):
            stage = stages.TABLE_ENTRY.of(length=length, number=number, count=len(ready))
            with runner.within(stage):
                found[length] = (
                    plan._within_tolerance(runner, length, self.tolerance)
                    if self.tolerance
                    else plan._distribution(runner, length, self.paths)
                )
            runner.release(stage)
        ran = how_they_ran([own.supplied for own in ready.values() if own.supplied])
        return found, ran | {"paths": max(own.paths for own in found.values())}


def rejection_rate(
    runner: Runner,
    simulation: Simulation,
    limits: dict[str, float],
    paths: int,
    wanted: bool | None,
) -> float:
    """The share of paths whose statistic is strictly beyond a tail's limit."""
    simulation = compiled(runner, simulation, wanted).drawn_for(Purpose.POWER)
    announce_if_long(
        runner, simulation, paths * simulation.cost, f"a smaller {option_name('paths')}"
    )
    count = partial(
        count_values, runner, count=paths, sides=list(limits), cuts=list(limits.values())
    )
    _, edges, counts = in_enough_precision(runner, simulation, wanted, count)[0]
    with np.errstate(over="ignore"):
        cells = dict(
            zip(limits, cells_of(np.array(list(limits.values()), edges.dtype), edges), strict=True)
        )
    below = counts[: cells["lower"]].sum() if "lower" in cells else 0
    above, missing = counts[cells["upper"] + 1 : -1].sum() if "upper" in cells else 0, counts[-1]
    if missing:
        name = simulation.processes[0].name
        if missing == paths:
            raise InputError(f"the statistic {name} is NaN on every path")
        warn(
            f"{name} is NaN on {missing:,} of {paths:,} paths, and the power is that of the others"
        )
    return float((below + above) / (paths - missing))
