"""This stage says what may mislead in a verdict. A diagnosis is a code with its figures."""

from collections.abc import Iterator
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._inference.verdict.checks import CoefficientFinding
from gpu_cusum._inference.verdict.evidence import BreakEvidence
from gpu_cusum._inference.verdict.thresholds import thresholds
from gpu_cusum._statistics.models import autoregression, diagnostics, persistence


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
    """These are the known ways in which the robust check reports a break that is not there."""
    sample, check = evidence.sample, evidence.check
    if evidence.has_misleading_spells(evidence.ends):
        yield Diagnosis(Cause.SPELLS, evidence.count)
    if not (check and evidence.count):
        return
    order = len(check.reflections)
    if events := int(diagnostics.rare_events(sample.y)[0]):
        yield Diagnosis(Cause.RARE_EVENTS, events)
    if lag := int(diagnostics.missed_lag(check.innovations[:, None], order)[0]):
        yield Diagnosis(Cause.MISSED_LAG, lag)
    residuals, lagged = evidence.fit.residuals, {term.column for term in sample.lag_terms}
    integrated = persistence.integrated_regressors(sample.design.matrix, residuals)
    if names := [sample.design.names[j] for j in integrated if j not in lagged]:
        yield Diagnosis(Cause.INTEGRATED_REGRESSORS, names)
        return
    # Levels that only approximate a ramp would leave residuals that pass for long memory.
    errors = check.residuals if check.has_lines else residuals
    if memory := persistence.long_memory(errors, evidence.count):
        yield Diagnosis(Cause.LONG_MEMORY, memory)
    reflections = autoregression.burg(errors[:, None], order)[:, 0]
    if not evidence.is_curve and wanders(reflections, len(errors)):
        yield Diagnosis(Cause.WANDERING_REGIMES)
