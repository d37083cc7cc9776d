"""These are the records of `monitor`. Their field names are the JSON's, and rows count from 1."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._results.records import (
    Label,
    Labels,
    ReadOnlyArrays,
    SeriesModel,
    ShownAlone,
    look_up,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class DetectorTest(ReadOnlyArrays):
    """One detector, over the new rows within the horizon, or within each of several.

    Attributes
    ----------
    process : str
        The name of the detector.
    alarm : label or None
        The time of the first alarm.
    alarm_row : int or None
        Its row, counted from 1 at the start of the data.
    break_estimate : label or None
        The likeliest last observation before the break.
    time, path : ndarray
        The label of each new row, and the detector's value there.
    lower, upper : ndarray
        The boundary.
    """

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
class MonitorSeries(ShownAlone):
    """One monitored series. ``series["cusum"]`` is one of its detectors.

    Attributes
    ----------
    name : str
        The name of the series.
    status : str
        "ok", or "untested" with the cause as `verdict`.
    verdict : str
        The finding in words.
    nobs : int or None
        The number of rows that were used.
    regressors : tuple of str
        The names of the regressors.
    history : int or None
        The row at which the first history ends.
    horizon, remaining : int or None
        The new rows that the guarantee covers, and those of them that are still to come. The
        conventional boundary has no horizon.
    alarm : label or None
        The time of the first alarm.
    alarm_row : int or None
        Its row, counted from 1 at the start of the data.
    break_estimate : label or None
        The likeliest last observation before the break.
    tests : tuple of DetectorTest
        The detectors.
    alarms : tuple of labels
        The time of every alarm. Without a restart there is one at most.
    outliers : tuple of labels
        The rows of a history that were set aside.
    model : SeriesModel or None
        The trend and the season that were added to the regressors.
    warnings : tuple of str
        Doubts about the finding, each with its remedy.
    time_type : str or None
        The kind of the labels, by which `load` restores them.
    time, y : ndarray or None
        The label and the value of each row.
    fitted : ndarray or None
        The history's fit, carried forward. It is NaN in rows before a stable history, and in those
        of a history that is still being gathered.
    """

    # Fields that files from earlier releases lack.
    _ADDED: ClassVar[tuple[str, ...]] = ("model", "alarms", "outliers")

    name: str
    status: str
    verdict: str
    nobs: int | None = None
    regressors: tuple[str, ...] = ()
    history: int | None = None
    horizon: int | None = None
    remaining: int | None = None
    alarm: Label = None
    alarm_row: int | None = None
    break_estimate: Label = None
    alarms: tuple[Label, ...] | None = ()
    outliers: tuple[Label, ...] | None = ()
    model: SeriesModel | None = None
    warnings: tuple[str, ...] = ()
    time_type: str | None = field(default=None, repr=False)
    time: Labels | None = field(default=None, repr=False)
    y: Floats | None = field(default=None, repr=False)
    fitted: Floats | None = field(default=None, repr=False)
    tests: tuple[DetectorTest, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        if self.time is not None and self.time.flags.writeable:
            super().__post_init__()

    def __getitem__(self, process: str) -> DetectorTest:
        test: DetectorTest = look_up({t.process: t for t in self.tests}, process, "process")
        return test
