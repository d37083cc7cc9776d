"""JSON records become columns.

They may be a list, one to a line, or a list inside a wrapper, as web services send them.
An object of equally long lists is read as columns too, and so are lists of rows and all that pandas
writes.
"""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from gpu_cusum._data.files import cells
from gpu_cusum._data.files.cells import Cell, is_missing, is_number, is_text, is_value, name_key
from gpu_cusum._errors import InputError, one_line, warn

_START = re.compile(r'\s*(\[\s*([{\[]|(-?[\d.e+-]+|null)\s*,)|\{\s*"[^"\n]*"\s*:|\[\s*\]\s*$)')
# Services wrap their records in a level or two, and nest a record's fields about as deep.
_DEEPEST = 4
# This many records show which fields a table has.
_ROWS_TO_JUDGE = 50
_PAGE_NUMBER = re.compile(r"(page[\W_]?)?\d{1,3}", re.IGNORECASE)
Record = dict[str, Any]
Place = tuple[str | int, ...]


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


def _tables(value: Any, path: Place = (), depth: int = 0) -> Iterator[tuple[Place, list[Record]]]:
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
        # The items of a long list are alike, but for the last, which may be a short page.
        ends = sorted({*range(len(value))[:9], *range(len(value))[-1:]})
        for key in value if isinstance(value, dict) else ends:
            yield from _tables(value[key], (*path, key), depth + 1)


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


def _is_page(key: str | int) -> bool:
    return isinstance(key, int) or bool(_PAGE_NUMBER.fullmatch(key))


def _places_like(value: Any, path: Place, at: Place = ()) -> Iterator[tuple[Place, Any]]:
    """Gives whatever lies at this path, in any item of its lists and under any page's number."""
    if not path:
        yield at, value
    elif isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            if key == path[0] or (_is_page(key) and _is_page(path[0])):
                yield from _places_like(item, path[1:], (*at, key))


def _is_another_series(rows: list[Record], records: list[Record]) -> bool:
    """It runs through the same times again, with no field that could tell the two apart."""
    count, repeats = min(len(rows), len(records), _ROWS_TO_JUDGE), False
    for name in records[0]:
        ours, theirs = ([str(row.get(name)) for row in own[:count]] for own in (records, rows))
        if ours != theirs and (
            len(set(ours)) == 1 or not (is_number(ours[0]) or is_missing(ours[0]))
        ):
            return False
        repeats |= ours == theirs and len(set(ours)) > count / 4 + 1
    return repeats


def _pages(document: Any, path: Place, records: list[Record]) -> dict[Place, list[Record]]:
    """A page of one record may come without its list."""
    pages, first = {}, records[0]
    for place, value in _places_like(document, path):
        rows = next(_tables(value, depth=_DEEPEST), (place, []))[1]
        rows = (
            [value]
            if isinstance(value, dict) and value.keys() == first.keys() and not rows
            else rows
        )
        is_like = rows and rows[0].keys() & first.keys()
        if place == path or (is_like and not _is_another_series(rows, records)):
            pages[place] = rows
    return pages


def _spelt(path: Place) -> str:
    return repr(".".join(map(str, path)))


def _unchained(document: Any) -> Any:
    """Pages of which each holds the next become a list."""
    pages = [document]
    while isinstance(page := pages[-1], dict):
        lists = {key for key, own in page.items() if isinstance(own, list)}
        links = [key for key, own in page.items() if isinstance(own, dict) and lists & own.keys()]
        if len(links) != 1:
            break
        pages.append(page.pop(links[0]))
    return pages if pages[1:] else document


def _records(document: Any, source: str, wanted: Sequence[str]) -> list[Record]:
    """Takes the longest table of those with the most wanted names, and joins its other pages."""
    names = set(map(name_key, wanted))

    def merit(table: tuple[Place, list[Record]]) -> tuple[int, int]:
        fields = {name for record in table[1][:_ROWS_TO_JUDGE] for name, _ in _fields(record)}
        return len(names.intersection(map(name_key, fields))), len(table[1])

    tables = sorted((own for own in _tables(document) if any(own[1])), key=merit, reverse=True)
    if not tables:
        raise InputError(f'{source} holds no JSON records, such as [{{"year": 1990, "y": 1.5}}]')
    path, records = tables[0]
    pages = _pages(document, path, records) | {path: records}
    if len(pages) > 1:
        records = [record for rows in pages.values() for record in rows]
        warn(
            f"the {len(records):,} records of {len(pages):,} pages, such as {_spelt(path)}, were "
            "joined"
        )
    for other, rows in tables:
        is_related = any(other[: len(own)] == own or own[: len(other)] == other for own in pages)
        if not is_related and rows[0].keys() == records[0].keys():
            raise InputError(
                f"{source} has records with the same fields at {_spelt(path)} and at "
                f"{_spelt(other)}: save those that you want apart, or join them into one list"
            )
    return records


def read_records(content: bytes, source: str, wanted: Sequence[str]) -> dict[str, list[Cell]]:
    cells.check_json(len(content), source)
    document = _documents(content, source)
    if isinstance(document, list) and _are_cells(document):
        document = [[cell] for cell in document]
    records = _records(_unchained(document), source, wanted)
    columns: dict[str, list[Cell]] = {}
    for row, record in enumerate(records):
        for name, cell in _fields(record):
            if name not in columns:
                cells.check_shape(len(records), len(columns) + 1, source)
                columns[name] = [""] * len(records)
            columns[name][row] = cell
    if not columns:
        raise InputError(f"{source} holds no data")
    return columns
