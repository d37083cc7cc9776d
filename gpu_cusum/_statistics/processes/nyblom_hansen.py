"""This is Nyblom's (1989) test against drifting coefficients.

Hansen (1992) added a score for the variance. The statistic is the mean square of the running sums
of the scores.
"""

from functools import lru_cache
from typing import cast

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics.asymptotics import numerical_tails
from gpu_cusum._statistics.asymptotics.brownian import Tail
from gpu_cusum._statistics.models.model import Model
from gpu_cusum._statistics.models.residuals import Residuals
from gpu_cusum._statistics.processes import ProcessCode
from gpu_cusum._statistics.processes.base import OneSided, OneStep
from gpu_cusum._statistics.sums import mean, running_sum, total

# A score whose squares, beside the others, add up to less than this says nothing of its own.
_NEGLIGIBLE = 1e-8


@lru_cache(maxsize=32)
def squared_bridges_tail(bridges: int) -> Tail:
    """The eigenvalues of a bridge on a grid stand for those of its integral."""
    points = 150
    weights = (2 * points * np.sin(np.pi * np.arange(1, points) / (2 * points))) ** -2
    return numerical_tails.quadratic_form_tail(weights, bridges)


class NyblomHansen(OneStep, OneSided):
    """Once the scores are orthonormal, it is the mean square of their running sums."""

    name, code = "nyblom-hansen", ProcessCode.NYBLOM_HANSEN
    tests_for = "both"

    def values(self, residuals: Residuals) -> Floats:
        count, scores = residuals.model.observations, list[Floats]()
        errors = residuals.ols * np.sqrt(count / residuals.sum_of_squares)
        for score in (*(x * errors for x in residuals.directions), (errors**2 - 1) / count**0.5):
            for earlier in scores:
                score = score - earlier * total(earlier * score)
            size = total(score**2)
            scores.append(score / np.sqrt(np.where(size > _NEGLIGIBLE, size, np.inf)))
        return cast(Floats, sum(mean(running_sum(score) ** 2) for score in scores))[None]

    def objection(self, model: Model) -> str | None:
        if model.length > 2 + model.regressors:
            return None
        return f"nyblom-hansen needs more than {2 * model.regressors + 2} rows on this design"

    def work_floats(self, model: Model) -> int:
        return (model.regressors + 1) * model.height

    def conventional_tail(self, model: Model, boundary: str, nu: float) -> Tail:
        return squared_bridges_tail(model.regressors + 1)
