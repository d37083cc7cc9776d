"""The trend and the season that were asked for are added here, or are chosen for each series.

The seasons come from `seasons.py`. The trend is then chosen by the robust check's own search,
in which levels and lines compete, and that choice the simulated paths repeat.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np

from gpu_cusum._arrays import Array, Floats
from gpu_cusum._breaks.verdict import searches, seasons
from gpu_cusum._breaks.verdict.outliers import within_reach, without_outliers
from gpu_cusum._breaks.verdict.searches import is_smooth, visible_losses
from gpu_cusum._breaks.verdict.seasons import (
    coefficients_of,
    edges_of,
    grows_with_level,
    linear_level,
    local_sizes,
    rematch_log_pvalues,
    sharp_log_pvalues,
    size_changes,
    sizes_by_cycle,
)
from gpu_cusum._breaks.verdict.thresholds import thresholds
from gpu_cusum._data import cycles, model_terms
from gpu_cusum._data.model_terms import SeasonTerm
from gpu_cusum._data.options import InferenceOptions
from gpu_cusum._data.request import CALENDAR_SEASONS, DataRequest, Season
from gpu_cusum._data.samples import Sample, Samples, part_of, read_samples
from gpu_cusum._errors import InputError, as_typed, warn
from gpu_cusum._models import autoregression, outliers
from gpu_cusum._models.break_search import GreedySearch, greedy_rss, local_partitions
from gpu_cusum._models.errors import NORMAL
from gpu_cusum._models.model import Model

# The seasons of each series are chosen here, with their shapes. A season is taken only on strong
# evidence, since it is chosen once and not again in every simulated path. So are its sharp edges, a
# logarithm, and a size that may change.

Terms = tuple[SeasonTerm, ...]
# Every period is tried up to this one, and past it only those of hours, days and weeks in common
# data.
_LONGEST_PERIOD, _LONG_PERIODS = 60, (96, 144, 168, 288, 365)
# A season shows as well in this many rows as in a million.
_ROWS_LOOKED_AT = 5_000
# A row that comes this close to a whole number of times in a cycle does so exactly.
_WHOLE = 1e-6
# A period this near to one of the calendar, as 52 weeks are to a year, is taken for it.
_NEARLY = 0.03


def _rematches(values: Floats, times: list[Floats]) -> Floats:
    if not thresholds().jumps_recur:
        return np.zeros((len(times), values.shape[1]))
    return rematch_log_pvalues(values, times)


class _Candidates:
    """The seasons that the latest rows of a sample could show, each with its time in cycles."""

    def __init__(self, sample: Sample) -> None:
        self._rows = slice(-_ROWS_LOOKED_AT, None)
        index, rows = sample.index[self._rows], sample.rows[self._rows]
        places, rules = cycles.positions(index, rows), thresholds()
        longest = (places[-1] + 1) / rules.min_cycles
        self._calendar: dict[Season, float] = {}
        self.cycles: dict[Season, Floats] = {}
        for name in CALENDAR_SEASONS:
            length = cycles.rows_in_cycle(index, name) or 0
            is_long = length > cycles.MAX_DUMMIES + _WHOLE
            most = (1 + _NEARLY) * (places[-1] + 1) / rules.min_calendar_cycles
            if 2 - _WHOLE <= length <= (most if is_long else longest):
                passed, whole = model_terms.season_cycles(index, rows, name), round(length)
                is_regular = np.allclose(passed - passed[0], places / whole, atol=_WHOLE, rtol=0)
                self.cycles[whole if is_regular else name] = passed
                self._calendar[whole if is_regular else name] = length
        for period in (*range(2, _LONGEST_PERIOD + 1), *_LONG_PERIODS):
            if period <= longest:
                self.cycles.setdefault(period, places / period)

    def length(self, season: Season) -> float:
        return season if isinstance(season, int) else self._calendar[season]

    def beside(self, taken: Sequence[Season]) -> list[Season]:
        """A season whose size changes seems to have neighbours, so those are not tried."""
        return [
            season
            for season in self.cycles
            if all(abs(np.log2(self.length(season) / self.length(s))) > 0.99 for s in taken)
        ]

    def log_pvalues(self, values: Floats, tried: Sequence[Season]) -> Floats:
        """[season, series], after Bonferroni's correction within the calendar and the rest."""
        values, times = values[self._rows], [self.cycles[season] for season in tried]
        others = len(self.cycles) - len(self._calendar)
        counts = [len(self._calendar) if season in self._calendar else others for season in tried]
        logs = seasons.log_pvalues(values, times) + np.log(counts)[:, None]
        for log, time in zip(logs, times, strict=True):
            if len(found := np.flatnonzero(log < np.log(thresholds().season_level))):
                log[found] *= seasons.recurrence(values[:, found], time) > thresholds().recurrence
        if not thresholds().sharp_seasons:
            return np.asarray(logs)
        # Regular steps that all go one way are stairs, so a season must both rise and fall.
        sharp = sharp_log_pvalues(values, times).max(axis=0)
        sharp = np.minimum(sharp, _rematches(values, times)) + np.log(counts)[:, None]
        return np.asarray(np.minimum(logs, sharp))

    def likeliest(self, values: Floats, tried: Sequence[Season]) -> list[Season | None]:
        if not tried:
            return [None] * values.shape[1]
        logs = self.log_pvalues(values, tried)
        return [self._simplest(dict(zip(tried, log.tolist(), strict=True))) for log in logs.T]

    def _simplest(self, logs: dict[Season, float]) -> Season | None:
        best, level = min(logs, key=logs.__getitem__), np.log(thresholds().season_level)
        if logs[best] >= level:
            return None
        for season, length in self._calendar.items():
            if logs.get(season, 0) < level and abs(self.length(best) / length - 1) < _NEARLY:
                best = season
        limit = min(level, logs[best] - min(level, logs[best] / 10) * thresholds().prefers_divisors)
        divisors = (
            p for p in logs if isinstance(p, int) and isinstance(best, int) and not best % p
        )
        return min((period for period in divisors if logs[period] < limit), default=best)


def left_out_seasons(sample: Sample) -> list[Season | None]:
    """None is left out if a season was asked for or looked for."""
    if sample.seasons or sample.is_chosen:
        return [None] * len(sample.series)
    candidates = _Candidates(sample)
    return candidates.likeliest(sample.residuals, list(candidates.cycles))


def _with_edges(sample: Sample, terms: Terms, season: Season) -> list[Terms]:
    """For each series, its terms and one more, whose edges are those that they leave."""
    passed, rules = model_terms.season_cycles(sample.index, sample.rows, season), thresholds()
    values = (
        np.column_stack([left for left, _ in _fits(sample, terms)]) if terms else sample.residuals
    )
    logs = sharp_log_pvalues(values, [passed]).min(axis=0)[0]
    logs = np.minimum(logs, _rematches(values, [passed])[0])
    is_sharp = rules.sharp_seasons & (logs < np.log(rules.asked_season_level))
    edges = (
        edges_of(column, passed, rules.season_level) if sharp else ()
        for column, sharp in zip(values.T, is_sharp, strict=True)
    )
    return [(*terms, SeasonTerm(season, own)) for own in edges]


def _alike(terms: Sequence[Terms]) -> Iterator[tuple[Terms, list[int]]]:
    groups = defaultdict(list)
    for place, own in enumerate(terms):
        groups[own].append(place)
    return iter(groups.items())


def _shaped(sample: Sample, asked: Sequence[Season]) -> list[Terms]:
    """The shortest season comes first, so that a longer one has only the edges that are its own."""
    spans = {s: np.ptp(model_terms.season_cycles(sample.index, sample.rows, s)) for s in asked}
    chosen: list[Terms] = [()] * len(sample.series)
    for season in sorted(asked, key=lambda season: -spans[season]):
        for terms, places in _alike(chosen):
            longer = _with_edges(part_of(sample, np.array(places)), terms, season)
            for place, own in zip(places, longer, strict=True):
                chosen[place] = own
    return chosen


def _needed(sample: Sample, candidates: _Candidates, terms: Terms) -> Terms:
    """Drops each season of one series that the others leave no sign of, from the shortest."""
    for season in sorted((term.season for term in terms), key=candidates.length)[:-1]:
        (others,) = _shaped(sample, [term.season for term in terms if term.season != season])
        terms = terms if candidates.likeliest(_left_by(sample, others), [season])[0] else others
    return terms


def _chosen(sample: Sample, candidates: _Candidates, terms: Terms = ()) -> list[Terms]:
    """Adds the likeliest season to `terms`, for as long as there is one."""
    taken, left = [term.season for term in terms], _left_by(sample, terms)
    tried = candidates.beside(taken) if len(terms) < thresholds().max_seasons else []
    # Rounding error has every season.
    found = candidates.likeliest(left * (left.std(axis=0) > 1e-9), tried)
    chosen = [terms] * len(found)
    for season in filter(None, dict.fromkeys(found)):
        places = np.flatnonzero([own == season for own in found])
        for longer, alike in _alike(_shaped(part_of(sample, places), [*taken, season])):
            further = _chosen(part_of(sample, places[alike]), candidates, longer)
            for place, own in zip(places[alike], further, strict=True):
                single = part_of(sample, np.array([place]))
                chosen[place] = own if terms or not own[1:] else _needed(single, candidates, own)
    return chosen


def _fits(sample: Sample, terms: Terms) -> Iterator[tuple[Floats, list[tuple[Floats, Floats]]]]:
    """For each series: what its seasons leave, and each one's profile and time in cycles."""
    columns, names = model_terms.season_columns(sample, terms)
    fit = coefficients_of(sample.residuals, columns)
    parts = [
        (
            [not terms[1:] or name.startswith(f"season[{term.season} ") for name in names],
            model_terms.season_cycles(sample.index, sample.rows, term.season),
        )
        for term in terms
    ]
    for residuals, weights in zip(sample.residuals.T, fit.T, strict=True):
        profiles = [(columns[:, own] @ weights[own], passed) for own, passed in parts]
        yield residuals - columns @ weights, profiles


def _left_by(sample: Sample, terms: Terms) -> Floats:
    """Each season comes off at its local size, since a change in that would pass for another."""
    if not terms:
        return sample.residuals
    columns = []
    for left, profiles in _fits(sample, terms):
        for profile, passed in profiles:
            left = left + profile * (1 - local_sizes(left + profile, profile, passed))
        columns.append(left)
    return np.column_stack(columns)


def _sizes(sample: Sample, terms: Terms) -> Iterator[tuple[bool, Floats | None]]:
    """By series: whether a season grows with the level, and the profile of any that changes."""
    rules = thresholds()
    for y, scale, (left, profiles) in zip(
        sample.y.T, sample.scales, _fits(sample, terms), strict=True
    ):
        grows, changing = False, []
        # One spike would raise both the level and the size of its cycle.
        distances, limits = (own[:, 0] for own in outliers.departures(left[:, None]))
        reach = 2 * sum(np.ptp(profile) for profile, _ in profiles)
        spikes = distances * (np.abs(distances) > np.maximum(limits, reach))
        y, left = y - scale * spikes, left - spikes
        for profile, passed in profiles:
            sizes = sizes_by_cycle(left + profile, profile, passed)[0]
            levels = sizes_by_cycle(y / scale, profile, passed)[1]
            grows |= grows_with_level(sizes, levels, rules.growth_level)
            if size_changes(sizes, rules.season_level, rules.least_size_change):
                changing.append(profile)
        yield grows, np.sum(changing, axis=0) if changing else None


def _linear_level(single: Sample, terms: Terms) -> Floats | None:
    """Regressors of the user's would explain part of the level, so with them there is none."""
    if single.design.regressors > 1 or np.ptp(single.design.matrix):
        return None
    logs, time = model_terms.in_logs(single), cycles.elapsed(single.index, single.rows).time
    ((left, _),) = _fits(logs, terms)
    return linear_level(left * logs.scales[0], time, thresholds().linear_growth)


def _chosen_on_either_scale(sample: Sample) -> list[Terms]:
    """A season that grows shows best in the logarithms, since an autoregression can mimic it."""
    candidates, (low, high) = _Candidates(sample), np.quantile(sample.y, [0.1, 0.9], axis=0)
    chosen = _chosen(sample, candidates)
    wide = np.flatnonzero((sample.y.min(axis=0) > 0) & (high > 2 * low) & (not sample.log))
    if len(wide):
        for terms, alike in _alike(_chosen(model_terms.in_logs(part_of(sample, wide)), candidates)):
            sizes = _sizes(part_of(sample, wide[alike]), terms) if terms else ()
            for place, (grows, _) in zip(wide[alike], sizes, strict=False):
                chosen[place] = terms if grows else chosen[place]
    return chosen


# More steps than this are no longer plainly breaks.
_MAX_STEPS = 12


def _explained_by_steps(sample: Sample, terms: Terms) -> Array:
    """Steps at equal distances also pass for a season, and a staircase for a line and a sawtooth.

    The steps win if they fit better by Schwarz's criterion, or as well and all go the same way.
    """
    rows, seasonal = len(sample.rows), model_terms.with_seasons(sample, terms)
    passed = (model_terms.season_cycles(sample.index, sample.rows, own.season) for own in terms)
    count = round(min(map(np.ptp, passed)))
    steps = min(2 * count, _MAX_STEPS, rows // 6)
    if not 2 < count <= steps + 1 or sample.design.regressors > 1:
        return np.zeros(len(sample.series), bool)
    level, line = np.full((rows, 1), rows**-0.5), np.arange(rows) / rows
    search = GreedySearch(
        basis=level,
        lags=0,
        min_segment=3,
        usual_segment=3,
        max_breaks=steps,
        order=0,
    )
    y = without_outliers(sample).sample.residuals
    basis = np.linalg.qr(np.column_stack([seasonal.design.matrix, line]))[0]
    left = y - basis @ (basis.T @ y)
    floor, prices = 1e-9 * (y * y).sum(axis=0), 2 * np.log(rows) * np.arange(steps + 1)[:, None]
    plain, beside = (
        rows * np.log(greedy_rss(search, own, lines=False)[0] + floor) for own in (y, left)
    )
    season_price = np.log(rows) * (basis.shape[1] - 1)
    found = (plain + prices).min(axis=0) < (beside + prices).min(axis=0) + season_price
    # A cycle of the calendar is expected, so a few Decembers are no six breaks.
    found &= not any(isinstance(own.season, str) for own in terms)
    as_well = plain[count - 1] < beside[0] + max(0, season_price - prices[count - 1, 0])
    for place in np.flatnonzero(as_well & ~found):
        ends = local_partitions(level, y[:, place], 3, count - 1)[-1]
        rises = np.diff([own.mean() for own in np.split(y[:, place], ends)])
        found[place] = abs(np.sign(rises).sum()) == len(rises)
    return np.asarray(found)


def with_seasons(
    sample: Sample, request: DataRequest, judged: Callable[[Sample], Sample]
) -> Iterator[Sample]:
    """Sorts the series into samples by their seasons, which are those asked for or else chosen."""
    if not (request.seasons or request.auto):
        yield sample
        return
    evidence = judged(sample)
    chosen = (
        _shaped(evidence, request.seasons) if request.seasons else _chosen_on_either_scale(evidence)
    )
    for terms, places in () if request.seasons else list(_alike(chosen)):
        if terms:
            for place in np.array(places)[
                _explained_by_steps(part_of(evidence, np.array(places)), terms)
            ]:
                chosen[place] = ()
    for terms, places in _alike(chosen):
        part, groups = part_of(sample, np.array(places)), defaultdict(list)
        plain = model_terms.with_seasons(part, terms)
        rows, may_log = len(evidence.rows), not (sample.log or sample.lag_terms)
        sizes = _sizes(judged(part), terms) if terms else [(False, None)] * len(places)
        for place, (grows, size) in enumerate(sizes):
            single, sees_all = part_of(part, np.array([place])), rows == len(sample.rows)
            if grows and may_log and single.y.min() > 0:
                level = _linear_level(single, terms) if request.auto and sees_all else None
                if level is None:
                    groups["log"].append(place)
                else:
                    yield model_terms.with_growing_seasons(single, terms, level)
            elif size is not None and sees_all:
                yield model_terms.with_seasons(single, terms, size)
            else:
                groups["plain"].append(place)
        for name, alike in groups.items():
            if name == "log" and request.auto:
                logs = model_terms.in_logs(part_of(part, np.array(alike)))
                yield from with_seasons(logs, request, judged)
            else:
                yield replace(part_of(plain, np.array(alike)), lacks_log=name == "log")


# Which series get a trend. None stands for the usual rule, and False leaves it to the caller.
TrendRule = Callable[[Sample], Array] | Literal[False] | None


def prefers_lines(sample: Sample) -> np.typing.NDArray[np.bool_]:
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
        # Where the variance changes much, the robust loss favours lines that least squares does
        # not.
        if len(chosen := series[prefers[series]]):
            level, lined = greedy_rss(deep, residuals[:, chosen])
            needed = np.exp(-deep.plain_line_price * np.arange(1, len(level) + 1) / rows)[:, None]
            prefers[chosen] = (lined < needed * level).any(axis=0)
        smooth = series[is_smooth(best.residuals)]
        if len(smooth):
            level, lined = greedy_rss(search, residuals[:, smooth])
            sizes = [
                visible_losses(rss / level[0], has_lines=has)
                for rss, has in ((level, False), (lined, True))
            ]
            prefers[smooth] = sizes[1].min(axis=0) < sizes[0].min(axis=0)
    return prefers


def _with_terms(
    sample: Sample, request: DataRequest, judged: Callable[[Sample], Sample], trend: TrendRule
) -> Iterator[Sample]:
    if request.may_choose:
        # Spells of two values follow any shape by chance, so they are judged as they stand.
        is_binary = ((sample.y == sample.y.min(axis=0)) | (sample.y == sample.y.max(axis=0))).all(0)
        if is_binary.any():
            for places in filter(len, map(np.flatnonzero, (is_binary, ~is_binary))):
                own = replace(request, may_choose=not is_binary[places[0]])
                yield from _with_terms(part_of(sample, places), own, judged, trend)
            return
        # What was not asked for must not make a series fail.
        with suppress(InputError):
            chosen = replace(request, auto=True, may_choose=False)
            if not searches.objection_on(judged(sample), [], None):
                parts = list(_with_terms(sample, chosen, judged, trend))
                if not any(searches.objection_on(judged(p), p.season_columns, None) for p in parts):
                    yield from parts
                    return
    for part in with_seasons(sample, request, lambda whole: within_reach(judged(whole))):
        part = replace(part, is_chosen=request.auto)
        trends = np.full(len(part.series), request.trend)
        if request.auto and not request.trend and trend is not False:
            evidence = judged(part)
            if cause := searches.objection_on(evidence, part.season_columns, None):
                raise InputError(
                    f"{as_typed('auto')} cannot choose a model, as {cause}: use "
                    f"{as_typed('trend', True)} or {as_typed('season')} if you need them"
                )
            part, trends = replace(part, chooses_trend=True), (trend or prefers_lines)(evidence)
        for has_trend in np.unique(trends).tolist():
            alike = part_of(part, np.flatnonzero(trends == has_trend))
            yield model_terms.with_trend(alike) if has_trend else alike


def with_model(
    samples: Samples,
    request: DataRequest,
    judged: Callable[[Sample], Sample] = lambda whole: whole,
    trend: TrendRule = None,
) -> Samples:
    """`judged` gives the rows from which to choose, which for a monitor are its history."""
    if not (request.trend or request.seasons or request.auto or request.may_choose):
        return samples
    usable, faults = [], dict(samples.faults)
    for sample in samples.usable:
        try:
            parts = list(_with_terms(sample, request, judged, trend))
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


def checked_samples(
    request: DataRequest,
    inference: InferenceOptions,
    judged: Callable[[Sample, Samples], Sample] = lambda whole, _: whole,
    trend: TrendRule = None,
) -> Samples:
    """`judged` gives the rows from which a model is chosen."""
    read = read_samples(request)
    is_open = request.may_choose and inference.errors == "robust" and not request.family
    request = replace(request, may_choose=is_open)
    samples = with_model(read, request, lambda sample: judged(sample, read), trend)
    if samples.cov_type and inference.errors != "robust" and not request.family:
        remedy = "the robust check does, and so would" if inference.robust else "to have that, pass"
        warn(
            f"the model was fitted with the cov_type {samples.cov_type!r}, but tests under "
            f"{inference.errors_name} errors allow for no autocorrelation or changing variance: "
            f"{remedy} "
            'errors="robust"'
        )
    return samples
