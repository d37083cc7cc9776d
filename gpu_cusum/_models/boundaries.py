"""A boundary is a nested family of bands, and a path's score is the smallest that holds it.

A family is either the multiples of one shape, or a table of pointwise bands with straight lines
between them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from scipy import special

from gpu_cusum._arrays import TINY, Floats, Ints, beside, namespace
from gpu_cusum._models.model import Model
from gpu_cusum._models.processes.base import Process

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


# A pointwise family has the same level at every step. Its bounds come from a closed form or from
# sample quantiles, at knots that are evenly spaced in the normal deviate of that level. A long
# path's are interpolated between anchor steps.

# This is a pointwise level of 3e-10, about as far as 32 random bits reach.
_LAST_DEVIATE = 6.3
# A path with no more steps than this gets an interval of its own at each.
_DENSE_STEPS = 256
# The backends agree to this share of a value.
_ROUNDING_MARGIN = 1e-4


def level_of(deviate: Floats | float) -> Floats:
    return np.asarray(2 * special.ndtr(-np.asarray(deviate)))


def deviate_of(level: Floats | float) -> Floats:
    return np.asarray(-special.ndtri(np.asarray(level) / 2))


def spherical_level(length: int, critical_value: float) -> float:
    """W_t^2 / (t N) is Beta(1/2, (N - 1)/2) under normal errors."""
    return float(special.betaincc(0.5, (length - 1) / 2, min(critical_value**2 / length, 1)))


def rough_level(steps: int, alpha: float) -> float:
    """A low guess at the pointwise level that gives size `alpha`, to plan sample sizes by."""
    deviate = float(special.ndtri(alpha / 40))
    return alpha / min(steps, 1 + 0.55 * np.log(steps) * deviate**2)


def knot_count(steps: int) -> int:
    """Long series get fewer knots: all but their ends are nearly normal, so nearly linear."""
    return 128 if steps <= 20_000 else 32


def knot_deviates(steps: int) -> Floats:
    return np.linspace(0, _LAST_DEVIATE, knot_count(steps) // 2)


def anchor_steps(process: Process, model: Model) -> Ints:
    """The steps at which intervals are found.

    Between them the standardised distribution moves slowly.
    """
    live = np.flatnonzero(process.spread(model) > 0)
    if len(live) <= _DENSE_STEPS or not process.is_smooth:
        return live
    half = (len(live) + 1) / 2
    ranks = np.geomspace(1, half, int(np.log(half) / np.log(1.1))).astype(int) - 1
    # A one-sided bound cannot be interpolated across the step at which its side changes.
    turns = np.flatnonzero(np.diff(process.sides(model)))
    return np.unique(np.concatenate([live[ranks], live[len(live) - 1 - ranks], turns, turns + 1]))


def _opened(knots: Floats, live: np.typing.NDArray[np.bool_], sides: Ints) -> Floats:
    """Knots so far out that values score zero, wherever there is no bound."""
    places = np.arange(knots.shape[1] - 1) - (knots.shape[1] // 2 - 1)
    is_open = ~live[:, None] | (sides[:, None] * places < 0)
    np.copyto(knots[:, :-1], places * 1e20, where=is_open, casting="same_kind")
    return knots


def on_its_side(family: Family, sides: Ints) -> Family:
    """The family with the same scores on the side that has a bound, and zeros on the other."""
    if isinstance(family, TabledFamily) or not sides.any():
        return family
    size = knot_count(len(sides))
    places = np.append(np.arange(size - 1) - (size // 2 - 1), 0)
    knots = (family.centre[:, None] + family.shape[:, None] * places).astype(np.float32)
    knots[:, -1] = np.inf
    return TabledFamily(_opened(knots, family.live, sides), family.live, spacing=1, sample=0)


def at_every_step(
    process: Process, model: Model, anchors: Ints, values: Floats, *, centred: bool = True
) -> Floats:
    """Turns [..., anchor] into [..., step], by straight lines in units of the spread."""
    centre, spread = centred * process.centre(model), process.spread(model)
    whole = np.empty((*values.shape[:-1], len(spread)))
    for index in np.ndindex(values.shape[:-1]):
        standard = (values[index] - centre[anchors]) / spread[anchors]
        whole[index] = centre + spread * np.interp(np.arange(len(spread)), anchors, standard)
    whole[..., anchors] = values
    return whole


def tabled_family(
    process: Process, model: Model, anchors: Ints, bounds: Floats, sample: int
) -> TabledFamily:
    """Makes the family from [lower or upper, anchor, knot] bounds at `knot_deviates`."""
    centre, spread = process.centre(model), process.spread(model)
    steps, live = np.arange(len(spread)), spread > 0
    at_anchors = np.concatenate([bounds[0, :, :0:-1], bounds[1]], axis=1)
    if sample:
        # Resampled errors give values that recur. Rounding must not put those outside a bound.
        sides = np.sign(np.arange(at_anchors.shape[1]) - at_anchors.shape[1] // 2)
        at_anchors += _ROUNDING_MARGIN * spread[anchors, None] * sides
    size = at_anchors.shape[1] + 1
    knots = np.full((len(steps), size), np.inf, np.float32)
    if len(anchors) < live.sum():
        standard = (at_anchors - centre[anchors, None]) / spread[anchors, None]
        for knot, column in enumerate(standard.T):
            knots[:, knot] = centre + spread * np.interp(steps, anchors, column)
    knots[anchors, :-1] = at_anchors
    _opened(knots, live, process.sides(model))
    np.maximum.accumulate(knots, axis=1, out=knots)
    return TabledFamily(
        knots=knots, live=live, spacing=float(knot_deviates(len(steps))[1]), sample=sample
    )


def smooth_bounds(found_at: Floats, bounds: Floats, deviates: Floats) -> Floats:
    """Turns [level, lower or upper, anchor] sample intervals into bounds at every knot."""
    from scipy.interpolate import PchipInterpolator  # slow to import, and seldom needed

    lower = np.minimum.accumulate(bounds[:, 0].astype(float), axis=0)
    upper = np.maximum.accumulate(bounds[:, 1].astype(float), axis=0)
    nested = np.stack([lower, upper], axis=1)
    nested = np.concatenate([np.broadcast_to(nested[0].mean(axis=0), nested[:1].shape), nested])
    found_at = np.append(0, found_at)
    inside = PchipInterpolator(found_at, nested)(np.minimum(deviates, found_at[-1]))
    # Past the sample's reach both bounds must go on widening, even one that has stalled at the
    # smallest value seen, or a fresh path beyond it would get an enormous score.
    back = max(0, len(found_at) - 4)
    slope = np.abs(nested[-1] - nested[back]) / (found_at[-1] - found_at[back])
    slope = np.maximum(slope, 0.02 * (upper[-1] - lower[-1])) * [[-1], [1]]
    beyond = np.maximum(deviates - found_at[-1], 0)[:, None, None] * slope
    return np.asarray((inside + beyond).transpose(1, 2, 0))


def known_family(process: Process, model: Model) -> TabledFamily | None:
    """The pointwise family, if the process has it in closed form."""
    anchors = anchor_steps(process, model)
    bounds = process.pointwise_bounds(model, anchors)
    return None if bounds is None else tabled_family(process, model, anchors, bounds, sample=0)
