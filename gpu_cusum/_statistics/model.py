"""Where residuals come from: an error law, perhaps a design, and perhaps a break."""

from dataclasses import dataclass
from functools import cached_property

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics.design import Design
from gpu_cusum._statistics.laws import Law
from gpu_cusum._statistics.sums import total

# Added to sums of squares, so that a degenerate path gives zeros and never NaN.
TINY = 1e-30


@dataclass(frozen=True, eq=False)
class Model:
    """With no design, the errors are the recursive residuals themselves."""

    observations: int
    design: Design | None
    law: Law
    centred_sigma: bool = False
    # Under a break, the error at t is shift[t] + scale[t] * draw.
    shift_and_scale: tuple[Floats, Floats] | None = None

    @property
    def regressors(self) -> int:
        return self.design.regressors if self.design else 0

    @property
    def length(self) -> int:
        return self.observations - self.regressors

    @property
    def regression(self) -> Design:
        assert self.design is not None
        return self.design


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
