"""`BreakSearch` finds the breaks of every series, with their dates and regimes.

It finds the best partition for each number of breaks, chooses the number, and then bounds each date
and fits each regime.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._errors import InputError, as_typed
from gpu_cusum._inference import robust_checks
from gpu_cusum._inference.breaks.counting import BreakCount, count_by_test, pvalues_by_date
from gpu_cusum._inference.breaks.partition_problem import (
    DEFAULT_MAX_BREAKS,
    BreakSearchOptions,
    OptimalPartitions,
    PartitionProblem,
    partition_problem,
)
from gpu_cusum._inference.options import InferenceOptions
from gpu_cusum._inputs.samples import Sample, Samples, digest_of, nothing_usable
from gpu_cusum._results.breaks import verdicts
from gpu_cusum._results.breaks.records import (
    Break,
    BreakSeries,
    ConventionalInterval,
    Partition,
    Regime,
)
from gpu_cusum._results.test import cautions
from gpu_cusum._simulation.execution import stages
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._statistics.breaks.date_intervals import (
    bai_interval,
    likelihood_ratio_interval,
    robust_widening,
)
from gpu_cusum._statistics.breaks.partitions import bic, lwz
from gpu_cusum._statistics.breaks.regimes import RegimeFit
from gpu_cusum._statistics.models import autoregression, diagnostics

SELECTIONS = ("test", "bic", "lwz")


class BreakSearch:
    def __init__(
        self,
        samples: Samples,
        search_options: BreakSearchOptions,
        select: str | None,
        inference: InferenceOptions,
        level: float,
    ) -> None:
        self._names, self._faults = samples.names, dict(samples.faults)
        self._search_options, self._select, self._inference, self._level = (
            search_options,
            select,
            inference,
            level,
        )
        self._planned: list[tuple[Sample, PartitionProblem]] = []
        for sample in samples.usable:
            try:
                self._planned.append((sample, self._problem(sample)))
            except InputError as error:
                self._faults |= dict.fromkeys(sample.series.tolist(), str(error))
        if not self._planned:
            raise nothing_usable(self._faults)

    def _problem(self, sample: Sample) -> PartitionProblem:
        problem, inference = partition_problem(sample.design, self._search_options), self._inference
        cause = robust_checks.objection_to_search(
            len(sample.rows), len(problem.moving), inference.ar_order
        )
        if cause and self._select == "test":
            raise InputError(
                f"the breaks cannot be counted by test, as {cause}: use {as_typed('select', 'bic')}"
            )
        return problem

    @property
    def digest(self) -> str:
        return digest_of(sample for sample, _ in self._planned)

    def _breaks(
        self,
        sample: Sample,
        problem: PartitionProblem,
        fit: RegimeFit,
        pvalues: Sequence[float | None],
    ) -> Iterator[Break]:
        labels, moving, widening = sample.labels.tolist(), problem.matrix[:, problem.moving], 1.0
        if self._inference.errors == "robust":
            widening = robust_widening(fit, self._reflections(fit, 1))
        for index, (span, pvalue) in enumerate(zip(fit.spans, pvalues, strict=False)):
            lower, upper = likelihood_ratio_interval(fit, moving, index, self._level, widening)
            bai = bai_interval(fit, moving, index, self._level) or (None, None)
            yield Break(
                last_before=labels[span.stop - 1],
                row=span.stop,
                lower=labels[lower - 1],
                upper=labels[upper - 1],
                lower_row=lower,
                upper_row=upper,
                pvalue=pvalue,
                conventional=ConventionalInterval(lower_row=bai[0], upper_row=bai[1]),
            )

    def _reflections(self, fit: RegimeFit, fewer: int = 0) -> Floats:
        order = self._inference.ar_order
        usual = max(1, autoregression.default_order(len(fit.residuals)) - fewer)
        return fit.reflections(min(usual if order is None else order, len(fit.residuals) // 4))

    def _regimes(
        self, sample: Sample, problem: PartitionProblem, fit: RegimeFit, scale: float
    ) -> Iterator[Regime]:
        robust, order = (
            self._inference.errors == "robust",
            np.argsort(problem.moving + problem.held),
        )
        errors = fit.standard_errors(self._reflections(fit) if robust else None)
        for index, span in enumerate(fit.spans):
            first, last = sample.labels[[span.start, span.stop - 1]].tolist()
            yield Regime(
                first=first,
                last=last,
                nobs=span.stop - span.start,
                coefficients=scale * fit.coefficients[index, order],
                standard_errors=scale * errors[index, order],
                sigma=scale * float(np.sqrt(fit.variances[index])),
            )

    def _warnings(
        self, sample: Sample, place: int, fit: RegimeFit, count: BreakCount
    ) -> tuple[str, ...]:
        warnings = cautions.of_lags(sample.nonlinear_lags if count.pvalues else (), ())
        if count.too_short:
            first, end = count.too_short
            warnings += (
                verdicts.too_short(sample.labels[first], sample.labels[end - 1], end - first),
            )
        if len(fit.spans) == 1:
            return warnings
        correlation = float(diagnostics.autocorrelation(fit.standardised)[0])
        if (
            correlation > 0
            and self._select
            and (self._select != "test" or self._inference.errors != "robust")
        ):
            warnings += (verdicts.autocorrelated(correlation),)
        events = int(diagnostics.rare_events(sample.y[:, [place]])[0])
        return warnings + cautions.of_rejection(events * bool(count.pvalues), 0)

    def _series(
        self,
        sample: Sample,
        problem: PartitionProblem,
        place: int,
        best: OptimalPartitions,
        count: BreakCount | None,
    ) -> BreakSeries:
        rows, scale, y = len(sample.rows), float(sample.scales[place]), sample.y[:, place]
        criteria = {
            "bic": bic(best.rss, rows, problem.parameters()) + 2 * rows * np.log(scale),
            "lwz": lwz(best.rss, rows, problem.parameters()) + 2 * np.log(scale),
        }
        count = count or BreakCount(
            breaks=int(criteria[self._select].argmin()) if self._select else problem.max_breaks
        )
        fit = problem.fit(y / scale, best.ends[count.breaks])
        pvalues = pvalues_by_date(count, best) if count.pvalues else [None] * count.breaks
        series = BreakSeries(
            name=self._names[sample.series[place]],
            status="ok",
            verdict="",
            nobs=rows,
            regressors=sample.design.names,
            min_segment=problem.min_segment,
            pvalue=count.pvalues[0] if count.pvalues else None,
            next_pvalue=next(iter(count.pvalues[count.breaks :]), None),
            breaks=tuple(self._breaks(sample, problem, fit, pvalues)),
            regimes=tuple(self._regimes(sample, problem, fit, scale)),
            partitions=tuple(
                Partition(
                    count=index,
                    rows=tuple(ends),
                    rss=float(best.rss[index]) * scale * scale,
                    bic=float(criteria["bic"][index]),
                    lwz=float(criteria["lwz"][index]),
                )
                for index, ends in enumerate(best.ends)
            ),
            warnings=self._warnings(sample, place, fit, count),
            time_type=sample.time_type,
            time=sample.labels,
            y=y.copy(),
            fitted=y - scale * fit.residuals,
        )
        max_breaks = self._search_options.max_breaks or DEFAULT_MAX_BREAKS
        verdict = verdicts.sentence(
            series, self._select, self._inference.alpha, self._level, max_breaks
        )
        return replace(series, verdict=verdict)

    def run(self, runner: Runner, seed: int) -> tuple[BreakSeries, ...]:
        records = {
            series: BreakSeries(name=self._names[series], status="untested", verdict=why)
            for series, why in self._faults.items()
        }

        def progress(done: int, share: float) -> None:
            runner.report(stages.PARTITIONS, (done + share) / len(self._names))

        for sample, problem in self._planned:
            runner.require(None, host_bytes=16 * len(sample.rows) * (problem.max_breaks + 1))
            best = [
                problem.search(runner, y, partial(progress, len(records) + place))
                for place, y in enumerate(sample.residuals.T)
            ]
            counts: Sequence[BreakCount | None] = [None] * len(best)
            if self._select == "test":
                counts = count_by_test(runner, sample, problem, best, self._inference, seed)
            for place, series in enumerate(sample.series.tolist()):
                records[series] = self._series(sample, problem, place, best[place], counts[place])
        return tuple(records[series] for series in range(len(self._names)))
