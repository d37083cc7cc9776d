"""An array is a rule for its value at an index.

Arithmetic, slices and broadcasting compose rules, and store nothing. A reduction is a loop, and a
running sum is carried by the loop that walks along it. Only what would otherwise be computed again
at every index is kept in a column of scratch. The index of the paths' axis is always zero.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import accumulate
from typing import Any

import numpy as np

from gpu_cusum._arrays import Array
from gpu_cusum._errors import UntraceableError
from gpu_cusum._tracing import graph as graphs
from gpu_cusum._tracing.graph import (
    LIMIT,
    Buffer,
    Node,
    Size,
    as_size,
    clamped,
    combined,
    graph,
    greatest,
    index,
    known,
    least,
    minus,
    node,
    plus,
    shift_of,
)
from gpu_cusum._tracing.instructions import OPERATIONS, Kind
from gpu_cusum._tracing.operations import apply, as_mask, as_number, where

Index = tuple[Node, ...]
Shape = tuple[Size, ...]
# An axis of at most this size is unrolled. Longer ones are loops, whose length is an argument.
SHORT = 6
# An operation that costs more than this is stored, so that each pass need not repeat it.
_COSTLY = 19
# A generic kernel has no pilot to choose its precision, so it adds up long sums in blocks.
_SUM_BLOCK = 256
_STARTS = {"add": 0.0, "multiply": 1.0, "maximum": -math.inf, "minimum": math.inf}
_STARTS |= {"logical_or": 0.0, "logical_and": 1.0, "logaddexp": -math.inf}
_STARTS |= {"fmax": math.nan, "fmin": math.nan}
MIXES_PATHS = "it mixes or picks paths, so give every sum or mean an axis, and index paths with `:`"


class Rule:
    """Its `kind` is NumPy's letter for booleans, integers or floats."""

    # The constant that it is, if it is one.
    values: Array | None = None
    # If it was joined from other arrays: along which axis, and those arrays.
    pieces: tuple[int, Sequence["Rule"]] | None = None

    def __init__(self, shape: Sequence[Size], kind: str, at: Callable[[Index], Node]) -> None:
        self.shape, self.kind, self._at = tuple(map(as_size, shape)), kind, at
        self.depth, self._found = len(graph().scans), dict[Index, Node]()
        if self.shape.count(graph().paths) > 1:
            raise UntraceableError(MIXES_PATHS)
        if graph().paths in self.shape:
            size = math.prod(own if isinstance(own, int) else greatest(own) for own in self.shape)
            graph().largest = max(graph().largest, size // graph().paths)
        # A long chain of rules on single numbers would otherwise be followed by recursion.
        if all(size in (1, graph().paths) for size in self.shape):
            self.at((index(0),) * len(self.shape))

    def at(self, place: Index) -> Node:
        if place not in self._found:
            self._found[place] = self._at(place)
        return self._found[place]

    def broadcast_at(self, place: Index) -> Node:
        pairs = zip(place[len(place) - len(self.shape) :], self.shape, strict=True)
        return self.at(tuple(index(0) if size == 1 else own for own, size in pairs))

    def level_after(self, place: Index) -> int:
        """That of a new loop, which lies inside every loop that the value there depends on."""
        return 1 + max([self.depth, *(loop.data for own in place for loop in own.counters)])


def replaced(items: Sequence[Any], axis: int, *new: Any) -> tuple[Any, ...]:
    return (*items[:axis], *new, *items[axis + 1 :])


def is_short(size: Size) -> bool:
    return isinstance(size, int) and size <= SHORT


def address(place: Sequence[Node], sizes: Sequence[int]) -> Node:
    """Row by row. A loop that never runs may be left an index out of range, so it is clamped."""
    strides = [math.prod(sizes[axis + 1 :]) for axis in range(len(sizes))]
    if all(own.kind is Kind.INDEX for own in place):
        flat = combined(*zip(strides, place, strict=True))
        return flat if graph().is_generic else clamped(flat, 0, max(math.prod(sizes) - 1, 0))
    terms = (apply("multiply", own, index(s)) for own, s in zip(place, strides, strict=True))
    return as_number(reduce(lambda first, second: apply("add", first, second), terms))


def constant(given: Array) -> Rule:
    if given.dtype.kind not in "biuf":
        raise UntraceableError(
            f"it uses numbers of the type {given.dtype}, and only real ones compile"
        )
    kind, values = given.dtype.kind.replace("u", "i"), given
    if graph().paths in given.shape:
        values = given.take([0], axis=given.shape.index(graph().paths))
        if not np.array_equal(np.broadcast_to(values, given.shape), given, equal_nan=True):
            raise UntraceableError(
                "it has a constant that differs from path to path, which no kernel can"
            )
    is_even = values.size and bool((values == values.flat[0]).all())

    def at(place: Index) -> Node:
        if is_even or all(known(own) is not None for own in place):
            value = values.flat[0] if is_even else values[tuple(map(known, place))]
            if kind == "i" and abs(int(value)) < LIMIT:
                return index(int(value))
            return node(
                "constant", kind=Kind.MASK if kind == "b" else Kind.NUMBER, data=float(value)
            )
        flat = address(place, values.shape)
        op = "tabled" if flat.kind is Kind.INDEX else "look_up"
        return node(op, flat, data=graphs.table(values.astype(float)))

    rule = Rule(given.shape, kind, at)
    rule.values = given
    return rule


def broadcast_shape(*shapes: Shape) -> Shape:
    found: list[Size] = []
    for back in range(max(map(len, shapes)), 0, -1):
        sizes = {shape[-back] for shape in shapes if len(shape) >= back} - {1}
        if len(sizes) > 1:
            raise UntraceableError("it combines arrays whose lengths are not plainly the same")
        found.append(sizes.pop() if sizes else 1)
    return tuple(found)


def mapped(function: Callable[..., Node], kind: str, *rules: Rule) -> Rule:
    shape = broadcast_shape(*(rule.shape for rule in rules))
    return Rule(shape, kind, lambda place: function(*(rule.broadcast_at(place) for rule in rules)))


def elementwise(name: str, kind: str, *rules: Rule) -> Rule:
    is_boolean = all(rule.kind == "b" for rule in rules)
    rule = mapped(lambda *args: apply(name, *args, is_boolean=is_boolean), kind, *rules)
    # Trying it here makes an error point at the user's own line.
    trial = apply(name, *(_sample(own) for own in rules), is_boolean=is_boolean)
    is_costly = trial.op in OPERATIONS and OPERATIONS[trial.op].cost > _COSTLY
    long_axes = sum(not is_short(size) and size != graph().paths for size in rule.shape)
    return kept(rule) if is_costly and long_axes == 1 and not graph().is_generic else rule


def _sample(rule: Rule) -> Node:
    is_number = rule.values is not None and rule.values.size == 1
    return rule.at((index(0),) * len(rule.shape)) if is_number else node("error", index(0))


def each(
    shape: Shape, axes: Sequence[int], place: Index, level: int, write: Callable[[Index], Node]
) -> list[Node]:
    """The writes at every index along these axes, the first of which is the outermost."""
    if not axes:
        return [write(place)]
    axis, size = axes[0], shape[axes[0]]
    if isinstance(size, int) and is_short(size):
        places = (replaced(place, axis, index(step)) for step in range(size))
        return [effect for own in places for effect in each(shape, axes[1:], own, level, write)]
    loop = graphs.counter(index(size), level)
    inner = each(shape, axes[1:], replaced(place, axis, loop), level + 1, write)
    return [node("each", loop, effect, kind=Kind.EFFECT) for effect in inner]


def read(rule: Rule, place: Index, last: int | None = None) -> Node:
    """Reads a column of the rule's values along the axes whose index varies, and along `last`."""
    axes = [axis for axis, own in enumerate(place) if known(own) is None and axis != last]
    axes += [] if last is None else [last]
    fixed = tuple(index(0) if axis in axes else own for axis, own in enumerate(place))
    sizes = [greatest(rule.shape[axis]) for axis in axes]

    def fill() -> Node:
        buffer, (joined, pieces) = Buffer(max(1, math.prod(sizes))), rule.pieces or (0, [rule])
        if joined not in axes:
            pieces = [rule]

        def writes(piece: Rule, start: Size) -> list[Node]:
            def write(own: Index) -> Node:
                moved = replaced(own, joined, plus(own[joined], start))
                to = address([moved[axis] for axis in axes], sizes)
                return node("write", to, as_number(piece.at(own)), kind=Kind.EFFECT, data=buffer)

            return each(piece.shape, axes, fixed, rule.depth + 1, write)

        effects = map(writes, pieces, _starts(pieces, joined))
        return node("column", *(e for own in effects for e in own), kind=Kind.EFFECT, data=buffer)

    column = graph().once((rule, fixed, tuple(axes)), fill)
    return node("read", column, address([place[axis] for axis in axes], sizes))


def kept(rule: Rule, *, unrolled: bool = False, free: int | None = None) -> Rule:
    """The same array, each of whose values is computed once.

    An `unrolled` rule has values only where every index is a constant, but for its `free` axis.
    """

    def at(place: Index) -> Node:
        if all(known(own) is not None for axis, own in enumerate(place) if axis != free):
            return rule.at(place)
        return read(_in_pieces(rule, free) if unrolled else rule, place)

    return Rule(rule.shape, rule.kind, at)


def _in_pieces(rule: Rule, free: int | None) -> Rule:
    """Pieces are stored one by one, each at its own constant index."""

    def cut(whole: Rule, axis: int) -> Rule:
        if axis == len(whole.shape):
            return whole
        if axis == free or whole.shape[axis] in (1, graph().paths):
            return cut(whole, axis + 1)
        parts = (sliced(whole, axis, step, 1) for step in range(greatest(whole.shape[axis])))
        return joined([cut(part, axis + 1) for part in parts], axis, rule.kind)

    def make() -> Rule:
        # It may be asked for inside a scan, and yet it depends on none that the rule does not.
        scans, graph().scans = graph().scans, graph().scans[: rule.depth]
        try:
            return cut(rule, 0)
        finally:
            graph().scans = scans

    return graph().once((rule, "pieces"), make)


def _starts(pieces: Sequence[Rule], axis: int) -> list[Size]:
    return list(accumulate([0, *(piece.shape[axis] for piece in pieces)], plus))


def joined(given: Sequence[Rule], axis: int, kind: str) -> Rule:
    if graph().paths in (rule.shape[axis] for rule in given):
        raise UntraceableError(MIXES_PATHS)
    if len({replaced(rule.shape, axis) for rule in given}) > 1:
        raise UntraceableError("it joins arrays whose lengths are not plainly the same")
    nested = (own.pieces[1] if own.pieces and own.pieces[0] == axis else [own] for own in given)
    pieces = [piece for own in nested for piece in own if piece.shape[axis] != 0] or [given[0]]
    starts, whole = _starts(pieces, axis), list[Rule]()

    def at(place: Index) -> Node:
        # A generic kernel would store a piece that it reads as well as the whole.
        ends = () if graph().is_generic else starts[1:]
        for piece, start, end in zip(pieces, starts, ends, strict=False):
            if greatest(minus(place[axis], end)) < 0:
                if least(within := minus(place[axis], start)) >= 0:
                    return piece.at(replaced(place, axis, within))
                break
        return read(whole[0], place, axis) if len(pieces) > 1 else pieces[0].at(place)

    whole.append(Rule(replaced(given[0].shape, axis, starts[-1]), kind, at))
    whole[0].pieces = axis, pieces
    return whole[0]


def sliced(rule: Rule, axis: int, start: Size, size: Size, step: int = 1) -> Rule:
    """Slices of pieces stay pieces, so that assigning step after step builds no deep chain."""
    if rule.pieces and rule.pieces[0] == axis and step == 1:
        pieces, first, count = rule.pieces[1], known(start), known(size)
        starts = [known(own) for own in _starts(pieces, axis)]
        if first is not None and count and None not in starts:
            ends = [min(max((own or 0) - first, 0), count) for own in starts]
            parts = [
                piece
                if high - low == piece.shape[axis]
                else sliced(piece, axis, low + first - (own or 0), high - low)
                for piece, own, low, high in zip(pieces, starts, ends, ends[1:], strict=False)
                if high > low
            ]
            return joined(parts, axis, rule.kind)

    def at(place: Index) -> Node:
        return rule.at(replaced(place, axis, combined((1, start), (step, place[axis]))))

    return Rule(replaced(rule.shape, axis, size), rule.kind, at)


def _carried(name: str, loop: Node, start: Node, term: Node) -> Node:
    def make() -> Node:
        first = as_mask(start) if Kind.MASK in OPERATIONS[name].takes else as_number(start)
        carried = graphs.carry(loop, first, term.counters)
        carried.data.next = apply(name, carried, term)
        return carried

    return graph().once((name, loop, start, term), make)


def _folded(name: str, rule: Rule, axis: int, place: Index, count: Size) -> Node:
    """Folds the first `count` values along the axis."""
    if name not in _STARTS:
        raise UntraceableError(
            f"`{name}` cannot be taken along an axis, so write it with `gpu_cusum.scan`"
        )
    start = graphs.constant(_STARTS[name])
    if isinstance(count, int) and is_short(count):
        terms = [rule.at(replaced(place, axis, index(step))) for step in range(count)]
        return reduce(lambda first, second: apply(name, first, second), terms or [start])
    level = rule.level_after(replaced(place, axis))

    def fold(count: Size, level: int, term: Callable[[Node], Node]) -> Node:
        loop = graphs.counter(index(count), level)
        return graphs.final(_carried(name, loop, start, term(loop)))

    def block(number: Node) -> Node:
        first = combined((_SUM_BLOCK, number))
        size = graphs.lesser(_SUM_BLOCK, minus(count, first))
        return fold(size, level + 1, lambda t: rule.at(replaced(place, axis, plus(first, t))))

    if name == "add" and graph().is_generic:
        return fold(graphs.quotient(plus(count, _SUM_BLOCK - 1), _SUM_BLOCK), level, block)
    return fold(count, level, lambda t: rule.at(replaced(place, axis, t)))


def _along(rule: Rule, axis: int, kind: str, fold: Callable[[Index], Node]) -> Rule:
    if rule.shape[axis] == graph().paths:
        raise UntraceableError(MIXES_PATHS)

    def at(place: Index) -> Node:
        return fold((*place[:axis], index(0), *place[axis:]))

    found = Rule(replaced(rule.shape, axis), kind, at)
    return found if is_short(rule.shape[axis]) else kept(found)


def reduced(name: str, rule: Rule, axis: int, kind: str) -> Rule:
    return _along(
        rule, axis, kind, lambda place: _folded(name, rule, axis, place, rule.shape[axis])
    )


def place_of_extreme(beats: str, rule: Rule, axis: int) -> Rule:
    """The first of the greatest or the least values. As in NumPy, NaN beats any number."""

    def is_better(value: Node, best: Node) -> Node:
        is_first_nan = apply("logical_and", apply("isnan", value), apply("equal", best, best))
        return apply("logical_or", apply(beats, value, best), is_first_nan)

    def fold(place: Index) -> Node:
        best = graphs.constant(-math.inf if beats == "greater" else math.inf)
        loop = graphs.counter(index(rule.shape[axis]), rule.level_after(place))
        value = rule.at(replaced(place, axis, loop))
        held, step = (graphs.carry(loop, own, value.counters) for own in (best, graphs.constant(0)))
        held.data.next = where(is_better(value, held), value, held)
        step.data.next = where(is_better(value, held), loop, step)
        return graphs.final(step)

    found = _along(rule, axis, "i", fold)
    return kept(found) if is_short(rule.shape[axis]) else found


def accumulated(name: str, rule: Rule, axis: int, kind: str) -> Rule:
    if rule.shape[axis] == graph().paths:
        raise UntraceableError(MIXES_PATHS)
    whole = list[Rule]()

    def at(place: Index) -> Node:
        step, shifted = known(place[axis]), shift_of(place[axis])
        if step is not None and (step < SHORT or step + 1 == rule.shape[axis]):
            return _folded(name, rule, axis, place, step + 1)
        # A loop that walks forward along the axis, inside all others, carries the running value.
        if shifted and 0 <= shifted[1] <= SHORT:
            loop, skipped = shifted
            if loop.data >= rule.level_after(replaced(place, axis)):
                start = _folded(name, rule, axis, place, skipped)
                found: Node = _carried(name, loop, start, rule.at(place)).data.next
                return found
        return read(whole[0], place, axis)

    whole.append(Rule(rule.shape, kind, at))
    return whole[0]
