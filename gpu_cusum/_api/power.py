"""`simulate_power` finds how often each test detects a given break.

It lays out the grid of breaks, which `_inference.power` simulates on common random numbers.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any, Unpack

import numpy as np

from gpu_cusum import _options as options
from gpu_cusum._api import literals
from gpu_cusum._api.jobs import ResourceOptions, checked_resources, job, recorded
from gpu_cusum._api.sharing import with_shared_parameters
from gpu_cusum._backends.choose import Workload
from gpu_cusum._errors import InputError, option_name
from gpu_cusum._inference.options import error_distribution
from gpu_cusum._inference.power.grid import break_direction, find_power
from gpu_cusum._inference.selection import ProcessRequest, select_processes
from gpu_cusum._inputs.designs import read_subject
from gpu_cusum._results.power.result import PowerResult
from gpu_cusum._simulation.bands import methods
from gpu_cusum._simulation.bands.power import Alternative
from gpu_cusum._simulation.bands.request import BandRequest
from gpu_cusum._simulation.execution.duration import announce_if_long
from gpu_cusum._statistics.models.model import Model
from gpu_cusum._statistics.processes import BAND_DEFAULTS, ProcessName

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
