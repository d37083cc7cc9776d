"""`simulate_power` finds how often each test detects a given break.

It lays out the grid of breaks, which `_inference.power` simulates on common random numbers.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import product
from typing import TYPE_CHECKING, Any, ClassVar, Unpack

import numpy as np

from gpu_cusum import _literals as literals
from gpu_cusum import _options as options
from gpu_cusum._arrays import Floats, share_error
from gpu_cusum._backends.choose import Workload
from gpu_cusum._backends.protocol import Purpose, Simulation
from gpu_cusum._bands import methods
from gpu_cusum._bands.families import BandRequest, FittedBand
from gpu_cusum._bands.planning import Subject, read_subject
from gpu_cusum._bands.selection import ProcessRequest, ProcessSelection, select_processes
from gpu_cusum._engine import stages
from gpu_cusum._engine.jobs import checked_resources, job, recorded
from gpu_cusum._engine.runner import Runner, announce_if_long
from gpu_cusum._engine.stages import Stage
from gpu_cusum._errors import InputError, as_typed, option_name
from gpu_cusum._models.design import spans_constant
from gpu_cusum._models.errors import error_distribution
from gpu_cusum._models.model import Model
from gpu_cusum._models.processes import BAND_DEFAULTS, ProcessName
from gpu_cusum._parameters import ResourceOptions, with_shared_parameters
from gpu_cusum._report import words
from gpu_cusum._report.result import Result
from gpu_cusum._report.tables import Report, Table, Tidy

if TYPE_CHECKING:
    pass


# Power is the share of paths with a break that leave a band. Every break and band is given the same
# draws, so that differences between them are precise.


@dataclass(frozen=True)
class Alternative:
    """After `last_before` observations, errors become shift * signal + scale * draw."""

    shift: float
    scale: float
    at: float  # as it was asked for
    last_before: int

    def applied_to(self, model: Model, signal: Floats) -> Model:
        after = np.arange(model.observations) >= self.last_before
        shift = self.shift * signal * after
        if model.design:
            # No process sees the part that the regressors explain, which could swamp float32.
            shift = model.design.ols_residuals(shift[:, None])[:, 0]
        return replace(model, shift_and_scale=(shift, np.where(after, self.scale, 1.0)))


def measure_power(
    runner: Runner,
    stage: Stage,
    simulation: Simulation,
    fitted: Sequence[Sequence[FittedBand]],
    paths: int,
) -> Floats:
    """[track, band, power or its standard error]. The error includes that of the band itself."""
    bands = [
        np.array([band.counted(by) for band in track_bands for by in (0, -1, 1)])
        for track_bands in fitted
    ]
    counts = runner.crossings(stage, simulation.drawn_for(Purpose.POWER), bands, range(paths))
    count, narrower, wider = np.moveaxis(counts.reshape(len(fitted), -1, 3), -1, 0)
    error = np.hypot(share_error(count, paths), (narrower - wider) / (2 * paths))
    return np.stack([count / paths, error], axis=-1)


@dataclass(frozen=True, kw_only=True)
class PowerRow:
    """The power of one test against one break.

    Attributes
    ----------
    process, boundary, method : str
        The names of the process, of the band's shape, and of the way in which it was found.
    alpha : float
        The level of the test.
    shift, scale : float
        The change in the mean, in standard deviations, and the factor on the standard deviation.
    at : float
        The place of the break, as it was asked for.
    last_before : int
        The number of observations before the break.
    power, power_se : float
        The share of paths that leave the band, and its standard error, which includes the band's
        own.
    """

    process: str
    boundary: str
    method: str
    alpha: float
    shift: float
    scale: float
    at: float
    last_before: int
    power: float
    power_se: float


# Requests for bands and a grid of breaks become the power of each test. The bands are fitted once,
# unless a test of a known date needs new ones for each date.


def break_direction(subject: Subject, direction: options.Numbers | None) -> tuple[Floats, Any]:
    """What a shift of 1 adds to each observation, and to each coefficient."""
    design, ones = subject.design, np.ones(subject.observations)
    if design is None:
        if direction is not None:
            raise InputError(
                f"{option_name('direction')} moves coefficients, so it needs a design, not a length"
            )
        return ones, None
    if direction is None:
        if not spans_constant(design.matrix):
            raise InputError(
                f"the design has no intercept to shift: say what moves with {as_typed('direction')}"
            )
        scales = np.abs(design.matrix).max(axis=0)
        weights = np.linalg.lstsq(design.matrix / scales, ones)[0].round(9) / scales + 0.0
        return ones, [float(f"{weight:.9g}") for weight in weights]
    given = [options.number("direction", item) for item in options.listed("direction", direction)]
    if len(given) != design.regressors or not any(given):
        raise InputError(
            f"{option_name('direction')} needs one number for each of {', '.join(design.names)}, "
            "not all zero"
        )
    return design.matrix @ given, given


def _fitted(
    runner: Runner, requests: Mapping[str, BandRequest], simulation: Simulation
) -> list[list[FittedBand]]:
    """[track][method, and then level]"""
    by_method = [
        methods.fit_bands(runner, name, replace(entry, simulation=simulation))
        for name, entry in requests.items()
    ]
    return [[band for entry in track for band in entry] for track in zip(*by_method, strict=True)]


def find_power(
    runner: Runner,
    selection: ProcessSelection,
    requests: Mapping[str, BandRequest],
    grid: Sequence[Alternative],
    signal: Floats,
) -> tuple[PowerRow, ...]:
    """The `requests` go by method, and differ only in their boundaries."""
    request = next(iter(requests.values()))
    simulation, powers = request.simulation, []
    fitted = _fitted(runner, requests, simulation)
    date = grid[0].last_before
    for number, change in enumerate(grid, start=1):
        if selection.reads("at") and date != change.last_before:
            date = change.last_before
            simulation = selection.dated(date).simulation(simulation.model)
            with runner.within(stages.DATED_BANDS.of(row=date)):
                fitted = _fitted(runner, requests, simulation)
        stage = stages.ALTERNATIVE.of(number=number, count=len(grid)) / request.replications
        broken = replace(simulation, model=change.applied_to(simulation.model, signal))
        powers.append(measure_power(runner, stage, broken, fitted, request.paths))
    return tuple(
        PowerRow(
            process=process.name,
            boundary=requests[name].boundaries[track],
            method=name,
            alpha=level,
            shift=change.shift,
            scale=change.scale,
            at=change.at if change.at < 1 else int(change.at),
            last_before=change.last_before,
            power=float(figures[track, band, 0]),
            power_se=float(figures[track, band, 1]),
        )
        for track, process in enumerate(simulation.processes)
        for band, (name, level) in enumerate(product(requests, request.alphas))
        for change, figures in zip(grid, powers, strict=True)
    )


# More would not fit in 80 columns.
_TESTS_ABREAST = 4


def summary(settings: Mapping[str, Any], rows: Sequence[PowerRow]) -> Report:
    columns: dict[str, list[PowerRow]] = {}
    for row in rows:
        heading = (
            f"{row.process}\n{row.boundary}\n{words.method(row.method)}\n{words.percent(row.alpha)}"
        )
        columns.setdefault(heading, []).append(row)
    blocks: list[str | Table] = [
        f"Power against {words.experiment(settings)}, for {words.model(settings)}."
    ]
    abreast = _TESTS_ABREAST - any(len(row.process) > 12 for row in rows)
    for first in range(0, len(columns), abreast):
        headings = list(columns)[first : first + abreast]
        lines = [
            [f"{cells[0].shift:g}", f"{cells[0].scale:g}", str(cells[0].last_before)]
            + [words.number(row.power) for row in cells]
            for cells in zip(*(columns[heading] for heading in headings), strict=True)
        ]
        blocks.append(Table(["shift", "scale", "after", *headings], lines, labels=0))
    blocks.append(
        "After the observation shown, the mean moves by shift standard deviations, and the "
        "standard deviation is multiplied by scale. No standard error is above "
        f"{max(row.power_se for row in rows):.2g}. "
        + words.provenance(settings, f"{settings['paths']:,} paths, the same for every figure")
    )
    return Report(blocks)


def tidy(rows: Sequence[PowerRow]) -> Tidy:
    return {field.name: [getattr(row, field.name) for row in rows] for field in fields(PowerRow)}


@dataclass(frozen=True, eq=False, repr=False)
class PowerResult(Result):
    """The power of each test at each point of a grid of breaks.

    Attributes
    ----------
    rows : tuple of PowerRow
        A row for each process, method, level and break.
    """

    kind: ClassVar[str] = "power"
    rows: tuple[PowerRow, ...]
    _drawing = "_bands.figure:draw_power"

    def __iter__(self) -> Iterator[PowerRow]:
        return iter(self.rows)

    def _report(self) -> Report:
        return summary(self.settings, self.rows)

    def _tidy(self) -> Tidy:
        return tidy(self.rows)


_DEFAULT_SHIFTS = (0, 0.5, 1, 1.5, 2)
# Each point is a simulation of its own, so a larger grid is surely a mistake.
_MAX_GRID = 10_000
# Past this, the noise before the break is lost to float32 beside what comes after it.
_MAX_CHANGE = 1e4


def _last_before(at: float, observations: int) -> int:
    """A share of the sample below 1, and a count of observations from 1 up."""
    count = int(at * observations + 1e-9) if at < 1 else at
    if at < 0 or count != int(count) or count >= observations:
        raise InputError(
            f"{option_name('at')} must be a share of the sample from 0 to below 1, or a whole "
            f"number of observations below {observations:,}, but is {at:g}"
        )
    return int(count)


@with_shared_parameters
def simulate_power(
    length_or_design: Any,
    *,
    shift: options.Numbers | None = None,
    scale: options.Numbers | None = None,
    at: options.Numbers = 0.5,
    direction: options.Numbers | None = None,
    process: ProcessName | Sequence[ProcessName] | None = None,
    boundary: literals.Boundary | None = None,
    nu: float | None = None,
    method: literals.Method | Sequence[literals.Method] = "calibrated",
    alpha: options.Numbers = 0.05,
    sigma: literals.Sigma = "rms",
    trim: float | None = None,
    window: float | None = None,
    errors: str = "normal",
    intercept: bool = True,
    paths: options.Count = 20_000,
    replications: options.Count = 50,
    seed: int = 0,
    **shared: Unpack[ResourceOptions],
) -> PowerResult:
    """Simulate the power of tests over a grid of breaks, on common random numbers.

    With a length, the recursive residuals themselves change, as in Tanizaki (1995). With a
    design, the regression changes, and the break fades from the residuals as the fit adapts.

    Parameters
    ----------
    shift : float or list of float, optional
        Changes of the mean, in standard deviations of the errors. By default they run from 0 to 2,
        or are just 0 if `scale` is given.
    scale : float or list of float, optional
        Factors by which the errors' standard deviation changes. The default is 1.
    at : float or list of float, default 0.5
        Where the break comes: after this share of the sample, or this number of observations.
    direction : list of float, optional
        With a design, the change in each coefficient for a shift of 1, the intercept first. By
        default the intercept alone moves.
    method : {"calibrated", "tanizaki", "conventional"} or a list of them, default "calibrated"
        How each band is found, as in `simulate_bounds`.
    alpha : float or list of float, default 0.05
        One or more levels, each above 0 and at most 0.5.
    paths : int, default 20000
        The paths behind each figure of power.
    replications : int, default 50
        Each simulated band comes from this many times `paths` paths.

    Returns
    -------
    PowerResult
        A row for each process, method, level and break.

    References
    ----------
    Tanizaki, H. (1995). Asymptotically exact confidence intervals of CUSUM and CUSUMSQ tests: a
    numerical derivation using simulation technique. Communications in Statistics: Simulation and
    Computation, 24, 1019-1036.

    Ploberger, W. and Krämer, W. (1992). The CUSUM test with OLS residuals. Econometrica, 60,
    271-285.

    Examples
    --------
    With a trend in the model, the textbook OLS-CUSUM all but never finds a two-sigma shift:

    >>> found = simulate_power(
    ...     "trend:50", shift=2, process="ols-cusum", boundary="linear",
    ...     method=["calibrated", "conventional"],
    ... )
    >>> [(row.method, round(row.power, 1)) for row in found.rows]
    [('calibrated', 0.6), ('conventional', 0.0)]
    """
    subject = read_subject(length_or_design, intercept=intercept)
    used = options.choices("method", method, methods.METHODS)
    selection = select_processes(
        ProcessRequest(
            process=process,
            boundary=boundary,
            nu=nu,
            sigma=sigma,
            trim=trim,
            window=window,
            seed=seed,
            checkpoint=shared.get("checkpoint"),
        ),
        methods=used,
        defaults=BAND_DEFAULTS,
        has_design=subject.design is not None,
    )
    default_shifts = _DEFAULT_SHIFTS if scale is None else 0
    shifts = options.distinct_numbers("shift", default_shifts if shift is None else shift)
    scales = options.distinct_numbers("scale", 1 if scale is None else scale)
    places = {a: _last_before(a, subject.observations) for a in options.distinct_numbers("at", at)}
    signal, weights = break_direction(subject, direction)
    if not 1 / _MAX_CHANGE <= min(scales) <= max(scales) <= _MAX_CHANGE:
        raise InputError(
            f"{option_name('scale')} must be between {1 / _MAX_CHANGE:g} and {_MAX_CHANGE:g}"
        )
    if max(map(abs, shifts)) * np.abs(signal).max() > _MAX_CHANGE:
        raise InputError(
            f"{option_name('shift')} moves y by more than the limit of {_MAX_CHANGE:g} deviations"
        )
    if len(shifts) * len(scales) * len(places) > _MAX_GRID:
        raise InputError(
            f"the grid of {option_name('shift')}, {option_name('scale')} and {option_name('at')} "
            f"is past the limit of {_MAX_GRID:,} points"
        )
    grid = [
        Alternative(shift=size, scale=factor, at=place, last_before=places[place])
        for place, factor, size in product(places, scales, shifts)
    ]

    model = Model(subject.observations, subject.design, error_distribution(errors))
    # A test of a known date is given that of each break in turn.
    for before in list(places.values())[1:]:
        selection = selection.dated(before).suited_to(model)[0]
    selection = selection.dated(grid[0].last_before).announced_for(model)
    request = BandRequest(
        simulation=selection.simulation(model),
        boundaries=(),
        nu=selection.nu,
        alphas=options.alphas(alpha),
        paths=options.count("paths", paths, 1, options.MAX_PATHS),
        replications=options.count("replications", replications, 1, options.MAX_REPLICATIONS),
    )
    requests = {name: replace(request, boundaries=selection.boundaries(name)) for name in used}
    for name, method_request in requests.items():
        methods.check_paths(name, method_request)
    resources = checked_resources(shared)
    settings = subject.settings() | selection.settings() | {"method": used} | request.settings()
    settings |= {
        "experiment": "regression" if subject.design else "residuals",
        "shift": shifts,
        "scale": scales,
        "at": list(places),
        "direction": weights,
    }

    simulated = sum(name in ("calibrated", "tanizaki") for name in used)
    draws = simulated * request.draws + len(grid) * request.draws // request.replications
    with job("power", settings, resources, Workload(draws)) as runner:
        announce_if_long(runner, request.simulation, draws, f"a smaller {option_name('paths')}")
        rows = find_power(runner, selection, requests, grid, signal)
    return PowerResult(settings=recorded(settings, runner), rows=rows)
