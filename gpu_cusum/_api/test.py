"""`break_test` tests the user's own regression for a break.

It reads the data into samples, and hands them with the chosen processes to `SeriesTests`.
"""

from collections.abc import Sequence
from typing import Any

from gpu_cusum import _options as options
from gpu_cusum._api import literals
from gpu_cusum._api.data import (
    checked_samples,
    data_request,
    data_settings,
    file_options,
    model_settings,
)
from gpu_cusum._api.docstrings import with_shared_parameters
from gpu_cusum._api.jobs import checked_resources, job, pass_on_warnings, recorded
from gpu_cusum._errors import InputError, label_text, option_name
from gpu_cusum._files import PathLike
from gpu_cusum._inference.options import InferenceOptions, errors_of_data
from gpu_cusum._inference.selection import ProcessRequest, select_processes
from gpu_cusum._inference.test.series_tests import SeriesTests
from gpu_cusum._results.test.result import BreakTestResult
from gpu_cusum._statistics.processes import TEST_DEFAULTS, ProcessName


@with_shared_parameters
def break_test(
    y: Any,
    X: Any = None,
    *,
    data: Any = None,
    time: Any = None,
    lags: int = 0,
    trend: bool = False,
    season: literals.Season | None = None,
    auto: bool = False,
    intercept: bool = True,
    drop_missing: bool = False,
    by: Any = None,
    start: Any = None,
    end: Any = None,
    missing: Any = None,
    time_format: str | None = None,
    date_order: literals.DateOrder | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
    decimal: literals.DecimalMark | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    process: ProcessName | Sequence[ProcessName] | None = None,
    boundary: literals.Boundary | None = None,
    nu: float | None = None,
    alpha: float = 0.05,
    sigma: literals.Sigma = "rms",
    trim: float | None = None,
    window: float | None = None,
    at: Any = None,
    coefficients: bool = False,
    errors: str = "normal",
    robust: bool = True,
    ar_order: int | None = None,
    fixed: options.Names | None = None,
    keep_outliers: bool = False,
    paths: options.Count = 99_999,
    seed: int = 0,
    backend: literals.Backend = "auto",
    threads: int | None = None,
    memory: int | str | None = None,
    devices: int | str | Sequence[int] | None = None,
    scheduler: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool = False,
) -> BreakTestResult:
    """Test whether a regression changed, and when, by simulating on its own design.

    The verdict comes from two robust checks, of the coefficients and of the variance, which allow
    for autocorrelation and heavy tails. Beside them stand tests that are exact under `errors`.

    Parameters
    ----------
    alpha : float, default 0.05
        The level of the bands and of the verdict.
    at : label, optional
        The known date of Chow's test, which it adds: the last observation before the break.
    coefficients : bool, default False
        Whether to keep the recursive coefficients, which the figure then shows.
    errors : str, default "normal"
        The errors that the tests assume: "normal"; a continuous distribution of SciPy's with its
        shape parameters, such as "t:5"; "residuals" to resample the residuals; or "robust" to allow
        for autocorrelation and a changing variance.
    robust : bool, default True
        Whether to run the robust checks, which give `changed`.
    paths : int, default 99999
        The simulated samples among which the data are ranked. The robust checks take at most 9,999.

    Returns
    -------
    BreakTestResult
        The verdict, the checks and the tests of each series.

    References
    ----------
    Brown, R. L., Durbin, J. and Evans, J. M. (1975). Techniques for testing the constancy of
    regression relationships over time. Journal of the Royal Statistical Society B, 37, 149-192.

    Ploberger, W. and Krämer, W. (1992). The CUSUM test with OLS residuals. Econometrica, 60,
    271-285.

    Examples
    --------
    >>> from gpu_cusum import nile
    >>> result = break_test(nile())
    >>> result.changed, result.break_estimate
    ('coefficients', 1898)
    >>> round(result["ols-cusum"].conventional.statistic, 4)
    2.9518
    """
    request = data_request(
        y=y,
        X=X,
        data=data,
        time=time,
        lags=lags,
        trend=trend,
        season=season,
        auto=auto,
        intercept=intercept,
        drop_missing=drop_missing,
        by=by,
        start=start,
        end=end,
        time_format=time_format,
        date_order=date_order,
        file=file_options(
            missing=missing,
            header=header,
            sheet=sheet,
            decimal=decimal,
            delimiter=delimiter,
            encoding=encoding,
        ),
    )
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
        has_date=at is not None,
        at=at,
        methods=["calibrated"],
        defaults=TEST_DEFAULTS,
        has_design=True,
    )
    level, count = options.level_and_paths(alpha, paths)
    inference = InferenceOptions(
        errors=errors_of_data(errors),
        alpha=level,
        paths=count,
        robust=options.flag("robust", robust),
        keep_outliers=options.flag("keep_outliers", keep_outliers),
        ar_order=None
        if ar_order is None
        else options.count("ar_order", ar_order, 0, options.MAX_AR_ORDER),
    )
    if inference.ar_order is not None and not inference.robust and inference.errors != "robust":
        raise InputError(
            f"{option_name('ar_order')} shapes the robust check and robust errors, and neither is "
            "in use"
        )
    held = () if fixed is None else options.terms("fixed", fixed)
    if not inference.robust and (held or inference.keep_outliers):
        raise InputError(
            f"{option_name('fixed' if held else 'keep_outliers')} shapes the robust check, which "
            "is not in use"
        )
    coefficients = options.flag("coefficients", coefficients)
    resources = checked_resources(
        backend=backend,
        threads=threads,
        memory=memory,
        devices=devices,
        scheduler=scheduler,
        checkpoint=checkpoint,
        progress=progress,
    )

    tests = SeriesTests(checked_samples(request, inference), selection, inference, at, held)
    settings = tests.selection.settings() | {
        "at": None if at is None else label_text(at),
        "alpha": level,
        "errors": inference.errors_name,
        "paths": count,
        **data_settings(request),
        "design_digest": tests.digest,
    }
    # A release may fit robust errors anew, and each stage is then told apart by its own digest.
    identity = {
        key: value
        for key, value in settings.items()
        if key != "design_digest" or inference.errors != "robust"
    }
    with job("test", identity, resources) as runner:
        series = tests.run(runner, coefficients=coefficients)
    pass_on_warnings(series)
    # Not part of the job, since a checkpoint names the stages of the checks by their models.
    settings |= {
        "robust": inference.robust,
        "ar_order": inference.ar_order,
        "fixed": held,
        "keep_outliers": inference.keep_outliers,
    }
    return BreakTestResult(
        settings=recorded(settings | model_settings(request), runner), series=series
    )
