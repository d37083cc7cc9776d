"""`find_breaks`: how many breaks, when, and how sure."""

from collections.abc import Sequence
from typing import Any

from gpu_cusum import _options as options
from gpu_cusum._api.data import checked_samples, data_request, data_settings
from gpu_cusum._api.jobs import checked_resources, job, pass_on_warnings, recorded
from gpu_cusum._errors import InputError, warn
from gpu_cusum._files import PathLike
from gpu_cusum._inference.breaks import SELECTIONS, BreakSearch
from gpu_cusum._inference.checks import USUAL_SEGMENT
from gpu_cusum._inference.segmenting import DEFAULT_MOST, Wanted
from gpu_cusum._inference.terms import robust_terms
from gpu_cusum._results.breaks.result import BreaksResult
from gpu_cusum._simulation.sequential import MOST_PATHS

_MOST_BREAKS = 1000


def _selection(select: str | None, wanted: Wanted) -> str | None:
    if wanted.breaks is None:
        return options.choice("select", select or "test", SELECTIONS)
    if select or wanted.most:
        raise InputError("breaks gives the count itself: leave out select and max_breaks")
    return None


def find_breaks(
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
    breaks: int | None = None,
    max_breaks: int | None = None,
    min_segment: float | None = None,
    select: str | None = None,
    fixed: options.Names | None = None,
    alpha: float | None = None,
    level: float = 0.95,
    errors: str = "robust",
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
) -> BreaksResult:
    """Find the breaks of a regression by least squares, count them, and bound each date.

    Parameters
    ----------
    breaks, max_breaks
        The count of breaks if it is known, or else the most to look for (5).
    min_segment
        The shortest regime, as a share of the sample (0.15) or a number of rows.
    select
        How to count: "test" (the default), "bic" or "lwz". Only the first simulates.
    fixed
        Regressors whose coefficients are the same in every regime.
    alpha, paths
        The level of each test (0.05), and the most paths that it takes (9,999).
    level
        The coverage of the dates' intervals.
    errors
        "robust", or a law as in `simulate_bounds`. It governs the tests, the intervals and the
        standard errors.

    The other parameters are those of `break_test`.

    Examples
    --------
    >>> from gpu_cusum import nile
    >>> (found,) = find_breaks(nile()).breaks
    >>> found.last_before, found.lower, found.upper
    (1898, 1896, 1901)
    """
    request = data_request(locals())
    wanted = Wanted(
        breaks=None if breaks is None else options.count("breaks", breaks, 0, _MOST_BREAKS),
        most=None
        if max_breaks is None
        else options.count("max_breaks", max_breaks, 1, _MOST_BREAKS),
        segment=None if min_segment is None else options.share_or_rows("min_segment", min_segment),
        fixed=() if fixed is None else options.terms("fixed", fixed),
    )
    select = _selection(select, wanted)
    if select != "test" and (alpha is not None or paths is not None):
        warn("alpha and paths have no effect, since the breaks are not counted by test")
    terms = robust_terms(
        errors, 0.05 if alpha is None else alpha, MOST_PATHS if paths is None else paths, ar_order
    )
    level, seed = options.confidence(level), options.count("seed", seed, 0, 2**64 - 1)
    resources = checked_resources(
        backend, threads, memory, devices, scheduler, checkpoint, progress
    )
    samples = checked_samples(request, terms)

    search = BreakSearch(samples, wanted, select, terms, level)
    settings = {
        "breaks": wanted.breaks,
        "max_breaks": wanted.most or (DEFAULT_MOST if select else None),
        "min_segment": wanted.segment or USUAL_SEGMENT,
        "select": select,
        "fixed": wanted.fixed,
        "alpha": terms.alpha if select == "test" else None,
        "level": level,
        "errors": terms.law_name,
        "ar_order": terms.order,
        "paths": terms.paths if select == "test" else None,
        "seed": seed,
        **data_settings(request),
        "design_digest": search.digest,
    }
    with job("breaks", settings, resources) as runner:
        series = search.run(runner, seed)
    pass_on_warnings(series)
    return BreaksResult(settings=recorded(settings, runner), series=series)
