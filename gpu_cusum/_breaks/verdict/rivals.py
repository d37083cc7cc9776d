"""Weighs the breaks that were found against what else could have made them.

Long memory passes for shifts of level (Diebold and Inoue 2001), and clustering volatility for
shifts of variance (Lamoureux and Lastrapes 1990). Where such a rival shows even beside the breaks,
they must fit better than it does alone, by the price of each.
"""

from itertools import pairwise

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._breaks.families import regime_columns
from gpu_cusum._breaks.verdict.diagnoses import Cause, of_breaks
from gpu_cusum._breaks.verdict.evidence import BreakEvidence
from gpu_cusum._models.design import conditioned
from gpu_cusum._report import words

# The best of all dates saves this much of the loss by chance, in one series of a hundred.
_BY_CHANCE = 15
# No doubt that is listed below has been seen to save this many times the price of a break.
_PLAIN = 4
# The 5% point of a likelihood ratio for one parameter that cannot be negative.
_SHOWS = 2.7
# More values than this in the regimes' columns would take seconds to filter.
_MAX_VALUES = 500_000


def _fractional_loss(columns: Floats, y: Floats) -> float:
    """The least over the orders d, of a regression whose errors are fractionally integrated."""
    rows, losses = len(y), []
    spectra, lags = np.fft.rfft(np.column_stack([columns, y]), 2 * rows, axis=0), np.arange(1, rows)
    for order in np.linspace(0, 0.7, 8):
        weights = np.fft.rfft(np.cumprod(np.append(1, (lags - 1 - order) / lags)), 2 * rows)
        filtered = np.fft.irfft(spectra * weights[:, None], axis=0)[:rows]
        left = (
            filtered[:, -1]
            - filtered[:, :-1] @ np.linalg.lstsq(filtered[:, :-1], filtered[:, -1])[0]
        )
        losses.append(rows * np.log(left @ left + 1e-300))
    return float(min(losses))


def _beats_long_memory(evidence: BreakEvidence, price: float) -> bool:
    problem, y = evidence.problem, evidence.sample.residuals[:, 0]
    moving, held = conditioned(problem.matrix[:, problem.moving]), problem.matrix[:, problem.held]
    if problem.matrix.size * evidence.count > _MAX_VALUES or not evidence.partitions:
        return True
    shortest = np.diff([0, *evidence.ends, len(y)]).min()
    if evidence.count == problem.max_breaks or (
        not problem.adapts and shortest <= problem.min_segment
    ):
        # The breaks that were not allowed would pass for memory.
        return True
    counts = sorted({0, 1, min(2, evidence.count), evidence.count})
    columns = (regime_columns(moving, evidence.partitions.ends[count]) for count in counts)
    unbroken, *losses = (_fractional_loss(np.column_stack([own, held]), y) for own in columns)
    return bool(unbroken - min(losses + price * (np.array(counts[1:]) - 1)) > _BY_CHANCE)


def rival_of_breaks(evidence: BreakEvidence) -> str | None:
    """The cause, if the data cannot tell these breaks from it."""
    if not (check := evidence.check) or not evidence.count:
        return None
    is_plain = max(check.level_saving, check.bent_saving) > _PLAIN * check.price
    for cause, figure in of_breaks(evidence):
        if cause is Cause.LONG_MEMORY and not _beats_long_memory(evidence, check.price):
            return f"long memory (d = {figure:.2f}) explains its swings as well"
        if is_plain or evidence.plateau_pvalue < 1:
            continue
        if cause is Cause.INTEGRATED_REGRESSORS:
            return (
                f"{words.listed(figure)} may be integrated, with shocks that go with the errors, "
                "which makes false breaks unless its differences are regressors too"
            )
        if cause is Cause.SPELLS:
            return "it keeps its value for spells, and a long spell can pass for a regime"
        if cause is Cause.RARE_EVENTS:
            return f"only {figure} of its values differ from the rest"
        if cause is Cause.MISSED_LAG:
            return f"its errors are correlated at lag {figure}, which the check does not reach"
    return None


def _clustered_loss(sizes: Floats) -> tuple[float, float, float]:
    """The least loss of a GARCH(1, 1) of these sizes, that of a constant, and their dispersion."""
    sizes, fits = sizes / sizes.mean(), []
    for decay in (0.5, 0.7, 0.8, 0.86, 0.9, 0.93, 0.96):
        past, span = np.append(0, sizes[:-1] - 1), 1
        while span < len(sizes) and decay**span > 1e-9:
            past[span:] += decay**span * past[:-span]
            span *= 2
        fits += [1 + share * (1 - decay) * past for share in (0.2, 0.4, 0.6, 0.75, 0.87, 0.95)]
    losses = [float(2 * (sizes / fit + np.log(fit)).sum()) for fit in fits]
    constant = 2.0 * len(sizes)
    return min(*losses, constant), constant, float((sizes / fits[np.argmin(losses)]).var())


def rival_of_variance(innovations: Floats, partitions: list[list[int]], price: float) -> str | None:
    """`partitions` are the dates that were found, and then any fewer that might do."""
    sizes = np.abs(innovations - np.median(innovations)) + 1e-12 * np.abs(innovations).max()
    losses, shows = [], []
    for ends in [*partitions, []]:
        spans = list(pairwise([0, *ends, len(sizes)]))
        levels = np.concatenate([np.full(b - a, sizes[a:b].mean()) for a, b in spans])
        least, constant, dispersion = _clustered_loss(sizes / levels)
        losses.append(least + 2 * np.log(levels).sum())
        shows.append(((constant - least) / dispersion, dispersion))
    prices = price * (np.array(list(map(len, partitions))) - 1)
    saving = ((losses[-1] - np.array(losses[:-1])) / shows[0][1] - prices).max()
    if shows[-2][0] > _SHOWS and saving < _BY_CHANCE:
        return "volatility that clusters, as in a GARCH model, explains its swings as well"
    return None
