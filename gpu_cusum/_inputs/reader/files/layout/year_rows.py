"""A table with a year to a row, and a month or a quarter to a column, is one series.

It is read so unless the user names one of those columns, as for the January values alone.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

from gpu_cusum._errors import as_typed, warn
from gpu_cusum._inputs.reader.files.cells import is_missing, is_number
from gpu_cusum._inputs.reader.files.table import Table
from gpu_cusum._inputs.reader.times.flags import unflagged
from gpu_cusum._inputs.reader.times.parsing import as_text
from gpu_cusum._inputs.reader.times.spellings import month_number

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
