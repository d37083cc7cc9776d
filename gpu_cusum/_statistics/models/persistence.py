"""Two kinds of persistence make false breaks that no short autoregression of the errors allows for.

One is a regressor with a unit root whose shocks go with the errors, which biases least squares in
every part of the sample (Phillips and Durlauf 1986). The other is long memory, which looks like
occasional shifts of level (Diebold and Inoue 2001).
"""

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics.models import autoregression
from gpu_cusum._statistics.sums import TINY, unit_of

# T times (1 - persistence) about a trend is below this for 49 random walks in 50.
_UNIT_ROOT_DISTANCE = 25
# In a short series that would take in regressors that plainly do return, so it stops here.
_MIN_PERSISTENCE = 0.6
# In standard errors. A correlation that matters is far beyond this, even in a short series.
_CLEAR_CORRELATION = 2.5
# Below this order of fractional integration, the robust check keeps its level.
_HARMFUL_MEMORY = 0.12


def integrated_regressors(matrix: Floats, residuals: Floats) -> list[int]:
    """The columns that may have a unit root, and whose changes go with the nearby residuals."""
    count, columns = len(matrix), []
    line = np.linalg.qr(np.vander(np.arange(count), 2).astype(float))[0]
    limit = max(_MIN_PERSISTENCE, 1 - _UNIT_ROOT_DISTANCE / count)
    for j, column in enumerate((matrix / unit_of(matrix)).T):
        steps = np.diff(column)
        # Trends, waves and dummies are smooth or seldom move, and a random walk is neither.
        if (
            np.mean(steps != 0) < 0.5
            or np.diff(steps).std() <= 0.3 * steps.std() + 1e-9 * np.abs(steps).max()
        ):
            continue
        about_line = column - line @ (line.T @ column)
        if autoregression.burg(about_line[:, None], 1)[0, 0] < limit:
            continue
        shocks = steps - steps.mean()
        pairs = [(shocks, residuals[1:]), (shocks, residuals[:-1]), (shocks[:-1], residuals[2:])]
        products = max(
            abs(a @ b) / (np.linalg.norm(a) * np.linalg.norm(b) + TINY) for a, b in pairs
        )
        if products * np.sqrt(count) > _CLEAR_CORRELATION:
            columns.append(j)
    return columns


def long_memory(residuals: Floats, breaks: int) -> float | None:
    """The order d of fractional integration, where that suits the residuals better than an AR(1).

    Both are fitted by Whittle's likelihood. Fitting the breaks has emptied about as many of the
    lowest frequencies, which are therefore left out.
    """
    frequencies = 2 * np.pi * np.fft.rfftfreq(len(residuals))[1 + breaks :]
    periodogram = np.abs(np.fft.rfft(residuals)[1 + breaks :]) ** 2 + TINY
    if len(frequencies) < 8:
        return None

    def loss(log_spectrum: Floats) -> float:
        return float(np.log(np.mean(periodogram / np.exp(log_spectrum))) + log_spectrum.mean())

    orders, roots, cosines = np.linspace(0, 0.6, 31), np.linspace(0, 0.98, 50), np.cos(frequencies)
    fractional = [loss(-d * np.log(2 - 2 * cosines)) for d in orders]
    short = min(loss(-np.log(1 - 2 * root * cosines + root**2)) for root in roots)
    order = float(orders[np.argmin(fractional)])
    # Whittle's estimate has a standard error of 0.78 over the root of the length.
    is_clear = order > max(_HARMFUL_MEMORY, 2 * 0.78 / np.sqrt(len(residuals)))
    return order if is_clear and min(fractional) < short else None
