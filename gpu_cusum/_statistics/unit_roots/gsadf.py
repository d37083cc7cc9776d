"""The GSADF statistic of Phillips, Shi and Yu (2015): the largest ADF ratio of any window."""

from typing import Any

from gpu_cusum._statistics.unit_roots.sadf import ratio_of, signed_squares, variables
from gpu_cusum._tracing.loops import scan


def backward_sadf(y: Any, xp: Any, *, lags: int, window: int) -> Any:
    """[path, end]: the largest ratio of the windows that end in each row. GSADF is its largest."""
    backwards = [column[:, ::-1] for column in variables(y, xp, lags)]
    rows = backwards[0].shape[1]
    counts = xp.arange(1, rows + 1, dtype=y.dtype)[None]

    def ending(later: Any, state: tuple[()]) -> tuple[tuple[()], Any]:
        columns = [column[:, later:] for column in backwards]
        return state, signed_squares(columns, counts[:, : rows - later], xp, window).max(axis=1)

    return ratio_of(scan(ending, (), 0, rows - window + 1)[1][:, ::-1], xp)
