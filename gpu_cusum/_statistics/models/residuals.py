"""This is the step from errors to residuals, which are all that a process sees of a model.

The user's data and the simulated errors take the same step, which is what makes the tests exact.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gpu_cusum._arrays import Floats, Ints, beside
from gpu_cusum._statistics.breaks.greedy_search import GreedyPartition, refit_given, search_breaks
from gpu_cusum._statistics.models import lags
from gpu_cusum._statistics.models.autoregression import autocorrelated, whitened
from gpu_cusum._statistics.models.model import Model
from gpu_cusum._statistics.sums import TINY, mean, total


class Residuals:
    """The residuals of a [step, path] array of errors, each kind made when first asked for.

    Observed data has no `path_lags`, since its lags are in the design.
    """

    def __init__(
        self,
        model: Model,
        errors: Floats,
        path_lags: Sequence[Floats] = (),
        series: Ints | None = None,
    ) -> None:
        self.model, self.path_lags, self._raw = model, path_lags, errors
        self._fixed = model.fixed if path_lags else model.design
        self._lags = path_lags or (model.lags.observed if model.lags else ())
        self._series = np.arange(errors.shape[1]) if series is None else series

    @staticmethod
    def simulated(model: Model, draws: Floats, series: Ints) -> "Residuals":
        errors = (
            autocorrelated(draws, model.ar_reflections[:, series])
            if len(model.ar_reflections)
            else draws
        )
        path_lags = lags.orthonormal(model.lags.rebuilt(errors), model.fixed) if model.lags else ()
        return Residuals(model, errors, path_lags, series)

    @cached_property
    def _unwhitened(self) -> Floats:
        return lags.project_out(self._raw, self._fixed, self.path_lags)

    @cached_property
    def splits(self) -> GreedyPartition:
        assert self.model.greedy_search is not None
        return search_breaks(self.model.greedy_search, self._unwhitened, self._lags, self._series)

    @property
    def beside_given_breaks(self) -> Floats:
        assert self.model.greedy_search is not None
        return refit_given(self.model.greedy_search, self._unwhitened, self._lags, self._series)

    @cached_property
    def errors(self) -> Floats:
        if self.model.whitens:
            return whitened(self._unwhitened, self.splits.reflections)
        return self.model.monitoring.whitened(self._raw) if self.model.monitoring else self._raw

    @cached_property
    def recursive(self) -> Floats:
        return lags.recursive_residuals(self.errors, self._fixed, self.path_lags)

    @cached_property
    def backward(self) -> Floats:
        """The recursive residuals of the sample in reverse."""
        fixed, path_lags = self._fixed and self._fixed.backwards, [x[::-1] for x in self.path_lags]
        return lags.recursive_residuals(self.ols[::-1], fixed, path_lags)

    @property
    def directions(self) -> list[Floats]:
        """Orthonormal columns that span each path's regressors."""
        shared = beside(self._raw, self._fixed.basis.T[:, :, None]) if self._fixed else ()
        return [*shared, *self.path_lags]

    @cached_property
    def ols(self) -> Floats:
        return lags.project_out(self.errors, self._fixed, self.path_lags)

    @cached_property
    def squares(self) -> Floats:
        return self.recursive**2

    @cached_property
    def sum_of_squares(self) -> Floats:
        return total(self.squares) + TINY

    @cached_property
    def inverse_sigma(self) -> Floats:
        return np.sqrt(self.model.length / self.sum_of_squares)

    @cached_property
    def centred_sum_of_squares(self) -> Floats:
        spread = total((self.recursive - mean(self.recursive)) ** 2)
        return np.maximum(spread, self.sum_of_squares * 1e-20 + TINY)
