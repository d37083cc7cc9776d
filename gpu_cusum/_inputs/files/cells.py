"""What one cell looks like. A cell is text, or a value that a binary format has typed."""

import re
import unicodedata
from typing import Any

Cell = Any
_MISSING = {
    "", "na", "n/a", "n.a.", "nan", "<na>", "nat", "null", "none", ".", "..", "...", "\u2026",
    "#n/a", "#n/a n/a", "#na", "#nv", "#n/d", "-", "--", "\u2013", "\u2014", ":",
}  # fmt: skip
_NUMBER = re.compile(r"[(+\-\u2212$€£¥ ]*[.,]?\d[\d.,'\u2019\s]*([eE][+-]?\d+)?[)%$€£¥ ]*")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_TIME = re.compile(
    rf"(?=.*\d\d)(\d|[-/.,:+ _]|{_MONTH}|qtr|quarter|[qmtz]|iv|i|[ap]m|st|nd|rd|th|utc){{4,40}}",
    re.IGNORECASE,
)
_WORD = re.compile(r"[^\W\d_]{3}|[^\x00-\u2e7f]")


def is_missing(cell: Cell) -> bool:
    return cell.casefold() in _MISSING if isinstance(cell, str) else cell is None


def is_number(cell: Cell) -> bool:
    if isinstance(cell, str):
        return bool(_NUMBER.fullmatch(cell)) or cell.lstrip("+-").casefold() in ("inf", "infinity")
    return isinstance(cell, int | float)


def is_value(cell: Cell) -> bool:
    """A number or a time."""
    return (
        is_number(cell) or bool(_TIME.fullmatch(cell))
        if isinstance(cell, str)
        else cell is not None
    )


def is_prose(cell: Cell) -> bool:
    return (
        isinstance(cell, str)
        and bool(_WORD.search(cell))
        and not (is_value(cell) or is_missing(cell))
    )


def name_key(name: Cell) -> str:
    """Names with one key differ only in letter case, spaces or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())
