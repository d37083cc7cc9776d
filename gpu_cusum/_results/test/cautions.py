"""Doubts about a test's outcome, each with its remedy."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from gpu_cusum._display import words


class Doubts(NamedTuple):
    """Each figure is NaN, or 0, unless it gives cause for doubt."""

    correlation: float
    kurtosis: float
    values: float
    events: int

    @property
    def faults(self) -> list[str]:
        names = ("autocorrelated", "heavy-tailed", "discrete")
        return [name for name, figure in zip(names, self, strict=False) if not math.isnan(figure)]


def of_errors(doubts: Doubts, law: str, *, checked: bool) -> tuple[str, ...]:
    found, where = [], " in the tests, though not in the robust check" if checked else ""
    if not math.isnan(doubts.correlation):
        effect = "makes false breaks" if doubts.correlation > 0 else "hides breaks"
        found.append(
            f"the residuals are autocorrelated ({doubts.correlation:.2f} at lag 1), which {effect}"
            f"{where}: use --errors robust, or add lags of y with --lags"
        )
    if not math.isnan(doubts.kurtosis):
        found.append(
            f"the residuals are too heavy-tailed (kurtosis {doubts.kurtosis:.1f}) for {law} "
            f"errors, which makes false breaks{where}: use --errors residuals, or a law like t:5"
        )
    if not math.isnan(doubts.values):
        found.append(
            f"the series takes only {doubts.values:.0f} values, unlike {law} errors, which makes "
            f"false breaks{where}: use --errors residuals"
        )
    return tuple(found)


def of_rejection(events: int, missed_lag: int) -> tuple[str, ...]:
    """Where a model that was fitted to the data is known to reject too often."""
    found = []
    if events:
        found.append(
            f"only {events} value(s) differ from the rest, so a break that is found cannot be "
            "trusted: add the rows up into longer periods, or use Fisher's exact test on the "
            "counts before and after a date chosen in advance"
        )
    if missed_lag:
        found.append(
            f"the errors are correlated at lag {missed_lag}, which the robust check does not "
            f"reach: add seasonal dummies, or use --ar-order {missed_lag}"
        )
    return tuple(found)


def of_lags(regressors: Sequence[str], processes: Sequence[str]) -> tuple[str, ...]:
    found = []
    if regressors:
        found.append(
            f"the paths cannot rebuild {words.listed(regressors)} from y, since the dependence is "
            "not linear or is explosive, and for a persistent series that makes false breaks: use "
            "plain lags of the series that is tested, or difference it"
        )
    if processes:
        found.append(
            f"the weights of {words.listed(processes)} come from the observed lags of y, which "
            "can distort the size for a persistent series: rely on the other tests"
        )
    return tuple(found)
