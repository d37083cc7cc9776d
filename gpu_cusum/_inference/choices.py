"""Checks that a choice of processes, boundary, method and sigma has a meaning together."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gpu_cusum import _options as options
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._errors import InputError, warn
from gpu_cusum._simulation.checkpoint import job_in
from gpu_cusum._statistics.boundaries import BOUNDARIES, DEFAULT_NU, scaled_family
from gpu_cusum._statistics.model import Model
from gpu_cusum._statistics.process import Process, Tuning
from gpu_cusum._statistics.processes import HOMES, process_named

_FIRST_RELEASED = 7


@dataclass(frozen=True, kw_only=True)
class Choices:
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

    def dated(self, at: float) -> "Choices":
        """With the known date of a break, as a share of the rows or a number of them."""
        tuning = replace(self.tuning, at=at)
        processes = tuple(process_named(process.name, tuning) for process in self.processes)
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

    def suited_to(self, model: Model) -> tuple["Choices", tuple[str, ...]]:
        """Those that can be made on the model, and what the user should know of them."""
        objections = {process: self._objection(process, model) for process in self.processes}
        kept = _kept(objections, self.optional)
        by_default = self.boundary is None and "calibrated" in self.methods
        notices = [f"{p.name} was left out: {why}" for p, why in objections.items() if why]
        notices += filter(None, (process.notice(model, by_default=by_default) for process in kept))
        return replace(self, processes=kept), tuple(notices)

    def announced_for(self, model: Model) -> "Choices":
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


def _boundary(process: Process, given: str | None, method: str) -> str:
    if method == "conventional":
        return (
            given if given and given in process.textbook_boundaries else process.textbook_boundary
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
            "design, such as --design constant:T"
        )
    if "at" in process.options and not has_date:
        return f"{process.name} tests a known date: give the last one before the break with --at"
    if boundary and boundary not in process.boundaries:
        return (
            f"the {boundary} boundary has no meaning for {process.name}: choose from "
            f"{', '.join(process.boundaries)}"
        )
    if (
        boundary
        and set(methods) == {"conventional"}
        and boundary not in process.textbook_boundaries
    ):
        return (
            f"{process.name} has no conventional band with the {boundary} boundary: use its "
            f"{process.textbook_boundary} boundary, or the calibrated method"
        )
    if boundary not in (None, "pointwise") and "tanizaki" in methods:
        return f"the tanizaki method finds pointwise bands only: for {boundary}, use calibrated"
    return None


def _tuning(given: Mapping[str, Any]) -> Tuning:
    centred = options.choice("sigma", given["sigma"], ("rms", "centred", "centered")) != "rms"
    sizes: dict[str, Any] = {
        name: options.share_or_rows(name, given[name])
        for name in ("trim", "window")
        if given[name] is not None
    }
    if 0.5 <= sizes.get("trim", 0) < 1:
        raise InputError(
            f"trim is taken off each end, so must be below 0.5, but is {given['trim']}"
        )
    return Tuning(sigma="centred" if centred else "rms", **sizes)


def _as_first_released(kept: tuple[Process, ...], checkpoint: Any) -> tuple[Process, ...]:
    """`all` once meant fewer processes, and a checkpoint from then must still resume."""
    job, earlier = checkpoint and job_in(Path(checkpoint)), list(HOMES)[:_FIRST_RELEASED]
    fewer = tuple(process for process in kept if process.name in earlier)
    if not job or "trim" in job or job.get("process") != [process.name for process in fewer]:
        return kept
    warn(f"the checkpoint is from when `all` meant {', '.join(job['process'])}, so it does here")
    return fewer


def _announce(objections: Mapping[Process, str | None]) -> None:
    if left_out := {process.name: why for process, why in objections.items() if why}:
        warn(f"`all` leaves out {', '.join(left_out)}: {next(iter(left_out.values()))}")


def _refuse_idle_options(chosen: Choices, given: Mapping[str, Any], *, at_is_idle: bool) -> None:
    asked = {name: given[name] is not None for name in ("trim", "window")}
    asked |= {"sigma": chosen.tuning.sigma != "rms", "at": at_is_idle}
    for option in (name for name, own in asked.items() if own and not chosen.reads(name)):
        readers = [name for name in HOMES if option in process_named(name).options]
        raise InputError(
            f"{option} shapes {', '.join(readers)}, which {'are' if readers[1:] else 'is'} not "
            "among those chosen"
        )
    if given["nu"] is not None and not chosen.uses_nu:
        raise InputError("nu shapes the weighted boundary, which is not in use here")


def choose(
    given: Mapping[str, Any],
    *,
    methods: Sequence[str],
    defaults: Sequence[str],
    has_design: bool,
    has_date: bool = True,
    at: object = None,
) -> Choices:
    """From a public function's own arguments. `at` is a date that is given for a process alone.

    Processes that were named must all fit. The defaults, and `all`, narrow to those that do.
    """
    process, boundary, tuning = given["process"], given["boundary"], _tuning(given)
    boundary = None if boundary is None else options.choice("boundary", boundary, BOUNDARIES)
    named = () if process is None else options.choices("process", process, [*HOMES, "all"])
    if at is not None:
        defaults = [*defaults, *(name for name in HOMES if "at" in process_named(name).options)]
    wanted = [
        process_named(name, tuning) for name in (HOMES if "all" in named else named or defaults)
    ]
    objections = {
        own: _objection(own, boundary, methods, has_design=has_design, has_date=has_date)
        for own in wanted
    }
    kept = _kept(objections, {own.name for own in wanted} - set(named))
    if "all" in named:
        kept = _as_first_released(kept, given["checkpoint"])
        _announce(objections)
    nu = DEFAULT_NU if given["nu"] is None else options.number("nu", given["nu"])
    chosen = Choices(
        processes=kept,
        optional=frozenset(HOMES if "all" in named else ()) - set(named),
        boundary=boundary,
        nu=nu,
        methods=methods,
        tuning=tuning,
        seed=options.count("seed", given["seed"], 0, 2**64 - 1),
    )
    _refuse_idle_options(chosen, given, at_is_idle=at is not None)
    if not 0 <= nu < 0.5:
        raise InputError(f"nu must be at least 0 and below 0.5, but is {nu:g}")
    return chosen
