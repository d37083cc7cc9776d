"""Takes the rows of a request that names the columns of a file.

Only the named columns are converted, so a fault in another is no obstacle.
"""

import os
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from gpu_cusum import _options as options
from gpu_cusum._data.clock import skips, time_order, warn_of_gaps
from gpu_cusum._data.files.cells import Uncalculated, is_missing, is_number, is_text, is_value
from gpu_cusum._data.files.opening import read_table
from gpu_cusum._data.files.reshaping import SERIES_NAME, as_one_series
from gpu_cusum._data.files.table import Table
from gpu_cusum._data.formulas import mentioned_names, rewrite
from gpu_cusum._data.frames import dates_as_regressor
from gpu_cusum._data.request import WEIGHTS_OF, DataRequest, Source, joined_time, names_in
from gpu_cusum._data.times import (
    TIME_NAMES,
    as_text,
    frequency_of,
    parse_times,
    refuse_two_frequencies,
)
from gpu_cusum._errors import InputError, as_typed, notices_to, warn
from gpu_cusum._files import EXAMPLES, NILE_FILE

# With no column of times named, the rows are taken as they stand. This module looks for an obvious
# column of times, and objects if that runs backwards, repeats itself or has gaps.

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


def is_path(data: object) -> bool:
    return isinstance(data, str | os.PathLike)


def _open(request: DataRequest, names: Sequence[str], *, needs_all: bool = False) -> Table:
    path, times = os.fspath(request.data), _given(request.time, "time")
    parts = [part for name in (*names, *times) for part in (name, *name.split(","))]
    path = str(EXAMPLES.get(path, path))
    return read_table(path, parts, request.file, times[0] if times else None, needs_all=needs_all)


def _given(value: Any, option: str) -> list[str]:
    if not all(isinstance(name, str | int) for name in names_in(value)):
        raise InputError(f"with a file as data=, {option} must name its columns")
    return list(map(str, names_in(value)))


def _names(table: Table, option: str, value: Any) -> list[str]:
    """A value is split at its commas, unless it is a column's name as it stands."""
    given = _given(value, option)
    lists = ([text.strip()] if table.has(text) else options.listed(option, text) for text in given)
    return [name for names in lists for name in names]


def _frame(table: Table, names: Sequence[str], *, text: bool = False) -> pd.DataFrame:
    columns = [
        table.numbers_or_categories(name)
        if text or table.is_categorical(name)
        else table.numbers(name)
        for name in names
    ]
    return pd.DataFrame(dict(enumerate(columns)), range(len(table.rows))).set_axis(
        list(names), axis=1
    )


def _time(table: Table, names: Sequence[str]) -> "pd.Index[Any] | None":
    columns = [table.columns[table.place(name)] for name in names]
    cells = [[None if is_missing(cell) else cell for cell in column] for column in columns]
    return joined_time(cells, names) if names else None


def _of_one_frequency(table: Table, request: DataRequest, time: Sequence[str]) -> Table:
    """Where a column mixes years and quarters, say, --start or --end picks one of them."""
    label = request.end if request.start is None else request.start
    if label is None or len(time) != 1:
        return table
    cells, wanted = table.columns[table.place(time[0])], frequency_of(as_text(label))
    sampled = {frequency_of(as_text(cell)) for cell in cells[:: max(1, len(cells) // 5000)]} - {
        None
    }
    if len(sampled) < 2 or wanted not in sampled:
        return table
    # Decimal years look like years and months by turns, and yet are one series of times.
    with suppress(InputError), notices_to(lambda _: None):
        parse_times([cell for cell in cells if not is_missing(cell)], time[0])
        return table
    kept = np.flatnonzero([frequency_of(as_text(cell)) in (wanted, None) for cell in cells])
    warn(f"{time[0]!r} mixes frequencies, and only its {wanted} were kept, since {label} is one")
    return table.only(kept)


def _unused(table: Table, used: Collection[str]) -> list[str]:
    """Those that could be variables: not row names, nor dates."""
    dated = {p for p in time_columns(table) if not is_number(table.columns[p][0])}
    unnamed = {p for p, heading in enumerate(table.headings) if not heading and any(table.headings)}
    skipped = {table.names[place] for place in dated | unnamed}
    return [name for name in table.others(list(used)) if name not in skipped]


def _only_series(table: Table, used: Collection[str]) -> list[str]:
    if len(candidates := table.others(list(used))) != 1:
        hint = (
            ""
            if any(table.headings)
            else f"; if commas are its decimal marks, add {as_typed('decimal', 'comma')}"
        )
        raise InputError(
            f"name the series to test with {as_typed('y')}: {table.source} has "
            f"{', '.join(table.names[:12])}{hint}"
        )
    return candidates


def _is_dates(table: Table, name: str) -> bool:
    cells = [cell for cell in table.columns[table.place(name)] if not is_missing(cell)]
    try:
        with notices_to(lambda _: None):
            return parse_times(cells[:_ROWS_TO_JUDGE], name).dtype.kind not in "iuf"
    except InputError:
        return False


def from_file(request: DataRequest) -> Source:
    texts = [*_given(request.y, "y"), *_given(request.x, "X"), *_given(request.by, "by")]
    texts += (weights := _given(request.weights, WEIGHTS_OF.get(request.family or "", "")))
    if isinstance(request.y, str) and "~" in request.y:
        texts += mentioned_names(request.y)
    # With no series named, or with a formula's dot, every column may be wanted.
    has_dot = isinstance(request.y, str) and re.search(r"~.*(?<![\w)])\.(?!\w)", request.y)
    table = _open(request, texts, needs_all=not request.y or bool(has_dot))
    if not request.y or (SERIES_NAME in texts and not table.has(SERIES_NAME)):
        table = as_one_series(
            table, _names(table, "time", request.time), _names(table, "by", request.by)
        )
    time = _names(table, "time", request.time or table.implied_time)
    table, by = _of_one_frequency(table, request, time), _names(table, "by", request.by)
    formula, x = None, _names(table, "X", request.x)
    if request.is_formula(table.has):
        formula = rewrite(
            request.y, table.has, lambda left: _unused(table, [*left, *time, *by, *weights])
        )
        y = formula.columns
    else:
        y = _names(table, "y", request.y) or _only_series(table, [*x, *time, *by, *weights])
    dated = {table.names[p] for p in time_columns(table) if not is_number(table.columns[p][0])}
    for name in x:
        if (column := table.names[table.place(name)]) in dated and _is_dates(table, column):
            raise dates_as_regressor(name)
    if not time:
        question_order(table, set(map(table.place, [*y, *x])), grouped=bool(by))
        timed = [table.names[p] for p in time_columns(table, set(map(table.place, y)))]
        for option in ("start", "end") if timed else ():
            if str(label := getattr(request, option)).isdigit():
                warn(
                    f"{as_typed(option, label)} was taken as the number of a row: if it is a time, "
                    f"add {as_typed('time', timed[0])}"
                )
    return Source(
        y=_frame(table, y, text=bool(formula)),
        x=_frame(table, x) if x else None,
        formula=formula,
        known=table.names,
        intercept=request.intercept,
        rows=np.arange(len(table.rows)) + 1,
        time=_time(table, time),
        time_rows=table.rows,
        groups=pd.DataFrame({name: table.labels(name) for name in by}) if by else None,
        weights=pd.Series(table.numbers(weights[0]), name=weights[0]) if weights else None,
    )


def read_design(request: DataRequest) -> pd.DataFrame:
    table = _open(request, _given(request.x, "X"))
    if not request.x:
        raise InputError(
            f"name the regressors in {table.source} with {as_typed('X')}: it has "
            f"{', '.join(table.names[:12])}"
        )
    frame = _frame(table, x := _names(table, "X", request.x))
    if (written := _time(table, _names(table, "time", request.time or table.implied_time))) is None:
        with suppress(InputError):
            question_order(table, set(map(table.place, x)), grouped=False)
        return frame
    name = str(written.name)
    times = parse_times(written, name, table.rows, request.date_order, request.time_format)
    return frame.iloc[time_order(times, name, offers_repeats=False)]


def nile() -> "pd.Series[int]":
    """Read the annual flow of the Nile at Aswan, from 1871 to 1970.

    Returns
    -------
    Series
        The flow in units of 10^8 cubic metres, indexed by year.

    References
    ----------
    Cobb, G. W. (1978). The problem of the Nile: conditional solution to a changepoint problem.
    Biometrika, 65, 243-251.

    Examples
    --------
    >>> int(nile()[1913])
    456
    """
    import pandas as pd

    return pd.read_csv(NILE_FILE, index_col="year")["flow"]
