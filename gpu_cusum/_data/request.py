"""A `DataRequest` is what the user asked for, and a `Source` holds the rows found for it.

The rows are not yet in time order.
"""

import datetime as dt
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from gpu_cusum._arrays import Array, Ints
from gpu_cusum._data.files.opening import FileOptions
from gpu_cusum._data.formulas import FormulaText, Rewritten
from gpu_cusum._data.times import as_text, unflagged
from gpu_cusum._errors import InputError, warn

Cycle = Literal["day", "week", "month", "year"]
CALENDAR_SEASONS: tuple[Cycle, ...] = ("day", "week", "month", "year")
# The rows in a cycle, or a cycle of the calendar.
Season = int | Cycle
# What each family calls the column that says how much a row counts.
WEIGHTS_OF = {"poisson": "exposure", "binomial": "trials", "gaussian": "weights"}
REPEATS = ("mean", "last", "keep")
_WHOLE = re.compile(r"(?<=\d)[.,]0+$")
_PARTS_OF_A_YEAR = {
    "Q": "^q",
    "M": "^mo",
    "W": "week|^wk|^kw$|woche|semaine|semana",
    "H": "^half|^semester",
    "D": "day|^doy|^jul",
}


@dataclass(frozen=True, kw_only=True)
class DataRequest:
    """The arguments that say which data to use, the same for every command and function."""

    y: Any
    x: Any = None
    data: Any = None
    time: Any = None
    by: Any = None
    start: Any = None
    end: Any = None
    lags: int = 0
    trend: bool = False
    seasons: tuple[Season, ...] = ()
    log: bool = False
    auto: bool = False
    may_choose: bool = False  # whether `auto` was left to the method
    # A likelihood in the place of ordinary least squares, and the exposure, trials or weights.
    family: str | None = None
    weights: Any = None
    intercept: bool = True
    drop_missing: bool = False
    repeats: str | None = None
    time_format: str | None = None
    date_order: str | None = None
    file: FileOptions = field(default_factory=FileOptions)
    # What the reader found for an option that was not given, which the result then records.
    found: dict[str, Any] = field(default_factory=dict)

    def is_formula(self, is_column: Callable[[str], bool]) -> bool:
        text = isinstance(self.y, str) and "~" in self.y and not is_column(self.y)
        if (text := text or isinstance(self.y, FormulaText)) and self.x is not None:
            raise InputError("a formula names its own regressors: leave out X")
        return text


@dataclass(frozen=True, eq=False, kw_only=True)
class Source:
    """All go row by row. With a `formula`, `y` holds its columns, and `x` nothing."""

    y: Any
    x: Any = None
    formula: Rewritten | None = None
    known: Sequence[str] = ()  # the names of all the columns that there are
    intercept: bool
    rows: Ints  # the number by which each row is known, from 1
    index: "pd.Index[Any] | None" = None
    time: "pd.Index[Any] | None" = None  # as it is written, and named
    time_rows: Sequence[int] | None = None  # the numbers by which errors in it name the rows
    is_implied: bool = False  # whether that column was found, and not named
    unread_time: str | None = None  # a column of times that could not label the rows
    groups: pd.DataFrame | None = None
    cov_type: str | None = None
    weights: "pd.Series[float] | None" = None


def names_in(value: Any) -> list[Any]:
    several = isinstance(value, list | tuple | pd.Index | np.ndarray)
    return [] if value is None else list(value) if several else [value]


def _day_of_year(year: str, day: str) -> str:
    with suppress(ValueError):
        date = dt.datetime.strptime(f"{year} {day}", "%Y %j")
        if date.year == int(year):
            return date.date().isoformat()
    return f"day {day} of {year}"


def _joiner(name: str, parts: Sequence[str]) -> Callable[[str, str], str]:
    """What a year is divided into is told by the column's name, or else by its largest number."""
    largest = max((int(part) for part in parts if part.isdecimal() and len(part) < 4), default=0)
    by_size = "M" if largest <= 12 else "W" if largest <= 53 else "D"
    named = (unit for unit, words in _PARTS_OF_A_YEAR.items() if re.search(words, name, re.I))
    if (unit := next(named, by_size)) == "D":
        return _day_of_year

    def join(year: str, part: str) -> str:
        number = part.upper().removeprefix(unit)
        if unit == "W":
            return f"{year}-W{number.zfill(2)}"
        return f"{year} {unit}{number}" if number.isdecimal() or unit == "Q" else f"{year} {part}"

    return join


def joined_time(columns: Sequence[Sequence[Any]], names: Sequence[Any]) -> "pd.Index[Any]":
    """Joins one column of times, or a year and its part, or a year, a month and a day."""
    name = ",".join(map(str, names))
    if len(columns) == 1:
        index: pd.Index[Any] = pd.Index(columns[0], name=name, tupleize_cols=False)
        return index
    parts = [
        ["" if pd.isna(cell) else _WHOLE.sub("", as_text(cell)) for cell in column]
        for column in columns
    ]
    if len(parts) > 3:
        raise InputError("time takes one column, a year and a part of it, or a year, month and day")
    fields = [[unflagged(cell, any_word=True) for cell in parts[0]], *parts[1:]]
    join = _joiner(str(names[1]), parts[1]) if len(parts) == 2 else lambda *cells: "-".join(cells)
    return pd.Index(
        [join(*row) if all(row) else None for row in zip(*fields, strict=True)], name=name
    )


_ANNUAL = r"\d{4}\W?(M?13|Q0?5|annual\b.*|avg|average|mean|total|year)"
_WITHIN_A_YEAR = r"\d{4}\W?([MQ]?0?[1-9]|M?1[0-2]|[a-z]{3,9})"


def _annual_rows(source: Source, texts: "pd.Series[str]") -> Array:
    """A thirteenth month, or a fifth quarter. One that passed for a week must be a mean."""
    if (labelled := texts.str.fullmatch(_ANNUAL, case=False).to_numpy(bool)).any():
        parts = texts[~labelled].str.fullmatch(_WITHIN_A_YEAR, case=False)
        return np.asarray(labelled & (bool(parts.all()) and len(parts) >= 3 * labelled.sum()))
    last = texts.str.endswith("-W13").to_numpy(bool)
    if not last.any() or not texts.str.fullmatch(r"\d{4}-W(0\d|1[0-3])").all():
        return np.zeros(len(texts), bool)
    y = pd.to_numeric(source.y.iloc[:, 0], errors="coerce").reset_index(drop=True)
    before = y.shift().rolling(12)
    return np.asarray(last & bool(((y - before.mean()).abs() < before.std() / 5)[last].all()))


def without_annual_rows(source: Source) -> Source:
    if (
        source.time is None
        or source.time.dtype.kind != "O"
        or isinstance(source.time, pd.PeriodIndex)
    ):
        return source
    texts = pd.Series(source.time.astype(str), dtype=object).fillna("")
    if not (annual := _annual_rows(source, texts)).any():
        return source
    example = texts[annual].iloc[0].replace("-W", " M")
    warn(
        f"{annual.sum():,} row(s) such as {example!r} were left out, as the years' "
        "averages or totals"
    )
    kept, is_weekly = np.flatnonzero(~annual), "-W" in texts.iloc[0]
    frames = {
        name: own.iloc[kept]
        for name in ("y", "x", "groups", "weights")
        if (own := getattr(source, name)) is not None
    }
    return replace(
        source,
        **frames,
        rows=source.rows[kept],
        index=None if source.index is None else source.index[kept],
        time=source.time[kept].str.replace("-W", " M") if is_weekly else source.time[kept],
        time_rows=None
        if source.time_rows is None
        else [source.time_rows[i] for i in kept.tolist()],
    )
