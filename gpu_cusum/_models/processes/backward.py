"""The backward and stacked backward CUSUMs of Otto and Breitung (2023).

They sum regressors times recursive residuals from the last row backwards, so a late break is not
diluted by the rows before it.
"""

from collections.abc import Sequence
from functools import cache, partial
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from gpu_cusum._arrays import (
    TINY,
    Floats,
    Ints,
    after_a_zero,
    beside,
    namespace,
    running_minimum,
    running_sum,
    total,
)
from gpu_cusum._models import asymptotics
from gpu_cusum._models.asymptotics import Tail, sloping_lines_tail
from gpu_cusum._models.design import polar_factor
from gpu_cusum._models.model import Model, Residuals
from gpu_cusum._models.processes import ProcessCode
from gpu_cusum._models.processes.base import Formula, Needs, OneSided, OneStep


def _weights(model: Model) -> Floats:
    """[coefficient, residual]: the rows of X (X'X)^(-1/2)."""
    design = model.regression
    turned = design.basis @ polar_factor(design.basis.T @ design.matrix)
    return np.asarray(turned[design.residual_rows].T)


class _Weighted(OneSided):
    needs = Needs.RECURSIVE
    follows_lags = False
    depends_on_units = True

    def scale(self, residuals: Residuals) -> Floats:
        """Sigma counts a zero for each row that has no residual, as the authors' package does."""
        w, count = residuals.recursive, residuals.model.observations
        spread = np.maximum(residuals.sum_of_squares - total(w) ** 2 / count, TINY)
        return cast(Floats, np.sqrt((count - 1) / spread))


class BackwardCusum(_Weighted, Formula):
    """A step holds the sum from its row to the last."""

    name, code = "backward-cusum", ProcessCode.BACKWARD_CUSUM

    def rows(self, model: Model) -> Ints:
        return model.regression.residual_rows

    def steps(self, model: Model) -> int:
        return model.length

    def arguments(self, model: Model) -> tuple[Floats]:
        return (_weights(model),)

    def formula(self, residuals: Residuals, weights: Floats) -> Floats:
        sums = running_sum((weights[:, None] * residuals.recursive)[::-1])[::-1]
        return cast(Floats, np.abs(sums) * self.scale(residuals))

    def spread(self, model: Model) -> Floats:
        variances = np.cumsum(_weights(model)[:, ::-1] ** 2, axis=1)[:, ::-1].max(axis=0)
        return np.sqrt(np.where(variances > 1e-20, variances, 0))

    def linear_shape(self, model: Model) -> Floats:
        return np.asarray(3 - 2 * self.rows(model) / model.observations)

    def conventional_tail(self, model: Model, boundary: str, nu: float) -> Tail:
        return asymptotics.any_of(sloping_lines_tail, model.regressors)


@cache
def _rise_tail() -> Tail:
    """A rise past x (1 + 2 (b - a)) is a Brownian motion, pulled down by 2x, reaching x from 0."""
    levels = np.arange(0.3, 2.6, 0.05)
    pulls = (partial(np.multiply, -4 * x) for x in levels)
    tail = [
        asymptotics.escape_chances(pull, 0, x, 1)[1][0]
        for pull, x in zip(pulls, levels, strict=True)
    ]
    return asymptotics.interpolated(levels, np.array(tail), power=2)


def _steepest_rise(terms: Floats, rows: Floats, count: int, best: Floats) -> Floats:
    """Dinkelbach's iteration: at the best ratio so far, a running minimum finds a better one."""
    xp = namespace(terms)
    after, paths = running_sum(terms), xp.arange(terms.shape[1])
    before = after_a_zero(after[:-1])
    while True:
        slope = best * (2 / count)
        starts = before - slope * rows[:, None]
        last = (after - slope * rows[:, None] - running_minimum(starts)).argmax(axis=0)
        first = np.where(xp.arange(len(rows))[:, None] <= last, starts, np.inf).argmin(axis=0)
        shape = 1 + (rows[last] + 1 - rows[first]) * (2 / count)
        ratio = (after[last, paths] - before[first, paths]) / shape
        if not (ratio > best).any():
            return best
        best = np.maximum(best, ratio)


class StackedCusum(OneStep, _Weighted):
    name, code = "stacked-cusum", ProcessCode.STACKED_CUSUM

    def values(self, residuals: Residuals) -> Floats:
        model, best = residuals.model, np.zeros_like(residuals.sum_of_squares)
        rows = beside(best, model.regression.residual_rows)
        scaled = residuals.recursive * self.scale(residuals)
        for weights in beside(best, _weights(model)[..., None]):
            for signed in (weights * scaled, -weights * scaled):
                best = _steepest_rise(signed, rows, model.observations, best)
        return best[None]

    def kernel_tables(self, model: Model) -> tuple[Sequence[ArrayLike], Sequence[ArrayLike]]:
        return (), [model.regression.residual_rows, _weights(model)]

    def conventional_tail(self, model: Model, boundary: str, nu: float) -> Tail:
        """Rises and falls are taken as independent, which they nearly are in the tail."""
        return asymptotics.any_of(_rise_tail(), 2 * model.regressors)
