"""These are the summary and the tidy table of `power`. The answer comes first."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from gpu_cusum._display import words
from gpu_cusum._display.report import Report, Table
from gpu_cusum._display.tidy import Tidy
from gpu_cusum._results.power.records import PowerRow

# More would not fit in 80 columns.
_TESTS_ABREAST = 4


def summary(settings: Mapping[str, Any], rows: Sequence[PowerRow]) -> Report:
    columns: dict[str, list[PowerRow]] = {}
    for row in rows:
        heading = (
            f"{row.process}\n{row.boundary}\n{words.method(row.method)}\n{words.percent(row.alpha)}"
        )
        columns.setdefault(heading, []).append(row)
    blocks: list[str | Table] = [
        f"Power against {words.experiment(settings)}, for {words.model(settings)}."
    ]
    abreast = _TESTS_ABREAST - any(len(row.process) > 12 for row in rows)
    for first in range(0, len(columns), abreast):
        headings = list(columns)[first : first + abreast]
        lines = [
            [f"{cells[0].shift:g}", f"{cells[0].scale:g}", str(cells[0].last_before)]
            + [words.number(row.power) for row in cells]
            for cells in zip(*(columns[heading] for heading in headings), strict=True)
        ]
        blocks.append(Table(["shift", "scale", "after", *headings], lines, labels=0))
    blocks.append(
        "After the observation shown, the mean moves by shift standard deviations, and the "
        "standard deviation is multiplied by scale. No standard error is above "
        f"{max(row.power_se for row in rows):.2g}. "
        + words.provenance(settings, f"{settings['paths']:,} paths, the same for every figure")
    )
    return Report(blocks)


def tidy(rows: Sequence[PowerRow]) -> Tidy:
    return {field.name: [getattr(row, field.name) for row in rows] for field in fields(PowerRow)}
