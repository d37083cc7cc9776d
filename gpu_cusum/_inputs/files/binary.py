"""Excel, Stata and Parquet files are read here, by way of pandas.

Their cells keep the types that the file gave them.
"""

import importlib
import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd

from gpu_cusum._errors import InputError, as_typed, install_hint, one_line, suggestion, warn
from gpu_cusum._inputs.files import size_limits
from gpu_cusum._inputs.files.cells import Cell, Uncalculated, is_number, is_prose, name_key
from gpu_cusum._inputs.files.layout.headers import TOP_ROWS
from gpu_cusum._inputs.files.layout.rows import Row

_STATA_PERIODS = {"%tq": "Q", "%tm": "M"}
# A cell with a formula: its column, row, other attributes, and what follows the formula.
_FORMULA_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"([^>]*)><f(?:[^>]*/>|[^>]*>[^<]*</f>)(.*?)</c>')
_NO_VALUE = (b"", b"<v/>", b"<v />", b"<v></v>")


def _library(module: str, extra: str, source: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"reading {source} needs {module}: {install_hint(extra)}") from None


@contextmanager
def _reading(source: str, kind: str) -> Iterator[None]:
    """These libraries raise almost anything on a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{source} is not a readable {kind} file: {one_line(error)}") from None


def cells_of(column: "pd.Series[Any]") -> list[Cell]:
    cells = column.astype(object).where(column.notna(), "").tolist()
    return [cell.strip() if isinstance(cell, str) else cell for cell in cells]


def _chosen_sheet(names: list[str], sheet: str, source: str) -> str:
    alike = [name for name in names if name_key(name) == name_key(sheet)]
    if not alike and sheet.isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    if not alike:
        raise InputError(f"{source} has no sheet {sheet!r}: {suggestion(sheet, names)}")
    return alike[0]


def _sheet_rows(book: pd.ExcelFile, name: str, source: str) -> list[Row]:
    grid = pd.read_excel(book, name, header=None, dtype=object, na_filter=False)
    size_limits.check_shape(*grid.shape, source)
    columns = [cells_of(grid[column]) for column in grid]
    return [Row(number, list(cells)) for number, cells in enumerate(zip(*columns, strict=True), 1)]


def _data_sheet(book: pd.ExcelFile, wanted: Sequence[str]) -> str:
    """Not a cover sheet: the first with the most of the names, among those that hold a table."""

    def merit(name: str) -> tuple[bool, int, bool]:
        top = pd.read_excel(book, name, header=None, dtype=object, na_filter=False, nrows=TOP_ROWS)
        cells = top.to_numpy().ravel().tolist()
        numbers, named = sum(map(is_number, cells)), set(map(name_key, cells))
        mostly = numbers >= max(10, sum(map(is_prose, cells)))
        return mostly, sum(name_key(column) in named for column in wanted), bool(numbers)

    names = list(map(str, book.sheet_names))
    if len(names) == 1:
        return names[0]
    chosen = max(names, key=merit)
    warn(
        f"read the sheet {chosen!r} of {', '.join(names[:12])}: choose another with "
        f"{as_typed('sheet')}"
    )
    return chosen


def _mark_uncalculated(rows: list[Row], archive: zipfile.ZipFile, sheet: Any) -> None:
    """Such a formula reads as an empty cell, or from XlsxWriter as a zero."""
    from openpyxl.utils import column_index_from_string

    formula_cells = _FORMULA_CELL.findall(archive.read(sheet._worksheet_path))
    zeros = b"fullCalcOnLoad" in archive.read("xl/workbook.xml") and all(
        f[3] == b"<v>0</v>" for f in formula_cells
    )
    for letters, number, attributes, value in formula_cells:
        if zeros or (value in _NO_VALUE and b't="str"' not in attributes):
            rows += [Row(blank_row, []) for blank_row in range(len(rows) + 1, int(number) + 1)]
            cells, column = rows[int(number) - 1].cells, column_index_from_string(letters.decode())
            cells += [""] * (column - len(cells))
            cells[column - 1] = Uncalculated()


def read_excel(content: bytes, source: str, sheet: str | None, wanted: Sequence[str]) -> list[Row]:
    zipped = content.startswith(b"PK")
    _library("openpyxl" if zipped else "xlrd", "excel", source)
    with _reading(source, "Excel"):
        if zipped:
            archive = zipfile.ZipFile(io.BytesIO(content))
            if not any(name.startswith("xl/") for name in archive.namelist()):
                raise InputError(f"{source} is a zip or OpenDocument file: save it as xlsx or CSV")
            size = sum(item.file_size for item in archive.infolist())
            size_limits.check_bytes(size, f"{source}, unpacked,")
        with pd.ExcelFile(io.BytesIO(content), engine="openpyxl" if zipped else "xlrd") as book:
            names = list(map(str, book.sheet_names))
            name = (
                _data_sheet(book, wanted) if sheet is None else _chosen_sheet(names, sheet, source)
            )
            rows = _sheet_rows(book, name, source)
            if zipped:
                _mark_uncalculated(rows, archive, book.book[name])
    return rows


def read_stata(content: bytes, source: str) -> pd.DataFrame:
    with _reading(source, "Stata"), pd.read_stata(io.BytesIO(content), iterator=True) as reader:
        frame: pd.DataFrame = reader.read(convert_categoricals=False)  # type: ignore[attr-defined]
        # pandas turns Stata's years, quarters and months into their first days.
        for name, form in zip(frame.columns, getattr(reader, "_fmtlist", []), strict=False):
            if form[:3] in _STATA_PERIODS:
                frame[name] = frame[name].dt.to_period(_STATA_PERIODS[form[:3]])
            elif form.startswith("%ty"):
                frame[name] = frame[name].dt.year
    size_limits.check_shape(*frame.shape, source)
    return frame


def read_parquet(content: bytes, source: str) -> pd.DataFrame:
    parquet = _library("pyarrow.parquet", "parquet", source)
    with _reading(source, "Parquet"):
        shape = parquet.read_metadata(io.BytesIO(content))
        size_limits.check_shape(shape.num_rows, shape.num_columns, source)
        frame = pd.read_parquet(io.BytesIO(content), use_threads=False)
        counted = frame.index.names == [None] and frame.index.dtype.kind == "i"
        return frame.reset_index(drop=counted, allow_duplicates=True)
