"""`breaks --of variance` counts and dates the changes in the variance of the errors.

The breaks in the coefficients are found and allowed for first, so that a shift of the mean cannot
pass for a change of variance. The scores for the sizes of the innovations are then a series like
any other, in whose mean the usual search finds breaks.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._inference.breaks import kinds
from gpu_cusum._inference.verdict import diagnoses, wording
from gpu_cusum._inference.verdict.evidence import BreakEvidence
from gpu_cusum._inputs.designs import INTERCEPT
from gpu_cusum._inputs.samples import Sample, refitted
from gpu_cusum._results.breaks.records import (
    Break,
    BreakSeries,
    Change,
    ConventionalInterval,
    Regime,
)
from gpu_cusum._statistics.breaks import variance
from gpu_cusum._statistics.models import autoregression
from gpu_cusum._statistics.models.design import Design

# A standard deviation from fewer rows than this is too uncertain to call a regime.
MIN_VARIANCE_SEGMENT = 10


def innovations_of(evidence: BreakEvidence) -> Floats:
    residuals = (evidence.fit.residuals + evidence.jitter)[:, None]
    if evidence.check and diagnoses.lacks_trend(evidence.check):
        from scipy.signal import detrend  # slow to import, and seldom needed

        # What whitening leaves of a steep line would pass for a changing variance.
        level = detrend(residuals, axis=0, bp=[0, *evidence.ends])
        # A line that explains less is the chance slope of a loud regime, and swamps a quiet one.
        residuals = level if level.var() < residuals.var() / 2 else residuals
    # A loud regime decides the mean, and whitening would then set a quiet one's first rows apart.
    residuals = residuals - np.median(residuals)
    # A lag that is not needed would carry a loud regime on into the quiet one after it.
    most = len(evidence.check.reflections) if evidence.check else 0
    order = autoregression.schwarz_order(autoregression.normal_scores(residuals[:, 0]), most)
    return autoregression.whitened(residuals, autoregression.burg(residuals, order))[:, 0]


def scores_of(sample: Sample, innovations: Floats) -> Sample:
    """Turns [row, series] innovations into a sample whose mean is their size."""
    scores = np.column_stack([variance.scale_scores(column) for column in innovations.T])
    plain = replace(
        sample,
        lag_terms=(),
        nonlinear_lags=(),
        trend=False,
        seasons=(),
        lacks_log=False,
        season_names=(),
        chooses_trend=False,
        is_chosen=False,
    )
    return refitted(plain, Design(np.ones((len(scores), 1)), [INTERCEPT]), scores)


def _dated(series: BreakSeries, of_mean: BreakEvidence, level: float) -> list[Break]:
    innovations, labels = innovations_of(of_mean), of_mean.sample.labels.tolist()
    sizes, breaks = np.abs(innovations - np.median(innovations)), list[Break]()
    for place, by_scores in enumerate(series.breaks):
        first = breaks[-1].row if breaks else 0
        end = series.breaks[place + 1].row if place + 1 < len(series.breaks) else len(sizes)
        located = variance.date_and_interval(
            sizes[first:end], by_scores.row - first, series.min_segment or 1, level
        )
        row, lower, upper = (first + offset for offset in located)
        breaks.append(
            Break(
                last_before=labels[row - 1],
                row=row,
                lower=labels[lower - 1],
                upper=labels[upper - 1],
                lower_row=lower,
                upper_row=upper,
                pvalue=by_scores.pvalue,
                conventional=ConventionalInterval(lower_row=None, upper_row=None),
            )
        )
    return breaks


def in_terms_of_variance(
    series: BreakSeries, of_mean: BreakEvidence, y: Floats, level: float
) -> BreakSeries:
    """Restates the record of the search in the scores. Its verdict is still to be written."""
    sample, breaks = of_mean.sample, _dated(series, of_mean, level)
    residuals, labels = sample.scales[0] * of_mean.fit.residuals, sample.labels.tolist()
    spans = list(pairwise([0, *(date.row for date in breaks), len(y)]))
    kept = ~np.isin(np.arange(len(y)), of_mean.outliers)
    unknown = np.full(sample.design.regressors, np.nan)
    # The fit has taken its coefficients out of the residuals' squares.
    unbiased = np.sqrt(
        len(y) / max(1, len(y) - int(of_mean.problem.parameters(np.array(of_mean.count))))
    )
    deviations = [
        variance.deviation_and_error(unbiased * residuals[a:b][kept[a:b]]) for a, b in spans
    ]
    found = kinds.of_variance([b - a for a, b in spans], [sigma for sigma, _ in deviations])
    return replace(
        series,
        regressors=sample.design.names,
        breaks=tuple(replace(b, kind=kind) for b, kind in zip(breaks, found, strict=True)),
        changes=tuple(
            Change(
                last_before=date.last_before,
                coefficients=unknown,
                standard_errors=unknown,
                sigma=after[0] - before[0],
                sigma_se=float(np.hypot(before[1], after[1])),
            )
            for date, (before, after) in zip(breaks, pairwise(deviations), strict=True)
        ),
        regimes=tuple(
            Regime(
                first=labels[a],
                last=labels[b - 1],
                nobs=b - a,
                coefficients=unknown,
                standard_errors=unknown,
                sigma=sigma,
            )
            for (a, b), (sigma, _) in zip(spans, deviations, strict=True)
        ),
        outliers=wording.labels_at(of_mean, of_mean.outliers),
        model=wording.model_of(sample),
        warnings=wording.of_model(of_mean),
        y=y.copy(),
        fitted=of_mean.fitted,
    )
