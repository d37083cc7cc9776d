"""The result of `simulate_study`, and its table as a journal would set it."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar

from gpu_cusum._report import words
from gpu_cusum._report.records import Settings
from gpu_cusum._report.result import Result
from gpu_cusum._report.tables import Report, Table, Tidy, by_column

# More would not fit in 80 columns.
_ABREAST = 6


@dataclass(frozen=True)
class StudyRow:
    """One outcome in one cell of a study.

    Attributes
    ----------
    length : int
        The steps of each sample.
    point : mapping
        The value of each name of the grid.
    outcome : str
        Its name, which is "value" if the trial returns one number.
    mean, sd, rms : float or None
        The mean, the standard deviation and the root of the mean square, over the paths that did
        not fail. For an estimator's error the first is the bias, and the last is the RMSE.
    standard_error : float or None
        The Monte-Carlo error of the mean. It is None if the tails are so heavy that the mean does
        not settle.
    nan_paths : int
        The paths on which the outcome is NaN or infinite.
    """

    length: int
    point: Settings
    outcome: str
    mean: float | None
    standard_error: float | None
    sd: float | None
    rms: float | None
    nan_paths: int


def _is_share(row: StudyRow) -> bool:
    return row.mean is None or math.isclose((row.rms or 0) ** 2, row.mean, rel_tol=1e-9)


def text_of(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _lines(rows: Sequence[StudyRow], digits: int, *, with_rms: bool) -> Iterator[list[str]]:
    def written(value: float | None) -> str:
        is_plain = value is not None and digits <= 7 and abs(value) < 1e7
        return f"{value:.{digits}f}" if is_plain else words.figure(value, 4)

    yield [f"{written(row.mean)} " for row in rows]
    yield [
        f"({written(r.standard_error)})" if r.standard_error is not None else "(*)" for r in rows
    ]
    if with_rms:
        yield [f"[{written(row.rms)}]" for row in rows]
    if any(row.nan_paths for row in rows):
        yield [f"{row.nan_paths:,} NaN" if row.nan_paths else "" for row in rows]


def _tables(rows: Sequence[StudyRow], names: Sequence[str]) -> Iterator[Table]:
    """The first parameter goes across, and the length and the others go down."""
    lines = defaultdict(list)
    for row in rows:
        lines[f"{row.length:,}", *(text_of(row.point[name]) for name in names[1:])].append(row)
    largest = max(row.standard_error or 0 for row in rows)
    digits = max(0, math.ceil(1.3 - math.log10(largest))) if largest else 4
    with_rms, first = not all(map(_is_share, rows)), next(iter(lines.values()))
    across = [f"{names[0]}\n{text_of(row.point[names[0]])}" if names else "mean" for row in first]
    abreast = max(2, _ABREAST - len(names[1:]))
    for part in (slice(start, start + abreast) for start in range(0, len(across), abreast)):
        cells = [
            [*([""] * len(labels) if place else labels), *line]
            for labels, own in lines.items()
            for place, line in enumerate(_lines(own[part], digits, with_rms=with_rms))
        ]
        yield Table(["T", *names[1:], *across[part]], cells, 0, width=None)


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult(Result):
    """The mean of each outcome in each cell of a study, with its Monte-Carlo error.

    Attributes
    ----------
    rows : tuple of StudyRow
        One for each length, point of the grid and outcome, in that order.
    """

    _drawing: ClassVar[str] = "_study.figure:draw_study"
    kind: ClassVar[str] = "study"
    rows: tuple[StudyRow, ...]

    def _report(self) -> Report:
        settings, errors = self.settings, self.settings["errors"]
        under = f", under {words.errors(errors)}" if errors else ""
        blocks: list[str | Table] = [f"A study of {settings['trial']}{under}."]
        for name in settings["outcomes"]:
            own = [row for row in self.rows if row.outcome == name]
            blocks += [f"The mean of {name}:", *_tables(own, list(settings["grid"]))]
        notes = "Monte-Carlo standard errors are in parentheses"
        notes += ", and root mean squares in brackets" * (not all(map(_is_share, self.rows))) + "."
        if any(row.standard_error is None for row in self.rows):
            notes += " A mean with (*) does not settle, since its tails are too heavy."
        if any(row.nan_paths for row in self.rows):
            notes += " The paths that gave NaN or infinity are counted, and left out of the means."
        return Report([*blocks, notes, words.provenance(settings, f"{settings['paths']:,} paths")])

    def _tidy(self) -> Tidy:
        after = [own.name for own in fields(StudyRow)][2:]
        return by_column(
            [
                {"length": r.length, **r.point, **{k: getattr(r, k) for k in after}}
                for r in self.rows
            ]
        )
