"""Sums of residuals, and estimates, in a window that moves along the sample.

They are the MOSUM and moving-estimates tests of Chu, Hornik and Kuan (1995), as R's strucchange
defines them.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gpu_cusum._arrays import (
    TINY,
    Floats,
    Ints,
    after_a_zero,
    beside,
    mean,
    running_sum,
    total,
)
from gpu_cusum._errors import as_typed
from gpu_cusum._models import asymptotics
from gpu_cusum._models.asymptotics import Tail, bridge_tail
from gpu_cusum._models.design import Design, polar_factor
from gpu_cusum._models.model import Model, Residuals
from gpu_cusum._models.processes import ProcessCode
from gpu_cusum._models.processes.base import Formula, Needs, OneSided, StraightLined
from gpu_cusum._options import rows_of

# The weights of a larger design would take gigabytes to work out.
_MAX_WEIGHTS = 2 * 10**7
# These give the limit's tail to about 2%. A narrower window is extrapolated from this one.
_LIMIT_PATHS, _POINTS_IN_A_WINDOW, _NARROWEST = 12_000, 30, 0.05
# A random walk's maximum falls short of the Brownian one by this many of its steps' deviations.
_OVERSHOOT = 0.5826


@lru_cache(maxsize=16)
def _increments_tail(window: float, *, tied: bool) -> Tail:
    """Gives the tail of the largest increment of a Brownian motion or bridge over a window.

    Each path is made to cross in a window chosen at random, and counts as one over the number of
    windows in which it does. That gives small tails as precisely as large ones, to about 2%.
    """
    share = max(window, _NARROWEST)
    points = round(_POINTS_IN_A_WINDOW / min(share, 1.001 - share) ** 0.5 / share**0.5)
    width, pull = min(points - 1, round(share * points)), tied * window / share
    generator = np.random.Generator(np.random.Philox(0))
    walks = np.cumsum(generator.standard_normal((_LIMIT_PATHS, points + 1), np.float32), axis=1)
    # A narrow window of a bridge is nearly one of a free walk.
    ends = (walks[:, -1:] - walks[:, :1]) * (1 - math.sqrt(1 - pull)) * width / points
    variance, count = width * (1 - pull * width / points), points - width + 1
    sums = (walks[:, width:] - walks[:, :-width] - ends) / math.sqrt(variance)
    chosen = np.arange(_LIMIT_PATHS) % count
    overlap = np.maximum(width - np.abs(np.arange(count) - chosen[:, None]), 0)
    links = ((overlap - width + variance) / variance).astype(np.float32)
    sums -= links * sums[np.arange(_LIMIT_PATHS), chosen, None]
    depths, deviates, tail = generator.uniform(size=(_LIMIT_PATHS, 1)), np.arange(1.5, 6, 0.25), []
    for deviate in deviates:
        beyond = -special.ndtri(depths * special.ndtr(-deviate)).astype(np.float32)
        crossed = np.count_nonzero(np.abs(sums + links * beyond) >= float(deviate), axis=1)
        tail.append(2 * count * special.ndtr(-deviate) * np.mean(1 / np.maximum(crossed, 1)))
    more = (1 / window - 1) / (1 / share - 1)
    chances = -np.expm1(more * np.log1p(-np.minimum(tail, 1 - 1e-9)))
    scale = math.sqrt(window * (1 - tied * window))
    places = (deviates + _OVERSHOOT * math.sqrt(2 / variance)) * scale
    return asymptotics.interpolated(places, chances, power=2)


def _moving_sums(values: Floats, width: int) -> Floats:
    sums = after_a_zero(running_sum(values))
    return sums[width:] - sums[:-width]


class _Moving(StraightLined):
    """A step stands at the last row of its window."""

    options = ("window",)

    def summed_rows(self, model: Model) -> Ints:
        return np.arange(model.observations)

    def width(self, model: Model) -> int:
        return rows_of(self.tuning.window, len(self.summed_rows(model)))

    def narrowest(self, model: Model) -> int:
        return 1

    def rows(self, model: Model) -> Ints:
        return self.summed_rows(model)[self.width(model) - 1 :]

    def steps(self, model: Model) -> int:
        return len(self.rows(model))

    def objection(self, model: Model) -> str | None:
        least, most = self.narrowest(model), len(self.summed_rows(model)) - 1
        if least <= self.width(model) <= most:
            return None
        return (
            f"{self.name} needs a {as_typed('window')} of {least} to {most:,} rows, and this one "
            f"has {self.width(model):,}"
        )

    def limit(self, model: Model, *, tied: bool) -> Tail:
        window = self.tuning.window
        return _increments_tail(
            window if window < 1 else window / len(self.summed_rows(model)), tied=tied
        )


class _MovingSums(_Moving, Formula):
    columns = 1

    def arguments(self, model: Model) -> tuple[int]:
        return (self.width(model),)


def _ols_scale(residuals: Residuals) -> Floats:
    model, squares = residuals.model, total((residuals.ols - mean(residuals.ols)) ** 2)
    return cast(Floats, np.sqrt(model.length / model.observations / (squares + TINY)))


class Mosum(_MovingSums):
    """Its sigma has T - 2k degrees of freedom, as in R."""

    name, code = "mosum", ProcessCode.MOSUM
    needs = Needs.RECURSIVE

    def summed_rows(self, model: Model) -> Ints:
        return model.regression.residual_rows

    def formula(self, residuals: Residuals, width: int) -> Floats:
        model = residuals.model
        scale = np.sqrt((1 - model.regressors / model.length) / residuals.centred_sum_of_squares)
        return cast(Floats, _moving_sums(residuals.recursive, width) * scale)

    def spread(self, model: Model) -> Floats:
        return np.full(self.steps(model), math.sqrt(self.width(model) / model.length))

    def objection(self, model: Model) -> str | None:
        if model.length <= model.regressors:
            return f"mosum needs more than {2 * model.regressors} rows for so many coefficients"
        return super().objection(model)

    def conventional_tail(self, model: Model, boundary: str, nu: float) -> Tail:
        return self.limit(model, tied=False)


class OlsMosum(_MovingSums):
    name, code = "ols-mosum", ProcessCode.OLS_MOSUM

    def formula(self, residuals: Residuals, width: int) -> Floats:
        return cast(Floats, _moving_sums(residuals.ols, width) * _ols_scale(residuals))

    def spread(self, model: Model) -> Floats:
        width = self.width(model)
        variance = width - (_moving_sums(model.regression.basis, width) ** 2).sum(axis=1)
        return np.sqrt(np.where(variance > 1e-9 * width, variance, 0) / model.observations)

    def conventional_tail(self, model: Model, boundary: str, nu: float) -> Tail:
        return self.limit(model, tied=True)


@lru_cache(maxsize=2)
def _weights(design: Design, width: int) -> Floats:
    """[step, coefficient, column]: from a window's sums of basis times residual to its estimates.

    Those are (X'X)^(1/2) times their distance from the whole sample's, for the window's own X. A
    dummy that is constant in the window has no estimate there, and is left out.
    """
    basis, k = design.basis, design.regressors
    products = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
    sizes, axes = np.linalg.eigh(_moving_sums(products, width).reshape(-1, k, k))
    roots = np.sqrt(np.where(sizes > 1e-13 + 1e-11 * sizes[:, -1:], sizes, 0))[:, :, None]
    turned = axes.transpose(0, 2, 1)
    polar = polar_factor(roots * turned @ (basis.T @ design.matrix))
    inverse_root = turned / np.where(roots > 0, roots, np.inf)
    return np.asarray(math.sqrt(width) * polar.transpose(0, 2, 1) @ inverse_root)


class MovingEstimates(OneSided, _Moving):
    name, code = "moving-estimates", ProcessCode.MOVING_ESTIMATES
    follows_lags = False
    depends_on_units = True

    def narrowest(self, model: Model) -> int:
        return model.regressors

    def values(self, residuals: Residuals) -> Floats:
        design, errors = residuals.model.regression, residuals.ols
        width, largest = self.width(residuals.model), np.zeros_like(errors[0])
        sums = [_moving_sums(x[:, None] * errors, width) for x in beside(errors, design.basis.T)]
        for weights in beside(errors, _weights(design, width).transpose(1, 2, 0)):
            distance = sum(
                weight[:, None] * column for weight, column in zip(weights, sums, strict=True)
            )
            largest = np.maximum(largest, np.abs(distance))
        return cast(Floats, largest * _ols_scale(residuals))

    def spread(self, model: Model) -> Floats:
        return np.full(self.steps(model), math.sqrt(self.width(model) / model.observations))

    def objection(self, model: Model) -> str | None:
        if model.observations * model.regressors**2 > _MAX_WEIGHTS:
            return (
                "the design is too large for moving-estimates: observations times regressors "
                f"squared is past the limit of {_MAX_WEIGHTS:,}"
            )
        return super().objection(model)

    def kernel_tables(self, model: Model) -> tuple[Sequence[ArrayLike], Sequence[ArrayLike]]:
        design, width = model.regression, self.width(model)
        return [width], [design.basis.T, _weights(design, width)]

    def work_floats(self, model: Model) -> int:
        return model.regressors * model.height

    def conventional_tail(self, model: Model, boundary: str, nu: float) -> Tail:
        return asymptotics.any_of(self.limit(model, tied=True), model.regressors)


# This is the fluctuation of the recursive estimates about the whole sample's. The test is that of
# Ploberger, Krämer and Kontrus (1989), in the form of Olmo and Pouliot's (2008) equation 41.

# The gains of a larger design would take gigabytes to work out.
_MAX_GAIN_PRODUCTS = 10**8
# A flat band must hold the noisiest step, so one this many times the middle's hides any break.
_BLINDING_SPREAD = 3


class Fluctuation(OneSided, Formula):
    """b_T - b_t is the sum of each later recursive residual times a gain that X alone fixes."""

    name, code = "fluctuation", ProcessCode.FLUCTUATION
    boundaries, conventional_boundaries = (
        ("pointwise", "linear", "weighted"),
        ("linear", "weighted"),
    )
    needs, columns = Needs.RECURSIVE, 1
    follows_lags = False
    depends_on_units = True

    def rows(self, model: Model) -> Ints:
        return np.arange(model.regression.first_estimable, model.observations)

    def steps(self, model: Model) -> int:
        return model.observations - model.regression.first_estimable

    def arguments(self, model: Model) -> tuple[Floats, int, Ints]:
        gains = model.regression.gains
        gains = np.pad(gains, ((0, 0), (model.length - gains.shape[1], 0)))
        return gains, self.steps(model), np.arange(1, model.observations + 1)

    def formula(self, residuals: Residuals, gains: Floats, steps: int, times: Ints) -> Floats:
        w, scale = residuals.recursive, residuals.inverse_sigma / residuals.model.observations
        distances = after_a_zero(running_sum((gains[:, None] * w)[::-1]))[:steps][::-1]
        return cast(Floats, np.abs(distances) * times[-steps:, None].astype(w.dtype) * scale)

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

    def conventional_tail(self, model: Model, boundary: str, nu: float) -> Tail:
        return bridge_tail(boundary, nu, bridges=model.regressors)
