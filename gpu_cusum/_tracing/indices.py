"""Indices are whole numbers that are the same for every path, such as steps and lengths.

Each is kept as a sum of multiples of its terms, so that two ways to write one index give one node.
Its least and greatest values are known, which is how an address is shown to be safe.
"""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from gpu_cusum._tracing.graph import Kind, Node, graph, node

Size = int | Node
# The kernels' indices have 32 bits.
LIMIT = 2**31


class Linear(NamedTuple):
    factors: tuple[int, ...]
    offset: int


def _parts(index: Size) -> tuple[dict[Node, int], int]:
    if isinstance(index, int):
        return {}, index
    if index.op == "linear":
        return dict(zip(index.args, index.data.factors, strict=True)), index.data.offset
    return {index: 1}, 0


def _linear(factors: Mapping[Node, int], offset: int) -> Node:
    terms = sorted((term for term in factors if factors[term]), key=lambda term: term.number)
    data = Linear(tuple(factors[term] for term in terms), offset)
    return terms[0] if data == ((1,), 0) else node("linear", *terms, kind=Kind.INDEX, data=data)


def index(value: Size) -> Node:
    return _linear(*_parts(value))


def known(value: Size) -> int | None:
    """Its value, if that is a constant."""
    if isinstance(value, Node) and value.kind is not Kind.INDEX:
        return None
    terms, offset = _parts(value)
    return None if terms else offset


def as_size(value: Size) -> Size:
    return value if (number := known(value)) is None else number


def combined(*pairs: tuple[int, Size]) -> Node:
    """The sum of these multiples."""
    factors, offset = Counter[Node](), 0
    for multiple, value in pairs:
        terms, own = _parts(value)
        factors.update({term: multiple * factor for term, factor in terms.items()})
        offset += multiple * own
    return _linear(factors, offset)


def plus(first: Size, second: Size) -> Node:
    return combined((1, first), (1, second))


def minus(first: Size, second: Size) -> Node:
    return combined((1, first), (-1, second))


def shift_of(value: Node) -> tuple[Node, int] | None:
    """The counter and the offset, if it is just their sum."""
    terms, offset = _parts(value)
    if list(terms.values()) == [1] and (term := next(iter(terms))).op == "counter":
        return term, offset
    return None


def greatest(value: Size) -> int:
    return graph().once(("greatest", value), lambda: _greatest(value))


def least(value: Size) -> int:
    return -greatest(combined((-1, value)))


def _greatest(value: Size) -> int:
    """The latest term is replaced by its own limit, which may be in terms of the earlier ones."""
    terms, offset = _parts(value)
    if not terms:
        return offset
    term = max(terms, key=lambda term: term.number)
    factor = terms[term]
    limits = _limits(term, upper=factor > 0)
    found = [greatest(combined((1, value), (-factor, term), (factor, own))) for own in limits]
    # A minimum is below both of its arguments, but is only above the lesser.
    return min(found) if term.op == ("least" if factor > 0 else "greatest") else max(found)


def _limits(term: Node, *, upper: bool) -> list[Size]:
    if term.op == "counter":
        return [minus(term.args[0], 1) if upper else 0]
    if term.op in ("least", "greatest"):
        return list(term.args)
    if term.op == "entry":
        return [int(term.data.values.max() if upper else term.data.values.min())]
    first, second = ([least(arg), greatest(arg)] for arg in term.args)
    ends = {
        "times": lambda: [a * b for a in first for b in second],
        "quotient": lambda: [a // b for a in first for b in second],
        "modulo": lambda: [0, second[1] - 1],
    }[term.op]()
    return [max(ends) if upper else min(ends)]


def lesser(first: Size, second: Size) -> Node:
    if greatest(gap := minus(first, second)) <= 0 or least(gap) >= 0:
        return index(first if greatest(gap) <= 0 else second)
    return node("least", index(first), index(second), kind=Kind.INDEX)


def greater(first: Size, second: Size) -> Node:
    if greatest(gap := minus(first, second)) <= 0 or least(gap) >= 0:
        return index(second if greatest(gap) <= 0 else first)
    return node("greatest", index(first), index(second), kind=Kind.INDEX)


def clamped(value: Size, low: Size, high: Size) -> Node:
    return greater(lesser(value, high), low)


def times(first: Size, second: Size) -> Node:
    for multiple, other in ((known(first), second), (known(second), first)):
        if multiple is not None:
            return combined((multiple, other))
    return node("times", index(first), index(second), kind=Kind.INDEX)


def quotient(value: Size, divisor: Size) -> Node:
    """Rounded down, for a divisor that is positive."""
    top, bottom = known(value), known(divisor)
    if bottom == 1 or (top is not None and bottom is not None):
        return index(value if top is None else top // (bottom or 1))
    return node("quotient", index(value), index(divisor), kind=Kind.INDEX)


def modulo(value: Size, divisor: Size) -> Node:
    top, bottom = known(value), known(divisor)
    if top is not None and bottom is not None:
        return index(top % bottom)
    if least(value) >= 0 > greatest(minus(value, divisor)):
        return index(value)
    return node("modulo", index(value), index(divisor), kind=Kind.INDEX)


def from_the_end(value: Size, size: Size) -> Node:
    """A negative index counts from the end."""
    if least(value) >= 0 or greatest(value) < 0:
        return index(value) if least(value) >= 0 else plus(value, size)
    return plus(value, times(clamped(combined((-1, value)), 0, 1), size))
