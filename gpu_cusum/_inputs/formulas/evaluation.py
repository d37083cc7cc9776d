"""Formulas such as "y ~ x1 + log(x2)" are evaluated by way of formulaic.

The rows are already in time order, so that lags and differences are right. Terms that are made from
the past of y are noted, for the simulated paths to rebuild.
"""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_cusum._arrays import Floats
from gpu_cusum._errors import InputError, one_line, suggestion
from gpu_cusum._inputs.designs import INTERCEPT
from gpu_cusum._inputs.formulas.missing_rows import mark_missing
from gpu_cusum._inputs.formulas.rewriting import Rewritten
from gpu_cusum._inputs.frames import dates_as_regressor, floats, holds_dates, refuse_many_levels

_LOOKS_BACK = re.compile(r"\b(lag|shift|diff|rolling|ewm|expanding|pct_change|cum\w+|roll)\(")
_LOOKS_AHEAD = re.compile(
    r"\b(bs|cr|cc|cs|rank|quantile|bfill|interpolate|roll)\(|\b(?:lag|shift)\([^()]*-\s*\d+\)"
    r"|(?:_v\d+_|np)\.(?:mean|std|var|median|min|max|sum)\(|center=True"
)
_PLAIN = ("exp", "abs", "sin", "cos", "pi")
_SCALINGS = ("center", "scale", "standardize")
# Each function, and the least number that it is defined above.
_PARTIAL = {"log": 0, "log2": 0, "log10": 0, "log1p": -1, "sqrt": -1e-300}


class Sides(NamedTuple):
    """Every row is kept, with NaN where a value is missing."""

    left: pd.DataFrame
    right: pd.DataFrame
    made_from_y: dict[str, tuple[str, ...]]
    looks_ahead: str | None  # a function that makes a row's value from later rows


class _Functions:
    """What a formula may call. It notes where a function has no value, or gives `filler` there."""

    def __init__(self, filler: float | None = None) -> None:
        self._filler = filler
        self.faults: list[tuple[str, float, int]] = []

    def _partial(self, name: str) -> Callable[[Any], Any]:
        def call(x: Any) -> Any:
            if (outside := np.asarray(x <= _PARTIAL[name])).any():
                row = int(outside.argmax())
                self.faults.append((name, float(np.ravel(x)[row]), row))
                x = x if self._filler is None else x + outside * (self._filler - x)
            return getattr(np, name)(x)

        return call

    def __getattr__(self, name: str) -> Any:
        return self._partial(name) if name in _PARTIAL else getattr(np, name)

    def context(self) -> dict[str, Any]:
        functions = {name: getattr(self, name) for name in (*_PLAIN, *_PARTIAL)}
        return functions | {
            "np": self,
            "ln": functions["log"],
            "lag": _lag,
            "diff": _diff,
            "C": _levels,
            "factor": _levels,
            **{name: partial(_on_known_rows, name) for name in _SCALINGS},
        }


def _lag(x: Any, offset: int = 1) -> Any:
    return pd.Series(x).shift(offset)


def _diff(x: Any, offset: int = 1) -> Any:
    return pd.Series(x).diff(offset)


def _on_known_rows(name: str, x: Any, *arguments: Any, **options: Any) -> Any:
    """One missing value would make the mean, and so every row, missing."""
    from formulaic.transforms import TRANSFORMS

    values = np.array(x, float)
    known = ~np.isnan(values)
    values[known] = TRANSFORMS[name](values[known], *arguments, **options)
    return pd.Series(values)


def _levels(x: Any, *arguments: Any, **options: Any) -> Any:
    from formulaic.transforms import C

    x = pd.Series(x)
    refuse_many_levels(x, str(x.name or "C()"))
    whole = x.dtype.kind == "f" and (x.dropna() % 1 == 0).all()
    return C(x.astype("Int64").astype("category") if whole else x, *arguments, **options)


def _prepared(column: "pd.Series[Any]", name: str, *, on_left: bool) -> "pd.Series[Any]":
    """Floats, since powers of integers overflow; or else categories."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        if not on_left:
            refuse_many_levels(column, name)
            return column.cat.remove_unused_categories()
        column = column.astype(object)
    kind = pd.api.types.infer_dtype(column)
    if kind in ("string", "mixed"):
        refuse_many_levels(column, name)
        return column.astype(object).where(column.notna(), None)
    if kind.startswith(("date", "period", "time")):
        return column
    return pd.Series(floats(column, repr(name)), column.index)


def _matrices(
    text: Rewritten, data: pd.DataFrame, functions: _Functions, *, intercept: bool
) -> Any:
    from formulaic import Formula

    try:
        parsed = Formula(f"{text.left} ~ {text.right}{' - 1' * (not intercept)}")
    except Exception as error:
        cause = text.shown(str(error).strip().partition("\n")[0])
        raise InputError(f"the formula {text.original!r} does not parse: {cause}") from None
    try:
        with np.errstate(all="ignore"):
            sides = parsed.get_model_matrix(data, context=functions.context(), na_action="ignore")
            return sides, [side.to_numpy(float, copy=True) for side in sides]
    except Exception as error:
        if isinstance(error.__cause__, InputError):
            raise InputError(text.shown(str(error.__cause__))) from None
        raise _Unevaluated(text.shown(one_line(error))) from None


class _Unevaluated(Exception):
    pass


def _refuse_undefined(
    text: Rewritten,
    data: pd.DataFrame,
    faults: Any,
    values: Floats,
    place: Callable[[int], str],
    *,
    intercept: bool,
) -> None:
    """A function with no value matters only where that reaches the result."""
    if faults:
        filled = np.hstack(_matrices(text, data, _Functions(filler=1), intercept=intercept)[1])
        if filled.shape != values.shape or (np.isfinite(filled) & ~np.isfinite(values)).any():
            name, value, row = faults[0]
            kind = "zero" if value == 0 else f"a negative number, {value:g},"
            raise InputError(f"the formula takes the {name} of {kind} at {place(row)}")
    invalid = np.isnan(values).any(axis=1) & data.notna().all(axis=1).to_numpy()
    if invalid.any() and not _LOOKS_BACK.search(text.both) and "nan" not in text.both:
        raise InputError(
            f"the formula has no value at {place(int(invalid.argmax()))}, though none of its "
            "columns is missing there: look for 0/0, or the root of a negative number"
        )


def evaluate_formula(
    text: Rewritten,
    columns: pd.DataFrame,
    known: Sequence[str],
    place: Callable[[int], str],
    *,
    intercept: bool,
) -> Sides:
    """`columns` has the formula's columns in time order, and `known` the names of all there are."""
    on_left, functions = text.used_in(text.left), _Functions()
    data = pd.DataFrame(
        {
            text.stand_in(name): _prepared(columns[name], name, on_left=name in on_left)
            for name in text.columns
        },
        columns.index,
    ).reset_index(drop=True)
    try:
        sides, (left, right) = _matrices(text, data, functions, intercept=intercept)
    except _Unevaluated as failure:
        for name in text.unknown:
            raise InputError(
                f"the formula's {name!r} is no column: {suggestion(name, known)}"
            ) from None
        for name in text.columns:
            if holds_dates(columns[name]):
                raise dates_as_regressor(name) from None
        raise InputError(f"the formula {text.original!r} cannot be evaluated: {failure}") from None
    if any(kind.value == "categorical" for kind, _ in sides.lhs.model_spec.encoder_state.values()):
        raise InputError(f"the left side of {text.original!r} must be numbers, but holds text")
    _refuse_undefined(
        text, data, functions.faults, np.hstack([left, right]), place, intercept=intercept
    )
    for values, side in ((left, sides.lhs), (right, sides.rhs)):
        mark_missing(values, side.model_spec, data, _Functions().context())
    y_terms, x_terms = list(sides.lhs.columns), list(sides.rhs.columns)
    wrapped = not text.original.lstrip().startswith("I(") and text.left.startswith("I(")
    y_names = [text.shown(term[2:-1] if wrapped else term) for term in y_terms]
    x_names = [INTERCEPT if term == "Intercept" else text.shown(term) for term in x_terms]
    ahead = _LOOKS_AHEAD.search(f"{text.left} {text.right}")
    return Sides(
        left=pd.DataFrame(left, columns=y_names),
        right=pd.DataFrame(right, columns=x_names),
        made_from_y={
            name: tuple(
                shown
                for shown, term in zip(x_names, x_terms, strict=True)
                if text.used_in(term) & text.used_in(y_term) and _LOOKS_BACK.search(term)
            )
            for name, y_term in zip(y_names, y_terms, strict=True)
        },
        looks_ahead=ahead and text.shown(ahead[0]).removesuffix("("),
    )
