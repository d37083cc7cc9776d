"""Formulas such as "y ~ x1 + np.log(x2)", by way of formulaic."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from gpu_cusum._errors import InputError, one_line, suggestion


def _parsed(formula: str) -> Any:
    from formulaic import Formula

    try:
        parsed = Formula(formula)
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"the formula {formula!r} does not parse: {cause}") from None
    if not hasattr(parsed, "lhs") or isinstance(parsed.rhs, tuple) or isinstance(parsed.lhs, tuple):
        raise InputError(f"the formula {formula!r} must have the form 'y ~ x1 + x2'")
    return parsed


def formula_variables(formula: str) -> list[str]:
    return sorted(str(name) for name in _parsed(formula).required_variables if name != "np")


def evaluate_formula(
    formula: str, data: pd.DataFrame, *, intercept: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The left and right sides, with every row kept and NaN where one is missing."""
    names = formula_variables(formula)
    if data.index.name in names and data.index.name not in data.columns:
        data = data.reset_index()
    data = data.reset_index(drop=True)
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            parsed = _parsed(formula if intercept else f"{formula} - 1")
            sides = parsed.get_model_matrix(data, context={}, na_action="ignore")
    except Exception as error:
        for name in names:
            if name not in data.columns:
                hint = suggestion(name, map(str, data.columns))
                raise InputError(f"the formula's {name!r} is no column: {hint}") from None
        raise InputError(
            f"the formula {formula!r} cannot be evaluated: {one_line(error)}"
        ) from None
    if any(kind.value == "categorical" for kind, _ in sides.lhs.model_spec.encoder_state.values()):
        raise InputError(f"the left side of {formula!r} must be numbers, but holds text")
    left, right = (
        pd.DataFrame(side.to_numpy(float, copy=True), columns=side.columns) for side in sides
    )
    # A missing category would otherwise pass for the reference one.
    for term, (kind, _) in sides.rhs.model_spec.encoder_state.items():
        if kind.value == "categorical":
            used = [name for name in names if name in term and name in data.columns]
            right.loc[data[used].isna().any(axis=1)] = np.nan
    return left, right
