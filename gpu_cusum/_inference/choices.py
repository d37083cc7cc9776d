"""Checks that a choice of processes, boundary, method and sigma has a meaning together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gpu_cusum import _options as options
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._errors import InputError
from gpu_cusum._statistics.boundaries import BOUNDARIES, DEFAULT_NU, scaled_family
from gpu_cusum._statistics.laws import Law, named_law
from gpu_cusum._statistics.model import Model
from gpu_cusum._statistics.process import Process, Tuning
from gpu_cusum._statistics.processes import HOMES, process_named

FROM_DATA = ("residuals", "robust")


@dataclass(frozen=True, kw_only=True)
class Terms:
    """How series are to be judged."""

    errors: Law | str  # or "residuals" or "robust"
    alpha: float
    paths: int
    robust: bool
    order: int | None

    @property
    def law_name(self) -> str:
        return self.errors if isinstance(self.errors, str) else self.errors.name


@dataclass(frozen=True)
class Choices:
    processes: tuple[Process, ...]
    boundary: str | None
    nu: float
    uses_nu: bool
    tuning: Tuning
    seed: int

    def boundaries(self, method: str) -> tuple[str, ...]:
        return tuple(_boundary(process, self.boundary, method) for process in self.processes)

    def simulation(self, model: Model) -> Simulation:
        for process, boundary in zip(self.processes, self.boundaries("calibrated"), strict=True):
            if objection := process.objection(model):
                raise InputError(objection)
            if not scaled_family(process, model, boundary, self.nu).live.any():
                raise InputError(
                    f"the {process.name} process cannot move on this design, whose coefficients "
                    "cannot all be estimated before the last row: leave that process out"
                )
        return Simulation(model, self.processes, self.seed)

    def settings(self) -> dict[str, Any]:
        return {
            "process": [process.name for process in self.processes],
            "boundary": self.boundary,
            "nu": self.nu if self.uses_nu else None,
            "sigma": self.tuning.sigma,
            "seed": self.seed,
        }


def _boundary(process: Process, given: str | None, method: str) -> str:
    if method == "conventional":
        return (
            given if given and given in process.textbook_boundaries else process.textbook_boundary
        )
    return given or ("pointwise" if method == "tanizaki" else process.default_boundary)


def _objection(
    process: Process, boundary: str | None, methods: Sequence[str], *, has_design: bool
) -> str | None:
    if process.needs_design and not has_design:
        return (
            f"the {process.name} process is made from a regression, not from a length: give a "
            "design, such as --design constant:T"
        )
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


def choose(
    process: options.Names | None,
    boundary: str | None,
    nu: float | str | None,
    sigma: str,
    seed: int,
    *,
    methods: Sequence[str],
    defaults: Sequence[str],
    has_design: bool,
) -> Choices:
    """Processes that were named must all fit. The defaults, and `all`, narrow to those that do."""
    boundary = None if boundary is None else options.choice("boundary", boundary, BOUNDARIES)
    names = defaults if process is None else options.choices("process", process, [*HOMES, "all"])
    centred = options.choice("sigma", sigma, ("rms", "centred", "centered")) != "rms"
    tuning = Tuning(sigma="centred" if centred else "rms")
    wanted = [process_named(name, tuning) for name in (HOMES if "all" in names else names)]
    objections = {p: _objection(p, boundary, methods, has_design=has_design) for p in wanted}
    processes = tuple(p for p in wanted if not objections[p])
    for own, objection in objections.items():
        if objection and (not processes or (process is not None and own.name in names)):
            raise InputError(objection)

    if centred and not any("sigma" in own.options for own in processes):
        raise InputError("sigma is the scale of the cusum process, which is not among those chosen")
    uses_nu = any(_boundary(p, boundary, m) == "weighted" for p in processes for m in methods)
    if nu is not None and not uses_nu:
        raise InputError("nu shapes the weighted boundary, which is not in use here")
    power = DEFAULT_NU if nu is None else options.number("nu", nu)
    if not 0 <= power < 0.5:
        raise InputError(f"nu must be at least 0 and below 0.5, but is {power:g}")
    seed = options.count("seed", seed, 0, 2**64 - 1)
    return Choices(
        processes=processes, boundary=boundary, nu=power, uses_nu=uses_nu, tuning=tuning, seed=seed
    )


def error_law(errors: str) -> Law:
    if not isinstance(errors, str):
        raise InputError("errors must be the name of a law, such as 'normal', 't:5' or 'chi2:1'")
    if (word := errors.strip().lower()) in FROM_DATA:
        raise InputError(
            f"errors {word!r} are fitted to the residuals only in a test of your data, and there "
            "is none here: name a law, such as normal or t:5"
        )
    return named_law(errors)


def errors_of_data(errors: str) -> Law | str:
    """A named law, or the name of a way to fit the errors to the data."""
    word = str(errors).strip().lower()
    return word if word in FROM_DATA else error_law(errors)


def robust_terms(errors: str, alpha: float, paths: options.Count, order: int | None) -> Terms:
    """Of a command whose errors are robust or of a named law."""
    level, count = options.level_and_paths(alpha, paths)
    law = errors_of_data(errors)
    if law == "residuals":
        raise InputError("errors 'residuals' is for test alone: here 'robust' resamples them")
    if order is not None and law != "robust":
        raise InputError("ar_order shapes robust errors, which are not in use")
    order = None if order is None else options.count("ar_order", order, 0, options.MOST_ORDER)
    return Terms(errors=law, alpha=level, paths=count, robust=law == "robust", order=order)
