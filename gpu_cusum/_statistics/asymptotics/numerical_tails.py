"""Some limiting distributions have no closed form, and their tails are computed here.

A quadratic form is inverted from its generating function, and a diffusion is carried through time
on a grid. Neither reads a printed table.
"""

import math
from collections.abc import Callable

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics.asymptotics.brownian import Tail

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
