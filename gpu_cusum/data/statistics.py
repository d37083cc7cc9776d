"""Examples of statistics, which `gpu-cusum critical example:NAME` runs."""

from typing import Any


def dickey_fuller(errors: Any, xp: Any) -> Any:
    """The t ratio of the lagged level of a random walk, beside a constant."""
    lagged, change = xp.cumsum(errors, axis=1)[:, :-1], errors[:, 1:]
    x = lagged - lagged.mean(axis=1, keepdims=True)
    y = change - change.mean(axis=1, keepdims=True)
    xx, xy, yy = (x * x).sum(axis=1), (x * y).sum(axis=1), (y * y).sum(axis=1)
    return xy / xp.sqrt((xx * yy - xy * xy) / (change.shape[1] - 2))


def kpss(errors: Any, xp: Any) -> Any:
    """The statistic of Kwiatkowski, Phillips, Schmidt and Shin (1992) for a level, with no lags."""
    residuals = errors - errors.mean(axis=1, keepdims=True)
    sums = xp.cumsum(residuals, axis=1)
    return (sums * sums).mean(axis=1) / (residuals * residuals).sum(axis=1)
