"""These functions give the recursive residuals and coefficients of a regression.

Both come from the Givens rotations of its `Design`, and neither simulates anything.
"""

from typing import Any, Unpack

import numpy as np
import pandas as pd

from gpu_cusum._arrays import Floats
from gpu_cusum._breaks.test.records import RecursiveCoefficients
from gpu_cusum._data.options import data_request
from gpu_cusum._data.request import DataRequest
from gpu_cusum._data.samples import Sample, read_samples
from gpu_cusum._errors import InputError
from gpu_cusum._parameters import RegressionOptions, with_shared_parameters

# The triangles of all the fits are held at once, which at this size takes 400 MB.
_MAX_PRODUCTS = 5 * 10**7


def recursive_record(sample: Sample, place: int) -> RecursiveCoefficients:
    design = sample.design
    if design.observations * design.regressors**2 > _MAX_PRODUCTS:
        raise InputError(
            "the design is too large for recursive coefficients: observations times regressors "
            f"squared is past the limit of {_MAX_PRODUCTS:,}"
        )
    estimates, errors = design.recursive_estimates(sample.y[:, place])
    time = sample.labels[design.first_estimable :]
    return RecursiveCoefficients(time=time, estimates=estimates, standard_errors=errors)


def _only_sample(request: DataRequest) -> Sample:
    samples = read_samples(request)
    if samples.faults:
        raise InputError(samples.faults[min(samples.faults)])
    if len(samples.usable) > 1:
        raise InputError("these series differ in their rows or regressors: pass one at a time")
    return samples.usable[0]


@with_shared_parameters
def recursive_residuals(
    y: Any,
    X: Any = None,
    **shared: Unpack[RegressionOptions],
) -> Floats:
    """Compute the T - k standardised one-step forecast errors, whose squares sum to the OLS RSS.

    The rows that are skipped are those that raise the rank of X, which are usually the first k.

    Parameters
    ----------

    Returns
    -------
    ndarray
        The residuals in time order, with a column for each series if there are several.

    References
    ----------
    Brown, R. L., Durbin, J. and Evans, J. M. (1975). Techniques for testing the constancy of
    regression relationships over time. Journal of the Royal Statistical Society B, 37, 149-192.

    Examples
    --------
    >>> recursive_residuals([1.0, 3.0, 5.0, 1.0]).round(4).tolist()
    [1.4142, 2.4495, -1.7321]
    """
    sample = _only_sample(data_request(y, X, shared))
    residuals = sample.design.recursive_residuals(sample.residuals) * sample.scales
    return residuals[:, 0] if residuals.shape[1] == 1 and np.ndim(y) != 2 else residuals


@with_shared_parameters
def recursive_coefficients(
    y: Any,
    X: Any = None,
    **shared: Unpack[RegressionOptions],
) -> pd.DataFrame:
    """Compute the OLS estimates from the rows up to each time, with their standard errors.

    Parameters
    ----------

    Returns
    -------
    DataFrame
        A row for each time from the first at which every coefficient can be estimated. There is a
        column for each regressor, and then one named NAME_se for each standard error.

    References
    ----------
    Brown, R. L., Durbin, J. and Evans, J. M. (1975). Techniques for testing the constancy of
    regression relationships over time. Journal of the Royal Statistical Society B, 37, 149-192.

    Examples
    --------
    >>> from gpu_cusum import nile
    >>> recursive_coefficients(nile()).loc[1898].round(2).to_dict()
    {'intercept': 1097.75, 'intercept_se': 25.51}
    """
    sample = _only_sample(data_request(y, X, shared))
    if len(sample.series) > 1:
        raise InputError("recursive_coefficients takes one series at a time")
    record, names = recursive_record(sample, 0), sample.design.names
    return pd.DataFrame(
        np.hstack([record.estimates, record.standard_errors]),
        sample.index[sample.design.first_estimable :],
        [*names, *(f"{name}_se" for name in names)],
    )
