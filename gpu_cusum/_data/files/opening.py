"""Opens a data file of any supported kind.

The kind is told by the content and not by the name, since files are often misnamed.
"""

import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

from gpu_cusum._data.files import binary, records
from gpu_cusum._data.files.binary import read_excel, unpacked
from gpu_cusum._data.files.cells import Row, check_bytes, read_within_limit
from gpu_cusum._data.files.layout import find_table
from gpu_cusum._data.files.numbers import MARKS
from gpu_cusum._data.files.table import Table
from gpu_cusum._data.files.text import read_rows
from gpu_cusum._data.missing import declared_codes, declares_dash_as_zero
from gpu_cusum._errors import InputError, notices_to, option_name, warn

_SIGNATURES = {
    b"PK\x03\x04": "Excel",
    b"\xd0\xcf\x11\xe0": "Excel",
    b"PAR1": "Parquet",
    b"<stata_dta>": "Stata",
    **{bytes([version, order, 1]): "Stata" for version in range(104, 116) for order in (1, 2)},
}
# Its newer files are JSON inside, and so are told by their ending.
_EVIEWS = "an EViews workfile"
# Each format that is not read has the start of its files, its name, and the way to export it.
_OTHER_PROGRAMS = {
    rb"(?s)\$FL[23]|.{0,200}SPSS PORT FILE": (
        "an SPSS file",
        "choose File, Export, CSV Data in SPSS",
    ),
    rb"New MicroTSP Workfile|EViews File V": (_EVIEWS, "run `wfsave data.csv` there"),
    rb"RD[XAB][23]\n|[XB]\n(\0\0\0[\x02\x03]|[\x02\x03]\0\0\0)": (
        "an R file",
        "use `write.csv` in R",
    ),
    rb"(?s)<\?xml.{0,200}gretldata|gretl-purebin": ("a gretl file", "run `store data.csv` there"),
}
_KINDS_FOR = {
    "sheet": ("Excel",),
    "encoding": ("text",),
    "delimiter": ("text",),
    "header": ("text", "Excel"),
}


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | None = None
    missing: tuple[str, ...] = ()
    zero: tuple[str, ...] = ()


def _content(path: str, source: str) -> bytes:
    try:
        if path == "-":
            return read_within_limit(sys.stdin.buffer, source)
        check_bytes(Path(path).stat().st_size, source)
        with Path(path).open("rb") as file:
            return read_within_limit(file, source)
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}") from None


def _typed_table(content: bytes, kind: str, wanted: Sequence[str], common: dict[str, Any]) -> Table:
    source, categorical = common["source"], []
    if kind == "JSON":
        fields = records.read_records(content, source, wanted)
        names, columns = list(fields), list(fields.values())
    else:
        frame = (binary.read_stata if kind == "Stata" else binary.read_parquet)(content, source)
        if not frame.size:
            raise InputError(f"{source} holds no data")
        names, columns = list(frame.columns), [binary.cells_of(c) for _, c in frame.items()]
        categorical = [place for place, dtype in enumerate(frame.dtypes) if dtype == "category"]
    return Table(
        headings=[str(name).strip() for name in names],
        columns=columns,
        rows=range(1, len(columns[0]) + 1),
        categorical=categorical,
        **common,
    )


def _laid_out(
    rows: Sequence[Row],
    wanted: Sequence[str],
    time: str | None,
    header: int | None,
    common: dict[str, Any],
) -> Table:
    layout = find_table(rows, common["source"], wanted, time, header, common.get("delimiter"))
    width, notes = len(layout.names), [row.text for row in layout.notes]
    cells = (
        row.cells if len(row.cells) >= width else row.cells + [""] * width for row in layout.body
    )
    return Table(
        headings=layout.names,
        columns=list(islice(zip(*cells, strict=False), width)),
        rows=[row.number for row in layout.body],
        declared_codes=declared_codes(notes),
        dash_is_zero=declares_dash_as_zero(notes),
        implied_time=layout.implied_time,
        **common,
    )


def read_table(
    path: str,
    wanted: Sequence[str],
    options: FileOptions,
    time: str | None = None,
    *,
    needs_all: bool = True,
) -> Table:
    """`wanted` are the names that the user gave, which help to find the header.

    Unless it `needs_all`, only those columns and the ones that may hold times are sure to be read.
    """
    source = "standard input" if path == "-" else path
    mark = MARKS.get(str(options.decimal).lower(), options.decimal)
    if mark not in (None, *MARKS.values()):
        raise InputError(
            f"{option_name('decimal')} must be point or comma, but is {options.decimal!r}"
        )
    content, sheet = unpacked(_content(path, source), source, options.sheet)
    options = replace(options, sheet=sheet)
    for start, (what, how) in _OTHER_PROGRAMS.items():
        if re.match(start, content) or (what == _EVIEWS and path.lower().endswith(".wf2")):
            raise InputError(f"{source} is {what}, which is not read: to export it as CSV, {how}")
    kind = next((kind for start, kind in _SIGNATURES.items() if content.startswith(start)), "text")
    kind = "JSON" if kind == "text" and records.is_json(content) else kind
    for option, kinds in _KINDS_FOR.items():
        if getattr(options, option) is not None and kind not in kinds:
            raise InputError(
                f"{option_name(option)} is for {' and '.join(kinds)} files, but {source} is {kind}"
            )
    common: dict[str, Any] = {
        "source": source,
        "decimal_mark": mark,
        "given_codes": options.missing,
        "zero_codes": options.zero,
    }
    if kind == "Excel":
        rows = read_excel(content, source, options.sheet, wanted)
        return _laid_out(rows, wanted, time, options.header, common)
    if kind != "text":
        return _typed_table(content, kind, wanted, common)

    def text_table(*, may_thin: bool) -> Table | None:
        """None if a column that was left unread proves to be wanted after all."""
        notices: list[str] = []
        with notices_to(notices.append):
            text = read_rows(
                content,
                source,
                wanted,
                options.encoding,
                options.delimiter,
                mark,
                may_thin=may_thin,
            )
            table = _laid_out(
                text.rows, wanted, time, options.header, common | {"delimiter": text.delimiter}
            )
        is_turned = table.implied_time is not None
        named = (table.place(name) for name in wanted if table.has(name))
        # A name that is no column may be that of a series which several columns make up.
        unknown = not any(table.has(name) for name in wanted if name != time)
        if text.unread and (is_turned or unknown or not text.unread.isdisjoint(named)):
            return None
        for notice in notices:
            warn(notice)
        return table

    table = text_table(may_thin=not needs_all) or text_table(may_thin=False)
    assert table is not None
    return table
