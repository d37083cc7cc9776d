"""JSON records become columns.

They may be a list, one to a line, or the longest list inside a wrapper, as web services send them.
An object of equally long lists is read as columns too, and so are lists of rows and all that pandas
writes.
"""

import json
import re
from collections.abc import Iterator
from typing import Any

from gpu_cusum._errors import InputError, one_line, warn
from gpu_cusum._inputs.reader.files import size_limits
from gpu_cusum._inputs.reader.files.cells import Cell, is_number, is_text, is_value

_START = re.compile(r'\s*(\[\s*([{\[]|(-?[\d.e+-]+|null)\s*,)|\{\s*"[^"\n]*"\s*:|\[\s*\]\s*$)')
# Services wrap their records in a level or two, and nest a record's fields about as deep.
_DEEPEST = 4
Record = dict[str, Any]


def is_json(content: bytes) -> bool:
    top = content[:2000]
    return bool(_START.match(top.decode(json.detect_encoding(top), "ignore")))


def _whole(digits: str) -> int | float:
    return int(digits) if len(digits) < 19 else float(digits)


def _documents(content: bytes, source: str) -> Any:
    decoder, documents, place = json.JSONDecoder(parse_int=_whole), [], 0
    try:
        text = content.decode(json.detect_encoding(content))
        for_more = re.compile(r"\S")
        while start := for_more.search(text, place):
            document, place = decoder.raw_decode(text, start.start())
            documents.append(document)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not readable JSON: {one_line(error)}") from None
    return documents[0] if len(documents) == 1 else documents


def _are_cells(items: Any) -> bool:
    return not any(isinstance(item, dict | list) for item in items)


def _from_rows(value: Any) -> list[Record]:
    """Reads lists such as [time, value], with any names and index that pandas has split off."""
    is_split = isinstance(value, dict) and {"data"} < value.keys() <= {
        "data",
        "columns",
        "index",
        "name",
    }
    parts = value if is_split else {"data": value}
    if not (rows := parts["data"]) or not isinstance(rows, list):
        return []
    names = parts.get("columns") or [parts.get("name")] * bool(parts.get("name"))
    rows = [[cell] for cell in rows] if is_split and _are_cells(rows) else rows
    if not all(
        isinstance(row, list) and len(row) == len(rows[0]) and _are_cells(row) for row in rows
    ):
        return []
    if not names and rows[1:] and all(map(is_text, rows[0])) and any(map(is_number, rows[1])):
        names, *rows = rows
    names = [str(name) for name in names] or [f"column{place + 1}" for place in range(len(rows[0]))]
    if len(set(names)) != len(rows[0]) or len(index := parts.get("index", rows)) != len(rows):
        raise InputError("the JSON's rows do not match its names of columns, or its index")
    records = [dict(zip(names, row, strict=True)) for row in rows]
    return (
        [{"index": key} | own for key, own in zip(index, records, strict=True)]
        if "index" in parts
        else records
    )


def _from_keys(value: Any, *, is_whole: bool) -> list[Record]:
    """Reads objects that are keyed by the rows' labels, outside the columns' names or inside."""
    if not isinstance(value, dict) or not value:
        return []
    if _are_cells(value.values()):
        is_series = len(value) > 2 and all(map(is_value, value))
        return [{"index": key, "value": cell} for key, cell in value.items() if is_series]
    if not all(
        isinstance(own, dict) and own and _are_cells(own.values()) for own in value.values()
    ):
        return []
    inner = list(dict.fromkeys(key for own in value.values() for key in own))
    outside, inside = ((all(map(is_value, keys)), len(keys)) for keys in (list(value), inner))
    if not (outside[0] or inside[0] or is_whole):
        return []
    if outside > inside:
        return [{"index": key} | own for key, own in value.items()]
    return [{"index": key} | {name: own.get(key) for name, own in value.items()} for key in inner]


def _tables(value: Any, path: str = "", depth: int = 0) -> Iterator[tuple[str, list[Record]]]:
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        yield path, value
    if rows := _from_rows(value) or _from_keys(value, is_whole=not depth):
        yield path, rows
        return
    lists = (
        {k: v for k, v in value.items() if isinstance(v, list)} if isinstance(value, dict) else {}
    )
    if all(map(_are_cells, lists.values())) and len(set(map(len, lists.values()))) == 1:
        yield (
            path,
            [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)],
        )
    if depth < _DEEPEST and isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value[:9]):
            yield from _tables(item, f"{path}.{key}".lstrip("."), depth + 1)


def _fields(record: Record, prefix: str = "") -> Iterator[tuple[str, Cell]]:
    for key, value in record.items():
        if isinstance(value, dict) and prefix.count(".") < _DEEPEST:
            yield from _fields(value, f"{prefix}{key}.")
        elif isinstance(value, dict | list):
            yield prefix + key, "[a list]" if isinstance(value, list) else "[an object]"
        elif value is not None and value == value:
            yield prefix + key, value.strip() if isinstance(value, str) else value
        else:
            yield prefix + key, ""


def _with_other_pages(document: Any, path: str, records: list[Record]) -> list[Record]:
    """Joins the records at the same place in every item of the lists that lead to these."""
    found = [document]
    for key in path.split(".") if path else ():
        lists = [item for own in found if isinstance(own, list) for item in own]
        found = lists + [own[key] for own in found if isinstance(own, dict) and key in own]
    pages = [rows for own in found for _, rows in _tables(own, depth=_DEEPEST)]
    pages = [rows for rows in pages if rows and rows[0].keys() & records[0].keys()]
    if len(pages) < 2:
        return records
    joined = [record for rows in pages for record in rows]
    warn(f"the {len(joined):,} records of {len(pages):,} pages, such as {path!r}, were joined")
    return joined


def read_records(content: bytes, source: str) -> dict[str, list[Cell]]:
    size_limits.check_json(len(content), source)
    document = _documents(content, source)
    document = (
        [[cell] for cell in document]
        if isinstance(document, list) and _are_cells(document)
        else document
    )
    tables = sorted(_tables(document), key=lambda table: -len(table[1]))
    if not tables or not any(tables[0][1]):
        raise InputError(f'{source} holds no JSON records, such as [{{"year": 1990, "y": 1.5}}]')
    (path, records), *others = tables
    records = _with_other_pages(document, path, records)
    if rivals := [
        other
        for other, rows in others
        if 2 * len(rows) >= len(records) > 1 and rows[0] not in records
    ]:
        warn(f"the records at {path!r} were read, and not those at {rivals[0]!r}: save those apart")
    columns: dict[str, list[Cell]] = {}
    for row, record in enumerate(records):
        for name, cell in _fields(record):
            if name not in columns:
                size_limits.check_shape(len(records), len(columns) + 1, source)
                columns[name] = [""] * len(records)
            columns[name][row] = cell
    if not columns:
        raise InputError(f"{source} holds no data")
    return columns
