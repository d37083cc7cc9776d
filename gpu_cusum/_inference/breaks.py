"""Finds the breaks of every series of a regression, with their dates and regimes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._errors import InputError
from gpu_cusum._inference import checks
from gpu_cusum._inference.counting import Count, count_by_test, pvalues_by_date
from gpu_cusum._inference.segmenting import (
    DEFAULT_MOST,
    Partitioned,
    Segmenting,
    Wanted,
    segmenting,
)
from gpu_cusum._inference.terms import Terms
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
from gpu_cusum._simulation.runner import Runner
from gpu_cusum._statistics import autoregression, diagnostics
from gpu_cusum._statistics.date_intervals import (
    bai_interval,
    likelihood_ratio_interval,
    robust_widening,
)
from gpu_cusum._statistics.partitions import bic, lwz
from gpu_cusum._statistics.regimes import RegimeFit

SELECTIONS = ("test", "bic", "lwz")


class BreakSearch:
    def __init__(
        self, samples: Samples, wanted: Wanted, select: str | None, terms: Terms, level: float
    ) -> None:
        self._names, self._faults = samples.names, dict(samples.faults)
        self._wanted, self._select, self._terms, self._level = wanted, select, terms, level
        self._planned: list[tuple[Sample, Segmenting]] = []
        for sample in samples.usable:
            try:
                self._planned.append((sample, self._plan(sample)))
            except InputError as error:
                self._faults |= dict.fromkeys(sample.series.tolist(), str(error))
        if not self._planned:
            raise nothing_usable(self._faults)

    def _plan(self, sample: Sample) -> Segmenting:
        plan, terms = segmenting(sample.design, self._wanted), self._terms
        cause = checks.objection_to_search(len(sample.rows), len(plan.moving), terms.order)
        if cause and self._select == "test":
            raise InputError(f"the breaks cannot be counted by test, as {cause}: use --select bic")
        return plan

    @property
    def digest(self) -> str:
        return digest_of(sample for sample, _ in self._planned)

    def _breaks(
        self, sample: Sample, plan: Segmenting, fit: RegimeFit, pvalues: Sequence[float | None]
    ) -> Iterator[Break]:
        labels, moving, widening = sample.labels.tolist(), plan.matrix[:, plan.moving], 1.0
        if self._terms.errors == "robust":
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
        order = self._terms.order
        usual = max(1, autoregression.least_order(len(fit.residuals)) - fewer)
        return fit.reflections(min(usual if order is None else order, len(fit.residuals) // 4))

    def _regimes(
        self, sample: Sample, plan: Segmenting, fit: RegimeFit, scale: float
    ) -> Iterator[Regime]:
        robust, order = self._terms.errors == "robust", np.argsort(plan.moving + plan.held)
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
        self, sample: Sample, place: int, fit: RegimeFit, count: Count
    ) -> tuple[str, ...]:
        found = cautions.of_lags(sample.entangled if count.pvalues else (), ())
        if count.too_short:
            first, end = count.too_short
            found += (
                verdicts.too_short(sample.labels[first], sample.labels[end - 1], end - first),
            )
        if len(fit.spans) == 1:
            return found
        correlation = float(diagnostics.autocorrelation(fit.standardised)[0])
        if (
            correlation > 0
            and self._select
            and (self._select != "test" or self._terms.errors != "robust")
        ):
            found += (verdicts.autocorrelated(correlation),)
        events = int(diagnostics.rare_events(sample.y[:, [place]])[0])
        return found + cautions.of_rejection(events * bool(count.pvalues), 0)

    def _series(
        self, sample: Sample, plan: Segmenting, place: int, best: Partitioned, count: Count | None
    ) -> BreakSeries:
        rows, scale, y = len(sample.rows), float(sample.scales[place]), sample.y[:, place]
        criteria = {
            "bic": bic(best.rss, rows, plan.parameters()) + 2 * rows * np.log(scale),
            "lwz": lwz(best.rss, rows, plan.parameters()) + 2 * np.log(scale),
        }
        count = count or Count(
            breaks=int(criteria[self._select].argmin()) if self._select else plan.most
        )
        fit = plan.fit(y / scale, best.ends[count.breaks])
        pvalues = pvalues_by_date(count, best) if count.pvalues else [None] * count.breaks
        series = BreakSeries(
            name=self._names[sample.series[place]],
            status="ok",
            verdict="",
            nobs=rows,
            regressors=sample.design.names,
            min_segment=plan.shortest,
            pvalue=count.pvalues[0] if count.pvalues else None,
            next_pvalue=next(iter(count.pvalues[count.breaks :]), None),
            breaks=tuple(self._breaks(sample, plan, fit, pvalues)),
            regimes=tuple(self._regimes(sample, plan, fit, scale)),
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
        most = self._wanted.most or DEFAULT_MOST
        verdict = verdicts.sentence(series, self._select, self._terms.alpha, self._level, most)
        return replace(series, verdict=verdict)

    def run(self, runner: Runner, seed: int) -> tuple[BreakSeries, ...]:
        found = {
            series: BreakSeries(name=self._names[series], status="untested", verdict=why)
            for series, why in self._faults.items()
        }

        def progress(done: int, share: float) -> None:
            runner.report("searching", (done + share) / len(self._names))

        for sample, plan in self._planned:
            runner.require(None, host_bytes=16 * len(sample.rows) * (plan.most + 1))
            best = [
                plan.search(runner, y, partial(progress, len(found) + place))
                for place, y in enumerate(sample.residuals.T)
            ]
            counts: Sequence[Count | None] = [None] * len(best)
            if self._select == "test":
                counts = count_by_test(runner, sample, plan, best, self._terms, seed)
            for place, series in enumerate(sample.series.tolist()):
                found[series] = self._series(sample, plan, place, best[place], counts[place])
        return tuple(found[series] for series in range(len(self._names)))
