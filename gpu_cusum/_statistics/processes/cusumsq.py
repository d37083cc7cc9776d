"""This is the CUSUM of squares of recursive residuals, of Brown, Durbin and Evans (1975).

Under normal errors each step has a Beta distribution, which gives the pointwise bands. The
textbook's lines are Durbin's (1969).
"""

from functools import lru_cache, partial

import numpy as np
from scipy import special

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._statistics.asymptotics.brownian import Tail, critical_value
from gpu_cusum._statistics.asymptotics.roots import find_roots
from gpu_cusum._statistics.bands import exact_cusumsq
from gpu_cusum._statistics.bands.order_statistics import Rule
from gpu_cusum._statistics.bands.pointwise import deviate_of, knot_deviates, level_of
from gpu_cusum._statistics.models.model import Model
from gpu_cusum._statistics.models.residuals import Residuals
from gpu_cusum._statistics.processes import ProcessCode
from gpu_cusum._statistics.processes.base import RecursiveProcess
from gpu_cusum._statistics.sums import running_sum

# Past this the band is under a tenth of the height of the figure.
_MAX_STEPS_ON_THE_DIAGONAL = 300


def _equal_density(a: Floats, b: Floats, drop: Floats) -> Floats:
    """The two points at which Beta(a + 1, b + 1) has `drop` less log density than its mode."""
    mode = np.log(a / b)

    def depth(logit: Floats) -> Floats:
        return np.asarray((a + b) * np.logaddexp(0, logit) - a * logit)

    # Newton's method on the logit, where the negative log density is convex.
    logit = mode + np.array([-1, 1])[:, None, None] * np.sqrt(2 * drop * (1 / a + 1 / b))
    target = depth(mode) + drop
    for _ in range(6):
        logit = logit - (depth(logit) - target) / ((a + b) * special.expit(logit) - a)
    return np.asarray(special.expit(logit))


def _shortest_beta(a: Floats, b: Floats, deviates: Floats) -> Floats:
    """[lower or upper, distribution, deviate]: shortest intervals of Beta(a, b), for 1 < a <= b."""
    a, b = a[:, None], b[:, None]
    reach = np.linspace(0, 1.1 * deviates[-1], 48)
    lower, upper = _equal_density(a - 1, b - 1, reach[1:] ** 2 / 2)
    reached = deviate_of(special.betainc(a, b, lower) + special.betainc(b, a, 1 - upper))
    needed = np.array([np.interp(deviates[1:], np.append(0, row), reach) for row in reached])
    mode = np.broadcast_to((a - 1) / (a + b - 2), (2, len(a), 1))
    return np.concatenate([mode, _equal_density(a - 1, b - 1, needed**2 / 2)], axis=2)


@lru_cache(maxsize=8)
def _beta_bounds(length: int, counts: tuple[int, ...]) -> Floats:
    """Shortest intervals for the share that `count` of `length` normal squares have."""
    deviates, a = knot_deviates(length), np.array(counts) / 2
    b, levels = length / 2 - a, level_of(deviates)
    bounds = np.zeros((2, len(a), len(deviates)))
    peaked = a > 1
    if peaked.any():
        bounds[:, peaked] = _shortest_beta(a[peaked], b[peaked], deviates)
    # The density of one or two squares' share falls from zero, so the interval starts there.
    bounds[1, ~peaked] = special.betainccinv(a[~peaked, None], b[~peaked, None], levels)
    bounds[:, (a == 1) & (b == 1)] = np.array([levels / 2, 1 - levels / 2])[:, None]
    return bounds


def _durbin_log_tail(c: Floats, n: int) -> Floats:
    """log P(j/(n + 1) - U_(j) > c for some j), summed over the last j at which it happens."""
    j = np.arange(1, n + 1)
    c = np.clip(c, 1e-12, n / (n + 1) - 1e-12)[..., None]
    point = np.maximum(j / (n + 1) - c, 0)
    factorials = special.gammaln(np.arange(n + 1) + 1)
    ways = factorials[n] - factorials[j] - factorials[n - j]
    with np.errstate(divide="ignore"):
        terms = ways + j * np.log(point) + (n - j - 1) * np.log1p(-point)
    terms += np.log(1 - point - (n - j) / (n + 1))
    top = terms.max(axis=-1)
    return np.asarray(top + np.log(np.exp(terms - top[..., None]).sum(axis=-1)))


def _gap_to_neighbours(c: Floats, n: int) -> Floats:
    """Such that c + gap with n points and c - gap with n + 1 have the same tail."""

    def imbalance(gap: Floats) -> Floats:
        return _durbin_log_tail(c + gap, n) - _durbin_log_tail(c - gap, n + 1)

    widest = np.minimum(c, 1) * min(1, 4 / n)
    gap = find_roots(imbalance, -widest, widest)
    if not np.isnan(gap).any():
        return gap
    # Near c = 0 no level is high enough, and the p-value is 1.
    otherwise = np.where((imbalance(-widest) < 0) & (c < 1 / n), -c, 0)
    return np.where(np.isnan(gap), otherwise, gap)


def _durbin(c: Floats, length: int) -> Floats:
    """An odd length gets the level at which its neighbours' critical values average to c."""
    n = max(length // 2 - 1, 1)
    if length % 2 and length > 3:
        c = c + _gap_to_neighbours(c, n)
    return np.where(c < n / (n + 1), np.minimum(2 * np.exp(_durbin_log_tail(c, n)), 1), 0)


@lru_cache(maxsize=256)
def _durbin_value(length: int, alpha: float) -> float:
    if length % 2 and length > 3:
        return (_durbin_value(length - 1, alpha) + _durbin_value(length + 1, alpha)) / 2
    return critical_value(partial(_durbin, length=length), alpha)


class CusumOfSquares(RecursiveProcess):
    """S_t near 1 has no digits left in float32, so the second half works with 1 - S_t."""

    name, code = "cusumsq", ProcessCode.CUSUMSQ
    tests_for = "variance"
    conventional_boundaries = ("linear",)
    support = (0.0, 1.0)
    has_exact_size = True

    def values(self, residuals: Residuals) -> Floats:
        squares, half = residuals.squares, residuals.model.length // 2
        sums = np.empty_like(squares)
        sums[:half] = running_sum(squares[:half])
        sums[half:-1] = running_sum(squares[:half:-1])[::-1]
        sums[-1] = 0
        sums *= 1 / residuals.sum_of_squares
        return sums

    def centre(self, model: Model) -> Floats:
        return self.unfold(self.fractions(model))

    def spread(self, model: Model) -> Floats:
        share = self.fractions(model)
        return np.sqrt(2 * share * (1 - share) / (model.length + 2))

    def rule(self, model: Model) -> Rule:
        return Rule.SHORTEST

    def reflects(self, model: Model) -> bool:
        return model.design is None or model.is_spherical

    def unfold(self, values: Floats) -> Floats:
        half = len(values) // 2
        return np.concatenate([values[:half], 1 - values[half:]])

    def pointwise_bounds(self, model: Model, anchors: Ints) -> Floats | None:
        """Under normal errors S_t is Beta(t/2, (N - t)/2)."""
        if not model.is_spherical:
            return None
        summed = np.minimum(anchors + 1, model.length - 1 - anchors)
        if (sides := self.sides(model)[anchors, None]).any():
            a, levels = summed[:, None] / 2, level_of(knot_deviates(model.length))
            b = model.length / 2 - a
            lower, upper = special.betaincinv(a, b, levels), special.betainccinv(a, b, levels)
            return np.array([np.where(sides > 0, upper, lower)] * 2)
        counts, place = np.unique(summed, return_inverse=True)
        return _beta_bounds(model.length, tuple(counts.tolist()))[:, place]

    def crossing_chance(self, lower: Floats, upper: Floats, fineness: int) -> float:
        return exact_cusumsq.crossing_chance(lower, upper, fineness)

    def printed_band(
        self, model: Model, band: Floats, live: np.typing.NDArray[np.bool_], boundary: str
    ) -> Floats:
        return super().printed_band(model, self._pinned(model, band, live), live, boundary)

    def drawn_band(self, band: Floats, boundary: str) -> Floats:
        """S_t ends at 1 whatever happens, and a straight line drawn to there has a kink."""
        return np.column_stack([band[:, :-1], [np.nan] * 2]) if boundary == "linear" else band

    def drawn_from(self, steps: int) -> tuple[Floats, str]:
        """A long series' band is too narrow to be seen along the diagonal."""
        if steps <= _MAX_STEPS_ON_THE_DIAGONAL:
            return super().drawn_from(steps)
        return np.arange(1, steps + 1) / steps, ", less its diagonal"

    def conventional_tail(self, model: Model, boundary: str, nu: float) -> Tail:
        return partial(_durbin, length=model.length)

    def conventional_value(self, model: Model, boundary: str, nu: float, alpha: float) -> float:
        return _durbin_value(model.length, alpha)

    def break_rows(self, model: Model, values: Floats, conventional_scores: Floats) -> Ints:
        return np.asarray(self.rows(model)[conventional_scores.argmax(axis=0)])
