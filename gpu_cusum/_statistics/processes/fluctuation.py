"""This is the fluctuation of the recursive estimates about the whole sample's.

The test is that of Ploberger, Krämer and Kontrus (1989), in the form of Olmo and Pouliot's (2008)
equation 41.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np

from gpu_cusum._arrays import Floats, Ints, beside, namespace
from gpu_cusum._errors import as_typed
from gpu_cusum._statistics.asymptotics.brownian import Tail, bridge_tail
from gpu_cusum._statistics.models.model import Model
from gpu_cusum._statistics.models.residuals import Residuals
from gpu_cusum._statistics.processes import ProcessCode
from gpu_cusum._statistics.processes.base import Needs, OneSided
from gpu_cusum._statistics.sums import running_sum

# The gains of a larger design would take gigabytes to work out.
_MAX_GAIN_PRODUCTS = 10**8
# A flat band must hold the noisiest step, so one this many times the middle's hides any break.
_BLINDING_SPREAD = 3


class Fluctuation(OneSided):
    """b_T - b_t is the sum of each later recursive residual times a gain that X alone fixes."""

    name, code = "fluctuation", ProcessCode.FLUCTUATION
    boundaries, conventional_boundaries = (
        ("pointwise", "linear", "weighted"),
        ("linear", "weighted"),
    )
    needs = Needs.RECURSIVE
    follows_lags = False
    depends_on_units = True

    def rows(self, model: Model) -> Ints:
        return np.arange(model.regression.first_estimable, model.observations)

    def steps(self, model: Model) -> int:
        return model.observations - model.regression.first_estimable

    def values(self, residuals: Residuals) -> Floats:
        model, backwards = residuals.model, residuals.recursive[::-1]
        largest = namespace(backwards).zeros(
            (self.steps(model), backwards.shape[1]), backwards.dtype
        )
        for gain in beside(backwards, model.regression.gains):
            distance = running_sum(gain[::-1, None] * backwards[: len(gain)])[::-1]
            np.maximum(largest[:-1], np.abs(distance), out=largest[:-1])
        share = beside(largest, self.fractions(model)[:, None])
        return cast(Floats, largest * share * residuals.inverse_sigma)

    def spread(self, model: Model) -> Floats:
        variances = np.cumsum(model.regression.gains[:, ::-1] ** 2, axis=1)[:, ::-1]
        return np.asarray(np.sqrt(np.append(variances.max(axis=0), 0)) * self.fractions(model))

    def notice(self, model: Model, *, by_default: bool) -> str | None:
        spread = self.spread(model)
        if not by_default or spread.max() < _BLINDING_SPREAD * spread[len(spread) // 2]:
            return None
        return (
            "fluctuation is all but blind on this design with its default boundary, which the "
            f"noise of the first few estimates sets: use {as_typed('boundary', 'pointwise')}, or "
            f"{as_typed('process', 'sup-f')}"
        )

    def objection(self, model: Model) -> str | None:
        if model.observations * model.regressors**2 > _MAX_GAIN_PRODUCTS:
            return (
                "the design is too large for the fluctuation process: observations times "
                f"regressors squared is past the limit of {_MAX_GAIN_PRODUCTS:,}"
            )
        return None

    def kernel_tables(self, model: Model) -> tuple[Sequence[int], Sequence[Floats]]:
        return (), [model.regression.gains]

    def conventional_tail(self, model: Model, boundary: str, nu: float) -> Tail:
        return bridge_tail(boundary, nu, bridges=model.regressors)
