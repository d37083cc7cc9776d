"""A boundary is a nested family of bands, and a path's score is the smallest that holds it.

A family is either the multiples of one shape, or a table of pointwise bands with straight lines
between them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from gpu_cusum._arrays import Floats, Ints, beside, namespace
from gpu_cusum._statistics.models.model import Model
from gpu_cusum._statistics.processes.base import Process
from gpu_cusum._statistics.sums import TINY

BOUNDARIES = ("pointwise", "linear", "sqrt", "weighted")
# This is the exponent that Olmo and Pouliot (2008) use.
DEFAULT_NU = 15 / 128
# The straight-line guess at a score is best near this, where most paths' scores lie.
_TYPICAL_DEVIATE = 2.2
# As in kernels/reductions.h.
SCREEN_BLOCK = 64


@dataclass(frozen=True, eq=False)
class ScaledFamily:
    """centre -+ score * shape. Steps that are not `live` are left out of the score."""

    centre: Floats
    shape: Floats
    live: np.typing.NDArray[np.bool_]

    @cached_property
    def per_shape(self) -> Floats:
        return np.divide(1, self.shape, out=np.zeros(len(self.shape)), where=self.live)

    def step_scores(self, values: Floats) -> Floats:
        centre, per_shape = (beside(values, a[:, None]) for a in (self.centre, self.per_shape))
        return cast(Floats, np.abs(values - centre) * per_shape)

    def band(self, score: float) -> Floats:
        return np.array([self.centre - score * self.shape, self.centre + score * self.shape])


@dataclass(frozen=True, eq=False)
class TabledFamily:
    """Bands at the scores 0, 1, 2, ..., and straight lines between and beyond them.

    `knots` is [step, knot] in float32, ascending from the widest lower bound to the widest upper
    one, with one entry of padding that makes a power of two.
    """

    knots: Floats
    live: np.typing.NDArray[np.bool_]
    # A score times this is the normal deviate of the pointwise level.
    spacing: float
    # The paths that the knots were estimated from; 0 if they come from a closed form.
    sample: int

    def scores_at(self, steps: np.typing.NDArray[np.intp], values: Floats) -> Floats:
        size, knots = self.knots.shape[1], beside(values, self.knots.ravel(), np.float32)
        first = steps * size
        index = np.broadcast_to(first, values.shape)
        for power in reversed(range(size.bit_length() - 1)):
            index = index + (knots[index + 2**power] <= values) * 2**power
        index = np.minimum(index, first + size - 3)
        left = knots[index].astype(values.dtype)
        whole = (index - first - (size // 2 - 1)).astype(values.dtype)
        return cast(Floats, np.abs(whole + (values - left) / (knots[index + 1] - left + TINY)))

    def step_scores(self, values: Floats) -> Floats:
        return self.scores_at(namespace(values).arange(len(values))[:, None], values)

    def band(self, score: float) -> Floats:
        middle = self.knots.shape[1] // 2 - 1
        whole = min(int(score), middle - 1)
        inner = self.knots[:, [middle - whole, middle + whole]].astype(float)
        outer = self.knots[:, [middle - whole - 1, middle + whole + 1]].astype(float)
        return np.asarray((inner + (score - whole) * (outer - inner)).T)

    @cached_property
    def straight_lines(self) -> Floats:
        """Gives each step's middle knot, and two slopes that turn values into a reach."""
        centre, typical = self.band(0)[0], self.band(_TYPICAL_DEVIATE / self.spacing)
        widths = (typical - centre).T
        slopes = np.sign(widths) / np.maximum(np.abs(widths), 1e-20)
        return np.column_stack([centre, slopes]).astype(np.float32)

    @cached_property
    def least_reach(self) -> Floats:
        """[block of steps, score]: no value with a smaller reach has that score."""
        middle, (centre, down, up) = self.knots.shape[1] // 2 - 1, self.straight_lines.T[..., None]
        lower, upper = self.knots[:, middle::-1], self.knots[:, middle:-1]
        reach = np.minimum((lower - centre) * down, (upper - centre) * up)
        reach = np.pad(reach, ((0, -len(reach) % SCREEN_BLOCK), (0, 0)), "edge")
        return np.asarray(0.9999 * reach.reshape(-1, SCREEN_BLOCK, middle + 1).min(axis=1))


Family = ScaledFamily | TabledFamily


def scaled_family(process: Process, model: Model, boundary: str, nu: float) -> ScaledFamily:
    """Every family but the pointwise ones that are not a multiple of the spread."""
    share, spread = process.fractions(model), process.spread(model)
    if boundary in ("pointwise", "sqrt"):
        shape = spread
    elif boundary == "weighted":
        shape = (share * (1 - share)) ** nu
    else:
        shape = process.linear_shape(model)
    return ScaledFamily(process.centre(model), shape, (spread > 0) & (shape > 0))


def open_band(band: Floats, live: np.typing.NDArray[np.bool_], sides: Ints | int = 0) -> Floats:
    """The band as the backends count crossings of it: with no bound where one is left out."""
    return np.where(live & (sides != np.array([[1], [-1]])), band, [[-np.inf], [np.inf]])


def unbounded(steps: int) -> Floats:
    return np.tile([[-np.inf], [np.inf]], steps)
