"""A season is modelled by dummies or harmonics, and is found by an F test of those.

The test is made in an autoregression, so that neither a trend nor persistent errors pass for a
season, and on a series whose jumps have been bounded, so that a break does not hide one.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._data.cycles import MAX_DUMMIES, SAME_PHASE, harmonics, phases_of, season_columns
from gpu_cusum._models import autoregression, outliers
from gpu_cusum._models.break_search import local_partitions

# Two lags follow a smooth trend, and a stochastic cycle that must not pass for a season.
_LAGS = 2
# In standard deviations of the differences. A larger one is a break, an outlier or a sharp peak.
_JUMP = 4
# A season must recur among this many stretches of the series.
_STRETCHES = 6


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


# These find what harmonics miss in a season: its sharp edges, and changes in its size. An edge is a
# phase at which the series jumps in every cycle, such as the hour at which offices open. It is
# looked for in the differences, where a break or a pulse shows in one cycle only.

# These are the five-minute steps of a week. Finer phases are tried in this many places.
_MAX_PHASES = 2016
# Up to this many phases can each have a coefficient, which takes in the hours of a week.
_MAX_EDGES = 168
# Where this share of the phases are edges, the others only lack the evidence.
_MOSTLY_SHARP = 1 / 8
# Each turn leaves a third or less of what a break has spread into the season.
_TURNS = 12
_AROUND = 4 * outliers.MAX_RUN + 3


@lru_cache(maxsize=80)
def _crossings(time: bytes) -> tuple[Floats, Ints]:
    """The phases, and [cycle, phase]: the difference that reaches each, or -1 if there is none."""
    cycles = np.frombuffer(time)
    phases = np.unique(phases_of(cycles))
    phases = phases[:: -(-len(phases) // _MAX_PHASES)]
    whole = np.arange(np.floor(cycles[0]), np.floor(cycles[-1]) + 1)[:, None]
    after = np.searchsorted(cycles, whole + phases - SAME_PHASE)
    return phases, np.where(after < len(cycles), after, 0) - 1


def _may_have_edges(cycles: Floats) -> bool:
    """Dummies have every edge already, and rows that are out of order have no differences."""
    is_ordered = (np.diff(cycles) >= 0).all()
    return bool(is_ordered and len(np.unique(phases_of(cycles))) > MAX_DUMMIES)


def sharp_log_pvalues(values: Floats, candidates: list[Floats]) -> Floats:
    """[rises or falls, candidate, series]: of no phase having extreme differences in every cycle.

    It goes by their ranks, so it holds under any tails, and one pulse cannot decide it.
    """
    steps = np.diff(values, axis=0)
    steps -= np.median(steps, axis=0)
    logs = np.zeros((2, len(candidates), values.shape[1]))
    # An edge that harmonics miss is a jump, and it comes at least twice.
    jumpy = np.flatnonzero((np.abs(steps) > _JUMP * outliers.scale(steps, 0.75)).sum(axis=0) > 1)
    tried = [i for i, cycles in enumerate(candidates) if len(jumpy) and _may_have_edges(cycles)]
    for side, sign in enumerate((1, -1) if tried else ()):
        ranks = [np.searchsorted(np.sort(x), x, "right") for x in sign * steps.T[jumpy]]
        surprises = np.vstack([np.log(len(steps) / np.array(ranks).T), np.zeros(len(jumpy))])
        for i in tried:
            phases, places = _crossings(candidates[i].tobytes())
            counts, each = (places >= 0).sum(axis=0)[:, None], surprises[places]
            by_sum = special.gammaincc(counts.max(), each.sum(axis=0).max(axis=0))
            least = np.where(places[..., None] < 0, np.inf, each).min(axis=0)
            by_least = -(counts * np.where(counts, least, 0)).max(axis=0)
            log = np.minimum(np.log(by_sum + 1e-300), by_least) + np.log(4 * len(phases))
            logs[side, i, jumpy] = np.minimum(log, 0)
    return logs


def _rematch_log_pvalue(signs: Ints, cycles: Floats) -> float:
    """`signs` mark the jumps among the differences. A row either way counts, but for less."""
    jumps, count = np.flatnonzero(signs), len(signs)
    later = np.rint(np.interp(cycles[jumps] + 1, cycles, np.arange(len(cycles)))).astype(int)
    jumps, later = jumps[later < count], later[later < count]
    padded = np.pad(signs, 2 * outliers.MAX_RUN + 1)[later[:, None] + np.arange(_AROUND)]
    same = padded == signs[jumps, None]
    # [jump, offset], of which the middle offset is one cycle on.
    exact, near = same[:, 1:-1], same[:, :-2] | same[:, 1:-1] | same[:, 2:]
    recurs = jumps[near[:, 2 * outliers.MAX_RUN]]
    seen_in = len(np.unique(np.floor(cycles[recurs] - cycles[0])))
    # Regular steps that all go one way are stairs, and a few that meet by chance are no season.
    if len(set(signs[recurs])) < 2 or 2 * seen_in <= np.ptp(cycles) - 1:
        return 0.0
    # The return from a spike follows from its start, and is no further evidence.
    is_first, log = np.diff(jumps, prepend=-count) > outliers.MAX_RUN, 1.0
    for width, matched in ((1, exact[is_first]), (3, near[is_first])):
        # Jumps that come in bursts also meet at the offsets around a cycle.
        around = np.delete(matched, 2 * outliers.MAX_RUN + np.arange(-2, 3), axis=1).mean()
        chance = min(1, max(width * np.abs(signs).mean() / 2, around))
        tail = special.bdtrc(matched[:, 2 * outliers.MAX_RUN].sum() - 1, len(matched), chance)
        log += np.log(tail + 1e-300) / 2
    return float(min(0, log))


def rematch_log_pvalues(values: Floats, candidates: list[Floats]) -> Floats:
    """[candidate, series]: of the jumps coming again one cycle later by chance.

    This adds up the evidence of all the edges, so it needs fewer cycles than the test of one does.
    """
    steps = np.diff(values, axis=0)
    steps -= np.median(steps, axis=0)
    signs = np.sign(steps).astype(int) * (np.abs(steps) > _JUMP * outliers.scale(steps, 0.75))
    jumpy = np.flatnonzero(np.minimum((signs > 0).sum(axis=0), (signs < 0).sum(axis=0)) > 1)
    logs = np.zeros((len(candidates), values.shape[1]))
    for log, cycles in zip(logs, candidates, strict=True):
        if len(jumpy) and _may_have_edges(cycles):
            log[jumpy] = [_rematch_log_pvalue(signs[:, series], cycles) for series in jumpy]
    return logs


def edges_of(values: Floats, cycles: Floats, level: float) -> tuple[float, ...]:
    """The phases at which one series typically jumps by more than its harmonics do."""
    if not _may_have_edges(cycles):
        return ()
    phases, places = _crossings(cycles.tobytes())
    seen = (places >= 0).sum(axis=0) > 1
    phases, places = phases[seen], places[:, seen]
    steps = np.append(np.diff(values), np.nan)[places]
    changes = np.diff(steps, axis=0)
    if not (changes := changes[np.isfinite(changes)]).size:
        return ()
    noise = max(float(outliers.scale(changes, 0.75)) / np.sqrt(2), 1e-9 * np.ptp(values))
    ordered, counts = np.sort(steps, axis=0), (places >= 0).sum(axis=0)
    # Of two middle values the smaller counts, so that a jump must come in most cycles.
    low, high = (
        ordered[middle, np.arange(len(phases))] for middle in ((counts - 1) // 2, counts // 2)
    )
    limits = -special.ndtri(level / len(phases)) * noise * np.sqrt(np.pi / 2 / counts)
    # Harmonics leave little of a jump that is no larger than the noise, however often it recurs.
    limits = np.maximum(limits, noise)
    basis = np.column_stack([np.ones(len(phases)), harmonics(phases)[0]])
    is_edge = np.zeros(len(phases), bool)
    while True:
        smooth = basis @ np.linalg.lstsq(basis[~is_edge], (low + high)[~is_edge] / 2)[0]
        excess = np.where(is_edge, 0, np.maximum(low - smooth, smooth - high) / limits)
        if excess.max() <= 1 or is_edge.mean() > 1 / 2:
            break
        is_edge |= excess > max(1, excess.max() / 2)
    if is_edge.mean() > _MOSTLY_SHARP and len(phases) <= _MAX_EDGES:
        return tuple(phases.tolist())
    # Where the rows drift through the phases, as weeks do in a year, neighbours share their jumps.
    edges: list[float] = []
    taken = np.zeros(len(values), bool)
    for phase in np.argsort(-np.abs(np.nanmean(steps, axis=0) - smooth), kind="stable"):
        own = places[places[:, phase] >= 0, phase]
        if is_edge[phase] and taken[own].mean() < 1 / 3 and len(edges) < _MAX_EDGES - 24:
            edges.append(float(phases[phase]))
            taken[own] = True
    return tuple(sorted(edges))


def coefficients_of(values: Floats, columns: Floats) -> Floats:
    """[column, series]: a season fitted in differences, so no trend or break leaks into it."""
    steps = np.diff(values, axis=0)
    design = np.column_stack([np.diff(columns, axis=0), np.ones(len(steps))])
    inverse = np.linalg.pinv(design, rcond=1e-9)
    fit = inverse @ steps
    for _ in range(_TURNS):
        left = steps - design @ fit
        fit = inverse @ (steps - left * (np.abs(left) > _JUMP * outliers.scale(left, 0.9)))
    return np.asarray(fit[:-1])


def sizes_by_cycle(values: Floats, profile: Floats, cycles: Floats) -> tuple[Floats, Floats]:
    """Each whole cycle's multiple of the season's `profile`, and its level. Both are [cycle]."""
    cycle = np.floor(cycles - cycles.min() + SAME_PHASE).astype(int)
    rows = np.bincount(cycle)

    def means(x: Floats) -> Floats:
        return np.asarray(np.bincount(cycle, x) / np.maximum(rows, 1))

    # The levels of the neighbouring cycles give the slope, which would else pass for a season.
    whole = rows >= 0.9 * np.median(rows)
    levels, time = means(values), cycles - means(cycles)[cycle]
    slopes = np.zeros(len(rows))
    slopes[whole] = np.gradient(levels[whole], np.flatnonzero(whole)) if whole.sum() > 1 else 0
    shape = profile - means(profile)[cycle]
    sizes = means(shape * (values - slopes[cycle] * time)) / (means(shape**2) + 1e-300)
    return sizes[whole], levels[whole]


def local_sizes(values: Floats, profile: Floats, cycles: Floats) -> Floats:
    """[row]: the usual size in the cycles around it, which follows a change but not a weekend."""
    sizes = sizes_by_cycle(values, profile, cycles)[0]
    around = sliding_window_view(
        np.pad(sizes, outliers.MAX_RUN, "reflect"), 2 * outliers.MAX_RUN + 1
    )
    cycle = np.floor(cycles - cycles.min() + SAME_PHASE).astype(int)
    return np.asarray(np.median(around, axis=1)[np.minimum(cycle, len(sizes) - 1)])


def size_changes(sizes: Floats, level: float, least: float) -> bool:
    """Whether a run of cycles differs from the rest in size, by Student's t and by a share."""
    count = len(sizes)
    if count < 4:
        return False
    # Runs start and end at up to forty places, and leave two cycles on either side of the test.
    places = np.unique(np.linspace(0, count, 41).round().astype(int))
    first, end = (places[side] for side in np.triu_indices(len(places), 1))
    kept = (end - first >= 2) & (end - first <= count - 2) & (end < count)
    first, end, sums = first[kept], end[kept], np.append(0, np.cumsum(sizes - sizes.mean()))
    weights = count / ((end - first) * (count - end + first))
    gaps = (sums[end] - sums[first]) * weights
    best = int((gaps**2 / weights).argmax())
    share = min(1, gaps[best] ** 2 / weights[best] / (count * sizes.var() + 1e-300))
    pvalue = len(gaps) * special.betainc((count - 2) / 2, 1 / 2, 1 - share)
    return bool(pvalue < level and abs(gaps[best]) > least * abs(sizes.mean()))


def grows_with_level(sizes: Floats, levels: Floats, level: float) -> bool:
    """Whether the season is nearer to a constant share of the level than to a constant size."""
    if len(sizes) < 3 or levels.min() <= 0:
        return False
    in_proportion = levels * (levels @ sizes) / (levels @ levels)
    left = ((sizes - in_proportion) ** 2).mean() / (sizes.var() + 1e-300)
    return bool(left < 1 and special.betainc((len(sizes) - 1) / 2, 1 / 2, left) < level)


# A level may grow by a constant share or by a constant amount. The logarithm makes the first a
# straight line, and bends the second into a curve that would pass for breaks. Both are fitted here
# to the same relative errors, with a few breaks allowed in each.

_MAX_BREAKS = 2
# A break adds two coefficients and a date, which counts twice.
_PARAMETERS_A_BREAK = 4


def _best_fit(columns: Floats, values: Floats) -> tuple[float, Floats]:
    """Gives the least of Schwarz's criterion beside an AR(1), and the fit that has it."""
    rows, basis, fits = len(values), np.linalg.qr(columns)[0], []
    for ends in local_partitions(basis, values, max(4, rows // 10), _MAX_BREAKS):
        spans = (slice(*edges) for edges in pairwise([0, *ends, rows]))
        fit = np.concatenate([basis[s] @ np.linalg.lstsq(basis[s], values[s])[0] for s in spans])
        left = (values - fit)[:, None]
        loss = rows * np.log(
            autoregression.whitened(left, autoregression.burg(left, 1)).var() + 1e-300
        )
        fits.append((loss + _PARAMETERS_A_BREAK * len(ends) * np.log(rows), fit))
    return min(fits, key=lambda own: own[0])


def linear_level(logs: Floats, time: Floats, margin: float) -> Floats | None:
    """Gives the level if lines fit it better, by this margin, than they fit its `logs`."""
    powers = np.vander(2 * time / time[-1] - 1, 4, increasing=True)
    smooth = powers @ np.linalg.lstsq(powers, logs)[0]
    sizes = np.exp(smooth - smooth.mean())
    loss, shares = _best_fit(powers[:, :2] / sizes[:, None], np.exp(logs - smooth))
    is_better = loss + margin < _best_fit(powers[:, :2], logs)[0]
    return shares * sizes if is_better and shares.min() > 0 else None
