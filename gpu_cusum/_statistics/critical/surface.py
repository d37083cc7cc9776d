"""A response surface gives a quantile as a polynomial in 1 / T, as in MacKinnon (2010).

Each length has paths of its own, so weighted least squares is efficient, and its weighted sum of
squares is a chi-square test of the fit.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from gpu_cusum._arrays import Floats

# MacKinnon's surfaces go up to the cube.
_MAX_TERMS = 4
# A term is added while the fit is worse than this, or while that term is significant.
_ADEQUATE, _SIGNIFICANT = 0.05, 2.0
# A fit that is worse than this is not trusted. Several surfaces are tested at once.
REJECTED = 0.001


@dataclass(frozen=True, eq=False)
class Fit:
    coefficients: Floats
    covariance: Floats
    chi_square: float
    degrees: int

    @property
    def pvalue(self) -> float | None:
        return float(special.chdtrc(self.degrees, self.chi_square)) if self.degrees else None

    @property
    def is_rejected(self) -> bool:
        return self.pvalue is not None and self.pvalue < REJECTED

    def at(self, length: float) -> tuple[float, float]:
        """The value and its standard error."""
        powers = (1 / length) ** np.arange(len(self.coefficients))
        return float(powers @ self.coefficients), float(np.sqrt(powers @ self.covariance @ powers))


def fit_with(terms: int, lengths: Floats, values: Floats, errors: Floats) -> Fit:
    units = lengths.min() ** np.arange(terms)
    errors = np.maximum(errors, 1e-9 * np.abs(values).max() + 1e-30)
    design = units / lengths[:, None] ** np.arange(terms) / errors[:, None]
    inverse = units[:, None] * np.linalg.pinv(design)
    coefficients = inverse @ (values / errors)
    chi_square = float(((values / errors - design @ (coefficients / units)) ** 2).sum())
    degrees = len(lengths) - terms
    # A fit that misses by more than the simulation's errors is that much less certain.
    excess = max(1, chi_square / degrees) if degrees else 1
    return Fit(coefficients, excess * inverse @ inverse.T, chi_square, degrees)


def best_fit(lengths: Floats, values: Floats, errors: Floats) -> Fit:
    """Takes the fewest terms that will do. Three lengths or more keep a degree for the test."""
    fit = fit_with(2, lengths, values, errors)
    for terms in range(3, min(_MAX_TERMS, len(lengths) - 1) + 1):
        longer = fit_with(terms, lengths, values, errors)
        if (fit.pvalue or 0) >= _ADEQUATE and fit.chi_square - longer.chi_square < _SIGNIFICANT**2:
            break
        fit = longer
    return fit


def interpolated(lengths: Floats, values: Floats, length: float) -> float:
    """A spline in log T serves a statistic that no surface fits."""
    from scipy.interpolate import CubicSpline  # slow to import, and seldom needed

    return float(CubicSpline(np.log(lengths), values)(np.log(length)))
