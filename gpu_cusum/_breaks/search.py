"""`BreakSearch` finds the breaks of every series, with their dates and regimes.

It finds the best partition for each number of breaks, chooses the number, and then bounds each date
and fits each regime.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from gpu_cusum._arrays import TINY, Floats
from gpu_cusum._breaks import describing, regimes, verdicts
from gpu_cusum._breaks.describing import (
    break_at,
    break_series,
    changes_of,
    reflections_of,
    regimes_of,
)
from gpu_cusum._breaks.kinks import like_a_bend
from gpu_cusum._breaks.partitions import (
    DEFAULT_MAX_BREAKS,
    BreakSearchOptions,
    PartitionProblem,
    partition_problem,
)
from gpu_cusum._breaks.records import (
    Break,
    BreakSeries,
    Change,
    ConventionalInterval,
    Partition,
    Regime,
)
from gpu_cusum._breaks.regimes import bai_interval, likelihood_ratio_interval, robust_widening
from gpu_cusum._breaks.verdict import cautions, diagnoses, phrases, searches
from gpu_cusum._breaks.verdict.cautions import (
    doubts_of_breaks,
    labels_at,
    labels_before,
    model_of,
    of_choice,
    of_declined_break,
    of_model,
)
from gpu_cusum._breaks.verdict.counting import robust_verdict
from gpu_cusum._breaks.verdict.diagnoses import autocorrelation, rare_events
from gpu_cusum._breaks.verdict.evidence import BreakEvidence
from gpu_cusum._breaks.verdict.model_choice import left_out_seasons
from gpu_cusum._breaks.verdict.rivals import rival_of_variance
from gpu_cusum._data.options import InferenceOptions
from gpu_cusum._data.samples import (
    Sample,
    Samples,
    digest_of,
    in_order,
    nothing_usable,
    one_by_one,
    refitted,
)
from gpu_cusum._engine.runner import Runner
from gpu_cusum._errors import InputError, as_typed
from gpu_cusum._models import autoregression
from gpu_cusum._models.design import INTERCEPT, Design
from gpu_cusum._models.partitions import bic, lwz
from gpu_cusum._report.series import with_qvalues

# In means of its own regime. A larger size counts for no more, or it would pull the date to itself.
_LARGEST_SIZE = 4


def scale_scores(innovations: Floats) -> Floats:
    """Scores each size by its rank, so that even a huge change leaves the scores' spread even."""
    sizes = np.abs(innovations - np.median(innovations))
    ordered = np.sort(sizes)
    ranks = (np.searchsorted(ordered, sizes) + np.searchsorted(ordered, sizes, "right") + 1) / 2
    return np.asarray(ranks / (len(sizes) + 1))


def date_and_interval(
    sizes: Floats, start: int, min_segment: int, level: float
) -> tuple[int, int, int]:
    """Finds the date and its interval among the rows of two regimes that meet near `start`.

    This is the quasi-likelihood of a gamma distribution, whose dispersion is taken from the data.
    """
    count, early = len(sizes), np.arange(len(sizes)) < start
    means = np.where(early, sizes[early].mean(), sizes[~early].mean()) + TINY
    bounded = np.minimum(sizes, _LARGEST_SIZE * means) + 1e-3 * sizes.mean() + TINY
    sums, dates = np.cumsum(bounded), np.arange(min_segment, count - min_segment + 1)
    before, after = sums[dates - 1], np.maximum(sums[-1] - sums[dates - 1], TINY)
    deviance = 2 * (
        dates * np.log(before / dates) + (count - dates) * np.log(after / (count - dates))
    )
    ratios = (bounded / means)[:, None]
    clustering = autoregression.long_run_ratio(autoregression.burg(ratios - ratios.mean(), 1))[0]
    dispersion = float(ratios.var()) * max(1, clustering)
    limit = -2 * math.log(1 - math.sqrt(level)) * dispersion
    kept = dates[deviance <= deviance.min() + limit]
    return int(dates[deviance.argmin()]), int(kept.min()), int(kept.max())


# `breaks --of variance` counts and dates the changes in the variance of the errors. The breaks in
# the coefficients are found and allowed for first, so that a shift of the mean cannot pass for a
# change of variance. The scores for the sizes of the innovations are then a series like any other,
# in whose mean the usual search finds breaks.

# A standard deviation from fewer rows than this is too uncertain to call a regime.
MIN_VARIANCE_SEGMENT = 10


def innovations_of(evidence: BreakEvidence) -> Floats:
    residuals = (evidence.fit.residuals + evidence.jitter)[:, None]
    if evidence.check and diagnoses.lacks_trend(evidence.check):
        from scipy.signal import detrend  # slow to import, and seldom needed

        # What whitening leaves of a steep line would pass for a changing variance.
        level = detrend(residuals, axis=0, bp=[0, *evidence.ends])
        # A line that explains less is the chance slope of a loud regime, and swamps a quiet one.
        residuals = level if level.var() < residuals.var() / 2 else residuals
    # A loud regime decides the mean, and whitening would then set a quiet one's first rows apart.
    residuals = residuals - np.median(residuals)
    # A lag that is not needed would carry a loud regime on into the quiet one after it.
    most = len(evidence.check.reflections) if evidence.check else 0
    order = autoregression.schwarz_order(autoregression.normal_scores(residuals[:, 0]), most)
    return autoregression.whitened(residuals, autoregression.burg(residuals, order))[:, 0]


def scores_of(sample: Sample, innovations: Floats) -> Sample:
    """Turns [row, series] innovations into a sample whose mean is their size."""
    scores = np.column_stack([scale_scores(column) for column in innovations.T])
    plain = replace(
        sample,
        lag_terms=(),
        nonlinear_lags=(),
        trend=False,
        seasons=(),
        lacks_log=False,
        season_names=(),
        chooses_trend=False,
        is_chosen=False,
    )
    return refitted(plain, Design(np.ones((len(scores), 1)), [INTERCEPT]), scores)


def _dated(series: BreakSeries, of_mean: BreakEvidence, level: float) -> list[Break]:
    innovations, labels = innovations_of(of_mean), of_mean.sample.labels.tolist()
    sizes, breaks = np.abs(innovations - np.median(innovations)), list[Break]()
    for place, by_scores in enumerate(series.breaks):
        first = breaks[-1].row if breaks else 0
        end = series.breaks[place + 1].row if place + 1 < len(series.breaks) else len(sizes)
        located = date_and_interval(
            sizes[first:end], by_scores.row - first, series.min_segment or 1, level
        )
        row, lower, upper = (first + offset for offset in located)
        breaks.append(
            Break(
                last_before=labels[row - 1],
                row=row,
                lower=labels[lower - 1],
                upper=labels[upper - 1],
                lower_row=lower,
                upper_row=upper,
                pvalue=by_scores.pvalue,
                conventional=ConventionalInterval(lower_row=None, upper_row=None),
            )
        )
    return breaks


def in_terms_of_variance(
    series: BreakSeries, of_mean: BreakEvidence, y: Floats, level: float
) -> BreakSeries:
    """Restates the record of the search in the scores. Its verdict is still to be written."""
    sample, breaks = of_mean.sample, _dated(series, of_mean, level)
    residuals, labels = sample.scales[0] * of_mean.fit.residuals, sample.labels.tolist()
    spans = list(pairwise([0, *(date.row for date in breaks), len(y)]))
    kept = ~np.isin(np.arange(len(y)), of_mean.outliers)
    unknown = np.full(sample.design.regressors, np.nan)
    # The fit has taken its coefficients out of the residuals' squares.
    unbiased = np.sqrt(
        len(y) / max(1, len(y) - int(of_mean.problem.parameters(np.array(of_mean.count))))
    )
    deviations = [
        regimes.deviation_and_error(unbiased * residuals[a:b][kept[a:b]]) for a, b in spans
    ]
    found = describing.of_variance([b - a for a, b in spans], [sigma for sigma, _ in deviations])
    return replace(
        series,
        regressors=sample.design.names,
        breaks=tuple(replace(b, kind=kind) for b, kind in zip(breaks, found, strict=True)),
        changes=tuple(
            Change(
                last_before=date.last_before,
                coefficients=unknown,
                standard_errors=unknown,
                sigma=after[0] - before[0],
                sigma_se=float(np.hypot(before[1], after[1])),
            )
            for date, (before, after) in zip(breaks, pairwise(deviations), strict=True)
        ),
        regimes=tuple(
            Regime(
                first=labels[a],
                last=labels[b - 1],
                nobs=b - a,
                coefficients=unknown,
                standard_errors=unknown,
                sigma=sigma,
            )
            for (a, b), (sigma, _) in zip(spans, deviations, strict=True)
        ),
        outliers=labels_at(of_mean, of_mean.outliers),
        model=model_of(sample),
        warnings=of_model(of_mean),
        y=y.copy(),
        fitted=of_mean.fitted,
    )


SELECTIONS = ("test", "bic", "lwz")


class BreakSearch:
    def __init__(
        self,
        samples: Samples,
        search_options: BreakSearchOptions,
        select: str | None,
        inference: InferenceOptions,
        level: float,
        of_variance: bool = False,
    ) -> None:
        self._of_variance = of_variance
        self._names, self._faults = samples.names, dict(samples.faults)
        self._search_options = search_options
        self._select = select
        self._inference = inference
        self._level = level
        self._planned: list[tuple[Sample, PartitionProblem]] = []
        for sample in samples.usable:
            try:
                self._planned.append((sample, self._problem(sample)))
            except InputError as error:
                self._faults |= dict.fromkeys(sample.series.tolist(), str(error))
        if not self._planned:
            raise nothing_usable(self._faults)

    def _problem(self, sample: Sample) -> PartitionProblem:
        options, inference = self._search_options, self._inference
        if self._of_variance:
            # The user's counts and lengths are for the variance, so they are checked on that too.
            partition_problem(scores_of(sample, sample.residuals), self._variance_options)
            options = BreakSearchOptions(fixed=options.fixed)
        problem = partition_problem(sample, options)
        cause = searches.objection_on(sample, problem.held, inference.ar_order)
        if cause and self._of_variance:
            raise InputError(f"the breaks in the variance cannot be looked for, as {cause}")
        if cause and self._select == "test":
            raise InputError(
                f"the breaks cannot be counted by test, as {cause}: use {as_typed('select', 'bic')}"
            )
        return problem

    @property
    def _variance_options(self) -> BreakSearchOptions:
        options = self._search_options
        shortest = options.min_segment or (MIN_VARIANCE_SEGMENT if options.adapts else None)
        return replace(options, fixed=(), min_segment=shortest)

    @property
    def _max_breaks(self) -> int:
        return self._search_options.max_breaks or self._search_options.default_max_breaks

    @property
    def digest(self) -> str:
        return digest_of(sample for sample, _ in self._planned)

    def _breaks(
        self,
        evidence: BreakEvidence,
        pvalues: Sequence[float | None],
    ) -> Iterator[Break]:
        sample, problem, fit = evidence.sample, evidence.problem, evidence.fit
        moving = problem.matrix[:, problem.moving]
        reflections = reflections_of(fit, self._inference, 1)
        widening = 1.0 if reflections is None else robust_widening(fit, reflections)
        found = describing.of_coefficients(evidence) if pvalues else []
        for index, (span, pvalue, kind) in enumerate(zip(fit.spans, pvalues, found, strict=False)):
            interval = likelihood_ratio_interval(fit, moving, index, self._level, widening)
            bai = bai_interval(fit, moving, index, self._level)
            yield break_at(sample, (span.stop, *interval), pvalue, kind, bai)

    def _warnings(self, evidence: BreakEvidence) -> tuple[str, ...]:
        sample = evidence.sample
        warnings = of_model(evidence) + cautions.of_lags(
            sample.nonlinear_lags if evidence.check else (), ()
        )
        if evidence.too_short:
            first, end = evidence.too_short
            warnings += (
                verdicts.too_short(sample.labels[first], sample.labels[end - 1], end - first),
            )
        if self._select == "test" and self._inference.errors == "robust":
            return warnings + doubts_of_breaks(evidence)
        if not (evidence.count and self._select) or self._inference.errors == "robust":
            return warnings
        if (correlation := float(autocorrelation(evidence.fit.standardised)[0])) > 0:
            warnings += (verdicts.autocorrelated(correlation),)
        events = int(rare_events(sample.y)[0]) if evidence.check else 0
        return warnings + cautions.of_rejection(events, 0)

    def _partitions(self, runner: Runner, evidence: BreakEvidence) -> tuple[Partition, ...]:
        problem = evidence.problem
        rows = len(evidence.sample.rows)
        scale = float(evidence.sample.scales[0])
        depth = problem.max_breaks
        if evidence.check and not self._search_options.max_breaks:
            depth = max(DEFAULT_MAX_BREAKS, evidence.count)
        best = evidence.partitioned(runner, depth)
        rss = best.rss[: depth + 1]
        parameters = problem.parameters(np.arange(len(rss)))
        by_bic = bic(rss, rows, parameters) + 2 * rows * np.log(scale)
        by_lwz = lwz(rss, rows, parameters) + 2 * np.log(scale)
        return tuple(
            Partition(
                count=count,
                rows=tuple(best.ends[count]),
                rss=float(rss[count]) * scale * scale,
                bic=float(by_bic[count]),
                lwz=float(by_lwz[count]),
            )
            for count in range(len(rss))
        )

    def _allow_for_autocorrelation(self, evidence: BreakEvidence, criteria: list[float]) -> str:
        """Where the errors are correlated beside the breaks, each count gets its own AR fit."""
        if not (self._select and evidence.count and self._inference.errors == "robust"):
            return ""
        assert evidence.partitions is not None
        rows, asked = len(evidence.sample.rows), self._inference.ar_order
        most = autoregression.default_order(rows) if asked is None else asked
        if not (order := autoregression.schwarz_order(evidence.beside_breaks(), most)):
            return ""
        y, each = evidence.sample.residuals[:, 0], evidence.partitions.ends[: len(criteria)]
        left = np.column_stack([evidence.problem.fit(y, ends).residuals for ends in each])
        gains = np.log1p(1e-15 - autoregression.burg(left, order) ** 2).sum(axis=0)
        evidence.count = int(np.argmin(criteria + gains * (rows if self._select == "bic" else 1)))
        return " The errors are autocorrelated, which the count allows for and the table does not."

    def _series(self, runner: Runner, evidence: BreakEvidence, y: Floats) -> BreakSeries:
        sample, problem, pvalues = evidence.sample, evidence.problem, evidence.pvalues
        partitions = self._partitions(runner, evidence)
        allowed = ""
        if not evidence.check:
            criteria = [getattr(partition, self._select or "count") for partition in partitions]
            evidence.count = int(np.argmin(criteria)) if self._select else len(partitions) - 1
            allowed = self._allow_for_autocorrelation(evidence, criteria)
        significant = (pvalue for pvalue in pvalues if pvalue <= self._inference.alpha)
        by_date = dict(zip(evidence.in_order_found(), significant, strict=False))
        reflections = reflections_of(evidence.fit, self._inference)
        changes = list(changes_of(evidence, reflections))
        series = break_series(
            sample,
            self._names[sample.series[0]],
            y,
            min_segment=problem.min_segment,
            pvalue=pvalues[0] if pvalues and not evidence.rival else None,
            next_pvalue=None
            if evidence.is_curve or evidence.rival
            else next(iter(pvalues[evidence.count :]), None),
            breaks=tuple(self._breaks(evidence, list(map(by_date.get, evidence.ends)))),
            regimes=tuple(regimes_of(sample, problem, evidence.fit, reflections)),
            partitions=partitions,
            changes=tuple(record for record, _ in changes),
            outliers=labels_at(evidence, evidence.outliers),
            wanders=evidence.wanders
            if evidence.check and self._inference.errors == "robust"
            else None,
            undecided=evidence.undecided,
            possible_breaks=labels_before(evidence, evidence.possible_ends),
            warnings=self._warnings(evidence),
            fitted=evidence.fitted,
        )
        verdict = verdicts.sentence(
            series, self._select, self._inference.alpha, self._level, self._max_breaks
        )
        verdict += allowed + verdicts.sizes(series, [movements for _, movements in changes])
        verdict += of_declined_break(evidence) + like_a_bend(evidence)
        return replace(series, verdict=verdict + of_choice(evidence) + phrases.outliers(series))

    def _evidence(
        self,
        runner: Runner,
        sample: Sample,
        problem: PartitionProblem,
        inference: InferenceOptions,
        seed: int,
    ) -> list[BreakEvidence]:
        if self._select == "test":
            is_plain = not self._of_variance
            return robust_verdict(runner, sample, problem, inference, seed, weighs_rivals=is_plain)
        seasons = left_out_seasons(sample)
        return [
            BreakEvidence(sample=one, problem=problem, left_out_season=season)
            for one, season in zip(one_by_one(sample), seasons, strict=True)
        ]

    def _variance_series(
        self, runner: Runner, sample: Sample, problem: PartitionProblem, seed: int
    ) -> Iterator[BreakSeries]:
        inference = self._inference
        with runner.as_part(range(1), 2):
            of_mean = robust_verdict(runner, sample, problem, inference, seed, weighs_rivals=False)
        scores = scores_of(sample, np.column_stack(list(map(innovations_of, of_mean))))
        in_scores = partition_problem(scores, self._variance_options)
        with runner.as_part(range(1, 2), 2):
            evidence = self._evidence(
                runner, scores, in_scores, replace(inference, keep_outliers=True), seed
            )
        for y, mean, of_scores in zip(sample.y.T, of_mean, evidence, strict=True):
            if of_scores.check and of_scores.count and inference.errors == "robust":
                best = of_scores.partitioned(runner).ends
                fewer = [of_scores.ends, *best[min(2, of_scores.count) : 0 : -1]]
                price = of_scores.check.price
                of_scores.give_way_to(rival_of_variance(innovations_of(mean), fewer, price))
            series = in_terms_of_variance(self._series(runner, of_scores, y), mean, y, self._level)
            mean_breaks = labels_before(mean, mean.ends)
            verdict = verdicts.of_variance(
                series, self._select, inference.alpha, self._level, self._max_breaks, mean_breaks
            )
            verdict += of_declined_break(of_scores)
            yield replace(series, verdict=verdict + of_choice(mean) + phrases.outliers(series))

    def _searched(
        self, runner: Runner, sample: Sample, problem: PartitionProblem, seed: int
    ) -> Iterator[BreakSeries]:
        if self._of_variance:
            yield from self._variance_series(runner, sample, problem, seed)
            return
        evidence = self._evidence(runner, sample, problem, self._inference, seed)
        for one, y in zip(evidence, sample.y.T, strict=True):
            yield self._series(runner, one, y)

    def run(self, runner: Runner, seed: int) -> tuple[BreakSeries, ...]:
        records = dict[int, BreakSeries]()
        for number, (sample, problem) in enumerate(self._planned):
            with runner.as_part(range(number, number + 1), len(self._planned)):
                series = list(self._searched(runner, sample, problem, seed))
            records.update(zip(sample.series.tolist(), series, strict=True))
        ordered = in_order(self._names, records, self._faults, BreakSeries)
        return with_qvalues(ordered, [series.pvalue for series in ordered])
