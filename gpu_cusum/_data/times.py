"""A column of times, however it is written, becomes labels that sort in time order.

Every row must fit one reading. Where two readings fit, the user is asked which is meant.
"""

import datetime as dt
import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from gpu_cusum._arrays import Ints
from gpu_cusum._errors import InputError, as_typed, label_text, warn

# Quarters, months, dates and other periods are read in their common spellings as text. Each rule
# gives a reading of the whole column, or None if it does not apply.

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


def written_dates(texts: Sequence[str], name: str, date_order: str | None) -> "pd.Index[Any]":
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


# Times that look like numbers. Each rule gives a reading, or None if it does not apply. Numbers
# that already sort as their times do, such as 199012, keep their spelling as labels.

_YEAR_IN_DIGITS, _MONTH_IN_DIGITS = r"(1[5-9]\d\d|2[01]\d\d)", r"(0?[1-9]|1[0-2])"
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
    return months([f"{year}:{month}" for year, month in pairs])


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
        groups = _groups(rf"{_MONTH_IN_DIGITS}\.{_YEAR_IN_DIGITS}00", self._padded(6))
        if not groups or len({month for month, _ in groups}) == 1:
            return None
        return _as_months([(year, month) for month, year in groups])

    def year_dot_month(self) -> "pd.Index[Any] | None":
        """As numbers, 1959.10 would equal 1959.1 and come before 1959.2."""
        if self.whole or not 1500 < self.numbers.min() <= self.numbers.max() < 2200:
            return None
        typed = _groups(rf"{_YEAR_IN_DIGITS}[.,]{_MONTH_IN_DIGITS}", self.texts)
        if typed and {"10", "11"} <= {month for _, month in typed}:
            return _as_months(typed)
        groups = _groups(rf"{_YEAR_IN_DIGITS}\.(0[1-9]|1[0-2])00", self._padded(4))
        return _as_months(groups) if groups and len({month for _, month in groups}) > 1 else None

    def year_then_month(self) -> "pd.Index[Any] | None":
        """19909 and 199010, of which the longer would sort last."""
        groups = _groups(rf"{_YEAR_IN_DIGITS}([1-9]|1[0-2])", self.texts)
        return _as_months(groups) if groups and len(set(map(len, self.texts))) == 2 else None

    def month_then_year(self) -> "pd.Index[Any] | None":
        groups = _groups(rf"{_MONTH_IN_DIGITS}{_YEAR_IN_DIGITS}", self.texts)
        if not groups or len({month for month, _ in groups}) < 2:
            return None
        return self._told(_as_months([(year, month) for month, year in groups]), "months")

    def year_last(self) -> "pd.Index[Any] | None":
        """02032020, perhaps without its first zero."""
        groups = _groups(rf"(\d\d?)(\d\d){_YEAR_IN_DIGITS}", self.texts)
        if not groups or (
            _groups(rf"{_YEAR_IN_DIGITS}[01]\d[0-3]\d", self.texts) and not self.date_order
        ):
            return None
        with suppress(Unreadable):
            texts = ["/".join(fields) for fields in groups]
            return self._told(written_dates(texts, self.name, self.date_order), "dates")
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
        for order in {2: ["y"], 4: ["ym", "my"], 6: DATE_ORDERS}[width]:
            parts = {k: [text[2 * i : 2 * i + 2] for text in padded] for i, k in enumerate(order)}
            with suppress(InputError, ValueError):
                fields: dict[str, Any] = {"year": full_years(parts["y"])}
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
        if (
            _groups(rf"{_YEAR_IN_DIGITS}[1-4]", self.texts)
            and len({text[-1] for text in self.texts}) > 1
        ):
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
    if any(match[1] for match in matches(texts, [_NUMBER])):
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


# Publishers put flags on times, as in Dec-20p or 2016 (prov.), and label totals with spans. A
# flagged time is an observation like any other, and a span among single times is not.

SUMMARY = (
    r"(grand |sub-? ?)?(totals?|sum|mean|average|avg|annual|median|min|max|std|count|ytd|change)\b"
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_CENTURY = r"(?:1[5-9]|2[01])\d\d"
_PART = rf"(?:{_MONTH}|[qmhsw]\d\d?|\d\d?)"
_TIME = (
    rf"(?:fy ?)?{_CENTURY}(?:[-/.: ]?{_PART}){{0,2}}|(?:{_PART}[-/., ]{{1,2}}){{1,2}}{_CENTURY}"
    rf"|(?:{_MONTH}|q[1-4])[-/ ]'?\d\d|(?:\d\d?[-/. ])(?:{_MONTH}|\d\d?)[-/. ]\d\d"
)
_MARK = r"[*#\u2020\u2021\u00b2\u00b3\u00b9\u2070-\u207e\u1d43-\u1d9c\u02b0-\u02b8]+"
_BRACKETED = r"[(\[][^()\[\]]{1,25}[)\]]"
_USUAL_WORD = r"old|new|alt|neu|final|actual|budget|forecast|(?:prov|prel|rev|est|proj|vorl)\w*"
_BEFORE = rf"(?:{_MARK}|[(\[][a-z]{{1,4}}\.?[)\]]|[pre](?= ))"


def _flagged(word: str) -> re.Pattern[str]:
    after = rf"(?: ?(?:{_MARK}|{_BRACKETED}|(?:{word})\.?)| \d[/)]){{0,3}}"
    return re.compile(rf"(?:{_BEFORE} ?)?(?P<time>{_TIME})(?P<flag>{after})", re.IGNORECASE)


_USUALLY_FLAGGED = _flagged(rf"[a-fprx](?![a-z])|rp|pr|{_USUAL_WORD}")
_ANYHOW_FLAGGED = _flagged(r"[^\W\d_]{1,15}(?![^\W\d_])")
_SPAN = re.compile(
    rf"(?:{_TIME}|{_MONTH}|q[1-4]) ?(?:[-/\u2013\u2014]|to|through|bis) ?"
    rf"(?:{_CENTURY}(?:[-/.: ]?{_PART}){{0,2}}|{_PART}[-/., ]{_CENTURY})"
    rf"(?: ?{_MARK}| ?{_BRACKETED})?",
    re.IGNORECASE,
)
_SHORT_SPAN = re.compile(rf"{_CENTURY} ?[-/\u2013\u2014] ?\d\d")
_PLAIN_TIME = re.compile(_TIME, re.IGNORECASE)
_SUMS_UP = re.compile(rf"\b({SUMMARY}|year\b)", re.IGNORECASE)
_EAST_ASIAN = re.compile(r"(\d{4}) ?[年년] ?(?:(\d\d?) ?[月월] ?(?:(\d\d?) ?[日일])?)?")
# No time with its flags is longer, and the patterns need not see a paragraph.
_LONGEST = 60


def in_iso(text: str) -> str:
    """Chinese, Japanese and Korean dates name their year, month and day."""
    match = None if text.isascii() else _EAST_ASIAN.fullmatch(text)
    return "-".join(part.zfill(2) for part in match.groups() if part) if match else text


def unflagged(text: str, *, any_word: bool = False) -> str:
    """The time alone. Unless `any_word`, a bare word is a flag only if it is a usual one."""
    pattern = _ANYHOW_FLAGGED if any_word else _USUALLY_FLAGGED
    match = pattern.fullmatch(text) if len(text) < _LONGEST else None
    return match["time"] if match and not _SUMS_UP.search(match["flag"]) else text


def is_span(text: str, *, among_years: bool) -> bool:
    """Such as 1981-2020 or Jan-Dec 2020. Among years, 1981-90 is one too, and not a month."""
    if len(text) >= _LONGEST:
        return False
    if among_years and _SHORT_SPAN.fullmatch(text):
        return True
    twice = any(len(re.findall(part, text, re.IGNORECASE)) > 1 for part in (_MONTH, _CENTURY))
    return bool(_SPAN.fullmatch(text)) and (twice or not _PLAIN_TIME.fullmatch(text))


_FINER_THAN_MONTHS = re.compile(r"%[-#]?[aAcdDefFHIjMSTuwx]")
# This many seconds reach the year 5138, and this many milliseconds only 1973.
_MAX_SECONDS = 1e11
_FREQUENCIES = (
    ("years", r"\d{4}(\.0)?"),
    ("quarters", r".*(q(tr|uarter)?\W*\d|\dq).*"),
    ("dates", r"\w+\W+\w+\W+\d+.*"),
    (
        "months",
        r"\d{4}(0[1-9]|1[0-2])|\d{4}\W*m?\d\d?|\d\d?\W\d{4}|\d{4}\W*[a-z]{3,9}|[a-z]{3,9}\W*\d{4}",
    ),
)


def frequency_of(text: str) -> str | None:
    text = unflagged(text)
    return next((name for name, form in _FREQUENCIES if re.fullmatch(form, text, re.I)), None)


def _by_pattern(texts: Sequence[str], pattern: str) -> "pd.Index[Any]":
    """strptime's, with %q for a quarter. The finest field decides what kind the labels are."""
    directives = re.findall("%.", pattern)
    if not {"%Y", "%y", "%G", "%c", "%x"} & set(directives):
        raise InputError(f"time_format must hold a year, as %Y or %y, but is {pattern!r}")
    # A spreadsheet drops the first zero of 02032020.
    width = sum(4 if directive == "%Y" else 2 for directive in directives) * bool(
        re.fullmatch("(%[dm])+%[yY]|%y(%[dm])*", pattern)
    )
    moments = []
    for row, text in enumerate(texts):
        try:
            moments.append(dt.datetime.strptime(text.zfill(width), pattern.replace("%q", "%m")))
        except (ValueError, re.error):
            raise Unreadable(row) from None
    years = [moment.year for moment in moments]
    if "%y" in directives:
        years = full_years([f"{year % 100:02}" for year in years])
        moments = [
            m if m.year == y else m + pd.DateOffset(years=y - m.year)
            for m, y in zip(moments, years, strict=True)
        ]
    if _FINER_THAN_MONTHS.search(pattern):
        return dated(moments)
    if "%q" in directives:
        return periods(years, [m.month * (m.month <= 4) for m in moments], 4)
    if {"%m", "%b", "%B"} & set(directives):
        return periods(years, [moment.month for moment in moments], 12)
    return pd.Index(years)


def _from_unix(texts: Sequence[str]) -> "pd.Index[Any]":
    """The size of the numbers says whether they count seconds, or thousandths and so on."""
    for row, text in enumerate(texts):
        if not re.fullmatch(r"-?\d{1,19}(\.\d+)?(e\+?\d\d?)?", text):
            raise Unreadable(row)
    counts = np.array(texts, float)
    while np.abs(counts).max() >= _MAX_SECONDS:
        counts /= 1000
    return dated(list(pd.to_datetime((counts * 1e6).round().astype(np.int64), unit="us")))


def _with_unix_hint(times: "pd.Index[Any]", name: str) -> "pd.Index[Any]":
    # A date with its hour, such as 2016010409, is a number of the same size.
    is_plain = times.dtype.kind in "iuf" and not re.match(
        r"(19|20)\d\d[01]\d[0-3]\d[0-2]", str(times[0])
    )
    if is_plain and any(
        3e8 < times.min() / unit <= times.max() / unit < 4e9 for unit in (1, 1e3, 1e6, 1e9)
    ):
        warn(
            f"{name!r} was read as plain numbers, and looks like time since 1970: for dates, give "
            f"{as_typed('time_format', 'unix')}"
        )
    return times


def _readers(
    name: str, date_order: str | None, time_format: str | None
) -> list[Callable[[Sequence[str]], "pd.Index[Any]"]]:
    if time_format and time_format.lower() == "unix":
        return [_from_unix]
    if time_format:
        return [lambda texts: _by_pattern(texts, time_format)]
    return [
        lambda texts: read_digits(texts, read_numbers(texts), name, date_order),
        quarters,
        lambda texts: in_given_order(texts, fiscal_years(texts)),
        months,
        lambda texts: written_dates(texts, name, date_order),
        # Not every calendar's week 53 is ISO's, so it may share a count with the next week 1.
        lambda texts: in_given_order(
            texts, 10_000 * halves_or_weeks(texts) + [int(text[:4]) for text in texts]
        ),
    ]


def refuse_two_frequencies(texts: Sequence[str], name: str) -> None:
    frequencies = Counter(filter(None, map(frequency_of, texts)))
    if len(common := [kind for kind, count in frequencies.most_common(2) if count > 1]) == 2:
        firsts = (next(text for text in texts if frequency_of(text) == kind) for kind in common)
        starts = " or ".join(as_typed("start", text) for text in firsts)
        raise InputError(
            f"the time {name!r} mixes two frequencies, {' and '.join(common)}: keep one with "
            f"{as_typed('time', name)} and {starts}"
        )


def as_text(value: object) -> str:
    whole = isinstance(value, float) and value.is_integer()
    return " ".join(str(int(value) if whole else value).split())  # type: ignore[call-overload]


def parse_times(
    values: Any,
    name: str,
    rows: Sequence[int] | None = None,
    date_order: str | None = None,
    time_format: str | None = None,
) -> "pd.Index[Any]":
    """`rows` are the numbers by which errors name them."""
    index: pd.Index[Any] = pd.Index(values)
    rows = range(1, len(index) + 1) if rows is None else rows
    if isinstance(index, pd.MultiIndex):
        raise InputError(f"{name!r} must hold one time for each row")
    codes, distinct = index.factorize()
    if (
        blank := (codes < 0) | (index.astype(object) == "" if index.dtype.kind == "O" else False)
    ).any():
        raise InputError(f"the time {name!r} is missing in row {rows[int(blank.argmax())]}")
    if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex | pd.TimedeltaIndex) or not len(index):
        if time_format:
            warn(f"time_format has no effect, since {name!r} already holds dates")
        return index
    texts, furthest = [in_iso(as_text(own)) for own in distinct.tolist()], 0
    if index.dtype.kind in "iuf" and not time_format:
        numbers = whole_if_possible(pd.Index(np.asarray(distinct)))
        times = read_digits(texts, numbers, name, date_order)
        return _with_unix_hint(_of_one_frequency(times, texts, name), name).take(codes)
    for reader in _readers(name, date_order, time_format):
        try:
            return _with_unix_hint(_of_one_frequency(reader(texts), texts, name), name).take(codes)
        except Unreadable as failure:
            furthest = max(furthest, failure.row)
    bare = [unflagged(text, any_word=True) for text in texts]
    if flagged := [place for place, text in enumerate(texts) if text != bare[place]]:
        times = parse_times(np.array(bare, object)[codes], name, rows, date_order, time_format)
        warn(
            f"{len(flagged):,} time(s) in {name!r} were read without their flags, "
            f"{texts[flagged[0]]!r} as {bare[flagged[0]]}"
        )
        return times
    row = rows[int((codes == furthest).argmax())]
    where = f"the time {name!r} has {texts[furthest][:40]!r} in row {row}"
    if time_format:
        raise InputError(f"{where}, which does not fit the {as_typed('time_format', time_format)}")
    refuse_two_frequencies(texts, name)
    fault = (
        "does not go with the rows above it" if furthest else "is no year, quarter, month or date"
    )
    raise InputError(
        f"{where}, which {fault}: write times as 1959, 1959Q2, 1959-04 or 1959-04-01, or give "
        f"their pattern with {as_typed('time_format')}"
    )


def _of_one_frequency(times: "pd.Index[Any]", texts: Sequence[str], name: str) -> "pd.Index[Any]":
    """199012 and 1990 are both numbers."""
    mixed = (
        times.dtype.kind == "i" and 1500 < times.min() < 2200 and 150_000 < times.max() < 220_000
    )
    if mixed and not ((times > 2200) & (times < 150_000)).any():
        refuse_two_frequencies(texts, name)
    return times
