"""A level may grow by a constant share or by a constant amount.

The logarithm makes the first a straight line, and bends the second into a curve that would pass for
breaks. Both are fitted here to the same relative errors, with a few breaks allowed in each.
"""

from itertools import pairwise

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics.breaks.greedy_search import local_partitions
from gpu_cusum._statistics.models import autoregression

_MAX_BREAKS = 2
# A break adds two coefficients and a date, which counts twice.
_PARAMETERS_A_BREAK = 4


def _best_fit(columns: Floats, values: Floats) -> tuple[float, Floats]:
    """Gives the least of Schwarz's criterion beside an AR(1), and the fit that has it."""
    rows, basis, fits = len(values), np.linalg.qr(columns)[0], []
    for ends in local_partitions(basis, values, max(4, rows // 10), _MAX_BREAKS):
        spans = (slice(*edges) for edges in pairwise([0, *ends, rows]))
        fit = np.concatenate([basis[s] @ np.linalg.lstsq(basis[s], values[s])[0] for s in spans])
        left = (values - fit)[:, None]
        loss = rows * np.log(
            autoregression.whitened(left, autoregression.burg(left, 1)).var() + 1e-300
        )
        fits.append((loss + _PARAMETERS_A_BREAK * len(ends) * np.log(rows), fit))
    return min(fits, key=lambda own: own[0])


def linear_level(logs: Floats, time: Floats, margin: float) -> Floats | None:
    """Gives the level if lines fit it better, by this margin, than they fit its `logs`."""
    powers = np.vander(2 * time / time[-1] - 1, 4, increasing=True)
    smooth = powers @ np.linalg.lstsq(powers, logs)[0]
    sizes = np.exp(smooth - smooth.mean())
    loss, shares = _best_fit(powers[:, :2] / sizes[:, None], np.exp(logs - smooth))
    is_better = loss + margin < _best_fit(powers[:, :2], logs)[0]
    return shares * sizes if is_better and shares.min() > 0 else None
