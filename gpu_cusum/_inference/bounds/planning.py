"""The options of `bounds` are checked into a plan for one length or design.

The built-in processes share one simulation, and each function of the user's gets its own.
"""

from collections import Counter
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_cusum import _options as options
from gpu_cusum._backends.array.stream import draw_errors
from gpu_cusum._backends.protocol import Purpose, Simulation
from gpu_cusum._errors import InputError, as_typed
from gpu_cusum._inference.bounds.bands import find_bands
from gpu_cusum._inference.options import error_distribution
from gpu_cusum._inference.selection import ProcessRequest, select_processes
from gpu_cusum._inputs.designs import Subject
from gpu_cusum._results.bounds.records import Band
from gpu_cusum._simulation.bands import methods
from gpu_cusum._simulation.bands.request import BandRequest
from gpu_cusum._simulation.execution import stages
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._statistics.models.model import Model
from gpu_cusum._statistics.processes import BAND_DEFAULTS
from gpu_cusum._statistics.processes.supplied import PathFunction, SuppliedProcess

# A pilot of this many draws takes a few megabytes. The prime number of its paths is seldom a
# length, so a transposed result shows.
_PILOT_DRAWS, _PILOT_PATHS, _MIN_PILOT_PATHS = 2**19, 4099, 41


@dataclass(frozen=True, kw_only=True)
class BandOptions:
    """As the user gave them."""

    processes: ProcessRequest
    method: str
    alpha: options.Numbers
    at: float | None
    errors: str
    paths: options.Count
    replications: options.Count


@dataclass(frozen=True, eq=False)
class BandPlan:
    method: str
    requests: tuple[BandRequest, ...]
    settings: dict[str, Any]

    @property
    def draws(self) -> int:
        return 0 if self.method == "exact" else sum(request.draws for request in self.requests)

    def run(self, runner: Runner) -> tuple[Band, ...]:
        bands: tuple[Band, ...] = ()
        for request in self.requests:
            supplied = request.simulation.supplied
            stage = supplied and stages.FUNCTION.of(name=supplied.name)
            with runner.within(stage) if stage else nullcontext():
                bands += find_bands(runner, self.method, request)
        return bands


def _supplied(function: PathFunction, model: Model, seed: int) -> SuppliedProcess:
    count = int(np.clip(_PILOT_DRAWS // model.observations, _MIN_PILOT_PATHS, _PILOT_PATHS))
    count += count == model.observations
    errors = draw_errors(Simulation(model, (), seed, Purpose.CHECK), range(count))
    return SuppliedProcess(function, np.ascontiguousarray(errors.T))


def plan_bands(subject: Subject, given: BandOptions) -> BandPlan:
    method = options.choice("method", given.method, methods.METHODS)
    model = Model(subject.observations, subject.design, error_distribution(given.errors))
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
    supplied = [_supplied(function, model, seed) for function in functions]
    selection = select_processes(
        replace(given.processes, process=[item for item in listed if not callable(item)] or None),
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
            paths=options.count("paths", given.paths, 1, options.MAX_PATHS),
            replications=options.count(
                "replications", given.replications, 1, options.MAX_REPLICATIONS
            ),
        )
        for group in (built_in, *((process,) for process in supplied))
        if group
    )
    for request in requests:
        methods.check_paths(method, request)
    settings = subject.settings() | selection.settings() | {"method": method}
    settings |= requests[0].settings()
    if method == "exact":
        settings |= dict.fromkeys(("paths", "replications", "seed"))
    # A checkpoint holds these, and so is not resumed with a function that gives other values.
    settings["functions"] = {process.name: process.digest for process in supplied} or None
    return BandPlan(method, requests, settings)
