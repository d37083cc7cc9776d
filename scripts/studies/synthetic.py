"""Errors and regressors for the studies of size and power, from NumPy's own generator."""

from functools import partial

import numpy as np
from scipy.signal import fftconvolve, lfilter

BURN_IN = 200


def filtered(shocks, ar=(), ma=()):
    return lfilter([1, *ma], [1, *(-np.array(ar))], shocks, axis=0)


def garch(shocks):
    errors, variance = np.empty_like(shocks), np.ones(shocks.shape[1])
    for t, shock in enumerate(shocks):
        errors[t] = np.sqrt(variance) * shock
        variance = 0.05 + 0.1 * errors[t] ** 2 + 0.85 * variance
    return errors


def arma(generator, shape, **terms):
    return filtered(generator.standard_normal(shape), **terms)


def variance_step(generator, shape):
    late = np.arange(shape[0]) >= (shape[0] + BURN_IN) // 2
    return generator.standard_normal(shape) * np.where(late, 3, 1)[:, None]


def mixed(generator, shape):
    return filtered(garch(generator.standard_t(5, shape) * 0.6**0.5), ar=[0.5])


ERRORS = {
    "normal": arma,
    "t(3)": lambda generator, shape: generator.standard_t(3, shape) / 3**0.5,
    "skewed": lambda generator, shape: generator.exponential(size=shape) - 1,
    **{f"AR {rho}": partial(arma, ar=[rho]) for rho in (0.3, 0.5, 0.9)},
    "AR(2)": partial(arma, ar=[0.5, 0.25]),
    "MA 0.5": partial(arma, ma=[0.5]),
    "GARCH": lambda generator, shape: garch(generator.standard_normal(shape)),
    "variance step": variance_step,
    "mixed": mixed,
}


def with_outlier(generator, shape, row=None):
    values = generator.standard_normal(shape)
    rows = generator.integers(BURN_IN, shape[0], shape[1]) if row is None else row
    values[rows, np.arange(shape[1])] += 20
    return values


def fractional(generator, shape, d):
    """Long memory, from its moving average of many more rows than are kept."""
    lags = np.arange(1, 8 * shape[0])
    weights = np.append(1, np.cumprod((lags - 1 + d) / lags))[:, None]
    shocks = generator.standard_normal((len(weights) + shape[0] - 1, shape[1]))
    return fftconvolve(shocks, weights, "valid", axes=0)


OTHER_ERRORS = {
    "AR -0.5": partial(arma, ar=[-0.5]),
    "MA -0.5": partial(arma, ma=[-0.5]),
    "ARMA": partial(arma, ar=[0.8], ma=[-0.4]),
    "lognormal": lambda generator, shape: generator.lognormal(size=shape),
    "Cauchy": lambda generator, shape: generator.standard_cauchy(shape),
    "Poisson": lambda generator, shape: generator.poisson(1, shape) * 1.0,
    "seasonal AR": partial(arma, ar=[0, 0, 0, 0.6]),
    "random walk": partial(arma, ar=[1]),
    "walk, t(3) steps": lambda generator, shape: generator.standard_t(3, shape).cumsum(axis=0),
    "walk with drift": lambda generator, shape: (0.3 + generator.normal(size=shape)).cumsum(axis=0),
    "an outlier of 20": with_outlier,
    "that in the last row": partial(with_outlier, row=-1),
}
DESIGNS = ("constant", "trend", "regressors")


def errors(kind, generator, rows, series):
    return (ERRORS | OTHER_ERRORS)[kind](generator, (rows + BURN_IN, series))[BURN_IN:]


def design(kind, generator, rows):
    """Beside the intercept: nothing, a trend, or an AR(1) of 0.7 and an independent regressor."""
    if kind == "regressors":
        persistent = arma(generator, (rows + BURN_IN,), ar=[0.7])[BURN_IN:]
        return np.column_stack([persistent, generator.standard_normal(rows)])
    return np.arange(rows, dtype=float) if kind == "trend" else None


def steps(rows, size, *shares):
    """[row, 1]: up by `size` after the first share of the rows, down after the next, and so on."""
    passed = sum(np.arange(rows) >= int(share * rows) for share in shares)
    return size * (passed % 2)[:, None]


def shape_of(kind, rows):
    """[row, 1]: a change of size 1."""
    t = np.arange(rows)[:, None] - rows // 2
    return {
        "step": 1.0 * (t >= 0),
        "ramp": np.clip((t + 1) / (rows // 10), 0, 1),
        "curved ramp": 1 / (1 + np.exp(-t / (rows / 60))),
        "pulse": 1.0 * ((t >= 0) & (t < rows // 20)),
        "stairs": (np.arange(rows)[:, None] * 5 // rows) / 4,
        "climb": np.maximum(t, 0) / (rows // 2),
    }[kind]
