"""Labels become the elapsed time of a trend, and the phases of a season.

Gaps and irregular dates count in both. No row's value depends on the rows that come long after it,
so that a monitor's design stays the same as its file grows.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._data.clock import on_calendar, time_counts
from gpu_cusum._threads import one_at_a_time

# The usual step between rows is judged from this many, which any robust history has.
_ROWS_TO_JUDGE = 20
_PERIOD_UNITS = {"Y": "year", "Q": "quarter", "M": "month", "W": "week", "D": "day", "h": "hour"}
# Numbers in this range are taken for years.
_YEARS = (1000, 2300)
# Months get dummies. A longer cycle gets the harmonics that cost as many coefficients.
MAX_DUMMIES = 12
_HARMONICS = 6
# Phases that differ by less than this are one.
SAME_PHASE = 5e-7


class Elapsed(NamedTuple):
    time: Floats  # since the first row
    unit: str


def _rises(values: Floats) -> bool:
    return bool((np.diff(values) > 0).all())


def _is_years(labels: "pd.Index[Any]") -> bool:
    return labels.dtype.kind in "iuf" and bool(_YEARS[0] < labels.min() <= labels.max() < _YEARS[1])


@one_at_a_time
def _days(moments: "pd.Index[Any]") -> Floats:
    """Since a Monday's midnight."""
    stamps = moments.to_timestamp() if isinstance(moments, pd.PeriodIndex) else moments
    return np.asarray((stamps.to_numpy() - np.datetime64("1970-01-05")) / np.timedelta64(1, "D"))


def elapsed(labels: "pd.Index[Any]", rows: Ints) -> Elapsed:
    """Time is counted in rows, if the labels are no times or are out of order."""
    moments, time, unit = on_calendar(labels), rows.astype(float), "row"
    if isinstance(moments, pd.PeriodIndex):
        time, unit = (
            moments.asi8.astype(float),
            _PERIOD_UNITS.get(moments.freqstr.partition("-")[0], "period"),
        )
    elif moments is not None:
        # Local clocks repeat an hour each autumn, and the labels themselves do not.
        zoned = isinstance(labels, pd.DatetimeIndex) and labels.tz is not None
        time, unit = _days(pd.DatetimeIndex(labels).tz_convert(None) if zoned else moments), "day"
    elif counts := time_counts(labels):
        time = np.asarray(counts[0], float)
        is_rows = np.array_equal(time - time[0], rows - rows[0])
        unit = "year" if _is_years(labels) else "row" if is_rows else "unit of time"
    return Elapsed(time - time[0], unit) if _rises(time) else Elapsed(rows - float(rows[0]), "row")


def _usual_step(values: Floats) -> float:
    steps = np.sort(np.diff(values[:_ROWS_TO_JUDGE]))
    return float(steps[(len(steps) - 1) // 2])


def positions(labels: "pd.Index[Any]", rows: Ints) -> Ints:
    """The place of each row from 0, with a place left for each time that is skipped."""
    counts = time_counts(labels)
    values = np.asarray(counts[0], float) if counts and _rises(counts[0]) else rows.astype(float)
    steps = np.maximum(1, np.round(np.diff(values) / _usual_step(values)))
    return np.append(0, np.cumsum(steps)).astype(int)


@one_at_a_time
def calendar_cycles(labels: "pd.Index[Any]", cycle: str) -> Floats | None:
    """The time in that cycle, whose fraction is the phase. None if it has no dates."""
    if (moments := on_calendar(labels)) is None:
        return labels.to_numpy(float) if cycle == "year" and _is_years(labels) else None
    days = _days(moments)
    if cycle in ("day", "week"):
        return days / 7 if cycle == "week" else days
    dates = pd.DatetimeIndex(
        moments.to_timestamp() if isinstance(moments, pd.PeriodIndex) else moments
    )
    # Months differ in length, and monthly data must still have just twelve phases.
    is_monthly = _usual_step(days) >= 28
    if cycle == "month":
        within = 0 if is_monthly else (dates.day - 1 + days % 1) / dates.days_in_month
        return np.asarray(12.0 * dates.year + dates.month + within)
    if is_monthly:
        return np.asarray(dates.year + (dates.month - 1) / 12)
    return np.asarray(dates.year + (dates.day_of_year - 1 + days % 1) / (365 + dates.is_leap_year))


def rows_in_cycle(labels: "pd.Index[Any]", cycle: str) -> float | None:
    cycles = calendar_cycles(labels, cycle)
    return 1 / _usual_step(cycles) if cycles is not None and _rises(cycles) else None


def phases_of(cycles: Floats) -> Floats:
    return np.round(cycles % 1, 7) % 1


def harmonics(phases: Floats) -> tuple[Floats, list[str]]:
    waves = {
        f"{wave.__name__} {n}": wave(2 * np.pi * n * phases)
        for n in range(1, _HARMONICS + 1)
        for wave in (np.cos, np.sin)
    }
    return np.column_stack(list(waves.values())), list(waves)


def season_columns(cycles: Floats, edges: Sequence[float] = ()) -> tuple[Floats, list[str]]:
    """[row, column] from the time in cycles, with the columns' names."""
    phases = phases_of(cycles)
    distinct, category = np.unique(phases, return_inverse=True)
    if len(distinct) <= MAX_DUMMIES or len(edges) == len(distinct):
        # Each is the departure of its phase from the mean, and the first phase's is minus their
        # sum.
        dummies = 1.0 * (category[:, None] == np.arange(len(distinct)))
        return dummies[:, 1:] - dummies[:, :1], [str(n + 2) for n in range(len(distinct) - 1)]
    waves, names = harmonics(phases)
    # A sawtooth rises by 1 at its edge, and falls back evenly over the cycle.
    teeth = 0.5 - (phases[:, None] - np.array(edges) + SAME_PHASE) % 1
    return np.column_stack([waves, teeth]), names + [f"edge {n + 1}" for n in range(len(edges))]
