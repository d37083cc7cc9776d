"""This last stage puts the evidence on a series into the words that the commands share."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from gpu_cusum._display import words
from gpu_cusum._inference.verdict import diagnoses
from gpu_cusum._inference.verdict.diagnoses import Cause
from gpu_cusum._inference.verdict.evidence import BreakEvidence
from gpu_cusum._inputs.samples import Sample
from gpu_cusum._results import cautions, phrases
from gpu_cusum._results.breaks.records import BreakSeries
from gpu_cusum._results.records import SeriesModel
from gpu_cusum._results.test.records import Series
from gpu_cusum._results.unit_roots.records import RootSeries

Record = TypeVar("Record", Series, BreakSeries, RootSeries)

_WARNINGS: dict[Cause, Callable[[Any], str]] = {
    Cause.LEFT_OUT_TREND: lambda is_bent: cautions.of_trend(is_bent=is_bent),
    Cause.LEFT_OUT_SEASON: cautions.of_season,
    Cause.GROWING_SEASON: lambda _: cautions.of_growing_season(),
    Cause.RARE_EVENTS: lambda events: cautions.of_rejection(events, 0)[0],
    Cause.SPELLS: cautions.of_spells,
    Cause.MISSED_LAG: lambda lag: cautions.of_rejection(0, lag)[0],
    Cause.INTEGRATED_REGRESSORS: cautions.of_integration,
    Cause.LONG_MEMORY: cautions.of_long_memory,
    Cause.WANDERING_REGIMES: lambda _: cautions.of_wandering_regimes(),
}


def labels_at(evidence: BreakEvidence, rows: Sequence[int]) -> tuple[Any, ...]:
    return tuple(evidence.sample.labels[list(rows)].tolist())


def labels_before(evidence: BreakEvidence, ends: Sequence[int]) -> tuple[Any, ...]:
    return labels_at(evidence, [end - 1 for end in ends])


def doubts_of_breaks(evidence: BreakEvidence) -> tuple[str, ...]:
    return tuple(_WARNINGS[cause](figure) for cause, figure in diagnoses.of_breaks(evidence))


def model_of(sample: Sample) -> SeriesModel:
    return SeriesModel(
        trend=sample.trend,
        season=sample.seasons[-1] if sample.seasons else None,
        seasons=sample.seasons,
        log=sample.log,
    )


def of_model(evidence: BreakEvidence) -> tuple[str, ...]:
    return tuple(_WARNINGS[cause](figure) for cause, figure in diagnoses.of_model(evidence))


def of_choice(evidence: BreakEvidence) -> str:
    """Says what was chosen, and whether a step and a line both fit, after a space."""
    sample, check = evidence.sample, evidence.check
    text = phrases.of_model(model_of(sample), is_chosen=sample.is_chosen)
    if sample.season_grows:
        text += " The season is a constant share of the level, which grows in a straight line."
    if evidence.is_curve and evidence.count:
        text += (
            " The series is a smooth curve that any count only approximates, so these are the "
            "breaks that explain a visible share of it."
        )
    if check and diagnoses.step_and_line_both_fit(evidence):
        (date,) = labels_before(evidence, evidence.ends or check.ends)
        text += (
            f" A small step after {words.label(date)} and a gentle line both fit, and the data "
            "cannot tell them apart."
        )
    return text


def of_declined_break(evidence: BreakEvidence) -> str:
    """Without this sentence, a small next p-value would contradict the count."""
    if evidence.is_curve or not evidence.declined_another:
        return ""
    return (
        f" Another break would be significant (p = {words.pvalue(evidence.pvalues[-1])}), but "
        "improves the fit too little to be counted."
    )


def with_qvalues(records: Sequence[Record], pvalues: Sequence[float | None]) -> tuple[Record, ...]:
    """Makes Benjamini and Hochberg's (1995) adjustment among the series that have a p-value."""
    tested = [place for place, pvalue in enumerate(pvalues) if pvalue is not None]
    if len(records) < 2 or not tested:
        return tuple(records)
    from scipy.stats import false_discovery_control  # slow to import, and one series is spared it

    adjusted = false_discovery_control(np.array([pvalues[place] for place in tested]))
    qvalues = dict(zip(tested, adjusted.tolist(), strict=True))
    return tuple(replace(record, qvalue=qvalues.get(i)) for i, record in enumerate(records))
