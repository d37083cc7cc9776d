"""Checks that the chosen processes, boundary and method make sense together.

A process that the user named must suit the job. The defaults, and `all`, narrow to those that do.
An option that no chosen process reads is an error.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from gpu_cusum import _options as options
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._engine.checkpoint import job_in
from gpu_cusum._errors import InputError, as_typed, option_name, warn
from gpu_cusum._files import PathLike
from gpu_cusum._models.boundaries import BOUNDARIES, DEFAULT_NU, scaled_family
from gpu_cusum._models.model import Model
from gpu_cusum._models.processes import REGISTRY, process_named
from gpu_cusum._models.processes.base import Process, Tuning
from gpu_cusum._models.supplied import SuppliedProcess
from gpu_cusum._report import words


def of_units(processes: Sequence[str]) -> str:
    return (
        f"the units of the regressors affect {words.listed(processes)}, as published and as in R, "
        "so rescaling a column can change the outcome: choose the units before you look, or use "
        "sup-f or nyblom-hansen, which do not depend on them"
    )


@dataclass(frozen=True, kw_only=True)
class ProcessRequest:
    """The options that choose and shape the processes, as the user gave them."""

    process: Any
    boundary: str | None
    nu: float | None
    sigma: str
    trim: float | None
    window: float | None
    seed: int
    checkpoint: PathLike | None
    side: str = "both"


@dataclass(frozen=True, kw_only=True)
class ProcessSelection:
    processes: tuple[Process, ...]
    # The names of those that `all` brought in, and that are left out where they do not suit.
    optional: frozenset[str]
    boundary: str | None
    nu: float
    methods: Sequence[str]
    tuning: Tuning
    seed: int

    def boundaries(self, method: str) -> tuple[str, ...]:
        return tuple(_boundary(process, self.boundary, method) for process in self.processes)

    def reads(self, option: str) -> bool:
        return any(option in process.options for process in self.processes)

    @property
    def uses_nu(self) -> bool:
        return any("weighted" in self.boundaries(method) for method in self.methods)

    def dated(self, at: float) -> "ProcessSelection":
        """Sets the known date of a break, as a share of the rows or a number of them."""
        tuning = replace(self.tuning, at=at)
        processes = tuple(
            process if isinstance(process, SuppliedProcess) else process_named(process.name, tuning)
            for process in self.processes
        )
        return replace(self, processes=processes, tuning=tuning)

    def _objection(self, process: Process, model: Model) -> str | None:
        if objection := process.objection(model):
            return objection
        boundary = _boundary(process, self.boundary, "calibrated")
        if scaled_family(process, model, boundary, self.nu).live.any():
            return None
        return (
            f"the {process.name} process cannot move on this design, whose coefficients cannot "
            "all be estimated before the last row: leave that process out"
        )

    def suited_to(self, model: Model) -> tuple["ProcessSelection", tuple[str, ...]]:
        """Those that can be made on the model, and what the user should know of them."""
        objections = {process: self._objection(process, model) for process in self.processes}
        kept = _kept(objections, self.optional)
        by_default = self.boundary is None and "calibrated" in self.methods
        notices = [f"{p.name} was left out: {why}" for p, why in objections.items() if why]
        notices += filter(None, (process.notice(model, by_default=by_default) for process in kept))
        if model.regressors > 1 and (names := [p.name for p in kept if p.depends_on_units]):
            notices.append(of_units(names))
        return replace(self, processes=kept), tuple(notices)

    def announced_for(self, model: Model) -> "ProcessSelection":
        suited, notices = self.suited_to(model)
        for notice in notices:
            warn(notice)
        return suited

    def simulation(self, model: Model) -> Simulation:
        return Simulation(model, self.processes, self.seed)

    def settings(self) -> dict[str, Any]:
        shapes = ("trim", "window", "at")
        return {
            "process": [process.name for process in self.processes],
            "boundary": self.boundary,
            "nu": self.nu if self.uses_nu else None,
            "sigma": self.tuning.sigma,
            **{name: getattr(self.tuning, name) if self.reads(name) else None for name in shapes},
            "seed": self.seed,
        }


def _kept(
    objections: Mapping[Process, str | None], optional: Collection[str]
) -> tuple[Process, ...]:
    kept = tuple(process for process, objection in objections.items() if not objection)
    for process, objection in objections.items():
        if objection and (not kept or process.name not in optional):
            raise InputError(objection)
    return kept


def _example_design() -> str:
    """Python takes a design in the place of the length, and the command after a flag."""
    return as_typed("design", "constant:T").removeprefix("design=")


def _boundary(process: Process, given: str | None, method: str) -> str:
    if method == "conventional":
        return (
            given
            if given and given in process.conventional_boundaries
            else process.conventional_boundary
        )
    return given or ("pointwise" if method == "tanizaki" else process.default_boundary)


def _objection(
    process: Process,
    boundary: str | None,
    methods: Sequence[str],
    *,
    has_design: bool,
    has_date: bool,
) -> str | None:
    if process.needs_design and not has_design:
        return (
            f"the {process.name} process is made from a regression, not from a length: give a "
            f"design, such as {_example_design()}"
        )
    if "at" in process.options and not has_date:
        return (
            f"{process.name} tests a known date: give the last one before the break with "
            f"{as_typed('at')}"
        )
    if boundary and boundary not in process.boundaries:
        return (
            f"the {boundary} boundary has no meaning for {process.name}: choose from "
            f"{', '.join(process.boundaries)}"
        )
    if (
        boundary
        and set(methods) == {"conventional"}
        and boundary not in process.conventional_boundaries
    ):
        return (
            f"{process.name} has no conventional band with the {boundary} boundary: use its "
            f"{process.conventional_boundary} boundary, or the calibrated method"
        )
    if process.tuning.side == "lower" and process.is_never_negative:
        return f"{process.name} is a distance that a break makes large, so it has no lower bound"
    if "exact" in methods and not process.has_exact_size:
        known = [name for name in REGISTRY if process_named(name).has_exact_size]
        return (
            f"the exact method has a quadrature for {' and '.join(known)}, but none for "
            f"{process.name}: use {as_typed('method', 'calibrated')}"
        )
    if boundary not in (None, "pointwise") and "tanizaki" in methods:
        return f"the tanizaki method finds pointwise bands only: for {boundary}, use calibrated"
    return None


def _tuning(request: ProcessRequest) -> Tuning:
    centred = options.choice("sigma", request.sigma, ("rms", "centred", "centered")) != "rms"
    sizes: dict[str, Any] = {
        name: options.share_or_rows(name, size)
        for name, size in (("trim", request.trim), ("window", request.window))
        if size is not None
    }
    if 0.5 <= sizes.get("trim", 0) < 1:
        raise InputError(
            f"{option_name('trim')} is taken off each end, so must be below 0.5, but is "
            f"{request.trim}"
        )
    return Tuning(sigma="centred" if centred else "rms", side=request.side, **sizes)


def _as_begun(kept: tuple[Process, ...], checkpoint: PathLike | None) -> tuple[Process, ...]:
    if not (names := job_in(checkpoint).get("all")):
        return kept
    warn(f"the checkpoint is from when `all` meant {', '.join(names)}, so it does here")
    return tuple(process for process in kept if process.name in names)


def _announce(objections: Mapping[Process, str | None]) -> None:
    if left_out := {process.name: why for process, why in objections.items() if why}:
        warn(f"`all` leaves out {', '.join(left_out)}: {next(iter(left_out.values()))}")


def _refuse_idle_options(
    selection: ProcessSelection, request: ProcessRequest, *, at_is_idle: bool
) -> None:
    asked = {"trim": request.trim is not None, "window": request.window is not None}
    asked |= {"sigma": selection.tuning.sigma != "rms", "at": at_is_idle}
    for option in (name for name, given in asked.items() if given and not selection.reads(name)):
        readers = [name for name in REGISTRY if option in process_named(name).options]
        raise InputError(
            f"{option_name(option)} shapes {', '.join(readers)}, which "
            f"{'are' if readers[1:] else 'is'} not among those chosen"
        )
    if request.nu is not None and not selection.uses_nu:
        raise InputError(
            f"{option_name('nu')} shapes the weighted boundary, which is not in use here"
        )


def select_processes(
    request: ProcessRequest,
    *,
    methods: Sequence[str],
    defaults: Sequence[str],
    has_design: bool,
    has_date: bool = True,
    at: object = None,
    supplied: Sequence[Process] = (),
) -> ProcessSelection:
    """`at` is a date that is given for a process alone.

    Processes that were named must all fit. The defaults, and `all`, narrow to those that do.
    """
    process, boundary, tuning = request.process, request.boundary, _tuning(request)
    boundary = None if boundary is None else options.choice("boundary", boundary, BOUNDARIES)
    if process is not None and any(map(callable, options.listed("process", process))):
        raise InputError(
            "a function can be the process of `simulate_bounds` and `bounds_table` only: make its "
            "band there, and judge your own path with `band.first_crossing`"
        )
    named = () if process is None else options.choices("process", process, [*REGISTRY, "all"])
    if at is not None:
        defaults = [*defaults, *(name for name in REGISTRY if "at" in process_named(name).options)]
    wanted = [
        process_named(name, tuning) for name in (REGISTRY if "all" in named else named or defaults)
    ]
    wanted += supplied
    objections = {
        candidate: _objection(
            candidate, boundary, methods, has_design=has_design, has_date=has_date
        )
        for candidate in wanted
    }
    required = {*named, *(candidate.name for candidate in supplied)}
    kept = _kept(objections, {candidate.name for candidate in wanted} - required)
    if "all" in named:
        kept = _as_begun(kept, request.checkpoint)
        _announce(objections)
    nu = DEFAULT_NU if request.nu is None else options.number("nu", request.nu)
    selection = ProcessSelection(
        processes=kept,
        optional=frozenset(REGISTRY if "all" in named else ()) - set(named),
        boundary=boundary,
        nu=nu,
        methods=methods,
        tuning=tuning,
        seed=options.seed(request.seed),
    )
    _refuse_idle_options(selection, request, at_is_idle=at is not None)
    if not 0 <= nu < 0.5:
        raise InputError(f"{option_name('nu')} must be at least 0 and below 0.5, but is {nu:g}")
    return selection
