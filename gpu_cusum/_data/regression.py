"""The user's regression, however it was given, becomes arrays in time order.

A long panel gives one `Regression` for each group. A group that cannot be used is set aside with
its cause, and the others go on.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from gpu_cusum._arrays import Array, Floats, Ints
from gpu_cusum._data.clock import Clock, skips, time_order, warn_of_gaps
from gpu_cusum._data.datafile import from_file, is_path
from gpu_cusum._data.formulas import evaluate_formula
from gpu_cusum._data.frames import columns_of, dates_as_regressor, holds_dates, regressors_of
from gpu_cusum._data.objects import from_objects
from gpu_cusum._data.request import DataRequest, Source, without_annual_rows
from gpu_cusum._data.times import as_text, parse_times
from gpu_cusum._errors import InputError, as_typed, label_text, notices_to, option_name, warn
from gpu_cusum._report.labels import labels_of

# An unnamed index of whole numbers counts rows, unless they may be years or dates.
_YEARS = range(1000, 2300)
# A panel's groups may all draw the same notice, and a few show what is the matter.
_MAX_NOTICES = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class Regression:
    y: Floats  # [row, series], with NaN where missing
    y_names: list[str]
    x: Floats  # [row, regressor]
    x_names: list[str]
    intercept: bool  # whether one is still to be added
    labels: "pd.Index[Any] | None"
    rows: Ints  # the number, from 1, that each row had before any sorting
    # By series: the regressors that a formula makes from the past of its variables.
    made_from_y: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    looks_ahead: str | None = None
    y_name: str | None = None  # of the variable, where the series are named by their groups
    weights: Floats | None = None
    weights_name: str = ""

    @cached_property
    def index(self) -> "pd.Index[Any]":
        return pd.Index(self.rows) if self.labels is None else self.labels

    @cached_property
    def labelled(self) -> tuple[Array, str]:
        """The labels as results hold them, and their `time_type`."""
        return labels_of(self.index)

    def place(self, row: int) -> str:
        return _place(self.labels, self.rows, row)


def _place(labels: "pd.Index[Any] | None", rows: Ints, row: int) -> str:
    number = f"row {rows[row]} of the data"
    return number if labels is None else f"{label_text(labels[row])} ({number})"


def _counts_rows(index: "pd.Index[Any]") -> bool:
    if index.name is not None or index.dtype.kind != "i" or not len(index):
        return False
    if index.min() < _YEARS.start:
        return True
    return isinstance(index, pd.RangeIndex) and abs(index.step) == 1 and index.max() >= _YEARS.stop


def _question_index(index: "pd.Index[Any]") -> None:
    """The rows are tested as they stand, so say if the index disagrees."""
    times, dated = index, True
    if isinstance(index, pd.MultiIndex):
        return warn(
            "the index has several levels, and its rows were taken as one series: to test each "
            f"group of a panel, name its level with {as_typed('by')}"
        )
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and not _counts_rows(index):
        try:
            with notices_to(lambda _: None):
                times = parse_times(index, "index")
        except InputError:
            dated = False
    if not times.is_unique:
        warn(
            "the index repeats itself, and the rows were taken as one series: for a panel, pass "
            f"{as_typed('by')}"
        )
    elif dated and not times.is_monotonic_increasing:
        fault = ", but newest first" if times.is_monotonic_decreasing else ""
        warn(
            f"the index is not in increasing order{fault}, and the rows were tested as they stand: "
            "to sort them, pass it as time="
        )
    elif dated and not _counts_rows(index) and len(gaps := skips(times)):
        warn_of_gaps(len(gaps), label_text(index[gaps[0]]))
    return None


def _merged(side: Any, labels: "pd.Index[Any]", rule: str) -> Any:
    """The columns of rows that are in time order, under a rule for repeated times."""
    last = ~labels.duplicated(keep="last")
    if rule != "mean":
        return side if rule == "keep" else side.iloc[last]
    frame, times = pd.DataFrame(side).reset_index(drop=True), labels.factorize()[0]
    means = frame.iloc[last].reset_index(drop=True)
    for place, (name, column) in enumerate(frame.items()):
        if pd.api.types.is_numeric_dtype(numbers := column.infer_objects()):
            means.isetitem(place, numbers.astype(float).groupby(times).mean().to_numpy())
        elif (column.groupby(times).nunique() > 1).any():
            raise InputError(
                f"{name!r} is text that differs within a repeated time, so it has no mean: use "
                f"{as_typed('repeats', 'last')} or {as_typed('repeats', 'keep')}"
            )
    return means if side.ndim == 2 else means.iloc[:, 0].rename(side.name)


class _Reader:
    def __init__(self, request: DataRequest, source: Source) -> None:
        self._request, self._source, self._times = request, source, None
        self.clock = Clock(date_order=request.date_order)
        if source.time is not None:
            self._times = parse_times(
                source.time,
                str(source.time.name),
                source.time_rows,
                request.date_order,
                request.time_format,
            )
            self.clock = replace(self.clock, written=source.time, read=self._times)
        elif given := [n for n in ("date_order", "time_format", "repeats") if getattr(request, n)]:
            option = option_name(given[0])
            raise InputError(f"{option} says how to read {as_typed('time')}, which is not given")
        self._index = source.index
        if isinstance(self._index, pd.MultiIndex) and source.groups is not None:
            named = [
                n
                for n in range(self._index.nlevels)
                if {self._index.names[n], f"level {n}"} & set(source.groups)
            ]
            self._index = self._index.droplevel(named) if len(named) < self._index.nlevels else None

    def _window(self, times: "pd.Index[Any]") -> Array:
        start, end, kept = self._request.start, self._request.end, np.ones(len(times), bool)
        if start is not None:
            kept &= ~self.clock.sides(times, start, "start")[0]
        if end is not None:
            kept &= ~self.clock.sides(times, end, "end")[1]
        if len(times) and not kept.any():
            unlabelled = self._times is None and self._index is None
            hint = (
                f", which count the rows unless {as_typed('time')} names a column"
                if unlabelled
                else ""
            )
            raise InputError(
                f"no row lies between {as_typed('start')} and {as_typed('end')}: the times run "
                f"from {label_text(times[0])} to {label_text(times[-1])}{hint}"
            )
        return kept

    def _in_order(self, places: Ints) -> tuple[Ints, "pd.Index[Any] | None", Ints]:
        """The places of the rows to use, with their labels and numbers."""
        source, times = self._source, self._times
        rows = (
            source.rows[places]
            if source.groups is None or times is not None
            else np.arange(len(places)) + 1
        )
        index = None if self._index is None else self._index[places]
        labels = (
            times[places]
            if times is not None
            else None
            if index is None or _counts_rows(index)
            else index
        )
        kept = np.flatnonzero(self._window(pd.Index(rows) if labels is None else labels))
        if times is not None:
            name, may_repeat = str(getattr(source.time, "name", "")), bool(self._request.repeats)
            kept = kept[time_order(times[places][kept], name, rows[kept], may_repeat=may_repeat)]
        labels = None if labels is None else labels[kept]
        if times is not None and labels is not None and len(gaps := skips(labels)):
            warn_of_gaps(len(gaps), label_text(labels[gaps[0]]))
        elif times is None and index is not None:
            _question_index(index[kept])
        return places[kept], labels, rows[kept]

    def regression(self, places: Ints) -> Regression:
        source, intercept, extras = self._source, self._source.intercept, {}
        places, labels, rows = self._in_order(places)
        whole = np.array_equal(places, np.arange(len(source.rows)))
        y: Any
        y, x, weights = (
            side if side is None or whole else side.iloc[places]
            for side in (source.y, source.x, source.weights)
        )
        if labels is not None and (rule := self._request.repeats) and not labels.is_unique:
            y, x, weights = (
                side if side is None else _merged(side, labels, rule) for side in (y, x, weights)
            )
            if rule == "keep" and source.groups is None:
                warn(
                    "rows that share a time were kept as one series, whose breaks fall between "
                    f"times: if they are a panel, name its units with {as_typed('by')}, and add "
                    f"{as_typed('common', True)} for breaks that they share"
                )
            last = ~labels.duplicated(keep="last") | (rule == "keep")
            labels, rows = labels[last], rows[last]
        if source.formula:
            # Sorted first, since a formula may take lags or differences.
            place = partial(_place, labels, rows)
            sides = evaluate_formula(source.formula, y, source.known, place, intercept=intercept)
            y, x, intercept = sides.left, sides.right, False
            extras = {"made_from_y": sides.made_from_y, "looks_ahead": sides.looks_ahead}
        values, y_names = columns_of(y, "y")
        if not values.size:
            raise InputError("y holds no observations")
        if repeated := [name for name, count in Counter(y_names).items() if count > 1]:
            raise InputError(f"two series are named {repeated[0]!r}: give each its own name")
        for name, column in () if x is None else pd.DataFrame(x).items():
            if holds_dates(column):
                raise dates_as_regressor(str(name))
        matrix, x_names = (
            (values[:, :0], []) if x is None else regressors_of(x, intercept=intercept)
        )
        return Regression(
            y=values,
            y_names=y_names,
            x=matrix,
            x_names=x_names,
            intercept=intercept,
            labels=labels,
            rows=rows,
            weights=None if weights is None else weights.to_numpy(float),
            weights_name="" if weights is None else str(weights.name),
            **extras,  # type: ignore[arg-type]
        )


def _groups(groups: pd.DataFrame, rows: Sequence[int]) -> Iterator[tuple[str, Ints]]:
    """The groups come in the order in which they first appear."""
    if (blank := groups.isna().to_numpy()).any():
        row, column = np.argwhere(blank)[0]
        raise InputError(f"the group {groups.columns[column]!r} is missing in row {rows[row]}")
    codes, keys = pd.MultiIndex.from_frame(groups).factorize()
    order = np.argsort(codes, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    for key, places in zip(keys, parts, strict=False):
        yield "/".join(label_text(as_text(value)) for value in key), places


def _named_by(group: str, regression: Regression) -> Regression:
    names = [
        group if len(regression.y_names) == 1 else f"{group}: {name}" for name in regression.y_names
    ]
    made = {
        new: regression.made_from_y.get(old, ())
        for old, new in zip(regression.y_names, names, strict=True)
    }
    return replace(
        regression,
        y_names=names,
        made_from_y=made,
        y_name=regression.y_names[0] if len(names) == 1 else None,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Regressions:
    """In the place of a group that cannot be used stand its name and the cause."""

    parts: Sequence[Regression | tuple[str, str]]
    clock: Clock
    cov_type: str | None


def pass_on(notices: Sequence[str]) -> None:
    """A panel's groups may all draw the same notice."""
    for notice in notices[:_MAX_NOTICES]:
        warn(notice)
    if len(notices) > _MAX_NOTICES:
        warn(f"{len(notices) - _MAX_NOTICES:,} more such notices are left out")


def read_regressions(request: DataRequest) -> Regressions:
    source = without_annual_rows(
        from_file(request) if is_path(request.data) else from_objects(request)
    )
    reader, parts, notices = _Reader(request, source), list[Regression | tuple[str, str]](), []
    if source.groups is None or not len(source.rows):
        parts.append(reader.regression(np.arange(len(source.rows))))
    else:
        for group, places in _groups(source.groups, source.time_rows or source.rows.tolist()):
            with notices_to(lambda text: notices.append(f"{group}: {text}")):  # noqa: B023
                try:
                    parts.append(_named_by(group, reader.regression(places)))
                except InputError as error:
                    parts.append((group, str(error)))
        pass_on(notices)
    return Regressions(parts=parts, clock=reader.clock, cov_type=source.cov_type)
