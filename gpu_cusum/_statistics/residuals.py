"""The step from errors to residuals, which is all that a process sees of a model."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._statistics import lags
from gpu_cusum._statistics.autoregression import coloured, whitened
from gpu_cusum._statistics.model import Model
from gpu_cusum._statistics.splits import Splits, refit_given, search_splits
from gpu_cusum._statistics.sums import TINY, mean, total


class Residuals:
    """The residuals of a [step, path] array of errors, each kind made when first asked for.

    Observed data has no `own_lags`, since its lags are in the design.
    """

    def __init__(
        self,
        model: Model,
        errors: Floats,
        own_lags: Sequence[Floats] = (),
        series: Ints | None = None,
    ) -> None:
        self.model, self.own_lags, self._raw = model, own_lags, errors
        self._fixed = model.fixed if own_lags else model.design
        self._lags = own_lags or (model.lags.observed if model.lags else ())
        self._series = np.arange(errors.shape[1]) if series is None else series

    @staticmethod
    def simulated(model: Model, draws: Floats, series: Ints) -> "Residuals":
        errors = coloured(draws, model.colour[:, series]) if len(model.colour) else draws
        own = lags.orthonormal(model.lags.rebuilt(errors), model.fixed) if model.lags else ()
        return Residuals(model, errors, own, series)

    @cached_property
    def _unwhitened(self) -> Floats:
        return lags.project_out(self._raw, self._fixed, self.own_lags)

    @cached_property
    def splits(self) -> Splits:
        assert self.model.splitting is not None
        return search_splits(self.model.splitting, self._unwhitened, self._lags, self._series)

    @property
    def beside_given_breaks(self) -> Floats:
        assert self.model.splitting is not None
        return refit_given(self.model.splitting, self._unwhitened, self._lags, self._series)

    @cached_property
    def errors(self) -> Floats:
        if self.model.whitens:
            return whitened(self._unwhitened, self.splits.reflections)
        return self.model.watch.whitened(self._raw) if self.model.watch else self._raw

    @cached_property
    def recursive(self) -> Floats:
        return lags.recursive_residuals(self.errors, self._fixed, self.own_lags)

    @cached_property
    def backward(self) -> Floats:
        """The recursive residuals of the sample in reverse."""
        fixed, own = self._fixed and self._fixed.backwards, [x[::-1] for x in self.own_lags]
        return lags.recursive_residuals(self.ols[::-1], fixed, own)

    @property
    def directions(self) -> list[Floats]:
        """Orthonormal columns that span each path's regressors."""
        shared = self._fixed.basis.T[:, :, None].astype(self._raw.dtype) if self._fixed else ()
        return [*shared, *self.own_lags]

    @cached_property
    def ols(self) -> Floats:
        return lags.project_out(self.errors, self._fixed, self.own_lags)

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
