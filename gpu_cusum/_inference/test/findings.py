"""A sample's judged paths become what is reported for each of its series.

That is each process's test, the textbook's beside it, the diagnostics of the residuals, and the
verdict.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_cusum._arrays import Array, Floats, Ints
from gpu_cusum._backends.array.stream import draw_errors
from gpu_cusum._backends.protocol import Purpose
from gpu_cusum._inference.test import known_dates
from gpu_cusum._inference.test.checks import RobustFindings
from gpu_cusum._inference.test.judgements import Judged, JudgedTrack, ObservedPaths
from gpu_cusum._inference.test.short_samples import detectable_shift
from gpu_cusum._inference.verdict import wording
from gpu_cusum._inference.verdict.null_models import held_fixed
from gpu_cusum._inputs.samples import Sample, part_of
from gpu_cusum._results import cautions, phrases
from gpu_cusum._results.cautions import ResidualDiagnostics
from gpu_cusum._results.test import verdicts
from gpu_cusum._results.test.records import ConventionalTest, ProcessTest, Series
from gpu_cusum._statistics.bands.boundaries import scaled_family
from gpu_cusum._statistics.models import diagnostics

_CHANGED = ("nothing", "coefficients", "variance", "both")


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
    standard = diagnostics.standardised(refitted, dates, model.regressors)
    pilot = observed.simulation.drawn_for(Purpose.PILOT)
    figures = (
        np.where(model.whitens, np.nan, diagnostics.autocorrelation(standard)),
        diagnostics.excess_tails(
            standard, model.distribution, lambda n: draw_errors(pilot, range(n))
        ),
        diagnostics.few_values(sample.y, model.distribution),
        diagnostics.rare_events(sample.y),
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
        changed=_CHANGED[check.reject + 2 * check.variance_reject],
        robust=check,
        outliers=wording.labels_at(evidence, evidence.outliers),
        wanders=evidence.wanders,
        possible_breaks=wording.labels_before(evidence, evidence.possible_ends),
        warnings=tuple(
            dict.fromkeys(
                wording.of_model(evidence) + series.warnings + wording.doubts_of_breaks(evidence)
            )
        ),
        fitted=evidence.fitted,
    )


def _at_known_dates(series: Series, observed: ObservedPaths, sample: Sample) -> Series:
    ends, fixed = observed.ends, observed.fixed
    if observed.robust:
        series = replace(series, at=known_dates.robust_test(sample, ends, fixed, observed.robust))
    if not (fixed or ends[1:]):
        return series
    chow = known_dates.general_chow(sample, ends, fixed, observed.alpha)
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
    refitted = diagnostics.without_break(sample.design, sample.residuals, chosen)
    left = np.where([judged.reject for judged in overall], refitted, sample.residuals)
    fits = np.ascontiguousarray((sample.y - left * sample.scales).T)
    for i, series_evidence in enumerate(evidence):
        if series_evidence and series_evidence.count:
            # Several breaks, too, look like autocorrelation until they are all allowed for.
            chosen[i] = series_evidence.in_order_found()[0] - 1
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
    terms = wording.model_of(sample)
    for i, tests in enumerate(zip(*by_track, strict=True)):
        judged, checked = overall[i], checks[i]
        moved = isinstance(checked, RobustFindings) and checked.record.reject
        warnings = shared + cautions.of_errors(
            diagnosis[i], model.distribution.name, checked=isinstance(checked, RobustFindings)
        )
        if judged.reject and model.distribution.is_discrete:
            warnings += cautions.of_rejection(diagnosis[i].events, 0)
        series = Series(
            name=names[sample.series[i]],
            status="ok",
            verdict="",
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
            series = _at_known_dates(series, observed, part_of(sample, np.array([i])))
        fallback = next((test for test in tests if test.process == observed.fallback), None)
        if fallback and isinstance(checked, str):
            series = replace(
                series, break_estimate=fallback.break_estimate if fallback.reject else None
            )
            detectable = None if fallback.reject else detectable_shift(sample, i, fallback)
            verdict = verdicts.by_fallback(series, fallback, alpha, checked, detectable)
            verdict += phrases.of_model(terms, is_chosen=sample.is_chosen)
        elif isinstance(checked, RobustFindings):
            series = _with_checks(series, checked)
            verdict = verdicts.by_checks(
                series, alpha, model.distribution.name, diagnosis[i]
            ) + wording.of_choice(checked.evidence)
        else:
            verdict = verdicts.by_tests(series, alpha, inexact, checked)
            verdict += phrases.of_model(terms, is_chosen=sample.is_chosen)
        asked = verdicts.at_known_date(series, model.distribution.name, diagnosis[i])
        # The record is not yet anyone's, and copying thousands to add a field would be slow.
        vars(series)["verdict"] = asked + verdict + phrases.outliers(series)
        records.append(series)
    return records
