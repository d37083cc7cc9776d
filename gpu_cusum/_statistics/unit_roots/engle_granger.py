"""Engle and Granger's (1987) statistic: the Dickey-Fuller ratio of a regression's residuals."""

from collections.abc import Sequence
from typing import Any

from gpu_cusum._statistics.critical.moments import residuals_of
from gpu_cusum._statistics.unit_roots.adf import Lags, adf, powers_of_time


def departures(y: Any, x: Sequence[Any], xp: Any, terms: int) -> Any:
    """The residuals of y on the deterministic terms and on each of `x`."""
    return residuals_of(y, [*powers_of_time(y.shape[1], xp, terms), *x], xp)


def engle_granger(y: Any, xp: Any, *, x: Sequence[Any], terms: int, lags: Lags) -> Any:
    return adf(departures(y, x, xp, terms), xp, terms=0, lags=lags)
