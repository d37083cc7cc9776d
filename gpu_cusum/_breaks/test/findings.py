"""A sample's judged paths become what is reported for each of its series.

That is each process's test, the textbook's beside it, the diagnostics of the residuals, and the
verdict.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from gpu_cusum._arrays import Array, Floats, Ints
from gpu_cusum._backends.protocol import Purpose
from gpu_cusum._backends.stream import draw_errors
from gpu_cusum._breaks.describing import reflections_of
from gpu_cusum._breaks.known_dates import (
    beside_wandering,
    effects_at,
    evidence_at,
    too_short,
    with_needed_trend,
)
from gpu_cusum._breaks.partitions import PartitionProblem
from gpu_cusum._breaks.regimes import variance_date
from gpu_cusum._breaks.test import verdicts
from gpu_cusum._breaks.test.judgements import Judged, JudgedTrack, ObservedPaths
from gpu_cusum._breaks.test.records import (
    ConventionalTest,
    KnownDateTest,
    ProcessTest,
    RobustCheck,
    Series,
)
from gpu_cusum._breaks.verdict import cautions, diagnoses, phrases
from gpu_cusum._breaks.verdict.cautions import (
    ResidualDiagnostics,
    doubts_of_breaks,
    labels_at,
    labels_before,
    model_of,
    of_choice,
    of_model,
)
from gpu_cusum._breaks.verdict.checks import check_variance
from gpu_cusum._breaks.verdict.counting import robust_verdict
from gpu_cusum._breaks.verdict.evidence import BreakEvidence
from gpu_cusum._breaks.verdict.null_models import held_fixed
from gpu_cusum._data.options import InferenceOptions
from gpu_cusum._data.samples import Sample, part_of
from gpu_cusum._engine.runner import Runner
from gpu_cusum._errors import InputError
from gpu_cusum._models import autoregression
from gpu_cusum._models.boundaries import scaled_family
from gpu_cusum._models.model import carried_on

# `test` reports two robust checks of each series: of its coefficients, and of its variance. The
# first is the very verdict of `breaks`, so that the two commands name the same dates.


@dataclass(frozen=True, eq=False, kw_only=True)
class RobustFindings:
    evidence: BreakEvidence
    record: RobustCheck


def check_series(
    runner: Runner,
    sample: Sample,
    problem: PartitionProblem,
    inference: InferenceOptions,
    seed: int,
) -> list[RobustFindings]:
    evidence = robust_verdict(runner, sample, problem, inference, seed)
    checks = [series.check for series in evidence if series.check]
    innovations = np.column_stack([check.innovations for check in checks])
    variances = check_variance(runner, innovations, seed, inference.paths)
    dates = sample.labels[variance_date(innovations)].tolist()
    return [
        RobustFindings(
            evidence=series,
            record=RobustCheck(
                pvalue=check.test.pvalue,
                pvalue_se=check.test.standard_error,
                reject=series.count > 0,
                breaks=labels_before(series, series.ends),
                ar=tuple(autoregression.coefficients(check.reflections[:, None])[:, 0].tolist()),
                paths=check.test.paths,
                variance_pvalue=variance.pvalue,
                variance_pvalue_se=variance.standard_error,
                variance_reject=variance.pvalue <= inference.alpha,
                variance_break_estimate=date if variance.pvalue <= inference.alpha else None,
                variance_paths=variance.paths,
            ),
        )
        for series, check, variance, date in zip(evidence, checks, variances, dates, strict=True)
    ]


FALLBACK, POWER = "sup-f", 0.8
# In standard deviations of the errors.
_SHIFTS = np.geomspace(0.3, 60, 120)


def detectable_shift(sample: Sample, place: int, test: ProcessTest) -> tuple[float, float] | None:
    """A shift of the intercept at the middle that the test finds with POWER, and the errors' size.

    It goes by the F ratio at the true date alone, which understates the power a little. Lags of y
    take up part of the shift, and are allowed for.
    """
    matrix, (rows, columns) = sample.design.matrix, sample.design.matrix.shape
    sigma = float(sample.scales[place]) * np.sqrt(rows / (rows - columns))
    step, moves = 1.0 * (np.arange(rows) >= rows // 2), np.zeros_like(matrix)
    if sample.lag_terms:
        moves = carried_on(sample.lag_terms, np.linalg.lstsq(matrix, sample.y[:, place])[0], step)
    limit, sizes = test.upper[len(test.upper) // 2] / columns, np.abs(matrix).max(axis=0)
    for shift in _SHIFTS.tolist():
        basis = np.linalg.qr((matrix + shift * sigma * moves) / sizes)[0]
        seen = shift**2 * (step @ step - ((basis.T @ step) ** 2).sum())
        if 1 - special.ncfdtr(columns, rows - 2 * columns, max(seen, 0), limit) >= POWER:
            return shift, sigma
    return None


# `test --at` leads with a robust test of its dates, and has Chow's beside it. The simulated `chow`
# process has one date, at which every coefficient may change. With more dates or with fixed
# coefficients, Chow's F is worked out here, and is judged by its exact distribution.


def robust_test(
    sample: Sample, ends: list[int], fixed: Sequence[str], inference: InferenceOptions
) -> KnownDateTest | None:
    """There is none where a regime is too short to show its own errors."""
    evidence, _ = beside_wandering(with_needed_trend(sample, ends, fixed, inference), inference)
    if too_short(evidence) or evidence.fit.residuals.std() < 1e-10:
        return None
    statistic, count, pvalue = effects_at(
        evidence, reflections_of(evidence.fit, inference)
    ).joint_test()
    dates = tuple(sample.labels[[end - 1 for end in ends]].tolist())
    reject = pvalue <= inference.alpha
    return (
        KnownDateTest(dates=dates, statistic=statistic, pvalue=pvalue, reject=reject)
        if count
        else None
    )


def general_chow(
    sample: Sample, ends: list[int], fixed: Sequence[str], alpha: float
) -> ProcessTest:
    fit, rows = evidence_at(sample, ends, fixed).fit, len(sample.rows)
    rank = int(np.isfinite(fit.regime_coefficients).sum() + np.isfinite(fit.shared).sum())
    tested, left = rank - sample.design.regressors, rows - rank
    if tested < 1 or left < 1:
        raise InputError("chow has nothing to test at these dates, or no rows left to test it by")
    # The residuals with no break have a mean square of 1.
    rss = max(float(fit.residuals @ fit.residuals), 1e-30 * rows)
    statistic = max(0, rows - rss) / tested / (rss / left)
    pvalue = float(special.fdtrc(tested, left, statistic))
    limit = float(special.fdtri(tested, left, 1 - alpha))
    lower, upper = np.full(1, np.nan), np.full(1, limit)
    return ProcessTest(
        process="chow",
        boundary="linear",
        statistic=statistic,
        critical_value=limit,
        pvalue=max(pvalue, 1e-300),
        pvalue_se=0.0,
        pvalue_at_floor=False,
        reject=pvalue <= alpha,
        first_crossing=None,
        break_estimate=sample.labels.tolist()[ends[0] - 1],
        conventional=ConventionalTest(
            boundary="linear",
            statistic=statistic,
            critical_value=limit,
            pvalue=pvalue,
            lower=lower,
            upper=upper,
        ),
        time=sample.labels[[ends[0] - 1]],
        path=np.full(1, statistic),
        lower=lower,
        upper=upper,
    )


# Errors with an autocorrelation of a half make a statistic this many times larger.
_IF_PERSISTENT = 3


def _tests(
    observed: ObservedPaths, outcome: JudgedTrack, track: int, labels: Array
) -> tuple[list[ProcessTest], Ints]:
    """One process's test of each series, and the row after which it dates the break."""
    process, model = observed.simulation.processes[track], observed.simulation.model
    values = observed.values[track]
    boundary, shape = observed.boundaries[track], process.conventional_boundary
    textbook = scaled_family(process, model, shape, observed.nu)
    tail = process.conventional_tail(model, shape, observed.nu)
    limit = process.conventional_value(model, shape, observed.nu, observed.alpha)
    by_step = textbook.step_scores(values)
    statistics = by_step.max(axis=0)
    lines = tuple(process.printed_band(model, textbook.band(limit), textbook.live, shape))
    dates = process.break_rows(model, values, by_step)
    dates = observed.least_squares_date if dates is None else dates

    time = labels[process.rows(model)]
    by_series: Any = zip(
        outcome.statistics.tolist(),
        outcome.judgements,
        time[outcome.first_crossings].tolist(),
        labels[dates].tolist(),
        statistics.tolist(),
        tail(statistics).tolist(),
        np.ascontiguousarray(process.unfold(values).T),
        strict=True,
    )
    tests = [
        ProcessTest(
            process=process.name,
            boundary=boundary,
            statistic=score,
            critical_value=outcome.critical_value,
            pvalue=judged.pvalue,
            pvalue_se=judged.pvalue_se,
            pvalue_at_floor=judged.at_floor,
            reject=judged.reject,
            first_crossing=crossing if judged.reject and process.has_path else None,
            break_estimate=date,
            conventional=ConventionalTest(
                boundary=shape,
                statistic=statistic,
                critical_value=limit,
                pvalue=conventional_pvalue,
                lower=lines[0],
                upper=lines[1],
            ),
            time=time,
            path=path,
            lower=outcome.band[0],
            upper=outcome.band[1],
        )
        for score, judged, crossing, date, statistic, conventional_pvalue, path in by_series
    ]
    return tests, dates


def _diagnoses(observed: ObservedPaths, refitted: Floats, dates: Ints) -> list[ResidualDiagnostics]:
    sample, model = observed.sample, observed.simulation.model
    standard = diagnoses.standardised(refitted, dates, model.regressors)
    pilot = observed.simulation.drawn_for(Purpose.PILOT)
    figures = (
        np.where(model.whitens, np.nan, diagnoses.autocorrelation(standard)),
        diagnoses.excess_tails(
            standard, model.distribution, lambda n: draw_errors(pilot, range(n))
        ),
        diagnoses.few_values(sample.y, model.distribution),
        diagnoses.rare_events(sample.y),
    )
    return list(map(ResidualDiagnostics, *(column.tolist() for column in figures)))


def _dates(
    observed: ObservedPaths, tracks: Sequence[JudgedTrack], by_track: Sequence[Ints]
) -> Ints:
    """The least-squares date, unless the strongest test is one that looks at the variance."""
    rejecting = np.array([[judged.reject for judged in track.judgements] for track in tracks])
    # A change in the coefficients also moves the squares, whose date for it is the poorer one.
    on_squares = np.array([p.tests_for == "variance" for p in observed.simulation.processes])
    preference = [track.weakness for track in tracks] + (2 * ~rejecting + on_squares[:, None])
    strongest = preference.argmin(axis=0)
    strongest_dates = np.array(by_track)[strongest, np.arange(len(strongest))]
    return np.where(on_squares[strongest], strongest_dates, observed.least_squares_date)


def _with_checks(series: Series, checked: RobustFindings) -> Series:
    evidence, check = checked.evidence, checked.record
    return replace(
        series,
        undecided=evidence.undecided,
        model=cautions.model_of(evidence.sample),
        y=series.y if evidence.sample.log == series.model.log else evidence.sample.y[:, 0],  # type: ignore[union-attr]
        robust=check,
        outliers=labels_at(evidence, evidence.outliers),
        wanders=evidence.wanders,
        possible_breaks=labels_before(evidence, evidence.possible_ends),
        warnings=tuple(
            dict.fromkeys(of_model(evidence) + series.warnings + doubts_of_breaks(evidence))
        ),
        fitted=evidence.fitted,
    )


def _at_known_dates(
    series: Series, observed: ObservedPaths, sample: Sample, chosen: Sample | None
) -> Series:
    ends, fixed = observed.ends, observed.fixed
    if observed.robust:
        series = replace(series, at=robust_test(chosen or sample, ends, fixed, observed.robust))
    if not (fixed or ends[1:]):
        return series
    chow = general_chow(sample, ends, fixed, observed.alpha)
    others = tuple(test for test in series.tests if test.process != chow.process)
    if not observed.simulation.model.distribution.is_normal:
        series = replace(series, warnings=(*series.warnings, cautions.of_general_chow()))
    if others:
        return replace(series, tests=(*others, chow))
    judged = {
        name: getattr(chow, name) for name in ("pvalue", "pvalue_se", "pvalue_at_floor", "reject")
    }
    date = chow.break_estimate if chow.reject else None
    return replace(series, tests=(chow,), break_estimate=date, **judged)


def findings(
    observed: ObservedPaths,
    outcome: Judged,
    checks: Sequence[RobustFindings | str | None],
    names: Sequence[str],
) -> list[Series]:
    """In place of a series' check there may be the reason why it cannot run."""
    sample, simulation, alpha = observed.sample, observed.simulation, observed.alpha
    labels, model = sample.labels, simulation.model
    by_track, dates = zip(
        *(_tests(observed, track, t, labels) for t, track in enumerate(outcome.tracks)),
        strict=True,
    )
    overall = outcome.overall
    evidence = [check.evidence if isinstance(check, RobustFindings) else None for check in checks]
    chosen = _dates(observed, outcome.tracks, dates)
    refitted = diagnoses.without_break(sample.design, sample.residuals, chosen)
    left = np.where([judged.reject for judged in overall], refitted, sample.residuals)
    fits = np.ascontiguousarray((sample.y - left * sample.scales).T)
    for i, series_evidence in enumerate(evidence):
        if series_evidence and series_evidence.count:
            # Several breaks, too, look like autocorrelation until they are all allowed for.
            chosen[i] = series_evidence.in_order_found()[0] - 1
            if series_evidence.sample.design.names == sample.design.names:
                refitted[:, i] = (sample.y[:, i] - series_evidence.fitted) / sample.scales[i]
    diagnosis = _diagnoses(observed, refitted, chosen)
    inexact = verdicts.inexactness(
        bool(sample.lag_terms or sample.nonlinear_lags), model.distribution.is_discrete
    )
    unmoved = [p.name for p in simulation.processes if not p.follows_lags]
    shared = observed.notices + cautions.of_lags(
        held_fixed(sample, model), unmoved if model.lags else ()
    )
    last_before, values, records = labels[chosen].tolist(), np.ascontiguousarray(sample.y.T), []
    terms = model_of(sample)
    for i, tests in enumerate(zip(*by_track, strict=True)):
        judged, checked = overall[i], checks[i]
        moved = isinstance(checked, RobustFindings) and checked.record.reject
        warnings = shared + cautions.of_errors(diagnosis[i], model.distribution.name) * (
            not isinstance(checked, RobustFindings)
        )
        if judged.reject and model.distribution.is_discrete:
            warnings += cautions.of_rejection(diagnosis[i].events, 0)
        series = Series(
            name=names[sample.series[i]],
            nobs=len(labels),
            regressors=sample.design.names,
            pvalue=judged.pvalue,
            pvalue_se=judged.pvalue_se,
            pvalue_at_floor=judged.at_floor,
            reject=judged.reject,
            break_estimate=last_before[i] if judged.reject or moved else None,
            moved=verdicts.joint_verdict(tests)[0],
            approximate=inexact is not None,
            model=terms,
            warnings=warnings,
            time_type=sample.time_type,
            time=labels,
            y=values[i],
            fitted=fits[i],
            tests=tests,
        )
        if observed.ends:
            single = part_of(sample, np.array([i]))
            series = _at_known_dates(
                series, observed, single, observed.chosen.get(single.series[0])
            )
        fallback = next((test for test in tests if test.process == observed.fallback), None)
        deciding = fallback or series
        is_fragile = diagnosis[i].faults or (
            fallback and fallback.statistic < _IF_PERSISTENT * fallback.critical_value
        )
        if isinstance(checked, str) and deciding.reject and is_fragile:
            cause = f"the tests reject, but the robust check cannot run, as {checked}"
            possible = (deciding.break_estimate,)
            series = replace(series, undecided=cause, possible_breaks=possible)
            verdict = phrases.undecided(series)
        elif fallback and isinstance(checked, str):
            series = replace(
                series, break_estimate=fallback.break_estimate if fallback.reject else None
            )
            vars(series)["_deciding"] = fallback
            detectable = None if fallback.reject else detectable_shift(sample, i, fallback)
            verdict = verdicts.by_fallback(series, fallback, alpha, checked, detectable)
            verdict += phrases.of_model(terms, is_chosen=sample.is_chosen)
        elif isinstance(checked, RobustFindings):
            series = _with_checks(series, checked)
            verdict = verdicts.by_checks(
                series, alpha, model.distribution.name, diagnosis[i]
            ) + of_choice(checked.evidence)
        else:
            verdict = verdicts.by_tests(series, alpha, inexact, checked)
            verdict += phrases.of_model(terms, is_chosen=sample.is_chosen)
        asked = verdicts.at_known_date(series, model.distribution.name, diagnosis[i])
        # The record is not yet anyone's, and copying thousands to add a field would be slow.
        vars(series)["verdict"] = asked + verdict + phrases.outliers(series)
        records.append(series)
    return records
