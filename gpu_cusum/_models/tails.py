"""A tail's curve says how many values reach past each of its knots.

The knots are close in the logarithm of that count, so a cubic between them gives any quantile. A
smooth fit of the tail's hazard gives its density, and hence the quantile's standard error.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from gpu_cusum._arrays import Array, Floats, Ints
from gpu_cusum._models.intervals import MIN_BALANCED, NO_MIRROR, OPEN, Rule, reflect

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


# The pointwise intervals of one process, and their standard errors, come from its tails' curves.
# The curves have a row for each tail that has a bound, step after step. A level is the share of the
# paths that an interval leaves outside.

# A tail whose share of the level has a logit past this is given none.
_WIDEST_LOGIT = 8.0
_BISECTIONS = 7


@dataclass(frozen=True, eq=False)
class TailRows:
    """How the rows of one process stand to the bounds of its steps."""

    rule: Rule
    sides: Ints
    mirrors: Ints
    support: tuple[float, float]

    @property
    def per_step(self) -> int:
        return 1 if self.rule in (Rule.SYMMETRIC, Rule.ONE_TAIL) else 2

    @property
    def is_shortest(self) -> bool:
        return self.rule in (Rule.SHORTEST, Rule.BALANCED)

    @property
    def ends(self) -> Floats:
        """[lower or upper, step]: the band that is the whole support."""
        return np.repeat(np.array(self.support)[:, None], len(self.sides), axis=1)

    def reach(self, bands: Floats) -> Floats:
        """Turns [level, lower or upper, step] into [row, level]."""
        outwards = (bands * [[-1], [1]]).transpose(2, 1, 0)
        if self.per_step == 2:
            return outwards.reshape(-1, len(bands))
        return np.where(self.sides[:, None] < 0, outwards[:, 0], outwards[:, 1])

    def by_bound(self, rows: Floats) -> Floats:
        """Turns [row, level] into [level, lower or upper, step]."""
        tails = rows.reshape(len(self.sides), self.per_step, -1).T
        return np.broadcast_to(tails, (len(tails), 2, len(self.sides)))


@dataclass(frozen=True, eq=False)
class SampledIntervals:
    rows: TailRows
    curves: TailCurves

    def _imbalance(self, counts: Floats) -> Floats:
        """[step, level]: the log of the density at the lower bound over that at the upper one."""
        densities = np.log(counts) + self.curves.hazard.log_at(counts)
        return np.asarray(densities[::2] - densities[1::2])

    def counts(self, levels: Floats) -> Floats:
        """[row, level]: how many of the curves' paths lie past each bound."""
        outside, rows = levels * self.curves.paths, len(self.curves.reach)
        if not self.rows.is_shortest:
            return np.tile(outside / self.rows.per_step, (rows, 1))

        def divided(logits: Floats) -> Floats:
            shares = special.expit(np.stack([logits, -logits], axis=1))
            return np.asarray(shares.reshape(rows, -1) * outside)

        # The shortest interval has the same density at both bounds, or ends at the support's end.
        logits, step = np.zeros((rows // 2, len(levels))), _WIDEST_LOGIT
        for _ in range(_BISECTIONS):
            step /= 2
            logits -= step * np.sign(self._imbalance(divided(logits)))
        low, high = (self._imbalance(divided(logits + move)) for move in (-step, step))
        root = logits - step + 2 * step * np.clip(-low / np.maximum(high - low, 1e-12), 0, 1)
        is_at_end = np.abs(logits) > _WIDEST_LOGIT - 2 * step
        return divided(np.where(is_at_end, np.copysign(np.inf, logits), root))

    def bands(self, counts: Floats) -> Floats:
        """[level, lower or upper, step]"""
        rows, outwards = self.rows, np.array([[-1], [1]])
        bands = rows.by_bound(np.where(counts > 0, self.curves.reach_at(counts), OPEN)) * outwards
        if rows.is_shortest:
            bands = np.clip(bands, *rows.support)
        return np.where(rows.sides == -outwards, OPEN * outwards, reflect(bands, rows.mirrors))

    def _split_variance(self, counts: Floats, own: Floats, scales: Floats, m: int | None) -> Floats:
        """What a bound's variance gains because the division of the level is estimated too."""
        hazard, pair = self.curves.hazard, (len(counts) // 2, 2, -1)
        outside = np.repeat(own.reshape(pair).sum(axis=1), 2, axis=0)
        smaller = np.repeat(own.reshape(pair).min(axis=1), 2, axis=0)
        if m is None:
            noise, covariance = hazard.noise(counts)
        else:
            # These follow from the weights that `_balanced_split` gives to the spacings.
            noise, covariance = 2.8 / smaller, -0.5 / own
        # How fast the log density moves with the log count, which is 1 for an exponential tail.
        elasticity = 1 + (hazard.log_at(1.1 * counts) - hazard.log_at(counts / 1.1)) / np.log(1.21)
        steepness = np.repeat((elasticity / own).reshape(pair).sum(axis=1), 2, axis=0)
        total = np.repeat(noise.reshape(pair).sum(axis=1), 2, axis=0)
        # However flat the widths are, the smaller tail's count is not off by more than itself.
        moves = 1 / (own * np.maximum(steepness, np.sqrt(total) / smaller + 1e-30))
        smooth = scales**2 * np.maximum(moves**2 * total + 2 * moves * covariance, -0.5 / own)
        if m is None:
            return np.asarray(smooth)
        # The place of a sample's least width has Chernoff's distribution, of variance 0.264.
        wander = 0.264 * (8 / np.maximum(steepness, 1e-9) ** 2) ** (2 / 3)
        rough = (scales / own) ** 2 * np.minimum(wander, smaller**2)
        is_balanced = (self.rows.rule is Rule.BALANCED) & (outside >= MIN_BALANCED)
        return np.asarray(np.where(is_balanced, smooth, rough))

    def errors(self, levels: Floats, m: int | None = None) -> Floats:
        """[level, lower or upper, step]: of `bands` or, given m, of the intervals of m other paths.

        Choosing the level adds about as much variance as it takes away, so it is left out.
        """
        paths, counts = m or self.curves.paths, self.counts(levels)
        own = np.maximum(counts * paths / self.curves.paths, 1)
        at = own * self.curves.paths / paths
        scales = self.curves.scales(at)
        plain = scales**2 * np.maximum(1 / own - 1 / paths, 0)
        whole = plain + self._split_variance(at, own, scales, m) if self.rows.is_shortest else plain
        is_fixed = (counts == 0) & (m is None)
        plain, whole = (self.rows.by_bound(np.where(is_fixed, 0, v)) for v in (plain, whole))
        mirrors = self.rows.mirrors
        # An interval that is its own mirror keeps only its width, which the split does not move.
        paired = np.where(
            mirrors == np.arange(len(mirrors)), plain + plain[:, ::-1], whole + whole[..., mirrors]
        )
        return np.asarray(np.sqrt(np.where(mirrors == NO_MIRROR, whole, paired / 4)))


# This is what a survey has learnt of the tails of one process, and where it should look next. A
# path's leading value is the one that is furthest out by the last round's estimate of the bands.
# Counting a path only if that value is outside gives a band's size to first order in the difference
# between the two estimates. Old rounds had rougher ones, so their leading counts fade.

# The knots in each row. As in kernels/survey.h.
GRID_KNOTS = 32
# Sizes are worked out at this many levels, and interpolated between them.
_LEVELS = 12
# The first knot lies this factor past the widest level, and this many standard errors more.
_MARGIN, _DEVIATES = 1.12, 5.0
# The last knot is this much rarer than the narrowest level. Deep knots steady the fitted hazard.
_DEPTH = 16
# A tail of a shortest interval is surveyed as if it had this much more of the level, since its
# density must be known on both sides of the bound.
_SPARE_SHARE = 0.15
_FADING = 0.75
# A size is off by about one over the values that lie past a bound, as a share of itself. That must
# be this many times smaller than its standard error.
_SAFETY = 4


def _widened(count: Floats | float) -> Floats:
    """The root of a Poisson count has a standard deviation of one half."""
    return np.asarray(_MARGIN * (np.sqrt(count) + _DEVIATES / 2) ** 2)


@dataclass(frozen=True, eq=False)
class SurveyedTails(SampledIntervals):
    """Arrays are [row, knot]."""

    scores: Floats
    leading: Floats  # the leading values past each knot
    # The sums over paths of the weights that `leading` gives them, and of their squares.
    weights: Floats
    # The widest and the narrowest level that the knots were placed for.
    span: Floats

    @staticmethod
    def of(rows: TailRows, state: Mapping[str, Array], prefix: str) -> "SurveyedTails":
        reach, beyond, paths, *rest = (state[prefix + name] for name in _STATE)
        return SurveyedTails(rows, TailCurves(reach, beyond, int(paths)), *rest)

    def state(self, prefix: str) -> dict[str, Array]:
        parts = vars(self.curves) | vars(self)
        return {prefix + name: np.asarray(parts[name]) for name in _STATE}

    @staticmethod
    def first(sample: SampledIntervals, alphas: Sequence[float]) -> "SurveyedTails":
        """With no sizes known yet, a level lies between Bonferroni's and alpha itself."""
        blank = np.zeros_like(sample.curves.reach)
        found = SurveyedTails(sample.rows, sample.curves, blank, blank, np.zeros(2), np.zeros(2))
        return found._knotted(max(alphas), min(alphas) / len(sample.rows.sides))

    def with_round(self, counts: Array, paths: int) -> "SurveyedTails":
        beyond, leading = counts
        curves = TailCurves(
            self.curves.reach, self.curves.beyond + beyond, self.curves.paths + paths
        )
        return replace(
            self, curves=curves, leading=self.leading + leading, weights=self.weights + paths
        )

    def _leading_at(self, reach: Floats) -> Floats:
        """They are nearly proportional to all the values, whose curve is far more precise."""
        ends = ((0, 0), (1, 0))
        beyond, leading = (np.pad(a[:, ::-1], ends) for a in (self.curves.beyond, self.leading))
        found = interpolate(beyond, leading, self.curves.beyond_at(reach))
        return np.where(reach < self.rows.reach(np.array([self.rows.ends])), found, 0)

    @property
    def ladder(self) -> Floats:
        """Falling levels that the knots cover."""
        return np.asarray(np.geomspace(self.span[0], self.span[1], _LEVELS))

    def _reach_of(self, levels: Floats) -> Floats:
        return self.rows.reach(self.bands(self.counts(levels)))

    @cached_property
    def _sizes(self) -> tuple[Floats, Floats]:
        """Falling levels, and the weighted count of paths that leave the band of each."""
        levels = self.ladder
        return levels, np.minimum.accumulate(self._leading_at(self._reach_of(levels)).sum(axis=0))

    def _rough_levels(self, sizes: Floats) -> Floats:
        levels, crossings = self._sizes
        wanted = rarity(sizes * self.weights[0])
        found = interpolate(rarity(crossings)[None], -np.log(levels)[None], wanted[None])[0]
        return np.asarray(np.clip(np.exp(-found), sizes / len(self.rows.sides) / 2, 1.5 * sizes))

    def levels(self, alphas: Sequence[float]) -> Floats:
        """The pointwise levels that give these sizes."""
        sizes = np.array(alphas)
        reached = self._leading_at(self._reach_of(self._rough_levels(sizes))).sum(axis=0)
        # Aiming as far to the other side cancels the error of interpolating between the levels.
        miss = np.clip((reached + 1) / (sizes * self.weights[0] + 1), 0.9, 1.1)
        return self._rough_levels(sizes / miss)

    def gives_sizes(self, alphas: Sequence[float]) -> bool:
        """Whether the bands of `levels` can be trusted to have these sizes."""
        levels, sizes = self.levels(alphas), np.array(alphas)
        counts, reach = self.counts(levels), self._reach_of(levels)
        if (counts > self.curves.beyond[:, :1]).any() or levels.min() < self.span[1]:
            return False
        # The second-order error is about the variance, over the rows, of the scores at a band.
        leading = self._leading_at(reach)
        scores = interpolate(self.curves.reach, self.scores, reach)
        crossings = leading.sum(axis=0) + 1e-9
        mean = (leading * scores).sum(axis=0) / crossings
        variance = (leading * np.minimum((scores - mean) ** 2, 1)).sum(axis=0) / crossings
        # The last round may be too short to show the noise of the rounds before it.
        noise = self.rows.per_step / (levels * self.curves.paths)
        missed = np.abs(crossings / (sizes * self.weights[0]) - 1)
        error = (sizes * self.curves.paths) ** -0.5
        return bool((np.maximum(_SAFETY * noise, np.maximum(variance, missed)) <= error).all())

    def with_new_knots(self, alphas: Sequence[float]) -> "SurveyedTails":
        levels = self._rough_levels(np.array(alphas))
        return self._knotted(levels.max(), levels.min())

    def _knotted(self, widest: float, narrowest: float) -> "SurveyedTails":
        paths, rows = self.curves.paths, self.rows
        span = np.array([min(_widened(widest * paths) / paths, 0.9), narrowest / 4])
        levels = np.geomspace(span[0], span[1], _LEVELS)
        counts, outside = self.counts(levels), np.array([widest, narrowest]) * paths
        shares = np.minimum(
            counts[:, [0, -1]] / (span * paths) + _SPARE_SHARE * rows.is_shortest, 1
        )
        most = np.minimum(_widened(shares[:, 0] * outside[0]), 0.9 * paths)
        least = shares[:, 1] * outside[1] / _DEPTH
        places = np.linspace(rarity(most), rarity(least), GRID_KNOTS, axis=1)
        # The kernels compare in float32.
        reach = self.curves.reach_at(np.exp(-places) - 0.5).astype(np.float32)
        reach = np.maximum.accumulate(reach.astype(float), axis=1)
        ladder = np.maximum.accumulate(rows.reach(self.bands(counts)), axis=1)
        scores = interpolate(ladder, np.tile(20 - np.log(levels), (len(reach), 1)), reach)
        return SurveyedTails(
            rows=rows,
            curves=TailCurves(reach, self.curves.beyond_at(reach), paths),
            scores=np.clip(scores, 1, 100),
            leading=_FADING * self._leading_at(reach),
            weights=self.weights * [_FADING, _FADING**2],
            span=span,
        )


_STATE = ("reach", "beyond", "paths", "scores", "leading", "weights", "span")
