"""`monitor` says whether a regression is changing now.

It reads the data into samples, and hands them with its detectors to `Monitoring`.
"""

from collections.abc import Sequence
from typing import Any, Unpack

from gpu_cusum import _literals as literals
from gpu_cusum import _options as options
from gpu_cusum._backends.choose import Workload
from gpu_cusum._breaks.verdict.checks import expected_work
from gpu_cusum._breaks.verdict.model_choice import checked_samples
from gpu_cusum._data.options import (
    data_request,
    data_settings,
    model_settings,
    result_of,
    robust_options,
)
from gpu_cusum._engine.checkpoint import job_in
from gpu_cusum._engine.jobs import checked_resources, job, recorded
from gpu_cusum._engine.pvalues import MAX_SEQUENTIAL_PATHS
from gpu_cusum._errors import InputError, as_typed, label_text, option_name
from gpu_cusum._models.design import MAX_LENGTH
from gpu_cusum._models.processes.detectors import DETECTORS, Detector, Slopes
from gpu_cusum._monitor.detection import CONVENTIONAL_DETECTOR
from gpu_cusum._monitor.result import MonitorResult
from gpu_cusum._monitor.watch import Monitoring, MonitoringPeriod, drifts, history_of
from gpu_cusum._parameters import DataAndResourceOptions, with_shared_parameters

_KNOWN = (*DETECTORS, CONVENTIONAL_DETECTOR, "all")


def _period(
    history: Any, history_end: Any, horizon: Any, *, stable_history: bool, restart: bool
) -> MonitoringPeriod:
    if (history is None) == (history_end is None):
        raise InputError(
            f"say where the history ends, with either {as_typed('history')} (its rows) or "
            f"{as_typed('history_end')} (its last time)"
        )
    return MonitoringPeriod(
        history=None if history is None else options.count("history", history, 1, MAX_LENGTH),
        history_end=history_end,
        stable_history=options.flag("stable_history", stable_history),
        restart=options.flag("restart", restart),
        horizon=None if horizon is None else options.count("horizon", horizon, 1, MAX_LENGTH // 2),
    )


def _detectors(process: options.Names | None, method: str) -> list[Detector]:
    default = CONVENTIONAL_DETECTOR if method == "conventional" else [_KNOWN[0], Slopes.name]
    names = options.choices("process", default if process is None else process, _KNOWN)
    if method == "conventional":
        if set(names) - {CONVENTIONAL_DETECTOR, "all"}:
            raise InputError(
                f"only {CONVENTIONAL_DETECTOR} has a conventional boundary for monitoring"
            )
        return []
    if CONVENTIONAL_DETECTOR in names:
        raise InputError(
            f"{CONVENTIONAL_DETECTOR} has no exact boundary, since that would depend on future "
            f"regressors: add {as_typed('method', 'conventional')}, or use cusum"
        )
    chosen = [DETECTORS[name] for name in (DETECTORS if "all" in names else names)]
    return sorted(chosen, key=lambda detector: isinstance(detector, Slopes))


@with_shared_parameters
def monitor(
    y: Any,
    X: Any = None,
    *,
    history: int | None = None,
    history_end: Any = None,
    horizon: int | None = None,
    stable_history: bool | None = None,
    restart: bool | None = None,
    process: literals.Detector | Sequence[literals.Detector] | None = None,
    method: literals.MonitorMethod = "calibrated",
    alpha: float = 0.05,
    errors: str | None = None,
    ar_order: int | None = None,
    keep_outliers: bool = False,
    paths: options.Count | None = None,
    seed: int = 0,
    **shared: Unpack[DataAndResourceOptions],
) -> MonitorResult:
    """Watch the rows after a history, with one chance alpha of a false alarm in the whole horizon.

    It keeps no state. Call it again as the data grow: what it said of earlier rows never changes.

    Parameters
    ----------
    history : int, optional
        The number of rows that the regression is fitted to. Give either this or `history_end`.
    history_end : label, optional
        The time of the last row that the regression is fitted to.
    horizon : int, optional
        How many new rows the guarantee covers. By default they are as many as the history has.
    stable_history : bool, optional
        Whether to start the history after its last break, as found at the 1% level. Under robust
        errors that is the default.
    restart : bool, optional
        Whether to go on after each horizon, with the latest rows as the history, and after each
        alarm, with the rows after it. That is the default, unless the boundary is conventional.
    process : {"backward-cusum", "cusum", "cusumsq", "slopes", "ols-cusum", "all"} or list, optional
        The detectors, which share the level. The default is "backward-cusum", with "slopes" for the
        coefficients of any regressors. "cusumsq" watches the variance, and "ols-cusum" goes with
        the conventional method.
    method : {"calibrated", "conventional"}, default "calibrated"
        "calibrated" simulates the boundary. "conventional" is the asymptotic boundary of R's
        `mefp`, which has no horizon.
    alpha : float, default 0.05
        The chance of a false alarm anywhere in the horizon.
    errors : str, optional
        "robust", the default, allows for autocorrelation and heavy tails. A distribution, such as
        "normal" or "t:5", takes the errors as independent.
    paths : int, optional
        The samples that are simulated to find the boundary. The default is 9,999.

    Returns
    -------
    MonitorResult
        The alarm, if there is one, and the detectors' paths for each series.

    References
    ----------
    Chu, C.-S. J., Stinchcombe, M. and White, H. (1996). Monitoring structural change.
    Econometrica, 64, 1045-1065.

    Otto, S. and Breitung, J. (2023). Backward CUSUM for testing and monitoring structural change
    with an application to COVID-19 pandemic data. Econometric Theory, 39, 659-692.

    Examples
    --------
    >>> from gpu_cusum import nile
    >>> result = monitor(nile(), history_end=1895)
    >>> result.alarm, result.break_estimate
    (1904, 1898)
    """
    request = data_request(y, X, shared)
    method = options.choice("method", method, ("calibrated", "conventional"))
    detectors = _detectors(process, method)
    simulating = {"horizon": horizon, "errors": errors, "paths": paths, "ar_order": ar_order}
    idle = [name for name, value in simulating.items() if value is not None]
    if not detectors and set(idle) - ({"errors"} if errors == "normal" else set()):
        raise InputError(
            "the conventional boundary is a formula with no end, for independent errors: leave "
            f"out {' and '.join(map(option_name, idle))}"
        )
    distribution = errors or ("robust" if detectors else "normal")
    inference = robust_options(
        distribution,
        alpha,
        MAX_SEQUENTIAL_PATHS if paths is None else paths,
        ar_order,
        keep_outliers,
    )
    is_usual = bool(detectors) and job_in(shared["checkpoint"]).get("chooses", True)
    period = _period(
        history,
        history_end,
        horizon,
        stable_history=is_usual and inference.robust if stable_history is None else stable_history,
        restart=is_usual if restart is None else restart,
    )
    seed = options.seed(seed)
    resources = checked_resources(shared)
    samples = checked_samples(
        request, inference, lambda sample, read: history_of(sample, period, read.clock), drifts
    )
    watching = Monitoring(
        samples,
        period,
        detectors,
        inference,
        needs_slopes=process is not None
        and Slopes.name in options.choices("process", process, _KNOWN),
    )
    names = [detector.name for detector in watching.detectors] or [CONVENTIONAL_DETECTOR]
    settings = {
        "history": period.history,
        "history_end": None if history_end is None else label_text(history_end),
        "horizon": period.horizon,
        "process": names,
        "method": method,
        "alpha": inference.alpha,
        "errors": inference.errors_name,
        "ar_order": inference.ar_order,
        "paths": inference.paths if detectors else None,
        "seed": seed,
        **data_settings(request),
        "chooses": is_usual,
        "design_digest": watching.digest,
    }
    work = expected_work(samples.usable, inference.paths) if detectors else Workload(0)
    with job("monitor", settings, resources, work) as runner:
        series = watching.run(runner, seed)
    settings |= {
        "stable_history": period.stable_history,
        "restart": period.restart,
        "keep_outliers": inference.keep_outliers,
    }
    return result_of(
        MonitorResult, request, recorded(settings | model_settings(request), runner), series
    )
