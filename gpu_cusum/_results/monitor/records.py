"""The records of `monitor`. Their field names are the JSON's, and rows count from 1."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._results.records import Label, Labels, ReadOnlyArrays, look_up


@dataclass(frozen=True, eq=False, kw_only=True)
class DetectorTest(ReadOnlyArrays):
    """One detector, over the new rows within the horizon."""

    process: str
    alarm: Label = None
    alarm_row: int | None = None
    break_estimate: Label = None
    time: Labels = field(repr=False)
    path: Floats = field(repr=False)
    lower: Floats = field(repr=False)
    upper: Floats = field(repr=False)

    def __post_init__(self) -> None:
        if self.path.flags.writeable or self.upper.flags.writeable:
            super().__post_init__()


def first_alarm(tests: Sequence[DetectorTest]) -> DetectorTest:
    """Or the first detector, if none has an alarm."""
    return min(tests, key=lambda test: test.alarm_row or np.inf)


@dataclass(frozen=True, eq=False, kw_only=True)
class MonitorSeries(ReadOnlyArrays):
    """One series. Its `status` is "ok", or "untested" with the cause as `verdict`."""

    name: str
    status: str
    verdict: str
    nobs: int | None = None
    regressors: tuple[str, ...] = ()
    # In rows. The textbook's detector has no horizon.
    history: int | None = None
    horizon: int | None = None
    remaining: int | None = None
    alarm: Label = None
    alarm_row: int | None = None
    break_estimate: Label = None
    warnings: tuple[str, ...] = ()
    time_type: str | None = field(default=None, repr=False)
    time: Labels | None = field(default=None, repr=False)
    y: Floats | None = field(default=None, repr=False)
    # The history's fit, carried forward.
    fitted: Floats | None = field(default=None, repr=False)
    tests: tuple[DetectorTest, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        if self.time is not None and self.time.flags.writeable:
            super().__post_init__()

    def __getitem__(self, process: str) -> DetectorTest:
        found: DetectorTest = look_up({t.process: t for t in self.tests}, process, "process")
        return found
