"""A schedule becomes instructions, which are printed as C++ and encoded for the interpreter.

Lengths, offsets and constants travel in two tables, and are no part of the source. So one build
serves a whole table of lengths, or a grid of parameters.
"""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._tracing.graph import (
    Buffer,
    Node,
    Table,
    combined,
    graph,
    greatest,
    known,
    least,
    minus,
)
from gpu_cusum._tracing.instructions import CONTROLS, OPERATIONS, Kind
from gpu_cusum._tracing.rules import SHORT
from gpu_cusum._tracing.schedule import Loop, Schedule, Statement

# A loop with no more statements spends much of its time on counting, so it is unrolled.
_TIGHT_LOOP = 16
# A GPU that draws the errors as it walks along them has the generator's code at each such place.
_MAX_WALKED_PLACES = 24
Names = ChainMap[Node, str]
_CODES = {name: code for code, name in enumerate((*CONTROLS, *OPERATIONS))}
# Those instructions that are printed otherwise than as a constant with their operation's form.
_LINES = {
    "loop": "{1} for (int {name} = 0; {name} < {0}; ++{name}) {{",
    "next": "}}",
    "leave": "if (in_every_lane({0})) break;",
    "hold": "[[maybe_unused]] {kind} {name} = {0};",
    "hand_on": "{name} = {0};",
}


class Instruction(NamedTuple):
    """An operand is the name of an earlier result, or a whole number in digits."""

    op: str
    name: str
    operands: tuple[str, ...]
    kind: Kind = Kind.EFFECT


@dataclass(frozen=True, eq=False)
class Program:
    source: str
    code: Ints  # [instruction, word]: the same for the interpreter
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


class Arguments:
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

    def real(self, value: float) -> tuple[str, str]:
        if repr(value) in ("0.0", "1.0"):
            return "of_index", f"{value:.0f}"
        self.reals.append(value)
        return "real", str(len(self.reals) - 1)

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


class Lowering:
    def __init__(self, schedule: Schedule, put: str, arguments: Arguments) -> None:
        self._put, self._offsets = put, schedule.offsets
        self.arguments, self.instructions = arguments, list[Instruction]()
        self._lower(schedule.body, ChainMap(), {})

    def _add(self, op: str, *operands: str, kind: Kind = Kind.EFFECT, name: str = "") -> str:
        name = name or f"v{len(self.instructions)}"
        self.instructions.append(Instruction(op, name, operands, kind))
        return name

    def _linear(self, node: Node, names: Names) -> str:
        whole, add = self.arguments.whole, partial(self._add, kind=Kind.INDEX)
        terms = [
            names[term] if by == 1 else add("times", whole(by), names[term])
            for by, term in zip(node.data.factors, node.args, strict=True)
        ]
        terms += [whole(node.data.offset)] * (node.data.offset != 0 or not terms)
        return reduce(partial(add, "plus"), terms)

    def _place(self, buffer: Buffer, address: Node) -> list[str]:
        """An address that differs between paths is kept within the column's size."""
        column = self.arguments.integer(self._offsets[buffer], buffer)
        if address.kind is Kind.INDEX:
            return [column]
        return [column, self.arguments.integer(buffer.size, (buffer, "size"))]

    def _value(self, node: Node, names: Names) -> str:
        add = partial(self._add, kind=node.kind)
        if node.op == "constant":
            is_mask = node.kind is Kind.MASK
            return add(
                *("truth", f"{node.data:.0f}") if is_mask else self.arguments.real(node.data)
            )
        if node.op == "linear":
            return self._linear(node, names)
        if node.op == "read":
            place = self._place(node.args[0].data, node.args[1])
            return add("read" if len(place) == 1 else "pick", *place, names[node.args[1]])
        operands = [names[arg] for arg in node.args]
        if node.op == "given":
            return add("copy", node.data.form.format(*operands))
        if isinstance(table := node.data, Table):
            operands.append(self.arguments.integer(table, table))
            if "{2}" in OPERATIONS[node.op].form:
                operands.append(self.arguments.integer(len(table.values), (table, "size")))
        return add(node.op, *operands)

    def _loop(self, loop: Loop, names: Names) -> None:
        held = {c: self._add("hold", names[c.data.initial], kind=c.kind) for c in loop.carries}
        is_tight = len(loop.body) <= _TIGHT_LOOP and all(isinstance(s, Node) for s in loop.body)
        turns = names[loop.counter.args[0]]
        turn = self._add("loop", turns, "TIGHT_LOOP" if is_tight else "KEEP_ROLLED")
        inner = names.new_child({loop.counter: turn})
        inner.update(held)
        self._lower(loop.body, inner, loop.forwarded)
        # A carry that is handed to another must be read before it changes itself.
        nexts, carried = [inner[carry.data.next] for carry in held], set(held.values())
        nexts = [
            self._add("copy", value, kind=carry.kind) if value in carried else value
            for carry, value in zip(held, nexts, strict=True)
        ]
        for name, value in zip(held.values(), nexts, strict=True):
            self._add("hand_on", value, name=name)
        if loop.until:
            self._add("leave", held[loop.until])
        self._add("next", turns, name=turn)
        names.update({final: held[final.args[1]] for final in loop.finals})

    def _lower(
        self, body: Sequence[Statement], names: Names, forwarded: Mapping[Node, Node]
    ) -> None:
        for own in body:
            if isinstance(own, Loop):
                self._loop(own, names)
            elif own in forwarded:
                names[own] = names[forwarded[own]]
            elif own.op == "write" and own.data.is_output:
                self._add(self._put, *(names[arg] for arg in own.args))
            elif own.op == "write":
                if own.data in self._offsets:
                    place = self._place(own.data, own.args[0])
                    op = "keep" if len(place) == 1 else "scatter"
                    self._add(op, *place, *(names[arg] for arg in own.args))
            elif own.op in ("sort", "argsort"):
                place = self._place(own.data, own.args[1])
                self._add(own.op, *place, *(names[arg] for arg in own.args[1:]))
            elif own.op not in ("counter", "column", "carry"):
                names[own] = self._value(own, names)


def source_of(instructions: Sequence[Instruction]) -> str:
    lines, depth = [], 1
    for op, name, operands, kind in instructions:
        result = "" if kind is Kind.EFFECT else "const {kind} {name} = "
        line = _LINES.get(op) or f"{result}{OPERATIONS[op].form};"
        depth -= op == "next"
        lines.append("    " * depth + line.format(*operands, name=name, kind=kind.value) + "\n")
        depth += op == "loop"
    return "".join(lines)


def _in_place(instructions: Sequence[Instruction]) -> dict[str, str]:
    """The results that may go straight into their carry, since nothing reads it after them."""
    made = {own.name: at for at, own in enumerate(instructions) if own.op in OPERATIONS}
    last_read, shared = dict[str, int](), dict[str, str]()
    for at, (op, name, operands, _) in enumerate(instructions):
        if op == "hand_on" and made.get(operands[0], -1) >= last_read.get(name, at):
            shared.setdefault(operands[0], name)
        last_read |= dict.fromkeys(operands, at)
    return shared


def _code(instructions: Sequence[Instruction]) -> Ints:
    """Each row has an operation, the register of its result and those of four operands."""
    shared, registers = _in_place(instructions), dict[str, int]()
    literals, rows, open_loops = list[list[int]](), list[list[int]](), list[int]()

    def register(name: str) -> int:
        if (name := shared.get(name, name)) not in registers:
            registers[name] = len(registers)
            if not name[0].isalpha():
                literals.append([_CODES["literal"], registers[name], int(name), 0, 0, 0])
        return registers[name]

    for op, name, operands, _ in instructions:
        words = [register(name), *map(register, operands[: 1 if op == "loop" else 4]), 0, 0, 0]
        if op in ("hold", "hand_on") and words[0] == words[1]:
            continue
        # A loop's two ends say how far apart they lie.
        if op == "loop":
            open_loops.append(len(rows))
        elif op == "next":
            first = open_loops.pop()
            words[2] = rows[first][3] = len(rows) - first
        rows.append([_CODES.get(op, _CODES["copy"]), *words[:5]])
    return np.array([*literals, *rows, [_CODES["halt"]] * 6], np.int32)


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
    lowering = Lowering(schedule, "put_both_halves" if is_wide else "put", Arguments())
    ints, reals = lowering.arguments.tables()
    places = range(len(lowering.arguments.ints))
    named = [Instruction("argument", f"n{at}", (str(at),), Kind.INDEX) for at in places]
    instructions = named + lowering.instructions
    return Program(
        source=source_of(instructions),
        code=_code(instructions),
        ints=ints,
        reals=reals if is_double else reals.astype(np.float32),
        is_double=is_double,
        shape=shape,
        height=schedule.height,
        cost=int(_cost(schedule.body)) * (1 + is_double),
        has_jumps=any(OPERATIONS[own.op].jumps for own in instructions if own.op in OPERATIONS),
        largest=graph().largest,
        reach=_reach(schedule.body),
    )
