"""The chance that the CUSUM of normal errors leaves a band, computed with no simulation.

The CUSUM over the root mean square is a Gaussian random walk, given that its N squared steps sum to
Q = N. For each frequency theta, E[exp(i theta Q); the walk stays inside] follows the usual
no-crossing recursion, with a complex Gaussian kernel. In a cosine basis that convolution is a
multiplication, and the cut at the band is a real matrix that serves every theta at once. The
trapezoid rule then inverts the transform.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from gpu_cusum._arrays import Array, Floats

# A very short path's transform decays so slowly that this limit sets the error, which is reported.
_MAX_THETA = 1.5


def _stay_transform(upper: Floats, rates: Array, digits: float) -> Array:
    """E[exp(i theta Q); no crossing] for each rate, which is 1 - 2 i theta."""
    # A step longer than `reach` is negligible, so the period's images of the band cannot meet.
    reach = np.sqrt(2 * digits)
    half_period = upper.max() + reach / 2
    # Terms of high theta are small, and so may lose more of their high frequencies.
    spare_digits = np.maximum(digits - len(upper) / 2 * np.log(np.abs(rates)), 1)
    highest = (np.sqrt(2 * spare_digits) * np.abs(rates)).max()
    count = int(highest * half_period / np.pi) + 2
    frequencies = np.pi / half_period * np.arange(2 * count - 1)
    step = np.exp(-(frequencies[:count, None] ** 2) / (2 * rates)) / np.sqrt(rates)
    # The cosine series counts each frequency but zero twice, once for each sign.
    step[0] /= 2
    transform = np.ones_like(step)
    overlaps = upper[:, None] / half_period * np.sinc(frequencies * upper[:, None] / np.pi)
    mirrored = np.hstack([overlaps[:, count - 1 : 0 : -1], overlaps[:, :count]])
    by_sums = sliding_window_view(overlaps, count, axis=1)
    by_differences = sliding_window_view(mirrored, count, axis=1)[:, ::-1]
    for by_sum, by_difference in zip(by_sums, by_differences, strict=True):
        transform = ((by_sum + by_difference) @ (transform * step).view(float)).view(complex)
    return np.asarray(transform[0])


def crossing_chance(upper: Floats, fineness: int) -> float:
    """P(|W_t| > upper[t] for some t). Each step up in `fineness` gains about two digits."""
    length, digits = len(upper), 10 + 4.0 * fineness
    # By Cauchy's inequality no path goes further, and a wider bound would only cost work.
    furthest = np.sqrt(length * np.arange(1, length + 1))
    if (upper >= furthest).all():
        return 0.0
    upper = np.minimum(upper, furthest)
    # The rule adds the density of Q at N plus each multiple of this, where it is negligible.
    period = 2 * np.sqrt(length * digits) + 2 * digits
    last = min(np.sqrt(np.expm1(4 * digits / length)) / 2, _MAX_THETA * 2**fineness)
    thetas = np.arange(0, last, 2 * np.pi / period)
    rates = 1 - 2j * thetas
    leaving = rates ** (-length / 2) - _stay_transform(upper, rates, digits)
    terms = (leaving * np.exp(-1j * thetas * length)).real
    half = length / 2
    chi_square = np.exp((half - 1) * np.log(half) - half - special.gammaln(half)) / 2
    return float((2 * terms.sum() - terms[0]) / period / chi_square)
