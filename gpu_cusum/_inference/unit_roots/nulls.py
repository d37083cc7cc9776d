"""The null hypothesis of each test is a random walk, which is fitted to one series here.

Under a named distribution its changes are independent. Under robust errors they are a sieve wild
bootstrap, as in Cavaliere and Taylor (2009), and any regressors stay as they were observed.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics.critical.moments import coefficients_of, gram_of
from gpu_cusum._statistics.models import autoregression
from gpu_cusum._statistics.models.autoregression import normal_scores, schwarz_order
from gpu_cusum._statistics.models.distributions import (
    ErrorDistribution,
    Sampler,
    rearranged_distribution,
)
from gpu_cusum._statistics.models.model import Model
from gpu_cusum._statistics.unit_roots.adf import Lags, dickey_fuller, most_lags
from gpu_cusum._statistics.unit_roots.catalogue import OF_BUBBLES, RootTest, WildWalk
from gpu_cusum._statistics.unit_roots.gsadf import backward_sadf

# Beside its own lags, GSADF passes this in about one random walk of thirty.
_PLAIN_BUBBLE = 2.5
# In standard errors of the mean change.
_PLAIN_DRIFT = 2
# A drift must show in all but one of this many stretches.
_STRETCHES = 5
# With their lags, the leads take at most a quarter of the degrees of freedom.
_MAX_LEADS, _ROWS_A_LEAD = 4, 8


class Null(NamedTuple):
    statistic: RootTest | WildWalk
    model: Model
    series: int = 1

    def of(self, name: str) -> "Null":
        """The same walks, for another statistic."""
        own = self.statistic
        if isinstance(own, WildWalk):
            return self._replace(statistic=replace(own, test=replace(own.test, name=name)))
        return self._replace(statistic=replace(own, name=name))


def _calm_scores(test: RootTest, y: Floats, changes: Floats, most: int) -> Floats:
    """A bubble would pass for persistence. So this goes by ranks, and leaves out any plain one."""
    scores = normal_scores(changes)
    if (order := min(schwarz_order(scores, most), 2, (test.window or 0) - 5)) <= 0:
        return scores
    ratios = backward_sadf(
        y[None], np, lags=order, window=min(test.window or 0, len(y) - order - 1)
    )[0]
    is_plain = np.pad(ratios > _PLAIN_BUBBLE, (len(changes) - len(ratios), 0))
    # An episode begins some rows before it shows, and ends with its crash.
    reach = math.ceil(math.log(len(y)))
    is_calm = np.convolve(is_plain, np.ones(2 * reach + 1), "same") == 0
    return normal_scores(changes[is_calm]) if is_calm.mean() > 1 / 2 else scores


def _shocks(test: RootTest, y: Floats, changes: Floats, most: int) -> Floats:
    """Gives what the changes' autoregression is fitted to, which the alternative must not fill."""
    if test.name in OF_BUBBLES:
        return _calm_scores(test, y, changes, most)
    # The changes of a stationary series undo each other, so the level is given its say first, as in
    # Paparoditis and Politis (2003).
    fit = dickey_fuller(y[None], np, test.terms, Lags(most, "bic"))
    kept = [column for column, used in zip(fit.columns, [*fit.used, 1, 1], strict=True) if used]
    pull = min(0, coefficients_of(gram_of(kept, fit.weights(np)), np)[-1].item())
    return np.asarray(changes - pull * (y[:-1] - y[:-1].mean()))


def _beside_regressors(y: Floats, x: Floats) -> tuple[Floats, Floats]:
    """Splits the changes of y into what the regressors lead one to expect, and the rest.

    Either series may follow the other, so this takes leads and lags, as many as AIC chooses. A
    regressor that drifts takes up y's drift, and leaves its own wandering in the residuals instead.
    With no such regressor, an estimated drift would only be noise.
    """
    changes, moves = np.diff(y), np.diff(x, axis=0)
    count, fits = len(changes), []
    most = min(_MAX_LEADS, count // (_ROWS_A_LEAD * x.shape[1])) if x.size else 0
    for reach in range(most + 1):
        padded = np.pad(moves, ((reach, reach), (0, 0)), "mean") if reach else moves
        shifted = (padded[j : j + count] for j in range(2 * reach + 1))
        matrix = np.column_stack([np.ones(count), *shifted])
        weights, columns = np.linalg.lstsq(matrix, changes)[0], matrix.shape[1]
        left = changes - matrix @ weights
        fits.append((count * np.log(left @ left + 1e-300) + 2 * columns, weights, left))
    _, weights, left = min(fits, key=lambda fit: fit[0])
    drifts = np.abs(moves.sum(axis=0)) > _PLAIN_DRIFT * np.sqrt(count) * moves.std(axis=0)
    expected = changes - left - (0 if drifts.any() else weights[0])
    return expected, left * np.sqrt((count - 1) / (count - len(weights)))


def _steady_drift(changes: Floats) -> float:
    """A steady climb also makes the ratios large, but a bubble fills only a stretch or two."""
    means = np.array([part.mean() for part in np.array_split(changes, _STRETCHES)])
    drift = float(np.median(means))
    return drift if (means * drift > 0).sum() >= _STRETCHES - 1 else 0.0


def _wild_walk(test: RootTest, y: Floats, x: Floats, order: int | None) -> Null:
    rows, most = len(y), most_lags(len(y))
    expected, changes = _beside_regressors(y, x)
    if test.name in OF_BUBBLES:
        expected = np.full(rows - 1, _steady_drift(np.diff(y)))
    shocks = _shocks(test, y if not x.size else y - y.mean(), changes, most)
    shocks = (shocks - shocks.mean())[:, None]
    reflections = autoregression.burg(
        shocks, schwarz_order(shocks[:, 0], most) if order is None else order
    )
    innovations = autoregression.whitened(changes[:, None], reflections)[:, 0]
    scale, weights = innovations.std() + 1e-300, autoregression.coefficients(reflections)[:, 0]
    weights = np.pad(weights, (0, max(0, most - len(weights))))
    path = np.append(0, expected).cumsum() / scale
    given = np.column_stack([path, x]) if x.size or test.name in OF_BUBBLES else x
    table = WildWalk.table(0 if test.terms else y[0] / scale, innovations / scale, weights, given)
    signs = rearranged_distribution(table[:, None], Sampler.SIGNS)
    return Null(WildWalk(test, rows, len(weights)), Model(len(table), None, signs))


def null_of(
    test: RootTest, y: Floats, x: Floats, errors: ErrorDistribution | str, order: int | None
) -> Null:
    if not isinstance(errors, ErrorDistribution):
        return _wild_walk(test, y, x, order)
    # To a tenth, so that the series of a panel may share their paths.
    start = 0 if test.terms else round(abs(y[0]) / np.sqrt((np.diff(y) ** 2).mean()), 1)
    series = 1 + x.shape[1]
    return Null(replace(test, start=float(start)), Model(len(y) * series, None, errors), series)
