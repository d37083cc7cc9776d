"""`simulate_bounds`: bands that a path with no break leaves with probability alpha."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_cusum._api import options
from gpu_cusum._api.choices import choose, error_law
from gpu_cusum._api.designs import subject
from gpu_cusum._api.jobs import job, recorded
from gpu_cusum._arrays import Floats
from gpu_cusum._files import PathLike
from gpu_cusum._records import Band, ConventionalBand
from gpu_cusum._results import BoundsResult
from gpu_cusum._simulation import methods
from gpu_cusum._simulation.fitted import Fitted, Request
from gpu_cusum._statistics.boundaries import printed_band


def simulate_bounds(
    length_or_design: Any,
    *,
    process: options.Names | None = None,
    boundary: str | None = None,
    nu: float | None = None,
    method: str = "calibrated",
    alpha: options.Numbers = (0.10, 0.05, 0.01),
    sigma: str = "rms",
    errors: str = "normal",
    intercept: bool = True,
    paths: options.Count = 20_000,
    replications: options.Count = 2_000,
    seed: int = 0,
    backend: str = "auto",
    threads: int | None = None,
    memory: int | str | None = None,
    devices: int | str | Sequence[int] | None = None,
    scheduler: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool = False,
) -> BoundsResult:
    """Simulate bands, each with its Monte-Carlo error and its true size on fresh paths.

    Parameters
    ----------
    length_or_design
        The number of iid recursive residuals, T - k; or "constant:T", "trend:T", or regressors
        as an array or a data frame.
    process
        Any of "cusum", "cusumsq" (the default two), "ols-cusum", "fluctuation", "u-intercept",
        "u-slope" and "u-simultaneous", or "all". Only the first two work without a design.
    boundary, nu
        "pointwise", "linear", "sqrt" or "weighted", and the last one's exponent (15/128).
    method
        "calibrated", "tanizaki" (the paper's procedure) or "conventional" (the textbook band).
    alpha
        One or more levels in (0, 0.5].
    sigma
        The scale of cusum: "rms" or "centred".
    errors
        "normal", or a SciPy continuous law with its shapes, as "t:5" or "chi2:1".
    intercept
        Whether to add an intercept to regressors that do not span a constant.
    paths, replications, seed
        m paths in each of n replications, and the key of the random stream.
    backend
        "auto", "numpy", "native" or "cupy".
    threads, memory, devices, scheduler, checkpoint, progress
        Resources, which never change a result: CPU threads, a budget such as "2GB", GPU numbers
        or "all", a Dask address or client, a file to resume from, and a progress bar.

    Examples
    --------
    With 20 residuals the textbook 5% lines are crossed half as often as they should be:

    >>> band = simulate_bounds(20, process="cusum", replications=200)["cusum", 0.05]
    >>> round(band.critical_value, 1), round(band.size, 2), round(band.conventional.size, 2)
    (2.6, 0.05, 0.02)
    """
    about = subject(length_or_design, intercept=intercept)
    method = options.choice("method", method, methods.METHODS)
    chosen = choose(
        process,
        boundary,
        nu,
        sigma,
        seed,
        methods=[method],
        defaults=("cusum", "cusumsq"),
        has_design=about.design is not None,
    )
    request = Request(
        chosen.simulation(about.observations, about.design, error_law(errors)),
        chosen.boundaries(method),
        chosen.nu,
        options.alphas(alpha),
        options.count("paths", paths, 1, options.MAX_PATHS),
        options.count("replications", replications, 1, options.MAX_REPLICATIONS),
    )
    methods.check_paths(method, request)
    resources = options.resources(
        backend, threads, memory, devices, scheduler, checkpoint, progress
    )
    settings = about.settings() | chosen.settings() | {"method": method} | request.settings()

    with job("bounds", settings, resources) as runner:
        fitted = methods.fit_bands(runner, method, request)
        textbook = [
            [] if method == "conventional" else methods.conventional_bands(request, track, own)
            for track, own in enumerate(p.textbook_boundary for p in chosen.processes)
        ]
        both = [own + beside for own, beside in zip(fitted, textbook, strict=True)]
        sizes = methods.measure_size(runner, request, both)
    bands = tuple(
        _band(request, method, track, level, own, sizes[track])
        for track, own in enumerate(both)
        for level in range(len(request.alphas))
    )
    return BoundsResult(recorded(settings, runner), bands)


def _band(
    request: Request, method: str, track: int, level: int, bands: list[Fitted], sizes: Floats
) -> Band:
    """`bands` and `sizes` go by level, and then by level again for the textbook ones."""
    process, model = request.simulation.processes[track], request.simulation.model
    boundary, own, conventional = request.boundaries[track], bands[level], None
    if (beside := level + len(request.alphas)) < len(bands):
        textbook, shape = bands[beside], process.textbook_boundary
        assert textbook.critical_value is not None
        lower, upper = printed_band(process, model, textbook.band, textbook.live, shape)
        size, size_se = sizes[beside].tolist()
        conventional = ConventionalBand(shape, textbook.critical_value, size, size_se, lower, upper)
    lower, upper = printed_band(process, model, own.band, own.live, boundary)
    swapped = np.diff(process.unfold(own.band.T))[:, 0] < 0

    def by_side(values: Floats) -> Floats:
        return np.where(np.isnan(lower), np.nan, np.where(swapped, values[::-1], values))

    lower_se, upper_se = by_side(own.errors)
    lower_sd, upper_sd = (None, None) if own.deviations is None else by_side(own.deviations)
    size, size_se = sizes[level].tolist()
    return Band(
        process.name,
        boundary,
        method,
        request.alphas[level],
        own.pointwise_alpha,
        own.critical_value,
        own.critical_value_se,
        size,
        size_se,
        process.times(model),
        lower,
        upper,
        lower_se,
        upper_se,
        lower_sd,
        upper_sd,
        own.trace,
        conventional,
    )
