"""`Monitoring` watches the new rows of every series of a regression.

It fits each history, carries the fit forward, and reports the first row at which a detector leaves
its boundary.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gpu_cusum._arrays import Array, Floats
from gpu_cusum._backends.protocol import split
from gpu_cusum._errors import InputError, as_typed
from gpu_cusum._inference import reporting, searches
from gpu_cusum._inference.monitor.detection import (
    Detection,
    MonitoredSample,
    by_conventional_boundary,
    by_simulation,
)
from gpu_cusum._inference.monitor.histories import MonitoringPeriod, break_rows, history_of
from gpu_cusum._inference.options import InferenceOptions
from gpu_cusum._inputs.samples import Sample, Samples, digest_of, nothing_usable, part_of
from gpu_cusum._results import phrases
from gpu_cusum._results.monitor import verdicts
from gpu_cusum._results.monitor.records import DetectorTest, MonitorSeries, first_alarm
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._statistics.models import diagnostics
from gpu_cusum._statistics.monitoring import forecasts
from gpu_cusum._statistics.monitoring.detectors import Detector

# A batch of histories this size stays in the cache.
_VALUES_AT_ONCE = 80_000


def _by_series(values: Floats) -> Floats:
    """Read-only, so that thousands of records need not each make their row so."""
    rows = values.T.copy()
    rows.setflags(write=False)
    return rows


def _outcomes(detection: Detection, labels: Array, history: int) -> list[DetectorTest]:
    """Of each series."""
    outside = np.abs(detection.paths) > detection.upper[:, None]
    firsts = np.append(outside, np.ones((1, outside.shape[1]), bool), axis=0).argmax(axis=0)
    time, names, tests = labels[history : history + len(outside)], labels.tolist(), []
    for place, (first, path) in enumerate(
        zip(firsts.tolist(), _by_series(detection.paths), strict=True)
    ):
        alarm: dict[str, Any] = {}
        if first < len(outside):
            before = detection.detector.rows_before_break(detection.residuals[: first + 1, place])
            alarm = {
                "alarm": names[history + first],
                "alarm_row": history + first + 1,
                "break_estimate": names[history + before - 1],
            }
        tests.append(
            DetectorTest(
                process=detection.name,
                **alarm,
                time=time,
                path=path,
                lower=detection.lower,
                upper=detection.upper,
            )
        )
    return tests


class Monitoring:
    """With no detectors, it is the textbook's, which has no horizon."""

    def __init__(
        self,
        samples: Samples,
        period: MonitoringPeriod,
        detectors: Sequence[Detector],
        inference: InferenceOptions,
    ) -> None:
        if samples.looks_ahead:
            raise InputError(
                f"{samples.looks_ahead} in the formula depends on every row, so what is said of "
                "the earlier ones would change as the data grow: write its numbers in instead"
            )
        self._names, self._faults = samples.names, dict(samples.faults)
        self._period, self._detectors, self._inference = period, detectors, inference
        self._planned: list[tuple[Sample, Sample]] = []
        for sample in samples.usable:
            try:
                self._plan(sample, history_of(sample, period, samples.clock))
            except InputError as error:
                self._faults |= dict.fromkeys(sample.series.tolist(), str(error))
        if not self._planned:
            raise nothing_usable(self._faults)

    def _plan(self, sample: Sample, history: Sample) -> None:
        rows = len(history.rows)
        if self._inference.robust and (
            cause := searches.objection_on(
                history, history.season_columns, self._inference.ar_order
            )
        ):
            raise InputError(
                f"robust errors cannot be fitted to the history, as {cause}: lengthen it, or use "
                f"{as_typed('errors', 'normal')}"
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
        self, runner: Runner, monitored: MonitoredSample, labels: Array, seed: int
    ) -> list[tuple[DetectorTest, ...]]:
        inference, count = self._inference, monitored.errors.shape[1]
        if inference.robust and count > 1:
            return [
                self._tests(runner, monitored.series(place), labels, seed)[0]
                for place in range(count)
            ]
        if self._detectors:
            detections = by_simulation(runner, monitored, self._detectors, inference, seed)
        else:
            detections = [by_conventional_boundary(monitored, inference.alpha)]
        return list(
            zip(
                *(_outcomes(detection, labels, monitored.rows) for detection in detections),
                strict=True,
            )
        )

    def _series(
        self, runner: Runner, sample: Sample, history: Sample, seed: int
    ) -> Iterator[MonitorSeries]:
        rows, labels, inference = len(history.rows), sample.labels, self._inference
        horizon = (self._period.horizon or rows) if self._detectors else None
        columns = forecasts.in_terms_of_history(sample.design.matrix, rows)
        errors = forecasts.forecast_errors(columns, sample.y / history.scales, rows)
        end = rows + horizon if horizon else len(labels)
        monitored = MonitoredSample(
            history=history, columns=columns[:end], errors=errors[:end], horizon=end - rows
        )
        broken = break_rows(runner, history, inference, seed)
        correlations = diagnostics.autocorrelation(history.residuals) > (
            np.inf if inference.robust else 0
        )
        status = verdicts.MonitorStatus(
            history_end=labels[rows - 1],
            new=len(labels) - rows,
            horizon=horizon,
            alpha=inference.alpha,
        )
        chosen = phrases.chosen(reporting.model_of(sample)) if sample.is_chosen else ""
        values, fits = _by_series(sample.y), _by_series(sample.y - errors * history.scales)
        for place, tests in enumerate(self._tests(runner, monitored, labels, seed)):
            name, first = self._names[sample.series[place]], first_alarm(tests)
            warnings = (verdicts.broken_history(labels[broken[place]]),) if place in broken else ()
            if correlations[place] and not warnings:
                warnings = (verdicts.autocorrelated(),)
            yield MonitorSeries(
                name=name,
                status="ok",
                verdict=status.sentence(name, first) + chosen,
                nobs=len(labels),
                regressors=sample.design.names,
                history=rows,
                horizon=horizon,
                remaining=status.remaining,
                alarm=first.alarm,
                alarm_row=first.alarm_row,
                break_estimate=first.break_estimate,
                model=reporting.model_of(sample),
                warnings=warnings,
                time_type=sample.time_type,
                time=labels,
                y=values[place],
                fitted=fits[place],
                tests=tests,
            )

    def run(self, runner: Runner, seed: int) -> tuple[MonitorSeries, ...]:
        records = {
            series: MonitorSeries(name=self._names[series], status="untested", verdict=why)
            for series, why in self._faults.items()
        }
        for sample, history in self._planned:
            monitored = self._series(runner, sample, history, seed)
            records.update(zip(sample.series.tolist(), monitored, strict=True))
        return tuple(records[series] for series in range(len(self._names)))
