"""Changes of variance are found as shifts in the mean of scores for the innovations' sizes.

The scores are made from ranks, as in Ansari and Bradley's (1960) test of scale, so heavy tails
cannot fool them. Each date is then placed, and bounded, by the likelihood of the sizes themselves.
"""

import math

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics.models import autoregression
from gpu_cusum._statistics.sums import TINY, unit_of

# In means of its own regime. A larger size counts for no more, or it would pull the date to itself.
_LARGEST_SIZE = 4


def scale_scores(innovations: Floats) -> Floats:
    """Scores each size by its rank, so that even a huge change leaves the scores' spread even."""
    sizes = np.abs(innovations - np.median(innovations))
    ordered = np.sort(sizes)
    ranks = (np.searchsorted(ordered, sizes) + np.searchsorted(ordered, sizes, "right") + 1) / 2
    return np.asarray(ranks / (len(sizes) + 1))


def date_and_interval(
    sizes: Floats, start: int, min_segment: int, level: float
) -> tuple[int, int, int]:
    """Finds the date and its interval among the rows of two regimes that meet near `start`.

    This is the quasi-likelihood of a gamma distribution, whose dispersion is taken from the data.
    """
    count, early = len(sizes), np.arange(len(sizes)) < start
    means = np.where(early, sizes[early].mean(), sizes[~early].mean()) + TINY
    bounded = np.minimum(sizes, _LARGEST_SIZE * means) + 1e-3 * sizes.mean() + TINY
    sums, dates = np.cumsum(bounded), np.arange(min_segment, count - min_segment + 1)
    before, after = sums[dates - 1], np.maximum(sums[-1] - sums[dates - 1], TINY)
    deviance = 2 * (
        dates * np.log(before / dates) + (count - dates) * np.log(after / (count - dates))
    )
    ratios = (bounded / means)[:, None]
    clustering = autoregression.long_run_ratio(autoregression.burg(ratios - ratios.mean(), 1))[0]
    dispersion = float(ratios.var()) * max(1, clustering)
    limit = -2 * math.log(1 - math.sqrt(level)) * dispersion
    kept = dates[deviance <= deviance.min() + limit]
    return int(dates[deviance.argmin()]), int(kept.min()), int(kept.max())


def deviation_and_error(residuals: Floats) -> tuple[float, float]:
    """Their root mean square, and its standard error under any tails and a little clustering."""
    squares = (residuals / (unit := float(unit_of(residuals)))) ** 2
    deviation, centred = math.sqrt(squares.mean()), (squares - squares.mean())[:, None]
    clustering = max(
        1, autoregression.long_run_ratio(autoregression.burg(centred, 1).clip(0, 0.95))[0]
    )
    error = math.sqrt(squares.var() * clustering / len(squares)) / (2 * deviation + TINY)
    return unit * deviation, unit * error
