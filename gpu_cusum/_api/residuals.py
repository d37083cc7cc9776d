"""`recursive_residuals`."""

from typing import Any

import numpy as np

from gpu_cusum._api.data import data_request
from gpu_cusum._arrays import Floats
from gpu_cusum._errors import InputError
from gpu_cusum._inputs.samples import read_samples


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
    samples = read_samples(data_request(locals()))
    if samples.faults:
        raise InputError(samples.faults[min(samples.faults)])
    if len(samples.usable) > 1:
        raise InputError("these series differ in their rows or regressors: pass one at a time")
    sample = samples.usable[0]
    found = sample.design.recursive_residuals(sample.residuals) * sample.scales
    return found[:, 0] if found.shape[1] == 1 and np.ndim(y) != 2 else found
