"""With no column of times named, the rows are taken as they stand.

This module looks for an obvious column of times, and objects if that runs backwards, repeats itself
or has gaps.
"""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from gpu_cusum._errors import InputError, as_typed, notices_to, warn
from gpu_cusum._inputs.reader.files.cells import (
    Uncalculated,
    is_missing,
    is_number,
    is_text,
    is_value,
)
from gpu_cusum._inputs.reader.files.table import Table
from gpu_cusum._inputs.reader.times.clock import skips, warn_of_gaps
from gpu_cusum._inputs.reader.times.parsing import as_text, parse_times, refuse_two_frequencies
from gpu_cusum._inputs.reader.times.spellings import TIME_NAMES

_PARTS_OF_A_YEAR = re.compile(
    r"(month|mon|mo|quarter|qtr|q|season|week|wk|day|hour|half|period|semester)s?", re.I
)
_CALENDAR_WORDS = re.compile(r"jan|feb|mar|apr|q\d|m\d|winter|spring|summer|djf|mon|tue|i+$", re.I)
_YEAR_FIRST = re.compile(r"(1[5-9]|20)\d\d(\d{0,4}|\.\d+)")
_MONTH_NUMBER = re.compile(r"(?:\d{4}\W?)?M?(0?[1-9]|1[0-3])", re.I)
# This many rows show whether a column holds times, without reading all of it.
_ROWS_TO_JUDGE = 50


def time_columns(table: Table, used: Collection[int] = ()) -> Iterator[int]:
    """Those named as times or spelt as dates, and an unused first column of years or the like."""
    for place, name in enumerate(table.names):
        top = [cell for cell in table.columns[place][:_ROWS_TO_JUDGE] if not is_missing(cell)]
        dated = bool(top) and is_value(top[0]) and not is_number(top[0])
        coded = (
            place == 0 and place not in used and all(_YEAR_FIRST.fullmatch(as_text(c)) for c in top)
        )
        if (
            top
            and (dated or coded or TIME_NAMES.fullmatch(name))
            and not isinstance(top[0], Uncalculated)
        ):
            yield place


def _readings(table: Table, place: int) -> list["pd.Index[Any]"]:
    cells, readings = [None if is_missing(cell) else cell for cell in table.columns[place]], []
    for order in (None, "dmy", "mdy"):
        with suppress(InputError), notices_to(lambda _: None):
            readings.append(parse_times(cells, table.names[place], table.rows, order))
            if order is None:
                break
    return readings


def _grouping_columns(table: Table, times: "pd.Index[Any]", skipped: Collection[int]) -> list[int]:
    """Those that tell apart the rows which share a time."""
    codes = {
        place: pd.factorize(np.array(list(map(str, column)), object))[0]
        for place, column in enumerate(table.columns)
        if place not in skipped and 1 < len(set(column)) <= len(column) / 3
    }
    wordy = [place for place in codes if is_text(table.columns[place][0])]
    for places in [*([place] for place in (*wordy, *codes)), wordy]:
        if places and pd.MultiIndex.from_arrays([times, *(codes[p] for p in places)]).is_unique:
            return places
    return []


def _divides_the_year(table: Table, place: int) -> bool:
    words = (
        _CALENDAR_WORDS.match(str(cell)) and len(str(cell)) < 10
        for cell in table.columns[place][:12]
    )
    return bool(_PARTS_OF_A_YEAR.fullmatch(table.names[place])) or (
        sum(map(bool, words)) >= 3 > 0 and len(set(table.columns[place])) <= 12
    )


def _question_repeats(
    table: Table, place: int, times: "pd.Index[Any]", used: Collection[int]
) -> None:
    name, coarse = table.names[place], times.dtype.kind == "i"
    if coarse and _PARTS_OF_A_YEAR.fullmatch(name) and times.max() <= 366:
        return
    returns = int((times[1:] != times[:-1]).sum()) + 1 - times.nunique()
    parts = [p for p in range(len(table.names)) if p != place and _divides_the_year(table, p)]
    groups = (
        [] if coarse and parts and not returns else _grouping_columns(table, times, [place, *parts])
    )
    if (groups and not set(groups) <= set(used)) or (returns > 1 and not groups):
        by = ",".join(table.names[p] for p in groups) or "COLUMN"
        raise InputError(
            f"the times in {name!r} are repeated, so {table.source} seems to stack several series, "
            f"as a panel does: test each with {as_typed('by', by)} {as_typed('time', name)}"
        )
    if times.is_monotonic_decreasing:
        warn(f"the column {name!r} runs backwards: the rows may be newest first")
    elif groups or not (coarse and times.is_monotonic_increasing):
        warn(
            f"some times in {name!r} are repeated, and the rows were taken as one series: to merge "
            f"them, give {as_typed('time', name)} and {as_typed('repeats', 'mean')}"
        )


def _question_thirteenth_months(table: Table) -> None:
    for name, cells in zip(table.names, table.columns, strict=True):
        if _PARTS_OF_A_YEAR.fullmatch(name) or TIME_NAMES.fullmatch(name):
            top = [_MONTH_NUMBER.fullmatch(as_text(cell)) for cell in cells[:_ROWS_TO_JUDGE]]
            months = [int(own[1]) for own in top if own]
            if all(top) and months.count(13) > 1 and len(set(months)) == 13:
                warn(
                    f"{name!r} has a thirteenth month, which is often the year's average, and was "
                    f"read as an observation: to leave it out, name the times with "
                    f"{as_typed('time')}"
                )


def question_order(table: Table, used: Collection[int], *, grouped: bool) -> None:
    """`used` are the columns of the model. Rows that are `grouped` may repeat their times."""
    _question_thirteenth_months(table)
    readings = {place: _readings(table, place) for place in time_columns(table, used)}
    for place, column_readings in readings.items():
        if orderly := [t for t in column_readings if t.is_monotonic_increasing and t.is_unique]:
            gaps = min(map(skips, orderly), key=len)
            if len(gaps) and not (orderly[0].dtype.kind == "f" and place in used):
                warn_of_gaps(
                    len(gaps), f"{as_text(table.columns[place][gaps[0]])} in {table.names[place]!r}"
                )
            return None
    for place, column_readings in readings.items():
        name, cells = table.names[place], table.columns[place]
        if any(blank := list(map(is_missing, cells))):
            return warn(
                f"row {table.rows[blank.index(True)]} has no {name!r}: check that it is an "
                "observation"
            )
        if not column_readings:
            refuse_two_frequencies(list(dict.fromkeys(map(as_text, cells))), name)
        elif column_readings[0].is_unique:
            fault = (
                "runs backwards, newest first"
                if any(t.is_monotonic_decreasing for t in column_readings)
                else "is out of order"
            )
            return warn(
                f"the column {name!r} {fault}, and the rows were taken as they stand: to sort "
                f"them, add {as_typed('time', name)}"
            )
        elif not grouped:
            _question_repeats(table, place, column_readings[0], used)
        elif (column_readings[0][1:] < column_readings[0][:-1]).mean() > 0.5:
            return warn(
                f"the column {name!r} runs backwards, newest first: to sort the rows, add "
                f"{as_typed('time', name)}"
            )
    return None
