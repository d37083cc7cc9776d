"""Checks the options that say which data to use, and how its series are to be judged."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast, get_args

from gpu_cusum import _literals as literals
from gpu_cusum import _options as options
from gpu_cusum._data.files.opening import FileOptions
from gpu_cusum._data.fitted_models import family_of
from gpu_cusum._data.request import (
    CALENDAR_SEASONS,
    REPEATS,
    WEIGHTS_OF,
    DataRequest,
    Season,
    names_in,
)
from gpu_cusum._data.times import DATE_ORDERS
from gpu_cusum._engine.checkpoint import job_in
from gpu_cusum._engine.pvalues import MAX_SEQUENTIAL_PATHS
from gpu_cusum._errors import InputError, as_typed, label_text, option_name
from gpu_cusum._models.design import MAX_LENGTH, MAX_REGRESSORS
from gpu_cusum._models.errors import FROM_DATA, ErrorDistribution, error_distribution
from gpu_cusum._parameters import DataOptions
from gpu_cusum._report.records import Settings
from gpu_cusum._report.result import Result
from gpu_cusum._report.series import pass_on_warnings

# These options say how series are judged: their errors, the level, and the paths. The errors are a
# named distribution, or are fitted to the data.


@dataclass(frozen=True, kw_only=True)
class InferenceOptions:
    """How series are to be judged."""

    errors: ErrorDistribution | str  # or "residuals" or "robust"
    alpha: float
    paths: int
    robust: bool
    ar_order: int | None
    keep_outliers: bool = False

    def of_checks(self) -> "InferenceOptions":
        """The robust checks of a test take fewer paths, but enough for its level."""
        paths = min(self.paths, max(MAX_SEQUENTIAL_PATHS, math.ceil(10 / self.alpha) - 1))
        return replace(self, errors="robust", paths=paths)

    @property
    def errors_name(self) -> str:
        return self.errors if isinstance(self.errors, str) else self.errors.name


def errors_of_data(errors: str) -> ErrorDistribution | str:
    """A named distribution, or the name of a way to fit the errors to the data."""
    word = str(errors).strip().lower()
    return word if word in FROM_DATA else error_distribution(errors)


def robust_options(
    errors: str, alpha: float, paths: options.Count, order: int | None, keep_outliers: bool = False
) -> InferenceOptions:
    """Checks the options of a command whose errors are robust or of a named distribution."""
    level, count = options.level_and_paths(alpha, paths)
    distribution = errors_of_data(errors)
    if distribution == "residuals":
        raise InputError(
            f"{option_name('errors')} 'residuals' is for test alone: here 'robust' resamples them"
        )
    if order is not None and distribution != "robust":
        raise InputError(f"{option_name('ar_order')} shapes robust errors, which are not in use")
    if (keep_outliers := options.flag("keep_outliers", keep_outliers)) and distribution != "robust":
        raise InputError(
            f"{option_name('keep_outliers')} is for robust errors, and under a named distribution "
            "no row is set aside"
        )
    order = None if order is None else options.count("ar_order", order, 0, options.MAX_AR_ORDER)
    return InferenceOptions(
        errors=distribution,
        alpha=level,
        paths=count,
        robust=distribution == "robust",
        ar_order=order,
        keep_outliers=keep_outliers,
    )


R = TypeVar("R", bound=Result)


def _text(value: object) -> str | None:
    return None if value is None else str(value)


def _season(value: int | str) -> Season:
    if str(value).strip()[:1].isalpha():
        return cast(Season, options.choice("season", value, CALENDAR_SEASONS))
    return options.count("season", value, 2, MAX_LENGTH)


def _file_options(given: Mapping[str, Any]) -> FileOptions:
    missing_codes, zero_codes = (
        () if given[name] is None else tuple(map(str, options.listed(name, given[name])))
        for name in ("missing", "zero")
    )
    for code in set(missing_codes) & set(zero_codes):
        raise InputError(
            f"{code!r} is named by both {option_name('missing')} and {option_name('zero')}"
        )
    header = given["header"]
    return FileOptions(
        sheet=_text(given["sheet"]),
        encoding=_text(given["encoding"]),
        delimiter=_text(given["delimiter"]),
        decimal=_text(given["decimal"]),
        header=None if header is None else options.count("header", header, 0, 10**7),
        missing=missing_codes,
        zero=zero_codes,
    )


def data_request(y: Any, X: Any, chosen: Mapping[str, Any]) -> DataRequest:
    """`chosen` holds those of the `DataOptions` that were given."""
    given = options.defaults_of(DataOptions) | dict(chosen)
    repeats, order = given["repeats"], given["date_order"]
    seasons = [] if given["season"] is None else options.listed("season", given["season"])
    return DataRequest(
        y=y,
        x=X,
        data=given["data"],
        time=given["time"],
        by=given["by"],
        start=given["start"],
        end=given["end"],
        file=_file_options(given),
        lags=options.count("lags", given["lags"], 0, MAX_REGRESSORS),
        trend=options.flag("trend", given["trend"]),
        seasons=tuple(dict.fromkeys(map(_season, seasons))),
        log=options.flag("log", given["log"]),
        auto=options.flag("auto", given["auto"] or False),
        may_choose=given["auto"] is None and job_in(given.get("checkpoint")).get("chooses", True),
        intercept=options.flag("intercept", given["intercept"]),
        drop_missing=options.flag("drop_missing", given["drop_missing"]),
        repeats=None if repeats is None else options.choice("repeats", repeats, REPEATS),
        time_format=_text(given["time_format"]),
        date_order=None if order is None else options.choice("date_order", order, DATE_ORDERS),
    )


def with_family(request: DataRequest, family: str | None, **columns: Any) -> DataRequest:
    """`columns` are the exposure, the trials and the weights, of which each serves one family."""
    given = {name: column for name, column in columns.items() if column is not None}
    if fitted := family_of(request.y):
        for name in (*given, *["family"] * (family is not None)):
            raise InputError(f"a fitted model brings its own {name}: leave that out")
    if family is not None:
        family = options.choice("family", family, get_args(literals.Family))
    if not (family := fitted or family or ("gaussian" if given else None)):
        return request
    for other, name in WEIGHTS_OF.items():
        if name in given and other != family:
            needs = f"needs {as_typed('family', other)}"
            beside = f"cannot go with {option_name('family')}: use {as_typed(WEIGHTS_OF[family])}"
            raise InputError(f"{option_name(name)} {beside if other == 'gaussian' else needs}")
    unserved = {
        "lags": request.lags or None,
        "auto": request.auto,
        "log": request.log and family != "gaussian",
    }
    options.refuse_beside("weights" if family == "gaussian" else "family", **unserved)
    return replace(request, family=family, weights=next(iter(given.values()), None))


def refuse_beside_common(request: DataRequest, errors: str, **others: object) -> None:
    """A named distribution would lose the dependence between the series."""
    own = {
        "auto": request.auto,
        "lags": request.lags or None,
        "errors": errors_of_data(errors) != "robust",
    }
    options.refuse_beside(
        "common",
        **others,
        **own,
        **{"weights" if request.family == "gaussian" else "family": request.family},
    )


def refuse_beside_family(request: DataRequest, errors: str, **others: object) -> None:
    """Counts have no errors of a continuous distribution."""
    is_named = request.family in ("poisson", "binomial") and not isinstance(
        errors_of_data(errors), str
    )
    options.refuse_beside(
        "weights" if request.family == "gaussian" else "family", **others, errors=is_named
    )


def data_settings(request: DataRequest) -> dict[str, Any]:
    named = request.by is not None and all(
        isinstance(name, str) for name in names_in(request.by)[:9]
    )
    return {
        "formula": str(request.y) if isinstance(request.y, str) and "~" in request.y else None,
        "chooses": request.may_choose,
        "lags": request.lags,
        "intercept": request.intercept,
        "drop_missing": request.drop_missing,
        "by": names_in(request.by) if named and len(names_in(request.by)) < 9 else None,
        "start": None if request.start is None else label_text(request.start),
        "end": None if request.end is None else label_text(request.end),
    }


def model_settings(request: DataRequest) -> dict[str, Any]:
    """No part of a checkpoint's job, whose digest of the design already holds them."""
    return {
        "trend": request.trend,
        "season": request.seasons if request.seasons[1:] else next(iter(request.seasons), None),
        "log": request.log,
        "family": request.family,
        "weights": request.weights if isinstance(request.weights, str) else None,
        "auto": None if request.may_choose else request.auto,
        "repeats": request.repeats,
    }


def result_of(
    kind: type[R], request: DataRequest, settings: Settings, series: tuple[Any, ...], **more: Any
) -> R:
    """Passes on the series' warnings, and lets the result know which file it must not replace."""
    pass_on_warnings(series)
    settings = Settings({**settings, "implied_time": request.found.get("time")})
    result = cast(Any, kind)(settings=settings, series=series, **more)
    if isinstance(request.data, str | os.PathLike) and request.data != "-":
        vars(result)["_source"] = os.path.abspath(request.data)
    return cast(R, result)
