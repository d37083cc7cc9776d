"""Publishers put flags on times, as in Dec-20p or 2016 (prov.), and label totals with spans.

A flagged time is an observation like any other, and a span among single times is not.
"""

import re

SUMMARY = (
    r"(grand |sub-? ?)?(totals?|sum|mean|average|avg|annual|median|min|max|std|count|ytd|change)\b"
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_YEAR = r"(?:1[5-9]|2[01])\d\d"
_PART = rf"(?:{_MONTH}|[qmhsw]\d\d?|\d\d?)"
_TIME = (
    rf"(?:fy ?)?{_YEAR}(?:[-/.: ]?{_PART}){{0,2}}|(?:{_PART}[-/., ]{{1,2}}){{1,2}}{_YEAR}"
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
    rf"(?:{_YEAR}(?:[-/.: ]?{_PART}){{0,2}}|{_PART}[-/., ]{_YEAR})(?: ?{_MARK}| ?{_BRACKETED})?",
    re.IGNORECASE,
)
_SHORT_SPAN = re.compile(rf"{_YEAR} ?[-/\u2013\u2014] ?\d\d")
_PLAIN_TIME = re.compile(_TIME, re.IGNORECASE)
_SUMS_UP = re.compile(rf"\b({SUMMARY}|year\b)", re.IGNORECASE)
# No time with its flags is longer, and the patterns need not see a paragraph.
_LONGEST = 60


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
    twice = any(len(re.findall(part, text, re.IGNORECASE)) > 1 for part in (_MONTH, _YEAR))
    return bool(_SPAN.fullmatch(text)) and (twice or not _PLAIN_TIME.fullmatch(text))
