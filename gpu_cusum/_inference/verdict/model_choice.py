"""The trend and the season that were asked for are added here, or are chosen for each series.

A season is taken only on strong evidence, since it is chosen once and not again in every simulated
path. The trend is then chosen by the robust check's own search, in which levels and lines compete,
and that choice the paths do repeat.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._errors import InputError, as_typed
from gpu_cusum._inference.verdict import searches, visible_change
from gpu_cusum._inference.verdict.outliers import without_outliers
from gpu_cusum._inference.verdict.thresholds import thresholds
from gpu_cusum._inputs import cycles, model_terms
from gpu_cusum._inputs.samples import Sample, Samples, part_of
from gpu_cusum._inputs.source import CALENDAR_SEASONS, DataRequest, Season
from gpu_cusum._statistics.breaks.greedy_search import greedy_rss
from gpu_cusum._statistics.models import autoregression, seasons
from gpu_cusum._statistics.models.distributions import NORMAL
from gpu_cusum._statistics.models.model import Model

# Every period is tried up to this one, and past it only those of hours, days and weeks in common
# data.
_LONGEST_PERIOD, _LONG_PERIODS = 60, (96, 144, 168, 288, 365)
# A season shows as well in this many rows as in a million.
_ROWS_LOOKED_AT = 5_000
# A row that comes this close to a whole number of times in a cycle does so exactly.
_WHOLE = 1e-6


def _simplest(log_pvalues: dict[Season, float]) -> Season | None:
    best, level = min(log_pvalues, key=log_pvalues.__getitem__), np.log(thresholds().season_level)
    if log_pvalues[best] >= level:
        return None
    limit = min(level, log_pvalues[best] - level * thresholds().prefers_divisors)
    divisors = (
        p for p in log_pvalues if isinstance(p, int) and isinstance(best, int) and not best % p
    )
    return min((period for period in divisors if log_pvalues[period] < limit), default=best)


def likely_seasons(sample: Sample) -> list[Season | None]:
    """Finds the season that the residuals of each series plainly have."""
    index, rows = sample.index[-_ROWS_LOOKED_AT:], sample.rows[-_ROWS_LOOKED_AT:]
    places = cycles.positions(index, rows)
    longest = (places[-1] + 1) / thresholds().min_cycles
    by_calendar: dict[Season, Floats] = {}
    for name in CALENDAR_SEASONS:
        if (length := cycles.rows_in_cycle(index, name)) and 2 - _WHOLE <= length <= longest:
            passed, whole = model_terms.season_cycles(index, rows, name), round(length)
            is_regular = np.allclose(passed - passed[0], places / whole, atol=_WHOLE, rtol=0)
            by_calendar[whole if is_regular else name] = passed
    periods = (p for p in (*range(2, _LONGEST_PERIOD + 1), *_LONG_PERIODS) if p <= longest)
    others: dict[Season, Floats] = {p: places / p for p in periods if p not in by_calendar}
    if not (candidates := by_calendar | others):
        return [None] * len(sample.series)
    logs = seasons.log_pvalues(sample.residuals[-_ROWS_LOOKED_AT:], list(candidates.values()))
    logs += np.log([len(by_calendar if name in by_calendar else others) for name in candidates])[
        :, None
    ]
    return [_simplest(dict(zip(candidates, log.tolist(), strict=True))) for log in logs.T]


def left_out_seasons(sample: Sample) -> list[Season | None]:
    """None is left out if a season was asked for or looked for."""
    return (
        [None] * len(sample.series) if sample.season or sample.is_chosen else likely_seasons(sample)
    )


def _prefers_lines(sample: Sample) -> np.typing.NDArray[np.bool_]:
    """Schwarz's criterion on the robust loss decides, or what is visible in a smooth curve."""
    rows, held = len(sample.rows), sample.season_columns
    sample = without_outliers(sample).sample
    model, order = Model(rows, sample.design, NORMAL), autoregression.default_order(rows)
    search = searches.choosing_trend(searches.default_search(model, order, held), sample)
    prefers = np.zeros(len(sample.series), bool)
    if search.line is None:
        return prefers
    residuals = searches.freed_of_held(model, sample.residuals, search, held)
    for deep, series, best in searches.by_look_ahead(model, residuals, search):
        by_lines = np.maximum(
            best.line_saving - deep.plain_line_price, best.bent_saving - deep.price
        )
        prefers[series] = by_lines > np.maximum(
            0, best.level_saving - deep.price - thresholds().clear_step
        )
        smooth = series[visible_change.is_smooth(best.residuals)]
        if len(smooth):
            level, lined = greedy_rss(search, residuals[:, smooth])
            sizes = [
                visible_change.sizes(rss / level[0], has_lines=has)
                for rss, has in ((level, False), (lined, True))
            ]
            prefers[smooth] = sizes[1].min(axis=0) < sizes[0].min(axis=0)
    return prefers


def _with_terms(
    sample: Sample, request: DataRequest, judged: Callable[[Sample], Sample]
) -> Iterator[Sample]:
    chosen = [request.season] * len(sample.series)
    if request.auto and request.season is None:
        chosen = likely_seasons(judged(sample))
    for season in dict.fromkeys(chosen):
        part = part_of(sample, np.flatnonzero([choice == season for choice in chosen]))
        part = replace(model_terms.with_season(part, season), is_chosen=request.auto)
        trends = np.full(len(part.series), request.trend)
        if request.auto and not request.trend:
            evidence = judged(part)
            if cause := searches.objection_on(evidence, part.season_columns, None):
                raise InputError(
                    f"{as_typed('auto')} cannot choose a model, as {cause}: use "
                    f"{as_typed('trend', True)} or {as_typed('season')} if you need them"
                )
            part, trends = replace(part, chooses_trend=True), _prefers_lines(evidence)
        for trend in np.unique(trends).tolist():
            alike = part_of(part, np.flatnonzero(trends == trend))
            yield model_terms.with_trend(alike) if trend else alike


def with_model(
    samples: Samples, request: DataRequest, judged: Callable[[Sample], Sample] = lambda whole: whole
) -> Samples:
    """`judged` gives the rows from which to choose, which for a monitor are its history."""
    if not (request.trend or request.season or request.auto):
        return samples
    usable, faults = [], dict(samples.faults)
    for sample in samples.usable:
        try:
            parts = list(_with_terms(sample, request, judged))
        except InputError as error:
            faults |= dict.fromkeys(sample.series.tolist(), str(error))
            continue
        for part in parts:
            for series in part.series[part.scales == 0].tolist():
                faults[series] = (
                    f"{samples.names[series]!r} is fitted perfectly by its trend and season, so "
                    "there is nothing to test"
                )
            if part.scales.any():
                usable.append(part_of(part, np.flatnonzero(part.scales)))
    return replace(samples, usable=usable, faults=faults)
