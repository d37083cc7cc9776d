"""New rows are judged from the fit to a history.

Each value is the same to the bit whatever rows follow it, so a rerun on a grown file leaves the
earlier rows as they were.
"""

import numpy as np
from scipy import special

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics.models import lags
from gpu_cusum._statistics.models.design import spans_constant


def _times(rows: Floats, matrix: Floats) -> Floats:
    """Not a matrix product: BLAS rounds differently for different numbers of rows."""
    return np.asarray(
        sum(column[:, None] * row for column, row in zip(rows.T, matrix, strict=True))
    )


def in_terms_of_history(matrix: Floats, history: int) -> Floats:
    """Columns with the same span, which are orthonormal in the history."""
    constant = (matrix[:history] == matrix[0]).all(axis=0) & (matrix[0] != 0)
    if constant.any():
        pivot = matrix[:, [constant.argmax()]] / matrix[0, constant.argmax()]
        matrix = matrix - pivot * np.where(constant, 0, matrix[0])
    matrix = matrix / np.abs(matrix[:history]).max(axis=0)
    return _times(matrix, np.linalg.inv(np.linalg.qr(matrix[:history], "r")))


def forecast_errors(columns: Floats, y: Floats, history: int) -> Floats:
    """[row, series]: y less the history's fit, given columns that are orthonormal there."""
    if spans_constant(columns[:history]):
        # A large level would cost digits. Only a constant that lasts can absorb it.
        level = _times(columns, columns[:history].sum(axis=0)[:, None])
        y = y - y[0] * np.where(np.abs(level - 1) < 1e-9, 1, level)
    for _ in range(2):
        y = y - _times(columns, columns[:history].T @ y[:history])
    return y


def new_residuals(columns: Floats, errors: Floats, history: int) -> Floats:
    """The recursive residuals after the history, for which k rows of the identity can stand."""
    k = columns.shape[1]
    rows = np.vstack([np.eye(k), columns[history:]])
    values = np.vstack([np.zeros((k, errors.shape[1])), errors[history:]])
    return lags.recursive_residuals(values, None, list(rows.T[:, :, None]))


def conventional_bounds(history: int, rows: int, alpha: float) -> Floats:
    """Chu, Stinchcombe and White's, for sums of forecast errors over sigma root `history`."""
    x = np.arange(history + 1, history + rows + 1) / history
    return np.asarray(np.sqrt(x * (x - 1) * (special.chdtri(3, alpha) + np.log(x / (x - 1)))))
