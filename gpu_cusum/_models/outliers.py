"""Lone outliers are found against a running median, and a winsorised variance ignores the rest.

A running median follows steps and ramps exactly, so only a departure that comes straight back
counts as an outlier. This is Hampel's filter, with a scale that no break can inflate.
"""

from typing import cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from gpu_cusum._arrays import TINY, Floats, Ints

# Up to this many rows in a run can be outliers. One more makes a regime.
MAX_RUN = 3
_WINDOW = 2 * MAX_RUN + 1
# In standard deviations. Anything nearer does no harm, and a random walk seldom strays so far.
_OUTLYING = 5
# A stretch of this many rows has a scale of its own, so that a rise in variance is no outlier.
_LOCAL_ROWS = 21
# A stretch whose scale is this many times the usual one is a loud regime, and not heavy tails.
_LOUD = 5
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
    return cast(Floats, variance)


def scale(values: Floats, share: float) -> Floats:
    """The standard deviation of normal values with the same quantile of their sizes."""
    return np.asarray(np.quantile(np.abs(values), share, axis=0) / special.ndtri((1 + share) / 2))


def _local_scales(steps: Floats, rows: Ints, series: Ints) -> Floats:
    """[stretch, place]: the scales of the stretches around, before and after each place."""
    width = min(_LOCAL_ROWS, len(steps))
    firsts = np.clip(rows - np.array([[width // 2], [width], [0]]), 0, len(steps) - width)
    return scale(steps[firsts + np.arange(width)[:, None, None], series], 0.5)


def departures(values: Floats, original: Floats | None = None) -> tuple[Floats, Floats]:
    """[row, series]: the distance from the running median, and that past which it is an outlier.

    A series that is mostly constant has no scale, and so no outliers. A loud regime is judged in
    the `original` values, before any were set aside, or it would be eaten away from its edge.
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
    usual = scale(steps, 0.75)
    scales = np.tile(usual, (count, 1))
    # The rows at the ends are judged from one side only, which a persistent series makes harder.
    one_sided = np.maximum(usual, scale(values[_WINDOW - 1 :] - medians, 0.75))
    scales[:MAX_RUN] = scales[-MAX_RUN:] = one_sided
    # In a long series the limit rises, so that normal errors pass it in one series of a hundred.
    limit = max(_OUTLYING, -special.ndtri(0.005 / count))
    rows, series = np.nonzero(np.abs(distances) > limit * scales)
    stretches = _local_scales(steps, rows, series)
    if original is None:
        loudest, elsewhere = stretches.max(axis=0), usual
    else:
        before = np.diff(original, axis=0)
        loudest, elsewhere = _local_scales(before, rows, series).max(axis=0), scale(before, 0.75)
    loudness = loudest / (elsewhere[series] + 1e-12 * loudest + 1e-300)
    regime = np.where(loudness > _LOUD, loudness, 0) * usual[series]
    scales[rows, series] = np.maximum(scales[rows, series], np.maximum(stretches[0], regime))
    # Rounding leaves a trace of scale in a series that has none.
    has_spread = scales > 1e-13 * np.abs(values).max(axis=0)
    return distances, np.where(has_spread, limit * scales, np.inf)
