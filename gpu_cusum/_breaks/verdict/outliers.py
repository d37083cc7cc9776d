"""Lone outliers are set aside before the robust checks, so that they neither hide nor make a break.

Each is replaced by the fit plus the running median of the residuals around it. That leaves the
rows and the regressors as they were, so series still share their simulations. Only lags of y
follow the values that they are made from.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from gpu_cusum._arrays import Array, Floats, deviation, unit_of
from gpu_cusum._breaks.verdict import searches
from gpu_cusum._breaks.verdict.thresholds import thresholds
from gpu_cusum._data.model_terms import SEASON_SIZE, TREND
from gpu_cusum._data.samples import Sample, refitted
from gpu_cusum._errors import InputError
from gpu_cusum._models import autoregression, outliers
from gpu_cusum._models.break_search import break_price
from gpu_cusum._models.design import INTERCEPT, Design, conditioned
from gpu_cusum._models.errors import NORMAL
from gpu_cusum._models.model import Model

# A plateau is a stretch in which most rows hold one value that is rare elsewhere. The zeros before
# a launch are one, and so is a peg. A plateau says nothing of the errors, so an autoregression that
# is fitted across its end takes that end for a shock that persists. Here the plateau is tested on
# the indicator of its value, and its end on the rows that do move.

# Fewer rows than this show neither a plateau nor the errors beside one.
_MIN_ROWS = 6
# Only the commonest values are tried.
_MAX_VALUES = 20
# Where more than this share of the other rows repeat themselves, a plateau may be only a spell.
_STICKY = 0.4
# No gentle trend holds one value in this share of a plateau's rows, and then leaves it.
_PURE = 0.95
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


# Past this many values in all the trials, the outliers are taken as they were found.
_MAX_TRIAL_VALUES = 2_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class CleanedSample:
    sample: Sample
    set_aside: np.typing.NDArray[np.bool_]  # [row, series]


def _fewest(basis: Floats, corrections: Floats) -> Floats:
    """Where the design can move these rows and no others, it takes over what they share."""
    directions, sizes, _ = np.linalg.svd(basis, full_matrices=False)
    free = directions[:, sizes > 1 - 1e-6]
    for _ in range(thresholds().blame_turns if free.size else 0):
        weights = (np.abs(corrections) + 1e-12 * np.abs(corrections).max()) ** -0.5
        shared = np.linalg.lstsq(weights[:, None] * free, weights * corrections)[0]
        corrections = corrections - free @ shared
    return corrections


def _corrections(design: Design, residuals: Floats) -> Floats:
    """Gives what to add to y at each outlier, and zero elsewhere, as [row, series]."""
    # A row with much leverage pulls the fit towards itself, so it is judged by the fit without it.
    shown = np.maximum(1 - (design.basis**2).sum(axis=1, keepdims=True), 1e-12)
    pulls = np.where(
        1 - shown > max(thresholds().high_leverage, 3 * (1 - shown).mean()), 1 / shown - 1, 0
    )
    corrections, limits = np.zeros((2, *residuals.shape))
    moving = np.arange(residuals.shape[1])
    for _ in range(thresholds().outlier_turns):
        left = residuals[:, moving] + design.ols_residuals(corrections[:, moving])
        distances, limits[:, moving] = outliers.departures(left, residuals[:, moving])
        distances += left * pulls
        # A row that has a dummy of its own is fitted exactly, and departs from nothing.
        outlying = (np.abs(distances) > limits[:, moving] / np.sqrt(shown)) & (shown > 1e-9)
        corrections[:, moving] -= np.where(outlying | (corrections[:, moving] != 0), distances, 0)
        if not len(moving := moving[outlying.any(axis=0)]):
            break
    for series in np.flatnonzero((1 - shown[:, 0]) @ (corrections != 0) > 1 - 1e-6):
        rows = np.flatnonzero(corrections[:, series])
        corrections[rows, series] = _fewest(design.basis[rows], corrections[rows, series])
    return np.where(np.abs(corrections) > limits * thresholds().kept_departure, corrections, 0)


def _confirmed(design: Design, residuals: Floats, corrections: Floats, held: list[int]) -> Floats:
    """Drops the corrections that a break explains as well.

    After a change in a slope, a row with a large regressor is far from the unbroken fit, and under
    lags of y so is the first row after a shift.
    """
    rows, series = np.nonzero(corrections)
    if not 0 < len(rows) * len(residuals) <= _MAX_TRIAL_VALUES:
        return corrections
    model = Model(len(residuals), design, NORMAL)
    search = searches.default_search(model, autoregression.default_order(len(residuals)), held)
    distinct, place = np.unique(series, return_inverse=True)
    trials = corrections[:, np.append(series, distinct)]
    trials[rows, np.arange(len(rows))] = 0
    trials = residuals[:, np.append(series, distinct)] + design.ols_residuals(trials)
    best = searches.searched(model, trials, search, np.arange(trials.shape[1]))
    losses = best.unbroken_loss - np.maximum(best.statistic - search.price, 0)
    explained = losses[: len(rows)] - losses[len(rows) :][place] < thresholds().min_outlier_saving
    kept = corrections.copy()
    kept[rows[explained], series[explained]] = 0
    # False corrections spoil the fit by which the others are judged, so those are judged again.
    return _confirmed(design, residuals, kept, held) if explained.any() else kept


def _without_leak(season: Floats, residuals: Floats) -> Floats:
    """Refits the season of one series in differences, where a break is one row and is left out."""
    steps = np.diff(residuals)
    usual = np.abs(steps) <= outliers.WINSOR_LIMIT * outliers.scale(steps, 0.9)
    leak = np.linalg.lstsq(np.diff(season, axis=0)[usual], steps[usual], rcond=None)[0]
    return np.asarray(residuals - season @ leak)


def _in_regression(design: Design, residuals: Floats, added: Sequence[str]) -> Floats:
    """A running median is not misled by a break in a level, a trend or the `added` season."""
    corrections = _corrections(design, residuals)
    held = [j for j, name in enumerate(design.names) if name in added]
    if (
        held
        and thresholds().mends_season
        and len(suspect := np.flatnonzero(corrections.any(axis=0)))
    ):
        mended = [_without_leak(design.matrix[:, held], residuals[:, i]) for i in suspect]
        corrections[:, suspect] = _corrections(design, np.column_stack(mended))
    moving = np.delete(design.matrix, held, axis=1)
    if moving.size and autoregression.rough_directions(np.linalg.qr(conditioned(moving))[0]).size:
        return _confirmed(design, residuals, corrections, held)
    return corrections


def _with_y(sample: Sample, y: Floats) -> Sample:
    """Gives one series other values, in its lags too, unless those then leave no regression."""
    matrix, is_new = sample.design.matrix.copy(), y[:, 0] != sample.y[:, 0]
    # The old values come out before the new go in, since beside a huge one those would be lost.
    for values in (-sample.y, y):
        # Lags count the rows of the data, of which the sample may lack some.
        by_row = np.zeros(sample.rows[-1] + 1)
        by_row[sample.rows] = values[:, 0] * is_new
        for term in sample.lag_terms:
            earlier = np.append(np.zeros(term.lag), np.cumsum(by_row) if term.summed else by_row)
            matrix[:, term.column] += term.weight * earlier[sample.rows]
    try:
        return refitted(sample, Design(matrix, sample.design.names), y)
    except InputError:
        return sample


def _with_lags_mended(sample: Sample) -> tuple[Sample, Floats]:
    """Takes the spikes of y out of its lags too."""
    design, lagged = sample.design, {term.column for term in sample.lag_terms}
    others = [j for j in range(design.regressors) if j not in lagged]
    matrix = design.matrix[:, others] if others else np.ones((len(sample.rows), 1))
    static = refitted(sample, Design(matrix, [design.names[j] for j in others] or ["1"]), sample.y)
    spikes = _in_regression(static.design, static.residuals, sample.season_names) * static.scales
    if not spikes.any():
        return sample, spikes
    mended = _with_y(sample, sample.y + spikes)
    # A large shock that the dynamics carry on is better set aside in its own row alone.
    return (mended, spikes) if 0 < mended.scales[0] < sample.scales[0] else (sample, 0 * spikes)


def within_reach(sample: Sample) -> Sample:
    """Brings absurd values near enough to be fitted, where they are still plain outliers."""
    low, high = np.quantile(sample.y, [0.1, 0.9], axis=0)
    reach = thresholds().furthest_value * np.where(high > low, high - low, np.inf)
    near = np.clip(sample.y, low - reach, high + reach)
    # Nearer values keep enough digits as they are.
    is_absurd = np.abs(sample.y - near) > thresholds().furthest_value * reach
    if not is_absurd.any():
        return sample
    distances, limits = outliers.departures(near)
    is_lone = is_absurd & (np.abs(distances) > limits)
    y = np.where(is_lone, near, sample.y)
    return _with_y(sample, y) if sample.lag_terms else _changed(sample, y, is_lone.any(axis=0))[0]


def _changed(sample: Sample, y: Floats, series: Array | np.bool_) -> tuple[Sample, Array]:
    """Refits these series, unless nothing is then left of one. The others keep their own bits."""
    new = refitted(sample, sample.design, y)
    changed = series & (new.scales > 0)
    return replace(
        sample,
        y=np.where(changed, new.y, sample.y),
        residuals=np.where(changed, new.residuals, sample.residuals),
        scales=np.where(changed, new.scales, sample.scales),
    ), changed


def jitter_for(y: Floats, seed: int) -> Floats:
    """[row, series]: standard normal noise for each series that is mostly flat, and else zeros.

    The noise follows from the seed and the series' ranks, so not from its units or its panel.
    """
    steps, noise = np.diff(y / unit_of(y), axis=0), np.zeros(y.shape)
    is_flat = (steps == 0).mean(axis=0) > thresholds().common_repeats
    # Where even the largest step is an ordinary one, as in tosses of a coin, no scale collapses.
    is_flat &= np.abs(steps).max(axis=0) > 2 * steps.std(axis=0)
    # Steps are correlated by -1/2 about a level, and by 0 in a walk, which has no noise to mend.
    is_flat &= (steps[1:] * steps[:-1]).sum(axis=0) < -(steps**2).sum(axis=0) / 4
    for series in np.flatnonzero(is_flat):
        ranks = np.unique(y[:, series], return_inverse=True)[1].astype("<i8")
        generator = np.random.default_rng([seed, zlib.crc32(ranks.tobytes())])
        noise[:, series] = generator.standard_normal(len(y))
    return noise


def jittered(sample: Sample, seed: int) -> Sample:
    if not (noise := jitter_for(sample.y, seed)).any():
        return sample
    sizes = thresholds().jitter * deviation(np.diff(sample.y, axis=0)) / np.sqrt(2)
    return _changed(sample, sample.y + sizes * noise, noise.any(axis=0))[0]


def _leaves_the_trend(sample: Sample, series: int, plateau: Plateau) -> bool:
    """Fading counts also end in many zeros, but among other values, and they keep to the line."""
    rows, left = np.arange(len(sample.rows)), sample.residuals[:, series]
    inside = (rows >= plateau.first) & (rows < plateau.end)
    if (sample.y[inside, series] == plateau.value).mean() >= _PURE:
        return True
    own_line = sample.design.ols_residuals(np.vander(rows / len(rows), 2) * inside[:, None])
    beside = left - own_line @ np.linalg.lstsq(own_line, left)[0]
    return bool(beside @ beside < left @ left * np.exp(-break_price(2, len(rows)) / len(rows)))


def on_plateaus(sample: Sample) -> tuple[Floats, Floats]:
    """Gives y without the spikes on its plateaus, and by series the p-value of a shift at one."""
    y, pvalues, level = sample.y.copy(), np.ones(len(sample.series)), thresholds().plateau_level
    added = {INTERCEPT, *sample.season_names, SEASON_SIZE, *[TREND] * sample.trend}
    added |= {sample.design.names[term.column] for term in sample.lag_terms}
    # The user's own regressors may explain a plateau.
    is_plain = added.issuperset(sample.design.names)
    steps = np.abs(np.diff(y, axis=0))
    has_repeats = (steps == 0).any(axis=0)
    has_jump = steps.max(axis=0) > thresholds().end_of_a_band * np.median(steps, axis=0)
    for series in np.flatnonzero(is_plain & (has_repeats | has_jump)).tolist():
        own = sample.y[:, series]
        if has_repeats[series]:
            found = plateaus_of(own, level)
            y[:, series] = without_spikes(own, found)
            if not sample.trend or any(_leaves_the_trend(sample, series, p) for p in found):
                pvalues[series] = shift_pvalue(own, found)
        if has_jump[series] and (flat := with_band_flattened(own)) is not own:
            in_band = shift_pvalue(flat, plateaus_of(flat, level))
            pvalues[series] = min(pvalues[series], in_band)
    return y, np.where(pvalues < level, pvalues, 1)


def without_outliers(sample: Sample, *, keep: bool = False) -> CleanedSample:
    if keep:
        return CleanedSample(sample=sample, set_aside=np.zeros(sample.y.shape, bool))
    flat = on_plateaus(sample)[0] if not sample.lag_terms else sample.y
    if (is_spike := flat != sample.y).any():
        sample, changed = _changed(sample, flat, is_spike.any(axis=0))
        is_spike &= changed
    sample = within_reach(sample)
    mends_lags = sample.lag_terms and thresholds().mends_lags
    sample, spikes = _with_lags_mended(sample) if mends_lags else (sample, np.zeros(1))
    corrections = _in_regression(sample.design, sample.residuals, sample.season_names)
    if corrections.any():
        y = sample.y + corrections * sample.scales
        sample, changed = _changed(sample, y, corrections.any(axis=0))
        corrections = corrections * changed
    return CleanedSample(sample=sample, set_aside=(corrections != 0) | (spikes != 0) | is_spike)
