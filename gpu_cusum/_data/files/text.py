"""The bytes of a text file become rows of cells.

The delimiter is detected from the top of the file, unless it is given.
"""

import codecs
import csv
import io
import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

from gpu_cusum._data.files.cells import (
    TOP_ROWS,
    Cell,
    Row,
    check_shape,
    is_missing,
    is_number,
    is_text,
    is_value,
    name_key,
)
from gpu_cusum._data.times import TIME_NAMES
from gpu_cusum._errors import InputError, as_typed

# Some columns are lined up with spaces, and a blank cell leaves no trace but its place. The full
# rows show where each column lies, and the cells of shorter rows are placed by that.

_WORD = re.compile(r'"[^"]*"|\S+')
_PHRASE = re.compile(r"\S+(?: \S+)*")
Span = tuple[int, int]


def _column_spans(lines: Sequence[str]) -> list[Span] | None:
    """Where each column lies in the full rows, unless they are not lined up."""
    places = [[word.span() for word in _WORD.finditer(line)] for line in lines]
    columns = [
        (min(a for a, _ in spans), max(b for _, b in spans)) for spans in zip(*places, strict=False)
    ]
    return columns if all(left[1] < right[0] for left, right in pairwise(columns)) else None


def _placed(words: Sequence[re.Match[str]], columns: Sequence[Span]) -> list[Cell] | None:
    cells: list[Cell] = [""] * len(columns)
    for word in words:
        overlaps = [min(word.end(), b) - max(word.start(), a) for a, b in columns]
        column = overlaps.index(max(overlaps))
        if cells[column]:
            return None
        cells[column] = word[0].strip('"')
    return cells


def realign(rows: list[Row], lines: Sequence[str], source: str) -> list[Row]:
    """`rows` are the `lines`, split at their spaces."""
    valued = [row for row in rows[:: max(1, len(rows) // 2000)] if any(map(is_number, row.cells))]
    widths = Counter(
        len(row.cells) for row in valued if sum(map(is_text, row.cells)) * 2 < len(row.cells)
    )
    if not widths:
        return rows
    width = max(
        cell_count for cell_count, count in widths.items() if 10 * count >= max(widths.values())
    )
    odd = [i for i, row in enumerate(rows) if row.cells and len(row.cells) != width]
    full = [row for row in valued if len(row.cells) == width and not is_text(row.cells[-1])]
    columns = _column_spans([lines[row.number - 1] for row in full])
    padded = any("  " in lines[row.number - 1] for row in full[:9])
    for i in odd:
        row, line = rows[i], lines[rows[i].number - 1]
        count, texts = len(row.cells), sum(map(is_text, row.cells))
        if str(row.cells[0]).startswith("#"):
            continue
        if texts == count:
            words = list((_WORD if count < width else _PHRASE).finditer(line))
            if columns and len(words) >= max(2, width - 1) and (cells := _placed(words, columns)):
                rows[i] = Row(row.number, cells)
        elif count < width and 2 * texts <= count - (count < 3):
            lined_up = columns and (padded or "   " in line)
            near = full and full[0].number <= row.number + 1 + len(odd)
            if lined_up and (cells := _placed(list(_WORD.finditer(line)), columns or ())):
                rows[i] = Row(row.number, cells)
            elif near and count > 1 and _shares_a_start(row, full[0]):
                raise InputError(
                    f"row {row.number} of {source} has {count} of {width} cells, and its spaces "
                    "do not show which are blank: write NA in those, or use a "
                    f"{as_typed('delimiter')}"
                )
    return rows


def _shares_a_start(row: Row, other: Row) -> bool:
    return len(str(row.cells[0])) == len(str(other.cells[0])) or row.number > other.number


# A wide text file would take gigabytes as cells, of which a job needs a few columns. Past the top
# of such a file, the columns of plain numbers that nobody asked for are not kept. Each row has one
# shared cell in their place, so that the rules of layout still see a full row.

# The header, and the evidence of how numbers are written, lie within these.
WHOLE_ROWS = 800
# Fewer cells than this take some tens of megabytes.
_MANY_CELLS = 500_000
# Times and groups that have no telling name stand among these first columns.
_LEADING = 3


class Thinning:
    def __init__(self, width: int, unread: frozenset[int]) -> None:
        self.unread = unread
        self._kept = [column for column in range(width) if column not in unread]
        self._blank: list[Cell] = ["0"] * width

    def __call__(self, cells: list[str]) -> list[Cell]:
        # A title, a note or an empty row must still be seen for what it is.
        if len(cells) != len(self._blank) or not any(
            is_number(cells[c].strip()) for c in self._kept
        ):
            return [cell.strip() for cell in cells]
        row = self._blank.copy()
        for column in self._kept:
            row[column] = cells[column].strip()
        return row


def thinning_for(top: Sequence[Row], wanted: Sequence[str], cells: int) -> Thinning | None:
    if cells < _MANY_CELLS:
        return None
    keys, width = set(map(name_key, wanted)), len(top[-1].cells)

    def is_needed(column: int) -> bool:
        words = (cell for row in top[:TOP_ROWS] if not is_number(cell := row.cell(column)))
        named = any(name_key(word) in keys or TIME_NAMES.fullmatch(word) for word in words)
        late = (row.cell(column) for row in top[-20:])
        return named or not all(is_number(cell) or is_missing(cell) for cell in late)

    unread = frozenset(column for column in range(_LEADING, width) if not is_needed(column))
    return Thinning(width, unread) if unread else None


_NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_ONE_COLUMN = "\x1f"
# This many lines reach past any notes at the top, and are quick to try every reading on.
_SAMPLE_LINES = 400
_BLOCK_BYTES = 2**22
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


def _decode(content: bytes, source: str, encoding: str | None) -> list[str]:
    """Blocks of whole lines. One string, and each copy of it, could take four times the bytes."""
    chosen = encoding or json.detect_encoding(content)
    blocks, rest = [], ""
    try:
        b"a".decode(chosen, "ignore")
        pieces = (content[at : at + _BLOCK_BYTES] for at in range(0, len(content), _BLOCK_BYTES))
        # Bytes that do not decode are kept apart, and matter only if their cell is used.
        for text in codecs.iterdecode(pieces, chosen, "surrogateescape"):
            text = rest + text
            # A carriage return at the very end may be the first half of a line end.
            end = max(text.rfind("\n"), text.rstrip("\r").rfind("\r")) + 1
            blocks.append(text[:end])
            rest = text[end:]
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}: try utf-8, utf-16 or cp1252") from None
    except UnicodeError:
        raise InputError(
            f"{source} is not text in {chosen}: name its {as_typed('encoding')}"
        ) from None
    blocks.append(blocks.pop() + rest.rstrip("\0") if blocks else "")
    for place, text in enumerate(blocks):
        if "\0" in text:
            raise InputError(f"{source} is not text, nor an Excel, Stata or Parquet file")
        # Plain replacement is many times quicker, and leaves the pattern only the odd line ends.
        text = text.translate(_INVISIBLE)
        text = text if "\r\r" in text else text.replace("\r\n", "\n")
        is_odd = any(end in text for end in "\r\x85\u2028\u2029")
        blocks[place] = re.sub("\r+\n?|[\x85\u2028\u2029]", _line_end, text) if is_odd else text
    return [block for block in blocks if block] or [""]


def _line_end(match: re.Match[str]) -> str:
    return "\n" * len(match[0]) if match[0].endswith("\r") else "\n"


def _split(line: str, delimiter: str) -> list[str]:
    with suppress(csv.Error):
        return [
            cell.strip()
            for cell in next(
                csv.reader([line], delimiter=delimiter, skipinitialspace=delimiter != "\t")
            )
        ]
    return [line]


def _is_one_column(lines: Sequence[str], decimal: str | None) -> bool:
    """Whether the commas are inside numbers, as in 1120,5 or 1,120."""
    body = [line for line in lines if is_number(line)]
    if len(body) <= 0.6 * sum(not is_missing(line) for line in lines):
        return False
    first = lines.index(body[0])
    if first and len(_split(lines[first - 1], ",")) > 1:
        return False
    if not all(
        re.fullmatch(r"[^,.]*(\.\d{3})*(,\d+([eE]\S+)?)?\D*|[^,]*(,\d{3})+(\.\d*)?\D*", x)
        for x in body
    ):
        return False
    if decimal or not all("," in line for line in body):
        return True
    starts = [int(re.sub(r"\D", "", line.partition(",")[0]) or 0) for line in body]
    counting = {abs(b - a) for a, b in pairwise(starts)} == {1}
    return bool(first) and not counting


def _guess_delimiter(text: str, decimal: str | None) -> str:
    lines = [
        line for line in text[: 2**22].split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES] if line.strip()
    ]
    lines = [line for line in lines if not line.startswith("# ")] or lines
    for delimiter in "\t;|, ":
        rows = [_split(line.strip(" "), delimiter) for line in lines]
        valued = [len(row) for row in rows if len(row) > 1 and any(map(is_value, row))]
        plain = sum(len(row) == 1 and is_value(row[0]) for row in rows)
        wordless = sum(any(map(str.isdigit, line)) for line in lines)
        if delimiter == "," and valued and _is_one_column([x.strip() for x in lines], decimal):
            break
        if delimiter == " ":
            # Spaces also group thousands, so every row must split alike, and so must the header.
            width = Counter(valued).most_common(1)[0][0] if valued else 0
            headed = any(len(row) == width and not any(map(is_value, row)) for row in rows)
            grouped = all(re.fullmatch(r"-?\d{1,3}( \d{3})+([.,]\d+)?", x) for x in lines[-5:])
            if 4 * plain > len(valued) or (grouped and not headed):
                break
        # A few long rows may be all the data there is, under many lines of titles.
        if len(valued) > max(plain, wordless / 5) or max(valued, default=0) > max(20, 2 * wordless):
            return delimiter
    return _ONE_COLUMN


class TextRows(NamedTuple):
    rows: list[Row]
    delimiter: str
    unread: frozenset[int]  # the columns that `Thinning` has not kept


def _lines(blocks: list[str], delimiter: str) -> Iterator[str]:
    """Each block is given up once it has been read."""
    while blocks:
        text = blocks.pop(0)
        text = re.sub(r"(?m)^ +| +$", "", text) if delimiter == " " else text
        # A line of two quotes is how a missing value is written in a file of one column.
        yield from io.StringIO(re.sub(r'(?m)^""$', "NA", text) if '""' in text else text)


def read_rows(
    content: bytes,
    source: str,
    wanted: Sequence[str],
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
    *,
    may_thin: bool,
) -> TextRows:
    blocks = _decode(content, source, encoding)
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*(?=\n)', blocks[0], re.IGNORECASE):
        delimiter, blocks[0] = delimiter or declared[1], blocks[0][declared.end() :]
    delimiter = _NAMED_DELIMITERS.get(delimiter or "", delimiter)
    delimiter = delimiter or _guess_delimiter(blocks[0], decimal)
    if len(delimiter) != 1 or delimiter in '"\n\r':
        raise InputError("the delimiter must be one character, or tab, comma, semicolon or space")
    lines = sum(block.count("\n") for block in blocks) + 1
    width = 1 + sum(block.count(delimiter) for block in blocks) // lines if delimiter != " " else 1
    check_shape(lines, width, source)
    spaced = "".join(blocks).split("\n") if delimiter == " " else []
    reader = csv.reader(
        _lines(blocks, delimiter), delimiter=delimiter, skipinitialspace=delimiter != "\t"
    )
    rows, number, thinning = list[Row](), 1, None
    try:
        for cells in reader:
            if reader.line_num > number + 2 and sum(c.count(delimiter) for c in cells) > 2:
                raise csv.Error("a quotation mark is not closed")
            if len(rows) == WHOLE_ROWS and may_thin:
                thinning = thinning_for(rows, wanted, lines * width)
            rows.append(Row(number, thinning(cells) if thinning else [c.strip() for c in cells]))
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source} cannot be read from row {number}: {error}") from None
    if delimiter == " ":
        rows = realign(list(map(_with_its_hash, rows)), spaced, source)
    return TextRows(rows, delimiter, thinning.unread if thinning else frozenset())


def _with_its_hash(row: Row) -> Row:
    """The # of a comment, or of a header that is one, is no cell of its own."""
    if row.cells[:1] != ["#"]:
        return row
    return Row(row.number, [f"# {row.cell(1)}", *row.cells[2:]])
