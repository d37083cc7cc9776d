"""The graph holds the scalars of one path, and the loops that make them.

Equal nodes are one object, so a term that is repeated is computed once. A node knows which loop
counters it depends on, and that alone decides where it is computed.

| `op`       | `args`           | `data`     | Meaning                                       |
|------------|------------------|------------|-----------------------------------------------|
| `constant` |                  | its value  | A number or a mask, the same for every path   |
| `linear`   | its terms        | `Linear`   | An index, as below                           |
| `given`    | any index        | `Given`    | An input of a generic kernel                  |
| `counter`  | the count        | the level  | It runs from 0, inside loops of lower levels  |
| `carry`    | the counter      | `Carry`    | What a turn of a loop is handed by the last   |
| `final`    | counter, carry   |            | The carry after the loop                      |
| `write`    | address, value   | `Buffer`   | It stores a value                             |
| `each`     | counter, a write |            | It does so at every turn of the loop          |
| `sort`     | column, count    | `Buffer`   | It sorts a column in place, as `argsort` does |
| `column`   | the writes       | `Buffer`   | A buffer once it is filled                    |
| `read`     | column, address  |            | A stored value                                |
| any other  | the operands     | a `Table`? | An entry of `instructions.py`                 |
"""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

from gpu_cusum._arrays import Array
from gpu_cusum._errors import UntraceableError
from gpu_cusum._tracing.instructions import Kind

T = TypeVar("T")
# Tracing stops here, long before it would run out of time or memory.
_MAX_NODES = 60_000
LONG_LOOP = "a long Python loop is unrolled into too much code, so write it with `gpu_cusum.scan`"


@dataclass(eq=False, slots=True)
class Node:
    op: str
    args: tuple["Node", ...]
    kind: Kind
    data: Any
    counters: frozenset["Node"]
    # In the order of making, so every node comes after its arguments.
    number: int
    is_loop: bool
    # The counter of the loop in whose body it is computed.
    innermost: "Node | None" = None

    @property
    def inputs(self) -> tuple["Node", ...]:
        return (*self.args, self.data.initial, self.data.next) if self.op == "carry" else self.args


@dataclass(eq=False)
class Carry:
    initial: Node
    next: Node = field(init=False)
    # The carry that says when this one changes no more.
    until: Node | None = None


@dataclass(eq=False)
class Buffer:
    size: int
    is_output: bool = False


@dataclass(eq=False)
class Table:
    """A constant array. Its numbers are arguments of the kernel, and no part of its source."""

    values: Array


class Given(NamedTuple):
    form: str
    least: int  # if it is a whole number


class Graph:
    def __init__(self, *, paths: int, is_double: bool, is_generic: bool = False) -> None:
        # Code of our own whose lengths are unknown. Its slices are trusted to lie in range.
        self.is_generic = is_generic
        # An axis of this size is taken to be that of the paths.
        self.paths, self.is_double = paths, is_double
        # The counters of the scans that are being traced, the outermost first.
        self.scans: list[Node] = []
        # The most values that any array has for one path.
        self.largest = 0
        # How often a function of one path may yet index its steps, before it is taken for a loop.
        self.picks_left: float | None = None
        self._known: dict[Hashable, Any] = {}

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._known:
            self._known[key] = make()
            if len(self._known) > _MAX_NODES:
                raise UntraceableError(LONG_LOOP)
        found: T = self._known[key]
        return found

    def node(
        self, op: str, args: tuple[Node, ...], kind: Kind, data: Any, around: frozenset[Node]
    ) -> Node:
        def make() -> Node:
            made = Node(op, args, kind, data, around, len(self._known), op in ("final", "each"))
            made.counters = around.union(*(arg.counters for arg in args))
            if op == "counter":
                made.counters |= {made}
            if made.is_loop:
                made.counters -= {args[0]}
            made.innermost = max(made.counters, key=attrgetter("data"), default=None)
            return made

        # As keys, 0.0 and -0.0 would be the same, and NaN unlike itself.
        return self.once((op, args, kind, repr(data) if op == "constant" else data), make)


_current: ContextVar[Graph] = ContextVar("graph")


def is_tracing() -> bool:
    return _current.get(None) is not None


def graph() -> Graph:
    if not is_tracing():
        raise UntraceableError("an array was kept from an earlier call, which a kernel cannot do")
    return _current.get()


@contextmanager
def building(new: Graph) -> Iterator[None]:
    token = _current.set(new)
    try:
        yield
    finally:
        _current.reset(token)


def node(op: str, *args: Node, kind: Kind = Kind.NUMBER, data: Any = None) -> Node:
    return graph().node(op, args, kind, data, frozenset())


def constant(value: float) -> Node:
    return node("constant", data=float(value))


def counter(count: Node, level: int) -> Node:
    """Loops of the same count and level share their counter, which lets them be merged."""
    return node("counter", count, kind=Kind.INDEX, data=level)


def carry(loop: Node, initial: Node, around: frozenset[Node]) -> Node:
    """`around` holds the counters that its `data.next`, which is yet to be set, may depend on."""
    return graph().node("carry", (loop,), initial.kind, Carry(initial), around | initial.counters)


def final(carried: Node) -> Node:
    return node("final", carried.args[0], carried, kind=carried.kind)


def table(values: Array) -> Table:
    return graph().once((values.dtype.str, values.tobytes()), lambda: Table(values.ravel()))


# Indices are whole numbers that are the same for every path, such as steps and lengths. Each is
# kept as a sum of multiples of its terms, so that two ways to write one index give one node. Its
# least and greatest values are known, which is how an address is shown to be safe.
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
    return value if isinstance(value, Node) else graph().once(value, lambda: _linear({}, value))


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
    if term.op == "given":
        return [LIMIT // 8 if upper else term.data.least]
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
    if least(value) >= 0 or greatest(value) < 0 or graph().is_generic:
        return plus(value, size) if greatest(value) < 0 else index(value)
    return plus(value, times(clamped(combined((-1, value)), 0, 1), size))
