"""This is the CUSUM of recursive residuals, of Brown, Durbin and Evans (1975).

It is their running sum over the estimate of sigma, and drifts when the mean of y moves.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import special

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics.asymptotics.brownian import Tail, sloping_lines_tail
from gpu_cusum._statistics.bands import exact_cusum
from gpu_cusum._statistics.models.model import Model
from gpu_cusum._statistics.models.residuals import Residuals
from gpu_cusum._statistics.processes import ProcessCode
from gpu_cusum._statistics.processes.base import RecursiveProcess
from gpu_cusum._statistics.sums import running_sum


def hunter_bound(c: Floats, correlations: Floats) -> Floats:
    """Hunter's bound for normals that are joined in pairs with these correlations."""
    ratio = np.sqrt((1 - correlations) / (1 + correlations))
    apart = special.owens_t(c[..., None], ratio) + special.owens_t(c[..., None], 1 / ratio)
    single = 2 * special.ndtr(-c)
    return np.asarray(np.minimum(single + (4 * apart - single[..., None]).sum(axis=-1), 1))


class Cusum(RecursiveProcess):
    name, code = "cusum", ProcessCode.CUSUM
    options = ("sigma",)
    boundaries = ("pointwise", "linear", "sqrt")
    conventional_boundaries = ("linear", "sqrt")
    has_exact_size = True

    @property
    def _centred(self) -> bool:
        return self.tuning.sigma == "centred"

    def values(self, residuals: Residuals) -> Floats:
        scale = residuals.inverse_sigma
        if self._centred:
            scale = np.sqrt((residuals.model.length - 1) / residuals.centred_sum_of_squares)
        return running_sum(residuals.recursive) * scale

    def spread(self, model: Model) -> Floats:
        return np.sqrt(self.times(model))

    def is_spherical(self, model: Model) -> bool:
        return model.is_spherical and not self._centred

    def kernel_tables(self, model: Model) -> tuple[Sequence[int], Sequence[Floats]]:
        return [self._centred], ()

    def linear_shape(self, model: Model) -> Floats:
        return np.asarray(model.length**0.5 * (1 + 2 * self.fractions(model)))

    def crossing_chance(self, lower: Floats, upper: Floats, fineness: int) -> float:
        return exact_cusum.crossing_chance(upper, fineness)

    def conventional_tail(self, model: Model, boundary: str, nu: float) -> Tail:
        if boundary == "linear":
            return sloping_lines_tail
        t = np.arange(1, model.length)
        return partial(hunter_bound, correlations=np.sqrt(t / (t + 1)))
