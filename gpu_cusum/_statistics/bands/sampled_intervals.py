"""The pointwise intervals of one process, and their standard errors, come from its tails' curves.

The curves have a row for each tail that has a bound, step after step. A level is the share of the
paths that an interval leaves outside.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._statistics.bands.order_statistics import (
    MIN_BALANCED,
    NO_MIRROR,
    OPEN,
    Rule,
    reflect,
)
from gpu_cusum._statistics.bands.tail_curves import TailCurves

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
