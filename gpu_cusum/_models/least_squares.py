"""Least squares for every path at once, as array code that the tracer can compile.

A `Gram` is the upper triangle of the variables' sums of products. Its entries broadcast, so some
may have a last axis that runs over dates or windows while the others do not.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

Gram = list[list[Any]]
# What is left of a variable's sum of squares below this share is rounding error.
_COLLINEAR = 1e-11
_FEW = 4


def gram_of(columns: Sequence[Any], weights: Any = 1) -> Gram:
    """Each entry keeps the axis of the rows, with a length of 1."""
    if len(columns) > _FEW and all(type(own) is np.ndarray for own in columns):
        # Real arrays get all their sums in one product of matrices.
        stacked = np.stack(np.broadcast_arrays(*columns), axis=1)
        sums = stacked * np.atleast_2d(weights)[:, None] @ stacked.mT
        by_pair = np.ascontiguousarray(sums.transpose(1, 2, 0))[..., None]
        return [list(row[i:]) for i, row in enumerate(by_pair)]
    return [
        [(weighted * other).sum(axis=1, keepdims=True) for other in columns[i:]]
        for i, weighted in enumerate(column * weights for column in columns)
    ]


def eliminations(gram: Gram, xp: Any, used: Sequence[Any]) -> Iterator[tuple[list[Any], Gram]]:
    """Takes out the first variables in turn, and gives the others' slopes on each and what is left.

    A variable stays in where its entry of `used` is false, or where it adds nothing.
    """
    sizes = [row[0] for row in gram]
    for size, is_used in zip(sizes, used, strict=False):
        (pivot, *products), *gram = gram
        is_new = (pivot > _COLLINEAR * size) & is_used
        inverse = is_new / xp.where(is_new, pivot, 1.0)
        slopes = [product * inverse for product in products]
        gram = [
            [entry - slope * product for entry, product in zip(row, products[i:], strict=True)]
            for i, (row, slope) in enumerate(zip(gram, slopes, strict=True))
        ]
        yield slopes, gram


def left_by(gram: Gram, xp: Any, used: Sequence[Any]) -> Gram:
    """The other variables' sums of products, once the first have been taken out."""
    for _, left in eliminations(gram, xp, used):
        gram = left
    return gram


def coefficients_of(gram: Gram, xp: Any) -> list[Any]:
    """Of the last variable on all the others."""
    found: list[Any] = []
    for slopes, _ in reversed(list(eliminations(gram, xp, [True] * (len(gram) - 1)))):
        found.insert(0, slopes[-1] - sum(s * b for s, b in zip(slopes, found, strict=False)))
    return found


def residuals_of(y: Any, columns: Sequence[Any], xp: Any) -> Any:
    found = coefficients_of(gram_of([*columns, y]), xp)
    return y - sum(b * column for b, column in zip(found, columns, strict=True))


def _lags(values: Any, order: int) -> list[Any]:
    """The values themselves come last."""
    return [values[:, lag : lag + values.shape[1] - order] for lag in range(order + 1)]


def _loss_of(columns: Sequence[Any], xp: Any, weights: Any) -> Any:
    left = left_by(gram_of(columns, weights), xp, [True] * (len(columns) - 1))[0][0]
    return columns[-1].shape[1] * xp.log(xp.maximum(left, 0) + 1e-30)


def loss(residuals: Any, xp: Any, order: int, weights: Any = 1) -> Any:
    """[path, 1]: the rows times the log of the RSS of the residuals' own autoregression."""
    return _loss_of(_lags(residuals, order), xp, weights)


def loss_beside(y: Any, columns: Sequence[Any], xp: Any, order: int, weights: Any) -> Any:
    """The same for a regression, after one turn of Cochrane and Orcutt's method.

    Under persistent errors least squares misjudges a step, and what it leaves has a jump.
    """
    fit = coefficients_of(gram_of(_lags(residuals_of(y, columns, xp), order), weights), xp)

    def whitened(values: Any) -> Any:
        *past, now = _lags(values, order)
        return now - sum(weight * own for weight, own in zip(fit, past, strict=True))

    return _loss_of([*map(whitened, columns), whitened(y)], xp, weights)
