"""Gregory and Hansen's (1996) statistic: the least Engle-Granger ratio over a shift's dates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_cusum._statistics.unit_roots.adf import Lags, adf, dickey_fuller
from gpu_cusum._statistics.unit_roots.engle_granger import departures
from gpu_cusum._statistics.unit_roots.zivot_andrews import candidates
from gpu_cusum._tracing.loops import scan

# This is the paper's own limit. Every date repeats the regression on all the lags.
MAX_CHOSEN_LAGS = 6


def shifted(x: Sequence[Any], after: Any, shift: str) -> list[Any]:
    return [*x, after, *(after * column for column in x if shift == "slopes")]


def gregory_hansen(y: Any, xp: Any, *, x: Sequence[Any], terms: int, shift: str, lags: Lags) -> Any:
    """[path, date]: the ratios. Any lags are chosen once, with no shift."""
    chosen = dickey_fuller(departures(y, x, xp, terms), xp, 0, lags).lags
    rows, dates = xp.asarray(np.arange(y.shape[1])[None]), candidates(y.shape[1])

    def at(date: Any, state: tuple[()]) -> tuple[tuple[()], Any]:
        left = departures(y, shifted(x, 1.0 * (rows >= date), shift), xp, terms)
        return state, adf(left, xp, terms=0, lags=Lags(lags.most), chosen=chosen)[:, 0]

    return scan(at, (), dates.start, dates.stop)[1]
