"""The options of `bounds` are checked into a plan for one length or design.

The built-in processes share one simulation, and each function of the user's gets its own.
"""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gpu_cusum import _options as options
from gpu_cusum._errors import InputError, LostDigitsError, as_typed, option_name, warn
from gpu_cusum._inference.bounds.bands import largest_error, measured_bands
from gpu_cusum._inference.options import error_distribution
from gpu_cusum._inference.own_errors import own_errors
from gpu_cusum._inference.selection import ProcessRequest, select_processes
from gpu_cusum._inputs.designs import Subject
from gpu_cusum._results.bounds.records import Band
from gpu_cusum._simulation.bands import methods
from gpu_cusum._simulation.bands.request import BandRequest, FittedBand
from gpu_cusum._simulation.compiling import (
    check_extreme_paths,
    compiled,
    how_they_ran,
    more_precise,
    pilot_errors,
    scope_of,
)
from gpu_cusum._simulation.execution import stages
from gpu_cusum._simulation.execution.checkpoint import was_begun_with
from gpu_cusum._simulation.execution.duration import announce_if_long
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._simulation.tolerance import grow_until
from gpu_cusum._statistics.models.model import Model
from gpu_cusum._statistics.processes import BAND_DEFAULTS
from gpu_cusum._statistics.processes.supplied import SuppliedProcess

# A job with a tolerance starts where this many paths leave the band, so its errors can be told.
_FIRST_CROSSINGS = 800


@dataclass(frozen=True, kw_only=True)
class BandOptions:
    """These are the options as the user gave them."""

    processes: ProcessRequest
    method: str
    alpha: options.Numbers
    at: float | None
    errors: Any
    paths: options.Count
    replications: options.Count
    tolerance: float | str | None
    side: str | None
    series: options.Count
    compile: bool | str


class _Redo(Exception):
    """Its arguments are the simulation of a function that needs more precision, and the cause."""


@dataclass(frozen=True, eq=False)
class BandPlan:
    method: str
    requests: tuple[BandRequest, ...]
    settings: dict[str, Any]
    compile: bool | None

    @property
    def draws(self) -> int:
        return 0 if self.method == "exact" else sum(request.draws for request in self.requests)

    @contextmanager
    def _scope(self, runner: Runner, request: BandRequest) -> Iterator[None]:
        if not (supplied := request.simulation.supplied):
            yield
            return
        try:
            with (
                runner.within(stages.FUNCTION.of(name=supplied.name)),
                scope_of(runner, request.simulation),
            ):
                yield
        except LostDigitsError as lost:
            raise _Redo(request.simulation, lost) from None

    def _fitted(self, runner: Runner) -> list[list[list[FittedBand]]]:
        """[request][track][alpha]"""
        fitted = []
        for request in self.requests:
            with self._scope(runner, request):
                fitted.append(methods.fit_bands(runner, self.method, request))
        return fitted

    def compiled(self, runner: Runner, *, is_one_of_many: bool = False) -> "BandPlan":
        simulations = (
            replace(own.simulation, is_one_of_many=is_one_of_many) for own in self.requests
        )
        requests = tuple(
            replace(own, simulation=compiled(runner, simulation, self.compile))
            for own, simulation in zip(self.requests, simulations, strict=True)
        )
        return replace(self, requests=requests)

    def _with(self, replications: int) -> "BandPlan":
        return replace(
            self,
            requests=tuple(replace(own, replications=replications) for own in self.requests),
            settings=self.settings | {"replications": replications},
        )

    def announce(self, runner: Runner, draws: float) -> None:
        """Say so if a job of this size, with paths like these, will take long."""
        remedy = (
            f"a larger {option_name('tolerance')}"
            if self.settings["tolerance"]
            else f"a smaller {option_name('replications')}"
        )
        announce_if_long(runner, self.requests[-1].simulation, draws, remedy)

    def run(self, runner: Runner, later_draws: int = 0) -> tuple[dict[str, Any], tuple[Band, ...]]:
        """The settings that say what it took, and the bands.

        Under a tolerance, `later_draws` is what one replication of the rest of the job costs.
        """
        try:
            for own in self.requests:
                with self._scope(runner, own):
                    most = 2**62 if self.settings["tolerance"] else own.total
                    check_extreme_paths(runner, own.simulation, min(own.alphas), most)
            settings, bands = self._bands(runner, later_draws)
        except _Redo as redo:
            simulation, lost = redo.args
            better = more_precise(runner, simulation, lost, self.compile)
            requests = (
                replace(own, simulation=better) if own.simulation is simulation else own
                for own in self.requests
            )
            return replace(self, requests=tuple(requests)).run(runner, later_draws)
        functions = [own.simulation.supplied for own in self.requests if own.simulation.supplied]
        return settings | how_they_ran(functions), bands

    def _bands(self, runner: Runner, later_draws: int) -> tuple[dict[str, Any], tuple[Band, ...]]:
        plan = self

        def attempt(replications: int) -> tuple[list[list[list[FittedBand]]], float]:
            fitted = self._with(replications)._fitted(runner)
            return fitted, max(map(largest_error, self.requests, fitted))

        def foresee(replications: float) -> None:
            self.announce(runner, replications * (self._with(1).draws + later_draws))

        if tolerance := self.settings["tolerance"]:
            sizes = range(self.requests[0].replications, options.MAX_REPLICATIONS)
            fitted, replications = grow_until(runner, tolerance, sizes, attempt, foresee)
            plan = self._with(replications)
        else:
            fitted = self._fitted(runner)
        bands: tuple[Band, ...] = ()
        for request, own in zip(plan.requests, fitted, strict=True):
            with self._scope(runner, request):
                bands += measured_bands(runner, self.method, request, own)
        return plan.settings, bands


def _size(given: BandOptions, method: str) -> tuple[int, int, float | None]:
    """The paths, the replications and the tolerance, for which the replications are the first."""
    paths = options.count("paths", given.paths, 1, options.MAX_PATHS)
    if given.tolerance is None:
        return (
            paths,
            options.count("replications", given.replications, 1, options.MAX_REPLICATIONS),
            None,
        )
    if method in ("exact", "conventional"):
        raise InputError(
            f"the {method} method's bounds have no Monte-Carlo error, so it takes no "
            f"{option_name('tolerance')}"
        )
    tolerance = options.tolerance(given.tolerance, replications=given.replications)
    return paths, math.ceil(_FIRST_CROSSINGS / min(options.alphas(given.alpha)) / paths), tolerance


def _hint_at_one_side(process: SuppliedProcess) -> None:
    if side := process.only_side:
        sign, other = ("negative", "lower") if side == "upper" else ("positive", "upper")
        warn(
            f"{process.name} is never {sign}, and its {other} bound takes half of alpha: give "
            f"{as_typed('side', side)} to spend it all on the {side} one, or "
            f"{as_typed('side', 'both')} to keep both"
        )


def plan_bands(subject: Subject, given: BandOptions) -> BandPlan:
    method = options.choice("method", given.method, methods.METHODS)
    named = given.processes.process
    listed = [] if named is None else options.listed("process", named)
    functions = list(dict.fromkeys(item for item in listed if callable(item)))
    if functions and subject.design:
        raise InputError(
            "a process function is given the errors themselves, so it takes a length and no "
            "design: put the regression inside the function"
        )
    if functions and method in ("exact", "conventional"):
        raise InputError(
            f"the {method} method has no formula for a function of your own, whose bands must be "
            f"simulated: use {as_typed('method', 'calibrated')}"
        )
    seed = options.count("seed", given.processes.seed, 0, 2**64 - 1)
    side = options.choice("side", "both" if given.side is None else given.side, options.SIDES)
    paths, replications, tolerance = _size(given, method)
    series = options.series(given.series, subject.observations)
    wanted = options.compilation(given.compile)
    for name in ("series",) * (series > 1) + ("compile",) * (wanted is not None):
        if not functions or (name == "series" and len(functions) < len(set(listed))):
            raise InputError(
                f"{option_name(name)} is for a function of your own, and not for a named process"
            )
    errors = own_errors(given.errors, series) if functions else None
    is_mixed = len(functions) < len(set(listed))
    drawn = errors.drawn if errors and not is_mixed else error_distribution(given.errors)
    model, supplied = Model(series * subject.observations, subject.design, drawn), []
    for function in functions:
        assert errors is not None
        pilot = pilot_errors(model, seed, series)
        supplied.append(process := SuppliedProcess(errors.given_to(function), pilot, side, series))
        checkpoint = given.processes.checkpoint
        if not was_begun_with(Path(checkpoint) if checkpoint else None, errors.name):
            errors.check_meaning(process, function)
    names = [item for item in listed if not callable(item)] or None
    selection = select_processes(
        replace(given.processes, process=names, side=side),
        at=given.at,
        methods=[method],
        defaults=() if functions else BAND_DEFAULTS,
        has_design=subject.design is not None,
        supplied=supplied,
    )
    at = 0.5 if given.at is None else options.share_or_rows("at", given.at)
    selection = selection.dated(at).announced_for(model)
    for name, count in Counter(process.name for process in selection.processes).items():
        if count > 1:
            raise InputError(f"two processes are named {name}: give each function its own name")
    built_in = tuple(process for process in selection.processes if process not in supplied)
    requests = tuple(
        BandRequest(
            simulation=replace(selection, processes=group).simulation(model),
            boundaries=replace(selection, processes=group).boundaries(method),
            nu=selection.nu,
            alphas=options.alphas(given.alpha),
            paths=paths,
            replications=replications,
        )
        for group in (built_in, *((process,) for process in supplied))
        if group
    )
    for request in requests:
        methods.check_paths(method, request)
    settings = subject.settings() | selection.settings() | {"method": method}
    settings |= requests[0].settings() | {"side": side, "tolerance": tolerance, "series": series}
    settings["errors"] = errors.name if errors else drawn.name
    settings["replications"] = None if tolerance else replications
    for process in supplied if given.side is None else ():
        _hint_at_one_side(process)
    if method == "exact":
        settings |= dict.fromkeys(("paths", "replications", "seed"))
    # A checkpoint holds these, and so is not resumed with a function that gives other values.
    settings["functions"] = {process.name: process.digest for process in supplied} or None
    return BandPlan(method, requests, settings, wanted)
