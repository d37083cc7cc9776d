"""`breaks --at` measures the effects of events whose dates are known, and `test --at` tests them.

Beside a trend, the effect on the level is the gap between the two lines in the first row after the
date, as in an interrupted time series.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._breaks import describing, verdicts
from gpu_cusum._breaks.describing import (
    EachSeries,
    break_at,
    break_series,
    reflections_of,
    regimes_of,
    straight_columns,
)
from gpu_cusum._breaks.families import regime_columns
from gpu_cusum._breaks.partitions import PartitionProblem, held_columns
from gpu_cusum._breaks.records import BreakSeries, Change
from gpu_cusum._breaks.regimes import (
    Effects,
    RegimeFit,
    deviation_and_error,
    effects_of,
    fit_regimes,
)
from gpu_cusum._breaks.verdict import cautions, diagnoses
from gpu_cusum._breaks.verdict.cautions import of_choice
from gpu_cusum._breaks.verdict.evidence import BreakEvidence
from gpu_cusum._data import cycles
from gpu_cusum._data.clock import Clock
from gpu_cusum._data.model_terms import with_trend
from gpu_cusum._data.options import InferenceOptions
from gpu_cusum._data.samples import Sample
from gpu_cusum._engine.runner import Runner
from gpu_cusum._errors import InputError, label_text, option_name
from gpu_cusum._models.design import INTERCEPT
from gpu_cusum._models.model import carried_on

# A line within the regimes that passes this p-value may be what makes their levels differ.
_NEEDED_TREND, _LEFT_OUT_TREND = 0.05, 0.01


def ends_at(clock: Clock, sample: Sample, dates: Sequence[object]) -> list[int]:
    """The rows up to each date, in order."""
    ends = [clock.rows_until(sample.index, date, "at") for date in dates]
    for date, end in zip(dates, ends, strict=True):
        if not 0 < end < len(sample.rows):
            raise InputError(
                f"{option_name('at')} is the last time before a break, and needs rows on both "
                f"sides: it is {label_text(date)}, and the times run from "
                f"{label_text(sample.labels[0])} to {label_text(sample.labels[-1])}"
            )
        if ends.count(end) > 1:
            raise InputError(f"{option_name('at')} names the row of {label_text(date)} twice")
    return sorted(ends)


def evidence_at(sample: Sample, ends: list[int], fixed: Sequence[str]) -> BreakEvidence:
    held = held_columns(sample, fixed)
    moving = [j for j in range(sample.design.regressors) if j not in held]
    problem = PartitionProblem(
        matrix=sample.design.matrix,
        moving=moving,
        held=held,
        min_segment=int(np.diff([0, *ends, len(sample.rows)]).min()),
        max_breaks=len(ends),
        adapts=False,
        is_seasonal=False,
    )
    return BreakEvidence(sample=sample, problem=problem, count=len(ends), known_ends=ends)


def too_short(evidence: BreakEvidence) -> str | None:
    """Each regime must show its own errors, as well as its coefficients."""
    needed, labels = len(evidence.problem.moving) + 2, evidence.sample.labels
    for first, end in pairwise([0, *evidence.ends, len(labels)]):
        if end - first < needed:
            return (
                f"the regime from {label_text(labels[first])} has {end - first} row(s), and its "
                f"{needed - 2} coefficient(s) need {needed}"
            )
    spare = len(labels) - int(evidence.problem.parameters(np.array(evidence.count)))
    return None if spare > 0 else "the regimes have as many coefficients as there are rows"


def _contrasts(evidence: BreakEvidence, end: int) -> tuple[Floats, list[str]]:
    """[term, moving and then held column], in the order of the regressors, and the terms' names."""
    problem, names = evidence.problem, list(evidence.sample.design.names)
    moving, is_line = problem.matrix[:, problem.moving], straight_columns(evidence)
    contrasts, constant = np.eye(len(names)), np.flatnonzero(np.ptp(moving, axis=0) == 0)
    if len(constant) and (is_line.sum() > 1 or len(problem.moving) == 1):
        contrasts[constant[0], : len(is_line)] = is_line * moving[end]
        names[problem.moving[constant[0]]] = "intercept" if evidence.sample.lag_terms else "level"
    elif len(constant) and (moving[:, constant[0]] == 1).all():
        # A fitted model, or the user, may have another name for it.
        names[problem.moving[constant[0]]] = INTERCEPT
    return contrasts[np.argsort(problem.moving + problem.held)], names


def effects_at(evidence: BreakEvidence, reflections: Floats | None) -> Effects:
    """Of each date in turn, on each term, in the units of y."""
    fit, parts = evidence.fit, []
    for index, end in enumerate(evidence.ends):
        contrasts = _contrasts(evidence, end)[0]
        is_known = np.isfinite(fit.coefficients[index : index + 2]).all(axis=0)
        weights = contrasts @ (fit.weights(index + 1) - fit.weights(index))
        parts.append(weights * ~(contrasts[:, ~is_known] != 0).any(axis=1)[:, None])
    return effects_of(fit, evidence.sample.scales[0] * np.vstack(parts), reflections)


def changes_at(evidence: BreakEvidence, effects: Effects, level: float) -> Iterator[Change]:
    fit = evidence.fit
    scale = float(evidence.sample.scales[0])
    count = len(evidence.sample.design.names)
    errors = [deviation_and_error(fit.residuals[span])[1] for span in fit.spans]
    is_held = np.isin(np.arange(count), evidence.problem.held)
    for index, end in enumerate(evidence.ends):
        own = effects.part(slice(index * count, (index + 1) * count))
        unknown = np.where((own.standard_errors > 0) | is_held, 0, np.nan)
        lower, upper = own.intervals(level) + unknown
        yield Change(
            last_before=evidence.sample.labels.tolist()[end - 1],
            coefficients=own.estimates + unknown,
            standard_errors=own.standard_errors + unknown,
            sigma=scale * float(np.diff(np.sqrt(fit.variances))[index]),
            sigma_se=scale * math.hypot(*errors[index : index + 2]),
            terms=tuple(_contrasts(evidence, end)[1]),
            lower=lower,
            upper=upper,
            pvalues=own.pvalues,
            pvalue=own.joint_test()[2],
        )


def with_mean_effects(
    changes: Iterable[Change], evidence: BreakEvidence, reflections: Floats | None
) -> Iterator[Change]:
    """Where every slope may change, no one coefficient is the effect of the event."""
    sample, problem, fit = evidence.sample, evidence.problem, evidence.fit
    # The fit's own values may be weighted, so they are made again from its coefficients.
    matrix, otherwise = problem.matrix[:, problem.moving + problem.held], counterfactual(evidence)
    for index, (change, span) in enumerate(zip(changes, fit.spans[1:], strict=True)):
        # Lags of y carry each row's gap on into the later ones.
        carried = np.ones(span.stop - span.start)
        if sample.lag_terms:
            old = np.nan_to_num(fit.coefficients[index])[np.argsort(problem.moving + problem.held)]
            old *= sample.scales[0]
            carried = (carried + carried_on(sample.lag_terms, old, carried) @ old)[::-1]
        point = carried @ matrix[span] / len(carried)
        weights = sample.scales[0] * (point[None] @ (fit.weights(index + 1) - fit.weights(index)))
        error = effects_of(fit, weights, reflections).standard_errors[0]
        fitted = sample.scales[0] * (matrix[span] @ np.nan_to_num(fit.coefficients[index + 1]))
        yield replace(
            change, effect=float((fitted - otherwise[span]).mean()), effect_se=float(error)
        )


def counterfactual(evidence: BreakEvidence) -> Floats:
    """What the regime before each would have given, with any lags of y following suit."""
    sample, problem, fit = evidence.sample, evidence.problem, evidence.fit
    coefficients = (
        sample.scales[0]
        * np.nan_to_num(fit.coefficients)[:, np.argsort(problem.moving + problem.held)]
    )
    values = np.full(len(sample.rows), np.nan)
    for old, span in zip(coefficients, fit.spans[1:], strict=False):
        values[span] = problem.matrix[span] @ old
        if sample.lag_terms:
            values[span] += (
                carried_on(sample.lag_terms, old, values[span] - sample.y[span, 0]) @ old
            )
    return values


def _slope_pvalue(evidence: BreakEvidence, inference: InferenceOptions) -> float:
    """That of one straight line beside the regimes."""
    sample, problem = evidence.sample, evidence.problem
    time = cycles.elapsed(sample.index, sample.rows).time
    held = np.column_stack([problem.matrix[:, problem.held], time])
    lined = fit_regimes(problem.matrix[:, problem.moving], held, evidence.fit.y, evidence.ends)
    slope = effects_of(lined, lined.weights(0)[-1:], reflections_of(lined, inference))
    return float(np.nan_to_num(slope.pvalues[0], nan=1))


def with_needed_trend(
    sample: Sample, ends: list[int], fixed: Sequence[str], inference: InferenceOptions
) -> BreakEvidence:
    """A line within the regimes would make their levels differ, so a chosen model gets one."""
    plain = evidence_at(sample, ends, fixed)
    if sample.is_chosen and not (sample.trend or too_short(plain)):
        with suppress(InputError):
            if _slope_pvalue(plain, inference) < _NEEDED_TREND:
                lined = evidence_at(with_trend(sample), ends, fixed)
                return plain if too_short(lined) else lined
    return plain


def _wanders(fit: RegimeFit) -> bool:
    return diagnoses.wanders(fit.reflections(min(2, len(fit.y) // 4))[:, 0], len(fit.y))


@dataclass(frozen=True, eq=False, kw_only=True)
class _FitInDifferences(RegimeFit):
    by_regime: list[Floats]

    def weights(self, regime: int) -> Floats:
        return self.by_regime[regime]

    def on_shocks(self, weights: Floats, reflections: Floats | None) -> tuple[Floats, Floats]:
        """A jump is fitted by one row, which so has no residual to show its own variance."""
        weights, variances = super().on_shocks(weights, reflections)
        return weights, np.full(len(variances), variances[: len(self.y)].mean())


def _in_differences(evidence: BreakEvidence) -> BreakEvidence:
    """The same model, fitted to the differences and to the mean of y."""
    problem, fit = evidence.problem, evidence.fit
    moving, held = problem.matrix[:, problem.moving], problem.matrix[:, problem.held]
    columns = np.hstack([regime_columns(moving, evidence.ends), held])
    rows = np.vstack([np.diff(columns, axis=0), columns.mean(axis=0)])
    sizes = np.abs(rows).max(axis=0) + 1e-300
    inverse = np.linalg.pinv(rows / sizes) / sizes[:, None]
    weights = inverse[:, -1:] / len(fit.y) - np.diff(inverse[:, :-1], prepend=0, append=0)
    *own, shared = np.split(weights, moving.shape[1] * np.arange(1, len(fit.spans) + 1))
    found = {
        "regime_coefficients": np.array(own) @ fit.y + 0 * fit.regime_coefficients,
        "shared": shared @ fit.y + 0 * fit.shared,
        "residuals": fit.y - columns @ (weights @ fit.y),
        "by_regime": [np.vstack([part, shared]) for part in own],
    }
    other = replace(evidence)
    other.fit = _FitInDifferences(**vars(fit) | found)
    return other


def beside_wandering(
    evidence: BreakEvidence, inference: InferenceOptions
) -> tuple[BreakEvidence, bool]:
    """The fit to judge by, and whether a random walk explains a change that only its levels show.

    The levels of a walk always differ, and so hide a jump. Its differences tell.
    """
    if inference.errors != "robust" or too_short(evidence) or not _wanders(evidence.fit):
        return evidence, False
    fits = evidence, _in_differences(evidence)
    in_levels, in_differences = (
        effects_at(own, reflections_of(own.fit, inference)).joint_test()[2] <= inference.alpha
        for own in fits
    )
    return fits[in_levels != in_differences], in_levels and not in_differences


def _doubts(evidence: BreakEvidence, inference: InferenceOptions) -> tuple[str, ...]:
    doubts = cautions.of_model(evidence)
    if not evidence.sample.is_chosen and _slope_pvalue(evidence, inference) < _LEFT_OUT_TREND:
        return (*doubts, cautions.of_trend(is_bent=False))
    return doubts + (cautions.of_wandering_regimes(),) * _wanders(evidence.fit)


def described(
    evidence: BreakEvidence, name: str, inference: InferenceOptions, level: float
) -> BreakSeries:
    """The record of one series at dates that are taken as known. It has no verdict yet."""
    sample, ends = evidence.sample, evidence.ends
    if cause := too_short(evidence):
        raise InputError(
            f"{cause}: hold some with {option_name('fixed')}, or use the predictive test of `test`"
        )
    fit, reflections = evidence.fit, reflections_of(evidence.fit, inference)
    if fit.residuals.std() < 1e-10:
        raise InputError(f"{name!r} is fitted perfectly in its regimes, so no effect is in doubt")
    effects = effects_at(evidence, reflections)
    if not effects.joint_test()[1]:
        raise InputError("no change can be measured, since the regressors already allow for it")
    changes = tuple(with_mean_effects(changes_at(evidence, effects, level), evidence, reflections))
    found = zip(ends, changes, describing.of_coefficients(evidence), strict=True)
    return break_series(
        sample,
        name,
        min_segment=evidence.problem.min_segment,
        pvalue=effects.joint_test()[2],
        reject=effects.joint_test()[2] <= inference.alpha,
        breaks=tuple(break_at(sample, (end,) * 3, own.pvalue, kind) for end, own, kind in found),
        changes=changes,
        regimes=tuple(regimes_of(sample, evidence.problem, fit, reflections)),
        fitted=evidence.fitted,
        counterfactual=counterfactual(evidence),
    )


@dataclass(frozen=True)
class KnownDates(EachSeries):
    dates: Sequence[object]
    fixed: Sequence[str]
    inference: InferenceOptions
    level: float

    def series(self, runner: Runner, sample: Sample, name: str, seed: int) -> BreakSeries:
        ends = ends_at(self.samples.clock, sample, self.dates)
        inference = self.inference
        level = self.level
        evidence = with_needed_trend(sample, ends, self.fixed, inference)
        evidence, may_be_a_walk = beside_wandering(evidence, inference)
        evidence.left_out_season = self.left_out[sample.series[0]]
        series = replace(
            described(evidence, name, inference, level), warnings=_doubts(evidence, inference)
        )
        if may_be_a_walk:
            whole = evidence_at(evidence.sample, [], self.fixed)
            series = break_series(
                whole.sample,
                name,
                breaks=(),
                regimes=tuple(
                    regimes_of(
                        whole.sample, whole.problem, whole.fit, reflections_of(whole.fit, inference)
                    )
                ),
                wanders=True,
                possible_breaks=cautions.labels_before(evidence, ends),
                fitted=whole.fitted,
            )
            return replace(series, verdict=verdicts.of_a_walk(series))
        unit = cycles.elapsed(sample.index, sample.rows).unit
        verdict = verdicts.of_effects(
            series, inference.alpha, level, unit, inference.errors == "robust"
        )
        return replace(series, verdict=verdict + of_choice(evidence))
