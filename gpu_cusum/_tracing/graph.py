"""The graph holds the scalars of one path, and the loops that make them.

Equal nodes are one object, so a term that is repeated is computed once. A node knows which loop
counters it depends on, and that alone decides where it is computed.

| `op`       | `args`           | `data`     | Meaning                                       |
|------------|------------------|------------|-----------------------------------------------|
| `constant` |                  | its value  | A number or a mask, the same for every path   |
| `linear`   | its terms        | `Linear`   | An index, as in `indices.py`                  |
| `counter`  | the count        | the level  | It runs from 0, inside loops of lower levels  |
| `carry`    | the counter      | `Carry`    | What a turn of a loop is handed by the last   |
| `final`    | counter, carry   |            | The carry after the loop                      |
| `write`    | address, value   | `Buffer`   | It stores a value                             |
| `each`     | counter, a write |            | It does so at every turn of the loop          |
| `column`   | the writes       | `Buffer`   | A buffer once it is filled                    |
| `read`     | column, address  |            | A stored value                                |
| any other  | the operands     | a `Table`? | An entry of `operations.py`                   |
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, TypeVar

from gpu_cusum._arrays import Array

T = TypeVar("T")
# Tracing stops here, long before it would run out of time or memory.
_MAX_NODES = 60_000
LONG_LOOP = "a long Python loop is unrolled into too much code, so write it with `gpu_cusum.scan`"


class UntraceableError(Exception):
    """The function does what a kernel cannot. The message gives the cause and the cure."""


class Kind(Enum):
    """Each value is the type's name in C++."""

    INDEX = "int"  # the same for every path
    NUMBER = "Number"
    MASK = "Mask"
    EFFECT = "void"


@dataclass(eq=False, slots=True)
class Node:
    op: str
    args: tuple["Node", ...]
    kind: Kind
    data: Any
    counters: frozenset["Node"]
    # In the order of making, so every node comes after its arguments.
    number: int

    @property
    def is_loop(self) -> bool:
        return self.op in ("final", "each")

    @property
    def innermost(self) -> "Node | None":
        """The counter of the loop in whose body it is computed."""
        return max(self.counters, key=lambda counter: counter.data, default=None)

    @property
    def inputs(self) -> tuple["Node", ...]:
        return (*self.args, self.data.initial, self.data.next) if self.op == "carry" else self.args


@dataclass(eq=False)
class Carry:
    initial: Node
    next: Node = field(init=False)


@dataclass(eq=False)
class Buffer:
    size: int
    is_output: bool = False


@dataclass(eq=False)
class Table:
    """A constant array. Its numbers are arguments of the kernel, and no part of its source."""

    values: Array


class Graph:
    def __init__(self, *, paths: int, is_double: bool) -> None:
        # An axis of this size is taken to be that of the paths.
        self.paths, self.is_double = paths, is_double
        # The counters of the scans that are being traced, the outermost first.
        self.scans: list[Node] = []
        # The most values that any array has for one path.
        self.largest = 0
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
            made = Node(op, args, kind, data, around, len(self._known))
            made.counters = around.union(*(arg.counters for arg in args))
            if op == "counter":
                made.counters |= {made}
            if made.is_loop:
                made.counters -= {args[0]}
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
