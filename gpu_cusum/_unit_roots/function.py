"""These functions test for a unit root, for cointegration and for bubbles.

They differ only in their statistic, and share the way from the data to the result.
"""

from typing import Any, TypeVar, Unpack, get_args

import numpy as np

from gpu_cusum import _literals as literals
from gpu_cusum import _options as options
from gpu_cusum._data.missing import lone_fill
from gpu_cusum._data.options import (
    data_request,
    data_settings,
    result_of,
    robust_options,
)
from gpu_cusum._data.samples import read_samples
from gpu_cusum._engine.checkpoint import job_in
from gpu_cusum._engine.jobs import checked_resources, job, recorded
from gpu_cusum._errors import InputError, as_typed, option_name
from gpu_cusum._models.design import MAX_LENGTH
from gpu_cusum._models.unit_roots import CRITERIA, ChoosingTrend, Lags, RootTest
from gpu_cusum._parameters import RootOptions, with_shared_parameters
from gpu_cusum._unit_roots.result import (
    BubbleSeries,
    BubblesResult,
    CointegrationResult,
    CointegrationSeries,
    RootSeries,
    UnitRootResult,
    UnitRootSeries,
)
from gpu_cusum._unit_roots.series_tests import RootTests

Result = TypeVar("Result", UnitRootResult, CointegrationResult, BubblesResult)
_RECORDS: dict[str, type[RootSeries]] = {
    "unit-root": UnitRootSeries,
    "cointegration": CointegrationSeries,
    "bubbles": BubbleSeries,
}


def _lags(value: int | str) -> Lags:
    if str(value).strip()[:1].isalpha():
        return Lags(0, options.choice("lags", value, CRITERIA))
    return Lags(options.count("lags", value, 0, options.MAX_AR_ORDER))


def _kind_of_test(trend: bool | None, shared: RootOptions) -> type[RootTest]:
    chooses = trend is None and job_in(shared["checkpoint"]).get("chooses", True)
    return ChoosingTrend if chooses else RootTest


def _tested(
    result: type[Result],
    test: RootTest,
    y: Any,
    X: Any,
    paths: options.Count,
    shared: RootOptions,
) -> Result:
    inference = robust_options(shared["errors"], shared["alpha"], paths, shared["ar_order"])
    request, seed = data_request(y, X, shared), options.seed(shared["seed"])
    resources, compile = checked_resources(shared), options.compilation(shared["compile"])
    samples = read_samples(request)
    for sample in samples.usable:
        for place in np.flatnonzero(np.abs(sample.y).max(axis=0) > 1e9):
            if lone_fill(values := sample.y[:, place]):
                code = f"{values[np.abs(values).argmax()]:.17g}"
                raise InputError(
                    f"{samples.names[sample.series[place]]!r} has {code} once, which is a code "
                    f"and would decide the test: give {as_typed('missing', code)}"
                )
    tests = RootTests(samples, test, inference, compile)
    settings = data_settings(request) | {
        "test": test.name,
        "intercept": test.terms > 0,
        "chooses": (chooses := isinstance(test, ChoosingTrend)),
        "trend": None if chooses else test.terms > 1,
        "shift": test.shift if test.has_shift else None,
        "lags": test.lags.criterion or test.lags.most,
        "window": test.window,
        "log": request.log,
        "repeats": request.repeats,
        "alpha": inference.alpha,
        "errors": inference.errors_name,
        "ar_order": inference.ar_order,
        "paths": inference.paths,
        "seed": seed,
        "data_digest": tests.digest,
    }
    with job(result.kind, settings, resources, tests.work) as runner:
        series = tests.run(runner, seed, _RECORDS[result.kind])
    return result_of(
        result, request, recorded(settings | {"compiled": tests.is_compiled}, runner), series
    )


@with_shared_parameters
def unit_root_test(
    y: Any,
    *,
    trend: bool | None = None,
    intercept: bool = True,
    lags: int | literals.Criterion = "aic",
    shift: literals.TrendShift | None = None,
    paths: options.Count = 9999,
    **shared: Unpack[RootOptions],
) -> UnitRootResult:
    """Test for a unit root, with a p-value that is simulated for the sample at hand.

    This is the augmented Dickey-Fuller test, or with a shift that of Zivot and Andrews.

    Parameters
    ----------
    y : array_like, DataFrame, str or list of str
        The series in levels, with a column for each if there are several. With `data`, it is the
        names of their columns.
    trend : bool, optional
        Whether the series may return to a straight line, and not only to a constant mean. By
        default the data choose, and each simulated sample repeats that choice.
    intercept : bool, default True
        Whether the regression has a constant. Without one, the series may only return to zero.
    lags : int or {"aic", "bic"}, default "aic"
        The lagged changes in the test's regression, or the criterion that chooses up to 12 of them.
        Each simulated sample repeats that choice.
    shift : {"level", "trend", "both"}, optional
        What may change once in the line to which the series returns, at a date in the middle 70% of
        the rows. This test always has a trend.
    paths : int, default 9999
        How many samples to simulate.

    Returns
    -------
    UnitRootResult
        The statistic, the p-value and the critical value of each series.

    References
    ----------
    Zivot, E. and Andrews, D. W. K. (1992). Further evidence on the Great Crash, the oil-price
    shock, and the unit-root hypothesis. Journal of Business and Economic Statistics, 10, 251-270.

    Examples
    --------
    >>> from gpu_cusum import nile
    >>> result = unit_root_test(nile(), shift="level", lags=1)
    >>> round(result.statistic, 3), result.reject, result.last_before
    (-6.859, True, 1898)
    """
    kind = _kind_of_test(trend, shared) if intercept else RootTest
    trend, intercept = options.flag("trend", trend or False), options.flag("intercept", intercept)
    if not intercept and (trend or shift is not None):
        raise InputError(
            f"{as_typed('intercept', False)} cannot go with "
            f"{option_name('trend' if trend else 'shift')}, which needs a constant"
        )
    test = kind("adf", intercept + trend, lags=_lags(lags))
    if shift is not None:
        shifted = options.choice("shift", shift, get_args(literals.TrendShift))
        test = RootTest("zivot-andrews", 2, shifted, test.lags)
    return _tested(UnitRootResult, test, y, None, paths, shared)


@with_shared_parameters
def cointegration_test(
    y: Any,
    X: Any = None,
    *,
    trend: bool | None = None,
    lags: int | literals.Criterion = "aic",
    shift: literals.RelationShift | None = None,
    paths: options.Count = 9999,
    **shared: Unpack[RootOptions],
) -> CointegrationResult:
    """Test for cointegration, with a p-value that is simulated for the sample at hand.

    This is the test of Engle and Granger, or with a shift that of Gregory and Hansen.

    Parameters
    ----------
    X : array_like, DataFrame, str or list of str, optional
        The regressors in levels or, with `data`, the names of their columns. Only a formula or a
        fitted model can do without them.
    trend : bool, optional
        Whether the long-run relation has a straight line in the rows. By default the data choose,
        unless there is a shift.
    lags : int or {"aic", "bic"}, default "aic"
        The lagged changes in the test's regression, or the criterion that chooses up to 12 of them,
        or 6 with a shift. Each simulated sample repeats that choice.
    shift : {"level", "slopes"}, optional
        What may change once in the relation, at a date in the middle 70% of the rows: its constant,
        or that and its slopes.
    paths : int, default 9999
        How many samples to simulate.

    Returns
    -------
    CointegrationResult
        The test of each series, with its long-run relation.

    References
    ----------
    Gregory, A. W. and Hansen, B. E. (1996). Residual-based tests for cointegration in models with
    regime shifts. Journal of Econometrics, 70, 99-126.

    Examples
    --------
    >>> import numpy as np
    >>> shocks = np.random.default_rng(0).standard_normal((2, 80))
    >>> x = shocks[0].cumsum()
    >>> cointegration_test(2 * x + shocks[1], x, lags=0).reject
    True
    """
    terms = 1 + options.flag("trend", trend or False)
    test = _kind_of_test(trend, shared)("engle-granger", terms, lags=_lags(lags))
    if shift is not None:
        shifted = options.choice("shift", shift, get_args(literals.RelationShift))
        test = RootTest("gregory-hansen", terms, shifted, test.lags)
    return _tested(CointegrationResult, test, y, X, paths, shared)


@with_shared_parameters
def find_bubbles(
    y: Any,
    *,
    lags: int = 0,
    window: int | None = None,
    paths: options.Count = 1999,
    **shared: Unpack[RootOptions],
) -> BubblesResult:
    """Test for explosive episodes by GSADF, and date them by the backward SADF sequence.

    An episode is a spell of at least log T rows in which that sequence is above its own critical
    values, as in Phillips, Shi and Yu (2015). There is none unless GSADF rejects.

    Parameters
    ----------
    y : array_like, DataFrame, str or list of str
        The series in levels, with a column for each if there are several. With `data`, it is the
        names of their columns.
    lags : int, default 0
        The lagged changes in each window's regression.
    window : int, optional
        The rows of the regression in the shortest window. The default is 0.01 T + 1.8 √T.
    paths : int, default 1999
        How many samples to simulate.

    Returns
    -------
    BubblesResult
        The statistics and the episodes of each series.

    References
    ----------
    Phillips, P. C. B., Shi, S. and Yu, J. (2015). Testing for multiple bubbles: historical episodes
    of exuberance and collapse in the S&P 500. International Economic Review, 56, 1043-1078.

    Examples
    --------
    >>> import numpy as np
    >>> price = 50 + np.random.default_rng(0).standard_normal(120).cumsum()
    >>> price[60:80] *= 1.04 ** np.arange(20)
    >>> [episode.peak for episode in find_bubbles(price).episodes]
    [80]
    """
    rows = None if window is None else options.count("window", window, 3, MAX_LENGTH)
    count = options.count("lags", lags, 0, options.MAX_AR_ORDER)
    test = RootTest("gsadf", lags=Lags(count), window=rows)
    return _tested(BubblesResult, test, y, None, paths, shared)
