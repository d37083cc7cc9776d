"""Linear functions of a fit get their tests and intervals here, for dates that are known.

A robust standard error is itself uncertain, above all through the persistence of the errors. So
Student's t has Satterthwaite's degrees of freedom, which are far fewer than the rows.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics.breaks.regimes import RegimeFit
from gpu_cusum._statistics.models import autoregression
from gpu_cusum._statistics.sums import TINY, unit_of

# The first partial autocorrelation is moved by this much to see how the variances answer.
_NUDGE = 0.01
_FEWEST_DEGREES = 2.5


class Effects(NamedTuple):
    estimates: Floats
    units: Floats
    covariance: Floats  # in those units
    degrees: Floats

    @property
    def standard_errors(self) -> Floats:
        return np.asarray(self.units * np.sqrt(np.diag(self.covariance)))

    @property
    def pvalues(self) -> Floats:
        """An effect that is fixed at zero has none."""
        with np.errstate(all="ignore"):
            ratios = np.abs(self.estimates) / self.standard_errors
        return np.asarray(2 * special.stdtr(self.degrees, -ratios))

    def intervals(self, level: float) -> Floats:
        reach = special.stdtrit(self.degrees, (1 + level) / 2) * self.standard_errors
        return np.array([self.estimates - reach, self.estimates + reach])

    def part(self, rows: slice) -> "Effects":
        return Effects(
            self.estimates[rows], self.units[rows], self.covariance[rows, rows], self.degrees[rows]
        )

    def joint_test(self) -> tuple[float, int, float]:
        """Wald's F for all of them being zero, its degrees of freedom above, and its p-value."""
        sizes, kept = self.standard_errors, self.standard_errors > 0
        if not kept.any():
            return np.nan, 0, np.nan
        ratios = self.estimates[kept] / sizes[kept]
        sizes = sizes / self.units
        correlations = self.covariance[np.ix_(kept, kept)] / np.outer(sizes[kept], sizes[kept])
        values, vectors = np.linalg.eigh(correlations)
        count = int((tested := values > 1e-12).sum())
        statistic = float(((ratios @ vectors)[tested] ** 2 / values[tested]).sum() / count)
        degrees = self.degrees[kept].min()
        return statistic, count, float(special.fdtrc(count, degrees, statistic))


def _for_leverage(fit: RegimeFit) -> Floats:
    """A row that weighs much in the fit has too small a residual, as at the end of a trend."""
    bases = (np.linalg.qr(own[own.any(axis=1)].T)[0] for own in fit.influences)
    shown = [np.maximum(1 - (basis**2).sum(axis=1), 0.25) for basis in bases]
    return np.concatenate([own.mean() / own**2 for own in shown])


def effects_of(fit: RegimeFit, weights: Floats, reflections: Floats | None) -> Effects:
    """Of each row of weights times y. With no `reflections` they are the classical ones."""
    rows = len(fit.y)
    spare = rows - np.isfinite(fit.regime_coefficients).sum() - np.isfinite(fit.shared).sum()
    estimates, units = weights @ fit.y, unit_of(weights, axis=1)
    weights = weights / units[:, None]
    if reflections is None:
        covariance = weights @ weights.T * (fit.residuals @ fit.residuals) / max(spare, 1)
        return Effects(estimates, units, covariance, np.full(len(weights), float(spare)))
    on_shocks, variances = fit.on_shocks(weights, reflections)
    variances[:rows] *= _for_leverage(fit)
    terms = on_shocks**2 * variances
    totals = terms.sum(axis=1) + 1e-300
    # A squared normal shock has a variance of two thirds of its own mean square.
    doubt = 2 / 3 * ((terms / totals[:, None]) ** 2).sum(axis=1) * rows / max(spare, 1)
    if order := len(reflections):
        nudged = reflections - _NUDGE * (np.arange(order) == 0)[:, None]
        gap, moved = (1 - float(autoregression.persistence(r)[0]) for r in (reflections, nudged))
        lower = fit.on_shocks(weights, nudged)[0] ** 2 @ variances + 1e-300
        slopes = np.log(totals / lower) / (moved - gap + TINY)
        doubt += slopes**2 * (order + 0.5) * gap / rows
    degrees = np.clip(2 / (doubt + 1e-300), _FEWEST_DEGREES, max(spare, _FEWEST_DEGREES))
    return Effects(estimates, units, on_shocks * variances @ on_shocks.T, degrees)
