"""Autoregressions run down [step, path] arrays. kernels/models/autoregression.h mirrors this.

They are fitted by Burg's method and held as [order, path] reflection coefficients, which are the
partial autocorrelations. A fit in that form is always stationary.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from gpu_cusum._arrays import TINY, Floats, beside, namespace

# Below this sum of AR coefficients, least squares is nearly efficient.
_PERSISTENT = 0.5
# Cochrane and Orcutt's iteration has all but settled after this many turns.
_REFITS = 3
# In median deviations.
_OUTLYING = 6
# Huber's iteration has all but settled after this many turns.
_REWEIGHTINGS = 6
# With so few paths NumPy's calls cost more than their sums, so the lags are added in one call.
_FEW_PATHS = 64


def _next_order(forward: Floats, backward: Floats, reflection: Floats) -> tuple[Floats, Floats]:
    ahead, behind = forward[1:], backward[:-1]
    return ahead - reflection * behind, behind - reflection * ahead


def burg(values: Floats, order: int) -> Floats:
    """The reflection coefficients."""
    forward = backward = values
    reflections: Floats = namespace(values).zeros((order, values.shape[1]))
    for stage in range(order):
        together = ((forward[1:] + backward[:-1]) ** 2).sum(axis=0)
        apart = ((forward[1:] - backward[:-1]) ** 2).sum(axis=0)
        reflections[stage] = (together - apart) / (together + apart + TINY)
        forward, backward = _next_order(forward, backward, reflections[stage])
    return reflections


def whitened(values: Floats, reflections: Floats) -> Floats:
    """The innovations. The first few are errors of shorter predictions, on the same scale."""
    innovations, backward = values.astype(float), values.astype(float)
    for stage, reflection in enumerate(reflections, start=1):
        innovations[stage:], backward = _next_order(innovations[stage - 1 :], backward, reflection)
        innovations[:stage] *= np.sqrt(np.maximum(1 - reflection**2, 0))
    return innovations.astype(values.dtype, copy=False)


def predictors(reflections: Floats) -> Floats:
    """[m, 1 + lag, path]: the scale of the error, and the weights, given m earlier values."""
    order = len(reflections)
    table = np.zeros((order + 1, order + 1, reflections.shape[1]))
    table[:, 0] = 1
    for m, reflection in enumerate(reflections, start=1):
        table[m, 1:m] = table[m - 1, 1:m] - reflection * table[m - 1, m - 1 : 0 : -1]
        table[m, m] = reflection
        table[:m, 0] /= np.sqrt(np.maximum(1 - reflection**2, TINY))
    return table


def coefficients(reflections: Floats) -> Floats:
    return predictors(reflections)[-1, 1:]


def autocorrelated(innovations: Floats, reflections: Floats) -> Floats:
    """The series has a stationary start. This undoes `whitened`."""
    table, values = beside(innovations, predictors(reflections)), innovations.copy()
    order = len(reflections)
    terms = namespace(values).empty((len(reflections) + 1, *values.shape[1:]), values.dtype)
    for t, value in enumerate(values if order else ()):
        known = min(t, order)
        if known < order:
            value *= table[known, 0]
        if known < order or value.size > _FEW_PATHS:
            for lag in range(known, 0, -1):
                value += table[known, lag] * values[t - lag]
        else:
            terms[0], terms[1:] = value, table[order, :0:-1] * values[t - order : t]
            value[:] = terms.cumsum(axis=0)[-1]
    return values


def traced_autoregression(shocks: Any, weights: Sequence[Any] | Floats) -> Any:
    """The same as array code for the tracer, along [path, step] shocks and from rest."""
    from gpu_cusum._tracing.loops import scan  # the main job is spared the tracer

    def step(t: Any, past: tuple[Any, ...]) -> tuple[tuple[Any, ...], Any]:
        value = shocks[:, t] + sum(own * w for w, own in zip(weights, past, strict=True))
        return (value, *past[:-1]), value

    return scan(step, (0.0,) * len(weights), 0, shocks.shape[1])[1] if len(weights) else shocks


def persistence(reflections: Floats) -> Floats:
    """The sum of the AR coefficients, which is 1 at a unit root."""
    return np.asarray(1 - np.prod(1 - reflections, axis=0))


def long_run_ratio(reflections: Floats) -> Floats:
    """The long-run variance over the variance."""
    return np.asarray(np.prod((1 + reflections) / (1 - reflections), axis=0))


def rough_directions(basis: Floats) -> Floats:
    """[row, column]: what an orthonormal basis spans beside a constant and a straight trend."""
    bends = np.diff(basis, 2, axis=0)
    sizes, directions = np.linalg.eigh(bends.T @ bends)
    return np.asarray(basis @ directions[:, sizes > 1e-12])


def fit_with_regressors(residuals: Floats, rough: Floats, order: int) -> tuple[Floats, Floats]:
    """The errors of a regression, and their reflection coefficients, from its OLS residuals.

    Under persistent errors OLS leaves so much of its `rough` regressors in the residuals that
    they hide the persistence. Such series are refitted by Cochrane and Orcutt's iteration.
    """
    errors, reflections = residuals.astype(float), burg(residuals, order)
    persistent = np.flatnonzero(persistence(reflections) > _PERSISTENT)
    for _ in range(_REFITS if rough.size and len(persistent) else 0):
        current, fit = errors[:, persistent], reflections[:, persistent]
        move = _weighted_fit(_whitened_columns(rough, fit), whitened(current, fit))
        errors[:, persistent] = current - rough @ move
        reflections[:, persistent] = burg(errors[:, persistent], order)
    return errors, reflections


def default_order(count: int) -> int:
    return 1 if count < 30 else 2 if count < 120 else 3 if count < 300 else 4 if count < 2000 else 8


def lag_deviates(residuals: Floats) -> Floats:
    """[lag, series]: partial autocorrelations, in standard errors, as far as the length allows."""
    return np.asarray(burg(residuals, min(12, len(residuals) // 8)) * np.sqrt(len(residuals)))


def _weighted_fit(x: Floats, values: Floats, weights: Floats | float = 1) -> Floats:
    """[column, path] from [column, step, path] regressors."""
    weighted = x * weights
    gram = np.einsum("its,jts->sij", weighted, x) + 1e-12 * np.eye(len(x))
    moments = np.einsum("its,ts->si", weighted, values)
    return np.asarray(np.linalg.solve(gram, moments[..., None])[..., 0].T)


def _whitened_columns(matrix: Floats, reflections: Floats) -> Floats:
    paths = reflections.shape[1]
    return np.array([whitened(np.tile(x[:, None], paths), reflections) for x in matrix.T])


def cleaned(innovations: Floats, basis: Floats, reflections: Floats) -> Floats:
    """Freed of the regressors again, by Huber's weights, in series that have outliers.

    Least squares spreads an outlier over all the other residuals, in the shape of the regressors.
    """
    spread = np.median(np.abs(innovations - np.median(innovations, axis=0)), axis=0)
    wild = np.flatnonzero((np.abs(innovations).max(axis=0) > _OUTLYING * spread) & (spread > 0))
    x, outlying = _whitened_columns(basis, reflections[:, wild]), innovations[:, wild]
    for _ in range(_REWEIGHTINGS if len(wild) else 0):
        bend = 2 * np.median(np.abs(outlying), axis=0) + TINY
        outlying = outlying - np.einsum(
            "its,is->ts", x, _weighted_fit(x, outlying, bend / np.maximum(np.abs(outlying), bend))
        )
    refitted = innovations.copy()
    refitted[:, wild] = outlying
    return refitted


def schwarz_order(values: Floats, most: int) -> int:
    """Schwarz's criterion chooses the order of an autoregression."""
    gains = -len(values) * np.log1p(-(burg(values[:, None], most)[:, 0] ** 2) + 1e-15)
    return int(np.append(0, np.cumsum(gains - np.log(len(values)))).argmax())


def normal_scores(values: Floats) -> Floats:
    """An autoregression of these is not decided by a few loud rows."""
    ranks = sum(np.searchsorted(np.sort(values), values, side) for side in ("left", "right"))
    return np.asarray(special.ndtri(ranks / (2 * len(values))))
