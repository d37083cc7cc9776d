"""The evidence on a series becomes the fields and warnings that `test` and `breaks` share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from gpu_cusum._inference.counting import BreakEvidence
from gpu_cusum._results import cautions
from gpu_cusum._results.breaks.records import BreakSeries
from gpu_cusum._results.test.records import Series
from gpu_cusum._statistics.models import diagnostics, persistence

Record = TypeVar("Record", Series, BreakSeries)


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
    return warnings


def with_qvalues(records: Sequence[Record], pvalues: Sequence[float | None]) -> tuple[Record, ...]:
    """Benjamini and Hochberg's (1995) adjustment, among the series that have a p-value."""
    tested = [place for place, pvalue in enumerate(pvalues) if pvalue is not None]
    if len(records) < 2 or not tested:
        return tuple(records)
    from scipy.stats import false_discovery_control  # slow to import, and one series is spared it

    adjusted = false_discovery_control(np.array([pvalues[place] for place in tested]))
    qvalues = dict(zip(tested, adjusted.tolist(), strict=True))
    return tuple(replace(record, qvalue=qvalues.get(i)) for i, record in enumerate(records))
