"""Zivot and Andrews's (1992) statistic: the least Dickey-Fuller ratio over a break's dates."""

from typing import Any

import numpy as np

from gpu_cusum._statistics.critical.moments import gram_of
from gpu_cusum._statistics.unit_roots.adf import Lags, dickey_fuller


def candidates(rows: int) -> range:
    """The rows before a break, with 15% trimmed from each end."""
    return range(15 * rows // 100, 85 * rows // 100 + 1)


def zivot_andrews(y: Any, xp: Any, *, shift: str, lags: Lags) -> Any:
    """[path, date]: the ratios. Any lags are chosen once, with no break, as in statsmodels.

    Beside a constant and a trend, a step and a ramp that end at the date span what those that start
    there do. Their products with every variable are then running sums.
    """
    regression, dates = dickey_fuller(y, xp, 2, lags), candidates(y.shape[1])
    weights, columns = regression.weights(xp), regression.columns

    def beside(column: Any) -> list[Any]:
        sums = xp.cumsum(weights * column, axis=1)
        step = sums[:, dates.start - 2 : dates.stop - 2]
        ramp = xp.cumsum(sums, axis=1)[:, dates.start - 2 : dates.stop - 2] - step
        return [step] * (shift != "trend") + [ramp] * (shift != "level")

    rows = xp.maximum(xp.asarray(np.array(dates)[None] - 1.0) - regression.lags, 0)
    ramps, squares = rows * (rows - 1) / 2, rows * (rows - 1) * (2 * rows - 1) / 6
    own = {"level": [[rows]], "trend": [[squares]], "both": [[rows, ramps], [squares]]}[shift]
    *others, of_level, of_change = gram_of(columns, weights)
    level, change = map(beside, columns[-2:])
    gram = [[*row[:-2], *beside(x), *row[-2:]] for row, x in zip(others, columns, strict=False)]
    gram += [[*row, *last] for row, *last in zip(own, level, change, strict=True)]
    return regression.t_ratio([*gram, of_level, of_change], xp, len(own))
