"""Places labels on a calendar.

That gives their order, their gaps, and the rows that a user's label picks.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gpu_cusum._arrays import Array, Ints
from gpu_cusum._data.times import (
    AmbiguousDatesError,
    Unreadable,
    as_text,
    fiscal_years,
    halves_or_weeks,
    parse_times,
    periods,
)
from gpu_cusum._errors import (
    InputError,
    as_typed,
    label_text,
    notices_to,
    option_name,
    suggestion,
    warn,
)
from gpu_cusum._threads import one_at_a_time

# Holidays close markets for a few days.
_MAX_HOLIDAY = 3
_LONGEST_LAG = 400
Flags = np.typing.NDArray[np.bool_]


def _coded_periods(years: Any, parts: Any, most: int) -> "pd.Index[Any] | None":
    if not (1500 < years.min() <= years.max() < 2200 and 1 <= parts.min() <= parts.max() <= most):
        return None
    quarterly = most == 4 or (parts.max() == 4 and years.min() < years.max())
    return periods(years.astype(int), parts.astype(int), 4 if quarterly else 12)


@one_at_a_time
def on_calendar(labels: "pd.Index[Any]") -> "pd.Index[Any] | None":
    """Periods or local dates, also for numbers such as 19904, 1990.4, 199012 and 19901231."""
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return labels.tz_localize(None) if isinstance(labels, pd.DatetimeIndex) else labels
    if labels.dtype.kind not in "if" or not len(labels):
        return None
    values = labels.to_numpy()
    if labels.dtype.kind == "f":
        tenths = (values % 1 * 10).round(6)
        return None if (tenths % 1).any() else _coded_periods(values // 1, tenths, 4)
    if 15_000_000 < values.min() <= values.max() < 22_000_000:
        with suppress(ValueError):
            return pd.DatetimeIndex(pd.to_datetime(values.astype(str), format="%Y%m%d"))
    if values.max() < 10**5:
        return _coded_periods(values // 10, values % 10, 4)
    return _coded_periods(values // 100, values % 100, 12)


def has_calendar(labels: "pd.Index[Any]") -> bool:
    """Plain numbers may count anything, unless they are years or coded periods."""
    is_plain = labels.dtype.kind in "iuf" and on_calendar(labels) is None
    return not is_plain or bool(1000 < labels.min() <= labels.max() < 2300)


@one_at_a_time
def time_counts(labels: "pd.Index[Any]") -> tuple[Array, int] | None:
    """Numbers that rise evenly where no time is skipped, and how many steps may be let pass."""
    if (moments := on_calendar(labels)) is None:
        if labels.dtype.kind in "iufm":
            return labels.to_numpy().astype(float), 0
        for reader in (fiscal_years, halves_or_weeks):
            with suppress(Unreadable, InputError):
                return reader(list(map(str, labels))), 0
        return None
    if isinstance(moments, pd.PeriodIndex):
        if moments.freqstr != "D":
            return moments.asi8, 0
        moments = moments.to_timestamp()
    instants = moments.to_numpy()
    days, months = instants.astype("M8[D]"), instants.astype("M8[M]").astype(int)
    if np.diff(months).all():
        return months, 0
    if not np.diff(days).astype(int).all():
        return pd.DatetimeIndex(labels if labels.dtype.kind == "M" else moments).asi8, 0
    # Markets close on two days of the week, or on one, and those differ between countries.
    is_open = np.isin(np.arange(7), (days.astype(int) - 4) % 7)
    week = is_open if is_open.sum() in (5, 6) and len(days) > 20 else np.arange(7) < 5
    if np.is_busday(days, week).all():
        return np.busday_count(days[0], days, week), _MAX_HOLIDAY
    return days.astype(int), 0


def skips(labels: "pd.Index[Any]") -> Ints:
    """The rows after which a time is missing."""
    if not labels.is_unique:
        last = np.flatnonzero(~labels.duplicated(keep="last"))
        return last[skips(labels[last])]
    if len(labels) < 3 or (counted := time_counts(labels)) is None:
        return np.zeros(0, int)
    steps = np.diff(counted[0])
    usual = np.sort(steps)[(len(steps) - 1) // 2]
    return np.flatnonzero((steps > max(1.5 * usual, usual + counted[1])) & (usual > 0))


def places_in_time(labels: "pd.Index[Any]") -> Ints:
    """The place of each row from 0, with room left in each gap, as far as any lag reaches."""
    steps, gaps = np.ones(len(labels), int), skips(labels)
    if len(gaps) and (counted := time_counts(labels[~labels.duplicated()])):
        sizes = np.diff(counted[0])
        missed = np.round(sizes[skips(labels.unique())] / np.median(sizes))
        steps[gaps + 1] = np.clip(missed, 2, _LONGEST_LAG)
    return np.asarray(np.cumsum(steps) - 1)


def time_order(
    times: "pd.Index[Any]",
    name: str,
    rows: Ints | None = None,
    *,
    may_repeat: bool = False,
    offers_repeats: bool = True,
) -> Ints:
    """Rows that share a time keep their order."""
    if not times.is_unique and not may_repeat:
        label = times[int(times.duplicated().argmax())]
        places = np.flatnonzero(times == label)[:2]
        first, second = places + 1 if rows is None else rows[places]
        merge = f"say what to do with {option_name('repeats')} (mean, last or keep), "
        raise InputError(
            f"the time {label_text(label)} is repeated in {name!r}, at rows {first} and {second} "
            f"of the data: each row needs a time of its own, so {merge * offers_repeats}name the "
            f"groups of a panel with {as_typed('by')}, or join a year and a month with "
            f"{as_typed('time', 'year,month')}"
        )
    if not times.is_monotonic_increasing:
        fault = "newest first" if times.is_monotonic_decreasing else "out of order"
        warn(f"the rows were {fault}, so they have been sorted by {name!r}")
    return np.asarray(times.argsort(kind="stable"))


def _span(label: Any) -> tuple[pd.Timestamp, pd.Timestamp] | None:
    """The first and last instants of a year, a period or a date."""
    if isinstance(label, int | np.integer) and 1000 < label < 3000:
        label = pd.Period(str(label), "Y")
    elif isinstance(label, int | float | np.number):
        moments = on_calendar(pd.Index([label]))
        label = None if moments is None else moments[0]
    if isinstance(label, pd.Timestamp):
        label = label.tz_localize(None)
        label = label.to_period("D") if label == label.normalize() else label
    if isinstance(label, pd.Period):
        return label.start_time, label.end_time
    return (label, label) if isinstance(label, pd.Timestamp) else None


@dataclass(frozen=True, eq=False, kw_only=True)
class Clock:
    """How a column's times were written and read, so that a user's label is read alike."""

    written: "pd.Index[Any] | None" = None
    read: "pd.Index[Any] | None" = None
    date_order: str | None = None
    is_implied: bool = False
    unread_time: str | None = None

    @cached_property
    def _spellings(self) -> dict[str, int]:
        written = () if self.written is None else self.written.tolist()
        return {as_text(text).casefold(): place for place, text in enumerate(written)}

    def _label(self, label: object, option: str) -> Any:
        if self.read is not None and (text := as_text(label).casefold()) in self._spellings:
            return self.read[self._spellings[text]]
        number = int(text) if (text := as_text(label)).isdecimal() else None
        if self.unread_time and (number or 1000) >= 1000:
            raise InputError(
                f"{as_typed(option, label)} may be a time or a row: give "
                f"{as_typed('time', self.unread_time)}, or {as_typed('time', 'rows')}"
            )
        # A small number can be no date, and so counts the rows if the user named no times.
        times = self.read if self.is_implied else None
        if times is not None and number and number <= min(len(times), 999):
            is_row = times.is_monotonic_increasing and has_calendar(times)
            return times[number - 1] if is_row else number
        try:
            with notices_to(lambda _: None):
                return parse_times([label], option, date_order=self.date_order)[0]
        except AmbiguousDatesError:
            raise
        except InputError:
            raise InputError(f"{option_name(option)} is {label!r}, which is no time") from None

    @one_at_a_time
    def sides(self, times: "pd.Index[Any]", given: object, option: str) -> tuple[Flags, Flags]:
        """Which of the times come before the label's period, and which after it."""
        if times.dtype.kind == "O" and not isinstance(times, pd.PeriodIndex):
            return self._by_text(times, given, option)
        label, moments = self._label(given, option), on_calendar(times)
        span, numbered = _span(label), times.dtype.kind in "iuf"
        whole_year = span and times.dtype.kind == "f" and isinstance(label, int | np.integer)
        as_number = numbered and isinstance(label, int | float | np.number) and not whole_year
        if as_number and (moments is None or span is None):
            return np.asarray(times < label), np.asarray(times > label)
        if span and numbered and moments is None and 1000 < times.min() < 3000:
            # Years, whole or with a decimal part.
            decimal = times.dtype.kind == "f"
            first, last = (
                moment.year + (moment.day_of_year - 1) / 366 * decimal for moment in span
            )
            return np.asarray(times < first - 0.01), np.asarray(times > last)
        if span is None or moments is None:
            raise InputError(
                f"{option_name(option)} is {given!r}, which does not go with times such as "
                f"{label_text(times[0])}: write it as they are, or name their column with "
                f"{as_typed('time')}"
            )
        starts = moments.to_timestamp() if isinstance(moments, pd.PeriodIndex) else moments
        ends = moments.end_time if isinstance(moments, pd.PeriodIndex) else moments
        return np.asarray(ends < span[0]), np.asarray(starts > span[1])

    def _by_text(self, times: "pd.Index[Any]", given: object, option: str) -> tuple[Flags, Flags]:
        ordered = isinstance(times, pd.CategoricalIndex) and times.ordered
        order = pd.Index(times.categories if ordered else times.unique())  # type: ignore[attr-defined]
        texts, wanted = [as_text(label).casefold() for label in order], as_text(given).casefold()
        matching = [i for i, text in enumerate(texts) if text == wanted]
        matching = matching or [
            i for i, text in enumerate(texts) if len(wanted) > 3 and text.startswith(wanted)
        ]
        if not matching:
            raise InputError(
                f"{option_name(option)} is {given!r}, which is not among the times: "
                f"{suggestion(wanted, map(str, order))}"
            )
        places = order.get_indexer(times)
        return places < matching[0], places > matching[-1]

    def rows_until(self, times: "pd.Index[Any]", given: object, option: str) -> int:
        """How many of the times, which are in order, come no later than the label."""
        return int((~self.sides(times, given, option)[1]).sum())


def warn_of_gaps(count: int, first: str) -> None:
    warn(
        f"the times skip after {first}{f', and in {count - 1:,} more place(s)' * (count > 1)}: "
        "no lag of the model reaches across"
    )
