"""The augmented Dickey-Fuller statistic, and the choice of its lags."""

import math
from typing import Any, NamedTuple

import numpy as np

from gpu_cusum._statistics.critical.moments import Gram, eliminations, gram_of, left_by

CRITERIA = ("aic", "bic")
# This takes in a year of months, and keeps a kernel quick to build.
MAX_CHOSEN_LAGS = 12


class Lags(NamedTuple):
    most: int
    criterion: str | None = None  # by which each path takes that many or fewer


def most_lags(rows: int, limit: int = MAX_CHOSEN_LAGS) -> int:
    """This is Schwert's (1989) rule, except that it leaves a short series most of its rows."""
    return max(0, min(limit, math.ceil(12 * (rows / 100) ** 0.25), (rows - 8) // 4))


def powers_of_time(rows: int, xp: Any, count: int) -> list[Any]:
    return [xp.asarray(np.linspace(-1, 1, rows)[None] ** power) for power in range(count)]


class DickeyFuller(NamedTuple):
    """The regression of the changes. Its `lags` are one number, or [path, 1]."""

    columns: list[Any]  # the deterministic terms, the lagged changes, the level and the change
    terms: int
    lags: Any

    def weights(self, xp: Any) -> Any:
        """1 in the rows that have all of their lags, and 0 in those before."""
        return 1.0 * (xp.asarray(np.arange(self.columns[-1].shape[1])[None]) >= self.lags)

    @property
    def used(self) -> list[Any]:
        lagged = len(self.columns) - self.terms - 2
        return [True] * self.terms + [self.lags > lag for lag in range(lagged)]

    def t_ratio(self, gram: Gram, xp: Any, further: int = 0) -> Any:
        """`further` regressors stand in the `gram` just before the level."""
        (level, both), (change,) = left_by(gram, xp, self.used + [True] * further)
        spare = self.columns[-1].shape[1] - 2 * self.lags - 1 - self.terms - further
        return both * xp.sqrt(spare / (level * change - both * both))


def _chosen_lags(regression: DickeyFuller, xp: Any, criterion: str) -> Any:
    """Every number of lags is judged on the rows that the greatest leaves, as in statsmodels."""
    (*others, level, change), terms = regression.columns, regression.terms
    gram = gram_of([*others[:terms], level, *others[terms:], change], regression.weights(xp))
    rows = change.shape[1] - regression.lags
    price = math.exp((2 if criterion == "aic" else math.log(rows)) / rows)
    fits = [left[-1][0] for _, left in eliminations(gram, xp, [True] * (len(gram) - 1))][terms:]
    best, lags = fits[0], 0 * fits[0]
    for count, rss in enumerate(fits[1:], start=1):
        lags = xp.where(rss * price**count < best, count, lags)
        best = xp.minimum(rss * price**count, best)
    return lags


def lagged(change: Any, xp: Any, lags: int) -> list[Any]:
    """Each lag of the changes, with filling in the rows that lack it."""
    padded = xp.concatenate([change[:, :lags], change], axis=1) if lags else change
    return [padded[:, lags - lag : lags - lag + change.shape[1]] for lag in range(1, lags + 1)]


def dickey_fuller(y: Any, xp: Any, terms: int, lags: Lags) -> DickeyFuller:
    change = y[:, 1:] - y[:, :-1]
    deterministic = powers_of_time(change.shape[1], xp, terms)
    columns = [*deterministic, *lagged(change, xp, lags.most), y[:, :-1], change]
    longest = DickeyFuller(columns, terms, lags.most)
    if not (lags.criterion and lags.most):
        return longest
    return longest._replace(lags=_chosen_lags(longest, xp, lags.criterion))


def adf(y: Any, xp: Any, *, terms: int, lags: Lags, chosen: Any = None) -> Any:
    """[path, 1]. `terms` counts the constant and the trend, and `chosen` overrides the lags."""
    regression = dickey_fuller(y, xp, terms, lags)
    regression = regression if chosen is None else regression._replace(lags=chosen)
    return regression.t_ratio(gram_of(regression.columns, regression.weights(xp)), xp)
