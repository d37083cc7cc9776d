"""Products and equations of small matrices, one for each path, are written here as array code."""

import functools
import operator
from typing import Any

import numpy as np

from gpu_cusum._errors import UntraceableError
from gpu_cusum._tracing import rules
from gpu_cusum._tracing.arrays import Traced, holds_traced
from gpu_cusum._tracing.functions import function, stack, traced, where
from gpu_cusum._tracing.graph import graph, index
from gpu_cusum._tracing.rules import Rule

# Elimination is unrolled, and its code grows with the cube of this.
_MAX_ORDER = 16


@function
def matmul(x1: Any, x2: Any) -> Any:
    left, right = traced(x1), traced(x2)
    if right.ndim == 1:
        return np.sum(left * right, axis=-1)
    if left.ndim == 1:
        return np.sum(left[:, None] * right, axis=-2)
    product = np.sum(left[..., None] * right[..., None, :, :], axis=-2)
    rule, sizes = product.rule, product.rule.shape[-2:]
    if sizes[0] == sizes[1] and isinstance(sizes[0], int) and 1 < sizes[0] <= _MAX_ORDER:
        first = (index(0),) * (product.ndim - 2)
        corners = (0, sizes[0] - 1), (sizes[0] - 1, 0)
        product.is_gram = len({rule.at((*first, *map(index, own))) for own in corners}) == 1
    return product


@function
def dot(a: Any, b: Any) -> Any:
    if np.ndim(b) > 2:
        raise UntraceableError("`dot` pairs every path with every other, so use `@`")
    return matmul(a, b) if np.ndim(a) and np.ndim(b) else a * b


@function
def vecdot(x1: Any, x2: Any) -> Any:
    return np.sum(x1 * x2, axis=-1)


@function
def einsum(subscripts: str, *operands: Any, optimize: Any = False) -> Any:
    given, arrow, wanted = subscripts.replace(" ", "").partition("->")
    if not arrow:
        wanted = "..." + "".join(sorted(c for c in given if c.isalpha() and given.count(c) == 1))
    arrays, terms = [traced(own) for own in operands], given.split(",")
    spare = [
        array.ndim - len(term.replace("...", "")) for array, term in zip(arrays, terms, strict=True)
    ]
    digits = "0123456789"[: max(spare)]
    terms = [t.replace("...", digits[len(digits) - n :]) for t, n in zip(terms, spare, strict=True)]
    wanted = wanted.replace("...", digits)
    letters = list(dict.fromkeys(wanted + "".join(terms)))

    def spread(rule: Rule, term: str) -> Traced:
        shape = [rule.shape[term.index(c)] if c in term else 1 for c in letters]
        return Traced(
            Rule(shape, rule.kind, lambda at: rule.at(tuple(at[letters.index(c)] for c in term)))
        )

    product = functools.reduce(operator.mul, map(spread, (own.rule for own in arrays), terms))
    return np.sum(product, axis=tuple(range(len(wanted), len(letters))))


@function
def diagonal(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Any:
    if offset or graph().paths in (a.rule.shape[axis1], a.rule.shape[axis2]):
        raise UntraceableError(
            rules.MIXES_PATHS if not offset else "only the main diagonal compiles"
        )
    order = [axis for axis in range(a.ndim) if axis not in (axis1 % a.ndim, axis2 % a.ndim)]
    return einsum("...ii->...i", a.transpose([*order, axis1, axis2]))


@function
def trace(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Any:
    return np.sum(diagonal(a, offset, axis1, axis2), axis=-1)


@function
def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord is not None and not np.isscalar(axis):
        raise UntraceableError("this norm of a matrix has no compiled form, so write it with sums")
    if ord == np.inf:
        return np.max(np.abs(x), axis, keepdims=keepdims)
    return np.sum(np.abs(x) ** (ord or 2), axis, keepdims=keepdims) ** (1 / (ord or 2))


def _entries(matrix: Any) -> list[list[Any]]:
    rows, columns = matrix.shape[-2:]
    if graph().paths in (rows, columns):
        raise UntraceableError(rules.MIXES_PATHS)
    return [[matrix[..., row, column] for column in range(columns)] for row in range(rows)]


def _eliminated(a: Any, beside: list[list[Any]]) -> tuple[list[list[Any]], Any]:
    """The rows of an upper triangle with what stands beside them, and the sign of their order."""
    if (order := a.shape[-1]) > _MAX_ORDER:
        raise UntraceableError(
            f"it solves {order} equations at once, and at most {_MAX_ORDER} compile"
        )
    rows, sign = [row + more for row, more in zip(_entries(a), beside, strict=True)], 1.0
    for j in range(order):
        for i in range(j + 1, order) if not a.is_gram else ():
            swaps = np.abs(rows[i][j]) > np.abs(rows[j][j])
            for k in range(j, len(rows[j])):
                upper, lower = rows[j][k], rows[i][k]
                rows[j][k], rows[i][k] = where(swaps, lower, upper), where(swaps, upper, lower)
            sign = where(swaps, -sign, sign)
        for i in range(j + 1, order):
            factor = (rows[j][i] if a.is_gram else rows[i][j]) * (1 / rows[j][j])
            # Only the upper triangle of a symmetric matrix is needed.
            for k in range(i if a.is_gram else j + 1, len(rows[j])):
                rows[i][k] = rows[i][k] - factor * rows[j][k]
    return rows, sign


@function
def solve(a: Any, b: Any) -> Any:
    if not holds_traced(a):
        return matmul(np.linalg.inv(a), b)
    a, b = traced(a), traced(b)
    rows, order = _eliminated(a, _entries(b[:, None] if b.ndim == 1 else b))[0], a.shape[-1]
    solved = [row[order:] for row in rows]
    for j in reversed(range(order)):
        solved[j] = [value * (1 / rows[j][j]) for value in solved[j]]
        for i in range(j):
            solved[i] = [own - rows[i][j] * x for own, x in zip(solved[i], solved[j], strict=True)]
    found = stack([stack(row, -1) for row in solved], -2)
    return found[..., 0] if b.ndim == 1 else found


@function
def lstsq(a: Any, b: Any, rcond: Any = None) -> Any:
    if holds_traced(a):
        raise UntraceableError("`lstsq` takes one matrix for all paths, so use `linalg.solve`")
    coefficients = matmul(np.linalg.pinv(a), b)
    squares = np.sum((b - matmul(a, coefficients)) ** 2, axis=0)
    return coefficients, squares, np.linalg.matrix_rank(a), np.linalg.svd(a, compute_uv=False)


@function
def inv(a: Any) -> Any:
    return solve(a, np.eye(a.shape[-1]))


@function
def det(a: Any) -> Any:
    rows, sign = _eliminated(a, [[]] * a.shape[-1])
    return functools.reduce(operator.mul, (row[j] for j, row in enumerate(rows)), sign)
