"""The limit laws that several processes share, by which they are usually judged."""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics import special

Tail = Callable[[Floats], Floats]


def sloping_lines_tail(a: Floats) -> Floats:
    """The chance that Brownian motion leaves -+a(1 + 2t), cut and ended as in strucchange."""
    cdf = special.normal_cdf
    series = 2 * (
        cdf(-3 * a) + np.exp(-4 * a**2) * (cdf(a) - cdf(-5 * a)) - np.exp(-16 * a**2) * cdf(-a)
    )
    return np.where(a < 0.3, 1 - 0.1465 * a, series)


def _largest_bridge(x: Floats, bridges: int) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(-np.expm1(bridges * np.log1p(-special.kolmogorov(x))))


@lru_cache(maxsize=8)
def _weighted_bridge(nu: float) -> Tail:
    """The law of max |B(t)| / (t(1 - t))^nu on 1,000 points, as Olmo and Pouliot tabulate it.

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
    """Of the largest of some independent Brownian bridges, on a linear or weighted boundary."""
    if boundary == "linear":
        return partial(_largest_bridge, bridges=bridges)
    one = _weighted_bridge(nu)
    return one if bridges == 1 else lambda x: 1 - (1 - one(x)) ** bridges


def critical_value(tail: Tail, alpha: float) -> float:
    """By the Illinois method on the log tail. SciPy's root finders take 0.2 s to import."""

    def excess(c: float) -> float:
        return math.log(max(float(tail(np.array([c]))[0]), 1e-300) / alpha)

    kept, latest = 1e-6, 1.0
    at_kept, at_latest = excess(kept), excess(latest)
    while at_latest > 0 and latest < 1e12:
        kept, at_kept, latest = latest, at_latest, 2 * latest
        at_latest = excess(latest)
    for _ in range(200):
        if abs(latest - kept) < 1e-12 * latest or abs(at_latest) < 1e-13:
            break
        # Where the tail is zero its logarithm says nothing of the distance.
        share = 0.5 if min(at_kept, at_latest) < -600 else at_latest / (at_latest - at_kept)
        at_new = excess(new := latest + share * (kept - latest))
        crossed = at_new * at_latest < 0
        kept, at_kept = (latest, at_latest) if crossed else (kept, at_kept / (1 + (at_kept > -600)))
        latest, at_latest = new, at_new
    return latest
