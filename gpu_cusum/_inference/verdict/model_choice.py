"""The trend and the season that were asked for are added here, or are chosen for each series.

The seasons come from `season_choice.py`. The trend is then chosen by the robust check's own search,
in which levels and lines compete, and that choice the simulated paths repeat.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gpu_cusum._errors import InputError, as_typed
from gpu_cusum._inference.verdict import searches, visible_change
from gpu_cusum._inference.verdict.outliers import within_reach, without_outliers
from gpu_cusum._inference.verdict.season_choice import with_seasons
from gpu_cusum._inference.verdict.thresholds import thresholds
from gpu_cusum._inputs import model_terms
from gpu_cusum._inputs.samples import Sample, Samples, part_of
from gpu_cusum._inputs.source import DataRequest
from gpu_cusum._statistics.breaks.greedy_search import greedy_rss
from gpu_cusum._statistics.models import autoregression
from gpu_cusum._statistics.models.distributions import NORMAL
from gpu_cusum._statistics.models.model import Model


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
    for part in with_seasons(sample, request, lambda whole: within_reach(judged(whole))):
        part = replace(part, is_chosen=request.auto)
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
    if not (request.trend or request.seasons or request.auto):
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
