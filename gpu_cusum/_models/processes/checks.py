"""The statistics of the robust checks are written as paths of one step.

So every backend simulates them as it does any process.
"""

from typing import cast

import numpy as np

from gpu_cusum._arrays import Floats, running_sum
from gpu_cusum._models.model import Residuals
from gpu_cusum._models.processes import ProcessCode
from gpu_cusum._models.processes.base import Formula, Needs, OneStep


class _Check(OneStep):
    needs = Needs.NOTHING


class CoefficientCheck(_Check):
    name, code = "coefficient check", ProcessCode.COEFFICIENT_CHECK

    def values(self, residuals: Residuals) -> Floats:
        return residuals.splits.statistic[None].astype(residuals.errors.dtype)


class VarianceCheck(_Check, Formula):
    """Its errors are centred squares, which the paths shuffle."""

    name, code = "variance check", ProcessCode.VARIANCE_CHECK

    def formula(self, residuals: Residuals) -> Floats:
        return cast(Floats, np.abs(running_sum(residuals.errors)).max(axis=0, keepdims=True))
