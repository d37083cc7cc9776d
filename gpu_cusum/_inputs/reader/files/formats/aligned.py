"""Some columns are lined up with spaces, and a blank cell leaves no trace but its place.

The full rows show where each column lies, and the cells of shorter rows are placed by that.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from gpu_cusum._errors import InputError, as_typed
from gpu_cusum._inputs.reader.files.cells import Cell, is_number, is_text
from gpu_cusum._inputs.reader.files.layout.rows import Row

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
