"""`scan` is a plain loop on real arrays, and stays a loop when it is traced."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np

from gpu_cusum._errors import UntraceableError
from gpu_cusum._tracing import graph as graphs
from gpu_cusum._tracing import rules
from gpu_cusum._tracing.arrays import Traced, as_value, common_kind, holds_traced, rule_of, size_of
from gpu_cusum._tracing.graph import (
    Buffer,
    Node,
    as_size,
    graph,
    greater,
    greatest,
    index,
    known,
    minus,
    node,
    plus,
)
from gpu_cusum._tracing.instructions import Kind
from gpu_cusum._tracing.operations import as_mask, as_number
from gpu_cusum._tracing.rules import Index, Rule, Shape

State = tuple[Any, ...]
Step = Callable[[Any, State], tuple[Any, ...]]
# The state lives in registers.
_MAX_STATE = 400
Entries = dict[Index, Node]


def _outcome(step: Step, t: Any, state: State) -> tuple[State, Any, Any]:
    """The next state, the value, and whether to stop."""
    found = step(t, state)
    if (
        not isinstance(found, tuple)
        or len(found) not in (2, 3)
        or not isinstance(found[0], tuple | list)
    ):
        raise TypeError(
            "a step of scan must return a tuple for the state, and then a value or None"
        )
    if len(found[0]) != len(state):
        raise TypeError(
            f"a step of scan was given {len(state)} parts of state, and returned {len(found[0])}"
        )
    return tuple(found[0]), found[1], found[2] if len(found) == 3 else None


def _unless(stopped: Any, old: State, new: State) -> State:
    def spread(part: Any) -> Any:
        return stopped[(..., *[None] * (np.ndim(part) - np.ndim(stopped)))]

    return tuple(np.where(spread(b), a, b) for a, b in zip(old, new, strict=True))


def _copied(value: Any) -> Any:
    """A later step may change the array in place."""
    return value.copy() if hasattr(value, "copy") else value


def _stacked(values: Sequence[Any]) -> Any:
    widest = max(values, key=np.ndim)
    if not np.ndim(widest):
        return np.stack(values) if holds_traced(values) else np.array(values)
    zeros = np.zeros_like(widest, dtype=bool)
    return np.stack([v if np.shape(v) == widest.shape else v + zeros for v in values], axis=1)


def _plainly(step: Step, state: State, steps: range) -> tuple[State, Any]:
    values, state, stopped = [], tuple(map(_copied, state)), None
    for t in steps:
        if stopped is None:
            state, value, stop = _outcome(step, t, state)
        else:
            after, value, stop = _outcome(step, t, tuple(map(_copied, state)))
            state, stop = _unless(stopped, state, after), np.logical_or(stopped, stop)
        if stop is not None and (holds_traced(stop) or getattr(stop, "shape", None) or stop):
            stopped = stop if hasattr(stop, "ndim") else np.bool_(stop)
            if value is None and not holds_traced(stop) and stopped.all():
                break
        if value is not None:
            values.append(
                tuple(map(_copied, value)) if isinstance(value, tuple) else _copied(value)
            )
    if values and isinstance(values[0], tuple):
        return state, tuple(map(_stacked, zip(*values, strict=True)))
    return state, _stacked(values) if values else None


def _places(shape: Shape) -> list[Index]:
    sizes = [1 if size == graph().paths else known(size) for size in shape]
    if None in sizes or np.prod(np.array(sizes)) > _MAX_STATE:
        raise UntraceableError(
            f"a step of `scan` hands on more than {_MAX_STATE} numbers, so index the long array by "
            "the step's number instead"
        )
    return [tuple(map(index, own)) for own in product(*(range(size or 0) for size in sizes))]


def _of_entries(shape: Shape, kind: str, entries: Entries) -> Traced:
    return Traced(rules.kept(Rule(shape, kind, entries.__getitem__), unrolled=True))


def _stored(value: Rule, loop: Node) -> Callable[[], Traced]:
    """What makes the array of every step's value, once the loop has been left."""
    count, axis = loop.args[0], min(1, len(value.shape))
    size = max(1, greatest(count))

    def column(place: Index) -> Node:
        buffer = Buffer(size)
        write = node("write", loop, as_number(value.at(place)), kind=Kind.EFFECT, data=buffer)
        return node(
            "column", node("each", loop, write, kind=Kind.EFFECT), kind=Kind.EFFECT, data=buffer
        )

    columns = {place: column(place) for place in _places(value.shape)}
    shape = (*value.shape[:axis], greater(count, 0), *value.shape[axis:])

    def at(place: Index) -> Node:
        return node(
            "read", columns[rules.replaced(place, axis)], rules.address([place[axis]], [size])
        )

    return lambda: Traced(rules.kept(Rule(shape, value.kind, at), unrolled=True, free=axis))


def _traced(step: Step, state: Sequence[Rule], start: Any, loop: Node) -> tuple[State, Any]:
    """A state that begins as a plain number gets its shape from the step, which is traced anew."""
    forms, around = [(rule.shape, rule.kind) for rule in state], frozenset(graph().scans)
    graph().scans.append(loop)
    parts = len(state)
    while True:
        carries: list[Entries] = []
        for rule, (shape, kind) in zip(state, forms, strict=True):
            convert = as_mask if kind == "b" else as_number
            firsts = {place: convert(rule.broadcast_at(place)) for place in _places(shape)}
            carries.append(
                {place: graphs.carry(loop, own, around) for place, own in firsts.items()}
            )
        given = tuple(_of_entries(*form, own) for form, own in zip(forms, carries, strict=True))
        before = [own.rule for own in given]
        after, value, stop = _outcome(step, as_value(plus(start, loop)), given[:parts])
        if stop is not None and len(state) == parts:
            state, forms = [*state, rule_of(False)], [*forms, ((), "b")]
            continue
        if stop is not None:
            stopped, old = given[-1], tuple(map(Traced, before[:parts]))
            after = (*_unless(stopped, old, after), np.logical_or(stopped, stop))
        nexts = [rule_of(own) for own in after]
        wanted = [
            (rules.broadcast_shape(old.shape, new.shape), common_kind(old, new))
            for old, new in zip(before, nexts, strict=True)
        ]
        if wanted == forms:
            break
        forms = wanted
    for entries, rule in zip(carries, nexts, strict=True):
        for place, carried in entries.items():
            convert = as_mask if carried.kind is Kind.MASK else as_number
            carried.data.next = convert(rule.broadcast_at(place))
            if len(state) > parts and len(carries[-1]) == 1:
                (carried.data.until,) = carries[-1].values()
    several = value if isinstance(value, tuple) else () if value is None else (value,)
    makers = [_stored(rule_of(own), loop) for own in several]
    graph().scans.pop()
    finals = [{place: graphs.final(own) for place, own in entries.items()} for entries in carries]
    values = tuple(make() for make in makers)
    last = tuple(_of_entries(*form, own) for form, own in zip(forms, finals, strict=True))
    return last[:parts], values if isinstance(value, tuple) else values[0] if values else None


def scan(step: Step, state: Sequence[Any], start: Any, stop: Any) -> tuple[State, Any]:
    """Run a recursion over steps, inside a process or a statistic of your own.

    On real arrays this is a plain loop. When the function is compiled it stays a loop, where one
    in Python would be unrolled. A step may call `scan` itself, with bounds that depend on its `t`.

    Parameters
    ----------
    step : function
        ``step(t, state)`` returns the next state, and then this step's value, a tuple of values,
        or None. It may return a third value, and once that is true the path's state is final. A
        path that gives no values then stops, and draws no more errors.
    state : tuple
        The first state. Each part is a number, or an array with a number or a small matrix for
        each path.
    start : int
        The first t.
    stop : int
        The t before which the loop ends.

    Returns
    -------
    tuple
        The last state, and the values, or None if there are none. Their steps lie along axis 1,
        unless each value is a single number.

    References
    ----------
    The page "A process of your own" of the manual lists what can be compiled.

    Examples
    --------
    An autoregression of order one, from three errors:

    >>> errors = [1.0, 0.0, 2.0]
    >>> def step(t, state):
    ...     y = 0.5 * state[0] + errors[t]
    ...     return (y,), y
    >>> scan(step, (0.0,), 0, 3)[1].tolist()
    [1.0, 0.5, 2.25]
    """
    if not isinstance(state, tuple | list):
        raise TypeError("the state of scan must be a tuple, such as (0.0,)")
    if not graphs.is_tracing():
        return _plainly(step, tuple(state), range(start, stop))
    first = size_of(start)
    count = as_size(minus(size_of(stop), first))
    if isinstance(count, int) and rules.is_short(count):
        return _plainly(lambda t, own: step(start + t, own), tuple(state), range(count))
    loop = graphs.counter(index(count), len(graph().scans) + 1)
    return _traced(step, [rule_of(own) for own in state], first, loop)
