"""From a command's file and column options to the library's arguments."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import pandas as pd

from gpu_cusum._api import options
from gpu_cusum._api.examples import NILE_FILE
from gpu_cusum._api.formulas import formula_variables
from gpu_cusum._api.inputs import time_order
from gpu_cusum._errors import InputError
from gpu_cusum._reading.files import FileOptions, read_table
from gpu_cusum._reading.table import Table
from gpu_cusum._times import DATE_ORDERS

Given = dict[str, Any]


def _open(path: str, given: Given, names: Sequence[str]) -> tuple[Table, "pd.Index[Any] | None"]:
    """The table, and its times if they were asked for."""
    time, order = given.get("time"), given.get("date_order")
    if order is not None:
        order = options.choice("date order", order, DATE_ORDERS)
        if time is None:
            raise InputError("--date-order says how to read --time, which is not given")
    parts = [part for name in names for part in (name, *name.split(","))]
    file_options = FileOptions(**{f.name: given.get(f.name) for f in fields(FileOptions)})
    path = str(NILE_FILE) if path == "example:nile" else path
    table = read_table(path, parts + ([time] if time else []), file_options)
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


def read_design(path: str, given: Given) -> pd.DataFrame:
    table, times = _open(path, given, given.get("x", []))
    if "x" not in given:
        raise InputError(
            f"name the regressors in {path} with --x: it has {', '.join(table.names[:12])}"
        )
    frame = _frame(table, _names(table, "--x", given["x"]))
    return frame if times is None else frame.iloc[time_order(times, given["time"])]


def read_test_data(given: Given) -> dict[str, Any]:
    """The arguments of `break_test` that say what to test."""
    if "formula" in given:
        if "y" in given or "x" in given:
            raise InputError("--formula names the columns itself: leave out --y and --x")
        variables = formula_variables(given["formula"])
        table, times = _open(given["file"], given, variables)
        data = pd.DataFrame({name: table.numbers_or_categories(name) for name in variables})
        return {"y": given["formula"], "data": data, "time": times}
    table, times = _open(given["file"], given, [*given.get("y", []), *given.get("x", [])])
    x = _names(table, "--x", given.get("x", []))
    y = _names(table, "--y", given.get("y", []))
    if not y:
        y = table.others(x + ([given["time"]] if times is not None else []))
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
