"""The paths that `monitor` watches. kernels/processes/detectors.h mirrors them.

Each sums the new rows' recursive residuals, forwards or backwards from the newest as in Otto and
Breitung (2023). A step depends on no later row.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from gpu_cusum._arrays import TINY, Floats, Ints, beside, mean, namespace, running_sum
from gpu_cusum._models.model import Model, MonitoringSpec, Residuals
from gpu_cusum._models.processes import ProcessCode
from gpu_cusum._models.processes.base import Needs, Process

# A sum of n rows is divided by the root of n and this, or single rows would take the whole level.
_HANDICAP = 4


def _monitoring(model: Model) -> MonitoringSpec:
    assert model.monitoring is not None
    return model.monitoring


def windows(horizon: int) -> list[int]:
    """1, 2, 3, 4, 6, 8, 12, ... up to one that spans the horizon."""
    sizes = [1, 2, 3]
    while sizes[-1] < horizon:
        sizes.append(2 * sizes[-2])
    return sizes


class Detector(Process):
    needs = Needs.RECURSIVE
    signed = False

    @abstractmethod
    def path(self, monitoring: MonitoringSpec, new: Floats) -> Floats:
        """Makes the path from [row, series] standardised residuals, as far as they go."""

    def weights(self, monitoring: MonitoringSpec) -> Floats:
        """Gives the weight of a window, by its length from 1."""
        return np.asarray((np.arange(1, monitoring.horizon + 1) + _HANDICAP) ** -0.5)

    def evidence(self, newest_first: Floats) -> Floats:
        """That a break came just before each of these residuals."""
        return np.asarray(np.cumsum(newest_first) ** 2 / np.arange(1, len(newest_first) + 1))

    def rows_before_break(self, new: Floats) -> int:
        """Dates the break among the new residuals of one series, up to its alarm."""
        return len(new) - 1 - int(self.evidence(new[::-1]).argmax())

    def values(self, residuals: Residuals) -> Floats:
        monitoring, w = _monitoring(residuals.model), residuals.recursive
        sigma = np.sqrt(
            mean(w[-monitoring.horizon - monitoring.df_resid : -monitoring.horizon] ** 2) + TINY
        )
        return self.path(monitoring, monitoring.standardised(sigma, w[-monitoring.horizon :]))

    def rows(self, model: Model) -> Ints:
        return np.arange(model.observations - self.steps(model), model.observations)

    def steps(self, model: Model) -> int:
        return _monitoring(model).horizon

    def spread(self, model: Model) -> Floats:
        return np.ones(self.steps(model))

    def kernel_tables(self, model: Model) -> tuple[Sequence[ArrayLike], Sequence[ArrayLike]]:
        monitoring = _monitoring(model)
        sizes = windows(monitoring.horizon)
        return [[monitoring.df_resid, len(sizes)], sizes], [
            [monitoring.limit],
            self.weights(monitoring),
        ]

    def work_floats(self, model: Model) -> int:
        return model.height


class ForwardCusum(Detector):
    name, code = "cusum", ProcessCode.FORWARD_DETECTOR
    signed = True

    def path(self, monitoring: MonitoringSpec, new: Floats) -> Floats:
        return running_sum(new) * beside(new, self.weights(monitoring)[: len(new), None])


class BackwardCusum(Detector):
    """The largest of the windows that end at the newest row, and of all the new rows together."""

    name, code = "backward-cusum", ProcessCode.BACKWARD_DETECTOR

    def terms(self, new: Floats) -> Floats:
        return new

    def departure(self, sums: Floats, lengths: Floats) -> Floats:
        return np.abs(sums)

    def path(self, monitoring: MonitoringSpec, new: Floats) -> Floats:
        sums, weights = running_sum(self.terms(new)), beside(new, self.weights(monitoring))
        lengths = namespace(new).arange(1, len(new) + 1, dtype=new.dtype)[:, None]
        largest = self.departure(sums, lengths) * weights[: len(new), None]
        for size in (size for size in windows(monitoring.horizon) if size < len(new)):
            windowed = (
                self.departure(sums[size:] - sums[:-size], lengths[size - 1]) * weights[size - 1]
            )
            np.maximum(largest[size:], windowed, out=largest[size:])
        return largest


class Slopes(BackwardCusum):
    """It watches the residuals times the sign of each regressor about its mean in the history.

    Signs leave independent normal residuals as they were, whatever the future regressors, so the
    boundary of each regressor's path is simulated as that of the residuals themselves.
    """

    name = "slopes"


class BackwardSquares(BackwardCusum):
    """How far a window's root mean square is from the history's, in either direction."""

    name, code = "cusumsq", ProcessCode.SQUARES_DETECTOR
    tests_for = "variance"

    def terms(self, new: Floats) -> Floats:
        return new**2 - 1

    def departure(self, sums: Floats, lengths: Floats) -> Floats:
        return cast(Floats, np.abs(np.sqrt(np.maximum(1 + sums / lengths, 0)) - 1))

    def weights(self, monitoring: MonitoringSpec) -> Floats:
        lengths = np.arange(1, monitoring.horizon + 1)
        variance = (lengths + _HANDICAP) / lengths**2 + 1 / monitoring.df_resid
        return np.asarray(np.sqrt(2 / variance))

    def evidence(self, newest_first: Floats) -> Floats:
        lengths = np.arange(1, len(newest_first) + 1)
        ratio = (np.cumsum(newest_first**2) + 0.1) / (lengths + 0.1)
        return np.asarray(lengths * (ratio - 1 - np.log(ratio)))


DETECTORS = {
    detector.name: detector
    for detector in (BackwardCusum(), ForwardCusum(), BackwardSquares(), Slopes())
}
