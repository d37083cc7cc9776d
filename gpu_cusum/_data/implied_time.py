"""Finds the times of data for which the user named none.

A column that plainly holds them is used. Where the order of the rows would rest on a guess, the
data are refused with the options that settle it.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gpu_cusum._arrays import Ints
from gpu_cusum._data.clock import has_calendar, skips
from gpu_cusum._data.files.cells import Cell, Uncalculated, is_missing, is_number, is_text, is_value
from gpu_cusum._data.request import DataRequest, Source, joined_time, without_annual_rows
from gpu_cusum._data.times import (
    TIME_NAMES,
    AmbiguousDatesError,
    as_text,
    parse_times,
    refuse_two_frequencies,
)
from gpu_cusum._errors import InputError, as_typed, notices_to

# As the time, this takes the rows as they stand, and counts them from 1.
ROWS = "rows"
_PARTS_OF_A_YEAR = re.compile(
    r"(month|mon|mo|quarter|qtr|q|season|week|wk|day|hour|half|period|semester)s?", re.I
)
_CALENDAR_WORDS = re.compile(r"jan|feb|mar|apr|q\d|m\d|winter|spring|summer|djf|mon|tue|i+$", re.I)
_YEAR_FIRST = re.compile(r"(1[5-9]|20)\d\d(\d{0,4}|\.\d+)")
# This many rows show whether a column holds times, without reading all of it.
_ROWS_TO_JUDGE = 50
# An unnamed index of whole numbers counts rows, unless they may be years or dates.
_YEARS = range(1000, 2300)
Columns = Mapping[str, Sequence[Cell]]


def counts_rows(index: "pd.Index[Any]") -> bool:
    if index.name is not None or index.dtype.kind != "i" or not len(index):
        return False
    if index.min() < _YEARS.start:
        return True
    return isinstance(index, pd.RangeIndex) and abs(index.step) == 1 and index.max() >= _YEARS.stop


def is_named_as_time(name: str) -> bool:
    return bool(TIME_NAMES.fullmatch(name) or _PARTS_OF_A_YEAR.fullmatch(name))


def time_columns(columns: Columns, used: Collection[str] = ()) -> Iterator[str]:
    """Those named as times or spelt as dates, and an unused first column of years or the like."""
    for place, (name, cells) in enumerate(columns.items()):
        top = [cell for cell in cells[:_ROWS_TO_JUDGE] if not is_missing(cell)]
        if top and not isinstance(top[0], Uncalculated):
            is_first = place == 0 and name not in used
            is_coded = is_first and all(_YEAR_FIRST.fullmatch(as_text(cell)) for cell in top)
            is_dated = is_value(top[0]) and not is_number(top[0]) and not isinstance(top[0], bool)
            if is_dated or is_coded or TIME_NAMES.fullmatch(name):
                yield name


def _divides_the_year(name: str, cells: Sequence[Cell]) -> bool:
    words = sum(bool(_CALENDAR_WORDS.match(str(c))) and len(str(c)) < 10 for c in cells[:12])
    return bool(_PARTS_OF_A_YEAR.fullmatch(name)) or (words >= 3 and len(set(cells)) <= 12)


def _settle(name: str, fault: str) -> InputError:
    return InputError(
        f"{fault}: give {as_typed('time', name)} if those are the times, or "
        f"{as_typed('time', ROWS)} to take the rows as they stand"
    )


def _order(times: "pd.Index[Any]", groups: Ints) -> Ints | None:
    """That of the rows by their times within each group, unless a group repeats a time."""
    ranks = times.factorize(sort=True)[0] + len(times) * groups
    return np.argsort(ranks, kind="stable") if len(np.unique(ranks)) == len(ranks) else None


def _stands(times: "pd.Index[Any]", groups: Ints) -> bool:
    ranks = (times.factorize(sort=True)[0] + len(times) * groups)[np.argsort(groups, kind="stable")]
    return bool((np.diff(ranks) >= 0).all())


def _refuse_panel(
    columns: Columns, name: str, times: "pd.Index[Any]", used: Collection[str]
) -> None:
    codes = {
        other: pd.factorize(np.array(list(map(str, cells)), object))[0]
        for other, cells in columns.items()
        if other not in name.split(",")
        and not _divides_the_year(other, cells)
        and 1 < len(set(map(str, cells))) <= len(cells) / 3
    }
    wordy = [other for other in codes if is_text(columns[other][0])]
    for by in [*([other] for other in (*wordy, *codes)), wordy]:
        tells_apart = (
            by and pd.MultiIndex.from_arrays([times, *(codes[own] for own in by)]).is_unique
        )
        if tells_apart and not set(by) <= set(used):
            raise InputError(
                f"the times in {name!r} are repeated, so the data seem to stack several series, as "
                f"a panel does: test each with {as_typed('by', ','.join(by))}"
            )


def _candidates(columns: Columns, used: Collection[str]) -> Iterator["pd.Index[Any]"]:
    """Each column of times, and a column of years joined with those that divide them."""
    parts = [name for name, cells in columns.items() if _divides_the_year(name, cells)]
    parts.sort(key=lambda name: name.casefold().startswith("day"))
    for name in time_columns(columns, used):
        is_year = re.fullmatch(r"\d{4}(\.0+)?", as_text(columns[name][0])) and name not in parts
        for count in range(1 + min(2, len(parts)) * bool(is_year)):
            names = [name, *parts[:count]]
            cells = [[None if is_missing(c) else c for c in columns[own]] for own in names]
            yield joined_time(cells, names)


def with_implied_time(
    source: Source,
    columns: Columns,
    used: Collection[str],
    by: pd.DataFrame | None,
    request: DataRequest,
) -> Source:
    """`used` are the columns of the model, and `by` has the group of each row."""
    every = (
        np.zeros(len(source.rows), int)
        if by is None
        else pd.MultiIndex.from_frame(by).factorize()[0]
    )
    found, repeated, unread = [], [], None
    for written in _candidates(columns, used):
        name, trial = str(written.name), replace(source, time=written, is_implied=True)
        with notices_to(lambda _: None):
            kept = without_annual_rows(trial)
            groups = every[np.isin(source.rows, kept.rows)]
            if written.hasnans:
                unread = unread or _settle(name, f"some rows have no {name!r}")
                continue
            try:
                times = parse_times(kept.time, name, None, request.date_order, request.time_format)
            except AmbiguousDatesError:
                readings = (parse_times(kept.time, name, None, own) for own in ("dmy", "mdy"))
                if not any(
                    _stands(own, groups) and _order(own, groups) is not None for own in readings
                ):
                    raise
                source = replace(source, unread_time=name)
                continue
            except InputError:
                refuse_two_frequencies(list(map(as_text, written.unique())), name)
                continue
        if (order := _order(times, groups)) is not None:
            found.append((trial, times, groups, order))
        elif has_calendar(times):
            repeated.append((trial, times, groups))
    dated = [own for own in found if has_calendar(own[1])]
    for other in dated[1:]:
        if len(other[3]) == len(dated[0][3]) and not np.array_equal(other[3], dated[0][3]):
            names = [str(getattr(own[0].time, "name", "")) for own in (dated[0], other)]
            raise InputError(
                f"{names[0]!r} and {names[1]!r} put the rows in different orders: choose one with "
                f"{as_typed('time')}, or give {as_typed('time', ROWS)}"
            )
    if dated:
        return dated[0][0]
    for trial, times, groups, _ in found:
        if _stands(times, groups):
            # A mere counter adds nothing to the rows' own numbers, unless it skips.
            is_counter = times.dtype.kind == "f" or by is not None or not len(skips(times))
            return source if is_counter else trial
    if source.unread_time:
        return source
    for trial, times, groups in repeated[-1:]:
        name = str(getattr(trial.time, "name", ""))
        if by is None and not request.repeats:
            _refuse_panel(columns, name, times, used)
        # Years that repeat in their order are only coarser than the rows.
        is_coarse = times.dtype.kind == "i" and _stands(times, groups) and not request.repeats
        return replace(source, unread_time=name) if is_coarse else trial
    for trial, times, _, _ in found:
        if times.is_monotonic_decreasing:
            return trial
        name = str(getattr(trial.time, "name", ""))
        if name not in used:
            raise _settle(name, f"the column {name!r} is out of order")
    if unread:
        raise unread
    return source


def time_of_index(index: "pd.Index[Any]") -> "pd.Index[Any] | None":
    """The index itself, or its levels joined, if those are times."""
    if isinstance(index, pd.MultiIndex):
        levels = [index.get_level_values(level).tolist() for level in range(index.nlevels)]
        with suppress(InputError), notices_to(lambda _: None):
            if has_calendar(times := parse_times(written := joined_time(levels, index.names), "")):
                return written if times.is_unique else None
        raise InputError(
            f"the index has several levels: name that of a panel's groups with {as_typed('by')}, "
            f"or give {as_typed('time', ROWS)} to take the rows as one series"
        )
    if counts_rows(index):
        return None
    name = "index" if index.name is None else str(index.name)
    try:
        with notices_to(lambda _: None):
            times = parse_times(index, name)
    except InputError:
        return None
    is_time = times.dtype.kind not in "iuf" or is_named_as_time(name)
    if is_time or (has_calendar(times) and times.is_monotonic_decreasing):
        return index.rename(name)
    if has_calendar(times) and not times.is_monotonic_increasing:
        raise InputError(
            f"the index is out of order: pass it as time= if it holds the times, or give "
            f"{as_typed('time', ROWS)} to take the rows as they stand"
        )
    return None
