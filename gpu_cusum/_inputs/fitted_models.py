"""This module takes the regression out of a fitted statsmodels result.

Only ordinary least squares is accepted, since the tests are defined for nothing else.
"""

from typing import Any

import numpy as np
import pandas as pd

from gpu_cusum._errors import InputError
from gpu_cusum._inputs.source import Source

_WITH_LAGS = ("AutoReg", "ARDL", "UECM")
_KNOWN = ("OLS", "RecursiveLS", *_WITH_LAGS)


def is_fitted(thing: object) -> bool:
    if type(thing).__module__.startswith("statsmodels"):
        return True
    if any(hasattr(type(thing), method) for method in ("fit", "predict")):
        raise InputError(f"a fitted model must be statsmodels', but this is {type(thing).__name__}")
    return False


def _checked_model(fitted: Any) -> Any:
    model = getattr(fitted, "model", fitted)
    if (
        (kind := type(model).__name__) not in _KNOWN
        or model is fitted
        or not hasattr(fitted, "bse" if kind != "OLS" else "ssr")
    ):
        actual = type(fitted).__name__ if kind in _KNOWN else kind
        raise InputError(
            f"a fitted model must be the result of statsmodels' OLS(...).fit(), or of "
            f"{', '.join(_KNOWN[1:])}, but this is {actual}: the tests are defined for ordinary "
            "least squares only"
        )
    if getattr(model, "k_constraints", 0):
        raise InputError("the RecursiveLS model has constraints, which the tests do not allow for")
    return model


def from_fitted(fitted: Any, *, drop_missing: bool) -> Source:
    model = getattr(fitted, "model", None)
    if model is not None and getattr(model, "endog", 0) is None:
        raise InputError("the model's data is gone, after remove_data(): fit it again")
    model = _checked_model(fitted)
    lagged = type(model).__name__ in _WITH_LAGS
    y, x = (model._y, model._x) if lagged else (model.endog, model.exog)
    dropped = sorted(getattr(model.data, "missing_row_idx", None) or [])
    rows = np.delete(np.arange(len(model.data.orig_endog) + len(dropped)), dropped)[-len(y) :] + 1
    inside = [row + 1 for row in dropped if rows[0] <= row < rows[-1]]
    if inside and not drop_missing:
        raise InputError(
            f"the model was fitted without row {inside[0]}, a gap inside the sample: pass "
            "drop_missing=True to test it as it is"
        )
    index = model.data.row_labels
    index = None if index is None else index[-len(y) :]
    x = np.array(x, float).reshape(len(y), -1)
    names = list(map(str, model.exog_names or []))[: x.shape[1]]
    name = model.endog_names if isinstance(model.endog_names, str) else model.endog_names[0]
    return Source(
        y=pd.DataFrame({str(name): np.array(y, float).ravel()}),
        x=pd.DataFrame(x, columns=names if len(names) == x.shape[1] else None),
        intercept=False,
        index=index,
        rows=rows,
        cov_type=None if (kind := getattr(fitted, "cov_type", None)) == "nonrobust" else kind,
    )
