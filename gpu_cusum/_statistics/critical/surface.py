"""A response surface gives a quantile as a polynomial in 1 / T, as in MacKinnon (2010).

A supremum converges in powers of 1 / sqrt(T) instead, and some statistics do not converge at all.
So those two families compete with the first, by Akaike's criterion. Each length has paths of its
own, so weighted least squares is efficient, and its sum of squares is a chi-square test of the fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from gpu_cusum._arrays import Floats

# MacKinnon's surfaces go up to the cube.
_MAX_TERMS = 4
# A term is added while the fit is worse than this, or while that term is significant.
_ADEQUATE, _SIGNIFICANT = 0.05, 2.0
# A fit that is worse than this is not trusted. Several surfaces are tested at once.
REJECTED = 0.001


class Form(NamedTuple):
    # The terms are powers of 1 / T to this. If it `grows`, the last of them is log T.
    power: float
    terms: int
    grows: bool = False

    def at(self, lengths: Floats) -> Floats:
        powers = (1 / lengths[:, None]) ** (self.power * np.arange(self.terms - self.grows))
        return np.column_stack([powers, np.log(lengths)]) if self.grows else powers


@dataclass(frozen=True, eq=False)
class Fit:
    form: Form
    coefficients: Floats
    # Its product with its own transpose is their covariance, which might overflow.
    root: Floats
    chi_square: float
    degrees: int

    @property
    def pvalue(self) -> float | None:
        return float(special.chdtrc(self.degrees, self.chi_square)) if self.degrees else None

    @property
    def is_rejected(self) -> bool:
        return self.form.grows or (self.pvalue is not None and self.pvalue < REJECTED)

    @property
    def akaike(self) -> float:
        return self.chi_square + 2 * self.form.terms

    def at(self, length: float) -> tuple[float, float]:
        """The value and its standard error, if this form is the right one."""
        (terms,) = self.form.at(np.array([length], float))
        return float(terms @ self.coefficients), float(np.hypot.reduce(terms @ self.root))


def fit_with(form: Form, lengths: Floats, values: Floats, errors: Floats) -> Fit:
    unit = max(np.abs(values).max(), errors.max()) or 1
    values, errors = values / unit, np.maximum(errors / unit, 1e-15)
    sizes = np.abs(terms := form.at(lengths)).max(axis=0)
    # A large mean would take the digits that the sum of squares needs.
    design, centred = terms / sizes / errors[:, None], (values - values[-1]) / errors
    inverse = np.linalg.pinv(design)
    chi_square = float(((centred - design @ inverse @ centred) ** 2).sum())
    coefficients = inverse @ centred / sizes + values[-1] * (np.arange(form.terms) == 0)
    degrees = len(lengths) - form.terms
    # A fit that misses by more than the simulation's errors is that much less certain.
    excess = max(1, chi_square / degrees) if degrees else 1
    root = unit * np.sqrt(excess) * inverse / sizes[:, None]
    return Fit(form, unit * coefficients, root, chi_square, degrees)


def _fewest_terms(fits: Sequence[Fit]) -> Fit:
    for fit, longer in pairwise(fits):
        if (fit.pvalue or 0) >= _ADEQUATE and fit.chi_square - longer.chi_square < _SIGNIFICANT**2:
            return fit
    return fits[-1]


@dataclass(frozen=True, eq=False)
class Choice:
    best: Fit
    # Every form with a limit that the lengths allow.
    rivals: Sequence[Fit]

    def at(self, length: float) -> tuple[float, float]:
        """The error covers the choice of the form, as in Buckland, Burnham and Augustin (1997)."""
        value, scores = self.best.at(length)[0], np.array([fit.akaike for fit in self.rivals])
        weights = special.softmax(-scores / 2)
        values, errors = np.array([fit.at(length) for fit in self.rivals]).T
        return value, float(np.hypot.reduce(np.sqrt(weights) * np.hypot(errors, values - value)))


def _families(lengths: Floats, values: Floats, errors: Floats) -> list[list[Fit]]:
    """Three lengths or more keep a degree of freedom for the test."""
    counts = range(2, max(2, min(_MAX_TERMS, len(lengths) - 1)) + 1)
    return [
        [fit_with(Form(power, terms, grows), lengths, values, errors) for terms in counts]
        for power, grows in ((1, False), (0.5, False), (0.5, True))
    ]


def converges_in_roots(lengths: Floats, levels: Sequence[tuple[Floats, Floats]]) -> bool:
    """A statistic's quantiles all converge in one way, so several vote by values and errors."""
    families = (_families(lengths, *level) for level in levels)
    gains = [
        _fewest_terms(usual).akaike - _fewest_terms(roots).akaike for usual, roots, _ in families
    ]
    return bool(gains and np.median(gains) > 1)


def choose_surface(lengths: Floats, values: Floats, errors: Floats, *, in_roots: bool) -> Choice:
    usual, of_roots, growing = _families(lengths, values, errors)
    best, other = map(_fewest_terms, (of_roots, usual) if in_roots else (usual, of_roots))
    best, rivals = (
        other if best.is_rejected and not other.is_rejected else best,
        [*usual, *of_roots],
    )
    # The evidence against any limit must be as strong as that which rejects a fit.
    closest = min(growing, key=lambda fit: fit.akaike)
    if closest.akaike < min(fit.akaike for fit in rivals) - special.chdtri(1, REJECTED):
        best = best if best.is_rejected else closest
    return Choice(best, rivals)


def interpolated(lengths: Floats, values: Floats, length: float) -> float:
    """A spline in log T serves a statistic that no surface fits."""
    from scipy.interpolate import CubicSpline  # slow to import, and seldom needed

    return float(CubicSpline(np.log(lengths), values)(np.log(length)))
