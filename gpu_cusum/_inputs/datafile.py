"""A file and the names of its columns, as the frames that a Python caller would pass."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from gpu_cusum import _options as options
from gpu_cusum._errors import InputError
from gpu_cusum._files import NILE_FILE
from gpu_cusum._inputs.files.opening import FileOptions, read_table
from gpu_cusum._inputs.files.table import Table
from gpu_cusum._inputs.formulas import formula_variables
from gpu_cusum._inputs.regression import time_order
from gpu_cusum._inputs.times import DATE_ORDERS


@dataclass(frozen=True, kw_only=True)
class DataFile:
    path: str
    reading: FileOptions = field(default_factory=FileOptions)
    date_order: str | None = None

    def open(self, names: Sequence[str], time: str | None) -> tuple[Table, "pd.Index[Any] | None"]:
        """The table, and its times if they were asked for."""
        order = self.date_order
        if order is not None:
            order = options.choice("date order", order, DATE_ORDERS)
            if time is None:
                raise InputError("--date-order says how to read --time, which is not given")
        parts = [part for name in names for part in (name, *name.split(","))]
        path = str(NILE_FILE) if self.path == "example:nile" else self.path
        table = read_table(path, parts + ([time] if time else []), self.reading)
        if time is None:
            table.warn_of_disorder()
            return table, None
        return table, table.times(time, order)


def _names(table: Table, option: str, values: Sequence[str]) -> list[str]:
    """A value is split at its commas, unless it is a column's name as it stands."""
    lists = (
        [value.strip()] if table.has(value) else options.listed(option, value) for value in values
    )
    return [name for names in lists for name in names]


def _frame(table: Table, names: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame(dict(enumerate(map(table.numbers, names)))).set_axis(list(names), axis=1)


def read_design(file: DataFile, x: Sequence[str], time: str | None) -> pd.DataFrame:
    table, times = file.open(x, time)
    if not x:
        raise InputError(
            f"name the regressors in {file.path} with --x: it has {', '.join(table.names[:12])}"
        )
    frame = _frame(table, _names(table, "--x", x))
    return frame if times is None else frame.iloc[time_order(times, str(time))]


def read_columns(
    file: DataFile, formula: str | None, y: Sequence[str], x: Sequence[str], time: str | None
) -> dict[str, Any]:
    """The arguments of `break_test` that say what to test."""
    if formula is not None:
        if y or x:
            raise InputError("--formula names the columns itself: leave out --y and --x")
        variables = formula_variables(formula)
        table, times = file.open(variables, time)
        data = pd.DataFrame({name: table.numbers_or_categories(name) for name in variables})
        return {"y": formula, "data": data, "time": times}
    table, times = file.open([*y, *x], time)
    x = _names(table, "--x", x)
    y = _names(table, "--y", y)
    if not y:
        y = table.others(x + ([time] if time is not None else []))
        if len(y) != 1:
            hint = (
                ""
                if any(table.headings)
                else "; if commas are its decimal marks, add --decimal comma"
            )
            raise InputError(
                f"name the series to test with --y: {table.source} has "
                f"{', '.join(table.names[:12])}{hint}"
            )
    return {"y": _frame(table, y), "X": _frame(table, x) if x else None, "time": times}
