"""Dates and describes the breaks of a Poisson, a logit or a weighted model."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import special

from gpu_cusum._arrays import Floats, unit_of
from gpu_cusum._breaks import describing, known_dates, verdicts
from gpu_cusum._breaks.describing import (
    EachSeries,
    break_at,
    break_series,
    reflections_of,
    regimes_of,
)
from gpu_cusum._breaks.families import DatingByLikelihood, Glm
from gpu_cusum._breaks.partitions import BreakSearchOptions, partition_problem
from gpu_cusum._breaks.records import Break, BreakSeries, Change, Partition, Regime
from gpu_cusum._breaks.regimes import robust_widening
from gpu_cusum._breaks.verdict import cautions, counting, diagnoses, null_models, phrases, searches
from gpu_cusum._breaks.verdict.cautions import model_of
from gpu_cusum._breaks.verdict.checks import CoefficientFinding, check_coefficients
from gpu_cusum._breaks.verdict.counting import STEP_OR_LINE
from gpu_cusum._breaks.verdict.diagnoses import rare_events
from gpu_cusum._breaks.verdict.evidence import BreakCount, BreakEvidence, in_order_found
from gpu_cusum._breaks.verdict.model_choice import left_out_seasons
from gpu_cusum._breaks.verdict.outliers import jitter_for, on_plateaus
from gpu_cusum._breaks.verdict.thresholds import thresholds
from gpu_cusum._data import cycles
from gpu_cusum._data.model_terms import SeasonTerm, with_seasons, with_trend
from gpu_cusum._data.options import InferenceOptions
from gpu_cusum._data.samples import Sample
from gpu_cusum._engine.runner import Runner
from gpu_cusum._errors import InputError, as_typed, label_text
from gpu_cusum._models.autoregression import burg, long_run_ratio
from gpu_cusum._models.design import Design
from gpu_cusum._models.errors import NORMAL
from gpu_cusum._models.model import Model
from gpu_cusum._models.partitions import bic, lwz

# This counts the breaks of a Poisson, a logit or a weighted model. The usual robust check is made
# on the weighted regression that stands for the model at its fit. Its variance and its
# autocorrelation come from Pearson's residuals, so it allows for overdispersion.

MAX_ROWS = 50_000
# In fewer rows for each coefficient, a logit is too often separated by chance.
_ROWS_A_COEFFICIENT = 5


def glm_of(sample: Sample, family: str, name: str) -> Glm:
    """Refuses values that the family cannot have."""
    y = sample.y[:, 0]
    weights = np.ones(len(sample.y)) if sample.weights is None else sample.weights
    if sample.lag_terms:
        lagged = sample.design.names[sample.lag_terms[0].column]
        raise InputError(f"{lagged!r} is made from the past of y, which this model cannot simulate")
    if len(y) > MAX_ROWS:
        raise InputError(f"this model takes at most {MAX_ROWS:,} rows, and there are {len(y):,}")
    if family == "gaussian":
        unit = float(unit_of(sample.scales))
        return Glm(family, y / unit, weights / weights.mean(), unit)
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


def with_needed_season(sample: Sample, family: str, name: str) -> Sample:
    """Adds the season that the values show, unless some time of it has no events to fit."""
    if sample.weights is None and (season := left_out_seasons(sample)[0]):
        with suppress(InputError):
            seasonal = replace(with_seasons(sample, [SeasonTerm(season)]), is_chosen=True)
            glm_of(seasonal, family, name)
            if not searches.objection_on(seasonal, seasonal.season_columns, None):
                return seasonal
    return sample


@dataclass(eq=False, kw_only=True)
class LikelihoodEvidence(BreakCount):
    dating: DatingByLikelihood
    # The best dates for each count of breaks that has been looked for, from 0.
    partitions: list[list[int]] = field(default_factory=lambda: [[]])
    # The date of a step that fits better than the trend which was chosen in its place.
    rival_ends: list[int] = field(default_factory=list)
    beats_trend: bool = False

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

    @property
    def ends(self) -> list[int]:
        return self.partitions[self.count]

    def quick_ends(self, runner: Runner, depth: int) -> list[list[int]]:
        _, roots, residuals = self.working([])
        weighted = replace(self.problem, matrix=roots[:, None] * self.problem.matrix)
        room = len(roots) // self.problem.min_segment - 1
        return weighted.search(runner, residuals, min(depth, room), lambda _: None).ends

    def best_ends(self, runner: Runner, depth: int) -> list[list[int]]:
        if len(self.partitions) <= (depth := min(depth, self.problem.max_breaks)):
            guesses = self.quick_ends(runner, depth)
            for wanted in range(len(self.partitions), depth + 1):
                guess = guesses[wanted] if wanted < len(guesses) else None
                if len(ends := self.dating.with_another(self.partitions[-1], guess)) < wanted:
                    break
                self.partitions.append(ends)
        return self.partitions

    def losses(self) -> tuple[Floats, float]:
        deviances = np.array([self.dating.fit(ends).deviance[0] for ends in self.partitions])
        return deviances, self.dispersion(self.ends)

    def is_perfect(self) -> bool:
        return self.dispersion(self.ends) <= 1e-9 * self.dispersion([])

    def dispersion(self, ends: list[int]) -> float:
        _, roots, residuals = self.working(ends)
        # A regime of zeros has no variance to show.
        rows = (roots > 1e-4 * roots.max()).sum() - int(
            self.problem.parameters(np.array(len(ends)))
        )
        return float(residuals @ residuals) / max(1, int(rows))

    def _check(
        self, runner: Runner, ends: list[int], inference: InferenceOptions, seed: int
    ) -> CoefficientFinding:
        """Tests for a further break beside these."""
        problem, is_robust = self.problem, inference.errors == "robust"
        _, roots, residuals = self.working(ends)
        jitter = is_robust * thresholds().jitter * jitter_for(self.sample.y, seed)
        residuals = residuals[:, None] / (residuals.std() + 1e-300) + jitter
        # The level of each regime's weights would only cost the search its digits.
        for span in map(slice, [0, *ends], [*ends, None]):
            roots[span] /= roots[span].max()
        design = Design(np.maximum(roots, 1e-3)[:, None] * problem.matrix, self.sample.design.names)
        model, residuals = Model(len(roots), design, NORMAL), design.ols_residuals(residuals)
        asked = inference.ar_order if is_robust else 0
        order, _ = next(searches.by_order(model, residuals, asked, problem.held))
        usual = None if problem.adapts else problem.min_segment
        search = searches.default_search(model, order, problem.held, usual)
        paths, known = inference.paths, list[float]()
        if ends:
            given, paths = np.array(ends)[:, None], counting.paths_of_later_tests(inference)
            search = searches.beside_breaks(search, given, short_segments=problem.adapts)
        elif is_robust and self.sample.weights is None:
            (pvalue,) = on_plateaus(self.sample)[1].tolist()
            # A rate that fades also ends in zeros, and the model may explain those with no break.
            if pvalue < 1 and self._criteria(runner, 1, self.dispersion([])).argmin():
                self.plateau_pvalue, known = pvalue, [pvalue]
        null = null_models.null_model_of(inference.errors)
        (check,) = check_coefficients(
            runner, model, residuals, search, seed, paths, null, known=known
        )
        return check

    def count_by_test(self, runner: Runner, inference: InferenceOptions, seed: int) -> None:
        if cause := searches.objection_on(self.sample, self.problem.held, inference.ar_order):
            raise InputError(
                f"the breaks cannot be counted by test, as {cause}: use {as_typed('select', 'bic')}"
            )
        following: tuple[int, int] | None = (0, self.problem.max_breaks)
        while following:
            given, limit = following
            check = self._check(runner, self.best_ends(runner, given)[given], inference, seed)
            following = counting.after_test(runner, self, check, given, limit, inference)

    def _lined(self, options: BreakSearchOptions) -> "LikelihoodEvidence":
        sample = replace(with_trend(self.sample), chooses_trend=True)
        return LikelihoodEvidence.of(sample, self.dating.model, options)

    def _criteria(self, runner: Runner, depth: int, dispersion: float) -> Floats:
        """By the count of breaks, each at a line's price and the 5% point of its size and date."""
        self.best_ends(runner, depth)
        rows, deviances = len(self.sample.rows), self.losses()[0] / dispersion
        price = np.log(rows) + special.chdtri(len(self.problem.moving) + 1, 0.05)
        return np.asarray(deviances + price * np.arange(len(deviances)))

    def with_needed_trend(
        self, runner: Runner, options: BreakSearchOptions, inference: InferenceOptions, seed: int
    ) -> "LikelihoodEvidence":
        """Counts the breaks again beside a trend, if that explains the series at a lower price."""
        assert self.check is not None
        if self.sample.trend or not (self.count or diagnoses.lacks_trend(self.check)):
            return self
        # What was not asked for must not make a series fail.
        with suppress(InputError):
            lined, depth = self._lined(options), max(1, self.count)
            dispersion = min(self.dispersion(self.ends), lined.dispersion([])) + 1e-300
            plain, beside = (own._criteria(runner, depth, dispersion) for own in (self, lined))
            if beside.min() + np.log(len(self.sample.rows)) < plain.min():
                lined.count_by_test(runner, inference, seed)
                if self.count == 1 and self.losses()[0][1] < lined.losses()[0][0]:
                    lined.rival_ends = [] if lined.count else self.ends
                return lined
            self.beats_trend = True
        return self

    def with_trend_within(
        self, ends: list[int], options: BreakSearchOptions
    ) -> "LikelihoodEvidence":
        """A line within the regimes of known dates would make their levels differ."""
        time = cycles.elapsed(self.sample.index, self.sample.rows).time
        held = np.column_stack([self.dating.held, time / time[-1]])
        saved = self.dating.fit(ends).deviance - replace(self.dating, held=held).fit(ends).deviance
        lasting = long_run_ratio(burg(self.working(ends)[2][:, None], 1))[0]
        with suppress(InputError):
            if saved[0] > thresholds().alike * max(1, lasting) * self.dispersion(ends):
                lined = self._lined(options)
                if not known_dates.too_short(known_dates.evidence_at(lined.sample, ends, ())):
                    return lined
        return self

    @property
    def choice(self) -> str:
        is_chosen = self.sample.chooses_trend or self.sample.is_chosen
        return phrases.of_model(replace(model_of(self.sample), log=False), is_chosen=is_chosen)

    def doubts(self, runner: Runner) -> dict[str, Any]:
        """Gives the fields of a record that say whether the data cannot tell."""
        if not self.check:
            return {}
        if self.rival_ends:
            dates = self.sample.labels[[end - 1 for end in self.rival_ends]].tolist()
            return {"wanders": False, "undecided": STEP_OR_LINE, "possible_breaks": tuple(dates)}
        wanders = not self.count and diagnoses.wanders(
            self.check.reflections, len(self.sample.rows)
        )
        ends = self.best_ends(runner, 1)[:2][-1] if wanders else []
        dates = self.sample.labels[[end - 1 for end in ends]].tolist()
        return {"wanders": wanders, "possible_breaks": tuple(dates)}

    def warnings(self) -> tuple[str, ...]:
        season, check = left_out_seasons(self.sample)[0], self.check
        events = int(rare_events(self.sample.y)[0])
        is_open = not (self.sample.trend or self.beats_trend)
        lacks_trend = bool(check and is_open and diagnoses.lacks_trend(check))
        return (
            *[cautions.of_trend(is_bent=False)] * lacks_trend,
            *[cautions.of_season(season or 0)] * bool(season and self.sample.weights is None),
            *[cautions.of_spells(self.count)] * self.has_misleading_spells(self.ends),
            *cautions.of_rejection(events * bool(self.count and check), 0),
        )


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
    may_choose: bool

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
        for index, kind in enumerate(describing.kinds_of(np.diff(edges).tolist(), distance)):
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

    def _search(self, runner: Runner, found: LikelihoodEvidence) -> tuple[Partition, ...]:
        """Settles the count of breaks, unless a test has."""
        if self.select == "test":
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
        model = glm_of(sample, self.family, name)
        sample = with_needed_season(sample, self.family, name) if self.may_choose else sample
        found = LikelihoodEvidence.of(sample, model, self.options)
        known = known_dates.ends_at(self.samples.clock, sample, self.dates)
        if self.select == "test":
            found.count_by_test(runner, self.inference, seed)
            if self.may_choose:
                found = found.with_needed_trend(runner, self.options, self.inference, seed)
        elif known and self.may_choose:
            found = found.with_trend_within(known, self.options)
        sample, partitions = found.sample, () if known else self._search(runner, found)
        ends = known or found.ends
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
            if self.dates:
                reflections = reflections_of(evidence.fit, self.inference)
                plain = known_dates.with_mean_effects(plain, evidence, reflections)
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
        series = break_series(
            sample,
            name,
            min_segment=(evidence if self.dates else found).problem.min_segment,
            pvalue=pvalue,
            reject=(pvalue or 0) <= self.inference.alpha if self.dates else bool(ends),
            next_pvalue=next(iter(found.pvalues[len(ends) :]), None),
            breaks=tuple(self._breaks(found, evidence, pvalues)) if ends else (),
            changes=changes,
            regimes=self._regimes(evidence, is_unbounded),
            partitions=partitions,
            **found.doubts(runner),
            warnings=(*found.warnings(), *separated),
            fitted=model.expected(found.working(ends)[0]),
            counterfactual=model.expected(known_dates.counterfactual(evidence) / model.unit)
            if self.dates
            else None,
        )
        return replace(series, verdict=self._verdict(series, sample, means) + found.choice)
