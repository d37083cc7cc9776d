"""The operations on one path's numbers, by the names of NumPy's ufuncs.

To add one, give its entry here. Its form may call anything in kernels/compiled/functions.h.
"""

import math
from dataclasses import dataclass

import numpy as np

from gpu_cusum._errors import UntraceableError
from gpu_cusum._tracing.graph import (
    LIMIT,
    Kind,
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

NUMBER, MASK, INDEX = Kind.NUMBER, Kind.MASK, Kind.INDEX


@dataclass(frozen=True)
class Operation:
    form: str
    # In instructions, roughly.
    cost: int = 1
    gives: Kind = NUMBER
    takes: Kind = NUMBER
    # Whether rounding in its arguments can move its value by a whole step.
    jumps: bool = False


def _comparison(sign: str) -> Operation:
    return Operation(f"{{0}} {sign} {{1}}", gives=MASK, jumps=True)


OPERATIONS = {
    "add": Operation("{0} + {1}"),
    "subtract": Operation("{0} - {1}"),
    "multiply": Operation("{0} * {1}"),
    "divide": Operation("{0} / {1}", 6),
    "negative": Operation("-{0}"),
    "reciprocal": Operation("splat(1) / {0}", 6),
    "absolute": Operation("absolute({0})"),
    "copysign": Operation("with_sign({0}, {1})", 2, jumps=True),
    "sign": Operation("sign({0})", 4, jumps=True),
    "maximum": Operation("maximum({0}, {1})", 3),
    "minimum": Operation("minimum({0}, {1})", 3),
    "fmax": Operation("{0} != {0} ? {1} : larger({1}, {0})", 3),
    "fmin": Operation("{0} != {0} ? {1} : smaller({1}, {0})", 3),
    "rint": Operation("nearest({0})", 5, jumps=True),
    "floor": Operation("round_down({0})", 7, jumps=True),
    "ceil": Operation("-round_down(-{0})", 8, jumps=True),
    "trunc": Operation("with_sign(round_down(absolute({0})), {0})", 9, jumps=True),
    "floor_divide": Operation("whole_times({0}, {1})", 16, jumps=True),
    "remainder": Operation("{0} - {1} * whole_times({0}, {1})", 18, jumps=True),
    "heaviside": Operation(
        "{0} == splat(0) ? {1} : splat(0.5) * (sign({0}) + splat(1))", 7, jumps=True
    ),
    "sqrt": Operation("square_root({0})", 8),
    "hypot": Operation("square_root({0} * {0} + {1} * {1})", 11),
    "cbrt": Operation("with_sign(exp_of(log_of(absolute({0})) / splat(3)), {0})", 50),
    "power": Operation("power({0}, {1})", 60),
    "exp": Operation("exp_of({0})", 20),
    "exp2": Operation("exp_of({0} * splat(LOG_2))", 20),
    "expm1": Operation("exp_less_one({0})", 25),
    "log": Operation("log_of({0})", 25),
    "log2": Operation("log_of({0}) / splat(LOG_2)", 30),
    "log10": Operation("log_of({0}) / splat(2.302585092994046)", 30),
    "log1p": Operation("log_one_plus({0})", 35),
    "logaddexp": Operation("log_of_sum({0}, {1})", 60),
    "sin": Operation("sine({0}, 0)", 35),
    "cos": Operation("sine({0}, 1)", 35),
    "tan": Operation("sine({0}, 0) / sine({0}, 1)", 70),
    "arctan": Operation("arctangent({0})", 30),
    "arctan2": Operation("angle({0}, {1})", 40),
    "arcsin": Operation("angle({0}, square_root((splat(1) - {0}) * (splat(1) + {0})))", 50),
    "arccos": Operation("angle(square_root((splat(1) - {0}) * (splat(1) + {0})), {0})", 50),
    "sinh": Operation("splat(0.5) * (exp_less_one({0}) - exp_less_one(-{0}))", 50),
    "cosh": Operation("splat(0.5) * (exp_of({0}) + exp_of(-{0}))", 40),
    "tanh": Operation("hyperbolic_tangent({0})", 35),
    "arcsinh": Operation("inverse_sinh({0})", 55),
    "arccosh": Operation("log_of({0} + square_root(({0} - splat(1)) * ({0} + splat(1))))", 40),
    "arctanh": Operation("splat(0.5) * (log_one_plus({0}) - log_one_plus(-{0}))", 70),
    "less": _comparison("<"),
    "less_equal": _comparison("<="),
    "greater": _comparison(">"),
    "greater_equal": _comparison(">="),
    "equal": _comparison("=="),
    "not_equal": _comparison("!="),
    "isnan": Operation("{0} != {0}", gives=MASK),
    "isinf": Operation("absolute({0}) == infinity()", gives=MASK),
    "isfinite": Operation("absolute({0}) < infinity()", gives=MASK),
    "signbit": Operation("with_sign(splat(1), {0}) < splat(0)", gives=MASK, jumps=True),
    "logical_and": Operation("{0} & {1}", gives=MASK, takes=MASK),
    "logical_or": Operation("{0} | {1}", gives=MASK, takes=MASK),
    "logical_xor": Operation("{0} ^ {1}", gives=MASK, takes=MASK),
    "logical_not": Operation("{0} ^ everywhere(true)", gives=MASK, takes=MASK),
    # These have no ufunc. {table} is where their table of constants is, and {size} its size.
    "fused": Operation("fused({0}, {1}, {2})"),
    "where": Operation("{0} ? {1} : {2}"),
    "of_mask": Operation("{0} ? splat(1) : splat(0)"),
    "of_index": Operation("splat({0})", 2),
    "error": Operation("path.error({0})"),
    "in_range": Operation("path.in_range({0}, {1})", 3),
    "tabled": Operation("splat(reals[{table} + {0}])"),
    "look_up": Operation("look_up(reals + {table}, {size}, {0})", 20, jumps=True),
    "count_below": Operation("count_below<false>(reals + {table}, {size}, {0})", 40, jumps=True),
    "count_at_most": Operation("count_below<true>(reals + {table}, {size}, {0})", 40, jumps=True),
    "entry": Operation("ints[{table} + {0}]", gives=INDEX),
    "least": Operation("{0} < {1} ? {0} : {1}", gives=INDEX),
    "greatest": Operation("{0} < {1} ? {1} : {0}", gives=INDEX),
    "times": Operation("{0} * {1}", gives=INDEX),
    "quotient": Operation("{0} / {1} - ({0} % {1} < 0)", 10, gives=INDEX),
    "modulo": Operation("({0} % {1} + {1}) % {1}", 20, gives=INDEX),
}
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
    args = tuple(map(as_mask if operation.takes is MASK else as_number, args))
    if all(arg.op == "constant" for arg in args):
        value = getattr(np, name)(*(np.float64(arg.data) for arg in args))
        return node("constant", kind=operation.gives, data=float(value))
    if name in _COMMUTING:
        args = tuple(sorted(args, key=lambda arg: arg.number))
    return _simplified(name, *args) or node(name, *args, kind=operation.gives)
