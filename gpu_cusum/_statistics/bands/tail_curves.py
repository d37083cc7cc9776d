"""A tail's curve says how many values reach past each of its knots.

The knots are close in the logarithm of that count, so a cubic between them gives any quantile. A
smooth fit of the tail's hazard gives its density, and hence the quantile's standard error.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpu_cusum._arrays import Array, Floats

# The prior standard deviations of the log hazard's cubic in the log count. A tail that follows a
# power law has only the first two terms, and a normal one nearly so. Many values overrule them.
_PRIORS = np.array([1e3, 1.0, 0.05, 0.01])
_NEWTON_STEPS = 5
# Noise seldom puts two estimates of a scale this factor apart.
_DENIAL = 2.5
# Past its knots, a curve goes on with its slope over this share of them.
_END_SHARE = 4


def interpolate(x: Floats, y: Floats, at: Floats) -> Floats:
    """Row by row, a monotone cubic through ascending x and y, and straight lines beyond them."""
    size = x.shape[1]
    x = x + 1e-13 * (np.abs(x).max(axis=1, keepdims=True) + 1e-30) * np.arange(size)
    secants = np.diff(y) / np.diff(x)
    slopes = np.concatenate([secants[:, :1], secants], axis=1)
    limits = 3 * np.minimum(secants[:, :-1], secants[:, 1:])
    slopes[:, 1:-1] = np.minimum((y[:, 2:] - y[:, :-2]) / (x[:, 2:] - x[:, :-2]), limits)
    # At each end the curve is a parabola.
    slopes[:, [0, -1]] = np.maximum(2 * secants[:, [0, -1]] - slopes[:, [1, -2]], 0)
    first = size * np.arange(len(x))[:, None]
    left = np.broadcast_to(first, at.shape)
    for power in reversed(range((size - 2).bit_length())):
        trial = np.minimum(left + 2**power, first + size - 2)
        left = np.where(x.take(trial) <= at, trial, left)
    width, rise = x.take(left + 1) - x.take(left), y.take(left + 1) - y.take(left)
    t = np.clip((at - x.take(left)) / width, 0, 1)
    bend = (slopes.take(left) * width - rise) * (1 - t) - (slopes.take(left + 1) * width - rise) * t
    span, floor = max(1, size // _END_SHARE), (x[:, -1:] - x[:, :1]) / size
    before = (y[:, span, None] - y[:, :1]) / np.maximum(x[:, span, None] - x[:, :1], floor / 100)
    after = (y[:, -1:] - y[:, -1 - span, None]) / np.maximum(
        x[:, -1:] - x[:, -1 - span, None], floor
    )
    beyond = before * np.minimum(at - x[:, :1], 0) + after * np.maximum(at - x[:, -1:], 0)
    return np.asarray(y.take(left) + t * (rise + (1 - t) * bend) + beyond)


def rarity(count: Array) -> Floats:
    """The half makes this nearly unbiased for the logarithm of a Poisson mean, negated."""
    return np.asarray(-np.log(count + 0.5))


@dataclass(frozen=True, eq=False)
class Hazard:
    """A cubic for the log hazard of each row, by Poisson regression on the counts between knots."""

    rarities: Floats  # [row, cell]
    centre: Floats  # [row, 1]
    coefficients: Floats  # [row, term]
    expected: Floats  # [row, cell]
    influence: Floats  # [row, term, cell]: of one more value in a cell on the coefficients

    def _terms(self, counts: Floats) -> list[Floats]:
        """Outside the knots the cubic goes on as a straight line."""
        place = rarity(counts) - self.centre
        inside = np.clip(
            place, self.rarities[:, :1] - self.centre, self.rarities[:, -1:] - self.centre
        )
        return [np.ones_like(place), place, inside * inside, inside * inside * inside]

    def log_at(self, counts: Floats) -> Floats:
        """[row, count]. One over the hazard is how far a quantile moves as its count falls by e."""
        terms = zip(self._terms(counts), self.coefficients.T, strict=True)
        return np.asarray(sum(term * coefficient[:, None] for term, coefficient in terms))

    def noise(self, counts: Floats) -> tuple[Floats, Floats]:
        """The variance of `log_at`, and its covariance with the log count at a fixed place."""
        weights = np.stack(self._terms(counts), axis=-1) @ self.influence
        is_inward = self.rarities[:, None] < rarity(counts)[..., None]
        shares = (self.expected * np.exp(self.rarities))[:, None]
        return (
            (weights**2 * self.expected[:, None]).sum(axis=-1),
            -(weights * shares * is_inward).sum(axis=-1),
        )


@dataclass(frozen=True, eq=False)
class TailCurves:
    """Arrays are [row, knot]. A reach grows towards the end of the tail, whichever tail that is."""

    reach: Floats
    beyond: Floats
    paths: int

    def reach_at(self, counts: Floats) -> Floats:
        return interpolate(rarity(self.beyond), self.reach, rarity(counts))

    def beyond_at(self, reach: Floats) -> Floats:
        rarities = interpolate(self.reach, rarity(self.beyond), reach)
        return np.asarray(np.maximum(np.exp(-np.maximum(rarities, -np.log(self.paths))) - 0.5, 0))

    @cached_property
    def hazard(self) -> Hazard:
        counts, ends = np.maximum(-np.diff(self.beyond), 0), self.beyond + 0.5
        # Simpson's rule for the integral of the count, which falls exponentially through a cell.
        middle = np.sqrt(ends[:, 1:] * ends[:, :-1])
        exposure = np.diff(self.reach) * ((ends[:, 1:] + 4 * middle + ends[:, :-1]) / 6 - 0.5)
        exposure = np.maximum(exposure, 1e-9 * exposure.max(axis=1, keepdims=True) + 1e-30)
        rarities, total = -np.log(middle), counts.sum(axis=1, keepdims=True) + 1e-3
        centre = (counts * rarities).sum(axis=1, keepdims=True) / total
        terms = (rarities - centre)[:, None] ** np.arange(len(_PRIORS))[:, None]
        # The first step is a weighted regression of the log rates, which Newton's then correct.
        expected, penalty = counts + 0.1 * (counts > 0) + 1e-6, np.diag(_PRIORS**-2.0)
        fitted = np.log(expected / exposure)
        for _ in range(_NEWTON_STEPS):
            inverse = np.linalg.inv(terms * expected[:, None] @ terms.swapaxes(1, 2) + penalty)
            influence = inverse @ terms
            working = expected * fitted + np.minimum(counts - expected, 3 * expected)
            coefficients = (influence @ working[..., None])[..., 0]
            fitted = (coefficients[:, None] @ terms)[:, 0]
            expected = np.minimum(exposure * np.exp(np.minimum(fitted, 200)), 10 * total) + 1e-9
        return Hazard(rarities, centre, coefficients, expected, influence)

    def scales(self, counts: Floats) -> Floats:
        """How far each quantile moves as its count falls by a factor of e.

        The fitted hazard gives it, unless the quantiles close by deny that, as beside an atom.
        """
        more, fewer = (np.maximum(np.sqrt(counts) + roots, 0) ** 2 for roots in (1.5, -1.5))
        close = (self.reach_at(fewer) - self.reach_at(more)) / (rarity(fewer) - rarity(more))
        fitted = np.exp(-np.clip(self.hazard.log_at(counts), -150, 150))
        return np.asarray(np.clip(fitted, close / _DENIAL, close * _DENIAL))
