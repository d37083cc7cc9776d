"""Workbooks, Stata and Parquet files, and archives are opened here."""

import bz2
import importlib
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from itertools import chain, islice, pairwise
from typing import Any

import pandas as pd

from gpu_cusum._data.files.cells import (
    MAX_BYTES,
    TOP_ROWS,
    Cell,
    Row,
    Uncalculated,
    check_bytes,
    check_shape,
    is_number,
    is_prose,
    name_key,
    read_within_limit,
)
from gpu_cusum._errors import InputError, as_typed, install_hint, one_line, suggestion, warn

# Stata and Parquet files are read here, by way of pandas. Their cells keep the types that the file
# gave them.

_STATA_PERIODS = {"%tq": "Q", "%tm": "M"}


def library(module: str, extra: str, source: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"reading {source} needs {module}: {install_hint(extra)}") from None


@contextmanager
def reading(source: str, kind: str) -> Iterator[None]:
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


def read_stata(content: bytes, source: str) -> pd.DataFrame:
    with reading(source, "Stata"), pd.read_stata(io.BytesIO(content), iterator=True) as reader:
        frame: pd.DataFrame = reader.read(convert_categoricals=False)  # type: ignore[attr-defined]
        # pandas turns Stata's years, quarters and months into their first days.
        for name, form in zip(frame.columns, getattr(reader, "_fmtlist", []), strict=False):
            if form[:3] in _STATA_PERIODS:
                frame[name] = frame[name].dt.to_period(_STATA_PERIODS[form[:3]])
            elif form.startswith("%ty"):
                frame[name] = frame[name].dt.year
    check_shape(*frame.shape, source)
    return frame


def read_parquet(content: bytes, source: str) -> pd.DataFrame:
    parquet = library("pyarrow.parquet", "parquet", source)
    with reading(source, "Parquet"):
        shape = parquet.read_metadata(io.BytesIO(content))
        check_shape(shape.num_rows, shape.num_columns, source)
        frame = pd.read_parquet(io.BytesIO(content), use_threads=False)
        counted = frame.index.names == [None] and frame.index.dtype.kind == "i"
        return frame.reset_index(drop=counted, allow_duplicates=True)


# A sheet of a workbook becomes rows of cells, which keep the types that the file gave them. Only
# the filled cells are gathered, since one stray cell can make a sheet of billions.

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
        check_shape(number, (passed := passed + len(row)) // number, source)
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


def _refuse_alike(names: Sequence[str], what: str, source: str) -> None:
    """They may be parts of one series, or several series, so neither one nor all will surely do."""
    if len(names) > 1:
        raise InputError(
            f"the {what} {', '.join(map(repr, names[:12]))} of {source} could each be the data: "
            f"choose one with {as_typed('sheet')}, or join them into one table"
        )


def _data_sheet(sheets: Sheets, wanted: Sequence[str], source: str) -> str:
    """Not a cover sheet: the one with the most of the names, among those that hold a table."""

    def merit(name: str) -> tuple[bool, int, bool]:
        top = _grid(islice(sheets[name](), TOP_ROWS), source)
        cells = [cell for row in top.values() for cell in row.values()]
        numbers, named = sum(map(is_number, cells)), set(map(name_key, cells))
        mostly = numbers >= max(10, sum(map(is_prose, cells)))
        return mostly, sum(name_key(column) in named for column in wanted), bool(numbers)

    if len(sheets) == 1:
        return next(iter(sheets))
    merits = {name: merit(name) for name in sheets}
    chosen = max(sheets, key=merits.__getitem__)
    _refuse_alike([name for name in sheets if merits[name] == merits[chosen]], "sheets", source)
    warn(f"read the sheet {chosen!r} of {', '.join(list(sheets)[:12])}")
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
    check_shape(len(numbers := with_narrow_gaps(numbers, 1)), len(columns), source)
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
            check_bytes(size, f"{source}, unpacked,")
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


_STREAMS: dict[str, tuple[bytes, Callable[[], Any]]] = {
    "gzip": (rb"\x1f\x8b", partial(zlib.decompressobj, 16 + zlib.MAX_WBITS)),
    "bzip2": (rb"BZh[1-9]1AY", bz2.BZ2Decompressor),
    "xz": (rb"\xfd7zXZ", lzma.LZMADecompressor),
}
# A zip of packed files is common, while an archive that holds itself would never end.
_MAX_LAYERS = 3
# Both are in bytes.
_SHORTEST_STREAM, _BLOCK = 32, 512


def _bounded(file: Any, source: str) -> bytes:
    with file:
        return read_within_limit(file, f"{source}, unpacked,")


def _every_stream(content: bytes, decompressor: Callable[[], Any], source: str) -> bytes:
    """Python's own readers take a damaged later stream for padding, and so lose its rows."""
    whole, blocks = io.BytesIO(), iter(partial(io.BytesIO(content).read, 2**16), b"")
    pending, zeros = b"", 0
    while padded := pending or next(blocks, b""):
        pending = padded.lstrip(b"\0")
        zeros += len(padded) - len(pending)
        if not pending:
            continue
        stream = decompressor()
        while True:
            whole.write(stream.decompress(pending, MAX_BYTES + 1 - whole.tell()))
            check_bytes(whole.tell(), f"{source}, unpacked,")
            if stream.eof:
                break
            if not (pending := next(blocks, b"")):
                raise EOFError("it ends in the middle of a stream")
        pending = stream.unused_data
    # Padding fills a disk's blocks, while a crash or a broken download leaves any count of zeros.
    if zeros >= _SHORTEST_STREAM:
        if len(content) % _BLOCK:
            raise EOFError(f"it has {zeros:,} bytes of zeros where a stream should be")
        warn(
            f"{zeros:,} bytes of zeros in {source} were taken as padding: check that no rows "
            "are missing"
        )
    return whole.getvalue()


def _member(archive: zipfile.ZipFile, source: str, sheet: str | None) -> tuple[str, str | None]:
    """The file to read, and `sheet` unless that named it."""
    sizes = {
        item.filename: item.file_size
        for item in archive.infolist()
        if not item.is_dir() and not re.search(r"(^|/)(\.|__MACOSX)", item.filename)
    }
    if "mimetype" in sizes or not sizes:
        raise InputError(f"{source} is an OpenDocument or empty zip file: save it as xlsx or CSV")
    for name in sizes:
        if sheet and name_key(sheet) in (name_key(name), name_key(name.rpartition("/")[2])):
            return name, None
    largest = max(sizes, key=sizes.__getitem__)
    starts = {name: archive.open(name).read(_BLOCK) for name in sizes}
    # Text files are alike by their first line, and all others by their ending.
    kinds = {
        name: (
            name.rpartition(".")[2],
            b"\0" in top or re.sub(rb"[\d\W]", b"", top.split(b"\n")[0]),
        )
        for name, top in starts.items()
    }
    _refuse_alike([name for name in sizes if kinds[name] == kinds[largest]], "files", source)
    if len(sizes) > 1:
        warn(f"read {largest!r}, the largest of {', '.join(list(sizes)[:12])} in {source}")
    return largest, sheet


def unpacked(content: bytes, source: str, sheet: str | None) -> tuple[bytes, str | None]:
    """The content, and `sheet` unless that served to choose among the files of a zip."""
    for _ in range(_MAX_LAYERS + 1):
        kind = next((kind for kind, (start, _) in _STREAMS.items() if re.match(start, content)), "")
        if kind:
            with reading(source, kind):
                content = _every_stream(content, _STREAMS[kind][1], source)
            continue
        if content[257:262] == b"ustar":
            raise InputError(f"{source} is a tar archive: unpack it, and name the file inside")
        if not content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return content, sheet
        with reading(source, "Excel or zip"), zipfile.ZipFile(io.BytesIO(content)) as archive:
            if any(name.startswith("xl/") for name in archive.namelist()):
                return content, sheet
            name, sheet = _member(archive, source, sheet)
            content = _bounded(archive.open(name), source)
    raise InputError(f"{source} is packed more than {_MAX_LAYERS} times over: unpack it first")
