"""Finds, from their values, the regressors that are made from earlier y.

So a lag is recognised wherever it came from: a formula, a fitted model or a column of a file.
"""

from collections.abc import Iterator

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics.models.lags import LagTerm

# A lag shows as well in this many rows as in a million.
_ROWS_LOOKED_AT = 4096
# Fewer values than this can match by chance.
_MIN_MATCHES = 5
# Rows that were dropped break the pattern, and so does rounding, by a little.
_SHARE_THAT_MATCH, _ROUNDING = 0.75, 0.02
# This covers a moving average over five years of months. An exact fit means something only with
# rows to spare.
_MAX_FILTER, _SPARE_ROWS, _EXACT_FIT = 70, 10, 1e-3
# The search for an error-correction term fits each column to all the others, which is slow past
# this.
_MAX_COMPANIONS = 20


def _shift(target: Floats, source: Floats) -> tuple[int, float] | None:
    """The lag and the factor at which the source gives the target, if there are any."""
    count = len(target)
    if count <= _MIN_MATCHES:
        return None
    signs = np.sign([target - np.sort(target)[count // 2], source - np.sort(source)[count // 2]])
    one, other = np.fft.rfft(signs, 2 << count.bit_length())
    lags = np.arange(1, count - _MIN_MATCHES + 1)
    agreement = np.abs(np.fft.irfft(one * other.conj())[lags]) / np.sqrt(count - lags)
    for lag in lags[np.argsort(-agreement)[:3]].tolist():
        later, earlier = target[lag:], source[:-lag]
        both = (later != 0) & (earlier != 0)
        if both.sum() < _MIN_MATCHES:
            continue
        factor = float(np.sort(later[both] / earlier[both])[both.sum() // 2])
        slack = _ROUNDING * np.sort(np.abs(later[both]))[both.sum() // 2]
        matches = (np.abs(later - factor * earlier)[both] <= slack).sum()
        moving = ((later != 0) | (earlier != 0)).sum()
        # A short overlap, or values that recur, can match by chance.
        distinct = len(np.unique(later[both]))
        needed = _SHARE_THAT_MATCH if moving >= 20 and distinct > 8 else 1
        if matches >= needed * moving and (distinct > 4 or count - lag >= 20):
            return lag, factor
    return None


def _as_shift(index: int, column: Floats, y: Floats) -> list[LagTerm]:
    """A lag of y, of the level whose difference y is, or of the difference of y."""
    if shift := _shift(np.diff(column), np.diff(y)):
        return [LagTerm(index, shift[0], False, shift[1])]
    if shift := _shift(np.diff(column, 2), np.diff(y)[1:]):
        return [LagTerm(index, shift[0], True, shift[1])]
    if shift := _shift(np.diff(column)[1:], np.diff(y, 2)):
        return [
            LagTerm(index, shift[0], False, shift[1]),
            LagTerm(index, shift[0] + 1, False, -shift[1]),
        ]
    return []


def _exact_fit(matrix: Floats, targets: Floats) -> tuple[Floats, np.typing.NDArray[np.bool_]]:
    matrix, targets = matrix - matrix.mean(axis=0), targets - targets.mean(axis=0)
    scales = np.abs(matrix).max(axis=0) + 1e-300
    weights = np.linalg.lstsq(matrix / scales, targets)[0] / scales[:, None]
    left = np.abs(targets - matrix @ weights).max(axis=0)
    return weights, left <= _EXACT_FIT * np.median(np.abs(targets), axis=0)


def _terms_of_steps(index: int, weights: Floats) -> list[LagTerm]:
    """Finds the terms from the weights of earlier y in the column's difference."""
    summed = bool(abs(weights.sum()) > 10 * _EXACT_FIT * np.abs(weights).max())
    weights = weights if summed else np.cumsum(weights)
    kept = np.flatnonzero(np.abs(weights) > 10 * _EXACT_FIT * np.abs(weights).max())
    return [LagTerm(index, lag + 1, summed, float(weights[lag])) for lag in kept.tolist()]


def _as_filters(matrix: Floats, y: Floats, open_columns: list[int]) -> Iterator[LagTerm]:
    """Moving averages of y, and error-correction terms, which also hold the other regressors."""
    steps = np.diff(matrix, axis=0, prepend=np.nan)

    def earlier(depth: int) -> Floats:
        return np.column_stack([y[depth - lag : -lag] for lag in range(1, depth + 1)])

    if (depth := min(_MAX_FILTER, (len(y) - _SPARE_ROWS) // 2)) < 2:
        return
    weights, exact = _exact_fit(earlier(depth), steps[depth:, open_columns])
    for place in np.flatnonzero(exact):
        yield from _terms_of_steps(open_columns[place], weights[:, place])
    rest = [index for index, fits in zip(open_columns, exact, strict=True) if not fits]
    if not 1 < len(rest) <= min(_MAX_COMPANIONS, len(y) - _SPARE_ROWS - 2):
        return
    for index in rest:
        target, others = steps[1:, [index]], matrix[:-1, [i for i in rest if i != index]]
        weights, exact = _exact_fit(np.column_stack([earlier(1), others]), target)
        if exact[0] and not _exact_fit(others, target)[1][0]:
            yield LagTerm(index, 1, True, float(weights[0, 0]))


def find_lag_terms(y: Floats, matrix: Floats, declared: int) -> tuple[LagTerm, ...]:
    """The last `declared` columns are known to be the first lags of y."""
    first = matrix.shape[1] - declared
    lag_terms = [LagTerm(first + lag, lag + 1, False, 1.0) for lag in range(declared)]
    y, matrix = y[-_ROWS_LOOKED_AT:], matrix[-_ROWS_LOOKED_AT:, :first]
    bends = np.abs(np.diff(matrix, 4, axis=0)).max(axis=0, initial=0)
    open_columns = []
    # Constants and polynomial trends are the same whatever y does, however closely it follows them.
    for index in np.flatnonzero(bends > 1e-12 * np.abs(matrix).max(axis=0)).tolist():
        shifts = _as_shift(index, matrix[:, index], y)
        lag_terms += shifts
        if not shifts and len(np.unique(matrix[:, index])) > 2:
            open_columns.append(index)
    if open_columns:
        lag_terms += _as_filters(matrix, y, open_columns)
    return tuple(sorted(lag_terms))


def may_have_lags(y: Floats, matrix: Floats) -> np.typing.NDArray[np.bool_]:
    """A quick screen of many series: a column that is y shifted ends in one of its values."""
    moving = matrix[-1, (matrix != matrix[0]).any(axis=0)]
    return np.asarray(np.isin(y, moving).any(axis=0))
