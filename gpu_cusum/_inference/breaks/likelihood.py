"""This dates and describes the breaks of a Poisson, a logit or a weighted model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._errors import InputError
from gpu_cusum._inference.breaks import kinds, known_dates
from gpu_cusum._inference.breaks.each_series import EachSeries
from gpu_cusum._inference.breaks.likelihood_evidence import LikelihoodEvidence, model_of
from gpu_cusum._inference.breaks.regimes import break_at, reflections_of, regimes_of
from gpu_cusum._inference.options import InferenceOptions
from gpu_cusum._inference.partition_problem import (
    BreakSearchOptions,
)
from gpu_cusum._inference.verdict import wording
from gpu_cusum._inference.verdict.evidence import BreakEvidence, in_order_found
from gpu_cusum._inputs import cycles
from gpu_cusum._inputs.samples import Sample
from gpu_cusum._results import cautions
from gpu_cusum._results.breaks import verdicts
from gpu_cusum._results.breaks.records import Break, BreakSeries, Change, Partition, Regime
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._statistics.breaks.date_intervals import robust_widening
from gpu_cusum._statistics.breaks.partitions import bic, lwz

# A change of the link counts for this many standard deviations, so that a fifth more is not minor.
_LINK_UNIT = 4.4


@dataclass(frozen=True)
class LikelihoodSearch(EachSeries):
    family: str
    dates: Sequence[object]
    options: BreakSearchOptions
    select: str | None
    inference: InferenceOptions
    level: float

    def _partitions(self, found: LikelihoodEvidence) -> tuple[Partition, ...]:
        """For counts, the criteria are those of the likelihood, with no overdispersion."""
        rows = len(found.sample.rows)
        parameters = found.problem.parameters(np.arange(len(found.partitions)))
        deviances, unit = found.losses()[0], found.dating.model.unit
        criteria = (
            deviances + parameters * np.log(rows),
            (deviances + 0.299 * np.log(rows) ** 2.1 * parameters) / rows,
        )
        if self.family == "gaussian":
            criteria = (
                bic(deviances + 1e-300, rows, parameters) + 2 * rows * np.log(unit),
                lwz(deviances + 1e-300, rows, parameters) + 2 * np.log(unit),
            )
        return tuple(
            Partition(
                count=len(ends),
                rows=tuple(ends),
                rss=deviance * unit * unit,
                bic=by_bic,
                lwz=by_lwz,
            )
            for ends, deviance, by_bic, by_lwz in zip(
                found.partitions,
                deviances.tolist(),
                *(own.tolist() for own in criteria),
                strict=True,
            )
        )

    def _breaks(
        self, found: LikelihoodEvidence, evidence: BreakEvidence, pvalues: Sequence[float | None]
    ) -> list[Break]:
        ends, fit, dating = evidence.ends, evidence.fit, found.dating
        links = np.nan_to_num(fit.regime_coefficients) @ dating.moving.T
        edges = [0, *ends, len(fit.y)]
        unit = (
            1 / np.sqrt(found.dispersion(ends) + 1e-300)
            if self.family == "gaussian"
            else _LINK_UNIT
        )

        def distance(first: int, second: int) -> float:
            gaps = (links[second] - links[first]) ** 2
            return float(unit * min(np.sqrt(gaps[fit.spans[i]].mean()) for i in (first, second)))

        reflections = reflections_of(fit, self.inference, 1)
        offset = dating.offset(ends)
        breaks = []
        limit = (
            -2
            * math.log(1 - math.sqrt(self.level))
            * max(found.dispersion(ends), self.family != "gaussian")
        )
        limit *= 1 if reflections is None else robust_widening(fit, reflections)
        for index, kind in enumerate(kinds.kinds_of(np.diff(edges).tolist(), distance)):
            near = np.array([end := ends[index]])
            if not self.dates:
                dates, savings = dating.profile(slice(edges[index], edges[index + 2]), offset, end)
                near = np.append(near, dates[savings >= savings.max() - limit])
            breaks.append(
                break_at(
                    found.sample, (end, int(near.min()), int(near.max())), pvalues[index], kind
                )
            )
        return breaks

    def _bounded(
        self, changes: list[Change], is_unbounded: Sequence[bool], means: Floats
    ) -> tuple[Change, ...]:
        """A change beside a regime whose estimates are infinite has a ratio at most."""
        for index, change in enumerate(changes):
            ratios = (
                None if self.family == "gaussian" else np.exp(np.minimum(change.coefficients, 700))
            )
            if any(is_unbounded[index : index + 2]):
                unknown = np.full(len(change.coefficients), np.nan)
                change = replace(
                    change,
                    coefficients=unknown,
                    standard_errors=unknown,
                    lower=unknown,
                    upper=unknown,
                    pvalues=unknown,
                    pvalue=None,
                )
                ratios = np.where(
                    (np.arange(len(unknown)) == 0) & (means[index + 1] == 0), 0, unknown
                )
            changes[index] = replace(change, ratios=ratios)
        return tuple(changes)

    def _search(
        self, runner: Runner, found: LikelihoodEvidence, seed: int
    ) -> tuple[Partition, ...]:
        """Settles the count of breaks."""
        if self.select == "test":
            found.count_by_test(runner, self.inference, seed)
            found.best_ends(runner, 1)
            return self._partitions(found)
        found.count = len(found.best_ends(runner, found.problem.max_breaks)) - 1
        partitions = self._partitions(found)
        if self.select:
            found.count = int(np.argmin([getattr(own, self.select) for own in partitions]))
        return partitions

    def _linearised(self, found: LikelihoodEvidence, ends: list[int]) -> BreakEvidence:
        """The weighted regression at the fit has the model's own estimates, and their errors."""
        link, roots, residuals = found.working(ends)
        unscaled = replace(found.sample, scales=np.full(1, found.dating.model.unit))
        evidence = known_dates.evidence_at(unscaled, ends, self.options.fixed)
        if self.dates and (cause := known_dates.too_short(evidence)):
            raise InputError(cause)
        weighted = replace(found.problem, matrix=roots[:, None] * found.problem.matrix)
        evidence.fit = weighted.fit(roots * link + residuals, ends)
        return evidence

    def _regimes(self, evidence: BreakEvidence, is_unbounded: list[bool]) -> tuple[Regime, ...]:
        sample, fit = evidence.sample, evidence.fit
        regimes = regimes_of(sample, evidence.problem, fit, reflections_of(fit, self.inference))
        unknown = np.full(sample.design.regressors, np.nan)
        return tuple(
            replace(own, coefficients=unknown, standard_errors=unknown) if is_infinite else own
            for own, is_infinite in zip(regimes, is_unbounded, strict=True)
        )

    def _verdict(self, series: BreakSeries, sample: Sample, means: Floats) -> str:
        unit, alpha = cycles.elapsed(sample.index, sample.rows).unit, self.inference.alpha
        if self.dates:
            is_robust = self.inference.errors == "robust"
            return verdicts.of_effects(series, alpha, self.level, unit, is_robust, self.family)
        most = self.options.max_breaks or self.options.default_max_breaks
        sizes = verdicts.in_ratios(series, self.level, unit, self.family, means.tolist())
        return verdicts.sentence(series, self.select, alpha, self.level, most) + sizes

    def series(self, runner: Runner, sample: Sample, name: str, seed: int) -> BreakSeries:
        model = model_of(sample, self.family, name)
        found = LikelihoodEvidence.of(sample, model, self.options)
        partitions = () if self.dates else self._search(runner, found, seed)
        ends = known_dates.ends_at(self.samples.clock, sample, self.dates) or found.ends
        evidence = self._linearised(found, ends)
        spans, moving = evidence.fit.spans, found.dating.moving
        is_unbounded = [bool(model.rows(s).fitted(moving[s]).is_unbounded[0]) for s in spans]
        if self.dates and any(is_unbounded):
            raise InputError("a regime has no events, or is separated, so the effect is infinite")
        means = np.array([np.average(model.rate[s], weights=model.weights[s]) for s in spans])
        pvalue, changes = next(iter(found.pvalues), None), tuple[Change, ...]()
        if ends:
            effects = known_dates.effects_at(evidence, reflections_of(evidence.fit, self.inference))
            plain = known_dates.changes_at(evidence, effects, self.level)
            changes = self._bounded(list(plain), is_unbounded, means)
        if self.dates:
            pvalue, pvalues = effects.joint_test()[2], [change.pvalue for change in changes]
        else:
            order = in_order_found(found.partitions[: found.count + 1])
            by_date = dict(zip(order, found.pvalues, strict=False))
            pvalues = [by_date.get(end) for end in ends]
            # A change's own p-value would take its date as known.
            changes = tuple(replace(own, pvalue=None, pvalues=None) for own in changes)
        separated = [
            cautions.of_separation(*sample.labels[[span.start, span.stop - 1]].tolist())
            for span, is_infinite, mean in zip(spans, is_unbounded, means, strict=True)
            if is_infinite and mean not in (0, 1)
        ]
        series = BreakSeries(
            name=name,
            status="ok",
            verdict="",
            nobs=len(sample.rows),
            regressors=sample.design.names,
            min_segment=(evidence if self.dates else found).problem.min_segment,
            pvalue=pvalue,
            next_pvalue=next(iter(found.pvalues[len(ends) :]), None),
            breaks=tuple(self._breaks(found, evidence, pvalues)) if ends else (),
            changes=changes,
            regimes=self._regimes(evidence, is_unbounded),
            partitions=partitions,
            **found.wandering(runner),
            model=wording.model_of(sample),
            warnings=(*found.warnings(), *separated),
            time_type=sample.time_type,
            time=sample.labels,
            y=sample.y[:, 0].copy(),
            fitted=model.expected(found.working(ends)[0]),
            counterfactual=model.expected(known_dates.counterfactual(evidence) / model.unit)
            if self.dates
            else None,
        )
        return replace(series, verdict=self._verdict(series, sample, means))
