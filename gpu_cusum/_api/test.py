"""`break_test`: exact tests on the user's own regression."""

from collections.abc import Sequence
from typing import Any

from gpu_cusum import _options as options
from gpu_cusum._api.jobs import checked_resources, job, pass_on_warnings, recorded
from gpu_cusum._errors import InputError
from gpu_cusum._files import PathLike
from gpu_cusum._inference.checks import MOST_ORDER
from gpu_cusum._inference.choices import Terms, choose, errors_of_data
from gpu_cusum._inference.tests import SeriesTests
from gpu_cusum._inputs.regression import read_regression
from gpu_cusum._inputs.samples import gather_samples
from gpu_cusum._results.test.result import BreakTestResult
from gpu_cusum._statistics.design import MAX_REGRESSORS
from gpu_cusum._statistics.processes import TEST_DEFAULTS


def break_test(
    y: Any,
    X: Any = None,
    *,
    data: Any = None,
    time: Any = None,
    lags: int = 0,
    intercept: bool = True,
    drop_missing: bool = False,
    process: options.Names | None = None,
    boundary: str | None = None,
    nu: float | None = None,
    alpha: float = 0.05,
    sigma: str = "rms",
    errors: str = "normal",
    robust: bool = True,
    ar_order: int | None = None,
    paths: options.Count = 99_999,
    seed: int = 0,
    backend: str = "auto",
    threads: int | None = None,
    memory: int | str | None = None,
    devices: int | str | Sequence[int] | None = None,
    scheduler: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool = False,
) -> BreakTestResult:
    """Test whether a regression changed, and when, by simulating on its own design.

    Parameters
    ----------
    y, X
        Arrays or pandas objects, with a column of `y` for each series; or, with `data`, column
        names or a formula such as "y ~ x"; or a fitted statsmodels OLS result.
    time
        Labels for the rows, or the name of their column in `data`. The rows are sorted by them.
        By default a pandas index labels the rows, and otherwise they are counted from 1.
    lags
        How many lags of y to add as regressors. Each path rebuilds these, and any others that
        are found among the regressors.
    drop_missing
        Whether to drop rows inside the sample that lack a value. The ends are always trimmed.
    process
        By default the CUSUM, the CUSUM of squares and the OLS-CUSUM.
    alpha
        The level of the bands and of the verdict.
    errors
        As in `simulate_bounds`, or "residuals" to resample them, or "robust" to allow for
        autocorrelation and changing variance.
    robust, ar_order
        Whether to run the robust checks of the coefficients and the variance, which give
        `changed`; and the order of their autoregression, by default chosen for each series.

    The other parameters are those of `simulate_bounds`.

    Examples
    --------
    >>> from gpu_cusum import nile
    >>> result = break_test(nile())
    >>> result.changed, result.break_estimate
    ('coefficients', 1898)
    >>> round(result["ols-cusum"].conventional.statistic, 4)
    2.9518
    """
    chosen = choose(
        process,
        boundary,
        nu,
        sigma,
        seed,
        methods=["calibrated"],
        defaults=TEST_DEFAULTS,
        has_design=True,
    )
    level, count = options.level_and_paths(alpha, paths)
    terms = Terms(
        errors=errors_of_data(errors),
        alpha=level,
        paths=count,
        robust=options.flag("robust", robust),
        order=None if ar_order is None else options.count("ar_order", ar_order, 0, MOST_ORDER),
    )
    if terms.order is not None and not terms.robust and terms.errors != "robust":
        raise InputError(
            "ar_order shapes the robust check and robust errors, and neither is in use"
        )
    lags = options.count("lags", lags, 0, MAX_REGRESSORS)
    resources = checked_resources(
        backend, threads, memory, devices, scheduler, checkpoint, progress
    )
    regression = read_regression(y, X, data, time, intercept=intercept, drop_missing=drop_missing)

    tests = SeriesTests(gather_samples(regression, lags, drop_missing=drop_missing), chosen, terms)
    settings = chosen.settings() | {
        "alpha": level,
        "errors": terms.law_name,
        "paths": count,
        "formula": y if isinstance(y, str) and "~" in y else None,
        "lags": lags,
        "intercept": bool(intercept),
        "drop_missing": bool(drop_missing),
        "design_digest": tests.digest,
    }
    with job("test", settings, resources) as runner:
        series = tests.run(runner)
    pass_on_warnings(series)
    # Not part of the job, since a checkpoint names the stages of the checks by their models.
    settings |= {"robust": terms.robust, "ar_order": terms.order}
    return BreakTestResult(settings=recorded(settings, runner), series=series)
