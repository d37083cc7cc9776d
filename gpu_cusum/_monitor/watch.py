"""`Monitoring` watches the new rows of every series of a regression.

It finds each history, perhaps after the last break in it, and watches the horizon that follows.
With a restart, the rows after an alarm become a new history of the same length.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from gpu_cusum._arrays import Array, Floats
from gpu_cusum._backends.protocol import Purpose, Simulation, split
from gpu_cusum._bands.ranking import shared_limits
from gpu_cusum._breaks.partitions import BreakSearchOptions, partition_problem
from gpu_cusum._breaks.regimes import least_squares_date
from gpu_cusum._breaks.verdict import cautions, checks, diagnoses, null_models, phrases, searches
from gpu_cusum._breaks.verdict.cautions import model_of
from gpu_cusum._breaks.verdict.counting import robust_verdict
from gpu_cusum._breaks.verdict.model_choice import left_out_seasons, prefers_lines
from gpu_cusum._breaks.verdict.outliers import without_outliers
from gpu_cusum._breaks.verdict.thresholds import thresholds
from gpu_cusum._data.clock import Clock
from gpu_cusum._data.cycles import elapsed
from gpu_cusum._data.model_terms import TREND, with_trend
from gpu_cusum._data.options import InferenceOptions
from gpu_cusum._data.samples import (
    Sample,
    Samples,
    digest_of,
    nothing_usable,
    one_by_one,
    part_of,
    rows_between,
)
from gpu_cusum._engine import stages
from gpu_cusum._engine.runner import Runner
from gpu_cusum._errors import InputError, as_typed, label_text
from gpu_cusum._models.autoregression import burg, long_run_ratio
from gpu_cusum._models.design import MAX_LENGTH
from gpu_cusum._models.errors import NORMAL, ErrorDistribution
from gpu_cusum._models.model import Model, Residuals
from gpu_cusum._models.processes import HISTORY_TEST, process_named
from gpu_cusum._models.processes.detectors import DETECTORS, Detector, Slopes
from gpu_cusum._monitor import verdicts
from gpu_cusum._monitor.detection import (
    Detection,
    MonitoredSample,
    by_conventional_boundary,
    by_simulation,
    likely_changes,
    slope_columns,
)
from gpu_cusum._monitor.result import DetectorTest, MonitorSeries, first_alarm
from gpu_cusum._report.series import SeriesModel

# A history with a break would make both an alarm and the lack of one misleading.

# A strict level, so that a job that runs every day seldom warns for nothing.
_LEVEL, _PATHS = 0.01, 999
# The 10% point of what a line saves by chance, and what the best step saves beyond a true line.
_FAINT_LINE, _STEP = 2.7, 8


@dataclass(frozen=True, kw_only=True)
class MonitoringPeriod:
    """One of the first two says where the history ends. By default the horizon is as long."""

    history: int | None
    history_end: object
    horizon: int | None
    stable_history: bool = False
    restart: bool = False


def history_of(sample: Sample, period: MonitoringPeriod, clock: Clock) -> Sample:
    count, rows = len(sample.rows), period.history or 0
    if period.history_end is not None:
        rows = clock.rows_until(sample.index, period.history_end, "history_end")
        if clock.sides(sample.index, period.history_end, "history_end")[0].all():
            raise InputError(
                f"the history is to end at {label_text(period.history_end)}, but the data end at "
                f"{label_text(sample.labels[-1])}: it must be whole, or it would change on a rerun"
            )
    if rows > count:
        raise InputError(f"the history is to have {rows:,} rows, but there are only {count:,}")
    try:
        return rows_between(sample, 0, rows)
    except InputError as error:
        raise InputError(f"the history cannot be fitted: {error}") from None


def drifts(history: Sample) -> Array:
    """A line that is too faint to matter in the history grows into an alarm in the horizon.

    So less evidence will do than in a test, as long as the history has no step that explains it.
    """
    time, cleaned = elapsed(history.index, history.rows).time, without_outliers(history).sample
    line = cleaned.design.ols_residuals(time[:, None] / time[-1])[:, 0]
    if (size := np.linalg.norm(line)) < 1e-6:
        return np.zeros(len(history.series), bool)
    slopes = line / size @ cleaned.residuals
    left = cleaned.residuals - np.outer(line / size, slopes)
    variances = left.var(axis=0) * np.maximum(long_run_ratio(burg(left, 1)), 1)
    sums, rows = np.cumsum(cleaned.residuals, axis=0)[:-1], np.arange(1, len(time))[:, None]
    by_step = (sums**2 / (rows * (1 - rows / len(time)))).max(axis=0)
    is_faint = (slopes**2 > _FAINT_LINE * variances) & (
        by_step - slopes**2 < _STEP * left.var(axis=0)
    )
    return np.asarray(is_faint | prefers_lines(history))


def follows_a_line(sample: Sample, history: int) -> bool:
    """Whether one line through a series' rows shows, and fits as well as any step or bend does.

    Those are tried at every row after the history, which may have been too short to show the line.
    """
    time, left = elapsed(sample.index, sample.rows).time, sample.residuals[:, 0]
    time, rows = time / time[-1], len(time)
    columns = np.column_stack([left, sample.design.basis, np.ones(rows), time])

    def after_each_row(values: Floats) -> Floats:
        return np.asarray(np.cumsum(values[::-1], axis=0)[::-1])

    def savings(products: Floats, squares: Floats) -> Floats:
        spanned = (products[:, 1:-2] ** 2).sum(axis=1)
        return np.asarray(products[:, 0] ** 2 / np.maximum(squares - spanned, 1e-9))

    steps, starts = after_each_row(columns), np.append(0, time[:-1])
    bends = after_each_row(time[:, None] * columns) - starts[:, None] * steps
    by_bends = savings(bends, bends[:, -1] - starts * bends[:, -2])
    by_breaks = np.maximum(by_bends, savings(steps, steps[:, -2]))[history:].max()
    alike = thresholds().alike * (left @ left - by_bends[0]) / rows
    return bool(by_bends[0] > max(by_breaks - alike, alike))


def check_history(history: Sample, horizon: int | None, inference: InferenceOptions) -> None:
    if inference.robust and (
        cause := searches.objection_on(history, history.season_columns, inference.ar_order)
    ):
        raise InputError(
            f"robust errors cannot be fitted to the history, as {cause}: lengthen it, or use "
            f"{as_typed('errors', 'normal')}"
        )
    if horizon and len(history.rows) + horizon > MAX_LENGTH:
        raise InputError(
            f"a history of {len(history.rows):,} rows and a horizon of {horizon:,} are together "
            f"past the limit of {MAX_LENGTH:,}: shorten {as_typed('horizon')}, or the history "
            f"with {as_typed('start')}"
        )


def stable_start(runner: Runner, history: Sample, inference: InferenceOptions, seed: int) -> int:
    """The rows up to the last break of one series' history, which is dated as `breaks` would."""
    problem = partition_problem(history, BreakSearchOptions())
    if cause := searches.objection_on(history, problem.held, inference.ar_order):
        raise InputError(f"the history cannot be searched for breaks, as {cause}")
    (evidence,) = robust_verdict(
        runner,
        history,
        problem,
        replace(inference, alpha=_LEVEL, paths=_PATHS),
        seed,
        weighs_rivals=False,
    )
    return evidence.ends[-1] if evidence.count else 0


def break_rows(
    runner: Runner, history: Sample, inference: InferenceOptions, seed: int
) -> dict[int, int]:
    """Gives the last row before the break, by the place of each series that clearly has one."""
    model, residuals = Model(len(history.rows), history.design, NORMAL), history.residuals
    if isinstance(inference.errors, ErrorDistribution):
        model, process = replace(model, distribution=inference.errors), process_named(HISTORY_TEST)
        if process.objection(model):
            return {}
        simulation = Simulation(model, (process,), seed, Purpose.CHECK)
        stage = stages.HISTORY_CHECK / history.design.digest
        values = process.values(Residuals(model, residuals.astype(np.float32)))
        broken = values.max(axis=0) > shared_limits(runner, stage, simulation, _LEVEL, _PATHS)[0]
    else:
        model, broken = null_models.with_lags(history, seed), np.zeros(len(history.series), bool)
        for order, series in searches.by_order(
            model, residuals, inference.ar_order, history.season_columns
        ):
            search = searches.default_search(model, order, history.season_columns)
            freed = searches.freed_of_held(
                model, residuals[:, series], search, history.season_columns
            )
            findings = checks.check_coefficients(
                runner, model, freed, search, seed, _PATHS, null_models.SieveWildBootstrap()
            )
            broken[series] = [finding.test.pvalue <= _LEVEL for finding in findings]
    if not broken.any():
        return {}
    dates = least_squares_date(Residuals(model, residuals[:, broken]))
    return dict(zip(np.flatnonzero(broken).tolist(), dates.tolist(), strict=True))


# A watch is one history and the horizon of new rows after it. A monitor makes one watch, or with a
# restart one after each alarm. Nothing in a watch depends on the rows after the one that it is
# judging.


@dataclass(frozen=True, eq=False, kw_only=True)
class Watch:
    """The watch over one series. Rows count from the start of its data."""

    start: int  # the rows before the history
    history_end: int
    tests: tuple[DetectorTest, ...]
    first: DetectorTest  # the one with the earliest alarm, if any has one
    changed: str  # what that one watches, in words
    fitted: Floats  # from `start` on
    outliers: tuple[Any, ...]
    warnings: tuple[str, ...]
    is_broken: bool  # whether the history itself has a break
    finds_trend: bool = False  # whether it ends where a line explains what would be an alarm

    def until_trend(self) -> "Watch":
        rows = (self.first.alarm_row or 0) - 1 - self.history_end
        tests = tuple(_cut(test, rows, keeps_alarm=False) for test in self.tests)
        return replace(self, tests=tests, first=tests[0], finds_trend=True)


def _cut(test: DetectorTest, rows: int | None, *, keeps_alarm: bool) -> DetectorTest:
    kept = {name: getattr(test, name)[:rows] for name in ("time", "path", "lower", "upper")}
    return replace(test, **kept) if keeps_alarm else DetectorTest(process=test.process, **kept)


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

    def _warnings(self, history: Sample, broken: dict[int, int]) -> list[tuple[str, ...]]:
        inference, labels = self.inference, history.labels
        correlated = diagnoses.autocorrelation(history.residuals) > 0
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
        history = cleaned.sample
        broken = break_rows(self.runner, history, inference, self.seed) if checks else {}
        warnings = self._warnings(history, broken)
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
                is_broken=place in broken,
            )


# A batch of histories this size stays in the cache.
_VALUES_AT_ONCE = 80_000
_NO_SCALE = "is constant or is fitted perfectly, so it gives no scale to judge new rows by"


def _joined_tests(watches: Sequence[Watch]) -> tuple[DetectorTest, ...]:
    """Each detector over all the watches, each of which ends at its alarm, if it has one."""
    parts: dict[str, list[DetectorTest]] = {}
    for watch in watches:
        rows = watch.first.alarm_row - watch.history_end if watch.first.alarm_row else None
        for test in watch.tests:
            kept = _cut(test, rows, keeps_alarm=test.alarm_row == watch.first.alarm_row)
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
        self,
        watcher: Watcher,
        sample: Sample,
        first: int,
        end: int,
        horizon: int | None,
        *,
        is_new: bool = True,
    ) -> Watch:
        """Watches one series, from a history in these rows, or in the stable part of them.

        A history that is not new has been watched already.
        """

        def history_from(start: int) -> Sample:
            history = rows_between(sample, start, end)
            check_history(history, horizon, self._inference)
            if not history.scales[0]:
                raise InputError(f"the history {_NO_SCALE}")
            return history

        history, is_stable = history_from(first), self._period.stable_history and is_new
        if is_stable and (
            skipped := stable_start(watcher.runner, history, self._inference, watcher.seed)
        ):
            first += skipped
            # What is left may be too short, and then the history takes the first new rows too.
            needed = max(thresholds().min_rows, 4 * (history.design.regressors + 1))
            end = min(max(end, first + needed), len(sample.rows))
            try:
                history = history_from(first)
            except InputError as error:
                raise InputError(
                    verdicts.too_little(sample.labels[first - 1], end - first, str(error))
                ) from None
        rest = rows_between(sample, first) if first else sample
        return next(watcher.watches(rest, history, horizon, first, checks=is_new and not is_stable))

    def _is_drift(self, sample: Sample, watch: Watch) -> bool:
        """Whether an alarm comes of a trend that the choice of the model missed."""
        end, detector = watch.first.alarm_row, DETECTORS.get(watch.first.process)
        may_add = self._period.restart and sample.chooses_trend and not sample.trend
        if not (end and may_add and detector and detector.tests_for != "variance"):
            return False
        rows = rows_between(sample, watch.start, end)
        return follows_a_line(rows, watch.history_end - watch.start)

    def _watches(
        self, watcher: Watcher, sample: Sample, history: Sample, known: Watch | None
    ) -> tuple[list[Watch], str]:
        """Gives the watches of one series, and any fault that stops one after the last alarm."""
        rows, horizon = len(history.rows), self._horizon(history)
        watches = [known or self._watch(watcher, sample, 0, rows, horizon)]
        while self._period.restart:
            alarm, quiet_end = watches[-1].first.alarm_row, watches[-1].history_end + (horizon or 0)
            # After a quiet horizon the latest rows are a history already.
            end = alarm + rows if alarm else quiet_end
            first = max(end - rows, 0 if alarm else watches[-1].start)
            if alarm and self._is_drift(sample, watches[-1]):
                first, end, alarm = watches[-1].start, alarm - 1, None
                sample, watches[-1] = with_trend(sample), watches[-1].until_trend()
            if end > len(sample.rows) or not (alarm or (horizon and end < len(sample.rows))):
                break
            try:
                watches.append(
                    self._watch(watcher, sample, first, end, horizon, is_new=bool(alarm))
                )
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
        for before, after in pairwise(watches):
            if before.finds_trend:
                verdict += verdicts.late_trend(labels[after.history_end - 1])
                model = replace(model, trend=True)
        if quiet := sum(not (own.first.alarm_row or own.finds_trend) for own in watches[:-1]):
            verdict += verdicts.quiet_horizons(quiet, self._inference.alpha)
        if first.start:
            verdict += verdicts.stable_history(labels[first.start], first.history_end - first.start)
        outliers = tuple(label for watch in watches for label in watch.outliers)
        verdict += phrases.of_model(model, is_chosen=sample.is_chosen)
        return MonitorSeries(
            name=name,
            status="ok",
            verdict=verdict + verdicts.outliers(outliers),
            nobs=len(labels),
            regressors=(*sample.design.names, *[TREND] * (model.trend != sample.trend)),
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
            tests=_joined_tests(watches)
            if period.restart and (alarmed or watches[1:])
            else first.tests,
        )

    def _series(self, watcher: Watcher, sample: Sample, history: Sample) -> Iterator[MonitorSeries]:
        names, values = [self._names[series] for series in sample.series], by_series(sample.y)
        # The series of a sample share these, and there may be many thousands of them.
        status_after = cache(partial(self._status, sample, history))
        record = partial(self._record, sample, history, model_of(sample), status_after)
        # Watching the series together is quicker. A fault is traced to its series below.
        horizon, firsts = self._horizon(history), list[Watch | None]([None] * len(names))
        with suppress(InputError):
            firsts = list(watcher.watches(sample, history, horizon))
        for place, (name, y, first) in enumerate(zip(names, values, firsts, strict=True)):
            first = None if first and first.is_broken and self._period.stable_history else first
            end = first.history_end + (horizon or 0) if first else 0
            try:
                is_quiet = first and not first.first.alarm_row
                if first and (not self._period.restart or (is_quiet and end >= len(y))):
                    yield record(name, y, [first])
                else:
                    one = part_of(sample, np.array([place]))
                    yield record(name, y, *self._watches(watcher, one, history, first))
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
