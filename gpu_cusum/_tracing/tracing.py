"""The function is called once with stand-ins, and what it did becomes a program.

It is traced at every call of the library, so that a global or a constant that was edited is seen.
"""

import dis
import hashlib
import sys
import types
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from gpu_cusum._errors import UntraceableError, line_at_fault, one_line
from gpu_cusum._tracing import rules
from gpu_cusum._tracing.arrays import Traced, rule_of
from gpu_cusum._tracing.graph import (
    LONG_LOOP,
    Buffer,
    Graph,
    Node,
    building,
    combined,
    graph,
    index,
    node,
)
from gpu_cusum._tracing.instructions import Kind
from gpu_cusum._tracing.operations import as_number
from gpu_cusum._tracing.printing import Program, printed
from gpu_cusum._tracing.rules import Index, Rule
from gpu_cusum._tracing.schedule import scheduled
from gpu_cusum._tracing.stand_ins import LIBRARIES, Namespace, codes_in
from gpu_cusum._version import __version__

# The paths' axis is told by its size. In a long path another axis may have the first by chance.
_PATH_COUNTS = (1009, 1361)


def of_one_path(function: Callable[[Any], Any], errors: Traced, picks: int) -> Traced:
    """Hides the paths' axis from a function, which may index its steps so many times."""
    graph().picks_left = picks
    found = rule_of(function(Traced(_first_path(errors.rule))))
    graph().picks_left = None
    return Traced(Rule((graph().paths, *found.shape), found.kind, lambda at: found.at(at[1:])))


def _first_path(rule: Rule) -> Rule:
    return Rule(rule.shape[1:], rule.kind, lambda place: rule.at((index(0), *place)))


def _errors(length: int, series: int) -> Traced:
    def at(place: Index) -> Node:
        return node("error", rules.address(place[1:], (length, series)[: len(place) - 1]))

    return Traced(Rule((graph().paths, length, series)[: 2 + (series > 1)], "f", at))


def _checked(rule: Rule) -> Rule:
    shape = rule.shape
    if not 1 <= len(shape) <= 2 or shape[0] != graph().paths or not isinstance(shape[-1], int):
        raise UntraceableError("it does not return a number or a row for each path")
    return rule


def outputs(rule: Rule, *, backwards: bool = False) -> list[Node]:
    """The writes of a path's values."""
    shape = rule.shape
    buffer = Buffer(0, is_output=True)

    def write(place: Index) -> Node:
        place = (place[0], combined((1, shape[1]), (-1, place[1]), (-1, 1))) if backwards else place
        return node("write", place[-1], as_number(rule.at(place)), kind=Kind.EFFECT, data=buffer)

    start = (index(0),) * len(shape)
    writes = rules.each(shape, range(1, len(shape)), start, 1, write)
    if any(effect.counters for effect in writes):
        raise UntraceableError(
            "a value leaves a step of `scan` by a list or a variable, so return it"
        )
    return writes


def _located(error: BaseException, function: Callable[..., Any]) -> UntraceableError:
    """Adds the last line of the user's own code that the error passed through."""
    while isinstance(error.__cause__, UntraceableError):
        error = error.__cause__.with_traceback(error.__traceback__)
    cause = f"it cannot run on stand-ins ({one_line(error)}), so use NumPy's plain functions"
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
                rule = _checked(rule_of(function(_errors(length, series), Namespace(np))))
                writes, shape = outputs(rule), cast(tuple[int, ...], rule.shape[1:])
                # Values that outnumber the errors run over from their column into the scratch.
                extra = max(0, max(shape, default=1) * (1 + is_wide) - length * series)
                return printed(
                    scheduled(writes, extra), shape, is_double=is_double, is_wide=is_wide
                )
            except Exception as error:
                failures.append(_located(error, function))
    raise failures[0]


# A checkpoint is resumed only by the very function that began it, which a digest tells. That is of
# its traced graph and constants or, if it cannot be traced, of its code and all that the code
# refers to. Neither can be compared across versions, so a digest starts with those that made it.

# Objects are followed this far, which reaches a model's parameters and not the whole interpreter.
_DEPTH = 8


def _digest(maker: str, content: bytes) -> str:
    return f"{maker}:{hashlib.sha256(content).hexdigest()[:32]}"


def _members(value: Any, names: set[str]) -> Mapping[Any, Any]:
    """`names` are those that the code which refers to it uses."""
    if isinstance(value, types.FunctionType):
        if value.__code__.co_filename.startswith(LIBRARIES):
            return {"name": value.__qualname__}
        codes = list(codes_in(value.__code__))
        steps = [
            (i.opname, i.argrepr)
            for own in codes
            for i in dis.get_instructions(own)
            if not isinstance(i.argval, types.CodeType | frozenset)
        ]
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        names |= {name for own in codes for name in own.co_names}
        used = {name: own for name, own in value.__globals__.items() if name in names}
        return {
            "": repr(steps),
            "()": (value.__defaults__, value.__kwdefaults__),
            "[]": cells,
            **used,
        }
    if isinstance(value, types.ModuleType):
        is_own = not str(getattr(value, "__file__", LIBRARIES[0])).startswith(LIBRARIES)
        return (
            {k: own for k, own in vars(value).items() if k in names}
            if is_own
            else {"": value.__name__}
        )
    if hasattr(value, "py_func"):
        return {"": value.py_func}
    if isinstance(value, partial):
        return {"": value.func, "()": value.args, **value.keywords}
    if isinstance(value, types.MethodType):
        return {"": value.__func__, "self": value.__self__}
    if isinstance(value, list | tuple):
        return {"": len(value), **dict(enumerate(value))}
    if isinstance(value, dict):
        return {"": len(value), **{repr(key): own for key, own in value.items()}}
    methods = {k: own for k, own in vars(type(value)).items() if k in names or k == "__call__"}
    return {
        "": getattr(value, "__name__", type(value).__name__),
        **methods,
        **getattr(value, "__dict__", {}),
    }


def _leaves(
    value: Any, names: set[str], place: tuple[str, ...], seen: set[int]
) -> Iterator[tuple[tuple[str, ...], bytes]]:
    if isinstance(value, np.ndarray) and value.dtype != object:
        yield place, hashlib.sha256(value.tobytes()).digest()
    elif value is None or isinstance(value, str | bytes | int | float | complex | np.generic):
        yield place, repr(value).encode()
    elif len(place) < _DEPTH and id(value) not in seen:
        names = set(names)
        for key, own in _members(value, names).items():
            yield from _leaves(own, names, (*place, str(key)), seen | {id(value)})


def fingerprint(function: Any) -> str:
    """It changes with the function's code, and with anything that the code refers to."""
    return _digest("code", repr(list(_leaves(function, set(), (), set()))).encode())


def identity_of(function: Any, program: Program | None, call: Callable[[], object]) -> str:
    """`call` runs the function, which shows what it changes as it runs and so is no part of it."""
    if program:
        tables = program.ints.tobytes() + program.reals.tobytes()
        return _digest(f"graph {__version__}", program.source.encode() + tables)
    before = dict(_leaves(function, set(), (), set()))
    call()
    after = dict(_leaves(function, set(), (), set()))
    moved = {place for place in after if before.get(place, after[place]) != after[place]}
    # A list that grew is left out whole.
    moved = {place[:-1] if place[-1] == "" else place for place in moved}
    steady = sorted(own for own in after.items() if not any(own[0][: len(m)] == m for m in moved))
    return _digest(f"code {__version__} {sys.implementation.cache_tag}", repr(steady).encode())
