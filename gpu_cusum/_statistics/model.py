"""Where residuals come from: an error law, perhaps a design, and perhaps a break."""

from dataclasses import dataclass

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics.design import Design
from gpu_cusum._statistics.laws import Law

# Added to sums of squares, so that a degenerate path gives zeros and never NaN.
TINY = 1e-30


@dataclass(frozen=True, eq=False)
class Model:
    """With no design, the errors are the recursive residuals themselves."""

    observations: int
    design: Design | None
    law: Law
    # Under a break, the error at t is shift[t] + scale[t] * draw.
    shift_and_scale: tuple[Floats, Floats] | None = None

    @property
    def regressors(self) -> int:
        return self.design.regressors if self.design else 0

    @property
    def length(self) -> int:
        return self.observations - self.regressors

    @property
    def is_spherical(self) -> bool:
        """Whether the residuals point in a uniformly random direction."""
        return self.law.is_normal

    @property
    def regression(self) -> Design:
        assert self.design is not None
        return self.design
