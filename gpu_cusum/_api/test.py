"""`break_test`: exact tests on the user's own regression."""

from collections.abc import Sequence
from typing import Any

from gpu_cusum import _options as options
from gpu_cusum._api.data import checked_samples, data_request, data_settings
from gpu_cusum._api.jobs import checked_resources, job, pass_on_warnings, recorded
from gpu_cusum._errors import InputError, label_text
from gpu_cusum._files import PathLike
from gpu_cusum._inference.choices import choose
from gpu_cusum._inference.terms import Terms, errors_of_data
from gpu_cusum._inference.tests import SeriesTests
from gpu_cusum._results.test.result import BreakTestResult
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
    process: options.Names | None = None,
    boundary: str | None = None,
    nu: float | None = None,
    alpha: float = 0.05,
    sigma: str = "rms",
    trim: float | None = None,
    window: float | None = None,
    at: Any = None,
    coefficients: bool = False,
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
        Arrays or data frames, with a column of `y` for each series; or, with `data`, column names
        or a formula such as "y ~ x"; or a fitted statsmodels OLS, RecursiveLS, AutoReg, ARDL or
        UECM result.
    data
        A pandas, Polars or Arrow table, or the path of a file.
    time
        Labels for the rows, or the name of their column in `data`. The rows are sorted by them.
        By default a pandas index labels the rows, and otherwise they are counted from 1.
    lags
        How many lags of y to add as regressors. Each path rebuilds these, and any others that
        are found among the regressors.
    drop_missing
        Whether to drop rows inside the sample that lack a value. The ends are always trimmed.
    by
        The columns, or levels of the index, that name the groups of a long panel.
    start, end
        The first and last times to keep.
    missing, time_format, date_order
        More codes for a missing value, a `strptime` pattern, and "dmy", "mdy" or "ymd".
    header, sheet, decimal, delimiter, encoding
        How to read a file, where that cannot be told from it.
    process
        By default the CUSUM, the CUSUM of squares and the OLS-CUSUM.
    at
        The known date of Chow's test, which it adds: the last observation before the break.
    coefficients
        Whether to keep the recursive coefficients, which the figure then shows.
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
    request = data_request(locals())
    chosen = choose(
        locals(),
        has_date=at is not None,
        at=at,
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
        order=None
        if ar_order is None
        else options.count("ar_order", ar_order, 0, options.MOST_ORDER),
    )
    if terms.order is not None and not terms.robust and terms.errors != "robust":
        raise InputError(
            "ar_order shapes the robust check and robust errors, and neither is in use"
        )
    coefficients = options.flag("coefficients", coefficients)
    resources = checked_resources(
        backend, threads, memory, devices, scheduler, checkpoint, progress
    )

    tests = SeriesTests(checked_samples(request, terms), chosen, terms, at)
    settings = tests.chosen.settings() | {
        "at": None if at is None else label_text(at),
        "alpha": level,
        "errors": terms.law_name,
        "paths": count,
        **data_settings(request),
        "design_digest": tests.digest,
    }
    with job("test", settings, resources) as runner:
        series = tests.run(runner, coefficients=coefficients)
    pass_on_warnings(series)
    # Not part of the job, since a checkpoint names the stages of the checks by their models.
    settings |= {"robust": terms.robust, "ar_order": terms.order}
    return BreakTestResult(settings=recorded(settings, runner), series=series)
