"""The sieve wild bootstrap is the null model of every test that allows for autocorrelation.

A path gives the data's own innovations random signs, and runs them through their autoregression.
Each test estimates that in its own way, since its own alternative must not pass for persistence.
"""

from typing import NamedTuple

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._models import autoregression
from gpu_cusum._models.errors import ErrorDistribution, Sampler, rearranged_distribution
from gpu_cusum._models.outliers import winsorised_variance


class Sieve(NamedTuple):
    innovations: Floats  # [row, series]
    reflections: Floats  # [order, series]

    @staticmethod
    def of(values: Floats, reflections: Floats) -> "Sieve":
        return Sieve(autoregression.whitened(values, reflections), reflections)

    @property
    def weights(self) -> Floats:
        """[lag, series]"""
        return autoregression.coefficients(self.reflections)

    @property
    def scale(self) -> float:
        return float(self.innovations.std()) + 1e-300

    def signs(self, scale: float = 1) -> ErrorDistribution:
        return rearranged_distribution(self.innovations / scale, Sampler.SIGNS)

    def moved(self, by: Floats | float) -> "Sieve":
        """With a correction of the reflections' bias, which stops just short of a unit root."""
        limit = 1 - 1 / max(len(self.innovations), 50)
        return self._replace(reflections=np.clip(self.reflections + by, -limit, limit))

    def bounded(self, deviations: Floats | float) -> "Sieve":
        """The jump at a break would otherwise be copied into every path, and hide itself."""
        limit = deviations * np.sqrt(winsorised_variance(self.innovations.astype(float)))
        return self._replace(innovations=np.clip(self.innovations, -limit, limit))
