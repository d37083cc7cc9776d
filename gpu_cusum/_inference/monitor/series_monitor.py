"""`Monitoring` watches the new rows of every series of a regression.

It finds each history, perhaps after the last break in it, and watches the horizon that follows.
With a restart, the rows after an alarm become a new history of the same length.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._backends.protocol import split
from gpu_cusum._errors import InputError, as_typed
from gpu_cusum._inference.monitor.detection import slope_columns
from gpu_cusum._inference.monitor.histories import (
    MonitoringPeriod,
    check_history,
    history_of,
    stable_start,
)
from gpu_cusum._inference.monitor.watch import Watch, Watcher, by_series
from gpu_cusum._inference.options import InferenceOptions
from gpu_cusum._inference.verdict import wording
from gpu_cusum._inputs.samples import (
    Sample,
    Samples,
    digest_of,
    nothing_usable,
    one_by_one,
    part_of,
    rows_between,
)
from gpu_cusum._results import phrases
from gpu_cusum._results.monitor import verdicts
from gpu_cusum._results.monitor.records import DetectorTest, MonitorSeries, first_alarm
from gpu_cusum._results.records import SeriesModel
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._statistics.monitoring.detectors import Detector, Slopes

# A batch of histories this size stays in the cache.
_VALUES_AT_ONCE = 80_000
_NO_SCALE = "is constant or is fitted perfectly, so it gives no scale to judge new rows by"


def _joined_tests(watches: Sequence[Watch]) -> tuple[DetectorTest, ...]:
    """Each detector over all the watches, each of which ends at its alarm, if it has one."""
    parts: dict[str, list[DetectorTest]] = {}
    for watch in watches:
        rows = watch.first.alarm_row - watch.history_end if watch.first.alarm_row else None
        for test in watch.tests:
            kept = replace(
                test,
                time=test.time[:rows],
                path=test.path[:rows],
                lower=test.lower[:rows],
                upper=test.upper[:rows],
            )
            if test.alarm_row != watch.first.alarm_row:
                kept = replace(kept, alarm=None, alarm_row=None, break_estimate=None)
            parts.setdefault(test.process, []).append(kept)
    return tuple(
        replace(
            first_alarm(tests),
            time=np.concatenate([test.time for test in tests]),
            path=np.concatenate([test.path for test in tests]),
            lower=np.concatenate([test.lower for test in tests]),
            upper=np.concatenate([test.upper for test in tests]),
        )
        for tests in parts.values()
    )


def _joined_fit(watches: Sequence[Watch], rows: int) -> Floats:
    """It is NaN in rows that belong to no history and no horizon."""
    fitted = np.full(rows, np.nan)
    for watch in watches:
        end = watch.first.alarm_row or rows
        fitted[watch.start : end] = watch.fitted[: end - watch.start]
    return fitted


class Monitoring:
    """With no detectors, the boundary is the conventional one, which has no horizon."""

    def __init__(
        self,
        samples: Samples,
        period: MonitoringPeriod,
        detectors: Sequence[Detector],
        inference: InferenceOptions,
        *,
        needs_slopes: bool = False,
    ) -> None:
        if samples.looks_ahead:
            raise InputError(
                f"{samples.looks_ahead} in the formula depends on every row, so what is said of "
                "the earlier ones would change as the data grow: write its numbers in instead"
            )
        self._names, self._faults = samples.names, dict(samples.faults)
        self._period, self._inference, self._needs_slopes = period, inference, needs_slopes
        self.detectors = detectors
        self._planned: list[tuple[Sample, Sample]] = []
        for sample in samples.usable:
            try:
                self._plan(sample, history_of(sample, period, samples.clock))
            except InputError as error:
                self._faults |= dict.fromkeys(sample.series.tolist(), str(error))
        if not self._planned:
            raise nothing_usable(self._faults)
        if not any(slope_columns(history) for _, history in self._planned):
            self.detectors = [
                detector for detector in detectors if not isinstance(detector, Slopes)
            ]

    def _horizon(self, history: Sample) -> int | None:
        return (self._period.horizon or len(history.rows)) if self.detectors else None

    def _plan(self, sample: Sample, history: Sample) -> None:
        check_history(history, self._horizon(history), self._inference)
        if self._needs_slopes and not slope_columns(history):
            raise InputError(
                f"{Slopes.name} watches the coefficients of regressors, and the model has none "
                f"but an intercept, a trend or a season: name some with {as_typed('X')}, or leave "
                "it out"
            )
        for series in sample.series[history.scales == 0].tolist():
            self._faults[series] = f"the history of {self._names[series]!r} {_NO_SCALE}"
        usable = np.flatnonzero(history.scales)
        # Series in one batch still share their simulation.
        for batch in split(range(len(usable)), max(1, _VALUES_AT_ONCE // len(history.rows))):
            self._planned.append((part_of(sample, usable[batch]), part_of(history, usable[batch])))

    @property
    def digest(self) -> str:
        return digest_of(history for _, history in self._planned)

    def _watch(
        self, watcher: Watcher, sample: Sample, first: int, end: int, horizon: int | None
    ) -> Watch:
        """Watches one series, from a history in these rows, or in the stable part of them."""

        def history_from(start: int) -> Sample:
            history = rows_between(sample, start, end)
            check_history(history, horizon, self._inference)
            if not history.scales[0]:
                raise InputError(f"the history {_NO_SCALE}")
            return history

        history, is_stable = history_from(first), self._period.stable_history
        if is_stable and (
            skipped := stable_start(watcher.runner, history, self._inference, watcher.seed)
        ):
            first += skipped
            try:
                history = history_from(first)
            except InputError as error:
                raise InputError(
                    verdicts.too_little(sample.labels[first - 1], end - first, str(error))
                ) from None
        rest = rows_between(sample, first) if first else sample
        return next(watcher.watches(rest, history, horizon, first, checks=not is_stable))

    def _watches(
        self, watcher: Watcher, sample: Sample, history: Sample
    ) -> tuple[list[Watch], str]:
        """Gives the watches of one series, and any fault that stops one after the last alarm."""
        rows, horizon = len(history.rows), self._horizon(history)
        watches = [self._watch(watcher, sample, 0, rows, horizon)]
        while self._period.restart:
            alarm, quiet_end = watches[-1].first.alarm_row, watches[-1].history_end + (horizon or 0)
            # After a quiet horizon the latest rows are a history already.
            end = alarm + rows if alarm else quiet_end
            if end > len(sample.rows) or not (alarm or (horizon and end < len(sample.rows))):
                break
            try:
                watches.append(self._watch(watcher, sample, end - rows, end, horizon))
            except InputError as error:
                return watches, str(error)
        return watches, ""

    def _status(self, sample: Sample, history: Sample, history_end: int) -> verdicts.MonitorStatus:
        return verdicts.MonitorStatus(
            history_end=sample.labels[history_end - 1],
            new=len(sample.labels) - history_end,
            horizon=self._horizon(history),
            alpha=self._inference.alpha,
        )

    def _record(
        self,
        sample: Sample,
        history: Sample,
        model: SeriesModel,
        status_after: Callable[[int], verdicts.MonitorStatus],
        name: str,
        y: Floats,
        watches: Sequence[Watch],
        fault: str = "",
    ) -> MonitorSeries:
        labels, first, last, period = sample.labels, watches[0], watches[-1], self._period
        status = status_after(last.history_end)
        alarmed = [(watch.first, watch.changed) for watch in watches if watch.first.alarm_row]
        earliest = alarmed[0][0] if alarmed else first.first
        remaining, fitted = status.remaining, first.fitted
        if period.restart and (alarmed or fault or len(watches) > 1):
            gathered = len(labels) - last.first.alarm_row if last.first.alarm_row else None
            verdict = status.after_restarts(name, alarmed, gathered, len(history.rows), fault)
            remaining = 0 if fault else remaining if gathered is None else status.horizon
            fitted = _joined_fit(watches, len(labels))
        else:
            verdict = status.sentence(name, first.first, first.changed)
            fitted = np.append(np.full(first.start, np.nan), fitted) if first.start else fitted
        if quiet := sum(not watch.first.alarm_row for watch in watches[:-1]):
            verdict += verdicts.quiet_horizons(quiet, self._inference.alpha)
        if period.stable_history:
            verdict += verdicts.stable_history(
                labels[first.start], first.history_end - first.start, is_whole=not first.start
            )
        outliers = tuple(label for watch in watches for label in watch.outliers)
        verdict += phrases.of_model(model, is_chosen=sample.is_chosen)
        return MonitorSeries(
            name=name,
            status="ok",
            verdict=verdict + verdicts.outliers(outliers),
            nobs=len(labels),
            regressors=sample.design.names,
            history=first.history_end,
            horizon=status.horizon,
            remaining=remaining,
            alarm=earliest.alarm,
            alarm_row=earliest.alarm_row,
            break_estimate=earliest.break_estimate,
            alarms=tuple(test.alarm for test, _ in alarmed),
            outliers=outliers,
            model=model,
            warnings=tuple(dict.fromkeys(text for watch in watches for text in watch.warnings)),
            time_type=sample.time_type,
            time=labels,
            y=y,
            fitted=fitted,
            tests=_joined_tests(watches) if period.restart else first.tests,
        )

    def _series(self, watcher: Watcher, sample: Sample, history: Sample) -> Iterator[MonitorSeries]:
        names, values = [self._names[series] for series in sample.series], by_series(sample.y)
        # The series of a sample share these, and there may be many thousands of them.
        status_after = cache(partial(self._status, sample, history))
        record = partial(self._record, sample, history, wording.model_of(sample), status_after)
        if not (self._period.restart or self._period.stable_history):
            # Checking the histories together is quicker. A fault is traced to its series below.
            with suppress(InputError):
                watches = list(watcher.watches(sample, history, self._horizon(history)))
                for name, y, watch in zip(names, values, watches, strict=True):
                    yield record(name, y, [watch])
                return
        for name, y, one in zip(names, values, one_by_one(sample), strict=True):
            try:
                yield record(name, y, *self._watches(watcher, one, history))
            except InputError as error:
                yield MonitorSeries(name=name, status="untested", verdict=str(error))

    def run(self, runner: Runner, seed: int) -> tuple[MonitorSeries, ...]:
        records = {
            series: MonitorSeries(name=self._names[series], status="untested", verdict=why)
            for series, why in self._faults.items()
        }
        watcher = Watcher(
            runner=runner, detectors=self.detectors, inference=self._inference, seed=seed
        )
        for sample, history in self._planned:
            records.update(
                zip(sample.series.tolist(), self._series(watcher, sample, history), strict=True)
            )
        if not any(series.tests for series in records.values()):
            raise nothing_usable({number: series.verdict for number, series in records.items()})
        return tuple(records[series] for series in range(len(self._names)))
