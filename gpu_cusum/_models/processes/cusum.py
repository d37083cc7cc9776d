"""The CUSUMs of recursive and of OLS residuals, and Harvey and Collier's test."""

from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from gpu_cusum._arrays import Array, Floats, Ints, running_sum, total
from gpu_cusum._models.asymptotics import Tail, sloping_lines_tail
from gpu_cusum._models.model import Model, Residuals
from gpu_cusum._models.processes import ProcessCode
from gpu_cusum._models.processes.base import Formula, Needs, OneStep, RecursiveProcess

# The chance that the CUSUM of normal errors leaves a band, computed with no simulation. The CUSUM
# over the root mean square is a Gaussian random walk, given that its N squared steps sum to Q = N.
# For each frequency theta, E[exp(i theta Q); the walk stays inside] follows the usual no-crossing
# recursion, with a complex Gaussian kernel. In a cosine basis that convolution is a multiplication,
# and the cut at the band is a real matrix that serves every theta at once. The trapezoid rule then
# inverts the transform.

# A very short path's transform decays so slowly that this limit sets the error, which is reported.
_MAX_THETA = 1.5


def _stay_transform(upper: Floats, rates: Array, digits: float) -> Array:
    """E[exp(i theta Q); no crossing] for each rate, which is 1 - 2 i theta."""
    # A step longer than `reach` is negligible, so the period's images of the band cannot meet.
    reach = np.sqrt(2 * digits)
    half_period = upper.max() + reach / 2
    # Terms of high theta are small, and so may lose more of their high frequencies.
    spare_digits = np.maximum(digits - len(upper) / 2 * np.log(np.abs(rates)), 1)
    highest = (np.sqrt(2 * spare_digits) * np.abs(rates)).max()
    count = int(highest * half_period / np.pi) + 2
    frequencies = np.pi / half_period * np.arange(2 * count - 1)
    step = np.exp(-(frequencies[:count, None] ** 2) / (2 * rates)) / np.sqrt(rates)
    # The cosine series counts each frequency but zero twice, once for each sign.
    step[0] /= 2
    transform = np.ones_like(step)
    overlaps = upper[:, None] / half_period * np.sinc(frequencies * upper[:, None] / np.pi)
    mirrored = np.hstack([overlaps[:, count - 1 : 0 : -1], overlaps[:, :count]])
    by_sums = sliding_window_view(overlaps, count, axis=1)
    by_differences = sliding_window_view(mirrored, count, axis=1)[:, ::-1]
    for by_sum, by_difference in zip(by_sums, by_differences, strict=True):
        transform = ((by_sum + by_difference) @ (transform * step).view(float)).view(complex)
    return np.asarray(transform[0])


def crossing_chance(upper: Floats, fineness: int) -> float:
    """P(|W_t| > upper[t] for some t). Each step up in `fineness` gains about two digits."""
    length, digits = len(upper), 10 + 4.0 * fineness
    # By Cauchy's inequality no path goes further, and a wider bound would only cost work.
    furthest = np.sqrt(length * np.arange(1, length + 1))
    if (upper >= furthest).all():
        return 0.0
    upper = np.minimum(upper, furthest)
    # The rule adds the density of Q at N plus each multiple of this, where it is negligible.
    period = 2 * np.sqrt(length * digits) + 2 * digits
    last = min(np.sqrt(np.expm1(4 * digits / length)) / 2, _MAX_THETA * 2**fineness)
    thetas = np.arange(0, last, 2 * np.pi / period)
    rates = 1 - 2j * thetas
    leaving = rates ** (-length / 2) - _stay_transform(upper, rates, digits)
    terms = (leaving * np.exp(-1j * thetas * length)).real
    half = length / 2
    chi_square = np.exp((half - 1) * np.log(half) - half - special.gammaln(half)) / 2
    return float((2 * terms.sum() - terms[0]) / period / chi_square)


# This is the CUSUM of recursive residuals, of Brown, Durbin and Evans (1975). It is their running
# sum over the estimate of sigma, and drifts when the mean of y moves.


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
        return crossing_chance(upper, fineness)

    def conventional_tail(self, model: Model, boundary: str, nu: float) -> Tail:
        if boundary == "linear":
            return sloping_lines_tail
        t = np.arange(1, model.length)
        return partial(hunter_bound, correlations=np.sqrt(t / (t + 1)))


# This is the CUSUM of OLS residuals, of Ploberger and Krämer (1992). With an intercept it starts
# and ends at zero, and peaks near a shift of the mean.


class OlsCusum(Formula):
    name, code = "ols-cusum", ProcessCode.OLS_CUSUM

    def formula(self, residuals: Residuals) -> Floats:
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


# This is Harvey and Collier's (1977) t test of the mean of the recursive residuals. Under normal
# errors it has exactly the t distribution.


class HarveyCollier(OneStep, Formula):
    name, code = "harvey-collier", ProcessCode.HARVEY_COLLIER
    needs_design = False
    needs = Needs.RECURSIVE

    def formula(self, residuals: Residuals) -> Floats:
        scale = np.sqrt((1 - 1 / residuals.model.length) / residuals.centred_sum_of_squares)
        return cast(Floats, total(residuals.recursive) * scale)[None]

    def conventional_tail(self, model: Model, boundary: str, nu: float) -> Tail:
        return lambda t: np.asarray(2 * special.stdtr(model.length - 1, -t))
