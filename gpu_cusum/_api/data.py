"""`test`, `breaks` and `monitor` share the arguments that say which data to use.

They are checked here into a `DataRequest`, from which `_inputs` reads the samples.
"""

from collections.abc import Callable
from typing import Any, cast

from gpu_cusum import _options as options
from gpu_cusum._errors import InputError, label_text, option_name, warn
from gpu_cusum._inference.options import InferenceOptions
from gpu_cusum._inference.verdict.model_choice import with_model
from gpu_cusum._inputs.files.opening import FileOptions
from gpu_cusum._inputs.samples import Sample, Samples, read_samples
from gpu_cusum._inputs.source import CALENDAR_SEASONS, REPEATS, DataRequest, Season, names_in
from gpu_cusum._inputs.times.spellings import DATE_ORDERS
from gpu_cusum._statistics.models.design import MAX_LENGTH, MAX_REGRESSORS


def _text(value: object) -> str | None:
    return None if value is None else str(value)


def _season(value: int | str | None) -> Season | None:
    if value is None:
        return None
    if str(value).strip()[:1].isalpha():
        return cast(Season, options.choice("season", value, CALENDAR_SEASONS))
    return options.count("season", value, 2, MAX_LENGTH)


def file_options(
    *,
    missing: Any,
    zero: Any,
    header: int | None,
    sheet: str | int | None,
    decimal: str | None,
    delimiter: str | None,
    encoding: str | None,
) -> FileOptions:
    missing_codes, zero_codes = (
        () if codes is None else tuple(map(str, options.listed(name, codes)))
        for name, codes in (("missing", missing), ("zero", zero))
    )
    for code in set(missing_codes) & set(zero_codes):
        raise InputError(
            f"{code!r} is named by both {option_name('missing')} and {option_name('zero')}"
        )
    return FileOptions(
        sheet=_text(sheet),
        encoding=_text(encoding),
        delimiter=_text(delimiter),
        decimal=_text(decimal),
        header=None if header is None else options.count("header", header, 0, 10**7),
        missing=missing_codes,
        zero=zero_codes,
    )


def data_request(
    *,
    y: Any,
    X: Any,
    data: Any,
    time: Any,
    lags: int = 0,
    trend: bool = False,
    season: int | str | None = None,
    auto: bool = False,
    intercept: bool = True,
    drop_missing: bool = False,
    by: Any = None,
    start: Any = None,
    end: Any = None,
    repeats: str | None = None,
    time_format: str | None = None,
    date_order: str | None = None,
    file: FileOptions | None = None,
) -> DataRequest:
    return DataRequest(
        y=y,
        x=X,
        data=data,
        time=time,
        by=by,
        start=start,
        end=end,
        lags=options.count("lags", lags, 0, MAX_REGRESSORS),
        trend=options.flag("trend", trend),
        season=_season(season),
        auto=options.flag("auto", auto),
        intercept=options.flag("intercept", intercept),
        drop_missing=options.flag("drop_missing", drop_missing),
        repeats=None if repeats is None else options.choice("repeats", repeats, REPEATS),
        time_format=_text(time_format),
        date_order=None
        if date_order is None
        else options.choice("date_order", date_order, DATE_ORDERS),
        file=file or FileOptions(),
    )


def data_settings(request: DataRequest) -> dict[str, Any]:
    named = request.by is not None and all(
        isinstance(name, str) for name in names_in(request.by)[:9]
    )
    return {
        "formula": str(request.y) if isinstance(request.y, str) and "~" in request.y else None,
        "lags": request.lags,
        "intercept": request.intercept,
        "drop_missing": request.drop_missing,
        "by": names_in(request.by) if named and len(names_in(request.by)) < 9 else None,
        "start": None if request.start is None else label_text(request.start),
        "end": None if request.end is None else label_text(request.end),
    }


def model_settings(request: DataRequest) -> dict[str, Any]:
    """These are no part of a checkpoint's job, whose digest of the design already holds them."""
    return {
        "trend": request.trend,
        "season": request.season,
        "auto": request.auto,
        "repeats": request.repeats,
    }


def checked_samples(
    request: DataRequest,
    inference: InferenceOptions,
    judged: Callable[[Sample, Samples], Sample] = lambda whole, _: whole,
) -> Samples:
    """`judged` gives the rows from which a model is chosen."""
    read = read_samples(request)
    samples = with_model(read, request, lambda sample: judged(sample, read))
    if samples.cov_type and inference.errors != "robust":
        remedy = "the robust check does, and so would" if inference.robust else "to have that, pass"
        warn(
            f"the model was fitted with the cov_type {samples.cov_type!r}, but tests under "
            f"{inference.errors_name} errors allow for no autocorrelation or changing variance: "
            f"{remedy} "
            'errors="robust"'
        )
    return samples
