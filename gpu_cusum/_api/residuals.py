"""`recursive_residuals` and `recursive_coefficients`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gpu_cusum._api.data import data_request
from gpu_cusum._arrays import Floats
from gpu_cusum._errors import InputError
from gpu_cusum._inference.coefficients import recursive_record
from gpu_cusum._inputs.samples import Sample, read_samples


def _only_sample(given: Mapping[str, Any]) -> Sample:
    samples = read_samples(data_request(given))
    if samples.faults:
        raise InputError(samples.faults[min(samples.faults)])
    if len(samples.usable) > 1:
        raise InputError("these series differ in their rows or regressors: pass one at a time")
    return samples.usable[0]


def recursive_residuals(
    y: Any,
    X: Any = None,
    *,
    data: Any = None,
    time: Any = None,
    lags: int = 0,
    intercept: bool = True,
    drop_missing: bool = False,
) -> Floats:
    """The T - k standardised one-step forecast errors, whose squares sum to the OLS RSS.

    The rows that are skipped are those that raise the rank of X: usually the first k. Several
    series give a column each. The parameters are those of `break_test`.

    >>> recursive_residuals([1.0, 3.0, 5.0, 1.0]).round(4).tolist()
    [1.4142, 2.4495, -1.7321]
    """
    sample = _only_sample(locals())
    found = sample.design.recursive_residuals(sample.residuals) * sample.scales
    return found[:, 0] if found.shape[1] == 1 and np.ndim(y) != 2 else found


def recursive_coefficients(
    y: Any,
    X: Any = None,
    *,
    data: Any = None,
    time: Any = None,
    lags: int = 0,
    intercept: bool = True,
    drop_missing: bool = False,
) -> pd.DataFrame:
    """OLS on the rows up to each time: a column for each regressor, and then its NAME_se.

    It starts at the first time at which every coefficient can be estimated. The parameters are
    those of `break_test`.

    >>> from gpu_cusum import nile
    >>> recursive_coefficients(nile()).loc[1898].round(2).to_dict()
    {'intercept': 1097.75, 'intercept_se': 25.51}
    """
    sample = _only_sample(locals())
    if len(sample.series) > 1:
        raise InputError("recursive_coefficients takes one series at a time")
    found, names = recursive_record(sample, 0), sample.design.names
    return pd.DataFrame(
        np.hstack([found.estimates, found.standard_errors]),
        sample.index[sample.design.first_estimable :],
        [*names, *(f"{name}_se" for name in names)],
    )
