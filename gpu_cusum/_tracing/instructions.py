"""The instructions of a traced function, each with its form in C++.

A compiled function prints these forms, and the interpreter has a case for each. To add a ufunc,
give it an entry, whose form may call anything in kernels/compiled/functions.h.
"""

from enum import Enum
from typing import NamedTuple


class Kind(Enum):
    """Each value is the type's name in C++."""

    INDEX = "int"  # the same for every path
    NUMBER = "Number"
    MASK = "Mask"
    EFFECT = "void"


INDEX, NUMBER, MASK, EFFECT = Kind


class Operation(NamedTuple):
    form: str
    # In the processor's instructions, roughly.
    cost: int = 1
    gives: Kind = NUMBER
    # The kinds of its operands. The last stands for any that follow.
    takes: tuple[Kind, ...] = (NUMBER,)
    # Whether rounding in its arguments can move its value by a whole step.
    jumps: bool = False


def _on_indices(form: str, cost: int = 1, gives: Kind = INDEX) -> Operation:
    return Operation(form, cost, gives, (INDEX,))


def _in_table(function: str, cost: int) -> Operation:
    form = f"{function}(reals + {{1}}, {{2}}, {{0}})"
    return Operation(form, cost, takes=(NUMBER, INDEX), jumps=True)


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
    "logical_and": Operation("{0} & {1}", gives=MASK, takes=(MASK,)),
    "logical_or": Operation("{0} | {1}", gives=MASK, takes=(MASK,)),
    "logical_xor": Operation("{0} ^ {1}", gives=MASK, takes=(MASK,)),
    "logical_not": Operation("{0} ^ everywhere(true)", gives=MASK, takes=(MASK,)),
    # These have no ufunc. A table of constants is given by its place, and then by its size.
    "fused": Operation("fused({0}, {1}, {2})"),
    "where": Operation("{0} ? {1} : {2}", takes=(MASK, NUMBER)),
    "of_mask": Operation("{0} ? splat(1) : splat(0)", takes=(MASK,)),
    "in_range": Operation("path.in_range({0}, {1})", 3),
    "look_up": _in_table("look_up", 20),
    "count_below": _in_table("count_below<false>", 40),
    "count_at_most": _in_table("count_below<true>", 40),
    "of_index": _on_indices("splat({0})", 2, NUMBER),
    "truth": _on_indices("everywhere({0})", gives=MASK),
    "real": _on_indices("splat(reals[{0}])", gives=NUMBER),
    "tabled": _on_indices("splat(reals[{1} + {0}])", gives=NUMBER),
    "error": _on_indices("path.error({0})", gives=NUMBER),
    "argument": _on_indices("ints[{0}]"),
    "entry": _on_indices("ints[{1} + {0}]"),
    "least": _on_indices("{0} < {1} ? {0} : {1}"),
    "greatest": _on_indices("{0} < {1} ? {1} : {0}"),
    "plus": _on_indices("{0} + {1}"),
    "times": _on_indices("{0} * {1}"),
    "quotient": _on_indices("{0} / {1} - ({0} % {1} < 0)", 10),
    "modulo": _on_indices("({0} % {1} + {1}) % {1}", 20),
    # A column of scratch is given by its place too.
    "read": _on_indices("path.kept({0} + {1})", gives=NUMBER),
    "pick": Operation("path.pick({0}, {1}, {2})", takes=(INDEX, INDEX, NUMBER), jumps=True),
    "keep": Operation("path.kept({0} + {1}) = {2}", 1, EFFECT, (INDEX, INDEX, NUMBER)),
    "scatter": Operation("path.scatter({0}, {1}, {2}, {3})", 1, EFFECT, (INDEX, INDEX, NUMBER)),
    "sort": _on_indices("path.sort({0}, {1})", gives=EFFECT),
    "argsort": Operation("path.argsort({0}, {1}, {2})", 1, EFFECT, (INDEX,), jumps=True),
    "put": Operation("path.put({0}, {1})", 1, EFFECT, (INDEX, NUMBER)),
    "put_both_halves": Operation("path.put_both_halves({0}, {1})", 1, EFFECT, (INDEX, NUMBER)),
    "copy": Operation("{0}"),
}
# The interpreter numbers these first, as kernels/compiled/interpreter.h does.
CONTROLS = ("halt", "literal", "loop", "next", "leave")


def interpreter_cases() -> str:
    """The body of the interpreter's switch."""
    cases = []
    for code, operation in enumerate(OPERATIONS.values(), len(CONTROLS)):
        kinds = (*operation.takes, *operation.takes[-1:] * 3)
        value = operation.form.format(*(f"AS({kinds[i].value}, {i})" for i in range(4)))
        result = "" if operation.gives is EFFECT else f"RESULT({operation.gives.value}) = "
        cases.append(f"case {code}: {result}{value}; break;\n")
    return "".join(cases)
