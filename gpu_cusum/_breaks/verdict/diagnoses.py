"""Says what may mislead in a verdict. A diagnosis is a code with its figures."""

from collections.abc import Callable, Iterator
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from gpu_cusum._arrays import TINY, Floats, Ints, unit_of
from gpu_cusum._breaks.verdict.checks import CoefficientFinding
from gpu_cusum._breaks.verdict.evidence import BreakEvidence
from gpu_cusum._breaks.verdict.thresholds import thresholds
from gpu_cusum._models import autoregression
from gpu_cusum._models.design import Design
from gpu_cusum._models.errors import ErrorDistribution

# These check what the exact tests assume: independent errors of the given distribution. They look
# at residuals that allow for the likeliest break, since a break itself looks like autocorrelation
# and heavy tails.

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


# Two kinds of persistence make false breaks that no short autoregression of the errors allows for.
# One is a regressor with a unit root whose shocks go with the errors, which biases least squares in
# every part of the sample (Phillips and Durlauf 1986). The other is long memory, which looks like
# occasional shifts of level (Diebold and Inoue 2001).

# T times (1 - persistence) about a trend is below this for 49 random walks in 50.
_UNIT_ROOT_DISTANCE = 25
# In a short series that would take in regressors that plainly do return, so it stops here.
_MIN_PERSISTENCE = 0.6
# In standard errors. A correlation that matters is far beyond this, even in a short series.
_CLEAR_CORRELATION = 2.5
# Below this order of fractional integration, the robust check keeps its level.
_HARMFUL_MEMORY = 0.12


def integrated_regressors(matrix: Floats, residuals: Floats) -> list[int]:
    """The columns that may have a unit root, and whose changes go with the nearby residuals."""
    count, columns = len(matrix), []
    line = np.linalg.qr(np.vander(np.arange(count), 2).astype(float))[0]
    limit = max(_MIN_PERSISTENCE, 1 - _UNIT_ROOT_DISTANCE / count)
    for j, column in enumerate((matrix / unit_of(matrix)).T):
        steps = np.diff(column)
        # Trends, waves and dummies are smooth or seldom move, and a random walk is neither.
        if (
            np.mean(steps != 0) < 0.5
            or len(np.unique(column)) <= _FEW_VALUES
            or np.diff(steps).std() <= 0.3 * steps.std() + 1e-9 * np.abs(steps).max()
        ):
            continue
        about_line = column - line @ (line.T @ column)
        if autoregression.burg(about_line[:, None], 1)[0, 0] < limit:
            continue
        shocks = steps - steps.mean()
        pairs = [(shocks, residuals[1:]), (shocks, residuals[:-1]), (shocks[:-1], residuals[2:])]
        products = max(
            abs(a @ b) / (np.linalg.norm(a) * np.linalg.norm(b) + TINY) for a, b in pairs
        )
        if products * np.sqrt(count) > _CLEAR_CORRELATION:
            columns.append(j)
    return columns


def long_memory(residuals: Floats, breaks: int) -> float | None:
    """The order d of fractional integration, where that suits the residuals better than an AR(1).

    Both are fitted by Whittle's likelihood. Fitting the breaks has emptied about as many of the
    lowest frequencies, which are therefore left out.
    """
    frequencies = 2 * np.pi * np.fft.rfftfreq(len(residuals))[1 + breaks :]
    periodogram = np.abs(np.fft.rfft(residuals)[1 + breaks :]) ** 2 + TINY
    if len(frequencies) < 8:
        return None

    def loss(log_spectrum: Floats) -> float:
        return float(np.log(np.mean(periodogram / np.exp(log_spectrum))) + log_spectrum.mean())

    orders, roots, cosines = np.linspace(0, 0.6, 31), np.linspace(0, 0.98, 50), np.cos(frequencies)
    fractional = [loss(-d * np.log(2 - 2 * cosines)) for d in orders]
    short = min(loss(-np.log(1 - 2 * root * cosines + root**2)) for root in roots)
    order = float(orders[np.argmin(fractional)])
    # Whittle's estimate has a standard error of 0.78 over the root of the length.
    is_clear = order > max(_HARMFUL_MEMORY, 2 * 0.78 / np.sqrt(len(residuals)))
    return order if is_clear and min(fractional) < short else None


class Cause(Enum):
    LEFT_OUT_TREND = auto()
    LEFT_OUT_SEASON = auto()
    GROWING_SEASON = auto()
    RARE_EVENTS = auto()
    SPELLS = auto()
    MISSED_LAG = auto()
    INTEGRATED_REGRESSORS = auto()
    LONG_MEMORY = auto()
    WANDERING_REGIMES = auto()


class Diagnosis(NamedTuple):
    cause: Cause
    figure: Any = None


def wanders(reflections: Floats, rows: int) -> bool:
    """Decides by the normalised bias of the augmented Dickey-Fuller test."""
    rules, weights = thresholds(), autoregression.coefficients(reflections[:, None])[:, 0]
    mean_lag = max(1, 1 + rules.allows_for_mean_lag * weights @ np.arange(len(weights)))
    distance = rows * (1 - weights.sum()) / mean_lag
    return bool(weights.sum() > rules.min_wandering and distance < rules.unit_root_distance)


def lacks_trend(check: CoefficientFinding) -> bool:
    """Lines must explain the series plainly, and better than levels with a free break do."""
    plainly = thresholds().plain_trend * np.log(len(check.residuals))
    by_levels = check.level_saving - thresholds().alike / 4
    return bool(max(check.line_saving, check.bent_saving) > max(plainly, by_levels))


def step_and_line_both_fit(evidence: BreakEvidence) -> bool:
    check, alike = evidence.check, thresholds().alike
    if not (evidence.sample.chooses_trend and check) or evidence.wanders or evidence.count > 1:
        return False
    least, most = sorted([check.level_saving, check.line_saving])
    are_close = most - least < alike + np.log(len(evidence.sample.rows))
    return bool(are_close and least > alike and len(check.ends) == 1 and not check.has_lines)


def of_model(evidence: BreakEvidence) -> Iterator[Diagnosis]:
    check = evidence.check
    if check and not evidence.sample.chooses_trend and lacks_trend(check):
        is_bent = check.bent_saving > check.line_saving + thresholds().alike
        yield Diagnosis(Cause.LEFT_OUT_TREND, is_bent)
    if evidence.left_out_season:
        yield Diagnosis(Cause.LEFT_OUT_SEASON, evidence.left_out_season)
    if evidence.sample.lacks_log:
        yield Diagnosis(Cause.GROWING_SEASON)


def of_breaks(evidence: BreakEvidence) -> Iterator[Diagnosis]:
    """The known ways in which the robust check reports a break that is not there."""
    sample, check = evidence.sample, evidence.check
    if evidence.has_misleading_spells(evidence.ends):
        yield Diagnosis(Cause.SPELLS, evidence.count)
    if not (check and evidence.count):
        return
    order = len(check.reflections)
    if events := int(rare_events(sample.y)[0]):
        yield Diagnosis(Cause.RARE_EVENTS, events)
    if lag := int(missed_lag(check.innovations[:, None], order)[0]):
        yield Diagnosis(Cause.MISSED_LAG, lag)
    residuals, lagged = evidence.fit.residuals, {term.column for term in sample.lag_terms}
    lagged |= {*sample.season_columns, *[sample.design.regressors - 1] * sample.trend}
    integrated = integrated_regressors(sample.design.matrix, residuals)
    if names := [sample.design.names[j] for j in integrated if j not in lagged]:
        yield Diagnosis(Cause.INTEGRATED_REGRESSORS, names)
        return
    # Levels that only approximate a ramp would leave residuals that pass for long memory.
    errors = check.residuals if check.has_lines else residuals
    if memory := long_memory(errors, evidence.count):
        yield Diagnosis(Cause.LONG_MEMORY, memory)
    reflections = autoregression.burg(errors[:, None], order)[:, 0]
    if not evidence.is_curve and wanders(reflections, len(errors)):
        yield Diagnosis(Cause.WANDERING_REGIMES)
