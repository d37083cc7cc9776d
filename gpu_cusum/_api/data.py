"""The commands that test data share the arguments that say which data to use.

They are declared and described here, and are checked into a `DataRequest`, from which `_inputs`
reads the samples.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, TypedDict, cast, get_args

from gpu_cusum import _options as options
from gpu_cusum._api import literals
from gpu_cusum._api.jobs import ResourceOptions
from gpu_cusum._api.sharing import shared_group
from gpu_cusum._errors import InputError, as_typed, label_text, option_name, warn
from gpu_cusum._inference.options import InferenceOptions, errors_of_data
from gpu_cusum._inference.verdict.model_choice import with_model
from gpu_cusum._inputs.fitted_models import family_of
from gpu_cusum._inputs.reader import DATE_ORDERS, FileOptions
from gpu_cusum._inputs.samples import Sample, Samples, read_samples
from gpu_cusum._inputs.source import (
    CALENDAR_SEASONS,
    REPEATS,
    WEIGHTS_OF,
    DataRequest,
    Season,
    names_in,
)
from gpu_cusum._statistics.models.design import MAX_LENGTH, MAX_REGRESSORS


def _text(value: object) -> str | None:
    return None if value is None else str(value)


def _season(value: int | str) -> Season:
    if str(value).strip()[:1].isalpha():
        return cast(Season, options.choice("season", value, CALENDAR_SEASONS))
    return options.count("season", value, 2, MAX_LENGTH)


class _Table(TypedDict, total=False):
    data: Annotated[Any, None]
    time: Annotated[Any, None]


class _Terms(TypedDict, total=False):
    lags: Annotated[int, 0]
    trend: Annotated[bool, False]
    season: Annotated[literals.Season | Sequence[literals.Season] | None, None]
    auto: Annotated[bool, False]
    intercept: Annotated[bool, True]


class _Reading(TypedDict, total=False):
    log: Annotated[bool, False]
    drop_missing: Annotated[bool, False]
    by: Annotated[Any, None]
    start: Annotated[Any, None]
    end: Annotated[Any, None]
    missing: Annotated[Any, None]
    zero: Annotated[Any, None]
    repeats: Annotated[literals.Repeats | None, None]
    time_format: Annotated[str | None, None]
    date_order: Annotated[literals.DateOrder | None, None]
    header: Annotated[int | None, None]
    sheet: Annotated[str | int | None, None]
    decimal: Annotated[literals.DecimalMark | None, None]
    delimiter: Annotated[str | None, None]
    encoding: Annotated[str | None, None]


@shared_group
class DataOptions(_Table, _Terms, _Reading, total=False):
    """These options say which data to use. Each annotation ends with the default.

    data : DataFrame, table or path, optional
        A pandas, Polars or Arrow table, or the path of a file, that holds the named columns.
    time : array_like, str or list of str, optional
        Labels for the rows, or the name of their column in `data`. The rows are sorted by them. By
        default a pandas index labels the rows, and otherwise they are counted from 1.
    lags : int, default 0
        How many lags of y to add as regressors. Simulated samples rebuild these from their own
        errors, as they do any other lags that are found among the regressors.
    trend : bool, default False
        Whether to add a straight line in elapsed time, so that gaps and irregular dates count. With
        no times it is a line in the rows.
    season : int, {"day", "week", "month", "year"} or list of them, optional
        The seasons to add, each by the rows in its cycle or by a cycle of the calendar. Up to
        twelve phases get dummies. More get six pairs of harmonics, and a step wherever the series
        jumps in every cycle.
    log : bool, default False
        Whether to model the logarithm of y, which suits growth and a season that grows with it.
    auto : bool, default False
        Whether to choose the trend, the seasons and the logarithm for each series, unless they are
        given. The choice is reported in `model`.
    drop_missing : bool, default False
        Whether to drop rows inside the sample that lack a value, which are otherwise refused.
        Incomplete rows at either end are always left out.
    by : str, list of str or array_like, optional
        The columns, levels of the index, or labels that name the groups of a long panel. Each group
        is a series of its own.
    start : label, optional
        The first time to keep.
    end : label, optional
        The last time to keep.
    missing : str, float or list of them, optional
        Codes that stand for a missing value, beside blanks and the usual spellings of NA.
    zero : str, float or list of them, optional
        Codes that stand for zero, such as "-". A note in the file that says so is obeyed without
        this.
    repeats : {"mean", "last", "keep"}, optional
        What to do with rows that share a time, which are otherwise refused: take their mean, take
        the last of them as the data stand, or keep them all in that order.
    time_format : str, optional
        A `strptime` pattern for the times, such as "%d%m%Y", where they could be read in several
        ways; or "unix", for seconds or milliseconds since 1970.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year, where the dates leave it open.
    header : int, optional
        The row of the file that holds the column names, counted from 1, or 0 if there is none. By
        default it is detected.
    sheet : str or int, optional
        The name of an Excel sheet, or its number from 1. By default it is the sheet with the data.
    decimal : {"point", "comma"}, optional
        The file's decimal mark, where its numbers leave that open.
    delimiter : str, optional
        The character between the cells of a text file, or "tab" or "space". By default it is
        detected.
    encoding : str, optional
        The encoding of a text file, such as "cp1251". By default it is detected.
    """


class SeriesAndResourceOptions(_Table, _Reading, ResourceOptions, total=False):
    """The tests that have a model of their own take these."""


class DataAndResourceOptions(DataOptions, ResourceOptions, total=False):
    """Every function that simulates for the user's data takes these."""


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
        auto=options.flag("auto", given["auto"]),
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
        "season": request.seasons if request.seasons[1:] else next(iter(request.seasons), None),
        "log": request.log,
        "family": request.family,
        "weights": request.weights if isinstance(request.weights, str) else None,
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
    if samples.cov_type and inference.errors != "robust" and not request.family:
        remedy = "the robust check does, and so would" if inference.robust else "to have that, pass"
        warn(
            f"the model was fitted with the cov_type {samples.cov_type!r}, but tests under "
            f"{inference.errors_name} errors allow for no autocorrelation or changing variance: "
            f"{remedy} "
            'errors="robust"'
        )
    return samples
