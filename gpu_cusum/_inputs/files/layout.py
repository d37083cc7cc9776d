"""Finds the header and the data among title lines, blank rows and notes."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from gpu_cusum._errors import InputError, warn
from gpu_cusum._inputs.files.cells import Cell, is_missing, is_number, is_prose, is_value, name_key
from gpu_cusum._inputs.times import TIME_NAMES

_TOP_ROWS = 200
_NOTE = re.compile(
    r"\W*(grand |sub)?(totals?|sum|mean|average|median|min|max|std|count|sources?|notes?)\b",
    re.IGNORECASE,
)
_CELL_LIKE = re.compile(r"^#[A-Z]|\b\d")


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet counts it
    cells: list[Cell]

    def cell(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")


def _value_columns(rows: Sequence[Row]) -> list[int]:
    """Those that hold mostly numbers or times."""
    sample = rows[:: max(1, len(rows) // 60)]
    valued = [row for row in sample if any(map(is_value, row.cells))]
    columns = []
    for column in range(max((len(row.cells) for row in valued), default=0)):
        cells = [row.cell(column) for row in valued if not is_missing(row.cell(column))]
        if 2 * sum(map(is_value, cells)) > len(cells):
            columns.append(column)
    return columns


def _is_data(row: Row, columns: Sequence[int]) -> bool:
    cells = [row.cell(column) for column in columns]
    return any(map(is_value, cells)) or (
        all(map(is_missing, cells)) and cells.count("") < len(cells)
    )


def _is_numbered_header(row: Row) -> bool:
    """As pandas writes unnamed columns beside its index."""
    return len(row.cells) > 1 and list(map(str, row.cells)) == [
        "",
        *map(str, range(len(row.cells) - 1)),
    ]


def _find_header(rows: Sequence[Row], columns: Sequence[int], wanted: Sequence[str]) -> int | None:
    if _is_numbered_header(rows[0]):
        return 0
    keys, top = {name_key(name) for name in wanted}, rows[:_TOP_ROWS]
    clean = (
        i
        for i, row in enumerate(top)
        if any(is_value(row.cell(c)) for c in columns)
        and not any(is_prose(row.cell(c)) for c in columns)
        and 2 * row.filled > len(columns)
    )
    above = [
        i
        for i, row in enumerate(top[: next(clean, 1)])
        if not all(is_value(c) or is_missing(c) for c in row.cells)
    ]
    names = {i: len(keys & {name_key(c).removeprefix("# ") for c in top[i].cells}) for i in above}
    if any(names.values()):
        return max(above, key=lambda i: (names[i], top[i].filled, i))
    full = [
        i for i in above if top[i].filled >= len(columns) - 1 and top[i].filled > (len(columns) > 1)
    ]
    wordy = [i for i in full if not _is_data(top[i], columns)] or full
    if len(columns) == 1:
        # A bad first cell has no neighbours to show that it is data, and not a heading.
        wordy = [i for i in wordy if not _CELL_LIKE.search(str(top[i].cell(columns[0])))] or wordy
    return max(wordy, key=lambda i: (top[i].filled, i), default=None)


def _is_note(row: Row, before: Row, columns: Sequence[int], *, timed: bool) -> bool:
    """A bad cell in the last row must not pass for a note, nor a total for an observation."""
    label = next(cell for cell in row.cells if cell != "")
    if not _is_data(row, columns):
        return is_prose(label) or not any(re.search(r"\d", str(row.cell(c))) for c in columns)
    if not is_prose(label):
        return False
    if _NOTE.match(label):
        return True
    apart = row.number > before.number + 1
    return row.cells.index(label) in columns and row.cell(columns[0]) == label and (timed or apart)


def _announce(skipped: Sequence[Row], where: str) -> None:
    if skipped:
        text = " ".join(str(cell) for cell in skipped[0].cells if cell != "")
        warn(
            f"{len(skipped)} row(s) {where} the data were skipped as text, from row "
            f"{skipped[0].number}: {text[:40]!r}"
        )


def _check_widths(names: list[str], body: Sequence[Row], columns: Sequence[int]) -> None:
    short = None
    for row in body:
        if any(cell != "" for cell in row.cells[len(names) :]):
            raise InputError(
                f"row {row.number} has {len(row.cells)} cells, but the header has {len(names)}: "
                "look for a stray delimiter, such as a comma in a number that is not quoted"
            )
        short = short or (row if len(row.cells) <= min(columns[-1], len(names) - 1) else None)
    if short:
        warn(f"row {short.number} has fewer cells than the header: the rest count as missing")


def _names(header: Row | None, body: Sequence[Row], columns: Sequence[int]) -> list[str]:
    if header is None:
        return [""] * max(columns[-1] + 1, min(len(row.cells) for row in body))
    names = [" ".join(str(cell).split()) for cell in header.cells]
    names[0] = names[0].removeprefix("# ")
    # R leaves the heading of its row numbers out.
    numbered = all(
        row.cells[0] == str(i) and len(row.cells) == len(names) + 1 for i, row in enumerate(body, 1)
    )
    return ["", *names] if numbered else names


def find_table(
    all_rows: Sequence[Row], source: str, wanted: Sequence[str]
) -> tuple[list[str], list[Row]]:
    """The columns' names, which are empty where there are none, and the rows of data."""
    rows = [row for row in all_rows if row.filled]
    columns = _value_columns(rows)
    if not columns:
        raise InputError(f"{source} holds no {'numbers' if rows else 'data'}")
    place = _find_header(rows, columns, wanted)
    header = None if place is None else rows[place]
    start, end = 0 if place is None else place + 1, len(rows)
    # Below the header, a row of units is text in every column; a bad cell has digits or company.
    while start < end and not any(is_value(rows[start].cell(column)) for column in columns):
        if _is_data(rows[start], columns) and rows[start].cells[0] != "":
            break
        if header and (
            len(columns) == 1 or any(re.match(r"-?\d", str(c)) for c in rows[start].cells[:1])
        ):
            break
        start += 1
    first = rows[(start + end) // 2 - (start == end)].cell(columns[0])
    heading = str(header.cell(columns[0])) if header else ""
    timed = len(columns) > 1 and (
        not is_number(first) or not heading or bool(TIME_NAMES.fullmatch(heading))
    )
    while end > start and _is_note(rows[end - 1], rows[end - 2], columns, timed=timed):
        end -= 1
    comments = [row for row in rows[start:end] if str(row.cells[0]).startswith("# ")]
    body = [row for row in rows[start:end] if not str(row.cells[0]).startswith("# ")]
    if not body:
        raise InputError(f"{source} has no rows of data")
    names = _names(header, body, columns)
    _check_widths(names, body, columns)
    _announce([row for row in rows[:start] if row is not header], "above")
    _announce(comments, "among")
    _announce(rows[end:], "below")
    blanks = [
        row.number
        for row in all_rows
        if not row.filled and body[0].number < row.number < body[-1].number
    ]
    if blanks:
        warn(f"{len(blanks):,} blank row(s) inside the data were skipped, from row {blanks[0]}")
    return names, body
