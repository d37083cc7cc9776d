"""Times that look like numbers. Each rule gives a reading, or None if it does not apply.

Numbers that already sort as their times do, such as 199012, keep their spelling as labels.
"""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from gpu_cusum._errors import InputError, as_typed, label_text, warn
from gpu_cusum._inputs.reader.times import spellings
from gpu_cusum._inputs.reader.times.spellings import Unreadable

_YEAR, _MONTH = r"(1[5-9]\d\d|2[01]\d\d)", r"(0?[1-9]|1[0-2])"
_DATE_NAMES = re.compile(r".*(date|datum|fecha|month|quarter|week).*|day|period", re.IGNORECASE)
_SERIALS = (10_000, 73_050)
_EXCEL_ORIGIN = "1899-12-30"


def _groups(pattern: str, texts: Sequence[str]) -> list[tuple[str, ...]] | None:
    """Stops at the first text that does not fit, which for most columns is the first."""
    compiled, groups = re.compile(pattern), []
    for text in texts:
        if not (match := compiled.fullmatch(text)):
            return None
        groups.append(match.groups())
    return groups


def _disorder(index: "pd.Index[Any]") -> int:
    rises = int((index[1:] > index[:-1]).sum())
    return min(rises, len(index) - 1 - rises)


def _as_months(pairs: Sequence[tuple[str, ...]]) -> "pd.Index[Any]":
    return spellings.months([f"{year}:{month}" for year, month in pairs])


class _Digits:
    def __init__(
        self, texts: Sequence[str], numbers: "pd.Index[Any]", name: str, date_order: str | None
    ) -> None:
        self.texts, self.numbers, self.name, self.date_order = texts, numbers, name, date_order
        self.whole = numbers.dtype.kind == "i"

    def _told(self, reading: "pd.Index[Any]", how: str) -> "pd.Index[Any]":
        shown = f"{self.texts[0]} as {label_text(reading[0])}"
        warn(
            f"the times in {self.name!r} were read as {how}, {shown}: see {as_typed('time_format')}"
        )
        return reading

    def _padded(self, digits: int) -> list[str]:
        """A spreadsheet drops the zeros at the end of 3.1990."""
        return [f"{number:.{digits}f}" for number in self.numbers]

    def month_dot_year(self) -> "pd.Index[Any] | None":
        if self.whole or not 1 <= self.numbers.min() <= self.numbers.max() < 13:
            return None
        groups = _groups(rf"{_MONTH}\.{_YEAR}00", self._padded(6))
        if not groups or len({month for month, _ in groups}) == 1:
            return None
        return _as_months([(year, month) for month, year in groups])

    def year_dot_month(self) -> "pd.Index[Any] | None":
        """As numbers, 1959.10 would equal 1959.1 and come before 1959.2."""
        if self.whole or not 1500 < self.numbers.min() <= self.numbers.max() < 2200:
            return None
        typed = _groups(rf"{_YEAR}[.,]{_MONTH}", self.texts)
        if typed and {"10", "11"} <= {month for _, month in typed}:
            return _as_months(typed)
        groups = _groups(rf"{_YEAR}\.(0[1-9]|1[0-2])00", self._padded(4))
        return _as_months(groups) if groups and len({month for _, month in groups}) > 1 else None

    def year_then_month(self) -> "pd.Index[Any] | None":
        """19909 and 199010, of which the longer would sort last."""
        groups = _groups(rf"{_YEAR}([1-9]|1[0-2])", self.texts)
        return _as_months(groups) if groups and len(set(map(len, self.texts))) == 2 else None

    def month_then_year(self) -> "pd.Index[Any] | None":
        groups = _groups(rf"{_MONTH}{_YEAR}", self.texts)
        if not groups or len({month for month, _ in groups}) < 2:
            return None
        return self._told(_as_months([(year, month) for month, year in groups]), "months")

    def year_last(self) -> "pd.Index[Any] | None":
        """02032020, perhaps without its first zero."""
        groups = _groups(rf"(\d\d?)(\d\d){_YEAR}", self.texts)
        if not groups or (_groups(rf"{_YEAR}[01]\d[0-3]\d", self.texts) and not self.date_order):
            return None
        with suppress(Unreadable):
            texts = ["/".join(fields) for fields in groups]
            return self._told(spellings.dates(texts, self.name, self.date_order), "dates")
        return None

    def two_digit_years(self) -> "pd.Index[Any] | None":
        """Alone or with a month and a day, where that puts rows in order that otherwise are not."""
        if not self.whole or not 0 <= self.numbers.min() <= self.numbers.max() < 10**6:
            return None
        width = -(-len(str(self.numbers.max())) // 2) * 2
        present = set(self.numbers) if width == 2 else set()
        wraps = (
            {99, 0} <= present
            and len(present) < 90
            and len(self.texts[int(self.numbers.argmin())]) == 2
        )
        if not (disorder := _disorder(self.numbers)) and not wraps:
            return None
        padded, readings = [f"{number:0{width}}" for number in self.numbers], list[Any]()
        for order in {2: ["y"], 4: ["ym", "my"], 6: spellings.DATE_ORDERS}[width]:
            parts = {k: [text[2 * i : 2 * i + 2] for text in padded] for i, k in enumerate(order)}
            with suppress(InputError, ValueError):
                fields: dict[str, Any] = {"year": spellings.full_years(parts["y"])}
                fields |= {name: parts.get(name[0], [1] * len(padded)) for name in ("month", "day")}
                days = pd.DatetimeIndex(pd.to_datetime(pd.DataFrame(fields).astype(int)))
                if wraps or 20 * _disorder(days) <= min(len(days), 20 * disorder - 1):
                    readings.append(
                        {2: days.year.astype("i8"), 4: days.to_period("M"), 6: days}[width]
                    )
        return self._told(min(readings, key=_disorder), "two-digit years") if readings else None

    def excel_serials(self) -> "pd.Index[Any] | None":
        if not _SERIALS[0] <= self.numbers.min() <= self.numbers.max() <= _SERIALS[1]:
            return None
        if _groups(rf"{_YEAR}[1-4]", self.texts) and len({text[-1] for text in self.texts}) > 1:
            return None
        days = pd.to_timedelta(self.numbers.to_numpy(), unit="D").round("s")
        dates = pd.Timestamp(_EXCEL_ORIGIN) + days
        regular = len(dates) > 3 and (dates.is_month_start.all() or dates.is_month_end.all())
        weekdays = (
            len(dates) > 15 and dates.day_of_week.max() == 4 and dates.day_of_week.nunique() == 5
        )
        if regular or weekdays or _DATE_NAMES.fullmatch(self.name):
            return self._told(dates, "Excel's serial dates")
        return None


_RULES: Sequence[Callable[[_Digits], "pd.Index[Any] | None"]] = (
    _Digits.month_dot_year,
    _Digits.year_dot_month,
    _Digits.year_then_month,
    _Digits.month_then_year,
    _Digits.year_last,
    _Digits.two_digit_years,
    _Digits.excel_serials,
)
_NUMBER = re.compile(r"[+-]?\d{1,18}([.,]\d+)?", re.ASCII)


def whole_if_possible(index: "pd.Index[Any]") -> "pd.Index[Any]":
    whole = index.dtype.kind == "f" and (np.abs(index) < 2**53).all() and (index % 1 == 0).all()
    return index.astype(np.int64) if whole else index


def read_numbers(texts: Sequence[str]) -> "pd.Index[Any]":
    if any(match[1] for match in spellings.matches(texts, [_NUMBER])):
        return whole_if_possible(pd.Index([float(text.replace(",", ".")) for text in texts]))
    return pd.Index(list(map(int, texts)))


def read_digits(
    texts: Sequence[str], numbers: "pd.Index[Any]", name: str, date_order: str | None
) -> "pd.Index[Any]":
    """`texts` are distinct, and in the order in which they first appear."""
    digits = _Digits(texts, numbers, name, date_order)
    for rule in _RULES:
        if (reading := rule(digits)) is not None:
            return reading
    padded = digits.whole and any(len(text) > 3 and text[0] == "0" for text in texts)
    if padded and _disorder(numbers) and numbers.max() - numbers.min() >= 2 * len(texts):
        raise InputError(
            f"the times in {name!r}, such as {texts[0]}, look like dates that would not sort as "
            f"numbers: give their pattern with {as_typed('time_format')}, such as %d%m%y"
        )
    return numbers
