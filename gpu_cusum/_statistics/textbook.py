"""The approximate null laws by which these tests are usually judged, for any level and length."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy import special

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics.model import Model
from gpu_cusum._statistics.processes import Process

Tail = Callable[[Floats], Floats]


def _brown_durbin_evans(a: Floats) -> Floats:
    """The chance that Brownian motion leaves -+a(1 + 2t), cut and ended as in strucchange."""
    cdf = special.ndtr
    series = 2 * (
        cdf(-3 * a) + np.exp(-4 * a**2) * (cdf(a) - cdf(-5 * a)) - np.exp(-16 * a**2) * cdf(-a)
    )
    return np.where(a < 0.3, 1 - 0.1465 * a, series)


def hunter_bound(c: Floats, correlations: Floats) -> Floats:
    """Hunter's bound for normals that are joined in pairs with these correlations."""
    ratio = np.sqrt((1 - correlations) / (1 + correlations))
    apart = special.owens_t(c[..., None], ratio) + special.owens_t(c[..., None], 1 / ratio)
    single = 2 * special.ndtr(-c)
    return np.asarray(np.minimum(single + (4 * apart - single[..., None]).sum(axis=-1), 1))


def _durbin_log_tail(c: Floats, n: int) -> Floats:
    """log P(j/(n + 1) - U_(j) > c for some j), summed over the last j at which it happens."""
    j = np.arange(1, n + 1)
    c = np.clip(c, 1e-12, n / (n + 1) - 1e-12)[..., None]
    point = np.maximum(j / (n + 1) - c, 0)
    ways = special.gammaln(n + 1) - special.gammaln(j + 1) - special.gammaln(n - j + 1)
    with np.errstate(divide="ignore"):
        terms = ways + j * np.log(point) + (n - j - 1) * np.log1p(-point)
    terms += np.log(1 - point - (n - j) / (n + 1))
    top = terms.max(axis=-1)
    return np.asarray(top + np.log(np.exp(terms - top[..., None]).sum(axis=-1)))


def _gap_to_neighbours(c: Floats, n: int) -> Floats:
    """Such that c + gap with n points and c - gap with n + 1 have the same tail.

    This is the Illinois method: SciPy's array root finder takes ten times as long to set up.
    """

    def imbalance(gap: Floats) -> Floats:
        return _durbin_log_tail(c + gap, n) - _durbin_log_tail(c - gap, n + 1)

    latest = np.minimum(c, 1) * min(1, 4 / n)
    kept, at_kept, at_latest = -latest, imbalance(-latest), imbalance(latest)
    bracketed = at_kept * at_latest < 0
    # Near c = 0 no level is high enough, and the p-value is 1.
    otherwise = np.where((at_kept < 0) & (c < 1 / n), -c, 0)
    for _ in range(100):
        moving = bracketed & (np.abs(at_latest) > 1e-9)
        if not moving.any():
            break
        step = at_latest * (latest - kept) / np.where(moving, at_latest - at_kept, np.inf)
        at_new = imbalance(latest - step)
        crossed = at_new * at_latest < 0
        kept, at_kept = np.where(crossed, latest, kept), np.where(crossed, at_latest, at_kept / 2)
        latest, at_latest = latest - step, at_new
    return np.where(bracketed, latest, otherwise)


def _durbin(c: Floats, length: int) -> Floats:
    """An odd length gets the level at which its neighbours' critical values average to c."""
    n = max(length // 2 - 1, 1)
    if length % 2 and length > 3:
        c = c + _gap_to_neighbours(c, n)
    return np.where(c < n / (n + 1), np.minimum(2 * np.exp(_durbin_log_tail(c, n)), 1), 0)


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


def has_textbook(process: Process, boundary: str) -> bool:
    return boundary in (process.textbook_boundary, "linear", "sqrt") or (
        boundary == "weighted" and process.name != "cusumsq"
    )


def textbook_tail(process: Process, model: Model, boundary: str, nu: float) -> Tail:
    """From the score on the boundary's scaled family to the textbook p-value."""
    if boundary == "sqrt":
        t = np.arange(1, model.length)
        return partial(hunter_bound, correlations=np.sqrt(t / (t + 1)))
    if process.name == "cusum":
        return _brown_durbin_evans
    if process.name == "cusumsq":
        return partial(_durbin, length=model.length)
    bridges = model.regressors if process.name == "fluctuation" else 1
    if boundary == "linear":
        return partial(_largest_bridge, bridges=bridges)
    one = _weighted_bridge(nu)
    return one if bridges == 1 else lambda x: 1 - (1 - one(x)) ** bridges


def critical_value(tail: Tail, alpha: float) -> float:
    from scipy.optimize import brentq

    return float(brentq(lambda c: tail(np.array([c]))[0] - alpha, 1e-6, 12, xtol=1e-10))


@lru_cache(maxsize=256)
def _durbin_value(length: int, alpha: float) -> float:
    if length % 2 and length > 3:
        return (_durbin_value(length - 1, alpha) + _durbin_value(length + 1, alpha)) / 2
    return critical_value(partial(_durbin, length=length), alpha)


def textbook_value(process: Process, model: Model, boundary: str, nu: float, alpha: float) -> float:
    if process.name == "cusumsq":
        return _durbin_value(model.length, alpha)
    return critical_value(textbook_tail(process, model, boundary, nu), alpha)
