"""A column of times, however it is written, becomes labels that sort in time order.

Every row must fit one reading. Where two readings fit, the user is asked which is meant.
"""

import datetime as dt
import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpu_cusum._errors import InputError, as_typed, warn
from gpu_cusum._inputs.reader.times import digits, flags, spellings
from gpu_cusum._inputs.reader.times.spellings import Unreadable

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
    text = flags.unflagged(text)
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
        years = spellings.full_years([f"{year % 100:02}" for year in years])
        moments = [
            m if m.year == y else m + pd.DateOffset(years=y - m.year)
            for m, y in zip(moments, years, strict=True)
        ]
    if _FINER_THAN_MONTHS.search(pattern):
        return spellings.dated(moments)
    if "%q" in directives:
        return spellings.periods(years, [m.month * (m.month <= 4) for m in moments], 4)
    if {"%m", "%b", "%B"} & set(directives):
        return spellings.periods(years, [moment.month for moment in moments], 12)
    return pd.Index(years)


def _from_unix(texts: Sequence[str]) -> "pd.Index[Any]":
    """The size of the numbers says whether they count seconds, or thousandths and so on."""
    for row, text in enumerate(texts):
        if not re.fullmatch(r"-?\d{1,19}(\.\d+)?(e\+?\d\d?)?", text):
            raise Unreadable(row)
    counts = np.array(texts, float)
    while np.abs(counts).max() >= _MAX_SECONDS:
        counts /= 1000
    return spellings.dated(list(pd.to_datetime((counts * 1e6).round().astype(np.int64), unit="us")))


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
        lambda texts: digits.read_digits(texts, digits.read_numbers(texts), name, date_order),
        spellings.quarters,
        lambda texts: spellings.in_given_order(texts, spellings.fiscal_years(texts)),
        spellings.months,
        lambda texts: spellings.dates(texts, name, date_order),
        # Not every calendar's week 53 is ISO's, so it may share a count with the next week 1.
        lambda texts: spellings.in_given_order(
            texts, 10_000 * spellings.halves_or_weeks(texts) + [int(text[:4]) for text in texts]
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
    texts, furthest = list(map(as_text, distinct.tolist())), 0
    if index.dtype.kind in "iuf" and not time_format:
        numbers = digits.whole_if_possible(pd.Index(np.asarray(distinct)))
        times = digits.read_digits(texts, numbers, name, date_order)
        return _with_unix_hint(_of_one_frequency(times, texts, name), name).take(codes)
    for reader in _readers(name, date_order, time_format):
        try:
            return _with_unix_hint(_of_one_frequency(reader(texts), texts, name), name).take(codes)
        except Unreadable as failure:
            furthest = max(furthest, failure.row)
    bare = [flags.unflagged(text, any_word=True) for text in texts]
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
