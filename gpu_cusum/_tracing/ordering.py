"""Sorting, quantiles and ranks. A column is filled, and a sorting network then orders it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from gpu_cusum._errors import UntraceableError
from gpu_cusum._tracing import rules
from gpu_cusum._tracing.arrays import FUNCTIONS, Traced, holds_traced
from gpu_cusum._tracing.functions import arange, concatenate, function, traced, where
from gpu_cusum._tracing.graph import Buffer, Node, graph, greatest, index, known, node, plus
from gpu_cusum._tracing.instructions import Kind
from gpu_cusum._tracing.operations import as_number
from gpu_cusum._tracing.rules import Index, Rule, replaced


def _rearranged(rule: Rule, axis: int, op: str, to: Rule | None = None) -> Callable[..., Traced]:
    """Sorts each line along the axis, or scatters it `to` places. Part 1 holds `argsort`'s."""
    if rule.shape[axis] == graph().paths:
        raise UntraceableError(rules.MIXES_PATHS)
    count, size = index(rule.shape[axis]), max(1, greatest(rule.shape[axis]))
    whole = Rule(rule.shape, rule.kind, rule.at)

    def filled(line: Index) -> Node:
        buffer = Buffer(size * (1 + (op == "argsort")))

        def effect(name: str, *args: Node) -> Node:
            return node(name, *args, kind=Kind.EFFECT, data=buffer)

        def write(place: Index) -> Node:
            address = as_number(to.at(place)) if to else place[axis]
            return effect("write", address, as_number(rule.at(place)))

        writes = rules.each(rule.shape, [axis], line, whole.level_after(line), write)
        column = effect("column", *writes)
        sizes = (count, index(size))[: 1 + (op == "argsort")]
        return column if to else effect("column", effect(op, column, *sizes))

    def part(number: int, kind: str) -> Traced:
        def of_line(place: Index) -> Node:
            line = replaced(place, axis, index(0))
            column = graph().once((whole, line), lambda: filled(line))
            return node("read", column, plus(rules.address([place[axis]], [size]), number * size))

        def at(place: Index) -> Node:
            # A loop over the lines may lie inside the one along them, and would sort at every turn.
            is_one_line = all(known(own) is not None for own in replaced(place, axis))
            return lines.at(place) if is_one_line else rules.read(lines, place, axis)

        lines = Rule(rule.shape, kind, of_line)
        return Traced(Rule(rule.shape, kind, at))

    return part


def _along(a: Any, axis: int | None) -> tuple[Rule, int]:
    a = traced(a).ravel() if axis is None else traced(a)
    return a.rule, normalize_axis_index(axis or 0, a.ndim)


@function
def sort(a: Any, axis: int | None = -1, kind: Any = None, *, stable: Any = None) -> Any:
    rule, axis = _along(a, axis)
    return _rearranged(rule, axis, "sort")(0, rule.kind)


@function
def argsort(a: Any, axis: int | None = -1, kind: Any = None, *, stable: Any = None) -> Any:
    return _rearranged(*_along(a, axis), "argsort")(1, "i")


FUNCTIONS["partition"] = lambda a, kth, axis=-1: sort(a, axis)
FUNCTIONS["argpartition"] = lambda a, kth, axis=-1: argsort(a, axis)


@function
def quantile(
    a: Any, q: Any, axis: int | None = None, *, method: Any = "linear", keepdims: bool = False
) -> Any:
    if holds_traced(q):
        raise UntraceableError("the level of a quantile must be the same for every path")
    ordered = np.moveaxis(sort(a, axis), axis or 0, 0)
    # Every method takes a point between two neighbours, which the quantile of the places shows.
    place = np.quantile(np.arange(float(len(ordered))), q, method=method)
    low, high = (ordered[own.astype(int)] for own in (np.floor(place), np.ceil(place)))
    share = np.reshape(place % 1, np.shape(place) + (1,) * (ordered.ndim - 1))
    found = where(share == 0, low, (1 - share) * low + share * high)
    found = where(np.isnan(ordered[-1]), np.nan, where(low == high, low, found))
    lost = range(-a.ndim, 0) if axis is None else [axis % a.ndim - a.ndim]
    return np.expand_dims(found, tuple(lost)) if keepdims else found


@function
def percentile(a: Any, q: Any, *given: Any, **options: Any) -> Any:
    return quantile(a, np.divide(q, 100), *given, **options)


@function
def median(a: Any, axis: int | None = None, *, keepdims: bool = False) -> Any:
    return quantile(a, 0.5, axis, keepdims=keepdims)


def rankdata(a: Any, method: str = "average", *, axis: int | None = None) -> Any:
    lines = traced(a).ravel() if axis is None else np.moveaxis(a, axis, -1)
    last = lines.ndim - 1
    part = _rearranged(lines.rule, last, "argsort")
    ordered, steps = part(0, "f"), np.broadcast_to(arange(lines.shape[-1]) + 1.0, lines.shape)
    rises, edge = ordered[..., 1:] != ordered[..., :-1], steps[..., :1] > 0
    starts, ends = concatenate([edge, rises], -1), concatenate([rises, edge], -1)
    low = np.maximum.accumulate(where(starts, steps, 0), axis=-1)
    high = np.minimum.accumulate(where(ends, steps, np.inf)[..., ::-1], axis=-1)[..., ::-1]
    ranks = {"average": (low + high) / 2, "min": low, "max": high, "ordinal": steps}
    ranks["dense"] = np.cumsum(starts, axis=-1)
    chosen = where(np.isnan(ordered[..., -1:]), np.nan, ranks[method])
    found: Any = _rearranged(chosen.rule, last, "scatter", part(1, "i").rule)(0, "f")
    return found if axis is None else np.moveaxis(found, -1, axis)
