"""The evidence on a series becomes the fields and warnings that `test` and `breaks` share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from gpu_cusum._display import words
from gpu_cusum._inference.counting import BreakEvidence, wanders
from gpu_cusum._inference.robust_checks import CoefficientFinding
from gpu_cusum._inputs.samples import Sample
from gpu_cusum._results import cautions, phrases
from gpu_cusum._results.breaks.records import BreakSeries
from gpu_cusum._results.records import SeriesModel
from gpu_cusum._results.test.records import Series
from gpu_cusum._statistics.models import autoregression, diagnostics, persistence

Record = TypeVar("Record", Series, BreakSeries)

# Times log T. A random walk's own drift saves so much of the loss in about one series of twenty.
_PLAIN_TREND = 1.5
# Two fits whose losses are within this are alike: it is the 5% point of one coefficient's.
_ALIKE = 4


def labels_at(evidence: BreakEvidence, rows: Sequence[int]) -> tuple[Any, ...]:
    return tuple(evidence.sample.labels[list(rows)].tolist())


def labels_before(evidence: BreakEvidence, ends: Sequence[int]) -> tuple[Any, ...]:
    return labels_at(evidence, [end - 1 for end in ends])


def doubts_of_breaks(evidence: BreakEvidence) -> tuple[str, ...]:
    """The known ways in which the robust check reports a break that is not there."""
    sample, check = evidence.sample, evidence.check
    if not (check and evidence.count):
        return ()
    missed = diagnostics.missed_lag(check.innovations[:, None], len(check.reflections))[0]
    warnings = cautions.of_rejection(int(diagnostics.rare_events(sample.y)[0]), int(missed))
    residuals, lagged = evidence.fit.residuals, {term.column for term in sample.lag_terms}
    integrated = persistence.integrated_regressors(sample.design.matrix, residuals)
    if names := [sample.design.names[j] for j in integrated if j not in lagged]:
        warnings += (cautions.of_integration(names),)
        return warnings
    # Levels that only approximate a ramp would leave residuals that pass for long memory.
    errors = check.residuals if check.has_lines else residuals
    if order := persistence.long_memory(errors, evidence.count):
        warnings += (cautions.of_long_memory(order),)
    if not evidence.is_curve and wanders(
        autoregression.burg(errors[:, None], len(check.reflections))[:, 0], len(errors)
    ):
        warnings += (cautions.of_wandering_regimes(),)
    return warnings


def model_of(sample: Sample) -> SeriesModel:
    return SeriesModel(trend=sample.trend, season=sample.season)


def left_out_trend(check: CoefficientFinding) -> tuple[str, ...]:
    """A warning, if lines explain the series plainly, and better than levels with a free break."""
    plainly = max(_PLAIN_TREND * np.log(len(check.residuals)), check.level_saving - _ALIKE / 4)
    if max(check.line_saving, check.bent_saving) <= plainly:
        return ()
    return (cautions.of_trend(is_bent=check.bent_saving > check.line_saving + _ALIKE),)


def of_model(evidence: BreakEvidence) -> tuple[str, ...]:
    """Warnings of a trend or a season that was left out."""
    warnings = (cautions.of_season(evidence.left_out_season),) if evidence.left_out_season else ()
    if evidence.check and not evidence.sample.chooses_trend:
        return left_out_trend(evidence.check) + warnings
    return warnings


def of_choice(evidence: BreakEvidence) -> str:
    """What was chosen, and whether a step and a line both fit, with a space before it."""
    sample, check = evidence.sample, evidence.check
    text = phrases.chosen(model_of(sample)) if sample.is_chosen else ""
    if evidence.is_curve and evidence.count:
        text += (
            " The series is a smooth curve that any count only approximates, so these are the "
            "breaks that explain a visible share of it."
        )
    if not (sample.chooses_trend and check) or evidence.wanders or evidence.count > 1:
        return text
    by_step, by_line = check.level_saving, check.line_saving
    both_fit = abs(by_step - by_line) < _ALIKE + np.log(len(sample.rows))
    if both_fit and min(by_step, by_line) > _ALIKE and len(check.ends) == 1 and not check.has_lines:
        (date,) = labels_before(evidence, evidence.ends or check.ends)
        text += (
            f" A small step after {words.label(date)} and a gentle line both fit, and the data "
            "cannot tell them apart."
        )
    return text


def of_declined_break(evidence: BreakEvidence) -> str:
    """With a space before it. Without this, a small next p-value would contradict the count."""
    if evidence.is_curve or not evidence.declined_another:
        return ""
    return (
        f" Another break would be significant (p = {words.pvalue(evidence.pvalues[-1])}), but "
        "improves the fit too little to be counted."
    )


def with_qvalues(records: Sequence[Record], pvalues: Sequence[float | None]) -> tuple[Record, ...]:
    """Benjamini and Hochberg's (1995) adjustment, among the series that have a p-value."""
    tested = [place for place, pvalue in enumerate(pvalues) if pvalue is not None]
    if len(records) < 2 or not tested:
        return tuple(records)
    from scipy.stats import false_discovery_control  # slow to import, and one series is spared it

    adjusted = false_discovery_control(np.array([pvalues[place] for place in tested]))
    qvalues = dict(zip(tested, adjusted.tolist(), strict=True))
    return tuple(replace(record, qvalue=qvalues.get(i)) for i, record in enumerate(records))
