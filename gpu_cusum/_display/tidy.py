"""Results become tidy tables here, for data frames and for CSV.

Control characters are spelt out, and text that a spreadsheet would run as a formula is quoted.
"""

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gpu_cusum._display import words
from gpu_cusum._display.report import Table
from gpu_cusum._errors import label_text, printable

Tidy = dict[str, Any]

_FORMULA = re.compile(r"\s*[=+\-@]")


def _cell(value: object) -> object:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, int):
        return value
    # A spreadsheet would run text that starts like a formula.
    text = printable(label_text(value))
    return f"'{text}" if _FORMULA.match(text) else text


def to_csv(table: Tidy) -> str:
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(table)
    writer.writerows(map(_cell, row) for row in rows_of(table))
    return out.getvalue()


def by_column(rows: Sequence[Mapping[str, Any]]) -> Tidy:
    return {name: [row[name] for row in rows] for name in rows[0]}


def rows_of(table: Tidy) -> Iterator[tuple[Any, ...]]:
    return zip(
        *(c.tolist() if isinstance(c, np.ndarray) else c for c in table.values()), strict=True
    )


def as_table(table: Tidy) -> Table:
    """For print. Its cells are never cut short, since it may be all that the user keeps."""
    rows = [
        [
            words.figure(cell, 6)
            if isinstance(cell, float) and name != "time"
            else words.label(cell)
            for name, cell in zip(table, row, strict=True)
        ]
        for row in rows_of(table)
    ]
    return Table(list(table), rows, width=None)
