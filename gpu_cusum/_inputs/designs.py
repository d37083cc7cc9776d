"""A length, a named design or the user's regressors become a `Design`.

An intercept is added unless the regressors already span a constant.
"""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_cusum import _options as options
from gpu_cusum._arrays import Floats
from gpu_cusum._errors import InputError
from gpu_cusum._statistics.models.design import MAX_LENGTH, MIN_LENGTH, Design, spans_constant

INTERCEPT = "intercept"
NAMED_DESIGNS = ("constant", "trend")
# More than this is likelier a mistyped range than a table that anyone wants.
MAX_TABLE_LENGTHS = 2_000


def make_design(matrix: Floats, names: Sequence[str], *, intercept: bool) -> Design:
    if intercept and not spans_constant(matrix):
        return Design(np.column_stack([np.ones(len(matrix)), matrix]), [INTERCEPT, *names])
    return Design(matrix, names)


@dataclass(frozen=True)
class Subject:
    """What bands or power are asked about."""

    observations: int
    design: Design | None
    name: str | None = None

    def settings(self) -> dict[str, Any]:
        design = self.design
        return {
            "length": None if design else self.observations,
            "design": self.name,
            "design_digest": design and design.digest,
            "observations": design and design.observations,
            "regressors": design and design.names,
        }


def _named(text: str, *, intercept: bool) -> Subject:
    kind, _, size = text.partition(":")
    kind = options.choice("design", kind, NAMED_DESIGNS)
    count = options.count(f"T in {kind}:T", size, 1, MAX_LENGTH)
    if not intercept:
        raise InputError(f"the design {kind}:T has an intercept: give regressors to do without it")
    trends = [np.arange(1.0, count + 1)] * (kind == "trend")
    design = Design(
        np.column_stack([np.ones(count), *trends]), [INTERCEPT, "trend"][: 1 + len(trends)]
    )
    return Subject(count, design, f"{kind}:{count}")


def read_subject(length_or_design: Any, *, intercept: bool) -> Subject:
    intercept = options.flag("intercept", intercept)
    if isinstance(length_or_design, str) and length_or_design.strip()[:1].isalpha():
        return _named(length_or_design, intercept=intercept)
    if isinstance(length_or_design, str) and {",", ":"} & set(length_or_design):
        raise InputError(
            f"{length_or_design!r} is several lengths, which only a table of bands takes"
        )
    if isinstance(length_or_design, str | numbers.Number):
        if not intercept:
            raise InputError("a length has no intercept to leave out: that needs a design")
        return Subject(options.count("the length", length_or_design, MIN_LENGTH, MAX_LENGTH), None)
    from gpu_cusum._inputs.frames import (
        as_pandas,  # pandas is slow to import
        regressors_of,  # pandas is slow to import
    )

    matrix, names = regressors_of(as_pandas(length_or_design), intercept=intercept)
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        fault = "missing" if np.isnan(matrix[row, column]) else "infinite"
        raise InputError(f"the regressor {names[column]!r} is {fault} in row {row + 1}")
    design = make_design(matrix, names, intercept=intercept)
    return Subject(design.observations, design)


def read_lengths(lengths: Any, least: int = MIN_LENGTH) -> list[int]:
    """Reads numbers, and ranges that are written first:last:step, into ascending lengths."""
    found: set[int] = set()
    for item in options.listed("lengths", lengths):
        first, *rest = item.split(":") if isinstance(item, str) else [item]
        if str(first)[:1].isalpha():
            raise InputError(f"a table is of lengths, and {item!r} is none: take a design alone")
        start = options.count("a length", first, least, MAX_LENGTH)
        if len(rest) > 2:
            raise InputError(f"a range of lengths is written first:last:step, but is {item!r}")
        last = options.count(f"the end of {item}", rest[0], start, MAX_LENGTH) if rest else start
        step = options.count(f"the step of {item}", rest[1], 1, MAX_LENGTH) if rest[1:] else 1
        found.update(range(start, last + 1, step))
        if len(found) > MAX_TABLE_LENGTHS:
            raise InputError(f"a table may have at most {MAX_TABLE_LENGTHS:,} lengths")
    return sorted(found)
