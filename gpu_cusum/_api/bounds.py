"""`simulate_bounds` finds bands that a path with no break leaves with probability alpha.

It checks its options into a `BandRequest`, which `_inference.bounds` turns into bands.
"""

from collections.abc import Sequence
from typing import Any

from gpu_cusum import _options as options
from gpu_cusum._api import literals
from gpu_cusum._api.docstrings import with_shared_parameters
from gpu_cusum._api.jobs import checked_resources, job, recorded
from gpu_cusum._files import PathLike
from gpu_cusum._inference.bounds.bands import find_bands
from gpu_cusum._inference.options import error_distribution
from gpu_cusum._inference.selection import ProcessRequest, select_processes
from gpu_cusum._inputs.designs import read_subject
from gpu_cusum._results.bounds.result import BoundsResult
from gpu_cusum._simulation.bands import methods
from gpu_cusum._simulation.bands.request import BandRequest
from gpu_cusum._statistics.models.model import Model
from gpu_cusum._statistics.processes import BAND_DEFAULTS, ProcessName


@with_shared_parameters
def simulate_bounds(
    length_or_design: Any,
    *,
    process: ProcessName | Sequence[ProcessName] | None = None,
    boundary: literals.Boundary | None = None,
    nu: float | None = None,
    method: literals.Method = "calibrated",
    alpha: options.Numbers = (0.10, 0.05, 0.01),
    sigma: literals.Sigma = "rms",
    trim: float | None = None,
    window: float | None = None,
    at: float | None = None,
    errors: str = "normal",
    intercept: bool = True,
    paths: options.Count = 20_000,
    replications: options.Count = 2_000,
    seed: int = 0,
    backend: literals.Backend = "auto",
    threads: int | None = None,
    memory: int | str | None = None,
    devices: int | str | Sequence[int] | None = None,
    scheduler: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool = False,
) -> BoundsResult:
    """Simulate bands that a path with no break leaves with probability alpha.

    Each band comes with its Monte-Carlo error, with its true size on fresh paths, and with the
    textbook band at the same level.

    Parameters
    ----------
    method : {"calibrated", "tanizaki", "conventional"}, default "calibrated"
        "calibrated" takes the member of a family of bands that a share alpha of all paths leave.
        "tanizaki" is the paper's procedure, which averages a band from each replication.
        "conventional" is the textbook's approximation.
    alpha : float or list of float, default (0.10, 0.05, 0.01)
        One or more levels, each above 0 and at most 0.5.
    at : float, optional
        Where Chow's test splits the sample: after this share of the rows, or this number of them.
        The default is 0.5.
    paths : int, default 20000
        The paths in each replication, which is Tanizaki's m.
    replications : int, default 2000
        The number of replications, which is Tanizaki's n.

    Returns
    -------
    BoundsResult
        A band for each process and level, looked up as ``result["cusum", 0.05]``.

    References
    ----------
    Tanizaki, H. (1995). Asymptotically exact confidence intervals of CUSUM and CUSUMSQ tests: a
    numerical derivation using simulation technique. Communications in Statistics: Simulation and
    Computation, 24, 1019-1036.

    Brown, R. L., Durbin, J. and Evans, J. M. (1975). Techniques for testing the constancy of
    regression relationships over time. Journal of the Royal Statistical Society B, 37, 149-192.

    Examples
    --------
    With 20 residuals the textbook 5% lines are crossed half as often as they should be:

    >>> band = simulate_bounds(20, process="cusum", replications=200)["cusum", 0.05]
    >>> round(band.critical_value, 1), round(band.size, 2), round(band.conventional.size, 2)
    (2.6, 0.05, 0.02)
    """
    subject = read_subject(length_or_design, intercept=intercept)
    method = options.choice("method", method, methods.METHODS)
    selection = select_processes(
        ProcessRequest(
            process=process,
            boundary=boundary,
            nu=nu,
            sigma=sigma,
            trim=trim,
            window=window,
            seed=seed,
            checkpoint=checkpoint,
        ),
        at=at,
        methods=[method],
        defaults=BAND_DEFAULTS,
        has_design=subject.design is not None,
    )
    model = Model(subject.observations, subject.design, error_distribution(errors))
    selection = selection.dated(
        0.5 if at is None else options.share_or_rows("at", at)
    ).announced_for(model)
    request = BandRequest(
        simulation=selection.simulation(model),
        boundaries=selection.boundaries(method),
        nu=selection.nu,
        alphas=options.alphas(alpha),
        paths=options.count("paths", paths, 1, options.MAX_PATHS),
        replications=options.count("replications", replications, 1, options.MAX_REPLICATIONS),
    )
    methods.check_paths(method, request)
    resources = checked_resources(
        backend=backend,
        threads=threads,
        memory=memory,
        devices=devices,
        scheduler=scheduler,
        checkpoint=checkpoint,
        progress=progress,
    )
    settings = subject.settings() | selection.settings() | {"method": method} | request.settings()

    with job("bounds", settings, resources) as runner:
        bands = find_bands(runner, method, request)
    return BoundsResult(settings=recorded(settings, runner), bands=bands)
