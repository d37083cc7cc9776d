"""A season is modelled by dummies or harmonics, and is found by an F test of those.

The test is made in an autoregression, so that neither a trend nor persistent errors pass for a
season, and on a series whose jumps have been bounded, so that a break does not hide one.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import special

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics.models import outliers

# Months get dummies. A longer cycle gets the harmonics that cost as many coefficients.
MAX_DUMMIES = 12
_HARMONICS = 6
# Two lags follow a smooth trend, and a stochastic cycle that must not pass for a season.
_LAGS = 2
# In standard deviations of the differences. A larger one is a break, an outlier or a sharp peak.
_JUMP = 4
# Phases that differ by less than this are one.
SAME_PHASE = 5e-7
# A season must recur among this many stretches of the series.
_STRETCHES = 6


def phases_of(cycles: Floats) -> Floats:
    return np.round(cycles % 1, 7) % 1


def harmonics(phases: Floats) -> tuple[Floats, list[str]]:
    waves = {
        f"{wave.__name__} {n}": wave(2 * np.pi * n * phases)
        for n in range(1, _HARMONICS + 1)
        for wave in (np.cos, np.sin)
    }
    return np.column_stack(list(waves.values())), list(waves)


def season_columns(cycles: Floats, edges: Sequence[float] = ()) -> tuple[Floats, list[str]]:
    """[row, column] from the time in cycles, with the columns' names."""
    phases = phases_of(cycles)
    distinct, category = np.unique(phases, return_inverse=True)
    if len(distinct) <= MAX_DUMMIES or len(edges) == len(distinct):
        # Each is the departure of its phase from the mean, and the first phase's is minus their
        # sum.
        dummies = 1.0 * (category[:, None] == np.arange(len(distinct)))
        return dummies[:, 1:] - dummies[:, :1], [str(n + 2) for n in range(len(distinct) - 1)]
    waves, names = harmonics(phases)
    # A sawtooth rises by 1 at its edge, and falls back evenly over the cycle.
    teeth = 0.5 - (phases[:, None] - np.array(edges) + SAME_PHASE) % 1
    return np.column_stack([waves, teeth]), names + [f"edge {n + 1}" for n in range(len(edges))]


def _lagged(values: Floats, *, keeps_peaks: bool) -> Floats:
    """[row, series, the lags and then the value], with the jumps bounded or taken out."""
    steps = np.diff(values, axis=0)
    steps -= np.median(steps, axis=0)
    limit = _JUMP * outliers.scale(steps, 0.75)
    bounded = np.clip(steps, -limit, limit) if keeps_peaks else steps * (np.abs(steps) <= limit)
    levels = np.cumsum(np.where(limit > 0, bounded, steps), axis=0)
    line = np.linalg.qr(np.vander(np.arange(len(levels) - _LAGS, dtype=float), 2))[0]
    columns = np.stack(
        [levels[lag : len(levels) - _LAGS + lag] for lag in range(_LAGS + 1)], axis=-1
    )
    return np.asarray(columns - np.tensordot(line, np.tensordot(line.T, columns, 1), 1))


def _products(columns: Floats) -> Floats:
    by_series = columns.transpose(1, 0, 2)
    return np.asarray(by_series.transpose(0, 2, 1) @ by_series)


def _rss(products: Floats, floor: Floats) -> Floats:
    """Regresses the last column on the others."""
    for _ in range(_LAGS):
        pivot = np.maximum(products[:, :1, :1], floor[:, None, None])
        products = products[:, 1:, 1:] - products[:, 1:, :1] * products[:, :1, 1:] / pivot
    return np.maximum(products[:, 0, 0], floor)


@lru_cache(maxsize=80)
def _basis(cycles: bytes) -> Floats:
    """The groups of a panel, and a monitor's histories, all try the same periods."""
    season = season_columns(np.frombuffer(cycles))[0]
    return np.asarray(np.linalg.qr(season - season.mean(axis=0))[0])


def log_pvalues(values: Floats, candidates: Sequence[Floats]) -> Floats:
    """[candidate, series]: of there being no season, for each candidate's time in cycles."""
    prepared = {peaks: _lagged(values, keeps_peaks=peaks) for peaks in (True, False)}
    totals = {peaks: _products(columns) for peaks, columns in prepared.items()}
    logs = np.zeros((len(candidates), values.shape[1]))
    for log, cycles in zip(logs, candidates, strict=True):
        basis = _basis(cycles[_LAGS + 1 :].tobytes())
        rows, columns = basis.shape
        if not columns or (spare := rows - columns - _LAGS - 2) < rows / 2:
            continue
        # Harmonics cannot follow a sharp peak, and regular steps would pass for a long season.
        # Dummies are tried both ways, or an outlier would favour a multiple of their period.
        for peaks in (False, True) if columns < MAX_DUMMIES else (False,):
            explained = _products(np.tensordot(basis.T, prepared[peaks], 1))
            floor = 1e-12 * totals[peaks][:, -1, -1] + 1e-300
            left = _rss(totals[peaks] - explained, floor) / _rss(totals[peaks], floor)
            tail = special.betainc(spare / 2, columns / 2, left := np.minimum(left, 1))
            # Where the tail underflows, its leading term still ranks the candidates.
            leading = spare / 2 * np.log(left)
            log[:] = np.minimum(
                log, np.where(tail > 1e-300, np.log(np.maximum(tail, 1e-300)), leading)
            )
    return logs


def recurrence(values: Floats, cycles: Floats) -> Floats:
    """[series]: how well the seasons of separate stretches agree, from 0 for a pulse up to 1."""
    columns, basis = _lagged(values, keeps_peaks=True), _basis(cycles[_LAGS + 1 :].tobytes())
    left = _products(columns) - _products(np.tensordot(basis.T, columns, 1))
    weights = np.linalg.pinv(left[:, :-1, :-1], hermitian=True) @ left[:, :-1, -1:]
    filtered = columns[..., -1] - (columns[..., :-1] * weights[..., 0]).sum(axis=-1)
    count = int(np.clip(np.ptp(cycles) + 0.1, 2, _STRETCHES))
    stretches = np.array_split(np.arange(len(basis)), count)
    scores = np.array([basis[rows].T @ filtered[rows] for rows in stretches])
    own, whole = (scores**2).sum(axis=(0, 1)), (scores.sum(axis=0) ** 2).sum(axis=0)
    return np.asarray((1 - own / (whole + 1e-300)) * count / (count - 1))
