"""A `Row` holds one row of a file, with the number by which messages name it.

The functions here tell which of the columns hold values.
"""

from collections.abc import Sequence
from typing import NamedTuple

from gpu_cusum._errors import warn
from gpu_cusum._inputs.reader.files.cells import Cell, is_missing, is_value, may_be_value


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
