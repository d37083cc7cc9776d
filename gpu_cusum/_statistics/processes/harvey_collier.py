"""This is Harvey and Collier's (1977) t test of the mean of the recursive residuals.

Under normal errors it has exactly the t distribution.
"""

from typing import cast

import numpy as np
from scipy import special

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics.asymptotics.brownian import Tail
from gpu_cusum._statistics.models.model import Model
from gpu_cusum._statistics.models.residuals import Residuals
from gpu_cusum._statistics.processes import ProcessCode
from gpu_cusum._statistics.processes.base import Needs, OneStep
from gpu_cusum._statistics.sums import total


class HarveyCollier(OneStep):
    name, code = "harvey-collier", ProcessCode.HARVEY_COLLIER
    needs_design = False
    needs = Needs.RECURSIVE

    def values(self, residuals: Residuals) -> Floats:
        scale = np.sqrt((1 - 1 / residuals.model.length) / residuals.centred_sum_of_squares)
        return cast(Floats, total(residuals.recursive) * scale)[None]

    def conventional_tail(self, model: Model, boundary: str, nu: float) -> Tail:
        return lambda t: np.asarray(2 * special.stdtr(model.length - 1, -t))
