"""A schedule is printed as the body of a C++ function, for kernels/compiled/program.h.

Lengths, offsets and constants travel in two tables, and are no part of the source. So one build
serves a whole table of lengths, or a grid of parameters.
"""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._tracing.graph import (
    Buffer,
    Kind,
    Node,
    Table,
    combined,
    graph,
    greatest,
    known,
    least,
    minus,
)
from gpu_cusum._tracing.operations import OPERATIONS
from gpu_cusum._tracing.rules import SHORT
from gpu_cusum._tracing.schedule import Loop, Schedule, Statement

# A loop with no more statements spends much of its time on counting, so it is unrolled.
_TIGHT_LOOP = 16
# A GPU that draws the errors as it walks along them has the generator's code at each such place.
_MAX_WALKED_PLACES = 24
Names = ChainMap[Node, str]


@dataclass(frozen=True, eq=False)
class Program:
    source: str
    ints: Ints
    reals: Floats
    is_double: bool
    shape: tuple[int, ...]  # of one path's values
    height: int  # the numbers that it keeps in scratch
    cost: int  # the instructions of one path, roughly
    has_jumps: bool
    largest: int  # the values for one path in the largest array that NumPy would make
    # How far apart the errors lie that one turn of a loop reads, if every loop walks along them.
    reach: int | None

    @property
    def stops_early(self) -> bool:
        return "break;" in self.source


class _Arguments:
    """Single numbers come first in each table, so no array's size moves them."""

    def __init__(self) -> None:
        self.ints: list[int | Table] = []
        self.reals: list[float] = []
        self._known: dict[object, str] = {}

    def integer(self, value: int | Table, key: object) -> str:
        if key not in self._known:
            self._known[key] = f"n{len(self.ints)}"
            self.ints.append(value)
        return self._known[key]

    def whole(self, value: int) -> str:
        return str(value) if abs(value) <= SHORT else self.integer(value, value)

    def real(self, value: float) -> str:
        if repr(value) in ("0.0", "1.0"):
            return f"splat({value:.0f})"
        self.reals.append(value)
        return f"splat(reals[{len(self.reals) - 1}])"

    def tables(self) -> tuple[Ints, Floats]:
        """An array is passed as the place at which it follows the single numbers."""
        ints, reals = [np.zeros(len(self.ints), int)], [np.array(self.reals, float)]
        for place, value in enumerate(self.ints):
            if isinstance(value, Table):
                parts = ints if value.values.dtype.kind == "i" else reals
                ints[0][place] = sum(map(len, parts))
                parts.append(value.values)
            else:
                ints[0][place] = value
        return np.concatenate(ints).astype(np.int32), np.concatenate(reals)


class _Printer:
    def __init__(self, schedule: Schedule, put: str) -> None:
        self._put = put
        self._offsets, self.arguments = schedule.offsets, _Arguments()
        self._numbers, self.has_jumps = count(), False

    def _linear(self, node: Node, names: Names) -> str:
        whole = self.arguments.whole
        pairs = zip(node.data.factors, node.args, strict=True)
        terms = [names[term] if by == 1 else f"{whole(by)} * {names[term]}" for by, term in pairs]
        return " + ".join(terms + [whole(node.data.offset)] * (node.data.offset != 0 or not terms))

    def _column(self, buffer: Buffer) -> str:
        return self.arguments.integer(self._offsets[buffer], buffer)

    def _expression(self, node: Node, names: Names) -> str:
        if node.op == "constant":
            is_mask = node.kind is Kind.MASK
            return f"everywhere({node.data:.0f})" if is_mask else self.arguments.real(node.data)
        if node.op == "linear":
            return self._linear(node, names)
        if node.op == "read":
            buffer, address = node.args[0].data, node.args[1]
            if address.kind is Kind.INDEX:
                return f"path.kept({self._column(buffer)} + {names[address]})"
            self.has_jumps, size = True, self.arguments.integer(buffer.size, (buffer, "size"))
            return f"path.pick({self._column(buffer)}, {size}, {names[address]})"
        operation, places = OPERATIONS[node.op], {}
        self.has_jumps |= operation.jumps
        if isinstance(table := node.data, Table):
            places["table"] = self.arguments.integer(table, table)
            if "{size}" in operation.form:
                places["size"] = self.arguments.integer(len(table.values), (table, "size"))
        return operation.form.format(*(names[arg] for arg in node.args), **places)

    def _loop(self, loop: Loop, names: Names) -> list[str]:
        turn = f"t{next(self._numbers)}"
        held = {carry: f"c{next(self._numbers)}" for carry in loop.carries}
        lines = [f"{c.kind.value} {name} = {names[c.data.initial]};" for c, name in held.items()]
        is_tight = len(loop.body) <= _TIGHT_LOOP and all(isinstance(s, Node) for s in loop.body)
        head = f"for (int {turn} = 0; {turn} < {names[loop.counter.args[0]]}; ++{turn}) {{"
        inner = names.new_child({loop.counter: turn})
        body = self.lines(loop.body, inner, held, loop.forwarded)
        body += [f"{name} = {inner[carry.data.next]};" for carry, name in held.items()]
        body += [f"if (in_every_lane({held[loop.until]})) break;"] if loop.until else []
        names.update({final: held[final.args[1]] for final in loop.finals})
        head = f"{'TIGHT_LOOP' if is_tight else 'KEEP_ROLLED'} {head}"
        return [*lines, head, *(f"    {line}" for line in body), "}"]

    def lines(
        self,
        body: Sequence[Statement],
        names: Names,
        held: Mapping[Node, str],
        forwarded: Mapping[Node, Node],
    ) -> list[str]:
        lines = []
        for own in body:
            if isinstance(own, Loop):
                lines += self._loop(own, names)
            elif own in forwarded:
                names[own] = names[forwarded[own]]
            elif own.op == "write":
                address, value = (names[arg] for arg in own.args)
                if own.data.is_output:
                    lines.append(f"path.{self._put}({address}, {value});")
                elif own.data in self._offsets and own.args[0].kind is not Kind.INDEX:
                    size = self.arguments.integer(own.data.size, (own.data, "size"))
                    column = self._column(own.data)
                    lines.append(f"path.scatter({column}, {size}, {address}, {value});")
                elif own.data in self._offsets:
                    lines.append(f"path.kept({self._column(own.data)} + {address}) = {value};")
            elif own.op in ("sort", "argsort"):
                sizes = ", ".join(names[arg] for arg in own.args[1:])
                lines.append(f"path.{own.op}({self._column(own.data)}, {sizes});")
                self.has_jumps |= own.op == "argsort"
            elif own.op not in ("counter", "column"):
                value = held[own] if own.op == "carry" else self._expression(own, names)
                names[own] = f"v{next(self._numbers)}"
                lines.append(f"const {own.kind.value} {names[own]} = {value};")
        return lines


def _cost(body: Sequence[Statement]) -> float:
    cost = 0.0
    for own in body:
        if isinstance(own, Loop):
            turns = own.counter.args[0]
            cost += (max(least(turns), 0) + greatest(turns)) / 2 * _cost(own.body)
        elif own.op in ("sort", "argsort"):
            cost += (size := greatest(own.args[1])) * size.bit_length() ** 2 * len(own.args)
        else:
            cost += OPERATIONS[own.op].cost if own.op in OPERATIONS else 1
    return cost


def _error_places(body: Sequence[Statement]) -> list[Node]:
    nested = (
        _error_places(own.body) if isinstance(own, Loop) else own.args
        for own in body
        if isinstance(own, Loop) or own.op == "error"
    )
    return [place for places in nested for place in places]


def _reach(body: Sequence[Statement]) -> int | None:
    gaps: list[int | None] = [0 if len(_error_places(body)) <= _MAX_WALKED_PLACES else None]
    for loop in (own for own in body if isinstance(own, Loop)):
        places = _error_places(loop.body)
        gaps += [known(minus(a, b)) for a in places for b in places]
        # A short stride along the loop's own counter leaves a constant.
        strides = (
            combined((1, p), (-s, loop.counter))
            for p in places[:1]
            for s in range(-SHORT, SHORT + 1)
        )
        gaps += [None] * (bool(places) and all(known(rest) is None for rest in strides))
    return None if None in gaps else max(gap or 0 for gap in gaps)


def printed(
    schedule: Schedule, shape: tuple[int, ...], *, is_double: bool, is_wide: bool
) -> Program:
    printer = _Printer(schedule, "put_both_halves" if is_wide else "put")
    lines = printer.lines(schedule.body, ChainMap(), {}, {})
    ints, reals = printer.arguments.tables()
    named = [f"const int n{place} = ints[{place}];" for place in range(len(printer.arguments.ints))]
    return Program(
        source="".join(f"    {line}\n" for line in (*named, *lines)),
        ints=ints,
        reals=reals if is_double else reals.astype(np.float32),
        is_double=is_double,
        shape=shape,
        height=schedule.height,
        cost=int(_cost(schedule.body)) * (1 + is_double),
        has_jumps=printer.has_jumps,
        largest=graph().largest,
        reach=_reach(schedule.body),
    )
