"""These passes put the graph into loops, and give its columns their places in scratch.

A node is computed in the innermost loop whose counter it depends on, so no loop repeats what does
not change in it. Loops with the same counter are merged, unless one needs the other's result. A
value that is read in the very turn that wrote it needs no column.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from gpu_cusum._errors import UntraceableError
from gpu_cusum._tracing.graph import LONG_LOOP, Buffer, Node

# A compiler takes a few seconds over so many statements.
_MAX_STATEMENTS = 6000


@dataclass(eq=False)
class Loop:
    counter: Node
    carries: list[Node]
    finals: list[Node]
    body: list["Node | Loop"]
    # The reads that take their value straight from this turn's write.
    forwarded: dict[Node, Node]
    # The carry that ends it, once it is true for every path.
    until: Node | None


Statement = Node | Loop


@dataclass(frozen=True)
class Schedule:
    body: list[Statement]
    offsets: dict[Buffer, int]
    height: int


def _filler(read: Node) -> Node | None:
    """The loop that writes a read's value at the same turn, if there is one."""
    if read.op != "read":
        return None
    effects, address = read.args[0].args, read.args[1]
    if len(effects) == 1 and effects[0].op == "each":
        counter, write = effects[0].args
        if write.op == "write" and counter is write.args[0] is address:
            return effects[0]
    return None


class _Scope:
    """The body of one loop, or of the whole program."""

    def __init__(self, counter: Node | None, forwarded: dict[Node, Node]) -> None:
        self._counter, self._forwarded = counter, forwarded
        self._stages: dict[Node, int] = {}

    def _owns(self, node: Node) -> bool:
        return node.innermost is self._counter

    def _is_outer(self, node: Node) -> bool:
        # An inner loop's node may not depend on this loop, and yet needs nothing of it.
        return self._counter is not None and self._counter not in node.counters

    def _inputs(self, node: Node) -> Sequence[Node]:
        if node in self._forwarded:
            return [self._forwarded[node]]
        # A carry has its value before the turn begins.
        return () if node.op == "carry" and self._owns(node) else node.inputs

    def _reached(self, roots: Iterable[Node], *, through_loops: bool) -> Iterator[Node]:
        """What the roots need, here or in the loops inside. Outer scopes have made their own."""
        seen, waiting = set(roots), list(roots)
        while waiting:
            if self._is_outer(node := waiting.pop()):
                continue
            yield node
            if through_loops or not (node.is_loop and self._owns(node)):
                is_whole = through_loops and node.op == "carry"
                inputs = node.inputs if is_whole else self._inputs(node)
                waiting += [own for own in inputs if own not in seen]
                seen.update(inputs)

    def _stage(self, start: Node) -> int:
        """How many loops must run, one after another, before this node of the scope can start.

        The scope's earlier nodes have their stages, so only a loop's inside is walked.
        """
        stage, seen, waiting = 0, {start}, [start]
        while waiting:
            node = waiting.pop()
            if node is not start and node in self._stages:
                stage = max(stage, self._stages[node] + node.is_loop)
            elif (filler := _filler(node)) in self._stages and filler.args[0] is start.args[0]:
                stage = max(stage, self._stages[filler])
            elif not self._is_outer(node):
                inputs = [own for own in self._inputs(node) if own not in seen]
                seen.update(inputs)
                waiting += inputs
        return stage

    def statements(self, roots: Sequence[Node]) -> tuple[list[Statement], list[Node]]:
        """The body, and the carries of this scope's own loop."""
        own = [node for node in self._reached(roots, through_loops=True) if self._owns(node)]
        own.sort(key=lambda node: node.number)
        groups: dict[tuple[int, Node], list[Node]] = {}
        for node in own:
            self._stages[node] = stage = self._stage(node)
            if node.is_loop:
                groups.setdefault((stage, node.args[0]), []).append(node)
        body: list[Statement] = []
        done: set[Node] = set()

        def compute(wanted: Iterable[Node]) -> None:
            plain = {n for n in self._reached(list(wanted), through_loops=False) if self._owns(n)}
            body.extend(sorted((n for n in plain - done if not n.is_loop), key=lambda n: n.number))
            done.update(plain)

        for key in sorted(groups, key=lambda key: key[0]):
            inputs = [arg for loop in groups[key] for arg in loop.args]
            forwarded = {
                read: filler.args[1].args[1]
                for read in self._reached(inputs, through_loops=False)
                if (filler := _filler(read)) in groups[key] and filler
            }
            merged = _Scope(self._counter, self._forwarded | forwarded)
            compute(merged._reached(inputs, through_loops=False))
            inner, carries = _Scope(key[1], self._forwarded | forwarded).statements(inputs)
            finals = [loop for loop in groups[key] if loop.op == "final"]
            ends = {carry.data.until for carry in carries}
            until = ends.pop() if len(ends) == 1 and finals == groups[key] else None
            body.append(Loop(key[1], carries, finals, inner, forwarded, until))
        compute(own)
        return body, [node for node in own if node.op == "carry"]


def _nodes(statement: Statement) -> Iterator[Node]:
    """Those that are computed. A read that is forwarded is not."""
    if isinstance(statement, Node):
        yield statement
    else:
        inner = (node for own in statement.body for node in _nodes(own))
        yield from (node for node in inner if node not in statement.forwarded)


def _offsets(body: Sequence[Statement]) -> dict[Buffer, int]:
    """Columns that are never in use at once share scratch. One that is never read has none."""
    first: dict[Buffer, int] = {}
    last: dict[Buffer, int] = {}
    for place, statement in enumerate(body):
        for node in _nodes(statement):
            if node.op == "write":
                first.setdefault(node.data, place)
            elif node.op == "read":
                last[node.args[0].data] = place
    offsets: dict[Buffer, int] = {}
    for buffer in (own for own in first if own in last):
        offset = 0
        for other in sorted(
            (own for own in offsets if last[own] >= first[buffer]), key=offsets.__getitem__
        ):
            if offset + buffer.size > offsets[other]:
                offset = max(offset, offsets[other] + other.size)
        offsets[buffer] = offset
    return offsets


def scheduled(writes: Sequence[Node], reserved: int) -> Schedule:
    """So many numbers at the start of the scratch are `reserved`."""
    # Counting first refuses a long loop before the passes, whose cost grows faster than it does.
    every = _Scope(None, {})._reached(writes, through_loops=True)
    if sum(not node.is_loop and node.op != "counter" for node in every) > _MAX_STATEMENTS:
        raise UntraceableError(LONG_LOOP)
    body = _Scope(None, {}).statements(writes)[0]
    if sum(1 for statement in body for _ in _nodes(statement)) > _MAX_STATEMENTS:
        raise UntraceableError(LONG_LOOP)
    offsets = {buffer: reserved + at for buffer, at in _offsets(body).items()}
    ends = (at + own.size for own, at in offsets.items())
    return Schedule(body, offsets, max(ends, default=reserved))
