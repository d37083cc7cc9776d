"""These rules say what one cell looks like.

A cell is text, or a value that a binary format has typed.
"""

import io
import re
import unicodedata
from collections.abc import Sequence
from typing import IO, Any, NamedTuple

from gpu_cusum._data.times import in_iso, unflagged
from gpu_cusum._errors import InputError, as_typed, warn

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
_UNDECODED = re.compile("[\udc80-\udcff]")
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


def refuse_undecoded(cells: Sequence[Cell], what: str) -> None:
    if _UNDECODED.search("".join(cell for cell in cells if isinstance(cell, str))):
        raise InputError(
            f"{what} is not text in UTF-8: name the file's {as_typed('encoding')}, such as cp1252 "
            "for Western Europe, cp1251 for Cyrillic or cp932 for Japanese"
        )


def is_value(cell: Cell) -> bool:
    """A number or a time."""
    if not isinstance(cell, str):
        return cell is not None
    return is_number(cell) or bool(_TIME.fullmatch(cell)) or unflagged(in_iso(cell)) != cell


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


# These are the largest files that are read. They keep a mistaken or hostile file from taking all of
# a laptop's memory.

# These leave room for the longest series that can be tested, and for a full Excel sheet.
MAX_BYTES = 500_000_000
MAX_ROWS = 1_100_000
MAX_CELLS = 30_000_000
# Parsed, JSON takes about ten times its size.
MAX_JSON_BYTES = 100_000_000


def check_bytes(size: int, source: str) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{source} is past the limit of {MAX_BYTES // 10**6} MB")


def check_shape(rows: int, columns: int, source: str) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{source} has {rows:,} rows, past the limit of {MAX_ROWS:,}")
    if rows * columns > MAX_CELLS:
        raise InputError(f"{source} has {rows * columns:,} cells, past the limit of {MAX_CELLS:,}")


def check_json(size: int, source: str) -> None:
    if size > MAX_JSON_BYTES:
        raise InputError(f"{source} is past the limit of {MAX_JSON_BYTES // 10**6} MB for JSON")


def read_within_limit(file: IO[bytes], source: str) -> bytes:
    """Reads in blocks, since asking for the limit at once would reserve all of it."""
    content = io.BytesIO()
    while block := file.read(2**22):
        check_bytes(content.tell() + len(block), source)
        content.write(block)
    return content.getvalue()


# A `Row` holds one row of a file, with the number by which messages name it. The functions here
# tell which of the columns hold values.


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet counts it
    cells: list[Cell]

    def cell(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    @property
    def text(self) -> str:
        return " ".join(str(cell) for cell in self.cells if cell != "")


def value_columns(rows: Sequence[Row]) -> list[int]:
    """Those that hold mostly numbers or times."""
    sample = rows[:: max(1, len(rows) // 60)]
    valued = [row for row in sample if any(map(is_value, row.cells))]
    columns = []
    for column in range(max((len(row.cells) for row in valued), default=0)):
        cells = [row.cell(column) for row in valued if not is_missing(row.cell(column))]
        if 2 * sum(map(may_be_value, cells)) > len(cells):
            columns.append(column)
    return columns


def is_data(row: Row, columns: Sequence[int]) -> bool:
    cells = [row.cell(column) for column in columns]
    return any(map(is_value, cells)) or (
        all(map(is_missing, cells)) and cells.count("") < len(cells)
    )


def announce(skipped: Sequence[Row], what: str, remedy: str = "") -> None:
    if skipped:
        warn(
            f"{len(skipped):,} {what}, from row {skipped[0].number}: "
            f"{skipped[0].text[:40]!r}{remedy}"
        )


# Publishers put their notes above the header, but seldom more than a few dozen lines of them.
TOP_ROWS = 200
