"""A statistic becomes its distribution at each length, and an alternative becomes its power."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gpu_cusum._backends.array.stream import draw_errors
from gpu_cusum._backends.protocol import Purpose, Simulation
from gpu_cusum._errors import InputError, option_name, warn
from gpu_cusum._inference.own_errors import OwnErrors
from gpu_cusum._results.critical.answers import Answers
from gpu_cusum._results.critical.records import SIGNS
from gpu_cusum._simulation.compiling import compiled, how_they_ran, in_enough_precision
from gpu_cusum._simulation.critical import (
    MAX_PATHS,
    count_values,
)
from gpu_cusum._simulation.execution import stages
from gpu_cusum._simulation.execution.duration import announce_if_long
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._simulation.tolerance import grow_until
from gpu_cusum._statistics.critical.distribution import MIN_BEYOND, Distribution
from gpu_cusum._statistics.critical.statistic import SuppliedStatistic
from gpu_cusum._statistics.critical.tabulating import cells_of
from gpu_cusum._statistics.models.model import Model
from gpu_cusum._statistics.processes.supplied import PathFunction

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
