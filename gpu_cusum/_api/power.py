"""`simulate_power`: how often each test finds a given break."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from gpu_cusum import _options as options
from gpu_cusum._api.jobs import checked_resources, job, recorded
from gpu_cusum._errors import InputError
from gpu_cusum._files import PathLike
from gpu_cusum._inference.choices import choose
from gpu_cusum._inference.power import break_direction, find_power
from gpu_cusum._inference.terms import error_law
from gpu_cusum._inputs.designs import subject
from gpu_cusum._results.power.result import PowerResult
from gpu_cusum._simulation import methods
from gpu_cusum._simulation.fitted import Request
from gpu_cusum._simulation.power import Break
from gpu_cusum._statistics.model import Model
from gpu_cusum._statistics.processes import BAND_DEFAULTS

_DEFAULT_SHIFTS = (0, 0.5, 1, 1.5, 2)
_MAX_GRID = 10_000
# Past this, the noise before the break is lost to float32 beside what comes after it.
_MAX_CHANGE = 1e4


def _last_before(at: float, observations: int) -> int:
    """A share of the sample below 1, and a count of observations from 1 up."""
    count = int(at * observations + 1e-9) if at < 1 else at
    if at < 0 or count != int(count) or count >= observations:
        raise InputError(
            f"at must be a share of the sample from 0 to below 1, or a whole number of "
            f"observations below {observations:,}, but is {at:g}"
        )
    return int(count)


def simulate_power(
    length_or_design: Any,
    *,
    shift: options.Numbers | None = None,
    scale: options.Numbers | None = None,
    at: options.Numbers = 0.5,
    direction: options.Numbers | None = None,
    process: options.Names | None = None,
    boundary: str | None = None,
    nu: float | None = None,
    method: options.Names = "calibrated",
    alpha: options.Numbers = 0.05,
    sigma: str = "rms",
    trim: float | None = None,
    window: float | None = None,
    errors: str = "normal",
    intercept: bool = True,
    paths: options.Count = 20_000,
    replications: options.Count = 50,
    seed: int = 0,
    backend: str = "auto",
    threads: int | None = None,
    memory: int | str | None = None,
    devices: int | str | Sequence[int] | None = None,
    scheduler: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool = False,
) -> PowerResult:
    """Simulate the power of tests over a grid of breaks, on common random numbers.

    With a length, the recursive residuals themselves change, as in Tanizaki (1995). With a
    design, the regression changes, and the break fades from the residuals as the fit adapts.

    Parameters
    ----------
    shift
        Changes of the mean, in standard deviations of the errors. By default 0 to 2, or just 0
        if `scale` is given.
    scale
        Factors by which the errors' standard deviation changes. By default 1.
    at
        Where the break comes: after a share of the sample (below 1), or after that many
        observations.
    direction
        With a design, the change in each coefficient for a shift of 1, the intercept first. By
        default the intercept alone moves.
    method
        One or more of "calibrated", "tanizaki" and "conventional".
    paths, replications
        Each figure comes from `paths` paths, and each exact band from paths x replications.

    The other parameters are those of `simulate_bounds`.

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
    about = subject(length_or_design, intercept=intercept)
    used = options.choices("method", method, methods.METHODS)
    chosen = choose(
        locals(),
        methods=used,
        defaults=BAND_DEFAULTS,
        has_design=about.design is not None,
    )
    default_shifts = _DEFAULT_SHIFTS if scale is None else 0
    shifts = options.distinct_numbers("shift", default_shifts if shift is None else shift)
    scales = options.distinct_numbers("scale", 1 if scale is None else scale)
    places = {a: _last_before(a, about.observations) for a in options.distinct_numbers("at", at)}
    signal, weights = break_direction(about, direction)
    if not 1 / _MAX_CHANGE <= min(scales) <= max(scales) <= _MAX_CHANGE:
        raise InputError(f"scale must be between {1 / _MAX_CHANGE:g} and {_MAX_CHANGE:g}")
    if max(map(abs, shifts)) * np.abs(signal).max() > _MAX_CHANGE:
        raise InputError(f"shift moves y by more than the limit of {_MAX_CHANGE:g} deviations")
    if len(shifts) * len(scales) * len(places) > _MAX_GRID:
        raise InputError(
            f"the grid of shift, scale and at is past the limit of {_MAX_GRID:,} points"
        )
    grid = [
        Break(shift=own_shift, scale=own_scale, at=place, last_before=places[place])
        for place, own_scale, own_shift in product(places, scales, shifts)
    ]

    model = Model(about.observations, about.design, error_law(errors))
    # A test of a known date is given that of each break in turn.
    for before in list(places.values())[1:]:
        chosen = chosen.dated(before).suited_to(model)[0]
    chosen = chosen.dated(grid[0].last_before).announced_for(model)
    request = Request(
        simulation=chosen.simulation(model),
        boundaries=(),
        nu=chosen.nu,
        alphas=options.alphas(alpha),
        paths=options.count("paths", paths, 1, options.MAX_PATHS),
        replications=options.count("replications", replications, 1, options.MAX_REPLICATIONS),
    )
    requests = {name: replace(request, boundaries=chosen.boundaries(name)) for name in used}
    for name, own in requests.items():
        methods.check_paths(name, own)
    resources = checked_resources(
        backend, threads, memory, devices, scheduler, checkpoint, progress
    )
    settings = about.settings() | chosen.settings() | {"method": used} | request.settings()
    settings |= {
        "experiment": "regression" if about.design else "residuals",
        "shift": shifts,
        "scale": scales,
        "at": list(places),
        "direction": weights,
    }

    with job("power", settings, resources) as runner:
        rows = find_power(runner, chosen, requests, grid, signal)
    return PowerResult(settings=recorded(settings, runner), rows=rows)
