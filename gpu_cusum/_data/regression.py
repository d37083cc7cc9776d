"""The user's regression, however it was given, becomes arrays in time order.

A long panel gives one `Regression` for each group. A group that cannot be used is set aside with
its cause, and the others go on.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gpu_cusum._arrays import Array, Floats, Ints
from gpu_cusum._data.clock import Clock, places_in_time, skips, time_order, warn_of_gaps
from gpu_cusum._data.datafile import from_file, is_path
from gpu_cusum._data.formulas import Sides, evaluate_formula
from gpu_cusum._data.frames import columns_of, dates_as_regressor, holds_dates, regressors_of
from gpu_cusum._data.implied_time import counts_rows, time_of_index
from gpu_cusum._data.objects import from_objects
from gpu_cusum._data.request import DataRequest, Source, without_annual_rows
from gpu_cusum._data.times import as_text, parse_times
from gpu_cusum._errors import InputError, as_typed, label_text, notices_to, option_name, warn
from gpu_cusum._report.labels import labels_of
from gpu_cusum._threads import one_at_a_time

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
    places: Ints  # in time, with room for what the times skip
    skipped: Array  # the rows that serve only as the past of others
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
        self._looks_back = bool(request.lags or (source.formula and source.formula.looks_back))
        self.clock = Clock(
            date_order=request.date_order,
            is_implied=source.is_implied,
            unread_time=source.unread_time,
        )
        if source.time is not None:
            self._times = parse_times(
                source.time,
                str(source.time.name),
                source.time_rows,
                request.date_order,
                request.time_format,
            )
            self.clock = replace(self.clock, written=source.time, read=self._times)
        self._index = source.index
        if isinstance(self._index, pd.MultiIndex) and source.groups is not None:
            named = [
                n
                for n in range(self._index.nlevels)
                if {self._index.names[n], f"level {n}"} & set(source.groups)
            ]
            self._index = self._index.droplevel(named) if len(named) < self._index.nlevels else None
        if source.time is None and self._index is not None:
            self._take_index(time_of_index(self._index))
        given = [
            name for name in ("date_order", "time_format", "repeats") if getattr(request, name)
        ]
        if given and self._times is None:
            option = option_name(given[0])
            raise InputError(f"{option} says how to read {as_typed('time')}, which is not given")

    def _take_index(self, written: "pd.Index[Any] | None") -> None:
        if written is not None:
            with notices_to(lambda _: None):
                self._times = parse_times(written, str(written.name))
            self.clock = replace(self.clock, written=written, read=self._times)
            self._source = replace(self._source, time=written)

    def _in_order(self, places: Ints) -> tuple[Ints, "pd.Index[Any] | None", Ints, int]:
        """The places, labels and numbers of the rows, and how many only precede the start."""
        source, times, request = self._source, self._times, self._request
        is_whole = source.groups is None or times is not None
        rows = source.rows[places] if is_whole else np.arange(len(places)) + 1
        known = times if times is not None else self._index
        labels = None if known is None or (times is None and counts_rows(known)) else known[places]
        keys = pd.Index(rows) if labels is None else labels
        is_early, is_late = (
            np.zeros(len(keys), bool) if own is None else self.clock.sides(keys, own, name)[side]
            for side, (name, own) in enumerate({"start": request.start, "end": request.end}.items())
        )
        if len(keys) and (is_early | is_late).all():
            hint = f", which count the rows unless {as_typed('time')} names a column"
            raise InputError(
                f"no row lies between {as_typed('start')} and {as_typed('end')}: the times run "
                f"from {label_text(keys[0])} to {label_text(keys[-1])}{hint * (labels is None)}"
            )
        kept, early = np.flatnonzero(~is_early & ~is_late), np.flatnonzero(is_early)
        if times is not None:
            name = str(getattr(source.time, "name", ""))
            kept = kept[time_order(keys[kept], name, rows[kept], may_repeat=bool(request.repeats))]
            early = early[keys[early].argsort()]
            if len(gaps := skips(keys[kept])):
                warn_of_gaps(len(gaps), label_text(keys[kept][gaps[0]]))
        early = early if self._looks_back else early[:0]
        kept = np.append(early, kept)
        return places[kept], None if labels is None else labels[kept], rows[kept], len(early)

    def _evaluated(self, columns: Any, labels: Any, rows: Ints, places: Ints) -> Sides:
        """A row of NaN stands in each place that the times skip, so that no lag bridges it."""
        source = self._source
        assert source.formula is not None
        spread = columns.set_axis(places - places[0]).reindex(range(places[-1] - places[0] + 1))
        sides = evaluate_formula(
            source.formula,
            spread,
            source.known,
            lambda row: _place(labels, rows, int(np.searchsorted(places - places[0], row))),
            intercept=source.intercept,
        )
        left, right = (side.iloc[places - places[0]] for side in sides[:2])
        return sides._replace(left=left, right=right)

    def regression(self, places: Ints) -> Regression:
        source, intercept, extras = self._source, self._source.intercept, {}
        places, labels, rows, early = self._in_order(places)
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
            last = ~labels.duplicated(keep="last") | (rule == "keep")
            labels, rows, early = labels[last], rows[last], int(last[:early].sum())
        steps: Ints = np.arange(len(rows))
        in_time = steps
        if self._looks_back and labels is not None and labels.is_monotonic_increasing:
            in_time = places_in_time(labels)
        skipped, reach = steps < early, self._request.lags
        if source.formula and len(rows):
            # Sorted first, since a formula may take lags or differences.
            def sides_from(first: int, spacing: Ints) -> tuple[Sides, Array]:
                own = None if labels is None else labels[first:]
                sides = self._evaluated(columns.iloc[first:], own, rows[first:], spacing[first:])
                return sides, np.isnan(np.hstack(sides[:2])).any(axis=1)

            columns = y
            sides, is_blank = sides_from(early, steps)
            reach += int(is_blank.argmin()) * source.formula.looks_back
            if early or in_time[-1] > steps[-1]:
                is_blank = sides_from(first := max(0, early - reach), steps)[1]
                sides, is_cut_off = sides_from(first, in_time)
                skipped[first:] |= is_cut_off & ~is_blank
            y, x, intercept = sides.left, sides.right, False
            extras = {"made_from_y": sides.made_from_y, "looks_ahead": sides.looks_ahead}
        if first := max(0, early - reach):
            count, rows, labels = (
                len(rows) - first,
                rows[first:],
                None if labels is None else labels[first:],
            )
            y, x, weights = (own if own is None else own.iloc[-count:] for own in (y, x, weights))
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
            places=in_time[first:],
            skipped=skipped[first:],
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
    implied_time: str | None


def pass_on(notices: Sequence[str]) -> None:
    """A panel's groups may all draw the same notice."""
    for notice in notices[:_MAX_NOTICES]:
        warn(notice)
    if len(notices) > _MAX_NOTICES:
        warn(f"{len(notices) - _MAX_NOTICES:,} more such notices are left out")


@one_at_a_time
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
    return Regressions(
        parts=parts,
        clock=reader.clock,
        cov_type=source.cov_type,
        implied_time=str(getattr(source.time, "name", "")) if source.is_implied else None,
    )
