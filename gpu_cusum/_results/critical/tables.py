"""This is the summary of `critical`, laid out as a journal's table of critical values."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import Any

from gpu_cusum._display import words
from gpu_cusum._display.report import Report, Table
from gpu_cusum._results.critical.records import CriticalValue, Surface
from gpu_cusum._statistics.critical.distribution import Distribution
from gpu_cusum._statistics.critical.surface import REJECTED

# More would not fit in 80 columns.
_ABREAST = 6
_RULES = {
    "upper": "The test rejects above the value.",
    "lower": "The test rejects below the value.",
    "both": "The test rejects outside the two values, each of which has half of the level.",
}


def title(settings: Mapping[str, Any]) -> str:
    several = f"{settings['series']} series of " if settings["series"] > 1 else ""
    return f"{settings['statistic']}, under {several}{words.errors(settings['errors'])}"


def level(own: CriticalValue | Surface, settings: Mapping[str, Any], between: str = " ") -> str:
    return words.percent(own.alpha) + (f"{between}{own.tail}" if settings["tail"] == "both" else "")


def _decimals(errors: Sequence[float], values: Sequence[float]) -> int:
    """Enough for the first digit or two of the smallest standard error."""
    if smallest := min((error for error in errors if error > 0), default=0):
        return max(0, math.ceil(0.4 - math.log10(smallest)))
    return 0 if all(value.is_integer() or math.isinf(value) for value in values) else 4


def _written(value: float, error: float, digits: int) -> tuple[str, str]:
    """A value that is too large or small for plain decimals gets the digits that it has earned."""
    if math.isinf(value) or (
        digits <= 7 and abs(value) < 1e9 and (error or not 0 < abs(value) < 1e-3)
    ):
        return f"{value:.{digits}f} ", f"({error:.{digits}f})"
    earned = math.ceil(math.log10(abs(value) / error) + 0.4) if error and value else 4
    return f"{value:.{min(max(earned, 1), 15)}e} ", f"({error:.2g})"


def _is_discrete(rows: Sequence[CriticalValue], tail: str) -> bool:
    sides = 1 + (tail == "both")
    return any(not math.isclose(row.size * sides, row.alpha) for row in rows)


def _values(
    settings: Mapping[str, Any], rows: Sequence[CriticalValue], surfaces: Sequence[Surface]
) -> list[Table]:
    by_length = {length: list(own) for length, own in groupby(rows, lambda row: row.length)}
    first = next(iter(by_length.values()))
    digits = _decimals([row.standard_error for row in rows], [row.value for row in rows])
    is_discrete = _is_discrete(rows, settings["tail"])
    lines: list[list[str]] = []

    def add(label: str, values: Sequence[float], errors: Sequence[float]) -> None:
        above, below = zip(*map(partial(_written, digits=digits), values, errors), strict=True)
        lines.extend([[label, *above], ["", *below]])

    for length, own in by_length.items():
        add(f"{length:,}", [row.value for row in own], [row.standard_error for row in own])
        lines += [["", *(f"[{words.share(row.size)}]" for row in own)]] * is_discrete
    if len(surfaces) == len(first) and not any(is_rejected(own) for own in surfaces):
        add(
            "limit",
            [own.coefficients[0] for own in surfaces],
            [own.standard_errors[0] for own in surfaces],
        )
    headings = ["T", *(level(row, settings, "\n") for row in first)]
    parts = [
        [0, *range(start, min(start + _ABREAST, len(headings)))]
        for start in range(1, len(headings), _ABREAST)
    ]
    return [
        Table([headings[i] for i in part], [[line[i] for i in part] for line in lines], 0)
        for part in parts
    ]


def is_rejected(surface: Surface) -> bool:
    return bool(surface.grows) or (surface.pvalue is not None and surface.pvalue < REJECTED)


def _surfaces(settings: Mapping[str, Any], surfaces: Sequence[Surface]) -> list[str | Table]:
    if any(map(is_rejected, surfaces)):
        return [
            "A response surface does not fit, so the statistic may have no limit, or the shortest "
            "lengths may be too short. Lengths in between are interpolated in log T instead."
        ]
    terms = max(len(own.coefficients) for own in surfaces)
    has_roots = any(own.power == 0.5 for own in surfaces)
    rows = [
        [
            level(own, settings),
            "-" if not has_roots else "sqrt(T)" if own.power == 0.5 else "T",
            *(words.figure(value) for value in own.coefficients),
            *["-"] * (terms - len(own.coefficients)),
            *(
                ["-"] * 3
                if own.pvalue is None
                else [
                    words.figure(own.chi_square, 3),
                    str(own.degrees_of_freedom),
                    words.pvalue(own.pvalue),
                ]
            ),
        ]
        for own in surfaces
    ]
    formula = " + ".join(["b0", "b1/T", "b2/T^2", "b3/T^3"][:terms])
    formula = formula.replace("T", "x") if has_roots else formula
    text = f"The response surface is {formula}, and a chi-square tests its fit."
    if surfaces[0].pvalue is None:
        text = f"The response surface is {formula}. Two lengths leave no test of its fit."
    headings = [
        "level",
        "x",
        *(f"b{power}" for power in range(terms)),
        "chi-square",
        "df",
        "p-value",
    ]
    return [text, Table(headings, rows).without_empty_columns()]


def nan_notice(name: str, distributions: Mapping[int, Distribution]) -> str | None:
    counts = [
        f"{o.nan_paths:,} of {o.paths:,} paths at T = {n:,}"
        for n, o in distributions.items()
        if o.nan_paths
    ]
    return (
        f"{name} is NaN on {words.listed(counts)}, and the figures are of the other paths"
        if counts
        else None
    )


def summary(
    settings: Mapping[str, Any],
    rows: Sequence[CriticalValue],
    surfaces: Sequence[Surface],
    distributions: Mapping[int, Distribution],
) -> Report:
    tables = _values(settings, rows, surfaces)
    notes = [_RULES[settings["tail"]], "Monte-Carlo standard errors are in parentheses."]
    if _is_discrete(rows, settings["tail"]):
        notes.append(
            "The statistic is discrete, so the values are conservative, and the real size of each "
            "is in brackets."
        )
    blocks: list[str | Table] = [f"Critical values of {title(settings)}.", *tables, " ".join(notes)]
    blocks += _surfaces(settings, surfaces) if surfaces else []
    if notice := nan_notice("The statistic", distributions):
        blocks.append(f"{notice}.")
    paths = f"{settings['paths']:,} paths" + " for each length" * (len(distributions) > 1)
    if settings["tolerance"]:
        most = "up to " * (len(distributions) > 1)
        paths = f"The tolerance of {settings['tolerance']:g} took {most}{paths}"
    return Report([*blocks, words.provenance(settings, paths)])
