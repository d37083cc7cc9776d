"""Results become tidy tables here, for data frames and for CSV.

Control characters are spelt out, and text that a spreadsheet would run as a formula is quoted.
"""

import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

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
    columns = (c.tolist() if isinstance(c, np.ndarray) else c for c in table.values())
    writer.writerows(zip(*(map(_cell, column) for column in columns), strict=True))
    return out.getvalue()


def by_column(rows: Sequence[Mapping[str, Any]]) -> Tidy:
    return {name: [row[name] for row in rows] for name in rows[0]}
