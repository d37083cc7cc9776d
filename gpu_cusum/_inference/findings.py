"""From a sample's ranking to what is reported for each of its series."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpu_cusum._arrays import Array, Floats, Ints
from gpu_cusum._backends.protocol import Purpose, Simulation
from gpu_cusum._backends.stream import draw_errors
from gpu_cusum._inputs.samples import Sample
from gpu_cusum._results.test import verdicts
from gpu_cusum._results.test.records import ConventionalTest, ProcessTest, Series
from gpu_cusum._simulation.fitted import share_error
from gpu_cusum._simulation.ranking import Ranking
from gpu_cusum._statistics import dating, diagnostics
from gpu_cusum._statistics.boundaries import TabledFamily, scaled_family
from gpu_cusum._statistics.laws import Sampler
from gpu_cusum._statistics.residuals import Residuals


class _Judgement(NamedTuple):
    pvalue: float
    pvalue_se: float
    at_floor: bool
    reject: bool


@dataclass(frozen=True, eq=False)
class Observed:
    """A sample's own paths, and the terms on which they are judged."""

    sample: Sample
    simulation: Simulation
    boundaries: Sequence[str]
    nu: float
    alpha: float
    paths: int

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals(self.simulation.model, self.sample.residuals)

    @cached_property
    def values(self) -> list[Floats]:
        return [process.values(self.residuals) for process in self.simulation.processes]

    @cached_property
    def least_squares_date(self) -> Ints:
        return dating.least_squares_date(self.residuals)

    def judged(self, counts: Ints, fewest: Ints) -> list[_Judgement]:
        """A p-value is at the floor if the `fewest` paths that any of its tests counted is none."""
        pvalues = (1 + counts) / (self.paths + 1)
        columns = (pvalues, share_error(counts, self.paths), fewest == 0, pvalues <= self.alpha)
        return list(map(_Judgement, *(column.tolist() for column in columns)))


def _tests(
    observed: Observed, ranking: Ranking, track: int, labels: Array
) -> tuple[list[ProcessTest], Ints]:
    """One process's test of each series, and the row after which it dates the break."""
    process, model = observed.simulation.processes[track], observed.simulation.model
    values, family = observed.values[track], ranking.families[track]
    boundary, shape = observed.boundaries[track], process.textbook_boundary
    textbook = scaled_family(process, model, shape, observed.nu)
    tail = process.textbook_tail(model, shape, observed.nu)
    limit = process.textbook_value(model, shape, observed.nu, observed.alpha)
    by_step = textbook.step_scores(values)
    statistics = by_step.max(axis=0)
    lines = tuple(process.printed_band(model, textbook.band(limit), textbook.live, shape))
    dates = process.break_rows(model, values, by_step)
    dates = observed.least_squares_date if dates is None else dates

    critical = ranking.critical_scores[track]
    unit = family.spacing if isinstance(family, TabledFamily) else 1.0
    band = tuple(process.printed_band(model, family.band(critical), family.live, boundary))
    time = labels[process.rows(model)]
    by_series: Any = zip(
        (ranking.scores[track] * unit).tolist(),
        observed.judged(ranking.counts[track], ranking.counts[track]),
        time[ranking.first_crossings[track]].tolist(),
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
            critical_value=critical * unit,
            pvalue=judged.pvalue,
            pvalue_se=judged.pvalue_se,
            pvalue_at_floor=judged.at_floor,
            reject=judged.reject,
            first_crossing=crossing if judged.reject else None,
            break_estimate=date,
            conventional=ConventionalTest(
                boundary=shape,
                statistic=statistic,
                critical_value=limit,
                pvalue=textbook_pvalue,
                lower=lines[0],
                upper=lines[1],
            ),
            time=time,
            path=path,
            lower=band[0],
            upper=band[1],
        )
        for score, judged, crossing, date, statistic, textbook_pvalue, path in by_series
    ]
    return tests, dates


def _warnings(observed: Observed, refitted: Floats, dates: Ints) -> list[tuple[str, ...]]:
    simulation, law = observed.simulation, observed.simulation.model.law
    standard = diagnostics.standardised(refitted, dates, simulation.model.regressors)
    kurtoses = diagnostics.excess_tails(
        standard, law, lambda count: draw_errors(simulation.drawn_for(Purpose.PILOT), range(count))
    )
    correlations = diagnostics.autocorrelation(standard)
    values = diagnostics.few_values(observed.sample.y, law)
    found = zip(correlations.tolist(), kurtoses.tolist(), values.tolist(), strict=True)
    return [verdicts.cautions(*figures, law.name) for figures in found]


def findings(
    observed: Observed, ranking: Ranking, names: Sequence[str], labels: Array, time_type: str
) -> list[Series]:
    sample, processes = observed.sample, observed.simulation.processes
    labels, count = labels[sample.rows], len(sample.series)
    by_track, dates = zip(
        *(_tests(observed, ranking, t, labels) for t in range(len(processes))), strict=True
    )
    rejecting = (1 + ranking.counts) / (observed.paths + 1) <= observed.alpha
    # A change in the coefficients also moves the squares, whose date for it is the poorer one.
    on_squares = np.array([process.looks_at == "variance" for process in processes])
    preference = ranking.counts + (observed.paths + 1) * (2 * ~rejecting + on_squares[:, None])
    chosen = np.array(dates)[preference.argmin(axis=0), np.arange(count)]
    overall = observed.judged(ranking.overall, ranking.counts.min(axis=0))
    broken = np.array([judged.reject for judged in overall])
    refitted = diagnostics.without_break(sample.design, sample.residuals, chosen)
    fitted = sample.y - np.where(broken, refitted, sample.residuals) * sample.scales
    resampled = observed.simulation.model.law.sampler is Sampler.POOL
    by_series: Any = zip(
        sample.series.tolist(),
        overall,
        labels[chosen].tolist(),
        zip(*by_track, strict=True),
        sample.dynamic.tolist(),
        _warnings(observed, refitted, chosen),
        np.ascontiguousarray(sample.y.T),
        np.ascontiguousarray(fitted.T),
        strict=True,
    )
    found = []
    for series, judged, date, tests, dynamic, cautions, y, fit in by_series:
        moved, reason = verdicts.joint_verdict(tests)[0], verdicts.inexactness(dynamic, resampled)
        last_before = date if judged.reject else None
        verdict = verdicts.sentence(
            names[series],
            judged.pvalue,
            judged.at_floor,
            observed.alpha,
            last_before,
            tests,
            reason,
        )
        found.append(
            Series(
                name=names[series],
                status="ok",
                verdict=verdict,
                nobs=len(labels),
                regressors=sample.design.names,
                pvalue=judged.pvalue,
                pvalue_se=judged.pvalue_se,
                pvalue_at_floor=judged.at_floor,
                reject=judged.reject,
                break_estimate=last_before,
                moved=moved,
                approximate=reason is not None,
                warnings=cautions,
                time_type=time_type,
                time=labels,
                y=y,
                fitted=fit,
                tests=tests,
            )
        )
    return found
