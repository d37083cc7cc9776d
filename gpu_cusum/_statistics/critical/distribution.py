"""A simulated null distribution gives critical values and p-values from its counts alone.

Everything is worked out for the upper tail, and the lower tail is the upper one of the negated
statistic. Between smooth points a cubic in the logit of the probability is used. Among atoms
nothing is interpolated, so the answers there are conservative.
"""

from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._statistics.bands.tail_curves import interpolate

# A quantile with fewer paths beyond it has no useful standard error.
MIN_BEYOND = 10


def _near(x: Floats, y: Floats, at: Floats) -> Floats:
    """Interpolates among each one's neighbours, since the points may span all of float64."""
    size = min(6, len(x))
    places = np.clip(np.searchsorted(x, at) - size // 2, 0, len(x) - size)[:, None] + np.arange(
        size
    )
    x_unit, y_unit = (np.abs(own[places]).max(axis=1, keepdims=True) + 1e-300 for own in (x, y))
    x, y, at = x[places] / x_unit, y[places] / y_unit, at[:, None] / x_unit
    return np.asarray(y_unit * (y[:, :1] + interpolate(x - x[:, :1], y - y[:, :1], at - x[:, :1])))[
        :, 0
    ]


class Quantile(NamedTuple):
    value: float
    standard_error: float
    # The chance of a value beyond it, which among atoms is less than was asked for.
    size: float
    is_discrete: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Distribution:
    """The simulated distribution of a statistic at one length.

    Attributes
    ----------
    paths, nan_paths : int
        The paths that were simulated, and those of them whose statistic was NaN. All else is of
        the other paths.
    points : ndarray
        Ascending values of the statistic. The first and the last may be infinite.
    widths : ndarray
        For a point that many paths share, how far rounding may move a value that counts as it.
    smooth : ndarray
        Whether the distribution is continuous at each point, as 1 or 0.
    below, above : ndarray
        How many values lie below each point, and how many above it.
    """

    _UNBOUNDED: ClassVar[tuple[str, ...]] = ("points",)

    paths: int
    nan_paths: int
    points: Floats = field(repr=False)
    widths: Floats = field(repr=False)
    smooth: Ints = field(repr=False)
    below: Ints = field(repr=False)
    above: Ints = field(repr=False)


@dataclass(frozen=True, eq=False)
class Tail:
    """The upper tail of a distribution."""

    of: Distribution

    @staticmethod
    def named(distribution: Distribution, side: str) -> "Tail":
        if side == "upper":
            return Tail(distribution)
        back = {name: getattr(distribution, name)[::-1] for name in ("widths", "smooth")}
        below, above = distribution.above[::-1], distribution.below[::-1]
        return Tail(
            replace(
                distribution, points=-distribution.points[::-1], below=below, above=above, **back
            )
        )

    @property
    def count(self) -> int:
        return self.of.paths - self.of.nan_paths

    @property
    def _logits(self) -> Floats:
        return np.asarray(np.log((self.count - self.of.above + 0.5) / (self.of.above + 0.5)))

    def _values(self, chances: Floats) -> tuple[Floats, Ints, np.typing.NDArray[np.bool_]]:
        """The quantiles, the first point at or past each, and whether it is that point."""
        own = self.of
        place = np.minimum(np.searchsorted(-own.above, -chances * self.count), len(own.points) - 1)
        is_discrete = (own.smooth[place] == 0) & (
            (own.smooth[np.maximum(place - 1, 0)] == 0)
            | (self.count - own.below[place] > chances * self.count)
        )
        finite = np.isfinite(own.points)
        between = _near(self._logits[finite], own.points[finite], -special.logit(chances))
        return np.where(is_discrete, own.points[place], between), place, is_discrete

    def quantiles(self, chances: Floats) -> list[Quantile]:
        """The standard error is that of the logit, times the slope of the quantiles around it."""
        values, place, is_discrete = self._values(chances)
        information = self.count * chances * (1 - chances)
        # A wider window is steadier, and a narrower one less biased. An atom needs no slope.
        window = np.where(
            is_discrete, 2 * information**-0.5, np.clip(2 * information ** (-1 / 3), 0.03, 1)
        )
        outer, inner = (
            self._values(special.expit(special.logit(chances) + by))[0] for by in (-window, window)
        )
        # Beside an infinite quantile, the slope is that of the other side.
        sides = np.isfinite(outer) * 1 + np.isfinite(inner)
        with np.errstate(invalid="ignore"):
            rise = np.where(np.isfinite(outer), outer, values) - np.where(
                np.isfinite(inner), inner, values
            )
        errors = np.where(np.isfinite(values), rise, 0) / (
            np.maximum(sides, 1) * window * np.sqrt(information)
        )
        sizes = np.where(is_discrete, self.of.above[place] / self.count, chances)
        columns = (own.tolist() for own in (values, errors, sizes, is_discrete))
        return [Quantile(*row) for row in zip(*columns, strict=True)]

    def beyond(self, observed: float) -> float:
        """About how many simulated values are at least as large."""
        own = self.of
        place = int(np.searchsorted(own.points + own.widths, observed))
        if place == len(own.points):
            return float(own.above[-1])
        if (own.widths[place] or np.isinf(own.points[place])) and observed >= own.points[
            place
        ] - own.widths[place]:
            return float(self.count - own.below[place])
        ends = own.points[max(place - 1, 0) : place + 1]
        if not place or np.isinf(ends).any() or not own.smooth[place - 1 : place + 1].any():
            return float(own.above[place - 1] if place else self.count)
        finite = np.isfinite(own.points)
        (logit,) = _near(own.points[finite], self._logits[finite], np.array([observed]))
        found = (self.count + 1) * special.expit(-logit) - 0.5
        # An atom's own mass lies on it, and not in the stretch before it.
        return float(np.clip(found, self.count - own.below[place], own.above[place - 1]))
