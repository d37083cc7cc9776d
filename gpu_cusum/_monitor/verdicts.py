"""These functions put the state of a monitored series into plain words."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from gpu_cusum._breaks.verdict import phrases
from gpu_cusum._errors import as_typed
from gpu_cusum._models.processes.detectors import DETECTORS
from gpu_cusum._monitor.result import DetectorTest
from gpu_cusum._report import words

# The verdict spells out this many alarms. `alarms` has them all.
_MAX_ALARMS = 4


def autocorrelated() -> str:
    return (
        "the history's residuals are autocorrelated, which makes false alarms: use "
        f"{as_typed('errors', 'robust')}"
    )


def broken_history(date: object, *, has_trend: bool) -> str:
    trend = "" if has_trend else f", or add {as_typed('trend', True)} if it has a trend"
    return (
        f"the history itself has a break, most likely after {words.label(date)}, so neither an "
        "alarm nor the lack of one can be trusted: leave the rows up to it out with "
        f"{as_typed('stable_history', True)} or {as_typed('start')}{trend}"
    )


def too_little(date: object, rows: int, cause: str) -> str:
    return (
        f"the history has a break after {words.label(date)}, and the {rows:,} rows after it are "
        f"too little: {cause}"
    )


def stable_history(start: object, rows: int) -> str:
    return (
        f" The history starts at {words.label(start)}, after its last break, and has {rows:,} rows."
    )


def quiet_horizons(count: int, alpha: float) -> str:
    return (
        f" It went on after {count:,} quiet horizon{'s' * (count != 1)}, and each horizon has its "
        f"own {words.percent(alpha)} chance of a false alarm."
    )


def late_trend(date: object) -> str:
    return (
        f" By {words.label(date)} the rows showed a steady trend from the history's start, so they "
        "became the new history."
    )


def outliers(labels: Sequence[object]) -> str:
    return f" In the history,{phrases.set_aside(labels, 'one')}" if labels else ""


def subject(process: str, regressors: Sequence[str | None]) -> str:
    """What has changed, from the regressors that could explain an alarm. None is the level."""
    if process not in DETECTORS:
        return "regression"
    if DETECTORS[process].tests_for == "variance":
        return "variance"
    if not (slopes := " or ".join(name for name in regressors if name is not None)):
        return "level"
    return f"{'level or the ' * (None in regressors)}coefficient of {slopes} in the regression"


def _alarm(name: str, test: DetectorTest, changed: str) -> str:
    return (
        f"Alarm at {words.label(test.alarm)}: the {changed} of {name} changed, most likely after "
        f"{words.label(test.break_estimate)}."
    )


def _rows(count: int) -> str:
    return f"{count:,} new row{'s' * (count != 1)}"


@dataclass(frozen=True, kw_only=True)
class MonitorStatus:
    """How far the series of one sample have come."""

    history_end: object
    new: int
    horizon: int | None
    alpha: float

    @property
    def remaining(self) -> int | None:
        return None if self.horizon is None else max(0, self.horizon - self.new)

    @cached_property
    def _quiet(self) -> str:
        since, level = f"since {words.label(self.history_end)}", words.percent(self.alpha)
        seen = f"in the {_rows(self.new)} {since}" if self.new else f"yet, with no new rows {since}"
        if self.horizon is None:
            return f"{seen}, by the textbook's {level} boundary."
        if self.remaining:
            return (
                f"{seen}. The {level} guarantee covers {self.remaining:,} more of {self.horizon:,}."
            )
        late = f", and the {self.new - self.horizon:,} after it were not looked at" * (
            self.new > self.horizon
        )
        return (
            f"in the horizon of {_rows(self.horizon)} {since}. The {level} guarantee has ended"
            f"{late}: to start again, move {as_typed('history')} or {as_typed('history_end')} up "
            "to the horizon's last row."
        )

    def sentence(self, name: str, first: DetectorTest, changed: str) -> str:
        if first.alarm_row is None:
            return f"No alarm for {name} {self._quiet}"
        ended = " The horizon has since ended." if self.remaining == 0 else ""
        return (
            f"{_alarm(name, first, changed)}{ended} To go on from a new history, add "
            f"{as_typed('restart', True)}."
        )

    def after_restarts(
        self,
        name: str,
        alarms: Sequence[tuple[DetectorTest, str]],
        gathered: int | None,
        needed: int,
        fault: str,
    ) -> str:
        """`gathered` is the rows since the last alarm, if no watch has followed it."""
        text = " ".join(_alarm(name, *alarm) for alarm in alarms[-_MAX_ALARMS:])
        if len(alarms) > _MAX_ALARMS:
            text = f"{name} has had {len(alarms):,} alarms, of which these are the latest. {text}"
        if not alarms:
            text = f"{name} has had no alarm."
        if fault:
            return f"{text} Nothing has been watched since, because {fault}."
        if gathered is not None:
            return (
                f"{text} It is still gathering a new history, and has {gathered:,} of {needed:,} "
                "rows: until then nothing is watched."
            )
        return f"{text} After a new history, there is no alarm {self._quiet}"
