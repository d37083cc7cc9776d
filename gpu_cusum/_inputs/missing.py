"""Some codes stand for a missing value.

They may be given by the user, declared in a file's notes, or plain to see from the values.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from gpu_cusum._arrays import Floats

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
