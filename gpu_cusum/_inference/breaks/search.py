"""`BreakSearch` finds the breaks of every series, with their dates and regimes.

It finds the best partition for each number of breaks, chooses the number, and then bounds each date
and fits each regime.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._errors import InputError, as_typed
from gpu_cusum._inference.breaks import kinds
from gpu_cusum._inference.breaks import of_variance as variance
from gpu_cusum._inference.breaks.bends import like_a_bend
from gpu_cusum._inference.breaks.changes import changes_of
from gpu_cusum._inference.breaks.regimes import break_at, reflections_of, regimes_of
from gpu_cusum._inference.options import InferenceOptions
from gpu_cusum._inference.partition_problem import (
    DEFAULT_MAX_BREAKS,
    BreakSearchOptions,
    PartitionProblem,
    partition_problem,
)
from gpu_cusum._inference.verdict import searches, wording
from gpu_cusum._inference.verdict.evidence import BreakEvidence
from gpu_cusum._inference.verdict.season_choice import left_out_seasons
from gpu_cusum._inference.verdict.stages import robust_verdict
from gpu_cusum._inputs.samples import Sample, Samples, digest_of, nothing_usable, one_by_one
from gpu_cusum._results import cautions, phrases
from gpu_cusum._results.breaks import verdicts
from gpu_cusum._results.breaks.records import (
    Break,
    BreakSeries,
    Partition,
)
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._statistics.breaks.date_intervals import (
    bai_interval,
    likelihood_ratio_interval,
    robust_widening,
)
from gpu_cusum._statistics.breaks.partitions import bic, lwz
from gpu_cusum._statistics.models import diagnostics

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
            partition_problem(variance.scores_of(sample, sample.residuals), self._variance_options)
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
        shortest = options.min_segment or (
            variance.MIN_VARIANCE_SEGMENT if options.adapts else None
        )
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
        found = kinds.of_coefficients(evidence) if pvalues else []
        for index, (span, pvalue, kind) in enumerate(zip(fit.spans, pvalues, found, strict=False)):
            interval = likelihood_ratio_interval(fit, moving, index, self._level, widening)
            bai = bai_interval(fit, moving, index, self._level)
            yield break_at(sample, (span.stop, *interval), pvalue, kind, bai)

    def _warnings(self, evidence: BreakEvidence) -> tuple[str, ...]:
        sample = evidence.sample
        warnings = wording.of_model(evidence) + cautions.of_lags(
            sample.nonlinear_lags if evidence.check else (), ()
        )
        if evidence.too_short:
            first, end = evidence.too_short
            warnings += (
                verdicts.too_short(sample.labels[first], sample.labels[end - 1], end - first),
            )
        if self._select == "test" and self._inference.errors == "robust":
            return warnings + wording.doubts_of_breaks(evidence)
        if not (evidence.count and self._select):
            return warnings
        if (correlation := float(diagnostics.autocorrelation(evidence.fit.standardised)[0])) > 0:
            warnings += (verdicts.autocorrelated(correlation),)
        events = int(diagnostics.rare_events(sample.y)[0]) if evidence.check else 0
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

    def _series(self, runner: Runner, evidence: BreakEvidence, y: Floats) -> BreakSeries:
        sample, problem, pvalues = evidence.sample, evidence.problem, evidence.pvalues
        partitions = self._partitions(runner, evidence)
        if not evidence.check:
            criteria = [getattr(partition, self._select or "count") for partition in partitions]
            evidence.count = int(np.argmin(criteria)) if self._select else len(partitions) - 1
        significant = (pvalue for pvalue in pvalues if pvalue <= self._inference.alpha)
        by_date = dict(zip(evidence.in_order_found(), significant, strict=False))
        reflections = reflections_of(evidence.fit, self._inference)
        changes = list(changes_of(evidence, reflections))
        series = BreakSeries(
            name=self._names[sample.series[0]],
            status="ok",
            verdict="",
            nobs=len(y),
            regressors=sample.design.names,
            min_segment=problem.min_segment,
            pvalue=pvalues[0] if pvalues else None,
            next_pvalue=None if evidence.is_curve else next(iter(pvalues[evidence.count :]), None),
            breaks=tuple(self._breaks(evidence, list(map(by_date.get, evidence.ends)))),
            regimes=tuple(regimes_of(sample, problem, evidence.fit, reflections)),
            partitions=partitions,
            changes=tuple(record for record, _ in changes),
            model=wording.model_of(sample),
            outliers=wording.labels_at(evidence, evidence.outliers),
            wanders=evidence.wanders
            if evidence.check and self._inference.errors == "robust"
            else None,
            possible_breaks=wording.labels_before(evidence, evidence.possible_ends),
            warnings=self._warnings(evidence),
            time_type=sample.time_type,
            time=sample.labels,
            y=y.copy(),
            fitted=evidence.fitted,
        )
        verdict = verdicts.sentence(
            series, self._select, self._inference.alpha, self._level, self._max_breaks
        )
        verdict += verdicts.sizes(series, [movements for _, movements in changes])
        verdict += wording.of_declined_break(evidence) + like_a_bend(evidence)
        return replace(
            series, verdict=verdict + wording.of_choice(evidence) + phrases.outliers(series)
        )

    def _evidence(
        self,
        runner: Runner,
        sample: Sample,
        problem: PartitionProblem,
        inference: InferenceOptions,
        seed: int,
    ) -> list[BreakEvidence]:
        if self._select == "test":
            return robust_verdict(runner, sample, problem, inference, seed)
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
            of_mean = robust_verdict(runner, sample, problem, inference, seed)
        scores = variance.scores_of(
            sample, np.column_stack(list(map(variance.innovations_of, of_mean)))
        )
        in_scores = partition_problem(scores, self._variance_options)
        with runner.as_part(range(1, 2), 2):
            evidence = self._evidence(
                runner, scores, in_scores, replace(inference, keep_outliers=True), seed
            )
        for y, mean, of_scores in zip(sample.y.T, of_mean, evidence, strict=True):
            series = variance.in_terms_of_variance(
                self._series(runner, of_scores, y), mean, y, self._level
            )
            mean_breaks = wording.labels_before(mean, mean.ends)
            verdict = verdicts.of_variance(
                series, self._select, inference.alpha, self._level, self._max_breaks, mean_breaks
            )
            verdict += wording.of_declined_break(of_scores)
            yield replace(
                series, verdict=verdict + wording.of_choice(mean) + phrases.outliers(series)
            )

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
        records = {
            series: BreakSeries(name=self._names[series], status="untested", verdict=why)
            for series, why in self._faults.items()
        }
        for number, (sample, problem) in enumerate(self._planned):
            with runner.as_part(range(number, number + 1), len(self._planned)):
                series = list(self._searched(runner, sample, problem, seed))
            records.update(zip(sample.series.tolist(), series, strict=True))
        ordered = [records[series] for series in range(len(self._names))]
        return wording.with_qvalues(ordered, [series.pvalue for series in ordered])
