"""Each break is lasting, part of an episode, or minor.

Sizes are medians in robust standard deviations, so that a burst of spikes moves no level, and
lengths are relative to the rows, so that the rule scales with the series.
"""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._inference.verdict.evidence import BreakEvidence
from gpu_cusum._inference.verdict.thresholds import thresholds
from gpu_cusum._results.breaks.records import brief_rows
from gpu_cusum._statistics.models import outliers

# How far apart two regimes are, by their numbers, in standard deviations of the noise.
Distance = Callable[[int, int], float]


def kinds_of(lengths: Sequence[int], distance: Distance) -> list[str]:
    """`lengths` are the rows of each regime."""
    rules, distance = thresholds(), cache(distance)
    soon = brief_rows(sum(lengths))
    settled = [i for i, rows in enumerate(lengths) if rows > soon or i in (0, len(lengths) - 1)]
    moves = [distance(before, after) for before, after in pairwise(settled)]
    least, kinds = np.clip(max(moves, default=0) / 2, *rules.minor_moves), []
    for (before, after), move in zip(pairwise(settled), moves, strict=True):
        passing = range(before + 1, after)
        reach = max((max(distance(before, i), distance(i, after)) for i in passing), default=0)
        if move < least:
            kinds += ["episode" if passing else "minor"] * (after - before)
        elif reach <= move + least:
            # These are stairs, of which the largest lasts at any rate.
            steps = [distance(i, i + 1) for i in range(before, after)]
            kinds += ["lasting" if step >= min(least, max(steps)) else "minor" for step in steps]
        else:
            # The series overshoots, and has left its old level once it is nearer to the new one.
            stays = [i for i in passing if distance(before, i) < min(least, distance(i, after))]
            last = max(stays, default=before)
            kinds += ["lasting" if i == last else "episode" for i in range(before, after)]
    return kinds


def in_fit(spans: Sequence[slice], fits: Floats, residuals: Floats) -> Distance:
    """`fits` is [regime, row]. Each fit is carried into the other regime, and the nearer counts."""
    centres = [np.median(residuals[span]) for span in spans]

    def distance(first: int, second: int) -> float:
        pair = (first, second)
        gaps = fits[second] - fits[first] + centres[second] - centres[first]
        left = np.concatenate([residuals[spans[i]] - centres[i] for i in pair])
        noise = float(outliers.scale(left, 0.5) or left.std()) + 1e-12 * np.abs(gaps).max()
        return float(min(np.sqrt((gaps[spans[i]] ** 2).mean()) for i in pair) / (noise + 1e-300))

    return distance


def of_coefficients(evidence: BreakEvidence) -> list[str]:
    fit, problem, sample = evidence.fit, evidence.problem, evidence.sample
    fits = np.nan_to_num(fit.regime_coefficients) @ problem.matrix[:, problem.moving].T
    by_fit, y = in_fit(fit.spans, fits, fit.residuals), fit.y
    lengths = [span.stop - span.start for span in fit.spans]
    if not sample.lag_terms:
        return kinds_of(lengths, by_fit)
    # Lags build a small change of the intercept up into a large one of the level.
    by_level = in_fit(fit.spans, np.zeros(fits.shape), y)
    return kinds_of(
        lengths, lambda first, second: max(by_fit(first, second), by_level(first, second))
    )


def of_variance(lengths: Sequence[int], sigmas: Sequence[float]) -> list[str]:
    """The distance is that between the logarithms of the variances."""
    logs = 2 * np.log(np.array(sigmas) + 1e-300)
    return kinds_of(lengths, lambda first, second: float(abs(logs[second] - logs[first])))
