"""This is what a survey has learnt of the tails of one process, and where it should look next.

A path's leading value is the one that is furthest out by the last round's estimate of the bands.
Counting a path only if that value is outside gives a band's size to first order in the difference
between the two estimates. Old rounds had rougher ones, so their leading counts fade.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpu_cusum._arrays import Array, Floats
from gpu_cusum._statistics.bands.sampled_intervals import SampledIntervals, TailRows
from gpu_cusum._statistics.bands.tail_curves import TailCurves, interpolate, rarity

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
