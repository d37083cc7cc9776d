"""The paths that `monitor` watches. A step depends on no later row.

kernels/detectors.h mirrors this.
"""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._statistics.model import Model
from gpu_cusum._statistics.process import Needs, Process
from gpu_cusum._statistics.residuals import Residuals
from gpu_cusum._statistics.sums import TINY, mean, running_sum
from gpu_cusum._statistics.watch import Watch

# A sum of n rows is divided by the root of n and this, or single rows would take the whole level.
_HANDICAP = 4


def _watch(model: Model) -> Watch:
    assert model.watch is not None
    return model.watch


def windows(horizon: int) -> list[int]:
    """1, 2, 3, 4, 6, 8, 12, ... up to one that spans the horizon."""
    found = [1, 2, 3]
    while found[-1] < horizon:
        found.append(2 * found[-2])
    return found


class Detector(Process):
    needs = Needs.RECURSIVE
    signed = False

    @abstractmethod
    def path(self, watch: Watch, new: Floats) -> Floats:
        """From [row, series] standardised residuals, as far as they go."""

    def weights(self, watch: Watch) -> Floats:
        """Of a window, by its length from 1."""
        return np.asarray((np.arange(1, watch.horizon + 1) + _HANDICAP) ** -0.5)

    def evidence(self, newest_first: Floats) -> Floats:
        """That a break came just before each of these residuals."""
        return np.asarray(np.cumsum(newest_first) ** 2 / np.arange(1, len(newest_first) + 1))

    def rows_before_break(self, new: Floats) -> int:
        """Among the new residuals of one series, up to its alarm."""
        return len(new) - 1 - int(self.evidence(new[::-1]).argmax())

    def values(self, residuals: Residuals) -> Floats:
        watch, w = _watch(residuals.model), residuals.recursive
        sigma = np.sqrt(mean(w[-watch.horizon - watch.freedom : -watch.horizon] ** 2) + TINY)
        return self.path(watch, watch.standardised(sigma, w[-watch.horizon :]))

    def rows(self, model: Model) -> Ints:
        return np.arange(model.observations - self.steps(model), model.observations)

    def steps(self, model: Model) -> int:
        return _watch(model).horizon

    def spread(self, model: Model) -> Floats:
        return np.ones(self.steps(model))

    def kernel_tables(self, model: Model) -> tuple[Sequence[ArrayLike], Sequence[ArrayLike]]:
        watch = _watch(model)
        sizes = windows(watch.horizon)
        return [[watch.freedom, len(sizes)], sizes], [[watch.limit], self.weights(watch)]

    def work_floats(self, model: Model) -> int:
        return model.height


class ForwardCusum(Detector):
    name, code = "cusum", 21
    signed = True

    def path(self, watch: Watch, new: Floats) -> Floats:
        return np.asarray(
            running_sum(new) * self.weights(watch)[: len(new), None].astype(new.dtype)
        )


class BackwardCusum(Detector):
    """The largest of the windows that end at the newest row, and of all the new rows together."""

    name, code = "backward-cusum", 22

    def terms(self, new: Floats) -> Floats:
        return new

    def departure(self, sums: Floats, lengths: Floats) -> Floats:
        return np.abs(sums)

    def path(self, watch: Watch, new: Floats) -> Floats:
        sums, weights = running_sum(self.terms(new)), self.weights(watch).astype(new.dtype)
        lengths = np.arange(1, len(new) + 1, dtype=new.dtype)[:, None]
        largest = self.departure(sums, lengths) * weights[: len(new), None]
        for size in (size for size in windows(watch.horizon) if size < len(new)):
            own = self.departure(sums[size:] - sums[:-size], lengths[size - 1]) * weights[size - 1]
            np.maximum(largest[size:], own, out=largest[size:])
        return np.asarray(largest)


class BackwardSquares(BackwardCusum):
    """How far a window's root mean square is from the history's, in either direction."""

    name, code = "cusumsq", 23
    looks_at = "variance"

    def terms(self, new: Floats) -> Floats:
        return new**2 - 1

    def departure(self, sums: Floats, lengths: Floats) -> Floats:
        return np.asarray(np.abs(np.sqrt(np.maximum(1 + sums / lengths, 0)) - 1))

    def weights(self, watch: Watch) -> Floats:
        lengths = np.arange(1, watch.horizon + 1)
        variance = (lengths + _HANDICAP) / lengths**2 + 1 / watch.freedom
        return np.asarray(np.sqrt(2 / variance))

    def evidence(self, newest_first: Floats) -> Floats:
        lengths = np.arange(1, len(newest_first) + 1)
        ratio = (np.cumsum(newest_first**2) + 0.1) / (lengths + 0.1)
        return np.asarray(lengths * (ratio - 1 - np.log(ratio)))


DETECTORS = {own.name: own for own in (BackwardCusum(), ForwardCusum(), BackwardSquares())}
