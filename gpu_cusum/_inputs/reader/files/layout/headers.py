"""This module finds the row of column names.

A name that is blank or repeated is completed from the rows beside that one.
"""

import re
from collections import Counter
from collections.abc import Sequence

from gpu_cusum._inputs.reader.files.cells import (
    Cell,
    is_missing,
    is_number,
    is_prose,
    is_value,
    name_key,
)
from gpu_cusum._inputs.reader.files.layout.rows import Row, is_data

# Publishers put their notes above the header, but seldom more than a few dozen lines of them.
TOP_ROWS = 200
_CELL_LIKE = re.compile(r"^#[A-Z]|\b\d")


def _is_numbered_header(row: Row) -> bool:
    """This is how pandas writes unnamed columns beside its index."""
    return len(row.cells) > 1 and list(map(str, row.cells)) == [
        "",
        *map(str, range(len(row.cells) - 1)),
    ]


def find_header(rows: Sequence[Row], columns: Sequence[int], wanted: Sequence[str]) -> int | None:
    if _is_numbered_header(rows[0]):
        return 0
    keys, top = {name_key(name) for name in wanted}, rows[:TOP_ROWS]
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
    wordy = [i for i, row in enumerate(top) if keys and not any(map(is_number, row.cells))]
    # A title may hold numbers, and the names may be those of a second table.
    for rows_seen, ties in ((above, 1), (wordy, -1)):
        named = {i: len(keys & {name_key(_bare(c)) for c in top[i].cells}) for i in rows_seen}
        if any(named.values()):
            return max(rows_seen, key=lambda i: (named[i], top[i].filled, ties * i))
    full = [
        i for i in above if top[i].filled >= len(columns) - 1 and top[i].filled > (len(columns) > 1)
    ]
    wordy = [i for i in full if not is_data(top[i], columns)] or full
    if len(columns) == 1:
        # A bad first cell has no neighbours to show that it is data, and not a heading.
        wordy = [i for i in wordy if not _CELL_LIKE.search(str(top[i].cell(columns[0])))] or wordy
    return max(wordy, key=lambda i: (top[i].filled, i), default=None)


def _bare(cell: Cell) -> str:
    return " ".join(str(cell).split()).removeprefix("# ")


def _lacks_row_names(header: Row, body: Sequence[Row], delimiter: str | None) -> bool:
    """R leaves their heading out. With commas, a longer row is more often a decimal comma."""
    if any(len(row.cells) != len(header.cells) + 1 for row in body):
        return False
    firsts = [row.cells[0] for row in body]
    if firsts == list(map(str, range(1, len(body) + 1))):
        return True
    ends_blank = all(row.cells[-1] == "" for row in body)
    distinct = len(set(firsts)) == len(firsts) and not ends_blank
    return distinct and (delimiter != "," or not any(map(is_number, firsts)))


def _spread(row: Row, width: int) -> list[str]:
    """A merged cell has its text in the first of its columns."""
    cells = [_bare(row.cell(column)) for column in range(width)]
    for column in range(2, width):
        cells[column] = cells[column] or cells[column - 1]
    return cells


def _joined(spread: Sequence[Sequence[str]], column: int) -> str:
    return " ".join(filter(None, (row[column] for row in spread[:3])))


def column_names(
    header: Row,
    beside: Sequence[Row],
    body: Sequence[Row],
    wanted: Sequence[str],
    delimiter: str | None,
) -> list[str]:
    """A column answers to what the user calls it in any of the rows `beside` the header."""
    names = list(map(_bare, header.cells))
    if _lacks_row_names(header, body, delimiter):
        return ["", *names]
    if not beside:
        return names
    width, block = max(len(row.cells) for row in (header, *beside[:9])), sorted([header, *beside])
    names += [""] * (width - len(names))
    spread = [_spread(row, width) for row in block]
    counts, original = Counter(map(name_key, names)), list(names)
    for column, name in enumerate(original):
        parts = [_bare(row.cell(column)) for row in block if _bare(row.cell(column))]
        if parts and (not name or counts[name_key(name)] > 1):
            names[column] = _joined(spread, column) if name else parts[-1]
    for name in wanted:
        key = name_key(name)
        if key not in map(name_key, names):
            matching = [
                column
                for column in range(width)
                if key in (name_key(_bare(row.cell(column))) for row in block)
                or name_key(name.replace("_", " "))
                in (name_key(names[column]), name_key(_joined(spread, column)))
            ]
            if len(matching) == 1:
                names[matching[0]] = name
    return names
