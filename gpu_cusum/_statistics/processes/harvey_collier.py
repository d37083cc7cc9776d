"""Harvey and Collier's t test of the mean of the recursive residuals."""

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics import special
from gpu_cusum._statistics.model import Model
from gpu_cusum._statistics.process import Needs, OneStep
from gpu_cusum._statistics.residuals import Residuals
from gpu_cusum._statistics.sums import total
from gpu_cusum._statistics.textbook import Tail


class HarveyCollier(OneStep):
    name, code = "harvey-collier", 18
    needs_design = False
    needs = Needs.RECURSIVE

    def values(self, residuals: Residuals) -> Floats:
        scale = np.sqrt((1 - 1 / residuals.model.length) / residuals.centred_sum_of_squares)
        return np.asarray(total(residuals.recursive) * scale)[None]

    def textbook_tail(self, model: Model, boundary: str, nu: float) -> Tail:
        return lambda t: np.asarray(2 * special.stdtr(model.length - 1, -t))
