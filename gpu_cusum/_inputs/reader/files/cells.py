"""These rules say what one cell looks like.

A cell is text, or a value that a binary format has typed.
"""

import re
import unicodedata
from typing import Any

from gpu_cusum._inputs.reader.times.flags import unflagged

Cell = Any
_MISSING = {
    "", "na", "n/a", "n.a.", "nan", "<na>", "nat", "null", "none", ".", "..", "...", "\u2026",
    "#n/a", "#n/a n/a", "#na", "#nv", "#n/d", "-", "--", "\u2013", "\u2014", ":", "---",
    "nd", "n.d.", "n.a", "(na)", "n.v.", "x", "[x]", "[c]", "[z]", "(d)", "(x)", "missing",
    "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!", "#calc!", "#error!",
    "#wert!", "#bezug!", "#zahl!", "#valeur!", "#nombre!", "#nom?", "#valor!", "#valore!",
    "#\u00a1div/0!", "#\u00a1valor!", "#\u00a1ref!", "#\u00a1num!", "err:502", "err:503",
    *("*" * count for count in range(1, 13)),
    *(f": {flag}" for flag in ("b", "c", "d", "m", "n", "u", "z", "bc", "bu", "@c", "@n")),
}  # fmt: skip
# Such as p for provisional. A letter that could be a multiplier, as in 2.4k or 3 bn, is no flag.
FLAG = re.compile(
    r"(?<=[\d.])(?: *[(\[][A-Za-z]{1,3}[)\]]| +(?!bn$)[bcdefinprsuvz]{1,3}| *[pr]| +[PRE]"
    r"| *[*#!?^\u00a7\u2020\u2021]+)$"
)
_NUMBER = re.compile(r"[(+\-\u2212$€£¥ ]*[.,]?\d[\d.,'\u2019\s]*([eE][+-]?\d+)?[)%$€£¥ ]*")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_TIME = re.compile(
    rf"(?=.*\d\d)(\d|[-/.,:+ _]|{_MONTH}|qtr|quarter|"
    r"[qmtzhsw\u2013]|fy|iv|i|[ap]m|st|nd|rd|th|utc){4,45}",
    re.IGNORECASE,
)
_WORD = re.compile(r"[^\W\d_]{3}|[^\x00-\u2e7f]")


def is_missing(cell: Cell) -> bool:
    return cell.casefold() in _MISSING if isinstance(cell, str) else cell is None


def is_number(cell: Cell) -> bool:
    if isinstance(cell, str):
        plain = _NUMBER.fullmatch(cell) or _NUMBER.fullmatch(FLAG.sub("", cell))
        return bool(plain) or cell.lstrip("+-").casefold() in ("inf", "infinity")
    return isinstance(cell, int | float)


def is_value(cell: Cell) -> bool:
    """A number or a time."""
    if not isinstance(cell, str):
        return cell is not None
    return is_number(cell) or bool(_TIME.fullmatch(cell)) or unflagged(cell) != cell


def may_be_value(cell: Cell) -> bool:
    """Also a time with a flag of any word, which only others like it tell from prose."""
    return is_value(cell) or unflagged(str(cell), any_word=True) != str(cell)


def is_prose(cell: Cell) -> bool:
    return (
        isinstance(cell, str)
        and bool(_WORD.search(cell))
        and not (is_value(cell) or is_missing(cell))
    )


def name_key(name: Cell) -> str:
    """Names with one key differ only in letter case, spaces or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


class Uncalculated:
    """A spreadsheet's formula that was saved with no value."""

    def __str__(self) -> str:
        return "=?"


def is_text(cell: Cell) -> bool:
    return not (is_value(cell) or is_missing(cell))
