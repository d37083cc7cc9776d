"""The limiting distributions by which the textbook tests are judged."""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy import special

from gpu_cusum._arrays import Floats

# Roots are found by the Illinois method of Dowell and Jarratt (1971), for many equations at once.
# Every `bounds` and `test` needs a textbook critical value. Importing `scipy.optimize` for it would
# lengthen a short job by two fifths, so this is the one routine of SciPy's that is not used.

# The method takes about ten steps, and bisection alone would be done within this many.
_MAX_STEPS = 200


def find_roots(function: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """Solves an elementwise function, and gives NaN where it has one sign at `low` and `high`."""
    kept, latest = low, high
    at_kept, at_latest = function(kept), function(latest)
    bracketed = np.sign(at_kept) != np.sign(at_latest)
    for _ in range(_MAX_STEPS):
        apart = np.abs(latest - kept) > 1e-13 * np.abs(latest)
        if not (moving := bracketed & apart & (np.abs(at_latest) > 1e-12)).any():
            break
        # An infinite value says nothing of the distance, so the bracket is then halved.
        with np.errstate(invalid="ignore", divide="ignore"):
            share = np.where(np.isinf(at_kept * at_latest), 0.5, at_latest / (at_latest - at_kept))
        new = latest + np.where(moving, share, 0) * (kept - latest)
        at_new = function(new)
        crossed = np.sign(at_new) != np.sign(at_latest)
        kept, at_kept = np.where(crossed, latest, kept), np.where(crossed, at_latest, at_kept / 2)
        latest, at_latest = new, at_new
    return np.where(bracketed, latest, np.nan)


# Several processes share these limits, of Brownian motion and of Brownian bridges. The sloping
# lines are those of Brown, Durbin and Evans (1975), and the weighted bridge is that of Olmo and
# Pouliot (2008).

Tail = Callable[[Floats], Floats]


def sloping_lines_tail(a: Floats) -> Floats:
    """The chance that Brownian motion leaves -+a(1 + 2t), cut and ended as in strucchange."""
    cdf = special.ndtr
    series = 2 * (
        cdf(-3 * a) + np.exp(-4 * a**2) * (cdf(a) - cdf(-5 * a)) - np.exp(-16 * a**2) * cdf(-a)
    )
    return np.where(a < 0.3, 1 - 0.1465 * a, series)


def _largest_bridge(x: Floats, bridges: int) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(-np.expm1(bridges * np.log1p(-special.kolmogorov(x))))


@lru_cache(maxsize=8)
def _weighted_bridge(nu: float) -> Tail:
    """The distribution of max |B(t)| / (t(1 - t))^nu on 1,000 points, as Olmo and Pouliot tabulate
    it.

    A random walk's density is carried forward on a grid. What leaves the band at a step counts
    with the chance of returning to zero from there.
    """
    from scipy.interpolate import CubicSpline
    from scipy.ndimage import gaussian_filter1d

    points, cells_per_step = 1000, 2.5
    width = 1 / (cells_per_step * points**0.5)
    x = np.concatenate([np.linspace(0.25, 1, 7)[:-1], np.linspace(1, 3.6, 9)]) * 4**nu
    y = (np.arange(int(3.6 / width) + 20) + 0.5) * width
    density = np.tile(np.exp(-points * y**2 / 2) * points**0.5, (len(x), 1))
    tail = np.zeros(len(x))
    for t in np.arange(1, points) / points:
        outside = np.clip((y - x[:, None] * (t * (1 - t)) ** nu) / width + 0.5, 0, 1)
        returning = np.exp(-(y**2) / (2 * (1 - t))) / np.sqrt(2 * np.pi * (1 - t))
        tail += 2 * width * (density * outside) @ returning
        density = gaussian_filter1d(density * (1 - outside), cells_per_step, truncate=6)
    curve = CubicSpline(x, np.log(tail))

    def survival(value: Floats) -> Floats:
        # Far out, the log tail falls with the square, at the rate of the band's middle.
        beyond = 2 * 16**-nu * np.maximum(value**2 - x[-1] ** 2, 0)
        return np.asarray(np.minimum(np.exp(curve(np.clip(value, x[0], x[-1])) - beyond), 1))

    return survival


def bridge_tail(boundary: str, nu: float, *, bridges: int) -> Tail:
    """Gives the tail of the largest of independent bridges, on a linear or weighted boundary."""
    if boundary == "linear":
        return partial(_largest_bridge, bridges=bridges)
    one = _weighted_bridge(nu)
    return one if bridges == 1 else lambda x: 1 - (1 - one(x)) ** bridges


@lru_cache(maxsize=64)
def critical_value(tail: Tail, alpha: float) -> float:
    """Where the tail is alpha. Its logarithm is searched, since that is nearly straight."""

    def excess(c: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(tail(c), 0) / alpha)

    low, high = np.array([1e-6]), np.ones(1)
    while excess(high)[0] > 0 and high[0] < 1e12:
        low, high = high, 2 * high
    # A tail that starts below alpha has no root, and every statistic is past its lowest value.
    return float(np.nan_to_num(find_roots(excess, low, high)[0], nan=low[0]))


# Some limiting distributions have no closed form, and their tails are computed here. A quadratic
# form is inverted from its generating function, and a diffusion is carried through time on a grid.
# Neither reads a printed table.

# The error falls with the square of this, and is already below the printed digits.
_CELLS = 80


def interpolated(x: Floats, tail: Floats, *, power: int = 1) -> Tail:
    """A tail from its values at rising x. Past the last, its logarithm falls with x**power."""
    logs = np.minimum.accumulate(np.log(np.clip(np.append(1, tail), 1e-300, 1)))
    places = np.append(0, x) ** power
    slope = (logs[-1] - logs[-2]) / (places[-1] - places[-2])

    def at(value: Floats) -> Floats:
        place = np.asarray(value, float) ** power
        return np.asarray(
            np.exp(np.interp(place, places, logs) + slope * np.maximum(place - places[-1], 0))
        )

    return at


def any_of(tail: Tail, count: int) -> Tail:
    """Gives the tail of the largest of some independent copies."""
    return lambda x: np.asarray(-np.expm1(count * np.log1p(-np.minimum(tail(x), 1 - 1e-16))))


def quadratic_form_tail(weights: Floats, copies: int) -> Tail:
    """Gives the tail of a weighted sum of chi-squares with `copies` degrees of freedom each.

    Its moment generating function is inverted along a ray from the saddle point.
    """
    pole, mean = 0.5 / weights.max(), copies * weights.sum()
    x = np.geomspace(mean / 30, mean + (30 + 8 * math.sqrt(copies)) / pole, 160)
    starts = pole * (1 - np.geomspace(1e-3, 0.98, 60))
    at_starts = -copies / 2 * np.log1p(-2 * np.outer(starts, weights)).sum(axis=1) - np.log(starts)
    chosen, tail = (at_starts - np.outer(x, starts)).argmin(axis=1), np.empty(len(x))
    step = 0.12
    ray = pole * np.exp(np.arange(-14, 11, step) + 1.35j)
    for start in np.unique(chosen):
        s = starts[start] + ray
        logs = -copies / 2 * np.log1p(-2 * np.outer(s, weights)).sum(axis=1)
        terms = np.exp(
            np.minimum((z := logs - np.outer(x[chosen == start], s)).real, 50) + 1j * z.imag
        )
        tail[chosen == start] = (terms * ray / s).sum(axis=1).imag * step / math.pi
    # Far below the mean the inversion is mostly cancellation, and the tail is 1.
    near = x > mean - 4.5 * math.sqrt(2 * copies * (weights**2).sum())
    return interpolated(x[near], tail[near])


def diffusion(
    log_density: Callable[[Floats], Floats], edges: Floats, duration: float, *, absorbing: bool
) -> Floats:
    """[from, to]: how a diffusion with unit noise and this resting density moves among cells.

    It is reflected at the first edge. A last cell is added, for what the last edge absorbs.
    """
    width, middles = edges[1] - edges[0], log_density((edges[1:] + edges[:-1]) / 2)
    between = log_density(edges[1:])
    up = np.exp(between - middles) / (2 * width**2)
    down = np.exp(between[:-1] - middles[1:]) / (2 * width**2)
    up[-1] *= 2 * absorbing
    rates = np.diag(up, 1) + np.diag(np.append(down, 0), -1)
    rates -= np.diag(rates.sum(axis=1))
    # Squaring a matrix with no negative entry keeps the digits of the smallest chances.
    halvings = max(0, math.ceil(math.log2(duration * -rates.min() + 1e-300))) + 4
    moves = np.eye(len(rates)) + rates * duration / 2**halvings
    return np.asarray(np.linalg.matrix_power(moves, 2**halvings))


def escape_chances(
    log_density: Callable[[Floats], Floats], low: float, high: float, duration: float
) -> tuple[Floats, Floats]:
    """The edges of cells, and the chance from each cell of reaching `high` in the time."""
    edges = np.linspace(low, high, _CELLS + 1)
    return edges, diffusion(log_density, edges, duration, absorbing=True)[:-1, -1]
