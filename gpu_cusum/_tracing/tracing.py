"""The function is called once with stand-ins, and what it did becomes a program.

It is traced at every call of the library, so that a global or a constant that was edited is seen.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gpu_cusum._errors import line_at_fault, one_line
from gpu_cusum._tracing import functions, indices, linalg, rules  # noqa: F401
from gpu_cusum._tracing.arrays import Constant, Traced, holds_traced, rule_of
from gpu_cusum._tracing.graph import (
    LONG_LOOP,
    Buffer,
    Graph,
    Kind,
    Node,
    UntraceableError,
    building,
    graph,
    node,
)
from gpu_cusum._tracing.operations import as_number
from gpu_cusum._tracing.printing import Program, printed
from gpu_cusum._tracing.rules import Index, Rule
from gpu_cusum._tracing.schedule import scheduled

# The paths' axis is told by its size. In a long path another axis may have the first by chance.
_PATH_COUNTS = (1009, 1361)
_FILLED = {"zeros": 0, "empty": 0, "ones": 1}
_COPIES = ("asarray", "asanyarray", "ascontiguousarray", "array")


def _has_paths(shape: Any) -> bool:
    return holds_traced(shape) or graph().paths in np.ravel(shape)


class _Namespace:
    """It is NumPy, except that it can make an array that has a value for each path."""

    def __init__(self, module: Any = np) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._module, name)
        if name == "linalg":
            return _Namespace(found)
        if name == "ndarray":
            return (np.ndarray, Traced)
        if not callable(found) or isinstance(found, type | np.ufunc):
            return found

        def call(*given: Any, **options: Any) -> Any:
            first = given[0] if given else options.get("shape")
            if (name in _FILLED or name == "full") and _has_paths(first):
                small = (
                    found((), *given[1:], **options | {})
                    if given
                    else found(**options | {"shape": ()})
                )
                return functions.broadcast_to(
                    np.zeros_like(small) if name == "empty" else small, first
                )
            if name in _COPIES and holds_traced(first):
                array = functions.traced(first)
                dtype = given[1] if given[1:] else options.get("dtype")
                is_same = dtype is None and name != "array"
                return array if is_same else array.astype(dtype or array.dtype).copy()
            if name == "arange" and holds_traced(given):
                return functions.arange(*given).astype(options.get("dtype") or int)
            made = found(*given, **options)
            return made.view(Constant) if isinstance(made, np.ndarray) else made

        return call


def _errors(length: int, series: int) -> Traced:
    def at(place: Index) -> Node:
        return node("error", rules.address(place[1:], (length, series)[: len(place) - 1]))

    return Traced(Rule((graph().paths, length, series)[: 2 + (series > 1)], "f", at))


def _outputs(rule: Rule) -> tuple[list[Node], tuple[int, ...]]:
    """The writes of a path's values, and their shape."""
    shape: Any = rule.shape
    if not 1 <= len(shape) <= 2 or shape[0] != graph().paths or not isinstance(shape[-1], int):
        raise UntraceableError("it does not return a number or a row for each path")
    buffer = Buffer(0, is_output=True)

    def write(place: Index) -> Node:
        return node("write", place[-1], as_number(rule.at(place)), kind=Kind.EFFECT, data=buffer)

    start = (indices.index(0),) * len(shape)
    writes = rules.each(shape, range(1, len(shape)), start, 1, write)
    if any(effect.counters for effect in writes):
        raise UntraceableError(
            "a value leaves a step of `scan` by a list or a variable, so return it"
        )
    return writes, shape[1:]


def _located(error: BaseException, function: Callable[..., Any]) -> UntraceableError:
    """Adds the last line of the user's own code that the error passed through."""
    while isinstance(error.__cause__, UntraceableError):
        error = error.__cause__.with_traceback(error.__traceback__)
    cause = f"it cannot run on stand-ins ({one_line(error)}), so use the plain functions of `xp`"
    if isinstance(error, UntraceableError | RecursionError):
        cause = LONG_LOOP if isinstance(error, RecursionError) else str(error)
    if line := line_at_fault(error):
        return UntraceableError(f"{line}, {cause}")
    while hasattr(function, "func"):
        function = function.func
    if code := getattr(function, "__code__", None):
        cause = f"from line {code.co_firstlineno} of {Path(code.co_filename).name} on, {cause}"
    return UntraceableError(cause)


def trace(
    function: Callable[[Any, Any], Any],
    length: int,
    series: int,
    *,
    is_double: bool,
    is_wide: bool = False,
) -> Program:
    """Raises `UntraceableError`, with the line and the cure, if the function cannot be compiled."""
    failures = []
    for paths in [count for count in _PATH_COUNTS if count != length][: 1 + (length > 300)]:
        with building(Graph(paths=paths, is_double=is_double)), np.errstate(all="ignore"):
            try:
                writes, shape = _outputs(rule_of(function(_errors(length, series), _Namespace())))
                return printed(scheduled(writes), shape, is_double=is_double, is_wide=is_wide)
            except Exception as error:
                failures.append(_located(error, function))
    raise failures[0]
