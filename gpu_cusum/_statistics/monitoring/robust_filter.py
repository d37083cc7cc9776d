"""The robust monitor's residuals come from recursive least squares that learns no large break.

The rows are whitened by the history's autoregression, and taken one at a time. A residual past the
limit counts for just the limit. An outlying row, or one in a run past the limit, is not learnt
from, or a lag of y would fit a huge shift within a row or two. Every other row is, as in the
simulated paths: skipping more would bias the fit under skewed errors. An outlier after which the
series comes straight back is replaced in the later rows' past, as in Martin and Thomson's (1982)
filter, so that it counts only once.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics.models import autoregression

# In sigmas. A residual past this may be an outlier, and one within it shows a series come back.
_OUTLYING = 4
# A spell of high variance is judged from this many rows, and discounted past this ratio of
# standard deviations, which normal errors pass in one row of five.
_SPELL, _USUAL_RATIO = 20, 1.1


class Echo(NamedTuple):
    """What a unit of y adds to the row that is `lag` later, or to all the rows from there."""

    lag: int
    summed: bool
    row: Floats


def _shift(rows: Floats, place: int, size: float, echoes: Sequence[Echo]) -> None:
    rows[place, -1] += size
    for echo in echoes:
        rows[place + echo.lag : None if echo.summed else place + echo.lag + 1] += size * echo.row


def robust_residuals(
    rows: Floats, history: int, reflections: Floats, echoes: Sequence[Echo], limit: float
) -> Floats:
    """Gives the residuals of the new rows, over sigma. `rows` holds the regressors, and last the
    forecast error.
    """
    rows, order, k = rows.copy(), len(reflections), rows.shape[1] - 1
    past = autoregression.whitened(rows[:history], np.tile(reflections, k + 1))
    triangle = np.asarray(np.linalg.qr(past, "r"))
    # In these coordinates the history's regressors are orthonormal.
    turn, estimate = np.linalg.inv(triangle[:k, :k]), triangle[:k, k].copy()
    sigma, covariance = abs(triangle[k, k]) / np.sqrt(history - k), np.eye(k)
    weights = np.append(-autoregression.coefficients(reflections)[::-1, 0], 1)

    def forecast(t: int) -> tuple[float, float, Floats]:
        """The error, its variance over that of an innovation, and the fit's gain."""
        white = weights @ rows[t - order : t + 1]
        x = white[:k] @ turn
        gain = covariance @ x
        return float(white[k] - x @ estimate), float(1 + x @ gain), gain

    residuals, suspect = np.zeros(len(rows) - history), 0.0
    for t in range(history, len(rows)):
        if suspect:
            _shift(rows, t - 1, -suspect, echoes)
            error, variance, _ = forecast(t)
            if abs(error) > _OUTLYING * sigma * np.sqrt(variance):
                _shift(rows, t - 1, suspect, echoes)
        error, variance, gain = forecast(t)
        residuals[t - history] = residual = error / (sigma * np.sqrt(variance))
        suspect = error if abs(residual) > _OUTLYING else 0.0
        is_in_run = (
            t > history and np.abs(residuals[t - history - 1 : t - history + 1]).min() > limit
        )
        if not (suspect or is_in_run):
            estimate += gain * (error / variance)
            covariance -= np.outer(gain, gain) / variance
    return np.clip(residuals, -limit, limit)


def calmed(terms: Floats) -> Floats:
    """[row, series]: each term over the recent volatility, where that is above the history's.

    The volatility is that of the differences of the rows before, which a shift does not raise.
    """
    excess = np.diff(terms, axis=0) ** 2 / 2 - 1
    sums = np.cumsum(np.pad(excess, ((2, 0), (0, 0)))[: len(terms)], axis=0)
    recent = sums - np.pad(sums, ((_SPELL, 0), (0, 0)))[: len(terms)]
    return np.asarray(terms / np.sqrt(np.maximum(1, (1 + recent / _SPELL) / _USUAL_RATIO**2)))
