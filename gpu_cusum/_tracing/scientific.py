"""SciPy's special functions and filters, for traced arrays.

Each approximation is a Chebyshev series that is fitted here to SciPy's own function, and is cut
where the kernel's precision ends. So no table of coefficients is kept.
"""

from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpu_cusum._arrays import Floats
from gpu_cusum._tracing import linalg, ordering, rules
from gpu_cusum._tracing.arrays import FUNCTIONS, Traced
from gpu_cusum._tracing.functions import function, traced, where
from gpu_cusum._tracing.graph import graph
from gpu_cusum._tracing.loops import scan

_LOG_ROOT_2_PI = np.log(2 * np.pi) / 2
# Stirling's series is exact to the last digit from here on.
_STIRLING_FROM = 10


def _scaled_tail(special: Any, t: Floats) -> Any:
    x = 3 * t / (1 - t)
    return special.erfcx(x) * (x + 1)


def _erf_over_x(special: Any, square: Floats) -> Any:
    return special.erf(np.sqrt(square)) / np.sqrt(square)


def _quantile_over_distance(special: Any, w: Floats) -> Any:
    """Of the normal, where w = -log(4 p (1 - p)), as in Giles (2011)."""
    distance = np.sqrt(-np.expm1(-w))
    return -special.ndtri_exp(-w - np.log(2 + 2 * distance)) / distance


def _far_quantile(special: Any, log_w: Floats) -> Any:
    return _quantile_over_distance(special, np.exp(log_w)) / np.exp(log_w / 2)


@cache
def _series(shape: Callable[[Any, Floats], Floats], low: float, high: float) -> Any:
    from scipy import special  # only a function that uses SciPy waits for it

    return np.polynomial.Chebyshev.interpolate(lambda x: shape(special, x), 40, (low, high)).coef


def _fitted(shape: Callable[[Any, Floats], Floats], low: float, high: float, x: Any) -> Any:
    """By Clenshaw's recurrence."""
    terms, twice = _series(shape, low, high), (x - (low + high) / 2) * (4 / (high - low))
    matters = abs(terms / terms[0]) > (4e-15 if graph().is_double else 3e-8)
    later = last = 0.0
    for term in terms[np.flatnonzero(matters)[-1] : 0 : -1]:
        later, last = twice * later + (term - last), later
    return twice / 2 * later + (terms[0] - last)


def _once(array: Any) -> Any:
    return Traced(rules.kept(array.rule))


def _erfcx(size: Any) -> Any:
    share = 1 - 3 / (size + 3)
    return _fitted(_scaled_tail, 0, 1, share) / (size + 1)


@function
def erfc(x: Any) -> Any:
    tail = _erfcx(abs(x)) * np.exp(-x * x)
    return _once(where(x < 0, 2 - tail, tail))


@function
def erf(x: Any) -> Any:
    near = x * _fitted(_erf_over_x, 0, 0.25, np.minimum(x * x, 0.25))
    return _once(where(abs(x) < 0.5, near, np.copysign(1 - erfc(abs(x)), x)))


@function
def ndtr(x: Any) -> Any:
    return erfc(x * -(0.5**0.5)) / 2


@function
def log_ndtr(x: Any) -> Any:
    scaled, power = _erfcx(abs(x) * 0.5**0.5) / 2, x * x / -2
    return _once(where(x < 0, np.log(scaled) + power, np.log1p(-scaled * np.exp(power))))


@function
def ndtri(p: Any) -> Any:
    w = -np.log(4 * p * (1 - p))
    near = _fitted(_quantile_over_distance, 0, 6, np.minimum(w, 6))
    far = _fitted(_far_quantile, np.log(6), np.log(745), np.log(np.clip(w, 6, 745))) * np.sqrt(w)
    return _once((2 * p - 1) * where(w < 6, near, far))


@function
def gammaln(x: Any) -> Any:
    from scipy.special import bernoulli

    size = where(x > 0, x, 1 - x)
    is_small, product = size < _STIRLING_FROM, size
    for step in range(1, _STIRLING_FROM):
        product = product * (size + step)
    z, orders = where(is_small, size + _STIRLING_FROM, size), np.arange(14, 0, -2)
    rest = linalg.polyval(bernoulli(14)[orders] / (orders * (orders - 1)), 1 / (z * z)) / z
    found = (z - 0.5) * (np.log(z) - 1) + rest + (_LOG_ROOT_2_PI - 0.5)
    found = found - np.log(where(is_small, product, 1))
    reflected = np.log(np.pi / abs(np.sin(np.pi * (x - np.rint(x))))) - found
    return _once(where(x > 0, found, reflected))


@function
def expit(x: Any) -> Any:
    return 1 / (1 + np.exp(-x))


@function
def logit(p: Any) -> Any:
    return np.log(p / (1 - p))


@function
def xlogy(x: Any, y: Any) -> Any:
    return where((x == 0) & ~np.isnan(y), 0.0, x * np.log(y))


def logsumexp(a: Any, axis: Any = None, b: Any = 1, keepdims: bool = False) -> Any:
    top = np.max(a, axis, keepdims=True)
    top = where(np.isfinite(top), top, 0)
    found = np.log(np.sum(b * np.exp(a - top), axis, keepdims=True)) + top
    return found if keepdims else np.squeeze(found, axis)


@function
def convolve(a: Any, v: Any, mode: str = "full") -> Any:
    long, short = (v, a) if len(v) > len(a) else (a, v)
    reach = len(short) - 1
    ends: Any = {"full": (reach, reach), "same": (len(short) // 2, reach // 2), "valid": 0}[mode]
    return sliding_window_view(np.pad(traced(long), ends), len(short)) @ traced(short)[::-1]


@function
def correlate(a: Any, v: Any, mode: str = "valid") -> Any:
    if len(v) > len(a):
        return correlate(v, a, mode)[::-1]
    return convolve(a, traced(v)[::-1], mode)


def lfilter(b: Any, a: Any, x: Any, axis: int = -1) -> Any:
    """In the transposed direct form, as SciPy's is."""
    a, b = (own if isinstance(own, list | tuple) else np.atleast_1d(own) for own in (a, b))
    order, x = max(len(a), len(b), 2) - 1, np.moveaxis(traced(x), axis, -1)
    b, a = ([*(w / a[0] for w in own), *[0.0] * order] for own in (b, a))

    def step(t: Any, state: tuple[Any, ...]) -> tuple[tuple[Any, ...], Any]:
        y, later = b[0] * x[..., t] + state[0], (*state[1:], 0.0)
        return tuple(z + b[i] * x[..., t] - a[i] * y for i, z in enumerate(later, start=1)), y

    return np.moveaxis(scan(step, (0.0,) * order, 0, x.shape[-1])[1], min(1, x.ndim - 1), axis)


def _moment(a: Any, power: int, axis: Any) -> Any:
    return np.mean(zscore(a, axis) ** power, axis)


def zscore(a: Any, axis: Any = 0, ddof: int = 0) -> Any:
    return (a - np.mean(a, axis, keepdims=True)) / np.std(a, axis, ddof=ddof, keepdims=True)


def eigvalsh(a: Any, b: Any = None) -> Any:
    if b is None:
        return linalg.eigvalsh(a)
    root = np.linalg.inv(np.linalg.cholesky(b))
    return linalg.eigvalsh(root @ a @ root.T)


NORMAL: SimpleNamespace = SimpleNamespace(
    cdf=lambda x, loc=0, scale=1: ndtr((x - loc) / scale),
    sf=lambda x, loc=0, scale=1: ndtr((loc - x) / scale),
    logcdf=lambda x, loc=0, scale=1: log_ndtr((x - loc) / scale),
    logsf=lambda x, loc=0, scale=1: log_ndtr((loc - x) / scale),
    ppf=lambda q, loc=0, scale=1: loc + scale * ndtri(q),
    isf=lambda q, loc=0, scale=1: loc - scale * ndtri(q),
    logpdf=lambda x, loc=0, scale=1: ((x - loc) / scale) ** 2 / -2 - np.log(scale) - _LOG_ROOT_2_PI,
    pdf=lambda *given, **options: np.exp(NORMAL.logpdf(*given, **options)),
)
# By name: the functions of SciPy and `math` that do not hand their work to a traced argument.
OTHERS: dict[str, Callable[..., Any]] = {
    "rankdata": ordering.rankdata,
    "logsumexp": logsumexp,
    "lfilter": lfilter,
    "zscore": zscore,
    "skew": lambda a, axis=0: _moment(a, 3, axis),
    "kurtosis": lambda a, axis=0, fisher=True: _moment(a, 4, axis) - 3 * fisher,
    "eigvalsh": eigvalsh,
    "lgamma": gammaln,
    **{name: FUNCTIONS[name] for name in ("erf", "erfc", "solve", "inv", "det")},
    **{name: getattr(np, name) for name in ("sqrt", "exp", "log1p", "fabs", "sin", "cos", "tanh")},
    "log": lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
}
