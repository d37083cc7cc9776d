"""A plateau is a stretch in which most rows hold one value that is rare elsewhere.

The zeros before a launch are one, and so is a peg. A plateau says nothing of the errors, so an
autoregression that is fitted across its end takes that end for a shock that persists. Here the
plateau is tested on the indicator of its value, and its end on the rows that do move.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from gpu_cusum._arrays import Array, Floats

# Fewer rows than this show neither a plateau nor the errors beside one.
_MIN_ROWS = 6
# Only the commonest values are tried.
_MAX_VALUES = 20
# Where more than this share of the other rows repeat themselves, a plateau may be only a spell.
_STICKY = 0.4
# A band has this many rows, of which this share lie within one usual move of its centre. Its own
# moves are this many times smaller than that one, and the move that ends it as many times larger.
_BAND_ROWS, _INSIDE, _NARROW = 20, 0.9, 4


class Plateau(NamedTuple):
    first: int
    end: int
    value: float
    pvalue: float  # of the value being as common elsewhere


def _best_stretch(gains: Floats) -> tuple[int, int]:
    sums = np.append(0, np.cumsum(gains))
    end = int((sums - np.minimum.accumulate(sums)).argmax())
    return int(sums[: end + 1].argmin()), end


def _entropy(held: Array) -> float:
    share = held.mean() if len(held) else 0
    return float(len(held) * (special.entr(share) + special.entr(1 - share)))


def _plateau(y: Floats, value: float, least_share: float) -> Plateau:
    """The likelihood ratio allows for the indicator's persistence, and for every stretch."""
    held = y == value
    first, end = _best_stretch(held - least_share)
    inside = (np.arange(len(y)) >= first) & (np.arange(len(y)) < end)
    if not _MIN_ROWS <= end - first <= len(y) - _MIN_ROWS:
        return Plateau(first, end, value, 1)
    ratio = _entropy(held) - _entropy(held[inside]) - _entropy(held[~inside])
    left = held - np.where(inside, held[inside].mean(), held[~inside].mean())
    persistence = max(0, left[1:] @ left[:-1] / (left @ left + 1e-300))
    deviate = np.sqrt(2 * max(ratio, 0) * (1 - persistence) / (1 + persistence))
    return Plateau(first, end, value, min(1, float(len(y) ** 2 / 2 * special.ndtr(-deviate))))


def plateaus_of(y: Floats, level: float) -> list[Plateau]:
    """They are in order, and a few rows beside one go with it."""
    values, counts = np.unique(y, return_counts=True)
    found: list[Plateau] = []
    for place in np.argsort(-counts, kind="stable")[:_MAX_VALUES]:
        if (share := counts[place] / len(y)) * len(y) < _MIN_ROWS:
            break
        tried = (_plateau(y, values[place], least) for least in (max(0.5, share), (1 + share) / 2))
        best = min(tried, key=lambda plateau: plateau.pvalue)
        if best.pvalue < level and all(best.end <= p.first or p.end <= best.first for p in found):
            found.append(best)
    found.sort()
    for i, plateau in enumerate(found):
        start = found[i + 1].first if found[i + 1 :] else len(y)
        found[i] = plateau._replace(
            first=plateau.first if i or plateau.first >= _MIN_ROWS else 0,
            end=start if start - plateau.end < _MIN_ROWS else plateau.end,
        )
    return found


def _neighbours(own: Plateau, plateaus: list[Plateau], y: Floats) -> list[Plateau]:
    # Rounding makes plateaus of any slow series, each one step of its grid from the next.
    moves, grid = np.abs(np.diff(y)), 1.5 * np.diff(np.unique(y)).min()
    grid *= np.median(moves[moves > 0]) < grid
    return [
        other
        for other in plateaus
        if (other.first == own.end or other.end == own.first)
        and abs(other.value - own.value) > grid
    ]


def _spell_pvalue(held: Array) -> float:
    """Of the longest spell at a value being like the other spells at it and away from it.

    This is Fisher's test of the largest of several exponentials. Spells with heavier tails show in
    the second longest, which then sets the scale.
    """
    starts = np.flatnonzero(np.r_[True, held[1:] != held[:-1], True])
    spells = np.diff(starts)
    if (count := len(spells) - 1) < 3 or not held[starts[spells.argmax()]]:
        return 1.0
    *others, longest = np.sort(spells)
    scale = max(np.mean(others), others[-1] / (1 / np.arange(1, count + 1)).sum())
    return min(1, float((count + 1) * (1 + longest / (scale * count)) ** -count))


def _departure_pvalue(away: Floats, spell_pvalue: float) -> float:
    """Of the rows that leave a plateau having its value as their mean, under an AR(1) from rest."""
    count, centred = len(away), away - away.mean()
    if count < _MIN_ROWS or not np.ptp(away):
        return 1.0
    least = spell_pvalue * ((np.diff(away) == 0).mean() > _STICKY)
    root = centred[1:] @ centred[:-1] / (centred @ centred)
    # Kendall's correction, with one more share for the doubt that is left.
    root = np.clip(root + (2 + 4 * root) / count, 0, 1)
    weights = np.append(1, np.full(count - 1, 1 - root))
    filtered = np.append(away[0], away[1:] - root * away[:-1])
    mean = weights @ filtered / (weights @ weights)
    shocks = (filtered - mean * weights)[1:]
    deviate = abs(mean) * np.sqrt(weights @ weights / ((shocks**2).mean() + 1e-300))
    return float(max(least, 2 * special.stdtr(count - 2, -deviate)))


def shift_pvalue(y: Floats, plateaus: list[Plateau]) -> float:
    """Of the series having one level on a plateau and beside it, for the plainest of them."""
    pvalues = [1.0]
    for own in plateaus:
        sides = (y[own.end :], y[: own.first][::-1])
        spell = _spell_pvalue(y == own.value)
        beside = [_departure_pvalue(side - own.value, spell) for side in sides if len(side)]
        beside += [other.pvalue for other in _neighbours(own, plateaus, y)]
        pvalues.append(max(own.pvalue, min(beside, default=1)))
    return min(pvalues)


def with_band_flattened(y: Floats) -> Floats:
    """A peg may move within a narrow band, which is made flat here if the largest move ends it."""
    moves = np.abs(np.diff(y))
    for rows in (y, y[::-1]):
        end = int(np.abs(np.diff(rows)).argmax()) + 1
        if end < _BAND_ROWS or len(y) - end <= _MIN_ROWS:
            continue
        usual = np.median(np.abs(np.diff(rows[end : end + _BAND_ROWS])))
        value = np.median(rows[end - _BAND_ROWS : end])
        is_inside = np.abs(rows - value) <= usual
        first = end - int(np.cumsum(is_inside[:end][::-1] - _INSIDE).argmax()) - 1
        band = rows[first:end]
        is_narrow = len(band) >= _BAND_ROWS and _NARROW * np.median(np.abs(np.diff(band))) < usual
        if is_narrow and moves.max() > _NARROW * usual:
            flat = np.r_[rows[:first], np.where(is_inside[first:end], value, band), rows[end:]]
            return np.asarray(flat if rows is y else flat[::-1])
    return y


def without_spikes(y: Floats, plateaus: list[Plateau]) -> Floats:
    """A series that steps from plateau to plateau has no noise, so its spikes are outliers."""
    flat = y.copy()
    for own in plateaus:
        if _neighbours(own, plateaus, y):
            rows = flat[own.first : own.end]
            gaps = np.diff(np.flatnonzero(np.r_[True, rows == own.value, True]))
            rows[np.repeat(gaps <= _MIN_ROWS, gaps)[:-1]] = own.value
    return flat
