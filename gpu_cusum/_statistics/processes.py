"""The processes: the paths that are made from residuals. kernels/processes.h mirrors this."""

from abc import ABC, abstractmethod

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._statistics.model import TINY, Model, Residuals
from gpu_cusum._statistics.order_statistics import Rule
from gpu_cusum._statistics.sums import mean, running_sum, total


class Process(ABC):
    """`values`, `centre` and `spread` are in working coordinates; `unfold` gives the papers'."""

    name: str
    code: int  # its place in kernels/plan.h
    boundaries: tuple[str, ...] = ("pointwise", "linear", "weighted")
    default_boundary = "pointwise"
    textbook_boundary = "linear"
    needs_design = True
    uses_ols_residuals = True
    support = (-np.inf, np.inf)

    @abstractmethod
    def values(self, residuals: Residuals) -> Floats:
        """[step, path]"""

    @abstractmethod
    def spread(self, model: Model) -> Floats:
        """About the standard deviation at each step, and exactly zero where the path is fixed."""

    def rows(self, model: Model) -> Ints:
        """The observation, from 0, at which each step stands."""
        return np.arange(model.observations)

    def times(self, model: Model) -> Ints:
        return self.rows(model) + 1

    def steps(self, model: Model) -> int:
        return model.observations

    def centre(self, model: Model) -> Floats:
        return np.zeros(self.steps(model))

    def fractions(self, model: Model) -> Floats:
        times = self.times(model)
        return np.asarray(times / times[-1])

    def rule(self, model: Model) -> Rule:
        """How a pointwise interval divides its level between the tails."""
        return Rule.SYMMETRIC if model.law.symmetric else Rule.EQUAL_TAILS

    def is_spherical(self, model: Model) -> bool:
        """Whether values / spread is one coordinate of a random direction at every step."""
        return False

    def reflects(self, model: Model) -> bool:
        """Whether step t and step N - t have the same law, in working coordinates."""
        return False

    def unfold(self, values: Floats) -> Floats:
        """From working coordinates to the papers', or back. Steps are on the first axis."""
        return values

    def unfold_band(self, band: Floats) -> Floats:
        return np.sort(self.unfold(band.T), axis=1).T


def _inverse_sigma(residuals: Residuals, *, centred: bool = False) -> Floats:
    length = residuals.model.length
    if not centred:
        return np.sqrt(length / residuals.sum_of_squares)
    spread = total((residuals.recursive - mean(residuals.recursive)) ** 2)
    return np.sqrt((length - 1) / np.maximum(spread, residuals.sum_of_squares * 1e-20 + TINY))


class _OnRecursiveResiduals(Process):
    needs_design = False
    uses_ols_residuals = False

    def rows(self, model: Model) -> Ints:
        return model.design.residual_rows if model.design else np.arange(model.length)

    def times(self, model: Model) -> Ints:
        return np.arange(1, model.length + 1)

    def steps(self, model: Model) -> int:
        return model.length


class RecursiveResiduals(_OnRecursiveResiduals):
    """No test: it lets the self-check compare the backends' draws themselves."""

    name, code = "residuals", 7

    def values(self, residuals: Residuals) -> Floats:
        return residuals.recursive

    def spread(self, model: Model) -> Floats:
        return np.ones(model.length)


class Cusum(_OnRecursiveResiduals):
    name, code = "cusum", 0
    boundaries = ("pointwise", "linear", "sqrt")

    def values(self, residuals: Residuals) -> Floats:
        scale = _inverse_sigma(residuals, centred=residuals.model.centred_sigma)
        return running_sum(residuals.recursive) * scale

    def spread(self, model: Model) -> Floats:
        return np.sqrt(self.times(model))

    def is_spherical(self, model: Model) -> bool:
        return model.law.is_normal and not model.centred_sigma


class CusumOfSquares(_OnRecursiveResiduals):
    """S_t near 1 has no digits left in float32, so the second half works with 1 - S_t."""

    name, code = "cusumsq", 1
    support = (0.0, 1.0)

    def values(self, residuals: Residuals) -> Floats:
        squares, half = residuals.squares, residuals.model.length // 2
        sums = np.empty_like(squares)
        sums[:half] = running_sum(squares[:half])
        sums[half:-1] = running_sum(squares[:half:-1])[::-1]
        sums[-1] = 0
        sums *= 1 / residuals.sum_of_squares
        return sums

    def centre(self, model: Model) -> Floats:
        return self.unfold(self.fractions(model))

    def spread(self, model: Model) -> Floats:
        share = self.fractions(model)
        return np.sqrt(2 * share * (1 - share) / (model.length + 2))

    def rule(self, model: Model) -> Rule:
        return Rule.SHORTEST

    def reflects(self, model: Model) -> bool:
        return model.design is None or model.law.is_normal

    def unfold(self, values: Floats) -> Floats:
        half = len(values) // 2
        return np.concatenate([values[:half], 1 - values[half:]])


class OlsCusum(Process):
    name, code = "ols-cusum", 2

    def values(self, residuals: Residuals) -> Floats:
        scale = _inverse_sigma(residuals) / residuals.model.observations**0.5
        return np.asarray(running_sum(residuals.ols) * scale)

    def spread(self, model: Model) -> Floats:
        return np.sqrt(model.regression.partial_sum_variance(tied=False) / model.observations)

    def is_spherical(self, model: Model) -> bool:
        return model.law.is_normal


class Fluctuation(Process):
    """b_T - b_t is the sum of each later recursive residual times a gain that X alone fixes."""

    name, code = "fluctuation", 3
    default_boundary = "linear"
    uses_ols_residuals = False
    support = (0.0, np.inf)

    def rows(self, model: Model) -> Ints:
        return np.arange(model.regression.first_estimable, model.observations)

    def steps(self, model: Model) -> int:
        return model.observations - model.regression.first_estimable

    def values(self, residuals: Residuals) -> Floats:
        model, backwards = residuals.model, residuals.recursive[::-1]
        largest = np.zeros((self.steps(model), backwards.shape[1]), backwards.dtype)
        for gain in model.regression.gains.astype(backwards.dtype):
            distance = running_sum(gain[::-1, None] * backwards[: len(gain)])[::-1]
            np.maximum(largest[:-1], np.abs(distance), out=largest[:-1])
        share = self.fractions(model).astype(largest.dtype)[:, None]
        return np.asarray(largest * share * _inverse_sigma(residuals))

    def spread(self, model: Model) -> Floats:
        variances = np.cumsum(model.regression.gains[:, ::-1] ** 2, axis=1)[:, ::-1]
        return np.asarray(np.sqrt(np.append(variances.max(axis=0), 0)) * self.fractions(model))

    def rule(self, model: Model) -> Rule:
        return Rule.SYMMETRIC


class _UProcess(Process):
    """Olmo and Pouliot's processes: running sums of a mix of residuals and their squares."""

    default_boundary = textbook_boundary = "weighted"

    @abstractmethod
    def _mix(self, level: Floats, square: Floats) -> Floats:
        """From the standardised residuals and the standardised squares."""

    def values(self, residuals: Residuals) -> Floats:
        count = residuals.model.observations
        centred = residuals.ols - mean(residuals.ols)
        excess = residuals.ols**2 * (count / residuals.sum_of_squares) - 1
        level = centred / np.sqrt(mean(centred**2) + TINY)
        square = excess / np.sqrt(mean(excess**2) + 1e-10)
        return np.asarray(running_sum(self._mix(level, square)) / count**0.5)

    def spread(self, model: Model) -> Floats:
        share = self.fractions(model)
        return np.sqrt(share * (1 - share))


class UIntercept(_UProcess):
    name, code = "u-intercept", 4

    def _mix(self, level: Floats, square: Floats) -> Floats:
        return level

    def spread(self, model: Model) -> Floats:
        return np.sqrt(model.regression.partial_sum_variance(tied=True) / model.observations)


class USlope(_UProcess):
    name, code = "u-slope", 5

    def _mix(self, level: Floats, square: Floats) -> Floats:
        return square

    def rule(self, model: Model) -> Rule:
        return Rule.EQUAL_TAILS


class USimultaneous(_UProcess):
    name, code = "u-simultaneous", 6

    def _mix(self, level: Floats, square: Floats) -> Floats:
        rho = mean(level * square)
        return np.asarray((level - rho * square) / np.sqrt(np.maximum(1 - rho**2, 1e-5)))


CUSUM, CUSUMSQ, OLS_CUSUM, FLUCTUATION = Cusum(), CusumOfSquares(), OlsCusum(), Fluctuation()
PROCESSES: dict[str, Process] = {
    process.name: process
    for process in (CUSUM, CUSUMSQ, OLS_CUSUM, FLUCTUATION, UIntercept(), USlope(), USimultaneous())
}
