"""A wide text file would take gigabytes as cells, of which a job needs a few columns.

Past the top of such a file, the columns of plain numbers that nobody asked for are not kept. Each
row has one shared cell in their place, so that the rules of layout still see a full row.
"""

from collections.abc import Sequence

from gpu_cusum._inputs.reader.files.cells import Cell, is_missing, is_number, name_key
from gpu_cusum._inputs.reader.files.layout.headers import TOP_ROWS
from gpu_cusum._inputs.reader.files.layout.rows import Row
from gpu_cusum._inputs.reader.times.spellings import TIME_NAMES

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
