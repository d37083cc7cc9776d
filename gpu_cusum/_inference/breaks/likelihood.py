"""This finds the breaks of a Poisson, a logit or a weighted model.

The dates have the greatest likelihood. They are counted by the usual robust check, which is made on
the weighted regression that stands for the model at its fit. That check takes its variance and its
autocorrelation from Pearson's residuals, so it allows for overdispersion.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._errors import InputError, as_typed, label_text
from gpu_cusum._inference.breaks import kinds, known_dates
from gpu_cusum._inference.breaks.each_series import EachSeries
from gpu_cusum._inference.breaks.regimes import break_at, reflections_of, regimes_of
from gpu_cusum._inference.options import InferenceOptions
from gpu_cusum._inference.partition_problem import (
    BreakSearchOptions,
    PartitionProblem,
    partition_problem,
)
from gpu_cusum._inference.verdict import diagnoses, null_models, searches, wording
from gpu_cusum._inference.verdict.checks import CoefficientFinding, check_coefficients
from gpu_cusum._inference.verdict.evidence import BreakEvidence
from gpu_cusum._inference.verdict.outliers import jitter_for, on_plateaus
from gpu_cusum._inference.verdict.season_choice import left_out_seasons
from gpu_cusum._inference.verdict.thresholds import thresholds
from gpu_cusum._inputs import cycles
from gpu_cusum._inputs.samples import Sample
from gpu_cusum._results import cautions
from gpu_cusum._results.breaks import verdicts
from gpu_cusum._results.breaks.records import Break, BreakSeries, Change, Partition
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._statistics.breaks.date_intervals import robust_widening
from gpu_cusum._statistics.breaks.partitions import bic, lwz, modified_bic_price
from gpu_cusum._statistics.models import diagnostics
from gpu_cusum._statistics.models.design import Design
from gpu_cusum._statistics.models.distributions import NORMAL
from gpu_cusum._statistics.models.families import DatingByLikelihood, Glm
from gpu_cusum._statistics.models.model import Model

MAX_ROWS = 50_000
# In fewer rows for each coefficient, a logit is too often separated by chance.
_ROWS_A_COEFFICIENT = 5
_LATER_PATHS = 999
# A change of the link counts for this many standard deviations, so that a fifth more is not minor.
_LINK_UNIT = 4.4


def model_of(sample: Sample, family: str, name: str) -> Glm:
    """Refuses values that the family cannot have."""
    y, weights = (
        sample.y[:, 0],
        np.ones(len(sample.y)) if sample.weights is None else sample.weights,
    )
    if sample.lag_terms:
        lagged = sample.design.names[sample.lag_terms[0].column]
        raise InputError(f"{lagged!r} is made from the past of y, which this model cannot simulate")
    if len(y) > MAX_ROWS:
        raise InputError(f"this model takes at most {MAX_ROWS:,} rows, and there are {len(y):,}")
    if family == "gaussian":
        return Glm(family, y, weights / weights.mean())
    rate = as_typed("exposure") if family == "poisson" else as_typed("trials")
    faults = {
        "a count cannot be negative": y < 0,
        f"a count is whole: for a rate, give the count with {rate}": np.abs(y - y.round()) > 1e-6,
        f"that is more than its trials, which are 1 unless you give {rate}": (y > weights + 1e-6)
        & (family == "binomial"),
        "its trials are not whole": (np.abs(weights - weights.round()) > 1e-6)
        & (family == "binomial"),
    }
    for cause, rows in faults.items():
        if rows.any():
            raise InputError(
                f"{name!r} is {y[rows][0]:g} at {label_text(sample.labels[rows][0])}, and {cause}"
            )
    model = Glm(family, y.round() / (weights.round() if family == "binomial" else weights), weights)
    if (fit := model.fitted(sample.design.matrix)).is_unbounded[0]:
        raise InputError(
            f"the regressors separate the values of {name!r}, so that some estimates are infinite: "
            "leave out the regressor or the category that predicts it perfectly"
        )
    if fit.deviance[0] < 1e-9:
        raise InputError(f"{name!r} is fitted perfectly, so there is nothing to test")
    return model


@dataclass(eq=False, kw_only=True)
class LikelihoodEvidence:
    sample: Sample
    problem: PartitionProblem
    dating: DatingByLikelihood
    # The best dates for each count of breaks that has been looked for, from 0.
    partitions: list[list[int]] = field(default_factory=lambda: [[]])
    checks: list[CoefficientFinding] = field(default_factory=list)
    count: int = 0

    @staticmethod
    def of(sample: Sample, model: Glm, options: BreakSearchOptions) -> "LikelihoodEvidence":
        problem, matrix = partition_problem(sample, options), sample.design.matrix
        if problem.adapts and model.family != "gaussian":
            fewest = min(_ROWS_A_COEFFICIENT * len(problem.moving), len(matrix) // 2)
            problem = replace(problem, min_segment=max(problem.min_segment, fewest))
        rows = np.arange(len(matrix) + 1)
        allowed = np.isin(rows, rows if problem.boundaries is None else problem.boundaries)
        dating = DatingByLikelihood(
            model, matrix[:, problem.moving], matrix[:, problem.held], problem.min_segment, allowed
        )
        return LikelihoodEvidence(sample=sample, problem=problem, dating=dating)

    def working(self, ends: list[int]) -> tuple[Floats, Floats, Floats]:
        """The link, the roots of the weights, and Pearson's residuals."""
        link = self.dating.fit(ends).link[0]
        return link, *self.dating.model.working(link)

    def deepened(self, runner: Runner, count: int) -> bool:
        """Finds the partitions up to this count, and says whether there was room."""
        depth, (_, roots, residuals) = min(count, self.problem.max_breaks), self.working([])
        if len(self.partitions) <= depth:
            weighted = replace(self.problem, matrix=roots[:, None] * self.problem.matrix)
            room = len(roots) // self.problem.min_segment - 1
            guesses = weighted.search(runner, residuals, min(depth, room), lambda _: None).ends
            for wanted in range(len(self.partitions), depth + 1):
                ends = self.dating.with_another(
                    self.partitions[-1], next(iter(guesses[wanted:]), None)
                )
                if len(ends) < wanted:
                    break
                self.partitions.append(ends)
        return len(self.partitions) > count

    def dispersion(self, ends: list[int]) -> float:
        _, roots, residuals = self.working(ends)
        # A regime of zeros has no variance to show.
        rows = (roots > 1e-4 * roots.max()).sum() - int(
            self.problem.parameters(np.array(len(ends)))
        )
        return float(residuals @ residuals) / max(1, int(rows))

    def _check(self, runner: Runner, inference: InferenceOptions, seed: int) -> CoefficientFinding:
        ends, problem, is_robust = (
            self.partitions[self.count],
            self.problem,
            inference.errors == "robust",
        )
        _, roots, residuals = self.working(ends)
        residuals = residuals / (residuals.std() + 1e-300)
        residuals = (
            residuals + is_robust * thresholds().jitter * jitter_for(self.sample.y, seed)[:, 0]
        )[:, None]
        # The level of each regime's weights would only cost the search its digits.
        for span in map(slice, [0, *ends], [*ends, None]):
            roots[span] /= roots[span].max()
        design = Design(np.maximum(roots, 1e-3)[:, None] * problem.matrix, self.sample.design.names)
        model, residuals = Model(len(roots), design, NORMAL), design.ols_residuals(residuals)
        order = next(
            searches.by_order(
                model, residuals, inference.ar_order if is_robust else 0, problem.held
            )
        )[0]
        search = searches.default_search(
            model, order, problem.held, None if problem.adapts else problem.min_segment
        )
        if ends:
            search = searches.beside_breaks(
                search, np.array(ends)[:, None], short_segments=problem.adapts
            )
        paths = (
            min(inference.paths, max(_LATER_PATHS, math.ceil(20 / inference.alpha)))
            if ends
            else inference.paths
        )
        known = (
            on_plateaus(self.sample)[1].tolist()
            if is_robust and not ends and self.sample.weights is None
            else ()
        )
        null = null_models.null_model_of(inference.errors)
        return check_coefficients(runner, model, residuals, search, seed, paths, null, known=known)[
            0
        ]

    def _pays(self, runner: Runner, check: CoefficientFinding) -> bool:
        self.deepened(runner, len(check.ends))
        rows, columns, scale = (
            len(self.sample.rows),
            len(self.problem.moving),
            self.dispersion(self.partitions[self.count]),
        )
        sizes = [
            self.dating.fit(ends).deviance[0] + scale * modified_bic_price(ends, rows, columns)
            for ends in self.partitions[self.count :]
        ]
        return bool(np.argmin(sizes))

    def count_by_test(self, runner: Runner, inference: InferenceOptions, seed: int) -> None:
        if cause := searches.objection_on(self.sample, self.problem.held, inference.ar_order):
            raise InputError(
                f"the breaks cannot be counted by test, as {cause}: use {as_typed('select', 'bic')}"
            )
        while self.count < self.problem.max_breaks and self.dispersion(
            self.partitions[self.count]
        ) > 1e-9 * self.dispersion([]):
            self.checks.append(check := self._check(runner, inference, seed))
            if check.test.pvalue > inference.alpha or not self.deepened(runner, self.count + 1):
                return
            if self.count and not self._pays(runner, check):
                return
            self.count += 1

    def wandering(self, runner: Runner) -> dict[str, Any]:
        """The fields of a record that say whether a random walk could explain the series."""
        if not self.checks:
            return {}
        wanders = not self.count and diagnoses.wanders(
            self.checks[0].reflections, len(self.sample.rows)
        )
        ends = self.partitions[1] if wanders and self.deepened(runner, 1) else []
        dates = self.sample.labels[[end - 1 for end in ends]].tolist()
        return {"wanders": wanders, "possible_breaks": tuple(dates)}

    def warnings(self, ends: list[int]) -> tuple[str, ...]:
        season, events = (
            left_out_seasons(self.sample)[0],
            int(diagnostics.rare_events(self.sample.y)[0]),
        )
        is_lined = (
            bool(self.checks) and not self.sample.trend and diagnoses.lacks_trend(self.checks[0])
        )
        return (
            *[cautions.of_trend(is_bent=False)] * is_lined,
            *[cautions.of_season(season or 0)] * bool(season and self.sample.weights is None),
            *cautions.of_rejection(events * bool(ends and self.checks), 0),
        )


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
        rows, parameters = (
            len(found.sample.rows),
            found.problem.parameters(np.arange(len(found.partitions))),
        )
        deviances = np.array([found.dating.fit(ends).deviance[0] for ends in found.partitions])
        criteria = (
            deviances + parameters * np.log(rows),
            (deviances + 0.299 * np.log(rows) ** 2.1 * parameters) / rows,
        )
        if self.family == "gaussian":
            criteria = (
                bic(deviances + 1e-300, rows, parameters),
                lwz(deviances + 1e-300, rows, parameters),
            )
        return tuple(
            Partition(count=len(ends), rows=tuple(ends), rss=deviance, bic=by_bic, lwz=by_lwz)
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
        links, edges = (
            np.nan_to_num(fit.regime_coefficients) @ dating.moving.T,
            [0, *ends, len(fit.y)],
        )
        unit = (
            1 / np.sqrt(found.dispersion(ends) + 1e-300)
            if self.family == "gaussian"
            else _LINK_UNIT
        )

        def distance(first: int, second: int) -> float:
            gaps = (links[second] - links[first]) ** 2
            return float(unit * min(np.sqrt(gaps[fit.spans[i]].mean()) for i in (first, second)))

        reflections, offset, breaks = (
            reflections_of(fit, self.inference, 1),
            dating.offset(ends),
            [],
        )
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

    def series(self, runner: Runner, sample: Sample, name: str, seed: int) -> BreakSeries:
        model, inference = model_of(sample, self.family, name), self.inference
        found, partitions = (
            LikelihoodEvidence.of(sample, model, self.options),
            tuple[Partition, ...](),
        )
        if not (ends := known_dates.ends_at(self.samples.clock, sample, self.dates)):
            if self.select == "test":
                found.count_by_test(runner, inference, seed)
            found.deepened(
                runner, max(found.count, 1) if self.select == "test" else found.problem.max_breaks
            )
            partitions = self._partitions(found)
            if self.select != "test":
                found.count = (
                    int(np.argmin([getattr(own, self.select) for own in partitions]))
                    if self.select
                    else len(partitions) - 1
                )
            ends = found.partitions[found.count]
        link, roots, residuals = found.working(ends)
        evidence = known_dates.evidence_at(
            replace(sample, scales=np.ones(1)), ends, self.options.fixed
        )
        if self.dates and (cause := known_dates.too_short(evidence)):
            raise InputError(cause)
        # The weighted regression at the fit has the model's own estimates, and their errors.
        fit = evidence.fit = replace(
            found.problem, matrix=roots[:, None] * found.problem.matrix
        ).fit(roots * link + residuals, ends)
        reflections, spans = reflections_of(fit, inference), fit.spans
        is_unbounded = [
            bool(model.rows(span).fitted(found.dating.moving[span]).is_unbounded[0])
            for span in spans
        ]
        means = np.array(
            [np.average(model.rate[span], weights=model.weights[span]) for span in spans]
        )
        effects = known_dates.effects_at(evidence, reflections) if ends else None
        changes = self._bounded(
            list(known_dates.changes_at(evidence, effects, self.level)) if effects else [],
            is_unbounded,
            means,
        )
        if self.dates and any(is_unbounded):
            raise InputError("a regime has no events, or is separated, so the effect is infinite")
        pvalues: list[float | None] = [check.test.pvalue for check in found.checks]
        by_date: list[float | None] = (
            [change.pvalue for change in changes] if self.dates else [None] * len(ends)
        )
        for count, own in enumerate(found.partitions[1 : len(ends) + 1] if pvalues else ()):
            free = [i for i, pvalue in enumerate(by_date) if pvalue is None]
            added = max(
                own, key=lambda end: min(abs(end - old) for old in found.partitions[count] or [0])
            )
            by_date[min(free, key=lambda i: abs(ends[i] - added))] = pvalues[count]
        unknown, counts = (
            np.full(sample.design.regressors, np.nan),
            1 if self.family == "gaussian" else model.weights,
        )
        series = BreakSeries(
            name=name,
            status="ok",
            verdict="",
            nobs=len(link),
            regressors=sample.design.names,
            min_segment=evidence.problem.min_segment if self.dates else found.problem.min_segment,
            pvalue=effects.joint_test()[2] if self.dates and effects else next(iter(pvalues), None),
            next_pvalue=next(iter(pvalues[len(ends) :]), None),
            breaks=tuple(self._breaks(found, evidence, by_date)) if ends else (),
            changes=changes
            if self.dates
            else tuple(replace(own, pvalue=None, pvalues=None) for own in changes),
            regimes=tuple(
                replace(regime, coefficients=unknown, standard_errors=unknown)
                if is_infinite
                else regime
                for regime, is_infinite in zip(
                    regimes_of(evidence.sample, evidence.problem, fit, reflections),
                    is_unbounded,
                    strict=True,
                )
            ),
            partitions=partitions,
            **found.wandering(runner),
            model=wording.model_of(sample),
            warnings=found.warnings(ends)
            + tuple(
                cautions.of_separation(*sample.labels[[span.start, span.stop - 1]].tolist())
                for span, is_infinite, mean in zip(spans, is_unbounded, means, strict=True)
                if is_infinite and mean not in (0, 1)
            ),
            time_type=sample.time_type,
            time=sample.labels,
            y=sample.y[:, 0].copy(),
            fitted=counts * model.mean(link),
            counterfactual=counts * model.mean(known_dates.counterfactual(evidence))
            if self.dates
            else None,
        )
        unit = cycles.elapsed(sample.index, sample.rows).unit
        if self.dates:
            return replace(
                series,
                verdict=verdicts.of_effects(
                    series, inference.alpha, self.level, unit, reflections is not None, self.family
                ),
            )
        most = self.options.max_breaks or self.options.default_max_breaks
        verdict = verdicts.sentence(series, self.select, inference.alpha, self.level, most)
        return replace(
            series,
            verdict=verdict
            + verdicts.in_ratios(series, self.level, unit, self.family, means.tolist()),
        )
