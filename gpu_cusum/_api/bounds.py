"""`simulate_bounds`: bands that a path with no break leaves with probability alpha."""

from collections.abc import Sequence
from typing import Any

from gpu_cusum import _options as options
from gpu_cusum._api.jobs import checked_resources, job, recorded
from gpu_cusum._files import PathLike
from gpu_cusum._inference.bands import find_bands
from gpu_cusum._inference.choices import choose
from gpu_cusum._inference.terms import error_law
from gpu_cusum._inputs.designs import subject
from gpu_cusum._results.bounds.result import BoundsResult
from gpu_cusum._simulation import methods
from gpu_cusum._simulation.fitted import Request
from gpu_cusum._statistics.model import Model
from gpu_cusum._statistics.processes import BAND_DEFAULTS


def simulate_bounds(
    length_or_design: Any,
    *,
    process: options.Names | None = None,
    boundary: str | None = None,
    nu: float | None = None,
    method: str = "calibrated",
    alpha: options.Numbers = (0.10, 0.05, 0.01),
    sigma: str = "rms",
    trim: float | None = None,
    window: float | None = None,
    at: float | None = None,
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
        One or more of the names that `gpu-cusum bounds --help` lists, or "all". By default the
        CUSUM and the CUSUM of squares, which work without a design.
    boundary, nu
        "pointwise", "linear", "sqrt" or "weighted", and the last one's exponent (15/128).
    method
        "calibrated", "tanizaki" (the paper's procedure) or "conventional" (the textbook band).
    alpha
        One or more levels in (0, 0.5].
    sigma
        The scale of cusum: "rms" or "centred".
    trim, window, at
        What the F tests leave off each end (0.15), the moving window (0.15), and where Chow's
        test splits the sample (0.5). Each is a share of the rows, or a number of them.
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
        locals(),
        at=at,
        methods=[method],
        defaults=BAND_DEFAULTS,
        has_design=about.design is not None,
    )
    model = Model(about.observations, about.design, error_law(errors))
    chosen = chosen.dated(0.5 if at is None else options.share_or_rows("at", at)).announced_for(
        model
    )
    request = Request(
        simulation=chosen.simulation(model),
        boundaries=chosen.boundaries(method),
        nu=chosen.nu,
        alphas=options.alphas(alpha),
        paths=options.count("paths", paths, 1, options.MAX_PATHS),
        replications=options.count("replications", replications, 1, options.MAX_REPLICATIONS),
    )
    methods.check_paths(method, request)
    resources = checked_resources(
        backend, threads, memory, devices, scheduler, checkpoint, progress
    )
    settings = about.settings() | chosen.settings() | {"method": method} | request.settings()

    with job("bounds", settings, resources) as runner:
        bands = find_bands(runner, method, request)
    return BoundsResult(settings=recorded(settings, runner), bands=bands)
