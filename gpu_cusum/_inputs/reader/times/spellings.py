"""Quarters, months, dates and other periods are read in their common spellings as text.

Each rule gives a reading of the whole column, or None if it does not apply.
"""

import datetime as dt
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from gpu_cusum._arrays import Ints
from gpu_cusum._errors import InputError, as_typed, warn

DATE_ORDERS = ("dmy", "mdy", "ymd")
TIME_NAMES = re.compile(
    r"(year|yr|date|datetime|timestamp|time|quarter|qtr|month|period|day|t|obs|"
    r"observation.date|time.period|ref.date|dates|years|sasdate|yyyy.?mm(.?dd)?|year.?month|"
    r"jahr|datum|ann[ée]e|a[ñn]o|fecha)",
    re.IGNORECASE,
)
_MONTHS = [
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
]  # fmt: skip
_SEP = r"[ \-/:._]*"
_YEAR = r"(?P<year>\d{4})"
_QUARTERS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_YEAR}{_SEP}(?:q|qtr|quarter){_SEP}0?(?P<part>[1-4])",
        rf"(?:q|qtr|quarter){_SEP}(?P<part>[1-4]){_SEP}{_YEAR}",
        rf"(?P<part>[1-4])q{_SEP}{_YEAR}",
        rf"{_YEAR}{_SEP}(?P<part>[1-4])q",
        rf"{_YEAR}[ \-/:.]+(?P<part>iv|i{{1,3}})",
        rf"(?:q(?=\d\W)|(?=\dq))(?P<part>[1-4])q?{_SEP}'?(?P<year>\d\d)",
        rf"(?P<year>\d\d){_SEP}q(?P<part>[1-4])",
    )
]
_MONTH_FORMS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_YEAR}{_SEP}m(?P<part>\d\d?)",
        rf"{_YEAR}[ \-/:.](?P<part>\d\d?)",
        rf"(?P<part>\d\d?)[ \-/.]{_YEAR}",
        rf"(?P<part>[a-z]{{3,9}})[ \-/.,]*{_YEAR}",
        rf"{_YEAR}{_SEP}(?P<part>[a-z]{{3,9}})\.?",
        r"(?P<part>[a-z]{3,9})[ \-/]+(?P<year>\d\d)",
        r"(?P<year>\d\d)[\-/](?P<part>[a-z]{3,9})",
    )
]
_DATE = re.compile(
    r"(\w+?)(?:st|nd|rd|th)?[ \-/.,]+(\w+?)(?:st|nd|rd|th)?[ \-/.,]+(\d+)"
    r"(?:[ T,]+(\d\d?:\d\d.*))?",
    re.IGNORECASE,
)
_STATA_DATE = re.compile(r"(\d\d)([a-z]{3})(\d{4})()", re.IGNORECASE)
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?", re.ASCII)
_FISCAL = re.compile(r"(?:f\.?y\.? ?)?(\d{4}|\d\d)(?: ?[-/\u2013] ?(\d{4}|\d\d))?", re.IGNORECASE)
_HALF_OR_WEEK = re.compile(rf"{_YEAR}{_SEP}(?P<unit>[hsw])(?P<part>\d\d?)", re.IGNORECASE)
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}


class AmbiguousDatesError(InputError):
    """The dates can be read day first or month first."""


class Unreadable(Exception):
    def __init__(self, row: int) -> None:
        self.row = row


def month_number(word: str) -> int:
    """0 if it is no month."""
    if word.isdecimal():
        return int(word) if int(word) <= 12 else 0
    named = (
        i for i, name in enumerate(_MONTHS, 1) if len(word) > 2 and name.startswith(word.lower())
    )
    return next(named, 0)


def full_years(years: Sequence[str]) -> list[int]:
    """Two-digit years are taken as the latest run of years that does not end in the future."""
    short = sorted({int(year) for year in years if len(year) == 2})
    if not short:
        return [int(year) for year in years]
    gaps = np.diff([*short, short[0] + 100])
    last = short[int(gaps.argmax())]
    if len(short) > 98:
        raise InputError("the two-digit years span a century: write them with four digits")
    end = 2000 + last if 2000 + last <= dt.date.today().year + 1 else 1900 + last
    return [end - (last - int(year)) % 100 if len(year) == 2 else int(year) for year in years]


def matches(texts: Sequence[str], patterns: Sequence[re.Pattern[str]]) -> list[re.Match[str]]:
    matched = []
    for row, text in enumerate(texts):
        if not (match := next(filter(None, (p.fullmatch(text) for p in patterns)), None)):
            raise Unreadable(row)
        matched.append(match)
    return matched


def periods(years: Sequence[int], parts: Sequence[int], per_year: int) -> pd.PeriodIndex:
    if 0 in parts:
        raise Unreadable(list(parts).index(0))
    ordinals = (np.array(years) - 1970) * per_year + parts - 1
    return pd.PeriodIndex.from_ordinals(ordinals, freq="Q" if per_year == 4 else "M")


def quarters(texts: Sequence[str]) -> pd.PeriodIndex:
    matched = matches(texts, _QUARTERS)
    parts = [_ROMAN.get(match["part"].lower()) or int(match["part"]) for match in matched]
    return periods(full_years([match["year"] for match in matched]), parts, 4)


def months(texts: Sequence[str]) -> pd.PeriodIndex:
    matched = matches(texts, _MONTH_FORMS)
    years, parts = (
        full_years([m["year"] for m in matched]),
        [month_number(m["part"]) for m in matched],
    )
    # 1959:1 or 1959:01 to 4, year after year, is how gretl, RATS and EViews write quarters.
    bare = all(re.fullmatch(r"\d{4}(\W|[^\w-]0)[1-4]|0?[1-4][./]\d{4}", text) for text in texts)
    bare &= len(set(parts)) > 1
    return periods(years, parts, 4 if bare and len(set(years)) > 1 else 12)


def in_given_order(texts: Sequence[str], keys: Any) -> "pd.Index[Any]":
    """Labels that keep their spelling, and sort by their keys."""
    ordered = list(dict.fromkeys(np.array(texts, object)[np.argsort(keys, kind="stable")]))
    return pd.CategoricalIndex(texts, ordered, ordered=True)


def fiscal_years(texts: Sequence[str]) -> Ints:
    """The first year of each of 1970-71, 1970/1971 or FY1971."""
    matched = matches(texts, [_FISCAL])
    for row, (first, last) in enumerate(match.groups() for match in matched):
        follows = int(last) % 100 == (int(first) + 1) % 100 if last else not texts[row].isdecimal()
        # On its own, 2001-02 is a month.
        if not follows or (len(texts) == 1 and last and int(last) <= 12):
            raise Unreadable(row)
    return np.array(full_years([match[1] for match in matched]))


def halves_or_weeks(texts: Sequence[str]) -> Ints:
    """A count of half-years, as 1990H1 or 1990S1, or of ISO weeks, as 1990-W05."""
    counts, matched = [], matches(texts, [_HALF_OR_WEEK])
    for row, match in enumerate(matched):
        year, part, weekly = int(match["year"]), int(match["part"]), match["unit"] in "wW"
        if not (year and 0 < part <= (53 if weekly else 2)) or match["unit"] != matched[0]["unit"]:
            raise Unreadable(row)
        counts.append(part + ((dt.date(year, 1, 4).toordinal() - 1) // 7 if weekly else 2 * year))
    return np.array(counts)


def _on_local_clocks(moments: Sequence[dt.datetime]) -> "pd.Index[Any]":
    """With summer time the offsets differ, and any one zone could move a date to another day."""
    instants = pd.DatetimeIndex(pd.to_datetime(list(moments), utc=True))
    local = pd.DatetimeIndex([moment.replace(tzinfo=None) for moment in moments])
    if local.is_unique and np.array_equal(local.argsort(), instants.argsort()):
        return local
    return in_given_order([moment.isoformat(" ") for moment in moments], instants)


def _is_first_of_months(index: "pd.Index[Any]") -> bool:
    """Read the other way, such dates would be the first few days of each January."""
    if not isinstance(index, pd.DatetimeIndex):
        return False
    return bool((index.day == 1).all()) and index.year.nunique() > 1 and index.month.nunique() > 1


def _dates_in_order(fields: Sequence[tuple[str, ...]], order: str) -> "pd.Index[Any]":
    year, month, day = (order.index(letter) for letter in "ymd")
    for row, parts in enumerate(fields):
        if not (parts[year].isdecimal() and len(parts[year]) in (2, 4) and parts[day].isdecimal()):
            raise Unreadable(row)
    moments = []
    for row, (parts, full) in enumerate(
        zip(fields, full_years([f[year] for f in fields]), strict=True)
    ):
        try:
            date = dt.datetime(full, month_number(parts[month]), int(parts[day]))
            moments.append(pd.Timestamp(f"{date.date()} {parts[3]}") if parts[3] else date)
        except (ValueError, OverflowError):
            raise Unreadable(row) from None
    return dated(moments)


def dated(moments: Sequence[dt.datetime]) -> "pd.Index[Any]":
    offsets = {moment.utcoffset() for moment in moments}
    if len(offsets) > 1 and None in offsets:
        raise Unreadable(
            [m.utcoffset() is None for m in moments].index(moments[0].tzinfo is not None)
        )
    return _on_local_clocks(moments) if len(offsets) > 1 else pd.DatetimeIndex(list(moments))


def dates(texts: Sequence[str], name: str, date_order: str | None) -> "pd.Index[Any]":
    if date_order in (None, "ymd") and all(map(_PLAIN_ISO.fullmatch, texts)):
        with suppress(ValueError):
            return pd.DatetimeIndex(pd.to_datetime(list(texts), format="ISO8601"))
    fields = [match.groups("") for match in matches(texts, [_DATE, _STATA_DATE])]
    readings, furthest = {}, 0
    for order in [date_order] if date_order else DATE_ORDERS:
        # A year of two digits comes first only if the user says so.
        if date_order or order != "ymd" or len(fields[0][0]) == 4:
            try:
                readings[order] = _dates_in_order(fields, order)
            except Unreadable as failure:
                furthest = max(furthest, failure.row)
    if not readings:
        raise Unreadable(furthest)
    first, *others = readings.values()
    if others and not first.equals(others[0]):
        if monthly := [reading for reading in readings.values() if _is_first_of_months(reading)]:
            warn(
                f"the dates in {name!r} were read as the first days of months: see "
                f"{as_typed('date_order')}"
            )
            return monthly[0]
        raise AmbiguousDatesError(
            f"the dates in {name!r}, such as {texts[int((first != others[0]).argmax())]}, can be "
            f"read day first or month first: say which with {as_typed('date_order', 'dmy')} or "
            f"{as_typed('date_order', 'mdy')}"
        )
    return first
