"""Results as tidy tables, for data frames and CSV."""

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from gpu_cusum._records import Band, PowerRow, Series, label_text

Tidy = dict[str, Any]

_BY_BAND = ("process", "boundary", "method", "alpha")
_BY_STEP = ("t", "lower", "upper", "lower_se", "upper_se")
_BAND_FIGURES = ("pointwise_alpha", "critical_value", "size", "size_se")
_BY_TEST = (
    "process", "boundary", "statistic", "critical_value", "pvalue", "pvalue_se", "pvalue_at_floor",
    "reject", "first_crossing", "break_estimate",
)  # fmt: skip
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def of_bands(bands: Sequence[Band]) -> Tidy:
    lengths = [len(band.t) for band in bands]

    def repeated(name: str, dtype: type | None = None) -> Any:
        return np.repeat(np.array([getattr(band, name) for band in bands], dtype), lengths)

    return (
        {name: repeated(name, float if name == "alpha" else object) for name in _BY_BAND}
        | {name: np.concatenate([getattr(band, name) for band in bands]) for name in _BY_STEP}
        | {name: repeated(name, float) for name in _BAND_FIGURES}
    )


def of_series(all_series: Sequence[Series]) -> Tidy:
    rows = [
        {"series": series.name, "status": series.status, "nobs": series.nobs}
        | {name: getattr(test, name, None) for name in _BY_TEST}
        | {
            f"conventional_{name}": getattr(test and test.conventional, name, None)
            for name in ("statistic", "critical_value", "pvalue")
        }
        | {
            "overall_pvalue": series.pvalue,
            "approximate": series.approximate,
            "verdict": series.verdict,
        }
        for series in all_series
        for test in series.tests or [None]
    ]
    return {name: [row[name] for row in rows] for name in rows[0]}


def of_power(rows: Sequence[PowerRow]) -> Tidy:
    return {field.name: [getattr(row, field.name) for row in rows] for field in fields(PowerRow)}


def _cell(value: object) -> object:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, int):
        return value
    # A spreadsheet would run text that starts like a formula.
    text = label_text(value)
    return f"'{text}" if _FORMULA.match(text) else text


def to_csv(table: Tidy) -> str:
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(table)
    columns = (c.tolist() if isinstance(c, np.ndarray) else c for c in table.values())
    writer.writerows(zip(*(map(_cell, column) for column in columns), strict=True))
    return out.getvalue()
