"""The size of each break is the difference between the regimes on its two sides.

With a trend the intercept is the line's height at the first row, which says little. So the words
give the jump of the fit at the break itself, with the other regressors at their means.
"""

import math
from collections.abc import Iterator

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._inference.verdict.evidence import BreakEvidence
from gpu_cusum._inputs import cycles
from gpu_cusum._inputs.model_terms import SEASON_SIZE
from gpu_cusum._results.breaks.records import Change
from gpu_cusum._results.breaks.verdicts import Movement
from gpu_cusum._statistics.breaks.variance import deviation_and_error
from gpu_cusum._statistics.models.design import spans_constant


def straight_columns(evidence: BreakEvidence) -> np.typing.NDArray[np.bool_]:
    """Which of the moving columns are constants, or lines in the rows or in time."""
    sample, problem = evidence.sample, evidence.problem
    moving = problem.matrix[:, problem.moving]
    is_line = np.abs(np.diff(moving, 2, axis=0)).max(axis=0) <= 1e-9 * np.abs(moving).max(axis=0)
    is_line[-1] |= sample.trend and problem.moving[-1] == sample.design.regressors - 1
    return np.asarray(is_line)


def _movements(evidence: BreakEvidence, index: int, reflections: Floats | None) -> list[Movement]:
    sample, problem, end = evidence.sample, evidence.problem, evidence.ends[index]
    moving = problem.matrix[:, problem.moving]
    names = [sample.design.names[j] for j in problem.moving]
    before, after = evidence.fit.spans[index : index + 2]
    point = np.where(
        straight_columns(evidence),
        moving[end - 1 : end + 1].mean(axis=0),
        moving[before.start : after.stop].mean(axis=0),
    )
    varying = np.flatnonzero(np.ptp(moving, axis=0))
    contrasts = np.pad(
        np.vstack([point, np.eye(len(names))[varying]]), ((0, 0), (0, len(problem.held)))
    )
    sizes, errors = sample.scales[0] * np.array(evidence.fit.change(index, contrasts, reflections))
    subjects = [
        "intercept" if sample.lag_terms else "level",
        *(
            "size of the season" if names[j] == SEASON_SIZE else f"coefficient of {names[j]}"
            for j in varying
        ),
    ]
    units = [""] * len(subjects)
    if (
        sample.trend
        and len(varying)
        and problem.moving[varying[-1]] == sample.design.regressors - 1
    ):
        subjects[-1], units[-1] = "slope", f" a {cycles.elapsed(sample.index, sample.rows).unit}"
    movements = list(map(Movement, subjects, sizes.tolist(), errors.tolist(), units))
    return movements if spans_constant(moving) else movements[1:]


def changes_of(
    evidence: BreakEvidence, reflections: Floats | None
) -> Iterator[tuple[Change, list[Movement]]]:
    """Gives the record of each break, and what its sentence may name."""
    fit, problem, scale = evidence.fit, evidence.problem, float(evidence.sample.scales[0])
    contrasts = np.eye(problem.matrix.shape[1])[np.argsort(problem.moving + problem.held)]
    sigmas = np.sqrt(fit.variances)
    errors = [deviation_and_error(fit.residuals[span])[1] for span in fit.spans]
    for index, end in enumerate(evidence.ends):
        sizes, size_errors = fit.change(index, contrasts, reflections)
        record = Change(
            last_before=evidence.sample.labels.tolist()[end - 1],
            coefficients=scale * sizes,
            standard_errors=scale * size_errors,
            sigma=scale * float(sigmas[index + 1] - sigmas[index]),
            sigma_se=scale * math.hypot(*errors[index : index + 2]),
        )
        yield record, _movements(evidence, index, reflections)
