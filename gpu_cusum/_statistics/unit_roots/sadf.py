"""The SADF statistic of Phillips, Wu and Yu (2011): the largest ADF ratio of a growing window."""

import math
from typing import Any

from gpu_cusum._statistics.unit_roots.adf import lagged

# In float32, what is left of a sum of squares below this share is rounding error.
_FLAT = 1e-6


def shortest_window(rows: int) -> int:
    """This is the rule of Phillips, Shi and Yu (2015), in rows of the regression."""
    return int((0.01 + 1.8 / math.sqrt(rows)) * rows)


def variables(y: Any, xp: Any, lags: int) -> list[Any]:
    """The lagged changes, the level and the change, in the rows that have them all."""
    change = y[:, 1:] - y[:, :-1]
    return [column[:, lags:] for column in (*lagged(change, xp, lags), y[:, :-1], change)]


def signed_squares(columns: list[Any], rows: Any, xp: Any, window: int) -> Any:
    """[path, window]: each ratio times its size, for the first `window` rows and for all more.

    `rows` counts from 1. The square spares a root, and has its largest in the same place.
    """
    *changes, level, change = columns
    # From the window's own first level, so that float32 keeps its digits.
    columns = [*changes, level - level[:, :1], change]
    sums = [xp.cumsum(column, axis=1) for column in columns]
    gram = [
        [
            rows * xp.cumsum(column * other, axis=1) - own * total
            for other, total in zip(columns[i:], sums[i:], strict=True)
        ]
        for i, (column, own) in enumerate(zip(columns, sums, strict=True))
    ]
    for _ in changes:
        (pivot, *products), *gram = gram
        inverse = 1 / (pivot + 1e-20)
        gram = [
            [
                entry - products[i] * inverse * product
                for entry, product in zip(row, products[i:], strict=True)
            ]
            for i, row in enumerate(gram)
        ]
    (levels, both), (moves,) = gram
    whole = levels * moves
    # A window in which the series stands still has a ratio of 0.
    left = xp.maximum(whole - both * both, _FLAT * xp.abs(whole) + 1e-30)
    # To pass over the short windows, and not to cut them off, lets one loop do all of this.
    return xp.where(rows < window, -1e30, both * xp.abs(both) * (rows - (len(changes) + 2)) / left)


def ratio_of(square: Any, xp: Any) -> Any:
    return xp.sign(square) * xp.sqrt(xp.abs(square))


def sadf(y: Any, xp: Any, *, lags: int, window: int) -> Any:
    """[path, 1]"""
    columns = variables(y, xp, lags)
    counts = xp.arange(1, columns[0].shape[1] + 1, dtype=y.dtype)[None]
    return ratio_of(signed_squares(columns, counts, xp, window).max(axis=1, keepdims=True), xp)
