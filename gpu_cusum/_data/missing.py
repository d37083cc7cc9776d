"""Some codes stand for a missing value, or for zero.

They are named by the user, declared in a file's notes, or impossible as values. One that is only
likely is refused.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._errors import InputError, as_typed, warn

_SPEAKS_OF_MISSING = re.compile(
    r"missing|no.?data|fill.?value|not available|undefined|\bNA\b", re.I
)
_NAMED = re.compile(
    r"(?:missing|no.?data|fill)[ _-]?(?:data|values?|codes?|flag)?(?: (?:code|flag|value))?"
    r"\s*[:=]\s*\"?([-+]?[\d.]+(?:e[-+]?\d+)?|[^\s\",;]{1,3})(?![\w-]| [a-z])",
    re.IGNORECASE,
)
_CODE_LIKE = re.compile(
    r"(?<![\w.])(-\d+(?:[.,]\d+)?|9{2,}(?:[.,]\d+)?|-?1e\+?\d\d)(?![\w%])", re.I
)
_NINES = [float(f"{'9' * whole}.{'9' * part}") for whole in range(1, 9) for part in range(4)]
_USUAL_CODES = np.array(
    [*(x for x in _NINES if x > 9.9), 32767, 32768, 65535, 2**31 - 1, 2**31, 7777, 8888]
)
# Fewer values than this do not show the range that a code would lie outside.
_MIN_TO_JUDGE = 5

DASHES = ("-", "--", "\u2013", "\u2014", "\u2212")
_DASH = r"(?:[-\u2013\u2014\u2212]{1,2}|dash(?:es)?|hyphens?)"
_QUOTE = r"[\"'()\u2018\u2019\u201c\u201d]"
_MEANS = r"(?:[=:]|means?|denotes?|indicates?|represents?|signif\w+|stands? for|is|are|equals?)"
_ZERO = r"(?:zero(?:e?s)?|nil|0(?![.,]?\d)|nichts vorhanden)\b"
_DASH_IS_ZERO = re.compile(
    rf"(?:^\W{{0,2}}(?:\w+: )?{_DASH}{_QUOTE}? |{_DASH}{_QUOTE}? ?{_MEANS} ?"
    rf"|{_QUOTE}{_DASH}{_QUOTE} )"
    rf"(?:\w+ ){{0,4}}{_ZERO}|{_ZERO} (?:\w+ ){{0,3}}(?:as|by|with|=) (?:a )?{_QUOTE}?{_DASH}",
    re.IGNORECASE,
)
_OR_UNKNOWN = re.compile(r"\b(?:not|no data|missing|unavailable|unknown)\b", re.IGNORECASE)
_CLAUSE_END = re.compile(r";|\. |, (?=\W)| (?=(?:\.\.+|[:x\u2026]) )")
# The heaviest tails in use put their two largest values this far apart once in so many samples.
_ABSURD = 1e5
# Twice may be chance, in a series that is rounded.
_RECURS = 3
# Formats such as NetCDF fill the gaps with numbers past this.
_FILL = 1e19


def declares_dash_as_zero(notes: Iterable[str]) -> bool:
    """Unless the same clause lets it stand for an unknown value too."""
    clauses = (clause.strip() for line in notes for clause in _CLAUSE_END.split(line[:1000]))
    return any(_DASH_IS_ZERO.search(text) and not _OR_UNKNOWN.search(text) for text in clauses)


def declared_codes(notes: Iterable[str]) -> list[str]:
    lines = [line for line in notes if _SPEAKS_OF_MISSING.search(line)]
    codes = (code for line in lines for code in (*_NAMED.findall(line), *_CODE_LIKE.findall(line)))
    return list(dict.fromkeys(code.rstrip(".") for code in codes))


def numeric_codes(codes: Sequence[str]) -> list[float]:
    numbers = []
    for code in codes:
        with suppress(ValueError):
            numbers.append(float(code.replace(",", ".")))
    return numbers


def may_hold_codes(values: Floats) -> np.typing.NDArray[np.bool_]:
    """A quick screen of [row, column] values. A code lies outside the range of the others."""
    ends = np.array([np.fmin.reduce(values), np.fmax.reduce(values)]).clip(-1e100, 1e100)
    is_odd = np.isin(np.abs(ends), _USUAL_CODES) | (np.abs(ends) >= _FILL)
    return np.asarray(is_odd.any(axis=0) | ((ends[0] < 0) & (ends[0].round(3) == ends[0])))


def _standing(code: float, values: Floats) -> str | None:
    """Whether the least or the greatest value is "impossible", or is "likely" a code."""
    is_usual, count = abs(code) in _USUAL_CODES, (values == code).sum()
    others = values[(values != code) & ~np.isin(np.abs(values), _USUAL_CODES)]
    if len(others) < _MIN_TO_JUDGE:
        return None
    low, high = float(others.min()), float(others.max())
    gap, width = max(low - code, code - high), high - low
    is_negative = code < 0 <= low and (code.is_integer() or "99" in f"{code:g}")
    is_fill = abs(code) >= _FILL and abs(code) / _ABSURD > max(high, -low) > 0
    if is_fill and count == 1:
        # It leaves no gap, and the verdict sets it aside as an outlier.
        return None
    if is_fill or (is_usual and is_negative and gap > width):
        return "impossible"
    is_far = gap > width * (1 / 4 if count >= _RECURS else 1 if code < -99 else 3)
    is_far |= gap > 0 and count >= _RECURS * np.unique(others, return_counts=True)[1].max()
    # Rounded values about zero may well have just one below it, a step away from the rest.
    is_apart = is_negative and width > 0 and gap > 2 * np.median(np.diff(np.unique(others)))
    return (
        "likely" if (is_usual and is_far) or (is_apart and (is_usual or count >= _RECURS)) else None
    )


def lone_fill(values: Floats) -> bool:
    """Whether one value is a code such as 1e20, for a test that sets no outlier aside."""
    second, first = np.partition(np.abs(values), -2)[-2:]
    return bool(first >= _FILL and first / _ABSURD > second > 0)


def without_codes(values: Floats, name: str) -> Floats:
    if not len(finite := values[np.isfinite(values)]) or not may_hold_codes(finite[:, None])[0]:
        return values
    for code in (float(finite.min()), float(finite.max())):
        if (standing := _standing(code, finite)) == "likely":
            raise InputError(
                f"{code:g} comes {(values == code).sum():,} time(s) in {name!r}, apart from its "
                f"other values. If it is a code for a missing one, give "
                f"{as_typed('missing', f'{code:.17g}' if code % 1 == 0 else repr(code))}, and if "
                f"it is a value, give {as_typed('missing', 'none')}"
            )
        if standing:
            warn(
                f"{code:g} in {name!r} was read as missing, since it is a usual code and cannot "
                f"belong with the other values: if it does, give {as_typed('missing', 'none')}"
            )
            return without_codes(np.where(values == code, np.nan, values), name)
    return values
