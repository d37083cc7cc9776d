"""Excel, Stata and Parquet files, by way of pandas."""

import importlib
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from gpu_cusum._errors import InputError, install_hint, one_line, suggestion, warn
from gpu_cusum._inputs.files import limits
from gpu_cusum._inputs.files.cells import Cell, name_key
from gpu_cusum._inputs.files.layout import Row

_STATA_PERIODS = {"%tq": "Q", "%tm": "M"}


def _library(module: str, extra: str, source: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"reading {source} needs {module}: {install_hint(extra)}") from None


@contextmanager
def _reading(source: str, kind: str) -> Iterator[None]:
    """These libraries raise almost anything on a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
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


def read_excel(content: bytes, source: str, sheet: str | None) -> list[Row]:
    zipped = content.startswith(b"PK")
    _library("openpyxl" if zipped else "xlrd", "excel", source)
    with _reading(source, "Excel"):
        if zipped:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if not any(name.startswith("xl/") for name in archive.namelist()):
                    raise InputError(
                        f"{source} is a zip or OpenDocument file: save it as xlsx or CSV"
                    )
                size = sum(item.file_size for item in archive.infolist())
            limits.check_bytes(size, f"{source}, unpacked,")
        with pd.ExcelFile(io.BytesIO(content), engine="openpyxl" if zipped else "xlrd") as book:
            names = list(map(str, book.sheet_names))
            for name in names if sheet is None else [_chosen_sheet(names, sheet, source)]:
                grid = pd.read_excel(book, name, header=None, dtype=object, na_filter=False)
                if grid.size:
                    break
    limits.check_shape(*grid.shape, source)
    if sheet is None and len(names) > 1:
        warn(f"read the sheet {name!r} of {', '.join(names[:12])}: choose another with --sheet")
    columns = [cells_of(grid[column]) for column in grid]
    return [Row(number, list(cells)) for number, cells in enumerate(zip(*columns, strict=True), 1)]


def read_stata(content: bytes, source: str) -> pd.DataFrame:
    with _reading(source, "Stata"), pd.read_stata(io.BytesIO(content), iterator=True) as reader:
        frame: pd.DataFrame = reader.read(convert_categoricals=False)  # type: ignore[attr-defined]
        # pandas turns Stata's years, quarters and months into their first days.
        for name, form in zip(frame.columns, getattr(reader, "_fmtlist", []), strict=False):
            if form[:3] in _STATA_PERIODS:
                frame[name] = frame[name].dt.to_period(_STATA_PERIODS[form[:3]])
            elif form.startswith("%ty"):
                frame[name] = frame[name].dt.year
    limits.check_shape(*frame.shape, source)
    return frame


def read_parquet(content: bytes, source: str) -> pd.DataFrame:
    parquet = _library("pyarrow.parquet", "parquet", source)
    with _reading(source, "Parquet"):
        shape = parquet.read_metadata(io.BytesIO(content))
        limits.check_shape(shape.num_rows, shape.num_columns, source)
        frame = pd.read_parquet(io.BytesIO(content), use_threads=False)
        counted = frame.index.names == [None] and frame.index.dtype.kind == "i"
        return frame.reset_index(drop=counted, allow_duplicates=True)
