"""Products and equations of small matrices, one for each path, are written here as array code."""

import functools
import itertools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_cusum._errors import UntraceableError
from gpu_cusum._tracing import rules
from gpu_cusum._tracing.arrays import Traced, holds_traced
from gpu_cusum._tracing.functions import function, stack, traced, where
from gpu_cusum._tracing.graph import graph, index
from gpu_cusum._tracing.loops import scan
from gpu_cusum._tracing.rules import Rule

# Elimination is unrolled, and its code grows with the cube of this.
_MAX_ORDER = 16
# The sweeps converge quadratically, and these bring such an order to the last digit.
_MAX_JACOBI_ORDER, _SWEEPS = 8, 8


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


def _square(a: Any, most: int) -> list[list[Any]]:
    if (order := a.shape[-1]) > most:
        raise UntraceableError(f"it solves {order} equations at once, and at most {most} compile")
    return _entries(a)


def _matrix(rows: list[list[Any]]) -> Any:
    return stack([stack(row, -1) for row in rows], -2)


def _eliminated(a: Any, beside: list[list[Any]]) -> tuple[list[list[Any]], Any]:
    """The rows of an upper triangle with what stands beside them, and the sign of their order."""
    rows = [row + more for row, more in zip(_square(a, _MAX_ORDER), beside, strict=True)]
    order, sign = len(rows), 1.0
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
    if b.ndim > 1 and b.shape[-1] > _MAX_ORDER:
        return matmul(inv(a), b)
    rows, order = _eliminated(a, _entries(b[:, None] if b.ndim == 1 else b))[0], a.shape[-1]
    solved = [row[order:] for row in rows]
    for j in reversed(range(order)):
        solved[j] = [value * (1 / rows[j][j]) for value in solved[j]]
        for i in range(j):
            solved[i] = [own - rows[i][j] * x for own, x in zip(solved[i], solved[j], strict=True)]
    found = _matrix(solved)
    return found[..., 0] if b.ndim == 1 else found


def _when_needed(size: int, make: Callable[[], Any]) -> Traced:
    made = functools.cache(make)
    return Traced(Rule([size], "f", lambda place: made().rule.at(place)))


@function
def pinv(a: Any) -> Any:
    """Of full rank. The normal equations lose digits, which the pilot's check would show."""
    return solve(a.mT @ a, a.mT)


@function
def lstsq(a: Any, b: Any, rcond: Any = None) -> Any:
    if holds_traced(a):
        coefficients, rank = solve(gram := a.T @ a, a.T @ b), a.shape[1]
        sizes: Any = _when_needed(rank, lambda: np.sqrt(eigvalsh(gram))[::-1])
    else:
        coefficients, rank = matmul(np.linalg.pinv(a), b), np.linalg.matrix_rank(a)
        sizes = np.linalg.svd(a, compute_uv=False)
    squares = np.sum((b - matmul(a, coefficients)) ** 2, axis=0)
    return coefficients, np.atleast_1d(squares), rank, sizes


@function
def vander(x: Any, N: int, increasing: bool = False) -> Any:
    return stack([x**power for power in range(N)][:: 1 if increasing else -1], -1)


@function
def polyfit(x: Any, y: Any, deg: int) -> Any:
    if holds_traced(x):
        return lstsq(vander(x, deg + 1), y)[0]
    sizes = np.linalg.norm(powers := np.vander(np.asarray(x, float), deg + 1), axis=0)
    return matmul(np.linalg.pinv(powers / sizes) / sizes[:, None], y)


@function
def polyval(p: Any, x: Any) -> Any:
    return functools.reduce(lambda value, own: value * x + own, p, 0 * x)


@function
def outer(a: Any, b: Any) -> Any:
    return np.ravel(a)[:, None] * np.ravel(b)


@function
def diag(v: Any) -> Any:
    return diagonal(v) if v.ndim == 2 else where(np.eye(len(v), dtype=bool), v, 0)


@function
def cov(m: Any, y: Any = None, rowvar: bool = True, bias: bool = False, ddof: Any = None) -> Any:
    given = [traced(own) for own in (m, y) if own is not None]
    rows = [row for a in given for row in ([a] if a.ndim == 1 else a if rowvar else a.T)]
    rows = [row - row.mean() for row in rows]
    count = rows[0].shape[0] - ((not bias) if ddof is None else ddof)
    return stack([stack([a @ b / count for b in rows]) for a in rows]).squeeze()


@function
def corrcoef(x: Any, y: Any = None, rowvar: bool = True) -> Any:
    sizes = np.sqrt(diagonal(products := cov(x, y, rowvar)))
    return np.clip(products / sizes[:, None] / sizes, -1, 1)


@function
def cholesky(a: Any, *, upper: bool = False) -> Any:
    rows = _square(a.mT if upper else a, _MAX_ORDER)
    for j, i in itertools.combinations_with_replacement(range(len(rows)), 2):
        left = rows[i][j] - sum(rows[i][k] * rows[j][k] for k in range(j))
        rows[j][i] = np.zeros_like(left)
        rows[i][j] = np.sqrt(left) if i == j else left / rows[j][j]
    return _matrix(rows).mT if upper else _matrix(rows)


@function
def eigvalsh(a: Any, UPLO: str = "L") -> Any:
    """By Jacobi's rotations, whose fixed count of sweeps needs no branch."""
    rows = _square(a if UPLO.upper() == "L" else a.mT, _MAX_JACOBI_ORDER)
    places = list(itertools.combinations_with_replacement(order := range(len(rows)), 2))

    def sweep(_: Any, state: tuple[Any, ...]) -> tuple[tuple[Any, ...], None]:
        at = dict(zip(places, state, strict=True))
        for p, q in itertools.combinations(order, 2):
            half, off = (at[q, q] - at[p, p]) / 2, at[p, q]
            tangent = where(off == 0, 0.0, off / (half + np.copysign(np.hypot(half, off), half)))
            # Products that underflow are slow, and a rotation so small changes nothing.
            tangent = where(abs(tangent) < (1e-30 if graph().is_double else 1e-9), 0.0, tangent)
            cosine = 1 / np.sqrt(1 + tangent * tangent)
            at[p, p], at[q, q] = at[p, p] - tangent * off, at[q, q] + tangent * off
            at[p, q] = np.zeros_like(off)
            for k in (k for k in order if k not in (p, q)):
                one, other = (min(k, p), max(k, p)), (min(k, q), max(k, q))
                x, y = at[one], at[other]
                at[one], at[other] = cosine * (x - tangent * y), cosine * (y + tangent * x)
        return tuple(at.values()), None

    last = scan(sweep, [rows[j][i] for i, j in places], 0, _SWEEPS if len(rows) > 2 else 1)[0]
    return np.sort(stack([own for own, (i, j) in zip(last, places, strict=True) if i == j], -1))


@function
def slogdet(a: Any) -> Any:
    rows, sign = _eliminated(a, [[]] * a.shape[-1])
    pivots = stack([row[j] for j, row in enumerate(rows)], -1)
    return sign * np.sign(pivots).prod(axis=-1), np.log(abs(pivots)).sum(axis=-1)


@function
def inv(a: Any) -> Any:
    return solve(a, np.eye(a.shape[-1]))


@function
def det(a: Any) -> Any:
    rows, sign = _eliminated(a, [[]] * a.shape[-1])
    return functools.reduce(operator.mul, (row[j] for j, row in enumerate(rows)), sign)
