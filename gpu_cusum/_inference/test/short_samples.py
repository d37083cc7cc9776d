"""Where the robust check has too few rows, `sup-f` gives the verdict, with its power."""

import numpy as np
from scipy import special

from gpu_cusum._inputs.samples import Sample
from gpu_cusum._results.test.records import ProcessTest
from gpu_cusum._statistics.models.lags import carried_on

FALLBACK, POWER = "sup-f", 0.8
# In standard deviations of the errors.
_SHIFTS = np.geomspace(0.3, 60, 120)


def detectable_shift(sample: Sample, place: int, test: ProcessTest) -> tuple[float, float] | None:
    """A shift of the intercept at the middle that the test finds with POWER, and the errors' size.

    It goes by the F ratio at the true date alone, which understates the power a little. Lags of y
    take up part of the shift, and are allowed for.
    """
    matrix, (rows, columns) = sample.design.matrix, sample.design.matrix.shape
    sigma = float(sample.scales[place]) * np.sqrt(rows / (rows - columns))
    step, moves = 1.0 * (np.arange(rows) >= rows // 2), np.zeros_like(matrix)
    if sample.lag_terms:
        moves = carried_on(sample.lag_terms, np.linalg.lstsq(matrix, sample.y[:, place])[0], step)
    limit, sizes = test.upper[len(test.upper) // 2] / columns, np.abs(matrix).max(axis=0)
    for shift in _SHIFTS.tolist():
        basis = np.linalg.qr((matrix + shift * sigma * moves) / sizes)[0]
        seen = shift**2 * (step @ step - ((basis.T @ step) ** 2).sum())
        if 1 - special.ncfdtr(columns, rows - 2 * columns, max(seen, 0), limit) >= POWER:
            return shift, sigma
    return None
