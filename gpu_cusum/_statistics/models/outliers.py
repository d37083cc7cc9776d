"""Lone outliers are found against a running median, and a winsorised variance ignores the rest.

A running median follows steps and ramps exactly, so only a departure that comes straight back
counts as an outlier. This is Hampel's filter, with a scale that no break can inflate.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._statistics.sums import TINY

# Up to this many rows in a run can be outliers. One more makes a regime.
MAX_RUN = 3
_WINDOW = 2 * MAX_RUN + 1
# In standard deviations. Anything nearer does no harm, and a random walk seldom strays so far.
_OUTLYING = 5
# A stretch of this many rows has a scale of its own, so that a rise in variance is no outlier.
_LOCAL_ROWS = 21
# In standard deviations. It touches 0.3% of normal errors, so that it costs them no power.
WINSOR_LIMIT = 3
# Each turn shrinks an outlier's share of the variance by a factor of T / 9.
WINSOR_TURNS = 4


def winsorised_variance(innovations: Floats) -> Floats:
    """Gives each path's mean square, when no value counts for more than the limit."""
    squares = innovations**2
    variance = squares.mean(axis=0) + TINY
    for _ in range(WINSOR_TURNS):
        variance = np.minimum(squares, WINSOR_LIMIT**2 * variance).mean(axis=0) + TINY
    return np.asarray(variance)


def scale(values: Floats, share: float) -> Floats:
    """The standard deviation of normal values with the same quantile of their sizes."""
    return np.asarray(np.quantile(np.abs(values), share, axis=0) / special.ndtri((1 + share) / 2))


def _local_scale(values: Floats, rows: Ints, series: Ints) -> Floats:
    """Gives the scale of the stretch around each of these places.

    The stretches on either side count too, or a loud regime would be eaten away from its edge. They
    count by half, so that their chance differences raise no limit.
    """
    width, scales = min(_LOCAL_ROWS, len(values)), np.zeros(len(rows))
    for before, share in ((width // 2, 1), (width, 1 / 2), (0, 1 / 2)):
        around = np.clip(rows - before, 0, len(values) - width) + np.arange(width)[:, None]
        scales = np.maximum(scales, share * scale(values[around, series], 0.5))
    return scales


def departures(values: Floats, original: Floats | None = None) -> tuple[Floats, Floats]:
    """[row, series]: the distance from the running median, and that past which it is an outlier.

    A series that is mostly constant has no scale, and so no outliers. Each stretch stays as loud
    beside the rest as in the `original` values, before any of them were set aside.
    """
    count, steps = len(values), np.diff(values, axis=0) / np.sqrt(2)
    medians = np.sort(sliding_window_view(values, _WINDOW, axis=0), axis=-1)[..., MAX_RUN]
    distances = values - np.pad(medians, ((MAX_RUN, MAX_RUN), (0, 0)), "edge")
    # A run at an end has not been seen to come back, so there a shorter one makes a regime.
    for end, window in (
        (slice(MAX_RUN), values[: _WINDOW - 2]),
        (slice(-MAX_RUN, None), values[2 - _WINDOW :]),
    ):
        distances[end] = values[end] - np.median(window, axis=0)
    scales = np.tile(scale(steps, 0.75), (count, 1))
    # The rows at the ends are judged from one side only, which a persistent series makes harder.
    one_sided = np.maximum(scales[0], scale(values[_WINDOW - 1 :] - medians, 0.75))
    scales[:MAX_RUN] = scales[-MAX_RUN:] = one_sided
    # In a long series the limit rises, so that normal errors pass it in one series of a hundred.
    limit = max(_OUTLYING, -special.ndtri(0.005 / count))
    rows, series = np.nonzero(np.abs(distances) > limit * scales)
    for own in [steps] if original is None else [steps, np.diff(original, axis=0)]:
        ratios = scale(steps, 0.75) / (scale(own, 0.75) + 1e-300)
        local = _local_scale(own, rows, series) * ratios[series]
        scales[rows, series] = np.maximum(scales[rows, series], local)
    # Rounding leaves a trace of scale in a series that has none.
    has_spread = scales > 1e-13 * np.abs(values).max(axis=0)
    return distances, np.where(has_spread, limit * scales, np.inf)
