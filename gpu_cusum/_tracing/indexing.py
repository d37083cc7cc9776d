"""NumPy's indexing, as rules: slices, new axes, whole numbers, arrays of them, and assignment."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_cusum._errors import UntraceableError
from gpu_cusum._tracing import graph as graphs
from gpu_cusum._tracing import rules
from gpu_cusum._tracing.graph import (
    Node,
    Size,
    as_size,
    clamped,
    from_the_end,
    graph,
    greater,
    index,
    known,
    minus,
    modulo,
    node,
    plus,
    quotient,
)
from gpu_cusum._tracing.instructions import Kind
from gpu_cusum._tracing.operations import apply, as_number, where
from gpu_cusum._tracing.rules import MIXES_PATHS, Index, Rule

# An entry is None, a slice of such rules or of None, or a rule of whole numbers.
Key = Sequence[Any]


def whole_number(rule: Rule, what: str) -> Size:
    """One that is the same for every path."""
    if rule.shape or rule.kind != "i" or (value := rule.at(())).kind is not Kind.INDEX:
        raise UntraceableError(
            f"{what} must be a whole number that is the same for every path, so leave values out "
            "with `np.where` instead"
        )
    return as_size(value)


def _known(end: Size | None) -> Any:
    return end and known(end)


def _span(key: slice, size: Size) -> tuple[Size, Size, int]:
    """The start, the count and the step."""
    parts = (key.start, key.stop, key.step)
    start, stop, step = (
        None if own is None else whole_number(own, "a slice's end") for own in parts
    )
    if size == graph().paths and (start, stop, step) != (None,) * 3:
        raise UntraceableError(MIXES_PATHS)
    if isinstance(size, int) and not any(isinstance(own, Node) for own in (start, stop, step)):
        chosen = range(size)[slice(*map(_known, (start, stop, step)))]
        return chosen.start if chosen else 0, len(chosen), chosen.step
    if (start, stop, step) == (None, None, -1):
        return minus(size, 1), size, -1
    if step not in (None, 1):
        raise UntraceableError("a slice whose ends move has a step, so take the step afterwards")
    first = 0 if start is None else from_the_end(start, size)
    last = size if stop is None else from_the_end(stop, size)
    if graph().is_generic:
        return first, minus(last, first), 1
    first, last = clamped(first, 0, size), clamped(last, 0, size)
    return first, greater(minus(last, first), 0), 1


def _for_every_axis(key: Key, dimensions: int) -> list[Any]:
    missing = dimensions - sum(own is not None and own is not Ellipsis for own in key)
    if missing < 0:
        raise IndexError("too many indices for the array")
    place = next((place for place, own in enumerate(key) if own is Ellipsis), len(key))
    return list(rules.replaced(key, place, *[slice(None)] * missing))


def _picker(key: Rule, size: Size) -> Rule:
    """A rule for the index itself, counted from the start."""
    if key.kind != "i":
        raise UntraceableError(
            "it picks values by a mask, so use `np.where`, which keeps the shape"
        )
    values = key.values
    if size == graph().paths:
        if values is None or not np.array_equal(values.ravel(), np.arange(graph().paths)):
            raise UntraceableError(MIXES_PATHS)
        return Rule(key.shape, "i", lambda _: index(0))
    if values is not None and values.size > 1 and isinstance(size, int):
        table = graphs.table(np.arange(size, dtype=np.int32)[values])

        def entry(place: Index) -> Node:
            flat = rules.address(place, values.shape)
            if (number := known(flat)) is not None:
                return index(int(table.values[number]))
            return node("entry", flat, kind=Kind.INDEX, data=table)

        return Rule(key.shape, "i", entry)

    def from_the_start(value: Node) -> Node:
        if value.kind is Kind.INDEX:
            return from_the_end(value, size)
        place = where(apply("less", value, index(0)), apply("add", value, index(size)), value)
        return node("in_range", place, as_number(index(size)))

    return rules.mapped(from_the_start, "i", key)


def indexed(rule: Rule, given: Key) -> Rule:
    key = _for_every_axis(given, len(rule.shape))
    pickers: dict[int, Rule] = {}
    for axis, own in enumerate(own for own in key if own is not None):
        if isinstance(own, Rule):
            pickers[axis] = _picker(own, rule.shape[axis])
        elif own != slice(None):
            rule = rules.sliced(rule, axis, *_span(own, rule.shape[axis]))
    if len(key) == len(rule.shape) and not pickers:
        return rule
    # For each axis of the result: the axis that it comes from, None if it is new, or "picked".
    origins: list[Any] = []
    axes = iter(range(len(rule.shape)))
    for own in key:
        axis_from = None if own is None else next(axes)
        origins += [] if isinstance(own, Rule) else [axis_from]
    picked = rules.broadcast_shape((), *(picker.shape for picker in pickers.values()))
    # The picked axes take the place of their indices, or come first if those are not together.
    places = [place for place, own in enumerate(key) if isinstance(own, Rule)]
    first = places[0] if places and places[-1] - places[0] == len(places) - 1 else 0
    sizes = [1 if axis is None else rule.shape[axis] for axis in origins]
    source = rule

    def at(place: Index) -> Node:
        within = place[first : first + len(picked)]
        rest = place[:first] + place[first + len(picked) :]
        by_axis = dict(zip(origins, rest, strict=True))
        by_axis |= {axis: picker.broadcast_at(within) for axis, picker in pickers.items()}
        whole = tuple(by_axis[axis] for axis in range(len(source.shape)))
        is_shared = all(own.kind is Kind.INDEX for own in whole)
        return (
            source.at(whole)
            if is_shared or source.values is not None
            else rules.read(source, whole)
        )

    return Rule([*sizes[:first], *picked, *sizes[first:]], rule.kind, at)


def broadcast(rule: Rule, shape: Sequence[Size]) -> Rule:
    return Rule(rules.broadcast_shape(rule.shape, tuple(shape)), rule.kind, rule.broadcast_at)


def transposed(rule: Rule, order: Sequence[int]) -> Rule:
    back = np.argsort(order).tolist()
    shape = [rule.shape[axis] for axis in order]
    return Rule(shape, rule.kind, lambda place: rule.at(tuple(place[axis] for axis in back)))


def reshaped(rule: Rule, wanted: Sequence[Size]) -> Rule:
    old = [axis for axis, size in enumerate(rule.shape) if size != 1]
    sizes: Any = [rule.shape[axis] for axis in old]
    shape: Any = list(wanted)
    if -1 in shape:
        if not all(isinstance(size, int) for size in (*sizes, *shape)):
            raise UntraceableError("it reshapes a slice whose ends move, so add axes with None")
        shape[shape.index(-1)] = math.prod(sizes) // -math.prod(shape)
    new = [axis for axis, size in enumerate(shape) if size != 1]
    is_same = sizes == [shape[axis] for axis in new]
    if not is_same and graph().paths in sizes and not sizes[0] == shape[new[0]] == graph().paths:
        raise UntraceableError(MIXES_PATHS)

    def at(place: Index) -> Node:
        found = [place[axis] for axis in new]
        if not is_same:
            flat, found = rules.address(found, [shape[axis] for axis in new]), []
            for axis, size in enumerate(sizes):
                whole = quotient(flat, math.prod(sizes[axis + 1 :]))
                found.append(index(0) if size == graph().paths else modulo(whole, size))
        by_axis = dict(zip(old, found, strict=True))
        return rule.at(tuple(by_axis.get(axis, index(0)) for axis in range(len(rule.shape))))

    return Rule(shape, rule.kind, at)


def assigned(rule: Rule, given: Key, value: Rule) -> Rule:
    """The array with `value` in the place that the key names."""
    key, spans = _for_every_axis(given, len(rule.shape)), list[tuple[Size, Size, int]]()
    for own, size in zip(key, rule.shape, strict=False):
        is_one = isinstance(own, Rule) and own.values is not None and not own.shape
        if is_one and size != graph().paths:
            spans.append((from_the_end(whole_number(own, "an index"), size), 1, 1))
        elif isinstance(own, slice):
            spans.append(_span(own, size))
    ends = [known(end) for span in spans for end in span[:2]]
    if len(spans) < len(key) or None in ends or any(span[2] != 1 for span in spans):
        raise UntraceableError(
            "it assigns to places that move or lie apart, so use `np.where`, or return each "
            "step's value from `gpu_cusum.scan`"
        )
    counts = [span[1] for span in spans]
    visible = [count for count, own in zip(counts, key, strict=True) if isinstance(own, slice)]

    def within(outer: Rule, axis: int) -> Rule:
        if axis == len(spans):
            return reshaped(broadcast(value, visible), counts)
        (start, count, _), size = spans[axis], outer.shape[axis]
        if count == size:
            return within(outer, axis + 1)
        end = plus(start, count)
        before = rules.sliced(outer, axis, 0, start)
        middle = within(rules.sliced(outer, axis, start, count), axis + 1)
        after = rules.sliced(outer, axis, end, minus(size, end))
        return rules.joined([before, middle, after], axis, rule.kind)

    return within(rule, 0)
