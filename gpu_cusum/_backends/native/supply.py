"""A kernel calls back into Python for the values of a process of the user's own.

The errors are drawn by a kernel too, so only the user's own function runs in NumPy. That gives up
the interpreter's lock for most of its work, and so runs on every thread.
"""

import ctypes
from collections.abc import Callable

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics.processes.supplied import SuppliedProcess

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_uint64, ctypes.c_int64)


class Supply:
    """Use it as a context, which gives the address to call, and raises what the function raised."""

    def __init__(self, process: SuppliedProcess, draw: Callable[[range], Floats]) -> None:
        self._process, self._draw = process, draw
        self._failure: BaseException | None = None

    def _values_at(self, first: int, count: int) -> int | None:
        # An exception cannot pass through the kernel, which stops when it is given no values.
        try:
            if not self._failure:
                # NumPy sums a lone row in another order than it does several.
                errors = self._draw(range(first, first + max(count, 2)))
                self._values = self._process.evaluate(errors, np)
                return int(self._values.ctypes.data)
        except BaseException as failure:
            self._failure = failure
        return None

    def __enter__(self) -> int:
        self._callback = _CALLBACK(self._values_at)
        return ctypes.cast(self._callback, ctypes.c_void_p).value or 0

    def __exit__(self, *_: object) -> None:
        del self._callback
        if self._failure:
            raise self._failure
