"""This module records the estimates from the rows up to each date."""

from gpu_cusum._errors import InputError
from gpu_cusum._inputs.samples import Sample
from gpu_cusum._results.test.records import RecursiveCoefficients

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
