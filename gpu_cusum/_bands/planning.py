"""The options of `bounds` are checked into a plan for one length or design.

The built-in processes share one simulation, and each function of the user's gets its own.
"""

import math
import numbers
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_cusum import _options as options
from gpu_cusum._arrays import Floats
from gpu_cusum._bands import methods
from gpu_cusum._bands.families import BandRequest, FittedBand
from gpu_cusum._bands.methods import size_and_error
from gpu_cusum._bands.result import Band, ConventionalBand
from gpu_cusum._bands.selection import ProcessRequest, select_processes
from gpu_cusum._engine import stages
from gpu_cusum._engine.checkpoint import job_in
from gpu_cusum._engine.compiling import (
    check_extreme_paths,
    compiled,
    how_they_ran,
    more_precise,
    pilot_errors,
    scope_of,
)
from gpu_cusum._engine.functions import own_errors
from gpu_cusum._engine.runner import Runner, announce_if_long, grow_until
from gpu_cusum._errors import InputError, LostDigitsError, as_typed, option_name, warn
from gpu_cusum._models.design import INTERCEPT, MAX_LENGTH, MIN_LENGTH, Design, make_design
from gpu_cusum._models.errors import error_distribution
from gpu_cusum._models.model import Model
from gpu_cusum._models.processes import BAND_DEFAULTS
from gpu_cusum._models.supplied import SuppliedProcess
from gpu_cusum._parameters import BandOptions

# A request for bands becomes the bands, each with its true size. The chosen method fits them, and
# fresh paths then measure them beside the textbook's. The exact method computes both sizes instead.


def _textbook_bands(request: BandRequest, method: str, track: int) -> list[FittedBand]:
    process = request.simulation.processes[track]
    if method == "conventional" or not process.conventional_boundaries:
        return []
    return methods.conventional_bands(request, track, process.conventional_boundary)


def _computed_sizes(request: BandRequest, track: int, bands: list[FittedBand]) -> Floats:
    shape = request.simulation.processes[track].conventional_boundary
    return np.array(
        [band.size_and_error or size_and_error(request, track, band, shape) for band in bands]
    )


def _warn_of_ties(request: BandRequest, bands: tuple[Band, ...]) -> None:
    for process in (p for p in request.simulation.processes if p.has_ties):
        missed = [
            f"{band.size:.3g} for {band.alpha:g}"
            for band in bands
            if band.process == process.name and abs(band.size - band.alpha) > 3 * band.size_se
        ]
        if missed:
            warn(
                f"many paths of {process.name} share a value, and these ties put alpha out of "
                f"reach at a length of {request.simulation.model.length}: the true size is "
                f"{', '.join(missed)}"
            )


def largest_error(request: BandRequest, fitted: Sequence[Sequence[FittedBand]]) -> float:
    units = (process.unit(request.simulation.model) for process in request.simulation.processes)
    pairs = ((unit, band) for unit, track in zip(units, fitted, strict=True) for band in track)
    return max(float((unit * b.errors)[np.isfinite(b.counted())].max()) for unit, b in pairs)


def measured_bands(
    runner: Runner, method: str, request: BandRequest, fitted: list[list[FittedBand]]
) -> tuple[Band, ...]:
    both = [own + _textbook_bands(request, method, track) for track, own in enumerate(fitted)]
    if method == "exact":
        sizes = np.array([_computed_sizes(request, *pair) for pair in enumerate(both)])
    else:
        sizes = methods.measure_size(runner, request, both)
    bands = tuple(
        _band(request, method, track, level, track_bands, sizes[track])
        for track, track_bands in enumerate(both)
        for level in range(len(request.alphas))
    )
    _warn_of_ties(request, bands)
    return bands


def _band(
    request: BandRequest,
    method: str,
    track: int,
    level: int,
    bands: list[FittedBand],
    sizes: Floats,
) -> Band:
    """`bands` and `sizes` go by level, and then by level again for the textbook ones."""
    process, model = request.simulation.processes[track], request.simulation.model
    boundary, fitted, conventional = request.boundaries[track], bands[level], None

    def printed(band: FittedBand, shape: str) -> Floats:
        is_open = np.array([["upper"], ["lower"]]) == process.tuning.side
        return np.where(is_open, np.nan, process.printed_band(model, band.band, band.live, shape))

    if (beside := level + len(request.alphas)) < len(bands):
        textbook, shape = bands[beside], process.conventional_boundary
        assert textbook.critical_value is not None
        lower, upper = printed(textbook, shape)
        size, size_se = sizes[beside].tolist()
        conventional = ConventionalBand(
            boundary=shape,
            critical_value=textbook.critical_value,
            size=size,
            size_se=size_se,
            lower=lower,
            upper=upper,
        )
    bounds = lower, upper = printed(fitted, boundary)
    swapped = np.diff(process.unfold(fitted.band.T))[:, 0] < 0

    def by_side(values: Floats) -> Floats:
        values = process.unit(model) * np.where(swapped, values[::-1], values)
        return np.where(np.isnan(bounds), np.nan, values)

    lower_se, upper_se = by_side(fitted.errors)
    lower_sd, upper_sd = (None, None) if fitted.deviations is None else by_side(fitted.deviations)
    size, size_se = sizes[level].tolist()
    return Band(
        process=process.name,
        boundary=boundary,
        method=method,
        alpha=request.alphas[level],
        pointwise_alpha=fitted.pointwise_alpha,
        critical_value=fitted.critical_value,
        critical_value_se=fitted.critical_value_se,
        size=size,
        size_se=size_se,
        t=process.times(model),
        lower=lower,
        upper=upper,
        lower_se=lower_se,
        upper_se=upper_se,
        lower_sd=lower_sd,
        upper_sd=upper_sd,
        trace=fitted.trace,
        conventional=conventional,
    )


# A length, a named design or the user's regressors become a `Design`. An intercept is added unless
# the regressors already span a constant.

NAMED_DESIGNS = ("constant", "trend")


@dataclass(frozen=True)
class Subject:
    """What bands or power are asked about."""

    observations: int
    design: Design | None
    name: str | None = None

    def settings(self) -> dict[str, Any]:
        design = self.design
        return {
            "length": None if design else self.observations,
            "design": self.name,
            "design_digest": design and design.digest,
            "observations": design and design.observations,
            "regressors": design and design.names,
        }


def _named(text: str, *, intercept: bool) -> Subject:
    kind, _, size = text.partition(":")
    kind = options.choice("design", kind, NAMED_DESIGNS)
    count = options.count(f"T in {kind}:T", size, 1, MAX_LENGTH)
    if not intercept:
        raise InputError(f"the design {kind}:T has an intercept: give regressors to do without it")
    trends = [np.arange(1.0, count + 1)] * (kind == "trend")
    design = Design(
        np.column_stack([np.ones(count), *trends]), [INTERCEPT, "trend"][: 1 + len(trends)]
    )
    return Subject(count, design, f"{kind}:{count}")


def read_subject(length_or_design: Any, *, intercept: bool) -> Subject:
    intercept = options.flag("intercept", intercept)
    if isinstance(length_or_design, str) and length_or_design.strip()[:1].isalpha():
        return _named(length_or_design, intercept=intercept)
    if isinstance(length_or_design, str) and {",", ":"} & set(length_or_design):
        raise InputError(
            f"{length_or_design!r} is several lengths, which only a table of bands takes"
        )
    if isinstance(length_or_design, str | numbers.Number):
        if not intercept:
            raise InputError("a length has no intercept to leave out: that needs a design")
        return Subject(options.count("the length", length_or_design, MIN_LENGTH, MAX_LENGTH), None)
    from gpu_cusum._data.frames import as_pandas, regressors_of

    matrix, names = regressors_of(as_pandas(length_or_design), intercept=intercept)
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        fault = "missing" if np.isnan(matrix[row, column]) else "infinite"
        raise InputError(f"the regressor {names[column]!r} is {fault} in row {row + 1}")
    design = make_design(matrix, names, intercept=intercept)
    return Subject(design.observations, design)


# A job with a tolerance starts where this many paths leave the band, so its errors can be told.
_FIRST_CROSSINGS = 800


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
    paths = options.count("paths", given["paths"], 1, options.MAX_PATHS)
    if given["tolerance"] is None:
        return (
            paths,
            options.count("replications", given["replications"], 1, options.MAX_REPLICATIONS),
            None,
        )
    if method in ("exact", "conventional"):
        raise InputError(
            f"the {method} method's bounds have no Monte-Carlo error, so it takes no "
            f"{option_name('tolerance')}"
        )
    tolerance = options.tolerance(given["tolerance"], replications=given["replications"])
    return (
        paths,
        math.ceil(_FIRST_CROSSINGS / min(options.alphas(given["alpha"])) / paths),
        tolerance,
    )


def _hint_at_one_side(process: SuppliedProcess) -> None:
    if side := process.only_side:
        sign, other = ("negative", "lower") if side == "upper" else ("positive", "upper")
        warn(
            f"{process.name} is never {sign}, and its {other} bound takes half of alpha: give "
            f"{as_typed('side', side)} to spend it all on the {side} one, or "
            f"{as_typed('side', 'both')} to keep both"
        )


def plan_bands(
    subject: Subject,
    given: BandOptions,
    trim: float | None = None,
    window: float | None = None,
    at: float | None = None,
) -> BandPlan:
    method = options.choice("method", given["method"], methods.METHODS)
    named = given["process"]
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
    seed = options.seed(given["seed"])
    side = options.choice("side", "both" if given["side"] is None else given["side"], options.SIDES)
    paths, replications, tolerance = _size(given, method)
    series = options.series(given["series"], subject.observations)
    wanted = options.compilation(given["compile"])
    for name in ("series",) * (series > 1) + ("compile",) * (wanted is not None):
        if not functions or (name == "series" and len(functions) < len(set(listed))):
            raise InputError(
                f"{option_name(name)} is for a function of your own, and not for a named process"
            )
    errors = own_errors(given["errors"], series) if functions else None
    is_mixed = len(functions) < len(set(listed))
    drawn = errors.drawn if errors and not is_mixed else error_distribution(given["errors"])
    model, supplied = Model(series * subject.observations, subject.design, drawn), []
    for function in functions:
        assert errors is not None
        pilot = pilot_errors(model, seed, series)
        supplied.append(process := SuppliedProcess(errors.given_to(function), pilot, side, series))
        if job_in(given["checkpoint"]).get("errors") != errors.name:
            errors.check_meaning(process, function)
    names = [item for item in listed if not callable(item)] or None
    selection = select_processes(
        ProcessRequest(
            process=names,
            boundary=given["boundary"],
            nu=given["nu"],
            sigma=given["sigma"],
            trim=trim,
            window=window,
            seed=seed,
            checkpoint=given["checkpoint"],
            side=side,
        ),
        at=at,
        methods=[method],
        defaults=() if functions else BAND_DEFAULTS,
        has_design=subject.design is not None,
        supplied=supplied,
    )
    at = 0.5 if at is None else options.share_or_rows("at", at)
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
            alphas=options.alphas(given["alpha"]),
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
    for process in supplied if given["side"] is None else ():
        _hint_at_one_side(process)
    if method == "exact":
        settings |= dict.fromkeys(("paths", "replications", "seed"))
    # A checkpoint holds these, and so is not resumed with a function that gives other values.
    settings["functions"] = {process.name: process.digest for process in supplied} or None
    return BandPlan(method, requests, settings, wanted)
