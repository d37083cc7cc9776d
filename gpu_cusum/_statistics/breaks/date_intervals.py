"""These are intervals for the date of a break, as counts of the rows before it.

Ours inverts the likelihood ratio, as in Eo and Morley (2015). Bai's (1997) is given beside it.
"""

import math

import numpy as np
from scipy import special

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics.breaks.regimes import RegimeFit
from gpu_cusum._statistics.breaks.segment_sums import SegmentSums
from gpu_cusum._statistics.models.autoregression import long_run_ratio
from gpu_cusum._statistics.models.design import conditioned
from gpu_cusum._statistics.sums import TINY

# Each turn keeps one of these sections, which narrows the range to 1e-11, far below one row.
_TURNS, _SECTIONS = 9, 32


def _change(fit: RegimeFit, moving: Floats, index: int) -> Floats:
    """What the break adds to the fit, in the rows of the regimes on both sides of it."""
    before, after = fit.spans[index : index + 2]
    coefficients = np.nan_to_num(fit.regime_coefficients)
    return np.asarray(
        moving[before.start : after.stop] @ (coefficients[index + 1] - coefficients[index])
    )


def robust_widening(fit: RegimeFit, reflections: Floats) -> float:
    """The factor on the likelihood ratio's limit for autocorrelation, and for heavy tails.

    The first is the long-run variance over the variance. Each counts past its own noise only.
    """
    squares = fit.standardised**2
    noise, kurtosis = len(squares) ** -0.5, np.mean(squares**2) / (np.mean(squares) ** 2 + TINY)
    clear = np.where(np.abs(reflections) > 1.5 * noise, reflections, 0)
    if fit.smooth_slopes > 0.5:
        # Beside a trend the date rests on the slowest movements of the errors, which are the least
        # well known. So their persistence is taken a standard error higher.
        clear[:1] = np.minimum(
            clear[:1] + noise * np.sqrt(1 - clear[:1] ** 2) * (clear[:1] > 0), 0.98
        )
    tails = 1 + 0.15 * np.clip(kurtosis - 3 - 5 * noise, 0, 4)
    return float(max(1, long_run_ratio(clear)[0]) * tails)


def likelihood_ratio_interval(
    fit: RegimeFit, moving: Floats, index: int, level: float, widening: float
) -> tuple[int, int]:
    """Eo and Morley's set of dates, between the neighbouring breaks.

    If the true date is earlier, the rows in doubt belong to the later regime, and have its
    variance.
    """
    before, after = fit.spans[index : index + 2]
    both, date = slice(before.start, after.stop), before.stop - before.start
    rows = np.arange(both.stop - both.start)
    y = fit.residuals[both] + _change(fit, moving, index) * (rows >= date)
    vectors, sizes, _ = np.linalg.svd(conditioned(moving[both]), full_matrices=False)
    basis = vectors[:, sizes > 1e-11 * sizes[0]]
    dates = rows[moving.shape[1] : len(rows) - moving.shape[1] + 1]
    rss = SegmentSums(basis, basis[:, :0], y - basis @ (basis.T @ y)).rss(dates[:, None])
    earlier, later = fit.variances[index : index + 2]
    limit = -2 * math.log(1 - math.sqrt(level)) * widening * np.where(dates < date, later, earlier)
    kept = np.append(dates[rss - rss[dates == date] <= limit], date)
    return before.start + int(kept.min()), before.start + int(kept.max())


def _bai_tail(x: Floats, ratio: Floats) -> Floats:
    root, both = np.sqrt(x), ratio * (1 + ratio)
    return np.asarray(
        -root / math.sqrt(2 * math.pi) * np.exp(-x / 8)
        + (x / 2 - 2 + (1 + 2 * ratio) ** 2 / both) * special.ndtr(-root / 2)
        - (1 + 2 * ratio) / both * np.exp(both * x / 2 + special.log_ndtr(-(ratio + 0.5) * root))
    )


def bai_interval(
    fit: RegimeFit, moving: Floats, index: int, level: float
) -> tuple[int, int] | None:
    """Bai's (1997), with a variance for each regime, as strucchange's `confint` gives it."""
    spans, tail = fit.spans[index : index + 2], (1 - level) / 2
    variances = np.array([np.mean(fit.residuals[span] ** 2) for span in spans])
    parts = np.split(_change(fit, moving, index), [spans[0].stop - spans[0].start])
    signals = np.array([np.mean(part**2) for part in parts])
    if not (variances.min() > 1e-12 * variances.max() and signals.all()):
        return None
    ratios, low, width = variances / variances[::-1], np.zeros(2), 400.0
    if (_bai_tail(low, ratios) < tail).any():
        return None
    for _ in range(_TURNS):
        width /= _SECTIONS
        edges = low + width * np.arange(1, _SECTIONS)[:, None]
        low = low + width * (_bai_tail(edges, ratios) > tail).sum(axis=0)
    ahead, behind = map(math.ceil, (low + width) * variances / signals)
    return spans[0].stop - behind, spans[0].stop + ahead
