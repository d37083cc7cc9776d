"""A function is traced with stand-ins for the names that it uses.

NumPy hands most calls to a traced argument. It cannot do so for `np.zeros`, and SciPy and `math`
never do. So a copy of the function is traced, in which those names mean what is defined here.
"""

import builtins
import re
import sysconfig
import types
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any

import numpy as np

from gpu_cusum._tracing import functions, scientific
from gpu_cusum._tracing.arrays import Constant, Traced, holds_traced
from gpu_cusum._tracing.graph import graph

LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
_FILLED = ("zeros", "empty", "ones", "full")
_COPIES = ("asarray", "asanyarray", "ascontiguousarray", "array")
_TAKE_LISTS = ("sum", "prod", "mean", "max", "min", "median", "std", "var", "cumsum", "sort")


def codes_in(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for inner in (own for own in code.co_consts if isinstance(own, types.CodeType)):
        yield from codes_in(inner)


def is_users(value: Any) -> bool:
    return (
        isinstance(value, types.FunctionType)
        and not value.__code__.co_filename.startswith(LIBRARIES)
        # A library may lie in any folder of the import path.
        and not re.search(r"(site|dist)-packages", value.__code__.co_filename)
        and not re.match(r"gpu_cusum\._|(numpy|scipy)\b", str(value.__module__))
    )


def with_names_replaced(function: Any, replace: Callable[[Any], Any], **more: Any) -> Any:
    """A copy of a function, with each global and free variable that it uses replaced."""
    used = {name for code in codes_in(function.__code__) for name in code.co_names}
    names = {name: replace(own) for name, own in function.__globals__.items() if name in used}
    cells = tuple(types.CellType(replace(own.cell_contents)) for own in function.__closure__ or ())
    names |= {"__name__": function.__module__, **more}
    copy = types.FunctionType(function.__code__, names, None, function.__defaults__, cells)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def _may_be_filled(name: str, shape: Any) -> bool:
    if holds_traced(shape) or graph().paths in np.ravel(shape):
        return True
    return graph().picks_left is not None and (name in ("zeros", "empty") or np.size(shape) > 1)


def _of_numpy(found: Callable[..., Any], name: str, /, *given: Any, **options: Any) -> Any:
    first = given[0] if given else options.get("shape")
    if name in _FILLED and _may_be_filled(name, first):
        small = found((), *given[1:], **options) if given else found(**options | {"shape": ()})
        return functions.broadcast_to(np.zeros_like(small) if name == "empty" else small, first)
    if name in _COPIES and holds_traced(first):
        array, dtype = functions.traced(first), given[1] if given[1:] else options.get("dtype")
        is_same = dtype is None and name != "array"
        return array if is_same else array.astype(dtype or array.dtype).copy()
    if name == "arange" and holds_traced(given):
        return functions.arange(*given).astype(options.get("dtype") or int)
    if name in _TAKE_LISTS and holds_traced(first):
        given = (functions.traced(first), *given[1:])
    made = found(*given, **options)
    return made.view(Constant) if isinstance(made, np.ndarray) else made


def _if_traced(form: Any, found: Callable[..., Any], /, *given: Any, **options: Any) -> Any:
    return (form if holds_traced([*given, *options.values()]) else found)(*given, **options)


class _Joiner:
    def __init__(self, found: Any, join: Callable[..., Any]) -> None:
        self._found, self._join = found, join

    def __getitem__(self, parts: Any) -> Any:
        return _if_traced(self._join, self._found.__getitem__, parts)


class Namespace:
    """A module, or SciPy's normal distribution, whose members are stand-ins."""

    def __init__(self, module: Any) -> None:
        self._module = module

    def __call__(self, *given: Any, **options: Any) -> Any:
        return self._module(*given, **options)

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._module, name)
        return (np.ndarray, Traced) if found is np.ndarray else stand_in(found)


class _Float(float):
    dtype = np.dtype(float)

    def __new__(cls, value: Any = 0.0) -> Any:
        return value.item().astype(float) if isinstance(value, Traced) else float(value)


def _extreme(of_two: Any, found: Callable[..., Any], /, *given: Any, **options: Any) -> Any:
    values = given if given[1:] else given[0]
    if isinstance(values, Traced):
        return of_two.reduce(values)
    values = list(values)
    return reduce(of_two, values) if holds_traced(values) else found(values, **options)


_BUILT_IN = vars(builtins) | {
    "float": _Float,
    "max": partial(_extreme, np.maximum, max),
    "min": partial(_extreme, np.minimum, min),
    "sum": partial(_if_traced, lambda a, start=0: np.sum(functions.traced(a), 0) + start, sum),
    "__import__": lambda *given, **options: stand_in(__import__(*given, **options)),
}


def stand_in(value: Any, *, is_own: bool = False) -> Any:
    """`is_own` says that a function is the user's, even if it lies in a library."""
    value = getattr(value, "py_func", value) if callable(value) else value
    if isinstance(value, partial):
        return partial(stand_in(value.func, is_own=is_own), *value.args, **value.keywords)
    if is_users(value) or (is_own and isinstance(value, types.FunctionType)):
        # It is copied only when called, so a function that calls itself makes no endless copies.
        return lambda *given, **options: with_names_replaced(
            value, stand_in, __builtins__=_BUILT_IN
        )(*given, **options)
    if isinstance(value, types.ModuleType) or type(value).__name__ == "norm_gen":
        return Namespace(value)
    if type(value) is np.ndarray:
        return value.view(Constant)
    if value is np.r_ or value is np.c_:
        return _Joiner(value, np.hstack if value is np.r_ else np.column_stack)
    if not callable(value) or isinstance(value, type | np.ufunc):
        return value
    name, package = getattr(value, "__name__", ""), str(getattr(value, "__module__", ""))
    if type(getattr(value, "__self__", None)).__name__ == "norm_gen":
        return partial(_if_traced, getattr(scientific.NORMAL, name, value), value)
    if package.startswith(("scipy", "math")) and name in scientific.OTHERS:
        return partial(_if_traced, scientific.OTHERS[name], value)
    return partial(_of_numpy, value, name) if package.startswith("numpy") else value
