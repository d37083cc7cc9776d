"""Takes the rows of a request that is made with Python objects.

pandas objects are paired by their index, and everything else by position.
"""

import numbers
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gpu_cusum._data import missing
from gpu_cusum._data.fitted_models import from_fitted, is_fitted
from gpu_cusum._data.formulas import rewrite
from gpu_cusum._data.frames import as_pandas, columns_of, dates_as_regressor, floats, holds_dates
from gpu_cusum._data.implied_time import ROWS, counts_rows, is_named_as_time, with_implied_time
from gpu_cusum._data.request import WEIGHTS_OF, DataRequest, Source, joined_time, names_in
from gpu_cusum._errors import InputError, one_line, suggestion

_LABELLED = (pd.Series, pd.DataFrame)
_PERIODS = {"datetime64[M]": "M", "datetime64[Y]": "Y"}


def _paired(thing: Any, index: "pd.Index[Any] | None", name: str) -> Any:
    if index is None or not isinstance(thing, _LABELLED) or thing.index.equals(index):
        return as_pandas(thing)
    with suppress(TypeError, ValueError):
        if thing.index.is_unique and (places := thing.index.get_indexer(index)).min() >= 0:
            return thing.iloc[places]
    raise InputError(f"y and {name} have different indexes: align them, or pass plain arrays")


def _column(data: pd.DataFrame, name: Any) -> Any:
    """Or a level of the index."""
    if np.ndim(name) and not isinstance(name, tuple):
        raise InputError("with data=, y and X must be names of its columns, or a formula")
    if name in data.columns:
        if (column := data[name]).ndim > 1:
            raise InputError(f"the data has {column.shape[1]} columns named {name!r}: rename one")
        return column
    if name is not None and name in data.index.names:
        return pd.Series(data.index.get_level_values(name), data.index, name=name)
    known = (str(label) for label in (*data.columns, *data.index.names) if label is not None)
    raise InputError(f"no column {name!r}: {suggestion(str(name), known)}")


def _columns(data: pd.DataFrame, names: Any) -> pd.DataFrame | None:
    listed = [names] if isinstance(names, tuple) and names in data.columns else names_in(names)
    return pd.concat([_column(data, name) for name in listed], axis=1) if listed else None


def _as_frame(data: Any) -> pd.DataFrame:
    try:
        return pd.DataFrame(as_pandas(data))
    except (TypeError, ValueError) as error:
        raise InputError(f"data must be a table or the path of a file: {one_line(error)}") from None


def _dot_columns(data: pd.DataFrame, skipped: Collection[Any]) -> list[str]:
    dated = (pd.PeriodDtype, pd.DatetimeTZDtype, np.dtypes.DateTime64DType)
    return [
        str(n)
        for n, dtype in data.dtypes.items()
        if str(n) not in skipped and not isinstance(dtype, dated)
    ]


def _from_table(request: DataRequest, data: pd.DataFrame) -> Source:
    by_text = {str(name): name for name in (*data.index.names, *data.columns) if name is not None}
    common: dict[str, Any] = {"intercept": request.intercept, "index": data.index}
    common["rows"] = np.arange(len(data)) + 1
    if not request.is_formula(by_text.__contains__):
        if (y := _columns(data, request.y)) is None:
            raise InputError("name the series to test, as y")
        return Source(y=y, x=_columns(data, request.x), **common)
    roles = [
        n
        for role in (request.time, request.by, request.weights)
        if _are_names(role, len(data))
        for n in names_in(role)
    ]
    text = rewrite(
        request.y,
        by_text.__contains__,
        lambda left: _dot_columns(data, left | set(map(str, roles))),
    )
    columns = pd.DataFrame(
        {name: _column(data, by_text[name]).array for name in text.columns}, range(len(data))
    )
    return Source(y=columns, formula=text, known=list(by_text), **common)


def _from_arrays(request: DataRequest) -> Source:
    if isinstance(request.y, str):
        raise InputError("a formula or a column's name needs the table that it refers to, as data=")
    y, x = as_pandas(request.y), request.x
    labelled = isinstance(request.y, _LABELLED) or (
        isinstance(y, _LABELLED) and hasattr(request.y, "dims")
    )
    index = y.index if labelled else x.index if isinstance(x, _LABELLED) else None
    values, names = columns_of(y, "y")
    if x is not None:
        counted = isinstance(x, _LABELLED) and labelled and len(x) >= len(values)
        x = _paired(x, index if counted else None, "X")
        if not isinstance(x, _LABELLED):
            if np.ndim(x) == 1 and holds_dates(x):
                raise dates_as_regressor("X")
            matrix, x_names = columns_of(x, "X")
            x = pd.DataFrame(matrix, columns=x_names)
        if len(x) != len(values):
            raise InputError(f"y has {len(values):,} rows, but X has {len(x):,}")
    return Source(
        y=pd.DataFrame(values, columns=names),
        x=x,
        intercept=request.intercept,
        index=index,
        rows=np.arange(len(values)) + 1,
    )


def _are_names(value: Any, rows: int) -> bool:
    """Tells names from a label for each row."""
    return np.isscalar(value) or (isinstance(value, list | tuple) and len(value) < min(rows, 9))


def _by_row(value: Any, option: str, source: Source, data: pd.DataFrame | None) -> pd.DataFrame:
    """The columns that an option names, or the labels that it gives itself."""
    rows, index = len(source.rows), source.index
    if _are_names(value, rows):
        if data is None and index is not None and set(names_in(value)) <= set(index.names):
            data = pd.DataFrame(index=index)
        elif data is None and isinstance(index, pd.MultiIndex) and value in range(index.nlevels):
            return pd.DataFrame({f"level {value}": index.get_level_values(value)})
        if data is not None and (columns := _columns(data, value)) is not None:
            return columns
        if isinstance(names_in(value)[:1] and names_in(value)[0], str):
            raise InputError(
                f"{option} names a column, which needs data=; or pass the labels themselves"
            )
    value = _paired(value, index, option)
    if np.ndim(value) not in (1, 1 + (option == "by")) or len(value) != rows:
        raise InputError(f"{option} must hold one label for each of the {rows:,} rows")
    if isinstance(value, pd.MultiIndex):
        raise InputError(f"{option} must hold one label for each row, and no MultiIndex")
    name = getattr(value, "name", None) or option
    # pandas would give NumPy's months and years a first day that they do not have.
    if unit := _PERIODS.get(str(getattr(value, "dtype", ""))):
        value = pd.DatetimeIndex(value).to_period(unit)
    return pd.DataFrame(value if np.ndim(value) == 2 else {name: getattr(value, "array", value)})


def _without_codes(frame: Any, codes: Sequence[str]) -> Any:
    return (
        frame if frame is None else frame.mask(frame.isin([*codes, *missing.numeric_codes(codes)]))
    )


def _with_zeros(frame: Any, codes: Sequence[str]) -> Any:
    if frame is None:
        return None
    frame = pd.DataFrame(frame).copy()
    for place, (_, column) in enumerate(frame.items()):
        if (coded := column.isin([*codes, *missing.numeric_codes(codes)])).any():
            frame.isetitem(place, floats(column.astype(object).mask(coded, 0), repr(column.name)))
    return frame


def _settled(given: Any) -> Any:
    """Codes for missing values are dealt with as they are in a file."""
    if given is None or not len(frame := pd.DataFrame(given)):
        return given
    places = np.flatnonzero([own.kind in "if" for own in frame.dtypes])
    values = frame.iloc[:, places].to_numpy(float, na_value=np.nan)
    for j in np.flatnonzero(missing.may_hold_codes(values)).tolist():
        column = values[:, j]
        if (settled := missing.without_codes(column, str(frame.columns[places[j]]))) is not column:
            given = frame = frame.copy()
            frame.isetitem(int(places[j]), settled)
    return given


def _with_implied_time(source: Source, request: DataRequest, data: pd.DataFrame) -> Source:
    """A frame whose index only counts its rows may have its times in a column."""
    if not counts_rows(data.index):
        return source
    tested = source.formula.used_in(source.formula.left) if source.formula else set(source.y)
    columns = {
        str(name): [None if pd.isna(cell) else cell for cell in column]
        for name, column in data.items()
        if name not in tested and (column.dtype.kind in "MO" or is_named_as_time(str(name)))
    }
    groups = None if request.by is None else _by_row(request.by, "by", source, data)
    used = {str(name) for name in (*source.y, *(() if source.x is None else source.x))}
    return with_implied_time(source, columns, used, groups, request)


def from_objects(request: DataRequest) -> Source:
    for name, value in vars(request.file).items():
        if value is not None and name not in ("missing", "zero"):
            raise InputError(f"{name} says how to read a file, so it needs a path as data=")
    data = None if request.data is None else _as_frame(request.data)
    if is_fitted(request.y):
        if request.x is not None or not request.intercept or data is not None:
            raise InputError(
                "a fitted model brings its own regressors: leave out X, data, intercept"
            )
        source = from_fitted(
            request.y, drop_missing=request.drop_missing, is_general=bool(request.family)
        )
    else:
        source = _from_arrays(request) if data is None else _from_table(request, data)
    if zeros := request.file.zero:
        source = replace(source, y=_with_zeros(source.y, zeros), x=_with_zeros(source.x, zeros))
    if codes := request.file.missing:
        source = replace(
            source, y=_without_codes(source.y, codes), x=_without_codes(source.x, codes)
        )
    if "none" not in codes:
        source = replace(source, y=_settled(source.y), x=_settled(source.x))
    if request.time is None and data is not None and not is_fitted(request.y):
        source = _with_implied_time(source, request, data)
    if (
        isinstance(request.time, str)
        and request.time == ROWS
        and (data is None or ROWS not in data)
    ):
        source = replace(source, index=None)
    elif request.time is not None:
        columns = _by_row(request.time, "time", source, data)
        source = replace(
            source, time=joined_time([part.array for _, part in columns.items()], list(columns))
        )
    if request.weights is not None:
        option = WEIGHTS_OF[str(request.family)]
        given = request.weights
        given = (
            np.full(len(source.rows), given)
            if isinstance(given, numbers.Real) and (data is None or given not in data)
            else given
        )
        column = _by_row(given, option, source, data).iloc[:, 0]
        source = replace(source, weights=pd.Series(floats(column, option), name=column.name))
    if request.by is not None:
        source = replace(source, groups=_by_row(request.by, "by", source, data))
    return source
