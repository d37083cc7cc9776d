"""Arrays, and the frames and series of any library, become named columns of floats.

Narwhals converts the frames, and a column of text becomes dummies.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._data.times import TIME_NAMES
from gpu_cusum._errors import InputError, as_typed
from gpu_cusum._models.design import MAX_REGRESSORS
from gpu_cusum._threads import one_at_a_time


def _from_narwhals(series: Any) -> Any:
    """Column by column, since a whole Polars frame would need PyArrow."""
    import narwhals as nw
    import pandas as pd

    if series.dtype in (nw.Categorical, nw.Enum):
        return pd.Series(pd.Categorical(series.to_list()), name=series.name)
    plain = series.dtype.is_numeric() and series.dtype != nw.Decimal
    return pd.Series(series.to_numpy() if plain else series.to_list(), name=series.name or None)


def _from_xarray(array: Any) -> Any:
    if hasattr(array, "data_vars"):
        return array.to_dataframe()
    timed = [
        name
        for name in array.dims
        if TIME_NAMES.fullmatch(str(name))
        or (name in array.coords and array[name].dtype.kind == "M")
    ]
    array = array.transpose(timed[0], ...) if timed and array.dims[0] not in timed else array
    return array.to_pandas() if array.ndim in (1, 2) else array.to_numpy()


def as_pandas(data: Any) -> Any:
    """Polars, Arrow, xarray and the like. All else comes back as it is."""
    library = type(data).__module__.partition(".")[0]
    if library in ("builtins", "numpy", "pandas"):
        return data
    if library == "xarray":
        return _from_xarray(data)
    import narwhals as nw
    import pandas as pd

    table = nw.from_native(data, pass_through=True, allow_series=True)
    table = table.collect() if isinstance(table, nw.LazyFrame) else table
    if isinstance(table, nw.DataFrame):
        return pd.DataFrame({name: _from_narwhals(table[name]) for name in table.columns})
    return _from_narwhals(table) if isinstance(table, nw.Series) else data


def floats(values: Any, name: str) -> Floats:
    kind = getattr(values.dtype, "kind", "O")
    if kind in "cmM":
        raise InputError(f"{name} must hold real numbers, but holds {values.dtype}")
    if kind in "fiub" and isinstance(values.dtype, np.dtype):
        return np.asarray(np.ma.filled(np.ma.asarray(values).astype(float), np.nan))
    import pandas as pd

    cells = np.asarray(values, object)
    parsed = np.full(len(cells), np.nan)
    for row in np.flatnonzero(~pd.isna(cells)):
        try:
            parsed[row] = float(cells[row])
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"{name} has {cells[row]!r} in row {row + 1}, which is no number"
            ) from None
    return parsed


def columns_of(data: Any, name: str) -> tuple[Floats, list[str]]:
    """A [row, column] array and the columns' names, from an array or a pandas object."""
    if hasattr(data, "columns") and hasattr(data, "dtypes"):
        names = [str(column) for column in data.columns]
        if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in data.dtypes):
            return np.array(data, float), names
        if hasattr(data, "iloc"):
            return np.column_stack(
                [floats(data.iloc[:, i], repr(n)) for i, n in enumerate(names)]
            ), names
    if isinstance(data, Mapping | set):
        raise InputError(f"{name} must be an array or a data frame, but is a {type(data).__name__}")
    try:
        values = data if hasattr(data, "iloc") else np.asanyarray(data)
    except ValueError:
        raise InputError(f"the rows of {name} differ in length") from None
    if values.ndim not in (1, 2):
        raise InputError(f"{name} must have one or two dimensions, but has {values.ndim}")
    if values.ndim == 1:
        series_name = name.lower() if getattr(data, "name", None) is None else str(data.name)
        return floats(values, repr(series_name))[:, None], [series_name]
    names = [str(n) for n in getattr(data, "columns", [])]
    names = names or [f"{name.lower()}{i + 1}" for i in range(values.shape[1])]
    if values.dtype.kind in "fiub":
        return floats(values, name), names
    return np.column_stack([floats(values[:, i], repr(n)) for i, n in enumerate(names)]), names


def refuse_many_levels(column: Any, name: str) -> None:
    if (levels := column.nunique()) > MAX_REGRESSORS:
        if holds_dates(column):
            raise dates_as_regressor(name)
        raise InputError(
            f"the regressor {name!r} is text, or categories, with {levels:,} levels, and each "
            f"would need a dummy, past the limit of {MAX_REGRESSORS}: leave it out, or give it as "
            f"{as_typed('time')} or {as_typed('by')}"
        )


_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def dates_as_regressor(name: str) -> InputError:
    return InputError(
        f"{name!r} holds dates, which are no regressor: name it with {as_typed('time')}, and add "
        f"{as_typed('trend', True)} for a straight line in time"
    )


def holds_dates(column: Any) -> bool:
    from pandas.api.types import infer_dtype

    kind = infer_dtype(column)
    if kind == "string":
        return all(_ISO_DATE.match(cell) for cell in column if isinstance(cell, str))
    return kind.startswith(("date", "period"))


@one_at_a_time
def regressors_of(data: Any, *, intercept: bool) -> tuple[Floats, list[str]]:
    """Adds to `columns_of` the dummies of a categorical column, as a formula would make them."""
    frame = data.to_frame(data.name or "x") if hasattr(data, "cat") else data
    if "category" not in map(
        str, getattr(frame, "dtypes", ()) if hasattr(frame, "columns") else ()
    ):
        return columns_of(data, "X")
    parts = []
    for name, column in frame.items():
        if column.dtype != "category":
            parts.append(columns_of(column.rename(name), "X"))
            continue
        refuse_many_levels(column, str(name))
        levels = column.cat.remove_unused_categories().cat
        codes, first = levels.codes.to_numpy()[:, None], int(intercept)
        dummies = np.where(codes < 0, np.nan, codes == np.arange(first, len(levels.categories)))
        parts.append(
            (dummies, [f"{name}[{'T.' * first}{label}]" for label in levels.categories[first:]])
        )
        intercept = True
    return np.hstack([values for values, _ in parts]), [
        name for _, label in parts for name in label
    ]
