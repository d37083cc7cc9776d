"""Takes the regression out of a fitted statsmodels result.

Ordinary least squares serves every command. Weighted least squares, and Poisson and logit models,
serve `test` and `breaks`.
"""

from typing import Any

import numpy as np
import pandas as pd

from gpu_cusum._data.request import WEIGHTS_OF, Source
from gpu_cusum._errors import InputError

_WITH_LAGS = ("AutoReg", "ARDL", "UECM")
_KNOWN = ("OLS", "RecursiveLS", *_WITH_LAGS)
# By the model, or else by a GLM's family and link.
_FAMILIES = {"WLS": "gaussian", "Poisson": "poisson", "Logit": "binomial"}
_FAMILIES |= {
    "Gaussian identity": "gaussian",
    "Poisson log": "poisson",
    "Binomial logit": "binomial",
}


def is_fitted(thing: object) -> bool:
    if type(thing).__module__.startswith("statsmodels"):
        return True
    if any(hasattr(type(thing), method) for method in ("fit", "predict")):
        raise InputError(f"a fitted model must be statsmodels', but this is {type(thing).__name__}")
    return False


def family_of(fitted: Any) -> str | None:
    """That of a fitted model which is not ordinary least squares, if it is one that is served."""
    model = getattr(fitted, "model", None) if is_fitted(fitted) else None
    if (kind := type(model).__name__) == "GLM" and model is not None:
        kind = f"{type(model.family).__name__} {type(model.family.link).__name__.lower()}"
        if kind not in _FAMILIES:
            raise InputError(
                f"the GLM is {kind}, and only Poisson log, Binomial logit and Gaussian identity "
                "are served"
            )
    return _FAMILIES.get(kind)


def _counts_and_weights(model: Any, family: str | None) -> tuple[Any, Any]:
    """A binomial model holds shares, and a Poisson model holds the logarithm of its exposure."""
    ones = np.ones(len(model.endog))
    offset = sum(
        own for name in ("offset", "exposure") if (own := getattr(model, name, None)) is not None
    )
    weights = ones * getattr(model, "var_weights", getattr(model, "weights", 1))
    is_weighted = family == "poisson" and (weights != 1).any()
    if (
        (np.any(offset) and family != "poisson")
        or is_weighted
        or np.any(getattr(model, "freq_weights", 1) != 1)
    ):
        raise InputError(
            "the model has an offset or weights that are not served: a Poisson model may have an "
            "offset or an exposure, and the others may have variance weights"
        )
    if family == "binomial":
        weights = weights * getattr(model, "n_trials", 1)
        return model.endog * weights, weights
    return model.endog, ones * np.exp(offset) if family == "poisson" else weights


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
            f"{', '.join(_KNOWN[1:])}, but this is {actual}: beside ordinary least squares, only "
            "`break_test` and `find_breaks` take WLS, and Poisson or logit models"
        )
    if getattr(model, "k_constraints", 0):
        raise InputError("the RecursiveLS model has constraints, which the tests do not allow for")
    return model


def from_fitted(fitted: Any, *, drop_missing: bool, is_general: bool = False) -> Source:
    model = getattr(fitted, "model", None)
    if model is not None and getattr(model, "endog", 0) is None:
        raise InputError("the model's data is gone, after remove_data(): fit it again")
    family = family_of(fitted) if is_general else None
    model = fitted.model if family else _checked_model(fitted)
    lagged = type(model).__name__ in _WITH_LAGS
    y, x = (model._y, model._x) if lagged else (model.endog, model.exog)
    y, weights = _counts_and_weights(model, family) if family else (y, None)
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
        weights=None if weights is None else pd.Series(weights, name=WEIGHTS_OF[str(family)]),
        cov_type=None if (kind := getattr(fitted, "cov_type", None)) == "nonrobust" else kind,
    )
