"""A sheet of a workbook becomes rows of cells, which keep the types that the file gave them.

Only the filled cells are gathered, since one stray cell can make a sheet of billions.
"""

import io
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import chain, islice, pairwise
from typing import Any

from gpu_cusum._errors import InputError, as_typed, suggestion, warn
from gpu_cusum._inputs.reader.files import size_limits
from gpu_cusum._inputs.reader.files.cells import Cell, Uncalculated, is_number, is_prose, name_key
from gpu_cusum._inputs.reader.files.formats.binary import library, reading
from gpu_cusum._inputs.reader.files.layout.headers import TOP_ROWS
from gpu_cusum._inputs.reader.files.layout.rows import Row

# A cell with a formula: its column, row, other attributes, and what follows the formula.
_FORMULA_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"([^>]*)><f(?:[^>]*/>|[^>]*>[^<]*</f>)(.*?)</c>')
_NO_VALUE = (b"", b"<v/>", b"<v />", b"<v></v>")
# No table has this many empty rows or columns in it, nor as few cells as may lie stray past them.
_WIDE_GAP, _MAX_STRAYS = 100, 4
Grid = dict[int, dict[int, Cell]]  # by row from 1, and column from 0
Sheets = dict[str, Callable[[], Iterator[Sequence[Any]]]]


def _typed(value: Any) -> Cell:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
        return int(value)
    return value.strip() if isinstance(value, str) else value


def _xlsx_rows(sheet: Any) -> Iterator[Sequence[Any]]:
    # The size that a sheet declares may be far larger, or smaller, than what it holds.
    sheet.reset_dimensions()
    rows: Iterator[Sequence[Any]] = sheet.iter_rows(values_only=True)
    return rows


def _xls_rows(xlrd: Any, book: Any, name: str) -> Iterator[Sequence[Any]]:
    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    return ([value(cell) for cell in row] for row in book.sheet_by_name(name).get_rows())


def _grid(rows: Iterator[Sequence[Any]], source: str) -> Grid:
    grid, passed = {}, 0
    for number, row in enumerate(rows, 1):
        size_limits.check_shape(number, (passed := passed + len(row)) // number, source)
        typed = ((c, _typed(value)) for c, value in enumerate(row) if value is not None)
        if cells := {column: cell for column, cell in typed if cell != ""}:
            grid[number] = cells
    return grid


def _chosen_sheet(names: list[str], sheet: str, source: str) -> str:
    alike = [name for name in names if name_key(name) == name_key(sheet)]
    if not alike and sheet.isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    if not alike:
        raise InputError(f"{source} has no sheet {sheet!r}: {suggestion(sheet, names)}")
    return alike[0]


def _data_sheet(sheets: Sheets, wanted: Sequence[str], source: str) -> str:
    """Not a cover sheet: the first with the most of the names, among those that hold a table."""

    def merit(name: str) -> tuple[bool, int, bool]:
        top = _grid(islice(sheets[name](), TOP_ROWS), source)
        cells = [cell for row in top.values() for cell in row.values()]
        numbers, named = sum(map(is_number, cells)), set(map(name_key, cells))
        mostly = numbers >= max(10, sum(map(is_prose, cells)))
        return mostly, sum(name_key(column) in named for column in wanted), bool(numbers)

    if len(sheets) == 1:
        return next(iter(sheets))
    chosen = max(sheets, key=merit)
    warn(
        f"read the sheet {chosen!r} of {', '.join(list(sheets)[:12])}: choose another with "
        f"{as_typed('sheet')}"
    )
    return chosen


def _mark_uncalculated(grid: Grid, archive: zipfile.ZipFile, sheet: Any) -> None:
    """Such a formula reads as an empty cell, or from XlsxWriter as a zero."""
    from openpyxl.utils import column_index_from_string

    formula_cells = _FORMULA_CELL.findall(archive.read(sheet._worksheet_path))
    zeros = b"fullCalcOnLoad" in archive.read("xl/workbook.xml") and all(
        f[3] == b"<v>0</v>" for f in formula_cells
    )
    for letters, number, attributes, value in formula_cells:
        if zeros or (value in _NO_VALUE and b't="str"' not in attributes):
            column = column_index_from_string(letters.decode()) - 1
            grid.setdefault(int(number), {})[column] = Uncalculated()


def _edges_of_gaps(places: Sequence[int]) -> list[int]:
    """Where each wide gap starts, and then the last place."""
    return [*(a for a, b in pairwise(places) if b - a > _WIDE_GAP), places[-1]]


def _drop_strays(grid: Grid) -> None:
    for axis in (0, 1):
        places = [(row, column) for row, cells in grid.items() for column in cells]
        for edge in _edges_of_gaps(sorted({place[axis] for place in places}))[-_MAX_STRAYS - 1 :]:
            strays = [place for place in places if place[axis] > edge]
            if len(strays) <= min(_MAX_STRAYS, len(places) // 4):
                break
        for row, column in strays:
            warn(
                f"the cell in row {row:,}, column {column + 1:,} lies far from the table, and was "
                f"left out: {str(grid[row].pop(column))[:24]!r}"
            )


def _as_rows(grid: Grid, source: str) -> list[Row]:
    """Wide gaps are closed up, since they would cost memory and mean no more than narrow ones."""
    numbers = sorted(number for number, cells in grid.items() if cells)

    def with_narrow_gaps(places: Sequence[int], first: int) -> list[int]:
        gaps = pairwise([first - 1, *places])
        return list(chain(*(range(a + 1 if b - a <= _WIDE_GAP else b - 1, b + 1) for a, b in gaps)))

    columns = with_narrow_gaps(sorted({column for cells in grid.values() for column in cells}), 0)
    size_limits.check_shape(len(numbers := with_narrow_gaps(numbers, 1)), len(columns), source)
    rows = ((number, grid.pop(number, {})) for number in numbers)
    return [Row(number, [cells.get(column, "") for column in columns]) for number, cells in rows]


def read_excel(content: bytes, source: str, sheet: str | None, wanted: Sequence[str]) -> list[Row]:
    def filled(sheets: Sheets) -> tuple[str, Grid]:
        if sheet is None:
            name = _data_sheet(sheets, wanted, source)
        else:
            name = _chosen_sheet(list(sheets), sheet, source)
        return name, _grid(sheets[name](), source)

    zipped = content.startswith(b"PK")
    reader = library("openpyxl" if zipped else "xlrd", "excel", source)
    with reading(source, "Excel"):
        if zipped:
            archive = zipfile.ZipFile(io.BytesIO(content))
            size = sum(item.file_size for item in archive.infolist())
            size_limits.check_bytes(size, f"{source}, unpacked,")
            options = {"read_only": True, "data_only": True, "keep_links": False}
            with closing(reader.load_workbook(io.BytesIO(content), **options)) as book:
                name, grid = filled({s.title: partial(_xlsx_rows, s) for s in book.worksheets})
                _mark_uncalculated(grid, archive, book[name])
        else:
            book = reader.open_workbook(
                file_contents=content, ragged_rows=True, on_demand=True, logfile=io.StringIO()
            )
            grid = filled({n: partial(_xls_rows, reader, book, n) for n in book.sheet_names()})[1]
    if sum(map(len, grid.values())) > _MAX_STRAYS:
        _drop_strays(grid)
    return _as_rows(grid, source)
