"""NumPy's functions for traced arrays. Most are written in terms of the others.

To add one, define it here under NumPy's name. An argument that is left out has no compiled form.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from gpu_cusum._errors import UntraceableError
from gpu_cusum._tracing import graph, indexing, operations, rules
from gpu_cusum._tracing import graph as graphs
from gpu_cusum._tracing.arrays import (
    FUNCTIONS,
    Traced,
    accumulate,
    common_kind,
    holds_traced,
    reduce,
    rule_of,
    size_of,
)
from gpu_cusum._tracing.graph import Node, node
from gpu_cusum._tracing.rules import Index, Rule

F = TypeVar("F", bound=Callable[..., Any])


def function(definition: F) -> F:
    FUNCTIONS[definition.__name__] = definition
    return definition


def traced(value: Any) -> Any:
    return value if isinstance(value, Traced) else Traced(rule_of(value))


def along(array: Any, axis: int, key: Any) -> Any:
    return array[(*[slice(None)] * normalize_axis_index(axis, array.ndim), key)]


def _reduction(name: str, a: Any, axis: Any = None, dtype: Any = None, **options: Any) -> Any:
    return reduce(name, a, axis, dtype, **options)


def _running(name: str, a: Any, axis: Any = None, dtype: Any = None) -> Any:
    return accumulate(name, a, axis, dtype)


def _place(beats: str, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    a = a.ravel() if axis is None else a
    axis = normalize_axis_index(axis or 0, a.ndim)
    found = Traced(rules.place_of_extreme(beats, a.rule, axis))
    return expand_dims(found, axis) if keepdims else found


_REDUCTIONS = {
    "sum": "add", "prod": "multiply", "max": "maximum", "amax": "maximum", "min": "minimum",
    "amin": "minimum", "any": "logical_or", "all": "logical_and", "nanmax": "fmax",
    "nanmin": "fmin",
}  # fmt: skip
_RUNNING = {"cumsum": "add", "cumprod": "multiply"}
FUNCTIONS |= {name: partial(_reduction, ufunc) for name, ufunc in _REDUCTIONS.items()}
FUNCTIONS |= {name: partial(_running, ufunc) for name, ufunc in _RUNNING.items()}
FUNCTIONS |= {"argmax": partial(_place, "greater"), "argmin": partial(_place, "less")}
FUNCTIONS |= {
    "copy": Traced.copy,
    "astype": Traced.astype,
    "shape": lambda a: a.shape,
    "ndim": lambda a: a.ndim,
    "real": lambda a: a,
    "transpose": lambda a, axes=None: a.transpose(axes),
    "matrix_transpose": lambda a: a.mT,
    "reshape": lambda a, shape: a.reshape(shape),
    "ravel": lambda a: a.reshape(-1),
    "flatten": lambda a: a.reshape(-1).copy(),
    "size": lambda a: a.size,
    "atleast_1d": lambda a: a if a.ndim else a[None],
    "fliplr": lambda m: m[:, ::-1],
    "zeros_like": lambda a, dtype=None, shape=None: full_like(a, 0, dtype, shape),
    "empty_like": lambda a, dtype=None, shape=None: full_like(a, 0, dtype, shape),
    "ones_like": lambda a, dtype=None, shape=None: full_like(a, 1, dtype, shape),
    "count_nonzero": lambda a, axis=None, **options: np.sum(a != 0, axis, **options),
    "nansum": lambda a, axis=None, **options: np.sum(where(np.isnan(a), 0, a), axis, **options),
    "ptp": lambda a, axis=None, **o: np.max(a, axis, **o) - np.min(a, axis, **o),
    "std": lambda *given, **options: np.sqrt(var(*given, **options)),
    "append": lambda arr, values, axis=None: concatenate([arr, values], axis),
    "hstack": lambda tup: concatenate(tup, 1 if traced(tup[0]).ndim > 1 else None),
    "vstack": lambda tup: concatenate([a[None] if a.ndim < 2 else a for a in map(traced, tup)]),
    "take": lambda a, indices, axis=None: along(
        traced(a).ravel() if axis is None else traced(a), axis or 0, indices
    ),
    "digitize": lambda x, bins, right=False: searchsorted(bins, x, "left" if right else "right"),
}


def _count(a: Any, axis: Any) -> Any:
    axes = range(a.ndim) if axis is None else normalize_axis_tuple(axis, a.ndim)
    return math.prod(a.shape[own] for own in axes)


@function
def mean(a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False) -> Any:
    return np.sum(a, axis, keepdims=keepdims) / _count(a, axis)


@function
def nanmean(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return np.nansum(a, axis, keepdims=keepdims) / np.sum(~np.isnan(a), axis, keepdims=keepdims)


@function
def var(
    a: Any, axis: Any = None, dtype: Any = None, *, ddof: float = 0, keepdims: bool = False
) -> Any:
    squares = np.sum((a - mean(a, axis, keepdims=True)) ** 2, axis, keepdims=keepdims)
    return squares / np.maximum(_count(a, axis) - ddof, 0)


@function
def average(a: Any, axis: Any = None, weights: Any = None, *, keepdims: bool = False) -> Any:
    if weights is None:
        return mean(a, axis, keepdims=keepdims)
    if (weights := traced(weights)).ndim < a.ndim:
        weights = weights[(..., *[None] * (a.ndim - 1 - normalize_axis_index(axis, a.ndim)))]
    total = np.sum(broadcast_to(weights, a.shape), axis, keepdims=keepdims)
    return np.sum(a * weights, axis, keepdims=keepdims) / total


@function
def cumulative_sum(x: Any, *, axis: Any = None, include_initial: bool = False) -> Any:
    sums = np.cumsum(x, axis)
    return (
        concatenate([full_like(along(sums, axis, slice(1)), 0), sums], axis)
        if include_initial
        else sums
    )


@function
def where(condition: Any, *values: Any) -> Any:
    if len(values) != 2:
        raise UntraceableError("`where` has one argument, so give it the two values to choose from")
    chosen = [rule_of(value) for value in values]
    return Traced(rules.mapped(operations.where, common_kind(*chosen), rule_of(condition), *chosen))


@function
def clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for limit, nearer in (
        (a_min, np.maximum),
        (min, np.maximum),
        (a_max, np.minimum),
        (max, np.minimum),
    ):
        a = a if limit is None else nearer(a, limit)
    return a.copy()


@function
def round(a: Any, decimals: int = 0) -> Any:
    rounded = np.rint(a * 10.0**decimals) / 10.0**decimals
    return rounded.astype(a.dtype)


FUNCTIONS["around"] = round


@function
def nan_to_num(x: Any, *, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    largest = float(np.finfo(np.float32).max)
    x = where(x == np.inf, largest if posinf is None else posinf, x)
    return where(np.isnan(x), nan, where(x == -np.inf, -largest if neginf is None else neginf, x))


@function
def broadcast_to(array: Any, shape: Any) -> Any:
    sizes = shape if isinstance(shape, list | tuple) else [shape]
    return Traced(indexing.broadcast(rule_of(array), [size_of(size) for size in sizes]))


@function
def broadcast_arrays(*arrays: Any) -> Any:
    shape = rules.broadcast_shape(*(rule_of(array).shape for array in arrays))
    return tuple(Traced(indexing.broadcast(rule_of(array), shape)) for array in arrays)


@function
def full_like(a: Any, fill_value: Any, dtype: Any = None, shape: Any = None) -> Any:
    filled = traced(fill_value).astype(a.dtype if dtype is None else dtype)
    return broadcast_to(filled, a.shape if shape is None else shape)


@function
def expand_dims(a: Any, axis: Any) -> Any:
    count = a.ndim + np.size(axis)
    new = normalize_axis_tuple(axis, count)
    return a[tuple(None if own in new else slice(None) for own in range(count))]


@function
def squeeze(a: Any, axis: Any = None) -> Any:
    ones = [own for own, size in enumerate(a.rule.shape) if size == 1]
    gone = ones if axis is None else normalize_axis_tuple(axis, a.ndim)
    return a[tuple(0 if own in gone else slice(None) for own in range(a.ndim))]


@function
def swapaxes(a: Any, axis1: int, axis2: int) -> Any:
    order = list(range(a.ndim))
    order[axis1], order[axis2] = order[axis2], order[axis1]
    return a.transpose(order)


@function
def moveaxis(a: Any, source: int, destination: int) -> Any:
    order = list(range(a.ndim))
    order.insert(normalize_axis_index(destination, a.ndim), order.pop(source))
    return a.transpose(order)


@function
def flip(m: Any, axis: int | None = None) -> Any:
    if axis is None:
        return m[(slice(None, None, -1),) * m.ndim]
    return along(m, axis, slice(None, None, -1))


@function
def concatenate(arrays: Sequence[Any], axis: int | None = 0, *, dtype: Any = None) -> Any:
    given = [rule_of(np.ravel(array) if axis is None else array) for array in arrays]
    axis = normalize_axis_index(axis or 0, len(given[0].shape))
    whole = Traced(rules.joined(given, axis, common_kind(*given)))
    return whole if dtype is None else whole.astype(dtype)


FUNCTIONS["concat"] = concatenate


@function
def stack(arrays: Sequence[Any], axis: int = 0) -> Any:
    return concatenate([expand_dims(traced(array), axis) for array in arrays], axis)


@function
def column_stack(tup: Sequence[Any]) -> Any:
    return concatenate([a[:, None] if a.ndim == 1 else a for a in map(traced, tup)], 1)


@function
def dstack(tup: Sequence[Any]) -> Any:
    return concatenate([a[..., None] if a.ndim == 2 else a for a in map(traced, tup)], 2)


def _ends(a: Any, axis: int, value: Any, count: int) -> Any:
    """`count` more steps along the axis, or as many as the value has."""
    shape = rules.replaced(a.shape, normalize_axis_index(axis, a.ndim), count)
    return value if np.ndim(value) else broadcast_to(value, shape)


@function
def diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    if prepend is not None or append is not None:
        parts = [own for own in (prepend, a, append) if own is not None]
        a = concatenate([_ends(a, axis, own, 1) for own in parts], axis)
    for _ in range(n):
        later, earlier = along(a, axis, slice(1, None)), along(a, axis, slice(-1))
        a = later != earlier if a.dtype == bool else later - earlier
    return a


@function
def pad(array: Any, pad_width: Any, mode: str = "constant", *, constant_values: float = 0) -> Any:
    if mode != "constant":
        raise UntraceableError(f"padding by {mode!r} has no compiled form, so use `np.concatenate`")
    value = np.asarray(constant_values).astype(array.dtype).reshape(())
    for axis, counts in enumerate(np.broadcast_to(pad_width, (array.ndim, 2)).tolist()):
        before, after = (_ends(array, axis, value, count) for count in counts)
        array = concatenate([before, array, after], axis) if any(counts) else array
    return array


@function
def roll(a: Any, shift: int, axis: int | None = None) -> Any:
    if axis is None:
        return roll(a.ravel(), shift, 0).reshape(a.shape)
    cut = -shift % a.shape[axis]
    return concatenate([along(a, axis, slice(cut, None)), along(a, axis, slice(cut))], axis)


@function
def repeat(a: Any, repeats: Any, axis: int | None = None) -> Any:
    a, axis = (a.ravel(), 0) if axis is None else (a, axis)
    return along(a, axis, np.repeat(np.arange(a.shape[axis]), repeats))


@function
def split(ary: Any, indices_or_sections: Any, axis: int = 0) -> Any:
    parts = np.split(np.arange(ary.shape[axis]), indices_or_sections)
    ends = np.cumsum([0, *map(len, parts)]).tolist()
    return [along(ary, axis, slice(*span)) for span in pairwise(ends)]


@function
def take_along_axis(arr: Any, indices: Any, axis: int = -1) -> Any:
    axis, arr = normalize_axis_index(axis, np.ndim(arr)), traced(arr)

    def every(own: int) -> Any:
        rule = arr.rule
        shape = [size if other == own else 1 for other, size in enumerate(rule.shape)]
        is_paths = rule.shape[own] == graphs.graph().paths
        return (
            np.arange(arr.shape[own]).reshape(shape)
            if is_paths
            else Traced(Rule(shape, "i", lambda place: place[own]))
        )

    return arr[tuple(indices if own == axis else every(own) for own in range(arr.ndim))]


@function
def sliding_window_view(x: Any, window_shape: int, axis: int = 0) -> Any:
    rule, axis = x.rule, normalize_axis_index(axis, x.ndim)
    if rule.shape[axis] == graphs.graph().paths:
        raise UntraceableError(rules.MIXES_PATHS)

    def at(place: Index) -> Node:
        found: Node = rule.at(rules.replaced(place[:-1], axis, graph.plus(place[axis], place[-1])))
        return found

    count = graph.minus(rule.shape[axis], size_of(window_shape - 1))
    return Traced(
        Rule((*rules.replaced(rule.shape, axis, count), size_of(window_shape)), rule.kind, at)
    )


def arange(start: Any, stop: Any = None) -> Any:
    """Its ends may move with a loop."""
    first, last = (0, size_of(start)) if stop is None else (size_of(start), size_of(stop))
    count = graph.greater(graph.minus(last, first), 0)
    return Traced(Rule([count], "i", lambda place: graph.plus(first, place[0])))


@function
def tril(m: Any, k: int = 0) -> Any:
    return where(arange(m.shape[-1]) <= arange(m.shape[-2])[:, None] + k, m, m.dtype.type(0))


@function
def triu(m: Any, k: int = 0) -> Any:
    return where(arange(m.shape[-1]) >= arange(m.shape[-2])[:, None] + k, m, m.dtype.type(0))


@function
def searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    if holds_traced(a) or np.ndim(a) != 1:
        raise UntraceableError(
            "it searches an array that is not constant, so sum comparisons instead"
        )
    op, cuts = "count_below" if side == "left" else "count_at_most", np.asarray(a, float)

    def count(value: Node) -> Node:
        return node(op, operations.as_number(value), data=graphs.table(cuts))

    return Traced(rules.kept(rules.mapped(count, "i", rule_of(v))))


@function
def interp(x: Any, xp: Any, fp: Any) -> Any:
    place = clip(searchsorted(xp, x, "right") - 1, 0, len(xp) - 2)
    known, values = traced(xp), traced(fp)
    share = clip((x - known[place]) / (known[place + 1] - known[place]), 0, 1)
    return values[place] + share * (values[place + 1] - values[place])
