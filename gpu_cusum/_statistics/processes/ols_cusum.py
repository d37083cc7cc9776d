"""This is the CUSUM of OLS residuals, of Ploberger and Krämer (1992).

With an intercept it starts and ends at zero, and peaks near a shift of the mean.
"""

from typing import cast

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._statistics.models.model import Model
from gpu_cusum._statistics.models.residuals import Residuals
from gpu_cusum._statistics.processes import ProcessCode
from gpu_cusum._statistics.processes.base import Process
from gpu_cusum._statistics.sums import running_sum


class OlsCusum(Process):
    name, code = "ols-cusum", ProcessCode.OLS_CUSUM

    def values(self, residuals: Residuals) -> Floats:
        scale = residuals.inverse_sigma / residuals.model.observations**0.5
        return cast(Floats, running_sum(residuals.ols) * scale)

    def spread(self, model: Model) -> Floats:
        return np.sqrt(model.regression.partial_sum_variance(tied=False) / model.observations)

    def is_spherical(self, model: Model) -> bool:
        return model.is_spherical

    def break_rows(self, model: Model, values: Floats, conventional_scores: Floats) -> Ints:
        # The standardised sum peaks at the least-squares date of a shift in the intercept.
        spread = self.spread(model)[:-1, None]
        return np.asarray((np.abs(values[:-1]) / np.where(spread > 0, spread, np.inf)).argmax(0))
