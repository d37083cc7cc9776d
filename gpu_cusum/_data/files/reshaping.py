"""A table whose times run across the columns is turned round.

Each of its rows then becomes a series, which is named by the labels at its left.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress

from gpu_cusum._data.clock import on_calendar, skips
from gpu_cusum._data.files.cells import (
    TOP_ROWS,
    Cell,
    Row,
    is_missing,
    is_number,
    may_be_value,
    name_key,
)
from gpu_cusum._data.files.table import Table
from gpu_cusum._data.times import SUMMARY, as_text, is_span, month_number, parse_times, unflagged
from gpu_cusum._errors import InputError, as_typed, notices_to, warn

# Fewer values in a row may be a header's units or codes, and are too few to test.
_MIN_TIMES = 5
_TOTAL = re.compile(rf"\d{{4}}|\b{SUMMARY}", re.IGNORECASE)
_DRESSED_YEAR = re.compile(r"(?:x|y|yr)?(\d{4})(?: \[YR\d{4}\])?", re.IGNORECASE)


def _undressed(cell: Cell) -> Cell:
    """Removes what software adds to a year. A flag stays, for the reader of times to report."""
    match = _DRESSED_YEAR.fullmatch(as_text(cell))
    return match[1] if match else cell


def _may_be_time(cell: Cell) -> bool:
    return may_be_value(_undressed(cell))


def _times_in(row: Row) -> list[int] | None:
    """The columns, after one of labels at least, that hold an even run of times."""
    texts = [as_text(_undressed(cell)) for cell in row.cells]
    bare = [unflagged(text, any_word=True) for text in texts]
    valued = [c for c, cell in enumerate(row.cells) if _may_be_time(cell)]
    among_years = 2 * sum(len(bare[c]) == 4 for c in valued) > len(valued)
    single = [c for c in valued if not is_span(texts[c], among_years=among_years)]
    columns = single if 2 * len(single) > len(valued) else valued
    if (
        len(columns) < _MIN_TIMES
        or not columns[0]
        or 3 * len(columns) < 2 * (columns[-1] - columns[0])
    ):
        return None
    with suppress(InputError), notices_to(lambda _: None):
        # A time that is repeated under another flag is for the user to settle.
        distinct = {texts[c]: _undressed(row.cells[c]) for c in columns}
        times = parse_times(list(distinct.values()), "").unique()
        calendar = times.dtype.kind not in "if" or on_calendar(times) is not None
        years = times.dtype.kind == "i" and 1500 < times.min() < times.max() < 2200
        monotonic = times.is_monotonic_increasing or times.is_monotonic_decreasing
        is_even = 4 * len(skips(times.sort_values())) < len(times)
        if (
            (calendar or years)
            and monotonic
            and is_even
            and 10 * len(times) >= 9 * len(columns) - 9
        ):
            return columns
    return None


def _name_other_columns(header: Row, body: Sequence[Row], span: Sequence[int]) -> None:
    # Before the times stand the labels, whose codes are no data, but a total may stand there too.
    totals = (c for c in range(1, span[0]) if _TOTAL.search(as_text(header.cell(c))))
    others = sorted({*totals, *range(span[0], max(len(row.cells) for row in body))} - set(span))
    if valued := [c for c in others if any(is_number(row.cell(c)) for row in body)]:
        names = ", ".join(f"column {c + 1} ({as_text(header.cell(c))[:24]!r})" for c in valued[:6])
        warn(
            f"{len(valued):,} column(s) hold numbers but no single time, and were left out: "
            f"{names}. To read down such a column, name it with {as_typed('y')}"
        )


def _series_names(body: Sequence[Row], labels: int, wanted: Sequence[str]) -> list[str]:
    """Each by the label that the user calls it, or else by those that tell the rows apart."""
    keys, columns = (
        set(map(name_key, wanted)),
        [[as_text(row.cell(c)) for row in body] for c in range(labels)],
    )
    distinct = [column for column in columns if len(set(column)) == len(column) and all(column)]
    telling = distinct[:1] or [column for column in columns if len(set(column)) > 1] or columns[:1]
    names = [" / ".join(filter(None, parts)) for parts in zip(*telling, strict=True)]
    for column in columns:
        for place, label in enumerate(column):
            if name_key(label) in keys and column.count(label) == 1:
                names[place] = label
    return names


def turned(
    rows: Sequence[Row], wanted: Sequence[str], time: str | None, header: int | None
) -> tuple[list[str], list[Row], list[Row]] | None:
    """The names, with the time's first; the new rows, numbered by column; and the notes."""
    top = [i for i, row in enumerate(rows[:TOP_ROWS]) if header in (None, row.number)]
    wide = (i for i in top if sum(map(_may_be_time, rows[i].cells[:40])) >= _MIN_TIMES)
    if (place := next(wide, None)) is None or (span := _times_in(rows[place])) is None:
        return None
    if set(map(name_key, wanted)) & {name_key(as_text(c)) for c in rows[place].cells[span[0] :]}:
        return None
    below = rows[place + 1 :]
    valued = [any(is_number(row.cell(c)) for c in span) for row in below]
    if not (body := list(compress(below, valued))):
        return None
    warn(
        f"the times run across row {rows[place].number}, so each row below it was read as a series"
    )
    _name_other_columns(rows[place], body, span)
    new = [
        Row(c + 1, [_undressed(rows[place].cell(c)), *(row.cell(c) for row in body)]) for c in span
    ]
    notes = [
        *rows[:place],
        *(row for row, has_values in zip(below, valued, strict=True) if not has_values),
    ]
    return [time or "time", *_series_names(body, span[0], wanted)], new, notes


# A table with a year to a row, and a month or a quarter to a column, is one series. It is read so
# unless the user names one of those columns, as for the January values alone.

SERIES_NAME = "value"
_QUARTER = re.compile(
    r"(?:q|qtr|quarter)\.? ?([1-4])|([1-4])(?:st|nd|rd|th)? ?(?:q|qtr|quarter)\.?"
)
_ROMAN = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}


def _part_of_year(name: str) -> str | None:
    word = name.casefold().removesuffix(".")
    if quarter := _QUARTER.fullmatch(word):
        return f"Q{quarter[1] or quarter[2]}"
    if word in _ROMAN:
        return f"Q{_ROMAN[word]}"
    month = month_number(re.sub(r"^m(?=\d)", "", word)) if word.isascii() and len(word) < 10 else 0
    return f"M{month:02}" if month else None


def _holds_years(table: Table, place: int) -> bool:
    texts = (unflagged(as_text(cell), any_word=True) for cell in table.columns[place])
    return all(re.fullmatch(r"(1[5-9]|2[01])\d\d", text) for text in texts)


def as_one_series(table: Table, time: Sequence[str], groups: Sequence[str]) -> Table:
    """The table itself, unless it has that layout."""
    parts = {place: part for place, name in enumerate(table.names) if (part := _part_of_year(name))}
    for letter, count in (("M", 12), ("Q", 4)):
        columns = {place: part for place, part in parts.items() if part[0] == letter}
        # A year that starts in another month would leave it open which year a column is in.
        if [int(part[1:]) for part in columns.values()] == list(range(1, count + 1)):
            break
    else:
        return table
    candidates = map(table.place, time) if len(time) == 1 else range(min(columns) * (not time))
    if (year := next((place for place in candidates if _holds_years(table, place)), None)) is None:
        return table
    kept = [table.place(name) for name in groups]
    others = [
        name
        for place, name in enumerate(table.names)
        if place not in (*columns, year, *kept)
        and any(is_number(cell) and not is_missing(cell) for cell in table.columns[place])
    ]
    left_out = f", leaving out {', '.join(others[:8])}" * bool(others)
    warn(
        f"each row holds a year's {'months' if count == 12 else 'quarters'}, so they were read as "
        f"one series named {SERIES_NAME!r}{left_out}: for one column alone, name it with "
        f"{as_typed('y')}"
    )
    years = [unflagged(as_text(cell), any_word=True) for cell in table.columns[year]]
    cells = [(row, place) for row in range(len(years)) for place in columns]
    return replace(
        table,
        headings=[table.names[year], SERIES_NAME, *(table.names[place] for place in kept)],
        columns=[
            [f"{years[row]} {columns[place]}" for row, place in cells],
            [table.columns[place][row] for row, place in cells],
            *([table.columns[place][row] for row, _ in cells] for place in kept),
        ],
        rows=[table.rows[row] for row, _ in cells],
        categorical=(),
        implied_time=table.names[year],
    )
