"""Watches the new rows of every series of a regression."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gpu_cusum._arrays import Array, Floats
from gpu_cusum._backends.protocol import split
from gpu_cusum._errors import InputError
from gpu_cusum._inference import checks
from gpu_cusum._inference.detecting import Detection, Watched, by_simulation, by_textbook
from gpu_cusum._inference.histories import Span, break_rows, history_of
from gpu_cusum._inference.terms import Terms
from gpu_cusum._inputs.samples import Sample, Samples, digest_of, nothing_usable, part_of
from gpu_cusum._results.monitor import verdicts
from gpu_cusum._results.monitor.records import DetectorTest, MonitorSeries, first_alarm
from gpu_cusum._simulation.runner import Runner
from gpu_cusum._statistics import diagnostics, forecasts
from gpu_cusum._statistics.detectors import Detector

_VALUES_AT_ONCE = 80_000


def _by_series(values: Floats) -> Floats:
    """Read-only, so that thousands of records need not each make their row so."""
    rows = values.T.copy()
    rows.setflags(write=False)
    return rows


def _outcomes(found: Detection, labels: Array, history: int) -> list[DetectorTest]:
    """Of each series."""
    outside = np.abs(found.paths) > found.upper[:, None]
    firsts = np.append(outside, np.ones((1, outside.shape[1]), bool), axis=0).argmax(axis=0)
    time, names, tests = labels[history : history + len(outside)], labels.tolist(), []
    for place, (first, path) in enumerate(
        zip(firsts.tolist(), _by_series(found.paths), strict=True)
    ):
        alarm: dict[str, Any] = {}
        if first < len(outside):
            before = found.detector.rows_before_break(found.residuals[: first + 1, place])
            alarm = {
                "alarm": names[history + first],
                "alarm_row": history + first + 1,
                "break_estimate": names[history + before - 1],
            }
        tests.append(
            DetectorTest(
                process=found.name,
                **alarm,
                time=time,
                path=path,
                lower=found.lower,
                upper=found.upper,
            )
        )
    return tests


class Monitoring:
    """With no detectors, it is the textbook's, which has no horizon."""

    def __init__(
        self, samples: Samples, span: Span, detectors: Sequence[Detector], terms: Terms
    ) -> None:
        if samples.looks_ahead:
            raise InputError(
                f"{samples.looks_ahead} in the formula depends on every row, so what is said of "
                "the earlier ones would change as the data grow: write its numbers in instead"
            )
        self._names, self._faults = samples.names, dict(samples.faults)
        self._span, self._detectors, self._terms = span, detectors, terms
        self._planned: list[tuple[Sample, Sample]] = []
        for sample in samples.usable:
            try:
                self._plan(sample, history_of(sample, span, samples.clock))
            except InputError as error:
                self._faults |= dict.fromkeys(sample.series.tolist(), str(error))
        if not self._planned:
            raise nothing_usable(self._faults)

    def _plan(self, sample: Sample, history: Sample) -> None:
        rows, columns = history.design.matrix.shape
        if self._terms.robust and (
            cause := checks.objection_to_search(rows, columns, self._terms.order)
        ):
            raise InputError(
                f"robust errors cannot be fitted to the history, as {cause}: lengthen it, or use "
                "--errors normal"
            )
        for series in sample.series[history.scales == 0].tolist():
            self._faults[series] = (
                f"the history of {self._names[series]!r} is constant or is fitted perfectly, so it "
                "gives no scale to judge new rows by"
            )
        usable = np.flatnonzero(history.scales)
        # In batches that stay in the cache. They still share their simulation.
        for batch in split(range(len(usable)), max(1, _VALUES_AT_ONCE // rows)):
            self._planned.append((part_of(sample, usable[batch]), part_of(history, usable[batch])))

    @property
    def digest(self) -> str:
        return digest_of(history for _, history in self._planned)

    def _tests(
        self, runner: Runner, watched: Watched, labels: Array, seed: int
    ) -> list[tuple[DetectorTest, ...]]:
        terms, count = self._terms, watched.errors.shape[1]
        if terms.robust and count > 1:
            return [
                self._tests(runner, watched.series(place), labels, seed)[0]
                for place in range(count)
            ]
        if self._detectors:
            found = by_simulation(runner, watched, self._detectors, terms, seed)
        else:
            found = [by_textbook(watched, terms.alpha)]
        return list(zip(*(_outcomes(own, labels, watched.rows) for own in found), strict=True))

    def _series(
        self, runner: Runner, sample: Sample, history: Sample, seed: int
    ) -> Iterator[MonitorSeries]:
        rows, labels, terms = len(history.rows), sample.labels, self._terms
        horizon = (self._span.horizon or rows) if self._detectors else None
        columns = forecasts.in_terms_of_history(sample.design.matrix, rows)
        errors = forecasts.forecast_errors(columns, sample.y / history.scales, rows)
        end = rows + horizon if horizon else len(labels)
        watched = Watched(
            history=history, columns=columns[:end], errors=errors[:end], horizon=end - rows
        )
        broken = break_rows(runner, history, terms, seed)
        correlations = diagnostics.autocorrelation(history.residuals) > (
            np.inf if terms.robust else 0
        )
        standing = verdicts.Standing(
            history_end=labels[rows - 1], new=len(labels) - rows, horizon=horizon, alpha=terms.alpha
        )
        values, fits = _by_series(sample.y), _by_series(sample.y - errors * history.scales)
        for place, tests in enumerate(self._tests(runner, watched, labels, seed)):
            name, first = self._names[sample.series[place]], first_alarm(tests)
            warnings = (verdicts.broken_history(labels[broken[place]]),) if place in broken else ()
            yield MonitorSeries(
                name=name,
                status="ok",
                verdict=standing.sentence(name, first),
                nobs=len(labels),
                regressors=sample.design.names,
                history=rows,
                horizon=horizon,
                remaining=standing.remaining,
                alarm=first.alarm,
                alarm_row=first.alarm_row,
                break_estimate=first.break_estimate,
                warnings=warnings or (verdicts.AUTOCORRELATED,) * bool(correlations[place]),
                time_type=sample.time_type,
                time=labels,
                y=values[place],
                fitted=fits[place],
                tests=tests,
            )

    def run(self, runner: Runner, seed: int) -> tuple[MonitorSeries, ...]:
        found = {
            series: MonitorSeries(name=self._names[series], status="untested", verdict=why)
            for series, why in self._faults.items()
        }
        for sample, history in self._planned:
            watched = self._series(runner, sample, history, seed)
            found.update(zip(sample.series.tolist(), watched, strict=True))
        return tuple(found[series] for series in range(len(self._names)))
