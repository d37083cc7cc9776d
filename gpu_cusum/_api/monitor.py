"""`monitor`: is the regression changing now?"""

from collections.abc import Sequence
from typing import Any

from gpu_cusum import _options as options
from gpu_cusum._api.data import checked_samples, data_request, data_settings
from gpu_cusum._api.jobs import checked_resources, job, pass_on_warnings, recorded
from gpu_cusum._errors import InputError, label_text
from gpu_cusum._files import PathLike
from gpu_cusum._inference.detecting import TEXTBOOK
from gpu_cusum._inference.histories import Span
from gpu_cusum._inference.monitoring import Monitoring
from gpu_cusum._inference.terms import robust_terms
from gpu_cusum._results.monitor.result import MonitorResult
from gpu_cusum._simulation.sequential import MOST_PATHS
from gpu_cusum._statistics.design import MAX_LENGTH
from gpu_cusum._statistics.detectors import DETECTORS, Detector


def _span(history: Any, history_end: Any, horizon: Any) -> Span:
    if (history is None) == (history_end is None):
        raise InputError(
            "say where the history ends, with either --history ROWS or --history-end TIME"
        )
    return Span(
        history=None if history is None else options.count("history", history, 1, MAX_LENGTH),
        history_end=history_end,
        horizon=None if horizon is None else options.count("horizon", horizon, 1, MAX_LENGTH // 2),
    )


def _detectors(process: options.Names | None, method: str) -> list[Detector]:
    known, default = [*DETECTORS, TEXTBOOK, "all"], [TEXTBOOK] * (method == "conventional")
    names = default or known[:1] if process is None else options.choices("process", process, known)
    if method == "conventional":
        if set(names) - {TEXTBOOK, "all"}:
            raise InputError(f"only {TEXTBOOK} has a conventional boundary for monitoring")
        return []
    if TEXTBOOK in names:
        raise InputError(
            f"{TEXTBOOK} has no exact boundary, since that would depend on future regressors: add "
            "--method conventional, or use cusum"
        )
    return [DETECTORS[name] for name in (DETECTORS if "all" in names else names)]


def monitor(
    y: Any,
    X: Any = None,
    *,
    data: Any = None,
    time: Any = None,
    lags: int = 0,
    intercept: bool = True,
    drop_missing: bool = False,
    by: Any = None,
    start: Any = None,
    end: Any = None,
    missing: Any = None,
    time_format: str | None = None,
    date_order: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    history: int | None = None,
    history_end: Any = None,
    horizon: int | None = None,
    process: options.Names | None = None,
    method: str = "calibrated",
    alpha: float = 0.05,
    errors: str | None = None,
    ar_order: int | None = None,
    paths: options.Count | None = None,
    seed: int = 0,
    backend: str = "auto",
    threads: int | None = None,
    memory: int | str | None = None,
    devices: int | str | Sequence[int] | None = None,
    scheduler: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool = False,
) -> MonitorResult:
    """Watch the rows after a history, with one chance alpha of a false alarm in the whole horizon.

    It keeps no state. Call it again as the data grow: what it said of earlier rows never changes.

    Parameters
    ----------
    history, history_end
        The rows that the regression is fitted to: how many, or the last one's time.
    horizon
        How many new rows the guarantee covers. By default as many as the history has.
    process
        "backward-cusum" (the default), "cusum", "cusumsq" for the variance, or "all".
    method
        "calibrated", or "conventional" for the "ols-cusum" of R's `mefp`, which has no horizon.
    errors, paths
        "robust" (the default) or a law as in `simulate_bounds`; and the paths to simulate (9,999).

    The other parameters are those of `break_test`.

    Examples
    --------
    >>> from gpu_cusum import nile
    >>> result = monitor(nile(), history_end=1895)
    >>> result.alarm, result.break_estimate
    (1904, 1898)
    """
    given = locals()
    request, span = data_request(given), _span(history, history_end, horizon)
    method = options.choice("method", method, ("calibrated", "conventional"))
    detectors = _detectors(process, method)
    idle = [name for name in ("horizon", "errors", "paths", "ar_order") if given[name] is not None]
    if not detectors and set(idle) - ({"errors"} if errors == "normal" else set()):
        raise InputError(
            "the conventional boundary is a formula with no end, for independent errors: leave "
            f"out {' and '.join(idle)}"
        )
    law = errors or ("robust" if detectors else "normal")
    terms = robust_terms(law, alpha, MOST_PATHS if paths is None else paths, ar_order)
    seed = options.count("seed", seed, 0, 2**64 - 1)
    resources = checked_resources(
        backend, threads, memory, devices, scheduler, checkpoint, progress
    )
    watching = Monitoring(checked_samples(request, terms), span, detectors, terms)
    settings = {
        "history": span.history,
        "history_end": None if history_end is None else label_text(history_end),
        "horizon": span.horizon,
        "process": [own.name for own in detectors] or [TEXTBOOK],
        "method": method,
        "alpha": terms.alpha,
        "errors": terms.law_name,
        "ar_order": terms.order,
        "paths": terms.paths if detectors else None,
        "seed": seed,
        **data_settings(request),
        "design_digest": watching.digest,
    }
    with job("monitor", settings, resources) as runner:
        series = watching.run(runner, seed)
    pass_on_warnings(series)
    return MonitorResult(settings=recorded(settings, runner), series=series)
