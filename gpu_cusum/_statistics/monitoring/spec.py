"""Monitoring adds to a model a history, from which the rows after it are judged.

The history gives the scale and the autoregression. `whiten_by_history` in kernels/models/model.h
mirrors this.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np

from gpu_cusum._arrays import Floats, beside
from gpu_cusum._statistics.models.autoregression import burg, whitened
from gpu_cusum._statistics.sums import total


@dataclass(frozen=True, eq=False, kw_only=True)
class MonitoringSpec:
    """The last `horizon` recursive residuals are new, and the `freedom` before them give sigma."""

    horizon: int
    df_resid: int
    # In sigmas. No new residual counts for more than this.
    limit: float = 1e9
    # [row, column]: of the history's regressors, if an autoregression is fitted to its residuals.
    basis: Floats | None = None
    order: int = 0

    def reflections(self, errors: Floats) -> Floats:
        assert self.basis is not None
        history = errors[: len(self.basis)]
        for direction in beside(errors, self.basis.T[:, :, None]):
            history = history - direction * total(direction * history)
        return burg(history, self.order)

    def whitened(self, errors: Floats) -> Floats:
        return whitened(errors, self.reflections(errors)) if self.order else errors

    def standardised(self, sigma: Floats, new: Floats) -> Floats:
        return cast(Floats, np.clip(new / sigma, -self.limit, self.limit))
