"""Stata and Parquet files are read here, by way of pandas.

Their cells keep the types that the file gave them.
"""

import importlib
import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from gpu_cusum._errors import InputError, install_hint, one_line
from gpu_cusum._inputs.reader.files import size_limits
from gpu_cusum._inputs.reader.files.cells import Cell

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
    size_limits.check_shape(*frame.shape, source)
    return frame


def read_parquet(content: bytes, source: str) -> pd.DataFrame:
    parquet = library("pyarrow.parquet", "parquet", source)
    with reading(source, "Parquet"):
        shape = parquet.read_metadata(io.BytesIO(content))
        size_limits.check_shape(shape.num_rows, shape.num_columns, source)
        frame = pd.read_parquet(io.BytesIO(content), use_threads=False)
        counted = frame.index.names == [None] and frame.index.dtype.kind == "i"
        return frame.reset_index(drop=counted, allow_duplicates=True)
