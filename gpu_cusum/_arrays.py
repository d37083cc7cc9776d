"""Arrays are NumPy's, or CuPy's on a device. Their sums and norms keep their digits here.

NumPy's functions hand themselves on to CuPy when they are given its arrays. So that code needs the
`namespace` only to make an array, and must put each of its constants `beside` the paths.

The types say what an array holds, while its shape is given where it is used, as in [step, path].
"""

import sys
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

# Simulated values are float32 and observed ones float64, through the same code.
Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
Array = NDArray[Any]


def namespace(array: Array) -> Any:
    return np if isinstance(array, np.ndarray | np.generic) else sys.modules["cupy"]


def beside(array: Array, constant: ArrayLike, dtype: DTypeLike | None = None) -> Array:
    """The constant, in the array's memory and by default in its precision."""
    return cast(Array, namespace(array).asarray(np.asarray(constant, dtype or array.dtype)))


def on_host(array: Any) -> Array:
    return cast(Array, array if namespace(array) is np else array.get())


# These sums run down a [step, path] array. Their order does not depend on the number of paths, so
# the size of a chunk changes no bit.

# Added to sums of squares, so that a degenerate path gives zeros and never NaN.
TINY = 1e-30
# Past this many steps a float32 sum of squares starts to round its small terms away.
_FLOAT32_STEPS = 512
# From this many paths, adding whole rows is quicker than NumPy's cumsum.
_WIDE = 512


def _precision(values: Floats) -> np.dtype[np.floating]:
    # A device chooses the order of a sum by the chunk's shape, which float32 would show.
    is_double = not isinstance(values, np.ndarray) or len(values) > _FLOAT32_STEPS
    return np.dtype(np.float64) if is_double else values.dtype


def running_sum(values: Floats) -> Floats:
    precision = _precision(values)
    if values.shape[1] < _WIDE or precision != values.dtype or not isinstance(values, np.ndarray):
        return np.cumsum(values, axis=0, dtype=precision).astype(values.dtype, copy=False)
    # cumsum goes down one column at a time; whole rows give the same bits, and vectorise.
    sums = values.copy()
    for step in range(1, len(sums)):
        sums[step] += sums[step - 1]
    return sums


def after_a_zero(values: Floats) -> Floats:
    return np.concatenate([np.zeros_like(values[:1]), values])


def running_minimum(values: Array) -> Array:
    if namespace(values) is np:
        return np.minimum.accumulate(values, axis=0)
    # CuPy accumulates sums and products alone. Each of these turns doubles the reach.
    least = values.copy()
    for power in range((len(values) - 1).bit_length()):
        least[2**power :] = np.minimum(least[2**power :], least[: -(2**power)])
    return least


def total(values: Floats) -> Floats:
    sums: Floats = values.sum(axis=0, dtype=_precision(values))
    return sums.astype(values.dtype, copy=False)


def mean(values: Floats) -> Floats:
    return cast(Floats, total(values) / values.shape[0])


def unit_of(values: Floats, axis: int = 0) -> Floats:
    """A power of two near the largest size. Dividing by it loses no digit, and squares then fit."""
    return np.asarray(np.ldexp(1.0, np.frexp(np.abs(values).max(axis=axis, initial=0))[1] - 1))


def norm(values: Floats, axis: int = 0) -> Floats:
    unit = unit_of(values, axis)
    return np.asarray(unit * np.linalg.norm(values / np.expand_dims(unit, axis), axis=axis))


def deviation(values: Floats) -> Floats:
    return np.asarray(norm(values - values.mean(axis=0)) / np.sqrt(len(values)))


def share_error(count: Ints, paths: int | Ints) -> Floats:
    """The standard error of count / paths. None seen is still uncertain, by about one."""
    rarer = np.maximum(1, np.minimum(count, paths - count)) / (paths + 1)
    return np.asarray(np.sqrt(rarer * (1 - rarer) / paths))
