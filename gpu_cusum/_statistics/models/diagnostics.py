"""These check what the exact tests assume: independent errors of the given distribution.

They look at residuals that allow for the likeliest break, since a break itself looks like
autocorrelation and heavy tails.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._statistics.models.design import Design
from gpu_cusum._statistics.models.distributions import ErrorDistribution

# A warning needs evidence at this level, and an effect that is large enough to matter.
_LEVEL = 0.002
_MIN_CORRELATION = 0.1
_MIN_KURTOSIS_RATIO = 1.2
_MIN_KURTOSIS = 3.6
# A series with no more distinct values, or with fewer events, is too coarse for a continuous
# distribution.
_FEW_VALUES = 10
_MIN_EVENTS = 10
# These are the lags of quarters, working days, days, months and hours.
_SEASONS = (4, 5, 7, 12, 24)
# This many draws place the kurtosis's upper quantile well enough for a warning, in a few
# milliseconds.
_REFERENCE_DRAWS = 400_000


def without_break(design: Design, residuals: Floats, last_before: Ints) -> Floats:
    """The residuals with each part of the sample refitted.

    A real break looks like autocorrelation and heavy tails, and must not be reported as them.
    """
    basis = design.basis
    early = np.arange(design.observations)[:, None] <= last_before
    dates, place = np.unique(last_before, return_inverse=True)
    grams = np.array([basis[: date + 1].T @ basis[: date + 1] for date in dates])
    refitted = residuals.copy()
    for part, gram in ((early, grams), (~early, np.eye(design.regressors) - grams)):
        inverse = np.linalg.pinv(gram, rcond=1e-10, hermitian=True)[place]
        refitted -= part * (basis @ np.einsum("sij,js->is", inverse, basis.T @ (residuals * part)))
    return refitted


def standardised(residuals: Floats, last_before: Ints, regressors: int) -> Floats:
    """Each part of the sample on its own scale, if it is long enough to have one."""
    early = np.arange(len(residuals))[:, None] <= last_before
    squares, variances = residuals**2, []
    pooled = squares.mean(axis=0) + 1e-300
    for part in (early, ~early):
        spare = part.sum(axis=0) - regressors
        variance = (squares * part).sum(axis=0) / np.maximum(spare, 1)
        variances.append(np.where(spare >= 10, np.maximum(variance, 1e-20 * pooled), pooled))
    return np.asarray(residuals / np.where(early, *np.sqrt(variances)))


def autocorrelation(residuals: Floats) -> Floats:
    """The lag-one autocorrelation of each series where it is clear, and NaN elsewhere."""
    count = len(residuals)
    correlation = (residuals[1:] * residuals[:-1]).sum(axis=0) / (
        (residuals**2).sum(axis=0) + 1e-300
    )
    threshold = max(_MIN_CORRELATION, -special.ndtri(_LEVEL / 2) / np.sqrt(count))
    return np.where(np.abs(correlation) > threshold, correlation, np.nan)


def _kurtosis(values: Floats) -> Floats:
    squares = (values - values.mean(axis=0)) ** 2
    return np.asarray((squares**2).mean(axis=0) / (squares.mean(axis=0) ** 2 + 1e-300))


def excess_tails(
    residuals: Floats, distribution: ErrorDistribution, draw: Callable[[int], Floats]
) -> Floats:
    """The kurtosis of each series where it is clearly more than the distribution's, and NaN
    elsewhere.

    `draw(samples)` gives [observation, sample] errors of the distribution.
    """
    count, kurtosis = len(residuals), _kurtosis(residuals)
    # Most series are near enough to normal to be spared the simulation.
    if distribution.is_discrete or not (kurtosis > _MIN_KURTOSIS).any():
        return np.full(kurtosis.shape, np.nan)
    sample = _kurtosis(draw(max(20, min(4000, _REFERENCE_DRAWS // count))).astype(float))
    typical, rare = np.quantile(sample, [0.5, 1 - _LEVEL]).tolist()
    return np.where(
        kurtosis > max(_MIN_KURTOSIS_RATIO * typical, rare, _MIN_KURTOSIS), kurtosis, np.nan
    )


def few_values(y: Floats, distribution: ErrorDistribution) -> Floats:
    """How many values each series takes where that is too few for the distribution, and NaN
    elsewhere.
    """
    distinct = 1 + (np.diff(np.sort(y, axis=0), axis=0) > 0).sum(axis=0)
    limit = 0 if distribution.is_discrete else min(_FEW_VALUES, len(y) / 3)
    return np.where(distinct <= limit, distinct, np.nan)


def missed_lag(innovations: Floats, order: int) -> Ints:
    """A season's lag, past the AR order, at which the innovations are clearly correlated, or 0."""
    lags = np.array([lag for lag in _SEASONS if order < lag <= len(innovations) // 4])
    if not len(lags):
        return np.zeros(innovations.shape[1], int)
    # Signs, since a variance that changes would make the correlations of values too noisy. But the
    # signs of a few distinct values follow the regime, so the values must agree.
    signs = np.sign(innovations - np.median(innovations, axis=0))
    correlations = np.array([(signs[lag:] * signs[:-lag]).mean(axis=0) for lag in lags])
    limit = -special.ndtri(_LEVEL / 20 / len(lags)) / np.sqrt(len(signs) - lags[:, None])
    products = [innovations[lag:] * innovations[:-lag] for lag in lags]
    deviates = np.array([x.sum(axis=0) / np.sqrt((x**2).sum(axis=0) + 1e-300) for x in products])
    excess = (correlations - np.maximum(limit, _MIN_CORRELATION)) * (
        deviates > -special.ndtri(_LEVEL)
    )
    return np.where(excess.max(axis=0) > 0, lags[excess.argmax(axis=0)], 0)


def rare_events(y: Floats) -> Ints:
    """How many values differ from the commonest, where they are very few, and otherwise 0."""
    events = (y != np.median(y, axis=0)).sum(axis=0)
    return np.where(events < min(_MIN_EVENTS, len(y) / 4), events, 0)
