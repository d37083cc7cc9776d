"""Time labels: years, quarters, months and dates in their common spellings."""

import datetime as dt
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpu_cusum._errors import InputError

DATE_ORDERS = ("dmy", "mdy", "ymd")
TIME_NAMES = re.compile(
    r"(year|yr|date|datetime|timestamp|time|quarter|qtr|month|period|day|t|obs|"
    r"observation.date|jahr|datum|ann[ée]e|a[ñn]o|fecha)",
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
    )
]
_DATE = re.compile(
    r"(\w+?)(?:st|nd|rd|th)?[ \-/.,]+(\w+?)(?:st|nd|rd|th)?[ \-/.,]+(\d+)"
    r"(?:[ T,]+(\d\d?:\d\d.*))?",
    re.IGNORECASE,
)
_STATA_DATE = re.compile(r"(\d\d)([a-z]{3})(\d{4})()", re.IGNORECASE)
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}


class _Unreadable(Exception):
    def __init__(self, row: int) -> None:
        self.row = row


def _month(word: str) -> int:
    """0 if it is no month."""
    if word.isdecimal():
        return int(word) if int(word) <= 12 else 0
    named = (
        i for i, name in enumerate(_MONTHS, 1) if len(word) > 2 and name.startswith(word.lower())
    )
    return next(named, 0)


def _full_years(years: Sequence[str]) -> list[int]:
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


def _matches(texts: Sequence[str], patterns: Sequence[re.Pattern[str]]) -> list[re.Match[str]]:
    found = []
    for row, text in enumerate(texts):
        if not (match := next(filter(None, (p.fullmatch(text) for p in patterns)), None)):
            raise _Unreadable(row)
        found.append(match)
    return found


def _periods(years: Sequence[int], parts: Sequence[int], per_year: int) -> pd.PeriodIndex:
    if 0 in parts:
        raise _Unreadable(list(parts).index(0))
    ordinals = (np.array(years) - 1970) * per_year + parts - 1
    return pd.PeriodIndex.from_ordinals(ordinals, freq="Q" if per_year == 4 else "M")


def _quarters(texts: Sequence[str]) -> pd.PeriodIndex:
    found = _matches(texts, _QUARTERS)
    parts = [_ROMAN.get(match["part"].lower()) or int(match["part"]) for match in found]
    return _periods([int(match["year"]) for match in found], parts, 4)


def _months(texts: Sequence[str]) -> pd.PeriodIndex:
    found = _matches(texts, _MONTH_FORMS)
    years, parts = _full_years([m["year"] for m in found]), [_month(m["part"]) for m in found]
    # 1959:1 to 1959:4, year after year, is how gretl and EViews write quarters.
    bare = all(re.fullmatch(r"\d{4}\W[1-4]", text) for text in texts)
    return _periods(years, parts, 4 if bare and len(set(years)) > 1 else 12)


def _dates_in_order(fields: Sequence[tuple[str, ...]], order: str) -> "pd.Index[Any]":
    year, month, day = (order.index(letter) for letter in "ymd")
    for row, own in enumerate(fields):
        if not (own[year].isdecimal() and len(own[year]) in (2, 4) and own[day].isdecimal()):
            raise _Unreadable(row)
    moments = []
    for row, (own, full) in enumerate(
        zip(fields, _full_years([f[year] for f in fields]), strict=True)
    ):
        try:
            date = dt.datetime(full, _month(own[month]), int(own[day]))
            moments.append(pd.Timestamp(f"{date.date()} {own[3]}") if own[3] else date)
        except (ValueError, OverflowError):
            raise _Unreadable(row) from None
    offsets = {moment.utcoffset() for moment in moments}
    if len(offsets) > 1 and None in offsets:
        raise _Unreadable(
            [m.utcoffset() is None for m in moments].index(moments[0].tzinfo is not None)
        )
    return pd.DatetimeIndex(pd.to_datetime(moments, utc=True) if len(offsets) > 1 else moments)


def _dates(texts: Sequence[str], name: str, date_order: str | None) -> "pd.Index[Any]":
    fields = [match.groups("") for match in _matches(texts, [_DATE, _STATA_DATE])]
    readings, furthest = {}, 0
    for order in [date_order] if date_order else DATE_ORDERS:
        # A year of two digits comes first only if the user says so.
        if date_order or order != "ymd" or len(fields[0][0]) == 4:
            try:
                readings[order] = _dates_in_order(fields, order)
            except _Unreadable as failure:
                furthest = max(furthest, failure.row)
    if not readings:
        raise _Unreadable(furthest)
    first, *others = readings.values()
    if others and not first.equals(others[0]):
        raise InputError(
            f"the dates in {name!r}, such as {texts[int((first != others[0]).argmax())]}, can be "
            "read day first or month first: say which with --date-order dmy or --date-order mdy"
        )
    return first


def _numbers(texts: Sequence[str]) -> "pd.Index[Any]":
    found = _matches(texts, [re.compile(r"[+-]?\d{1,18}([.,]\d+)?")])
    if not any(match[1] for match in found):
        return pd.Index([int(text) for text in texts])
    return _whole_if_possible(pd.Index([float(text.replace(",", ".")) for text in texts]))


def _whole_if_possible(index: "pd.Index[Any]") -> "pd.Index[Any]":
    whole = index.dtype.kind == "f" and (np.abs(index) < 2**53).all() and (index % 1 == 0).all()
    return index.astype(np.int64) if whole else index


def _numbers_or_months(texts: Sequence[str]) -> "pd.Index[Any]":
    """As numbers, 1959.10 would equal 1959.1 and come before 1959.2."""
    parts = {text.partition(".")[2] for text in texts}
    if {"10", "11", "12"} <= parts <= {f"{m:0{width}}" for m in range(1, 13) for width in (1, 2)}:
        return _months(texts)
    return _numbers(texts)


def parse_times(
    values: Any, name: str, rows: Sequence[int] | None = None, date_order: str | None = None
) -> "pd.Index[Any]":
    """Labels that sort in time order. `rows` are the numbers by which errors name them."""
    index = pd.Index(values)
    rows = range(1, len(index) + 1) if rows is None else rows
    if isinstance(index, pd.MultiIndex):
        raise InputError(f"{name!r} must hold one time for each row")
    blank = index.isna() | (index.astype(object) == "")
    if blank.any():
        raise InputError(f"the time {name!r} is missing in row {rows[int(blank.argmax())]}")
    if isinstance(index, pd.PeriodIndex) or index.dtype.kind in "iufM":
        return _whole_if_possible(
            index
            if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex)
            else pd.Index(index.to_numpy())
        )
    texts, furthest = [" ".join(str(value).split()) for value in index], 0
    readers: list[Callable[[Sequence[str]], pd.Index[Any]]] = [
        _numbers_or_months,
        _quarters,
        _months,
        lambda own: _dates(own, name, date_order),
    ]
    for reader in readers:
        try:
            return reader(texts)
        except _Unreadable as failure:
            furthest = max(furthest, failure.row)
    raise InputError(
        f"the time {name!r} has {texts[furthest]!r} in row {rows[furthest]}, which "
        + (
            "does not go with the rows above it"
            if furthest
            else "is no year, quarter, month or date"
        )
        + ": write times as 1959, 1959Q2, 1959-04 or 1959-04-01"
    )
