"""These functions put the state of a monitored series into plain words."""

from dataclasses import dataclass
from functools import cached_property

from gpu_cusum._display import words
from gpu_cusum._errors import as_typed
from gpu_cusum._results.monitor.records import DetectorTest
from gpu_cusum._statistics.monitoring.detectors import DETECTORS


def autocorrelated() -> str:
    return (
        "the history's residuals are autocorrelated, which makes false alarms: use "
        f"{as_typed('errors', 'robust')}"
    )


def broken_history(date: object) -> str:
    return (
        f"the history itself has a break, most likely after {words.label(date)}, so neither an "
        "alarm nor the lack of one can be trusted: leave the rows up to it out with "
        f"{as_typed('start')}"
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

    def sentence(self, name: str, first: DetectorTest) -> str:
        if first.alarm_row is None:
            return f"No alarm for {name} {self._quiet}"
        detector = DETECTORS.get(first.process)
        what = "variance" if detector and detector.tests_for == "variance" else "regression"
        ended = " The horizon has since ended." * (self.remaining == 0)
        return (
            f"Alarm at {words.label(first.alarm)}: the {what} of {name} changed, most likely after "
            f"{words.label(first.break_estimate)}.{ended} To start again, take a history from "
            f"after the break with {as_typed('start')}."
        )
