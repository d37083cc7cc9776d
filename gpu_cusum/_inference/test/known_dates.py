"""`test --at` leads with a robust test of its dates, and has Chow's beside it.

The simulated `chow` process has one date, at which every coefficient may change. With more dates or
with fixed coefficients, Chow's F is worked out here, and is judged by its exact distribution.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from gpu_cusum._errors import InputError
from gpu_cusum._inference.breaks.known_dates import effects_at, evidence_at, too_short
from gpu_cusum._inference.breaks.regimes import reflections_of
from gpu_cusum._inference.options import InferenceOptions
from gpu_cusum._inputs.samples import Sample
from gpu_cusum._results.test.records import ConventionalTest, KnownDateTest, ProcessTest


def robust_test(
    sample: Sample, ends: list[int], fixed: Sequence[str], inference: InferenceOptions
) -> KnownDateTest | None:
    """There is none where a regime is too short to show its own errors."""
    evidence = evidence_at(sample, ends, fixed)
    if too_short(evidence) or evidence.fit.residuals.std() < 1e-10:
        return None
    statistic, count, pvalue = effects_at(
        evidence, reflections_of(evidence.fit, inference)
    ).joint_test()
    dates = tuple(sample.labels[[end - 1 for end in ends]].tolist())
    reject = pvalue <= inference.alpha
    return (
        KnownDateTest(dates=dates, statistic=statistic, pvalue=pvalue, reject=reject)
        if count
        else None
    )


def general_chow(
    sample: Sample, ends: list[int], fixed: Sequence[str], alpha: float
) -> ProcessTest:
    fit, rows = evidence_at(sample, ends, fixed).fit, len(sample.rows)
    rank = int(np.isfinite(fit.regime_coefficients).sum() + np.isfinite(fit.shared).sum())
    tested, left = rank - sample.design.regressors, rows - rank
    if tested < 1 or left < 1:
        raise InputError("chow has nothing to test at these dates, or no rows left to test it by")
    # The residuals with no break have a mean square of 1.
    rss = max(float(fit.residuals @ fit.residuals), 1e-30 * rows)
    statistic = max(0, rows - rss) / tested / (rss / left)
    pvalue = float(special.fdtrc(tested, left, statistic))
    limit = float(special.fdtri(tested, left, 1 - alpha))
    lower, upper = np.full(1, np.nan), np.full(1, limit)
    return ProcessTest(
        process="chow",
        boundary="linear",
        statistic=statistic,
        critical_value=limit,
        pvalue=max(pvalue, 1e-300),
        pvalue_se=0.0,
        pvalue_at_floor=False,
        reject=pvalue <= alpha,
        first_crossing=None,
        break_estimate=sample.labels.tolist()[ends[0] - 1],
        conventional=ConventionalTest(
            boundary="linear",
            statistic=statistic,
            critical_value=limit,
            pvalue=pvalue,
            lower=lower,
            upper=upper,
        ),
        time=sample.labels[[ends[0] - 1]],
        path=np.full(1, statistic),
        lower=lower,
        upper=upper,
    )
