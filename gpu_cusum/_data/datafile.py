"""Takes the rows of a request that names the columns of a file.

Only the named columns are converted, so a fault in another is no obstacle.
"""

import os
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gpu_cusum import _options as options
from gpu_cusum._data.clock import time_order
from gpu_cusum._data.files.cells import Cell, is_missing, is_number
from gpu_cusum._data.files.opening import read_table
from gpu_cusum._data.files.reshaping import SERIES_NAME, as_one_series
from gpu_cusum._data.files.table import Table
from gpu_cusum._data.formulas import mentioned_names, rewrite
from gpu_cusum._data.frames import dates_as_regressor
from gpu_cusum._data.implied_time import ROWS, time_columns, with_implied_time
from gpu_cusum._data.request import WEIGHTS_OF, DataRequest, Source, joined_time, names_in
from gpu_cusum._data.times import (
    as_text,
    frequency_of,
    parse_times,
)
from gpu_cusum._errors import InputError, as_typed, notices_to, warn
from gpu_cusum._files import EXAMPLES, NILE_FILE

# This many cells show whether a column holds dates.
_ROWS_TO_JUDGE = 50


def _cells_by_name(table: Table, skipped: Collection[str] = ()) -> dict[str, Sequence[Cell]]:
    taken = set(map(table.place, skipped))
    return {name: table.columns[p] for p, name in enumerate(table.names) if p not in taken}


def _dated(table: Table) -> set[str]:
    columns = _cells_by_name(table)
    return {name for name in time_columns(columns) if not is_number(columns[name][0])}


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
    columns = [table.column(name) for name in names]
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
    unnamed = {p for p, heading in enumerate(table.headings) if not heading and any(table.headings)}
    skipped = {table.names[place] for place in unnamed} | _dated(table)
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
    if by_rows := request.time == ROWS and not table.has(ROWS):
        request = replace(request, time=None)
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
    for name in x:
        if (column := table.names[table.place(name)]) in _dated(table) and _is_dates(table, column):
            raise dates_as_regressor(name)
    source = Source(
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
    if time or by_rows:
        return source
    used = {table.names[table.place(name)] for name in (*y, *x)}
    tested = [*(formula.used_in(formula.left) if formula else y), *by]
    return with_implied_time(source, _cells_by_name(table, tested), used, source.groups, request)


def read_design(request: DataRequest) -> pd.DataFrame:
    table = _open(request, _given(request.x, "X"))
    if not request.x:
        raise InputError(
            f"name the regressors in {table.source} with {as_typed('X')}: it has "
            f"{', '.join(table.names[:12])}"
        )
    frame = _frame(table, x := _names(table, "X", request.x))
    if request.time == ROWS and not table.has(ROWS):
        return frame
    if (written := _time(table, _names(table, "time", request.time or table.implied_time))) is None:
        rows = Source(y=frame, intercept=True, rows=np.array(table.rows))
        with suppress(InputError):
            written = with_implied_time(rows, _cells_by_name(table), set(x), None, request).time
    if written is None:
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
