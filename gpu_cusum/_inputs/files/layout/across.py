"""A table whose times run across the columns is turned round.

Each of its rows then becomes a series, which is named by the labels at its left.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import compress

from gpu_cusum._errors import InputError, notices_to, warn
from gpu_cusum._inputs.files.cells import Cell, is_number, is_value, name_key
from gpu_cusum._inputs.files.layout.headers import TOP_ROWS
from gpu_cusum._inputs.files.layout.rows import Row
from gpu_cusum._inputs.times.clock import on_calendar, skips
from gpu_cusum._inputs.times.parsing import as_text, parse_times

# Fewer values in a row may be a header's units or codes, and are too few to test.
_MIN_TIMES = 5
_DRESSED_YEAR = re.compile(r"(?:x|y|yr)?(\d{4})(?: \[\w+\]| ?\(?[pre*]\)?)?", re.IGNORECASE)


def _undressed(cell: Cell) -> Cell:
    match = _DRESSED_YEAR.fullmatch(as_text(cell))
    return match[1] if match else cell


def _times_in(row: Row) -> range | None:
    """The columns, after one of labels at least, that hold an even run of times."""
    cells = list(map(_undressed, row.cells))
    first = next((i for i, cell in enumerate(cells) if is_value(cell)), 0)
    end = next((i for i in range(first, len(cells)) if not is_value(cells[i])), len(cells))
    if not first or end - first < _MIN_TIMES or any(map(is_value, cells[end:])):
        return None
    with suppress(InputError), notices_to(lambda _: None):
        times = parse_times(cells[first:end], "")
        calendar = times.dtype.kind not in "if" or on_calendar(times) is not None
        years = times.dtype.kind == "i" and 1500 < times.min() < times.max() < 2200
        monotonic = times.is_monotonic_increasing or times.is_monotonic_decreasing
        if (
            (calendar or years)
            and monotonic
            and times.is_unique
            and 4 * len(skips(times.sort_values())) < len(times)
        ):
            return range(first, end)
    return None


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
    wide = (
        i for i in top if sum(is_value(_undressed(c)) for c in rows[i].cells[:40]) >= _MIN_TIMES
    )
    if (place := next(wide, None)) is None or (span := _times_in(rows[place])) is None:
        return None
    if set(map(name_key, wanted)) & {name_key(as_text(rows[place].cell(c))) for c in span}:
        return None
    below = rows[place + 1 :]
    valued = [any(is_number(row.cell(c)) for c in span) for row in below]
    if not (body := list(compress(below, valued))):
        return None
    warn(
        f"the times run across row {rows[place].number}, so each row below it was read as a series"
    )
    new = [
        Row(c + 1, [_undressed(rows[place].cell(c)), *(row.cell(c) for row in body)]) for c in span
    ]
    notes = [
        *rows[:place],
        *(row for row, has_values in zip(below, valued, strict=True) if not has_values),
    ]
    return [time or "time", *_series_names(body, span.start, wanted)], new, notes
