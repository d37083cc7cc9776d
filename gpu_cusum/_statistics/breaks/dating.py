"""These estimate when a single break happened, by least squares or by normal likelihood.

A date is the last observation before the break, counted from 0.
"""

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._statistics.models.design import Design
from gpu_cusum._statistics.models.residuals import Residuals
from gpu_cusum._statistics.sums import TINY


def _running_rss(design: Design, recursive: Floats) -> Floats:
    squares = np.zeros((design.observations, recursive.shape[1]))
    squares[design.residual_rows] = recursive**2
    return np.cumsum(squares, axis=0)


def least_squares_date(residuals: Residuals) -> Ints:
    """Where splitting the sample, and fitting each part on its own, leaves the least RSS."""
    design = residuals.model.regression
    before = _running_rss(design, residuals.recursive)
    after = _running_rss(design.backwards, residuals.backward)[::-1]
    # A part with no more rows than coefficients fits perfectly, whether or not anything broke.
    edge = min(design.regressors, (design.observations - 2) // 2)
    split = (before[:-1] + after[1:])[edge : design.observations - 1 - edge]
    return np.asarray(edge + split.argmin(axis=0))


def variance_date(innovations: Floats) -> Ints:
    """Where giving each part a variance of its own raises the normal likelihood most."""
    count, squares = len(innovations), innovations**2 + 1e-6 * (innovations**2).mean(axis=0) + TINY
    edge = max(3, count // 20)
    rows = np.arange(edge, count - edge + 1)[:, None]
    sums = np.cumsum(squares, axis=0, dtype=float)
    before = sums[edge - 1 : count - edge]
    fit = rows * np.log(before / rows) + (count - rows) * np.log(
        (sums[-1] - before) / (count - rows)
    )
    return np.asarray(edge - 1 + fit.argmin(axis=0))
