"""`find_breaks` says how many breaks there are, when, and how sure that is.

It reads the data into samples, and hands them with its options to `BreakSearch`.
"""

from dataclasses import replace
from typing import Any, Unpack

from gpu_cusum import _literals as literals
from gpu_cusum import _options as options
from gpu_cusum._backends.choose import Workload
from gpu_cusum._breaks.common import CommonSearch
from gpu_cusum._breaks.describing import Search
from gpu_cusum._breaks.kinks import MAX_BENDS, BendSearch
from gpu_cusum._breaks.known_dates import KnownDates
from gpu_cusum._breaks.likelihood import LikelihoodSearch
from gpu_cusum._breaks.partitions import DEFAULT_MAX_BREAKS, BreakSearchOptions, check_length
from gpu_cusum._breaks.result import BreaksResult
from gpu_cusum._breaks.search import SELECTIONS, BreakSearch
from gpu_cusum._breaks.verdict.checks import expected_work
from gpu_cusum._breaks.verdict.model_choice import checked_samples
from gpu_cusum._breaks.verdict.searches import USUAL_SEGMENT
from gpu_cusum._data.options import (
    data_request,
    data_settings,
    model_settings,
    refuse_beside_common,
    refuse_beside_family,
    result_of,
    robust_options,
    with_family,
)
from gpu_cusum._data.samples import Sample
from gpu_cusum._engine.jobs import checked_resources, job, recorded
from gpu_cusum._engine.pvalues import MAX_SEQUENTIAL_PATHS
from gpu_cusum._errors import InputError, label_text, option_name, warn
from gpu_cusum._parameters import DataAndResourceOptions, with_shared_parameters

# The table of partitions has a column for each count, so a slip of the finger must not size it.
_MAX_BREAKS = 1000


CHANGES: tuple[literals.Change, ...] = ("coefficients", "variance")


def _selection(select: str | None, search_options: BreakSearchOptions) -> str | None:
    if search_options.breaks is None:
        return options.choice("select", select or "test", SELECTIONS)
    if select or search_options.max_breaks:
        raise InputError(
            f"{option_name('breaks')} gives the count itself: leave out {option_name('select')} "
            f"and {option_name('max_breaks')}"
        )
    return None


@with_shared_parameters
def find_breaks(
    y: Any,
    X: Any = None,
    *,
    of: literals.Change = "coefficients",
    at: Any = None,
    kinks: bool = False,
    common: bool = False,
    family: literals.Family | None = None,
    exposure: Any = None,
    trials: Any = None,
    weights: Any = None,
    breaks: int | None = None,
    max_breaks: int | None = None,
    min_segment: float | None = None,
    select: literals.Selection | None = None,
    fixed: options.Names | None = None,
    alpha: float | None = None,
    level: float = 0.95,
    errors: str = "robust",
    ar_order: int | None = None,
    keep_outliers: bool = False,
    paths: options.Count | None = None,
    seed: int = 0,
    **shared: Unpack[DataAndResourceOptions],
) -> BreaksResult:
    """Find the breaks of a regression by least squares, count them, and bound each date.

    Parameters
    ----------
    of : {"coefficients", "variance"}, default "coefficients"
        What changes. Breaks in the variance are looked for beside those in the coefficients, which
        are found by test and allowed for.
    at : label or list of labels, optional
        Dates that are known, each the last observation before an event. Nothing is then searched
        for, and `changes` has the effects with their intervals and p-values.
    kinks : bool, default False
        Whether the trend bends and never jumps, as in a joinpoint regression. This adds a trend,
        and holds every other coefficient. It looks for up to 5 bends by default.
    breaks : int, optional
        The number of breaks, if it is known.
    max_breaks : int, optional
        The most breaks to look for. The default is 100 when they are counted by test, and else 5.
    min_segment : float, optional
        The shortest regime, as a share of the sample or a number of rows. When breaks are counted
        by test, the default is two more rows than a regime has coefficients.
        Otherwise it is 0.15, as in R.
    select : {"test", "bic", "lwz"}, optional
        How to count the breaks: by a sequence of simulated tests, which is the default, or by an
        information criterion, which simulates nothing and takes the errors as independent.
    alpha : float, optional
        The level of each test. The default is 0.05.
    level : float, default 0.95
        The coverage of the intervals for the dates.
    errors : str, default "robust"
        "robust" allows for autocorrelation and heavy tails, while a law such as "normal" or "t:5"
        takes the errors as independent. It governs the tests, intervals and standard errors.
    paths : int, optional
        The most samples that each test simulates. The default is 9,999.

    Returns
    -------
    BreaksResult
        The breaks, the regimes and the best partitions of each series.

    References
    ----------
    Bai, J. and Perron, P. (2003). Computation and analysis of multiple structural change models.
    Journal of Applied Econometrics, 18, 1-22.

    Eo, Y. and Morley, J. (2015). Likelihood-ratio-based confidence sets for the timing of
    structural breaks. Quantitative Economics, 6, 463-497.

    Examples
    --------
    >>> from gpu_cusum import nile
    >>> (found,) = find_breaks(nile()).breaks
    >>> found.last_before, found.lower, found.upper
    (1898, 1896, 1901)
    """
    request = with_family(
        data_request(y, X, shared), family, exposure=exposure, trials=trials, weights=weights
    )
    search_options = BreakSearchOptions(
        breaks=None if breaks is None else options.count("breaks", breaks, 0, _MAX_BREAKS),
        max_breaks=None
        if max_breaks is None
        else options.count("max_breaks", max_breaks, 1, _MAX_BREAKS),
        min_segment=None
        if min_segment is None
        else options.share_or_rows("min_segment", min_segment),
        fixed=() if fixed is None else options.terms("fixed", fixed),
    )
    of, dates = options.choice("of", of, CHANGES), options.dates("at", at)
    searching = {
        "breaks": breaks,
        "max_breaks": max_breaks,
        "min_segment": min_segment,
        "select": select,
    }
    others = {"of": of == "variance", "kinks": (kinks := options.flag("kinks", kinks))}
    if common := options.flag("common", common):
        refuse_beside_common(request, errors, **others, at=at, keep_outliers=keep_outliers)
        if select is not None and options.choice("select", select, SELECTIONS) != "test":
            raise InputError(
                f"{option_name('common')} counts by test, so leave out {option_name('select')}"
            )
    elif request.family:
        refuse_beside_family(request, errors, **others, keep_outliers=keep_outliers)
    if dates:
        options.refuse_beside("at", **searching, **others, keep_outliers=keep_outliers, paths=paths)
    elif kinks:
        options.refuse_beside("kinks", of=others["of"], fixed=fixed, lags=request.lags or None)
        options.count(
            "the count of bends",
            search_options.breaks or search_options.max_breaks or 0,
            0,
            MAX_BENDS,
        )
        request = replace(request, trend=True)
    criterion = None if dates else _selection(select, search_options)
    search_options = replace(search_options, adapts=criterion == "test")
    if criterion != "test" and of != "variance" and keep_outliers:
        warn(
            f"{option_name('keep_outliers')} has no effect, since only the count by test sets "
            "outliers aside"
        )
    if (
        criterion != "test"
        and of != "variance"
        and not dates
        and (alpha is not None or paths is not None)
    ):
        warn(
            f"{option_name('alpha')} and {option_name('paths')} have no effect, since the breaks "
            "are not counted by test"
        )
    inference = robust_options(
        errors,
        0.05 if alpha is None else alpha,
        MAX_SEQUENTIAL_PATHS if paths is None else paths,
        ar_order,
        keep_outliers,
    )
    level, seed = options.confidence(level), options.seed(seed)
    resources = checked_resources(shared)
    # A count that was given is of the model as written.
    # Where the variance changes, the loud rows would choose the model of the mean.
    is_fixed = (
        of == "variance"
        or not (criterion or dates)
        or "none" in map(str.lower, search_options.fixed)
    )
    may_choose = request.may_choose and not is_fixed

    def judged(whole: Sample, _: object) -> Sample:
        size, moving = (
            search_options.min_segment,
            whole.design.regressors - len(whole.season_columns),
        )
        if whole.trend and size and options.rows_of(size, len(whole.rows)) <= moving:
            raise InputError(f"{option_name('min_segment')} leaves no room for a trend")
        return check_length(whole) if search_options.adapts else whole

    samples = checked_samples(
        replace(request, may_choose=may_choose),
        inference,
        judged,
        trend=False if dates or common else None,
    )
    search: Search
    if common:
        search = CommonSearch(samples, search_options, criterion, inference, level)
    elif request.family:
        search = LikelihoodSearch(
            samples, request.family, dates, search_options, criterion, inference, level, may_choose
        )
    elif dates:
        search = KnownDates(samples, dates, search_options.fixed, inference, level)
    elif kinks:
        search = BendSearch(samples, search_options, criterion, inference, level)
    else:
        search = BreakSearch(samples, search_options, criterion, inference, level, of == "variance")
    settings = {
        "breaks": search_options.breaks,
        "max_breaks": search_options.max_breaks or (DEFAULT_MAX_BREAKS if criterion else None),
        "min_segment": search_options.min_segment or USUAL_SEGMENT,
        "select": criterion,
        "fixed": search_options.fixed,
        "alpha": inference.alpha if criterion == "test" or dates else None,
        "level": level,
        "errors": inference.errors_name,
        "ar_order": inference.ar_order,
        "paths": inference.paths if criterion == "test" else None,
        "seed": seed,
        **data_settings(request),
        "design_digest": search.digest,
    }
    work = expected_work(samples.usable, inference.paths) if criterion == "test" else Workload(0)
    with job("breaks", settings, resources, work) as runner:
        series = search.run(runner, seed)
    # These are not part of the job, since a checkpoint tells the tests apart by their models.
    settings |= {
        "of": of,
        "keep_outliers": inference.keep_outliers,
        "kinks": kinks,
        "common": common,
    }
    settings["at"] = [label_text(date) for date in dates] or None
    if search_options.adapts:
        settings |= {
            "max_breaks": search_options.max_breaks,
            "min_segment": search_options.min_segment,
        }
    return result_of(
        BreaksResult,
        request,
        recorded(settings | model_settings(request), runner),
        series,
        members=search.members if isinstance(search, CommonSearch) else None,
    )
