"""Several processes share these limits, of Brownian motion and of Brownian bridges.

The sloping lines are those of Brown, Durbin and Evans (1975), and the weighted bridge is that of
Olmo and Pouliot (2008).
"""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy import special

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics.asymptotics.roots import find_roots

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
