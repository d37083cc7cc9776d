"""Olmo and Pouliot's (2008) tests of the intercept and of the slopes.

They are running sums of the OLS residuals, of their squares, and of a mix of the two.
"""

from abc import abstractmethod
from collections.abc import Mapping
from typing import cast

import numpy as np

from gpu_cusum._arrays import TINY, Floats, Ints, mean, running_sum
from gpu_cusum._models.intervals import Rule
from gpu_cusum._models.model import Model, Residuals
from gpu_cusum._models.processes import ProcessCode
from gpu_cusum._models.processes.base import Formula

_MOVED = {
    "intercept": ", and the joint test points to the intercept",
    "slope": ", and the joint test points to a slope or the error variance",
    "both": ", and the joint test points to the intercept and to a slope or the error variance",
}


class _UProcess(Formula):
    """Olmo and Pouliot's processes: running sums of a mix of residuals and their squares."""

    default_boundary = "weighted"
    conventional_boundaries = ("weighted", "linear")

    @abstractmethod
    def _mix(self, level: Floats, square: Floats) -> Floats:
        """Mixes the standardised residuals and the standardised squares."""

    def formula(self, residuals: Residuals) -> Floats:
        count = residuals.model.observations
        centred = residuals.ols - mean(residuals.ols)
        excess = residuals.ols**2 * (count / residuals.sum_of_squares) - 1
        level = centred / np.sqrt(mean(centred**2) + TINY)
        square = excess / np.sqrt(mean(excess**2) + 1e-10)
        return cast(Floats, running_sum(self._mix(level, square)) / count**0.5)

    def spread(self, model: Model) -> Floats:
        share = self.fractions(model)
        return np.sqrt(share * (1 - share))

    def break_rows(self, model: Model, values: Floats, conventional_scores: Floats) -> Ints:
        return np.asarray(conventional_scores.argmax(axis=0))

    def joint_verdict(self, rejects: Mapping[str, bool]) -> tuple[str, str] | None:
        """Their (29), which needs u-slope and at least one of the other two tests."""
        first_stage = rejects.get("u-simultaneous", rejects.get("u-intercept"))
        if "u-slope" not in rejects or first_stage is None:
            return None
        moved = "intercept" if first_stage else "neither"
        if rejects["u-slope"]:
            moved = "both" if rejects.get("u-intercept") else "slope"
        return moved, _MOVED.get(moved, "")


class UIntercept(_UProcess):
    name, code = "u-intercept", ProcessCode.U_INTERCEPT

    def _mix(self, level: Floats, square: Floats) -> Floats:
        return level

    def spread(self, model: Model) -> Floats:
        return np.sqrt(model.regression.partial_sum_variance(tied=True) / model.observations)


class USlope(_UProcess):
    name, code = "u-slope", ProcessCode.U_SLOPE
    tests_for = "variance"

    def _mix(self, level: Floats, square: Floats) -> Floats:
        return square

    def rule(self, model: Model) -> Rule:
        return Rule.EQUAL_TAILS


class USimultaneous(_UProcess):
    name, code = "u-simultaneous", ProcessCode.U_SIMULTANEOUS
    tests_for = "both"

    def _mix(self, level: Floats, square: Floats) -> Floats:
        rho = mean(level * square)
        return cast(Floats, (level - rho * square) / np.sqrt(np.maximum(1 - rho**2, 1e-5)))
