"""The step from errors to residuals, which is all that a process sees of a model."""

from functools import cached_property

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics.model import TINY, Model
from gpu_cusum._statistics.sums import mean, total


class Residuals:
    """The residuals of a [step, path] array of errors, each kind made when first asked for."""

    def __init__(self, model: Model, errors: Floats) -> None:
        self.model = model
        self._errors = errors

    @cached_property
    def recursive(self) -> Floats:
        design = self.model.design
        return design.recursive_residuals(self._errors) if design else self._errors

    @cached_property
    def ols(self) -> Floats:
        return self.model.regression.ols_residuals(self._errors)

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
