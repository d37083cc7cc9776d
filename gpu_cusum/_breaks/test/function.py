"""`break_test` tests the user's own regression for a break.

It reads the data into samples, and hands them with the chosen processes to `SeriesTests`.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, Unpack, cast

from gpu_cusum import _literals as literals
from gpu_cusum import _options as options
from gpu_cusum._bands.result import BoundsResult, BoundsTable
from gpu_cusum._bands.selection import ProcessRequest, select_processes
from gpu_cusum._breaks.common import CommonSearch
from gpu_cusum._breaks.partitions import BreakSearchOptions
from gpu_cusum._breaks.test.findings import FALLBACK
from gpu_cusum._breaks.test.judgements import SavedBands
from gpu_cusum._breaks.test.records import Series, with_own_answer
from gpu_cusum._breaks.test.result import BreakTestResult
from gpu_cusum._breaks.test.scores import SCORE_TESTS, ScoreTests, of_common_break, with_score_tests
from gpu_cusum._breaks.test.series_tests import SeriesTests
from gpu_cusum._breaks.verdict.checks import expected_work
from gpu_cusum._breaks.verdict.model_choice import TrendRule, checked_samples, with_model
from gpu_cusum._breaks.verdict.searches import USUAL_SEGMENT
from gpu_cusum._data.model_terms import without_trend
from gpu_cusum._data.options import (
    InferenceOptions,
    data_request,
    data_settings,
    errors_of_data,
    model_settings,
    refuse_beside_common,
    refuse_beside_family,
    result_of,
    with_family,
)
from gpu_cusum._data.request import DataRequest
from gpu_cusum._data.samples import Samples, digest_of
from gpu_cusum._engine.checkpoint import job_in
from gpu_cusum._engine.jobs import checked_resources, job, recorded
from gpu_cusum._engine.pvalues import MAX_SEQUENTIAL_PATHS
from gpu_cusum._engine.runner import Resources
from gpu_cusum._errors import InputError, label_text, option_name, warn
from gpu_cusum._files import PathLike
from gpu_cusum._models.processes import REGISTRY, TEST_DEFAULTS, ProcessName, process_named
from gpu_cusum._parameters import DataAndResourceOptions, with_shared_parameters


class _DefaultText(str):
    """Saved bands overrule a default, but contradict the same value if the user gave it."""


class _DefaultNumber(float):
    """It marks a default number in the same way."""


_ALPHA, _ERRORS, _PATHS = _DefaultNumber(0.05), _DefaultText("normal"), 99_999
_Process = ProcessName | Literal["sup-lm"]
_SIGMA = cast(literals.Sigma, _DefaultText("rms"))


def _fixed_by(saved: SavedBands | None, **given: Any) -> dict[str, Any]:
    """The options that shape the bands, from the saved ones if there are any."""
    if not saved:
        return given
    defaults = _DefaultText | _DefaultNumber
    agreed = saved.agreed({k: None if isinstance(v, defaults) else v for k, v in given.items()})
    # Each band has its own boundary, and an option that no chosen process reads would be refused.
    read = {option for name in agreed["process"] for option in process_named(name).options}
    idle = {"sigma": "rms", "trim": None, "window": None}
    return (
        agreed | {k: v for k, v in idle.items() if k not in read} | {"boundary": None, "nu": None}
    )


def _inference(
    errors: str, level: float, paths: int, robust: bool, keep_outliers: bool, order: int | None
) -> InferenceOptions:
    inference = InferenceOptions(
        errors=errors_of_data(errors),
        alpha=level,
        paths=paths,
        robust=options.flag("robust", robust),
        keep_outliers=options.flag("keep_outliers", keep_outliers),
        ar_order=None
        if order is None
        else options.count("ar_order", order, 0, options.MAX_AR_ORDER),
    )
    if inference.ar_order is not None and not inference.robust and inference.errors != "robust":
        raise InputError(
            f"{option_name('ar_order')} shapes the robust check and robust errors, and neither is "
            "in use"
        )
    return inference


def _default_errors(request: DataRequest, common: bool) -> str:
    if common:
        return "robust"
    return "normal" if request.family in (None, "gaussian") else "residuals"


def _trim(value: float | None) -> float:
    return USUAL_SEGMENT if value is None else options.share_or_rows("trim", value)


def _of_another_model(
    request: DataRequest,
    named: Sequence[str],
    common: bool,
    trim: float | None,
    fixed: options.Names | None,
    inference: InferenceOptions,
    seed: int,
    resources: Resources,
) -> BreakTestResult:
    """Tests a panel for a common break, or each series by its scores."""
    words = [str(name).lower() for name in named]
    for word in set(words) - {*SCORE_TESTS, "all"}:
        raise InputError(
            f"the process {word} is for ordinary least squares: this model has "
            f"{' and '.join(SCORE_TESTS)}"
        )
    chosen = SCORE_TESTS if "all" in words or not words else dict.fromkeys(words)
    processes = ["common-lr"] if common else list(chosen)
    held = () if fixed is None else options.terms("fixed", fixed)
    seed = options.seed(seed)
    if held and not inference.robust:
        raise InputError(f"{option_name('fixed')} shapes the robust check, which is not in use")
    samples = checked_samples(request, inference, trend=False)
    settings = {
        "process": processes,
        **dict.fromkeys(("boundary", "nu", "window", "at", "bands")),
        "sigma": "rms",
        "trim": trim and _trim(trim) if common else _trim(trim),
        "seed": seed,
        "alpha": inference.alpha,
        "errors": inference.errors_name,
        "paths": inference.paths,
        "robust": inference.robust,
        "ar_order": inference.ar_order,
        "fixed": held,
        "keep_outliers": False,
        "common": common,
        **data_settings(request),
        **model_settings(request),
        "design_digest": digest_of(samples.usable),
    }
    with job("test", settings, resources, expected_work(samples.usable, inference.paths)) as runner:
        if common:
            search = CommonSearch(
                samples,
                BreakSearchOptions(min_segment=settings["trim"], fixed=held),
                "test",
                inference,
                0.95,
            )
            series: tuple[Series, ...] = (of_common_break(runner, search, seed),)
        else:
            series = ScoreTests(
                samples=samples,
                family=request.family or "gaussian",
                processes=processes,
                trim=_trim(trim),
                fixed=held,
                inference=inference,
                seed=seed,
                may_choose=request.may_choose,
            ).run(runner)
    series = tuple(with_own_answer(own, inference.alpha) for own in series)
    return result_of(BreakTestResult, request, recorded(settings, runner), series)


@with_shared_parameters
def break_test(
    y: Any,
    X: Any = None,
    *,
    process: _Process | Sequence[_Process] | None = None,
    boundary: literals.Boundary | None = None,
    nu: float | None = None,
    alpha: float = _ALPHA,
    sigma: literals.Sigma = _SIGMA,
    trim: float | None = None,
    window: float | None = None,
    at: Any = None,
    common: bool = False,
    family: literals.Family | None = None,
    exposure: Any = None,
    trials: Any = None,
    weights: Any = None,
    coefficients: bool = False,
    errors: str = _ERRORS,
    bands: BoundsResult | BoundsTable | PathLike | None = None,
    robust: bool = True,
    ar_order: int | None = None,
    fixed: options.Names | None = None,
    keep_outliers: bool = False,
    paths: options.Count = _PATHS,
    seed: int = 0,
    **shared: Unpack[DataAndResourceOptions],
) -> BreakTestResult:
    """Test whether a regression changed, and when, by simulating on its own design.

    The verdict comes from two robust checks, of the coefficients and of the variance, which allow
    for autocorrelation and heavy tails. Beside them stand tests that are exact under `errors`.

    Parameters
    ----------
    alpha : float, default 0.05
        The level of the bands and of the verdict.
    at : label or list of labels, optional
        Dates that are known, each the last observation before a break. The verdict then leads with
        a robust test of them, and Chow's test is added.
    coefficients : bool, default False
        Whether to keep the recursive coefficients, which the figure then shows.
    errors : str, default "normal"
        The errors that the tests assume: "normal"; a continuous distribution of SciPy's with its
        shape parameters, such as "t:5"; "residuals" to resample the residuals; or "robust" to allow
        for autocorrelation and a changing variance.
    bands : BoundsResult, BoundsTable or path, optional
        Bands of the data's own length or design, or the JSON file that holds them, by which to
        judge the processes in the place of simulating. They fix the processes, their options and
        the errors, and they give no p-values. The robust checks still run.
    robust : bool, default True
        Whether to run the robust checks, which give `changed`.
    paths : int, default 99999
        The simulated samples among which the data are ranked. The robust checks take 9,999 of
        them, or more for a small level.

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
    request = with_family(
        data_request(y, X, shared), family, exposure=exposure, trials=trials, weights=weights
    )
    named = [] if process is None else options.listed("process", process)
    others = [name for name in named if str(name).lower() != "sup-lm"]
    by_scores, common = len(others) < len(named), options.flag("common", common)
    if common or request.family or (by_scores and not others):
        unserved = {
            "boundary": boundary,
            "nu": nu,
            "window": window,
            "at": at,
            "bands": bands,
            "coefficients": coefficients,
            "keep_outliers": keep_outliers,
            "sigma": sigma != "rms",
        }
        law = _default_errors(request, common) if errors is _ERRORS else errors
        if common:
            refuse_beside_common(request, law, **unserved, process=process, robust=not robust)
        elif request.family:
            refuse_beside_family(request, law, **unserved)
        else:
            options.refuse_beside("the process sup-lm", **unserved)
        count = MAX_SEQUENTIAL_PATHS if common and paths == _PATHS else paths
        inference = _inference(law, *options.level_and_paths(alpha, count), robust, False, ar_order)
        return _of_another_model(
            request, named, common, trim, fixed, inference, seed, checked_resources(shared)
        )
    if by_scores:
        options.refuse_beside("the process sup-lm", bands=bands)
        process, score_trim = others, trim
        known = [
            process_named(key) for key in (str(name).lower() for name in others) if key in REGISTRY
        ]
        trim = trim if any("trim" in one.options for one in known) else None
    dates = options.dates("at", at)
    saved = None if bands is None else SavedBands(bands)
    shape = _fixed_by(
        saved,
        process=process,
        boundary=boundary,
        nu=nu,
        alpha=alpha,
        sigma=sigma,
        trim=trim,
        window=window,
        errors=errors,
    )
    selection = select_processes(
        ProcessRequest(
            process=shape["process"],
            boundary=shape["boundary"],
            nu=shape["nu"],
            sigma=shape["sigma"],
            trim=shape["trim"],
            window=shape["window"],
            seed=seed,
            checkpoint=shared.get("checkpoint"),
        ),
        has_date=at is not None or saved is not None,
        at=at,
        methods=["calibrated"],
        defaults=TEST_DEFAULTS,
        has_design=True,
    )
    if saved:
        selection = replace(selection, nu=saved.settings["nu"] or selection.nu)
        level, count = shape["alpha"], options.count("paths", paths, 1, options.MAX_PATHS)
        if count != _PATHS and not robust:
            warn(f"{option_name('paths')} has no effect, since nothing is simulated here")
        elif count != _PATHS:
            options.level_and_paths(level, count)
    else:
        level, count = options.level_and_paths(alpha, paths)
    inference = _inference(shape["errors"], level, count, robust, keep_outliers, ar_order)
    held = () if fixed is None else options.terms("fixed", fixed)
    if not inference.robust and ((held and not dates) or inference.keep_outliers):
        raise InputError(
            f"{option_name('fixed' if held else 'keep_outliers')} shapes the robust check, which "
            "is not in use"
        )
    coefficients = options.flag("coefficients", coefficients)
    resources = checked_resources(shared)

    if saved and dates and (dates[1:] or held):
        raise InputError("saved bands serve Chow's test of every coefficient at one date only")
    # A checkpoint must resume with the processes with which it was begun.
    begun = job_in(shared.get("checkpoint"))
    is_plain = inference.robust and process is None and boundary is None and not saved
    may_fall_back = is_plain and (not begun or FALLBACK in begun.get("process", ()))
    samples = checked_samples(replace(request, may_choose=False), inference)

    def choose(written: Samples, trend: TrendRule) -> Samples:
        """The seasons come before the trend, so one that was asked for is added anew."""
        plain = [without_trend(sample) for sample in written.usable]
        return with_model(replace(written, usable=plain), request, trend=trend)

    chooses = request.may_choose and inference.robust and not request.seasons
    tests = SeriesTests(
        samples,
        selection,
        inference,
        dates,
        held,
        saved,
        may_fall_back=may_fall_back,
        choose=choose if chooses else None,
    )
    settings: dict[str, Any] = tests.selection.settings() | {
        "at": ",".join(map(label_text, dates)) or None,
        "alpha": level,
        "errors": inference.errors_name,
        "paths": count,
        **data_settings(request),
        "design_digest": tests.digest,
    }
    with job("test", settings, resources, tests.work) as runner:
        series = tests.run(runner, coefficients=coefficients)
        if by_scores:
            added = ScoreTests(
                samples=samples,
                family="gaussian",
                processes=["sup-lm"],
                trim=_trim(score_trim),
                fixed=(),
                inference=replace(inference, robust=False),
                seed=selection.seed,
            )
            series = with_score_tests(series, added.run(runner), level)
            settings["process"] = [*settings["process"], "sup-lm"]
    # Not part of the job, since a checkpoint names the stages of the checks by their models.
    settings |= {
        "robust": inference.robust,
        "ar_order": inference.ar_order,
        "fixed": held,
        "keep_outliers": inference.keep_outliers,
        "bands": saved and saved.settings["method"],
    }
    series = tuple(with_own_answer(own, inference.alpha) for own in series)
    return result_of(
        BreakTestResult, request, recorded(settings | model_settings(request), runner), series
    )
