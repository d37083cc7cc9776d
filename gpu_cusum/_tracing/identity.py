"""A checkpoint is resumed only by the very function that began it, which a digest tells.

That is of its traced graph and constants or, if it cannot be traced, of its code and all that the
code refers to. Neither can be compared across versions, so a digest starts with those that made it.
"""

import dis
import hashlib
import sys
import sysconfig
import types
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from gpu_cusum._tracing.printing import Program
from gpu_cusum._version import __version__

_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
# Objects are followed this far, which reaches a model's parameters and not the whole interpreter.
_DEPTH = 8


def _digest(maker: str, content: bytes) -> str:
    return f"{maker}:{hashlib.sha256(content).hexdigest()[:32]}"


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for inner in (own for own in code.co_consts if isinstance(own, types.CodeType)):
        yield from _codes(inner)


def _members(value: Any, names: set[str]) -> Mapping[Any, Any]:
    """`names` are those that the code which refers to it uses."""
    if isinstance(value, types.FunctionType):
        if value.__code__.co_filename.startswith(_LIBRARIES):
            return {"name": value.__qualname__}
        codes = list(_codes(value.__code__))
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
        is_own = not str(getattr(value, "__file__", _LIBRARIES[0])).startswith(_LIBRARIES)
        return (
            {k: own for k, own in vars(value).items() if k in names}
            if is_own
            else {"": value.__name__}
        )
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
