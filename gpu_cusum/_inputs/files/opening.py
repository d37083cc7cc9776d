"""This module opens a data file of any supported kind.

The kind is told by the content and not by the name, since files are often misnamed.
"""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from gpu_cusum._errors import InputError, option_name
from gpu_cusum._inputs.files import binary, size_limits
from gpu_cusum._inputs.files.layout.finding import find_table
from gpu_cusum._inputs.files.numbers import MARKS
from gpu_cusum._inputs.files.table import Table
from gpu_cusum._inputs.files.text import read_rows
from gpu_cusum._inputs.missing import declared_codes

_SIGNATURES = {
    b"PK\x03\x04": "Excel",
    b"\xd0\xcf\x11\xe0": "Excel",
    b"PAR1": "Parquet",
    b"<stata_dta>": "Stata",
    **{bytes([version, order, 1]): "Stata" for version in range(104, 116) for order in (1, 2)},
}
_COMPRESSED = (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ")


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | None = None
    missing: tuple[str, ...] = ()


def _content(path: str, source: str) -> bytes:
    try:
        if path == "-":
            content = sys.stdin.buffer.read(size_limits.MAX_BYTES + 1)
        else:
            size_limits.check_bytes(Path(path).stat().st_size, source)
            with Path(path).open("rb") as file:
                content = file.read(size_limits.MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}") from None
    size_limits.check_bytes(len(content), source)
    if content.startswith(_COMPRESSED):
        raise InputError(f"{source} is compressed: unpack it, or pipe it in with - as the file")
    return content


def read_table(
    path: str, wanted: Sequence[str], options: FileOptions, time: str | None = None
) -> Table:
    """`wanted` are the names that the user gave, which help to find the header."""
    source = "standard input" if path == "-" else path
    mark = MARKS.get(str(options.decimal).lower(), options.decimal)
    if mark not in (None, *MARKS.values()):
        raise InputError(
            f"{option_name('decimal')} must be point or comma, but is {options.decimal!r}"
        )
    content = _content(path, source)
    kind = next((kind for start, kind in _SIGNATURES.items() if content.startswith(start)), "text")
    for option, needs in (("sheet", "Excel"), ("encoding", "text"), ("delimiter", "text")):
        if getattr(options, option) is not None and kind != needs:
            raise InputError(f"{option_name(option)} is for {needs} files, but {source} is {kind}")

    common: dict[str, Any] = {
        "source": source,
        "decimal_mark": mark,
        "given_codes": options.missing,
    }
    if kind in ("Stata", "Parquet"):
        if options.header is not None:
            raise InputError(
                f"{option_name('header')} is for text and Excel files, but {source} is {kind}"
            )
        frame = (binary.read_stata if kind == "Stata" else binary.read_parquet)(content, source)
        if not frame.size:
            raise InputError(f"{source} holds no data")
        typed = [binary.cells_of(column) for _, column in frame.items()]
        headings = [str(name).strip() for name in frame.columns]
        categorical = [place for place, dtype in enumerate(frame.dtypes) if dtype == "category"]
        numbers = range(1, len(frame) + 1)
        return Table(
            headings=headings, columns=typed, rows=numbers, categorical=categorical, **common
        )
    if kind == "Excel":
        rows, delimiter = binary.read_excel(content, source, options.sheet, wanted), None
    else:
        rows, delimiter = read_rows(
            content, source, wanted, options.encoding, options.delimiter, mark
        )
    layout = find_table(rows, source, wanted, time, options.header, delimiter)
    width = len(layout.names)
    cells = (
        row.cells if len(row.cells) >= width else row.cells + [""] * width for row in layout.body
    )
    return Table(
        headings=layout.names,
        columns=list(islice(zip(*cells, strict=False), width)),
        rows=[row.number for row in layout.body],
        delimiter=delimiter,
        declared_codes=declared_codes(row.text for row in layout.notes),
        implied_time=layout.implied_time,
        **common,
    )
