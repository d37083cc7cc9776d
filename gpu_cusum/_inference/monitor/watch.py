"""A watch is one history and the horizon of new rows after it.

A monitor makes one watch, or with a restart one after each alarm. Nothing in a watch depends on
the rows after the one that it is judging.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_cusum._arrays import Array, Floats
from gpu_cusum._inference.monitor.detection import (
    Detection,
    MonitoredSample,
    by_conventional_boundary,
    by_simulation,
    likely_changes,
)
from gpu_cusum._inference.monitor.histories import break_rows
from gpu_cusum._inference.options import InferenceOptions
from gpu_cusum._inference.verdict.outliers import without_outliers
from gpu_cusum._inference.verdict.season_choice import left_out_seasons
from gpu_cusum._inputs.samples import Sample, one_by_one
from gpu_cusum._results import cautions
from gpu_cusum._results.monitor import verdicts
from gpu_cusum._results.monitor.records import DetectorTest, first_alarm
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._statistics.models import diagnostics
from gpu_cusum._statistics.monitoring.detectors import Detector


@dataclass(frozen=True, eq=False, kw_only=True)
class Watch:
    """This is the watch over one series. Rows count from the start of its data."""

    start: int  # the rows before the history
    history_end: int
    tests: tuple[DetectorTest, ...]
    first: DetectorTest  # the one with the earliest alarm, if any has one
    changed: str  # what that one watches, in words
    fitted: Floats  # from `start` on
    outliers: tuple[Any, ...]
    warnings: tuple[str, ...]


def by_series(values: Floats) -> Floats:
    """Read-only, so that thousands of records need not each make their row so."""
    rows = values.T.copy()
    rows.setflags(write=False)
    return rows


def _outcomes(
    detection: Detection, monitored: MonitoredSample, labels: Array, start: int
) -> list[tuple[DetectorTest, str]]:
    """Each series' test, and what changed if it has an alarm."""
    history = monitored.rows
    outside = np.abs(detection.paths) > detection.upper[:, None]
    firsts = np.append(outside, np.ones((1, outside.shape[1]), bool), axis=0).argmax(axis=0)
    time, names, outcomes = labels[history : history + len(outside)], labels.tolist(), []
    for place, (first, path) in enumerate(
        zip(firsts.tolist(), by_series(detection.paths), strict=True)
    ):
        test = DetectorTest(
            process=detection.name,
            time=time,
            path=path,
            lower=detection.lower,
            upper=detection.upper,
        )
        changed = ""
        if first < len(outside):
            terms = detection.residuals
            if detection.leaders is not None:
                terms = terms[detection.leaders[first, place]]
            before = detection.detector.rows_before_break(terms[: first + 1, place])
            changed = verdicts.subject(
                detection.name, likely_changes(monitored, place, slice(before, first + 1))
            )
            test = replace(
                test,
                alarm=names[history + first],
                alarm_row=start + history + first + 1,
                break_estimate=names[history + before - 1],
            )
        outcomes.append((test, changed))
    return outcomes


@dataclass(frozen=True, kw_only=True)
class Watcher:
    """With no detectors, the boundary is the conventional one, which has no horizon."""

    runner: Runner
    detectors: Sequence[Detector]
    inference: InferenceOptions
    seed: int

    def _warnings(self, history: Sample, *, checks: bool) -> list[tuple[str, ...]]:
        inference, labels = self.inference, history.labels
        broken = break_rows(self.runner, history, inference, self.seed) if checks else {}
        correlated = diagnostics.autocorrelation(history.residuals) > 0
        # Looking for a season would cost a large panel more than watching it does.
        seasons = left_out_seasons(history) if inference.robust else [None] * len(correlated)
        warnings: list[tuple[str, ...]] = [(cautions.of_season(s),) if s else () for s in seasons]
        for place in range(len(warnings)):
            if place in broken:
                warnings[place] += (
                    verdicts.broken_history(labels[broken[place]], has_trend=history.trend),
                )
            elif correlated[place] and not inference.robust:
                warnings[place] += (verdicts.autocorrelated(),)
        return warnings

    def _tests(
        self, sample: Sample, history: Sample, horizon: int | None, start: int
    ) -> Iterator[tuple[Sequence[tuple[DetectorTest, str]], Floats]]:
        monitored, fitted = MonitoredSample.of(sample, history, horizon)
        if self.detectors:
            detections = by_simulation(
                self.runner, monitored, self.detectors, self.inference, self.seed
            )
        else:
            detections = [by_conventional_boundary(monitored, self.inference.alpha)]
        outcomes = (
            _outcomes(detection, monitored, sample.labels, start) for detection in detections
        )
        return zip(zip(*outcomes, strict=True), by_series(fitted), strict=True)

    def watches(
        self,
        sample: Sample,
        history: Sample,
        horizon: int | None,
        start: int = 0,
        *,
        checks: bool = True,
    ) -> Iterator[Watch]:
        """Watches each series of a sample that begins with its history, after `start` rows.

        Without `checks`, the history is already known to have no break.
        """
        inference = self.inference
        cleaned = without_outliers(history, keep=inference.keep_outliers or not inference.robust)
        history, warnings = cleaned.sample, self._warnings(cleaned.sample, checks=checks)
        pairs = (
            zip(one_by_one(sample), one_by_one(history), strict=True)
            if inference.robust
            else [(sample, history)]
        )
        tested = (series for pair in pairs for series in self._tests(*pair, horizon, start))
        has_outliers = np.asarray(cleaned.set_aside.any(axis=0))
        for place, (outcomes, fitted) in enumerate(tested):
            tests = tuple(test for test, _ in outcomes)
            first = first_alarm(tests)
            yield Watch(
                start=start,
                history_end=start + len(history.rows),
                tests=tests,
                first=first,
                changed=outcomes[tests.index(first)][1],
                fitted=fitted,
                outliers=tuple(history.labels[cleaned.set_aside[:, place]].tolist())
                if has_outliers[place]
                else (),
                warnings=warnings[place],
            )
