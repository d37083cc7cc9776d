"""NumPy's ufuncs are applied to the nodes of a graph, and simplified where that is cheaper."""

import math

import numpy as np

from gpu_cusum._errors import UntraceableError
from gpu_cusum._tracing.graph import (
    LIMIT,
    Node,
    constant,
    graph,
    greater,
    greatest,
    known,
    least,
    lesser,
    minus,
    modulo,
    node,
    plus,
    quotient,
    times,
)
from gpu_cusum._tracing.instructions import INDEX, MASK, NUMBER, OPERATIONS

_SAME = {"fabs": "absolute", "float_power": "power", "positive": "+", "conjugate": "+"}
_ON_MASKS = {
    "add": "logical_or", "maximum": "logical_or", "bitwise_or": "logical_or",
    "multiply": "logical_and", "minimum": "logical_and", "bitwise_and": "logical_and",
    "bitwise_xor": "logical_xor", "invert": "logical_not",
}  # fmt: skip
_ON_INDICES = {
    "add": plus,
    "subtract": minus,
    "multiply": times,
    "negative": lambda value: minus(0, value),
    "minimum": lesser,
    "maximum": greater,
    "floor_divide": quotient,
    "remainder": modulo,
}
_COMMUTING = ("add", "multiply")
# A higher power is taken by logarithms.
_MAX_MULTIPLIED_POWER = 16


def as_number(value: Node) -> Node:
    if value.kind is NUMBER:
        return value
    if value.op == "constant":
        return constant(value.data)
    if (whole := known(value)) is not None:
        return constant(whole)
    return node("of_mask" if value.kind is MASK else "of_index", value)


def as_mask(value: Node) -> Node:
    if value.op == "of_mask":
        return value.args[0]
    return value if value.kind is MASK else apply("not_equal", value, constant(0))


def where(condition: Node, chosen: Node, otherwise: Node) -> Node:
    if chosen.kind is not MASK or otherwise.kind is not MASK:
        chosen, otherwise = as_number(chosen), as_number(otherwise)
    if (condition := as_mask(condition)).op == "constant" or chosen is otherwise:
        return chosen if condition.data else otherwise
    return node("where", condition, chosen, otherwise, kind=chosen.kind)


def _power(base: Node, exponent: float) -> Node | None:
    if exponent < 0:
        return (whole := _power(base, -exponent)) and apply("reciprocal", whole)
    if exponent in (0, 0.5, 1):
        return constant(1) if not exponent else base if exponent == 1 else apply("sqrt", base)
    if not exponent <= _MAX_MULTIPLIED_POWER or exponent % 0.5:
        return None
    part = exponent % 1 or exponent // 2
    first, second = _power(base, part), _power(base, exponent - part)
    return first and second and apply("multiply", first, second)


def _simplified(name: str, *args: Node) -> Node | None:
    """A cheaper node with the same value."""
    first, last = args[0], args[-1]
    values = [arg.data if arg.op == "constant" else math.nan for arg in args]
    neutral = {"add": 0, "subtract": 0, "multiply": 1, "divide": 1}.get(name)
    if values[-1] == neutral or (values[0] == neutral and name in _COMMUTING):
        return first if values[-1] == neutral else last
    if name == "power" and last.op == "constant":
        return _power(first, last.data)
    # In double precision every operation rounds as NumPy's does.
    if graph().is_double:
        return None
    if name == "divide" and last.counters < first.counters and values[0] != 1:
        return apply("multiply", first, apply("reciprocal", last))
    # A running sum waits on its last addition at every step, and a fused one takes twice as long.
    if name in ("add", "subtract") and "carry" not in (first.op, last.op):
        if last.op == "multiply" and (first.op != "multiply" or first.counters <= last.counters):
            factor = last.args[0] if name == "add" else apply("negative", last.args[0])
            return node("fused", factor, last.args[1], first)
        if first.op == "multiply":
            return node("fused", *first.args, last if name == "add" else apply("negative", last))
    return None


def _on_indices(name: str, *args: Node) -> Node | None:
    if name not in _ON_INDICES or any(arg.kind is not INDEX for arg in args):
        return None
    if name in ("floor_divide", "remainder") and least(args[1]) <= 0:
        return None
    found: Node = _ON_INDICES[name](*args)  # type: ignore[operator]
    return found if max(greatest(found), -least(found)) < LIMIT else None


def apply(name: str, *args: Node, is_boolean: bool = False) -> Node:
    """The ufunc of this name. On booleans, several of them mean something else."""
    name = _ON_MASKS.get(name, name) if is_boolean else _SAME.get(name, name)
    if name in ("+", "square"):
        return args[0] if name == "+" else apply("multiply", *args, *args)
    if name not in OPERATIONS or not hasattr(np, name):
        raise UntraceableError(f"`{name}` has no compiled form, so write it with other functions")
    if found := _on_indices(name, *args):
        return found
    operation = OPERATIONS[name]
    args = tuple(map(as_mask if MASK in operation.takes else as_number, args))
    if all(arg.op == "constant" for arg in args):
        value = getattr(np, name)(*(np.float64(arg.data) for arg in args))
        return node("constant", kind=operation.gives, data=float(value))
    if name in _COMMUTING:
        args = tuple(sorted(args, key=lambda arg: arg.number))
    return _simplified(name, *args) or node(name, *args, kind=operation.gives)
