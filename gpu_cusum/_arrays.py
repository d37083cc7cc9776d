"""An array is NumPy's, or CuPy's on a device, and simulated paths go through one code on both.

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
