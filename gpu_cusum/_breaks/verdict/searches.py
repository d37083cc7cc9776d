"""Sets up the robust check's search for each series.

It chooses the order of the autoregression, and how many breaks to look ahead. Series that get the
same choices are simulated together.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._backends.protocol import split
from gpu_cusum._breaks.regimes import fit_regimes
from gpu_cusum._breaks.verdict.thresholds import thresholds
from gpu_cusum._data import cycles
from gpu_cusum._data.samples import Sample
from gpu_cusum._models import autoregression, outliers
from gpu_cusum._models.break_search import GreedyPartition, GreedySearch, search_breaks
from gpu_cusum._models.design import conditioned
from gpu_cusum._models.model import Model

# This is Andrews's (1993) trimming, and R's default.
USUAL_SEGMENT = 0.15
# The search costs rows times columns squared, and past these it would take hours.
_MAX_COLUMNS, _MAX_PRODUCTS = 32, 3 * 10**7
# A batch of series then takes some hundreds of megabytes.
_VALUES_AT_ONCE = 2_000_000


def objection_to_search(rows: int, columns: int, order: int | None, held: int = 0) -> str | None:
    """`columns` may change at a break, and `held` more may not."""
    needed = max(thresholds().min_rows, 4 * (columns + 1) + 2 * held, 5 * (order or 0))
    if rows < needed:
        asked = f" and an AR order of {order}" if order else ""
        return (
            f"it needs {needed} observations for {columns + held} coefficient(s){asked}, and has "
            f"{rows}"
        )
    if columns > _MAX_COLUMNS or rows * columns**2 > _MAX_PRODUCTS:
        return (
            f"it takes at most {min(_MAX_COLUMNS, math.isqrt(_MAX_PRODUCTS // rows))} regressors "
            f"at this length, and has {columns}"
        )
    return None


def objection_on(sample: Sample, held: Sequence[int], order: int | None) -> str | None:
    rows, columns = sample.design.matrix.shape
    return objection_to_search(rows, columns - len(held), order, len(held))


def shortest_regime(columns: int) -> int:
    """It has two rows to spare, so that it cannot fit just anything."""
    return columns + 2


def _room_for_breaks(rows: int, columns: int) -> int:
    """This many breaks leave half of the degrees of freedom."""
    return rows // (2 * (columns + 1)) - 1


def _spans(basis: Floats, column: Floats) -> bool:
    return bool(np.abs(column - basis @ (basis.T @ column)).max() < 1e-6 * np.abs(column).max())


def _line_beside(basis: Floats, time: Floats) -> Floats | None:
    """There is none if the regimes have no level of their own, or have a trend already."""
    line = time - time.mean()
    if not _spans(basis, np.ones(len(basis))) or _spans(basis, line):
        return None
    line -= basis @ (basis.T @ line)
    return np.asarray(line / np.linalg.norm(line))


def default_search(
    model: Model, order: int, held: Sequence[int] = (), usual_segment: int | None = None
) -> GreedySearch:
    """The coefficients of the `held` columns are the same in every regime."""
    design, rows = model.regression, model.observations
    lagged = set(model.lags.columns if model.lags else ())
    moving = [j for j in range(design.regressors) if j not in lagged and j not in held]
    basis = (
        np.linalg.qr(conditioned(design.matrix[:, moving]))[0] if moving else np.zeros((rows, 0))
    )
    lags = len(lagged) if lagged - set(held) else 0
    columns = len(moving) + lags
    usual = max(
        usual_segment or max(int(USUAL_SEGMENT * rows), shortest_regime(columns)), columns + 1
    )
    line_breaks = max(0, min(thresholds().line_look_ahead, _room_for_breaks(rows, columns + 1)))
    line = (
        _line_beside(basis, np.arange(float(rows))) if line_breaks and usual > columns + 1 else None
    )
    return GreedySearch(
        basis=basis,
        lags=lags,
        min_segment=min(usual, shortest_regime(columns)),
        usual_segment=usual,
        max_breaks=max(1, min(thresholds().look_ahead, _room_for_breaks(rows, columns))),
        order=order,
        line=line,
        max_line_breaks=0 if line is None else line_breaks,
    )


def choosing_trend(search: GreedySearch, sample: Sample) -> GreedySearch:
    """Lets levels and lines in elapsed time compete, with or without breaks."""
    line = _line_beside(search.basis, cycles.elapsed(sample.index, sample.rows).time)
    if search.line is None or line is None:
        return replace(search, line=None, max_line_breaks=0)
    breaks = min(search.max_breaks, _room_for_breaks(len(line), search.columns + 1))
    return replace(search, line=line, max_line_breaks=breaks, chooses_trend=True)


def _looking_ahead(search: GreedySearch, breaks: int) -> GreedySearch:
    if not search.chooses_trend:
        return replace(search, max_breaks=breaks)
    room = _room_for_breaks(len(search.basis), search.columns + 1)
    return replace(search, max_breaks=breaks, max_line_breaks=min(breaks, room))


def beside_breaks(search: GreedySearch, given: Ints, *, short_segments: bool) -> GreedySearch:
    """Looks for a further break, with no lines, since the regimes that are reported have none."""
    shortest = search.min_segment if short_segments else search.usual_segment
    # Every break that is known shortens the room for the next, so none pays for being short.
    return replace(
        search,
        given=given,
        min_segment=shortest,
        usual_segment=shortest,
        line=None,
        max_line_breaks=0,
    )


def searched(
    model: Model, residuals: Floats, search: GreedySearch, series: Ints
) -> GreedyPartition:
    return search_breaks(
        search, residuals[:, series], model.lags.observed if model.lags else (), series
    )


def freed_of_held(
    model: Model, residuals: Floats, search: GreedySearch, held: Sequence[int]
) -> Floats:
    """Estimates the held coefficients again, beside any break that dwarfs the noise.

    Least squares with no break spreads such a break into them, and leaves a false season that
    would hide it. A held trend is left alone, since the simulated paths could not follow suit.
    """
    matrix = np.column_stack([np.ones(len(residuals)), model.regression.matrix[:, list(held)]])
    rough = autoregression.rough_directions(np.linalg.qr(conditioned(matrix))[0])
    if not (held and rough.size):
        return residuals
    about_line = residuals
    if search.chooses_trend and search.line is not None:
        # A line that may be no break at all is spread into them just the same.
        both = np.linalg.lstsq(np.column_stack([search.basis_and_line, rough]), residuals)[0]
        residuals = residuals - rough @ both[-rough.shape[1] :]
        about_line = residuals - np.outer(search.line, search.line @ residuals)
    moving = np.column_stack(
        [search.basis, *(model.lags.observed[: search.lags] if model.lags else ())]
    )
    best = searched(model, residuals, search, np.arange(residuals.shape[1]))
    freed = residuals.copy()
    for series in np.flatnonzero(
        best.residuals.var(axis=0) < thresholds().dwarfed * about_line.var(axis=0)
    ):
        columns = (
            np.column_stack([moving, search.line])
            if best.has_lines[series] and search.line is not None
            else moving
        )
        ends = np.flatnonzero(best.starts[:, series]).tolist()
        shared = fit_regimes(columns, rough, residuals[:, series], ends).shared
        freed[:, series] -= rough @ np.nan_to_num(shared)
    return freed


def _is_persistent(residuals: Floats) -> np.typing.NDArray[np.bool_]:
    reflections = autoregression.burg(residuals, autoregression.default_order(len(residuals)))
    return autoregression.persistence(reflections) > thresholds().may_hide_breaks


def by_look_ahead(
    model: Model, residuals: Floats, search: GreedySearch
) -> Iterator[tuple[GreedySearch, Ints, GreedyPartition]]:
    """Batches the series, each with a search that reaches as far as its best partition does.

    With no break, the best partition all but never has more than the usual few. So the simulated
    paths need look further only for a series that does.
    """
    every = np.arange(residuals.shape[1])
    first = searched(model, residuals, search, every)
    needed = np.full(len(every), search.max_breaks)
    room = _room_for_breaks(len(residuals), search.columns) - len(search.given)
    suspects = every[_is_persistent(first.residuals)] if room > search.max_breaks else every[:0]
    steps = np.diff(residuals[:, suspects], axis=0)
    jumps = (np.abs(steps) > thresholds().jump * outliers.scale(steps, 0.5)).sum(axis=0)
    # The count has already leapt past the many breaks that a first search saw.
    is_jumpy = (2 * jumps > thresholds().deep_look_aheads[0]) & (not len(search.given))
    depths = np.take(thresholds().deep_look_aheads, is_jumpy)
    for depth in np.unique(depths).tolist():
        deep, series = _looking_ahead(search, min(depth, room)), suspects[depths == depth]
        counts = searched(model, residuals, deep, series).starts.sum(axis=0) - len(search.given)
        rounded = -(-counts // thresholds().look_ahead) * thresholds().look_ahead
        needed[series] = np.clip(rounded, search.max_breaks, deep.max_breaks)
    for depth in np.unique(needed).tolist():
        series, deep = every[needed == depth], _looking_ahead(search, depth)
        if depth == search.max_breaks:
            partition = GreedyPartition(**{k: x[..., series] for k, x in vars(first).items()})
        else:
            partition = searched(model, residuals, deep, series)
        if len(search.given):
            deep = replace(deep, given=search.given[:, series])
        yield deep, series, partition


def _series_orders(
    model: Model, residuals: Floats, held: Sequence[int], *, is_frugal: bool
) -> Ints:
    """The order goes by the length, and rises to a later lag that plainly matters."""
    count, usual = len(residuals), autoregression.default_order(len(residuals))
    deviates = autoregression.lag_deviates(residuals)
    lags = np.arange(1, len(deviates) + 1)[:, None]
    rules = thresholds()
    plain = np.where(np.isin(lags, rules.seasonal_lags), rules.seasonal_lag, rules.late_lag)
    matters = (np.abs(deviates) > plain) & (lags > usual)
    absorbing = (
        autoregression.persistence(deviates[:usual] / np.sqrt(count)) > rules.may_absorb_a_break
    )
    orders = np.full(residuals.shape[1], usual)
    is_frugal = is_frugal and usual > 2 and count < rules.frugal_rows
    doubtful = np.flatnonzero(matters.any(axis=0) | absorbing | is_frugal)
    if len(doubtful):
        left = searched(model, residuals, default_search(model, usual, held), doubtful).residuals
        beside = autoregression.lag_deviates(left)
        if rules.lag_beside_breaks:
            # One of many lags needs as much more evidence here as it does with no break.
            needed = max(1, rules.lag_beside_breaks * np.sqrt(count) - 1)
            needed = np.minimum(needed + (plain > rules.seasonal_lag), 3.5)
            matters[:, doubtful] &= beside * np.sign(deviates[:, doubtful]) > needed
        if usual > 2:
            orders[doubtful] -= absorbing[doubtful] & (np.abs(beside[usual - 2]) < rules.needed_lag)
        if is_frugal:
            shown = (np.abs(beside[:usual]) > rules.seasonal_lag) * lags[:usual]
            orders = np.clip(shown.max(axis=0), 1, orders)
    return np.asarray(np.maximum(orders, (matters * lags).max(axis=0)))


def by_order(
    model: Model,
    residuals: Floats,
    order: int | None,
    held: Sequence[int] = (),
    *,
    is_frugal: bool = False,
) -> Iterator[tuple[int, Ints]]:
    """Batches the series that have the same AR order: the one given, or each one's own."""
    for part in split(range(residuals.shape[1]), max(1, _VALUES_AT_ONCE // len(residuals))):
        orders = (
            _series_orders(model, residuals[:, part], held, is_frugal=is_frugal)
            if order is None
            else np.full(len(part), order)
        )
        for shared_order in np.unique(orders).tolist():
            yield shared_order, part.start + np.flatnonzero(orders == shared_order)


# Some series are smooth curves, which any number of breaks only approximates. Each further break
# then fits better, and significantly so. What is worth reporting is the breaks that a reader would
# see, which are those that explain a visible share of the series.


def is_smooth(residuals: Floats, coefficients: int = 0) -> np.typing.NDArray[np.bool_]:
    """Each of the `coefficients` that were fitted has taken some of the persistence away."""
    persistence = autoregression.persistence(autoregression.burg(residuals, 2))
    return np.asarray(
        persistence + (1 + persistence) * coefficients / len(residuals) > thresholds().smooth
    )


def visible_losses(shares: Floats, *, has_lines: bool) -> Floats:
    """Scores each count of breaks by the share of the variance that it leaves. Least is best."""
    counts = np.arange(len(shares)).reshape(-1, *[1] * (shares.ndim - 1))
    slopes = (counts + 1) / 2 if has_lines else 0
    return np.asarray(
        np.log(shares + thresholds().visible_floor) + thresholds().visible_share * (counts + slopes)
    )
