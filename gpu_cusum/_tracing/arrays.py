"""A `Traced` stands in for an array while the user's function is called.

NumPy hands it every ufunc and function, so the function may use `xp` or NumPy itself. What would
need its values, such as an `if`, raises an error that gives the cure.
"""

import math
import operator
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from gpu_cusum._errors import UntraceableError
from gpu_cusum._tracing import indexing, operations, rules
from gpu_cusum._tracing.graph import LONG_LOOP, Node, Size, as_size, graph, greatest, known
from gpu_cusum._tracing.instructions import Kind
from gpu_cusum._tracing.rules import Rule

# NumPy's functions by name, which `functions.py` and `linalg.py` fill in.
FUNCTIONS: dict[str, Callable[..., Any]] = {}
_TYPES = {"b": np.dtype(bool), "i": np.dtype(np.int64), "f": np.dtype(np.float64)}
# An axis that is no longer than this may be one of coefficients or lags, and not of steps.
_FEW = 16
_METHODS = (
    "all", "any", "argmax", "argmin", "clip", "cumprod", "cumsum", "diagonal", "dot", "max", "mean",
    "min", "prod", "ravel", "repeat", "round", "squeeze", "std", "sum", "swapaxes", "take", "trace",
    "var", "argsort", "flatten",
)  # fmt: skip


def rule_of(value: Any) -> Rule:
    if isinstance(value, Traced):
        return value.rule
    if isinstance(value, list | tuple) and holds_traced(value):
        stacked: Traced = FUNCTIONS["stack"](value)
        return stacked.rule
    values = np.array(value)
    if graph().paths in values.shape and values.dtype.kind == "i":
        # The paths' own numbers may serve as an index, so they are refused only when they are read.
        unread = Rule((*values.shape, 2), "i", lambda place: rules.constant(values).at(place))
        unread.shape, unread.values = values.shape, values
        return unread
    return rules.constant(values)


def holds_traced(value: Any) -> bool:
    if isinstance(value, slice):
        value = (value.start, value.stop)
    if isinstance(value, list | tuple):
        return any(map(holds_traced, value))
    return isinstance(value, Traced)


def size_of(value: Any) -> Size:
    return indexing.whole_number(rule_of(value), "a length")


def as_value(size: Size) -> Any:
    """This is how the user's function sees it."""
    own = as_size(size)
    return own if isinstance(own, int) else Traced(Rule((), "i", lambda _: own))


def common_kind(*given: Rule) -> str:
    return max((rule.kind for rule in given), key="bif".index)


def converted(rule: Rule, kind: str) -> Rule:
    def convert(value: Node) -> Node:
        if kind == "b":
            return operations.as_mask(value)
        is_cut = kind == "i" and rule.kind == "f"
        return operations.apply("trunc", value) if is_cut else value

    return rule if kind == rule.kind else rules.mapped(convert, kind, rule)


def _key(given: Any) -> list[Any]:
    def entry(own: Any) -> Any:
        if isinstance(own, slice):
            return slice(
                *(None if e is None else rule_of(e) for e in (own.start, own.stop, own.step))
            )
        if own is None or own is Ellipsis:
            return own
        is_mask = not holds_traced(own) and np.ndim(own) == 1 and np.asarray(own).dtype == bool
        return rule_of(np.flatnonzero(own) if is_mask else own)

    return [entry(own) for own in (given if isinstance(given, tuple) else (given,))]


def _refuse(message: str) -> Callable[..., NoReturn]:
    def method(*_: Any, **__: Any) -> NoReturn:
        raise UntraceableError(message)

    return method


def reduce(
    name: str, array: Any, axis: Any = 0, dtype: Any = None, *, keepdims: bool = False
) -> Any:
    rule = rule_of(array) if dtype is None else Traced(rule_of(array)).astype(dtype).rule
    kind = getattr(np, name).reduce(np.ones(1, _TYPES[rule.kind])).dtype.kind
    shape, count = rule.shape, len(rule.shape)
    axes = range(count) if axis is None else normalize_axis_tuple(axis, count)
    for own in sorted(axes, reverse=True):
        rule = rules.reduced(name, rule, own, kind)
    if keepdims:
        rule = indexing.reshaped(rule, [1 if a in axes else size for a, size in enumerate(shape)])
    return Traced(rule)


def accumulate(name: str, array: Any, axis: Any = 0, dtype: Any = None) -> Any:
    rule = rule_of(array) if dtype is None else Traced(rule_of(array)).astype(dtype).rule
    if axis is None and len(rule.shape) > 1:
        raise UntraceableError(rules.MIXES_PATHS)
    kind = getattr(np, name).accumulate(np.ones(1, _TYPES[rule.kind])).dtype.kind
    return Traced(
        rules.accumulated(name, rule, normalize_axis_index(axis or 0, len(rule.shape)), kind)
    )


class Traced(np.lib.mixins.NDArrayOperatorsMixin):
    """A view looks at its base anew whenever that has been changed, as NumPy's own does."""

    # Set by `matmul` on a product such as X'X, whose equations need no pivots.
    is_gram = False

    def __init__(self, rule: Rule) -> None:
        self._rule = rule
        self._view: tuple[Traced, Rule, Callable[[Rule], Rule], Any] | None = None

    @property
    def rule(self) -> Rule:
        if self._view and (base := self._view[0].rule) is not self._view[1]:
            self._view = (self._view[0], base, *self._view[2:])
            self._rule = self._view[2](base)
        return self._rule

    def view_by(self, see: Callable[[Rule], Rule], key: Any = None) -> "Traced":
        view = Traced(see(self.rule))
        view._view = (self, self.rule, see, key)
        return view

    def _change(self, rule: Rule) -> None:
        if self.rule.depth < len(graph().scans) and not self._view:
            raise UntraceableError(
                "a step of `scan` changes an array from outside, so return the value"
            )
        if self._view is None:
            self._rule, self.is_gram = rule, False
        elif self._view[3] is None:
            raise UntraceableError("it changes a reshaped array in place, so write `a = a + b`")
        else:
            self._view[0][self._view[3]] = Traced(rule)

    shape = property(lambda self: tuple(map(as_value, self.rule.shape)))
    ndim = property(lambda self: len(self.rule.shape))
    size = property(lambda self: math.prod(self.shape))
    dtype = property(lambda self: _TYPES[self.rule.kind])
    real = property(lambda self: self)
    T = property(lambda self: self.transpose())
    mT = property(lambda self: self.swapaxes(-1, -2))

    def __len__(self) -> int:
        return operator.index(self.shape[0])

    def __iter__(self) -> Iterator["Traced"]:
        return (self[place] for place in range(len(self)))

    def _count_pick(self, given: Any) -> None:
        left, shape = graph().picks_left, self.rule.shape
        first = given[0] if isinstance(given, tuple) and given else given
        if left is not None and shape and greatest(shape[0]) > _FEW and not holds_traced(first):
            graph().picks_left = left - (1 if isinstance(first, int | np.integer) else 1 / 8)
            if left < 0:
                raise UntraceableError(LONG_LOOP)

    def sort(self, axis: int = -1, kind: Any = None) -> None:
        self._change(FUNCTIONS["sort"](self, axis).rule)

    def item(self) -> "Traced":
        return self.reshape(())

    def __getitem__(self, given: Any) -> "Traced":
        self._count_pick(given)
        key = _key(given)
        if any(isinstance(own, Rule) and own.shape for own in key):
            return Traced(indexing.indexed(self.rule, key))
        return self.view_by(
            lambda rule: indexing.indexed(rule, key),
            (given,) if not isinstance(given, tuple) else given,
        )

    def __setitem__(self, given: Any, value: Any) -> None:
        self._count_pick(given)
        rule = converted(rule_of(value), self.rule.kind)
        if isinstance(given, Traced) and given.dtype == bool and not rule.shape:
            mask = given[(..., *[None] * (self.ndim - given.ndim))].rule
            self._change(rules.mapped(operations.where, rule.kind, mask, rule, self.rule))
        else:
            self._change(indexing.assigned(self.rule, _key(given), rule))

    def astype(self, dtype: Any, copy: bool = True) -> "Traced":
        """The precision is the kernel's own, whatever is asked for."""
        if (kind := np.dtype(dtype).kind.replace("u", "i")) not in _TYPES:
            raise UntraceableError(
                f"it makes numbers of the type {np.dtype(dtype)}, and only real ones compile"
            )
        return Traced(converted(self.rule, kind))

    def copy(self, order: str = "C") -> "Traced":
        rule = self.rule
        return Traced(
            rule if rule.depth == len(graph().scans) else Rule(rule.shape, rule.kind, rule.at)
        )

    def transpose(self, *axes: Any) -> "Traced":
        given = axes[0] if len(axes) == 1 else axes
        order = normalize_axis_tuple(given or range(self.ndim)[::-1], self.ndim)
        return self.view_by(lambda rule: indexing.transposed(rule, order))

    def reshape(self, *shape: Any) -> "Traced":
        given = shape[0] if isinstance(shape[0], list | tuple) else shape
        sizes = [size_of(size) for size in given]
        return self.view_by(lambda rule: indexing.reshaped(rule, sizes))

    def __getattr__(self, name: str) -> Any:
        if name in _METHODS:
            return lambda *given, **options: FUNCTIONS[name](self, *given, **options)
        if name.startswith("_"):
            raise AttributeError(name)
        raise UntraceableError(f"an array's `{name}` has no compiled form, so do without it")

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        (out,), name = options.pop("out", (None,)), ufunc.__name__
        if getattr(np, name, None) is not ufunc and name not in FUNCTIONS:
            raise UntraceableError(
                f"`{name}` has no compiled form, so write it with other functions"
            )
        if method == "outer":
            first, second = inputs
            first = Traced(rule_of(first))[(..., *[None] * np.ndim(second))]
            inputs, method = (first, second), "__call__"
        if method in ("reduce", "accumulate"):
            found = (reduce if method == "reduce" else accumulate)(name, *inputs, **options)
        elif method != "__call__" or set(options) - {"dtype"}:
            raise UntraceableError(f"this use of `{name}` has no compiled form, so call it plainly")
        elif name in FUNCTIONS:
            found = FUNCTIONS[name](*inputs)
        else:
            given = [rule_of(own) for own in inputs]
            samples = (np.ones((), _TYPES[own.kind]) for own in given)
            kind = getattr(np, name)(*samples, **options).dtype.kind
            found = Traced(rules.elementwise(name, kind.replace("u", "i"), *given))
        # A single number is never changed in place.
        if out is None or not out.shape:
            return found
        if not isinstance(out, Traced):
            raise UntraceableError("it changes a constant array in place, so write `a = a + b`")
        out._change(indexing.broadcast(converted(found.rule, out.rule.kind), out.rule.shape))
        return out

    def __array_function__(self, function: Any, types: Any, given: Any, options: Any) -> Any:
        if (name := function.__name__) not in FUNCTIONS:
            raise UntraceableError(
                f"`{name}` has no compiled form, so write it with other functions"
            )
        return FUNCTIONS[name](*given, **options)

    def __index__(self) -> int:
        value = None if self.rule.shape else self.rule.at(())
        if value is None or value.kind is not Kind.INDEX or known(value) is None:
            raise UntraceableError(
                "it needs a step's number in Python, so index only arrays that came through "
                "`xp.asarray`, and loop with `gpu_cusum.scan`"
            )
        return known(value) or 0

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        # NumPy comes here when it has failed to make an index of a step's number.
        if not self.rule.shape and self.rule.kind == "i":
            self.__index__()
        raise UntraceableError(
            "it hands an array to code that needs its values, so use NumPy's own functions"
        )

    __bool__ = _refuse("it branches on a value, so use `np.where`, `np.minimum` or `np.maximum`")
    __float__ = __int__ = _refuse(
        "it turns a value into a Python number, so use NumPy's own functions"
    )
    __hash__ = None  # type: ignore[assignment]


class Constant(np.ndarray[Any, Any]):
    """An array that came from `xp`, and so can be indexed by a traced value."""

    def __getitem__(self, key: Any) -> Any:
        if holds_traced(key):
            return Traced(rule_of(self))[key]
        return super().__getitem__(key)
