"""The user's regression, however it was given, as arrays in time order."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gpu_cusum._arrays import Array, Floats, Ints
from gpu_cusum._errors import InputError, label_text, suggestion, warn
from gpu_cusum._inputs.designs import INTERCEPT, columns_of
from gpu_cusum._inputs.formulas import evaluate_formula
from gpu_cusum._inputs.times import parse_times
from gpu_cusum._labels import labels_of
from gpu_cusum._options import flag


@dataclass(frozen=True, eq=False)
class Regression:
    y: Floats  # [row, series], with NaN where missing
    y_names: list[str]
    x: Floats  # [row, regressor]
    x_names: list[str]
    intercept: bool  # whether one is still to be added
    labels: "pd.Index[Any] | None"
    rows: Ints  # the number, from 1, that each row had before any sorting
    # By series: the regressors that a formula makes from its variables.
    made_from_y: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @cached_property
    def labelled(self) -> tuple[Array, str]:
        """The labels as results hold them, and their `time_type`."""
        return labels_of(pd.Index(self.rows) if self.labels is None else self.labels)

    def place(self, row: int) -> str:
        number = f"row {self.rows[row]} of the data"
        return number if self.labels is None else f"{label_text(self.labels[row])} ({number})"


def _labels(index: Any) -> "pd.Index[Any] | None":
    """pandas' default index says nothing, and rows are then counted from 1."""
    if not isinstance(index, pd.Index) or (
        index.name is None and index.equals(pd.RangeIndex(len(index)))
    ):
        return None
    return index


def _column(data: pd.DataFrame, name: Any) -> Any:
    if name not in data.columns:
        if name == data.index.name:
            return data.index.to_series()
        raise InputError(f"no column {name!r}: {suggestion(str(name), map(str, data.columns))}")
    return data[name]


def _from_columns(data: pd.DataFrame, names: Any) -> Any:
    return pd.concat(
        [_column(data, n) for n in ([names] if isinstance(names, str) else names)], axis=1
    )


def _from_arrays(y: Any, x: Any, *, intercept: bool) -> Regression:
    values, y_names = columns_of(y, "y")
    matrix, x_names = (np.empty((len(values), 0)), []) if x is None else columns_of(x, "X")
    if len(matrix) != len(values):
        raise InputError(f"y has {len(values):,} rows, but X has {len(matrix):,}")
    indexes = [own.index for own in (y, x) if isinstance(own, pd.Series | pd.DataFrame)]
    if len(indexes) == 2 and not indexes[0].equals(indexes[1]):
        raise InputError("y and X have different indexes: align them, or pass plain arrays")
    labels = _labels(indexes[0]) if indexes else None
    return Regression(
        y=values,
        y_names=y_names,
        x=matrix,
        x_names=x_names,
        intercept=intercept,
        labels=labels,
        rows=np.arange(len(values)) + 1,
    )


def _from_fitted(fitted: Any, *, drop_missing: bool) -> Regression:
    model = getattr(fitted, "model", fitted)
    if type(model).__name__ != "OLS" or not hasattr(fitted, "ssr"):
        found = type(model if type(model).__name__ != "OLS" else fitted).__name__
        raise InputError(
            f"a fitted model must be the result of statsmodels' OLS(...).fit(), but this is "
            f"{found}: the tests are defined for ordinary least squares only"
        )
    dropped = sorted(getattr(model.data, "missing_row_idx", None) or [])
    rows = np.delete(np.arange(len(model.endog) + len(dropped)), dropped) + 1
    inside = [row + 1 for row in dropped if rows[0] <= row < rows[-1]]
    if inside and not drop_missing:
        raise InputError(
            f"the model was fitted without row {inside[0]}, a gap inside the sample: pass "
            "drop_missing=True to test it as it is"
        )
    labels = model.data.row_labels
    counted = labels is None or (labels.name is None and labels.equals(pd.Index(rows - 1)))
    y, x = np.array(model.endog, float)[:, None], np.array(model.exog, float)
    names = [str(name) for name in model.exog_names]
    return Regression(
        y=y,
        y_names=[str(model.endog_names)],
        x=x,
        x_names=names,
        intercept=False,
        labels=None if counted else labels,
        rows=rows,
    )


def time_order(times: "pd.Index[Any]", name: str) -> Ints:
    if not times.is_unique:
        label = times[int(times.duplicated().argmax())]
        first, second = np.flatnonzero(times == label)[:2] + 1
        raise InputError(
            f"the time {label_text(label)} is repeated in {name!r}, at rows {first} and {second} "
            "of the data: each row needs a time of its own"
        )
    if not times.is_monotonic_increasing:
        fault = "newest first" if times.is_monotonic_decreasing else "out of order"
        warn(f"the rows were {fault}, so they have been sorted by {name!r}")
    return np.asarray(times.argsort())


def _read_time(time: Any, data: pd.DataFrame | None, rows: int) -> tuple["pd.Index[Any]", Ints]:
    if isinstance(time, str):
        if data is None:
            raise InputError(
                "time names a column, which needs data=; or pass the labels themselves"
            )
        time = _column(data, time)
    if np.ndim(time) != 1 or len(time) != rows:
        raise InputError(f"time must hold one label for each of the {rows:,} rows")
    name = str(getattr(time, "name", None) or "time")
    times = parse_times(time, name)
    order = time_order(times, name)
    return times[order], order


def _unsorted(y: Any, x: Any, data: Any, *, intercept: bool, drop_missing: bool) -> Regression:
    if type(y).__module__.startswith("statsmodels"):
        if x is not None or not intercept or data is not None:
            raise InputError(
                "a fitted model brings its own regressors: leave out X, data, intercept"
            )
        return _from_fitted(y, drop_missing=drop_missing)
    if hasattr(y, "fit") or hasattr(y, "predict"):
        raise InputError(f"a fitted model must be statsmodels' OLS, but this is {type(y).__name__}")
    if data is not None:
        y, x = _from_columns(data, y), None if x is None else _from_columns(data, x)
    return _from_arrays(y, x, intercept=intercept)


def read_regression(
    y: Any, x: Any, data: Any, time: Any, *, intercept: bool, drop_missing: bool
) -> Regression:
    intercept, drop_missing = flag("intercept", intercept), flag("drop_missing", drop_missing)
    if isinstance(y, str) and data is None:
        raise InputError("a formula or a column's name needs the table that it refers to, as data=")
    data = None if data is None else pd.DataFrame(data)
    formula = isinstance(y, str) and "~" in y and y not in data.columns
    if formula and x is not None:
        raise InputError("a formula names its own regressors: leave out X")
    if not formula:
        found = _unsorted(y, x, data, intercept=intercept, drop_missing=drop_missing)
    size = len(data) if formula else len(found.y)
    times, order = (None, np.arange(size)) if time is None else _read_time(time, data, size)
    if formula:
        # Sorted first, since a formula may take lags or differences.
        left, right = evaluate_formula(y, data.iloc[order], intercept=intercept)
        found = _from_arrays(left, right.rename(columns={"Intercept": INTERCEPT}), intercept=False)
        found = replace(found, labels=_labels(data.index), rows=order + 1)
    elif times is not None:
        found = replace(found, y=found.y[order], x=found.x[order], rows=found.rows[order])
    if not found.y.size:
        raise InputError("y holds no observations")
    if repeated := [name for name, count in Counter(found.y_names).items() if count > 1]:
        raise InputError(f"two series are named {repeated[0]!r}: give each its own name")
    if times is not None:
        return replace(found, labels=times)
    labels = found.labels
    dated = isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex)
    if (
        labels is not None
        and not labels.is_monotonic_increasing
        and (dated or labels.dtype.kind in "if")
    ):
        warn(
            "the index is not in increasing order, and the rows were tested as they stand: "
            "to sort them, pass it as time="
        )
    return found
