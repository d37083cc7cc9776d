"""`test` reports two robust checks of each series: of its coefficients, and of its variance.

The first is the very verdict of `breaks`, so that the two commands name the same dates.
"""

from dataclasses import dataclass

import numpy as np

from gpu_cusum._inference.options import InferenceOptions
from gpu_cusum._inference.partition_problem import PartitionProblem
from gpu_cusum._inference.verdict import wording
from gpu_cusum._inference.verdict.checks import check_variance
from gpu_cusum._inference.verdict.evidence import BreakEvidence
from gpu_cusum._inference.verdict.stages import robust_verdict
from gpu_cusum._inputs.samples import Sample
from gpu_cusum._results.test.records import RobustCheck
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._statistics.breaks.dating import variance_date
from gpu_cusum._statistics.models import autoregression


@dataclass(frozen=True, eq=False, kw_only=True)
class RobustFindings:
    evidence: BreakEvidence
    record: RobustCheck


def check_series(
    runner: Runner,
    sample: Sample,
    problem: PartitionProblem,
    inference: InferenceOptions,
    seed: int,
) -> list[RobustFindings]:
    evidence = robust_verdict(runner, sample, problem, inference, seed)
    checks = [series.check for series in evidence if series.check]
    innovations = np.column_stack([check.innovations for check in checks])
    variances = check_variance(runner, innovations, seed, inference.paths)
    dates = sample.labels[variance_date(innovations)].tolist()
    return [
        RobustFindings(
            evidence=series,
            record=RobustCheck(
                pvalue=check.test.pvalue,
                pvalue_se=check.test.standard_error,
                reject=series.count > 0,
                breaks=wording.labels_before(series, series.ends),
                ar=tuple(autoregression.coefficients(check.reflections[:, None])[:, 0].tolist()),
                paths=check.test.paths,
                variance_pvalue=variance.pvalue,
                variance_pvalue_se=variance.standard_error,
                variance_reject=variance.pvalue <= inference.alpha,
                variance_break_estimate=date if variance.pvalue <= inference.alpha else None,
                variance_paths=variance.paths,
            ),
        )
        for series, check, variance, date in zip(evidence, checks, variances, dates, strict=True)
    ]
