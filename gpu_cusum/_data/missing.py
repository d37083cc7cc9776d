"""Some codes stand for a missing value, or for zero.

They may be given by the user, declared in a file's notes, or plain to see from the values.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._errors import as_typed, warn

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
    [*(x for x in _NINES if x > 9.9), 32767, 32768, 7777, 8888, 1e20, 1e30, 1e36]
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
_MIN_RUN = 3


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


def evident_codes(values: Floats) -> list[float]:
    """Runs of nines, and the like, that lie far outside all the other values."""
    suspect = np.isin(np.abs(values), _USUAL_CODES)
    others = values[~suspect & np.isfinite(values)] if suspect.any() else values[:0]
    if len(others) < _MIN_TO_JUDGE:
        return []
    low, high = others.min(), others.max()
    return [
        code
        for code in np.unique(values[suspect]).tolist()
        if (code <= -99 and low >= 0)
        or max(low - code, code - high) > (high - low) * (1 if code < -99 else 3) > 0
    ]


def suspected_code(values: Floats) -> float | None:
    """A value that recurs where no other does, and that does not belong with the rest."""
    values = values[np.isfinite(values)]
    if len(distinct := np.unique(values)) <= _MIN_TO_JUDGE:
        return None
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    runs, repeated = np.diff(starts, append=len(values)), values[starts]
    for code in (repeated[runs.argmax()], distinct[0], distinct[-1]):
        others, longest = distinct[distinct != code], runs[repeated == code].max()
        gap, width = max(others[0] - code, code - others[-1]), others[-1] - others[0]
        has_nines = bool(re.fullmatch(r"-?(0\.)?9\.?9[9.]*", f"{code:g}"))
        stands_out = longest >= _MIN_RUN * runs[repeated != code].max()
        recurs = (values == code).sum() >= _MIN_RUN
        # Rounded values about zero may well have just one below it, a step away from the rest.
        lone_negative = code < 0 <= others[0] and gap > 2 * np.median(np.diff(others))
        if (stands_out and (has_nines or lone_negative or gap > width / 2)) or (
            recurs and gap > 0 and (lone_negative or (has_nines and gap > width / 4))
        ):
            return float(code)
    return None


def _absurd_value(values: Floats) -> float | None:
    """A fill value, such as 9.97e36, is further from the next in size than any measurement is."""
    sizes = np.unique(np.abs(values[np.isfinite(values)]))
    if (
        len(sizes) < 3
        or sizes[-1] / _ABSURD < sizes[-2]
        or (np.abs(values) == sizes[-1]).mean() > 1 / 2
    ):
        return None
    return float(values[np.abs(values) == sizes[-1]][0])


def question_codes(values: Floats, name: str) -> None:
    if (code := _absurd_value(values)) is not None:
        warn(
            f"{code:g} in {name!r} dwarfs every other value. If it is a code for a missing one, it "
            f"can hide a break or make one: name it with {as_typed('missing', repr(code))}"
        )
    elif (code := suspected_code(values)) is not None:
        warn(
            f"{code:g} comes {(values == code).sum():,} times in {name!r}, and was read as a "
            "value. If it is a code for a missing one, it will pass for a break: name it with "
            f"{as_typed('missing', f'{code:g}')}"
        )
