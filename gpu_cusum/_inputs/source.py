"""A `DataRequest` is what the user asked for, and a `Source` holds the rows found for it.

The rows are not yet in time order.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from gpu_cusum._arrays import Ints
from gpu_cusum._errors import InputError
from gpu_cusum._inputs.files.opening import FileOptions
from gpu_cusum._inputs.formulas.rewriting import FormulaText, Rewritten
from gpu_cusum._inputs.times.parsing import as_text

Cycle = Literal["day", "week", "year"]
CALENDAR_SEASONS: tuple[Cycle, ...] = ("day", "week", "year")
# The rows in a cycle, or a cycle of the calendar.
Season = int | Cycle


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
    season: Season | None = None
    auto: bool = False
    intercept: bool = True
    drop_missing: bool = False
    time_format: str | None = None
    date_order: str | None = None
    file: FileOptions = field(default_factory=FileOptions)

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
    groups: pd.DataFrame | None = None
    cov_type: str | None = None


def names_in(value: Any) -> list[Any]:
    several = isinstance(value, list | tuple | pd.Index | np.ndarray)
    return [] if value is None else list(value) if several else [value]


def joined_time(columns: Sequence[Sequence[Any]], names: Sequence[Any]) -> "pd.Index[Any]":
    """From one column of times, or from a year, a quarter or month, and perhaps a day."""
    name = ",".join(map(str, names))
    if len(columns) == 1:
        index: pd.Index[Any] = pd.Index(columns[0], name=name, tupleize_cols=False)
        return index
    parts = [["" if pd.isna(cell) else as_text(cell) for cell in column] for column in columns]
    quarterly = len(parts) == 2 and str(names[1]).lower().startswith("q")
    if quarterly:
        parts[1] = [cell and f"Q{cell.upper().removeprefix('Q')}" for cell in parts[1]]
    elif len(parts) > 3:
        raise InputError("time takes one column, or a year, a quarter or month, and a day")
    elif len(parts) == 2:
        parts[1] = [f"M{cell}" if cell.isdecimal() else cell for cell in parts[1]]
    glue = " " if len(parts) == 2 else "-"
    return pd.Index(
        [glue.join(fields) if all(fields) else None for fields in zip(*parts, strict=True)],
        name=name,
    )
