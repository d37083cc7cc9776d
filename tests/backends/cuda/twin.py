"""Repeats the stand-in's operations on the real CuPy, over the mock driver.

Its kernels do not run, so this shows that CuPy takes each call, and gives the same type and shape.
"""

import pickle
import sys
from operator import attrgetter
from typing import NamedTuple

import numpy as np

# The sizes of their results depend on the values.
_UNSIZED = ("nonzero", "flatnonzero", "unique")


class Layout(NamedTuple):
    shape: tuple
    strides: tuple
    dtype: np.dtype


def described(value):
    if isinstance(value, np.ndarray):
        return Layout(value.shape, value.strides, value.dtype)
    if isinstance(value, dict):
        return {key: described(own) for key, own in value.items()}
    return type(value)(map(described, value)) if isinstance(value, list | tuple) else value


def recorder(operations):
    """For `Machine.on_operation`. It keeps one call for each kind of arguments."""

    def kind(value):
        if isinstance(value, np.ndarray):
            return value.dtype, value.ndim, value.size == 0, value.flags.c_contiguous
        if isinstance(value, list | tuple):
            return frozenset(map(kind, value)) if len(value) > 4 else tuple(map(kind, value))
        return type(value), isinstance(value, int) and not 0 <= value < 2**31

    def record(function, given, options, result):
        result = np.asarray(result) if isinstance(result, np.generic) else result
        key = function, kind(given), tuple(options), kind(list(options.values()))
        operations.setdefault(key, (function, *map(described, (given, options, result))))

    return record


def _made(cupy, value):
    if type(value).__name__ == "Layout":
        memory = cupy.cuda.alloc(2**30) + 2**29
        return cupy.ndarray(value.shape, value.dtype, memory, value.strides)
    if isinstance(value, dict):
        return {key: _made(cupy, own) for key, own in value.items()}
    is_sequence = isinstance(value, list | tuple)
    return type(value)(_made(cupy, own) for own in value) if is_sequence else value


def _fault(cupy, function, given, options, expected):
    call = attrgetter(function)(cupy) if isinstance(function, str) else function
    name = getattr(call, "__name__", "")
    key = given[1] if name in ("getitem", "setitem") else ()
    keys = [key] if type(key) is not tuple else key
    is_masked = any(getattr(own, "dtype", None) == np.bool_ for own in keys)
    try:
        found = call(*_made(cupy, given), **_made(cupy, options))
    except Exception as error:
        # No kernel counts a mask's entries here, so values cannot be matched with them.
        return None if is_masked and "mismatch" in str(error) else repr(error)
    pairs = zip(*(own if type(own) is tuple else [own] for own in (found, expected)), strict=True)
    for real, own in pairs:
        if own is not None and real.dtype != own.dtype:
            return f"it gives {real.dtype}, not {own.dtype}"
        if own is not None and real.shape != own.shape and not is_masked and name not in _UNSIZED:
            return f"it gives the shape {real.shape}, not {own.shape}"
    return None


def main():
    from mock_driver import Driver, leave

    cupy = Driver().install()
    if "--compile" not in sys.argv:
        module = cupy.cuda.function.Module()
        module.load(b"")
        cupy.cuda.compiler._compile_module_with_cache = lambda *_, **__: module
    for operation in pickle.load(sys.stdin.buffer):
        # A product of matrices goes to cuBLAS, which the mock lacks.
        if operation[0] != "matmul.__call__" and (fault := _fault(cupy, *operation)):
            print(f"{fault}: {operation[:3]}")
    leave()


if __name__ == "__main__":
    main()
