"""The header and the data are found among titles, blank rows, notes and other tables.

The names that the user gave help to find the header.
"""

from collections.abc import Sequence
from typing import NamedTuple

from gpu_cusum._errors import InputError, as_typed, option_name, warn
from gpu_cusum._inputs.reader.files.cells import is_number, is_text
from gpu_cusum._inputs.reader.files.layout.across import turned
from gpu_cusum._inputs.reader.files.layout.body import Body
from gpu_cusum._inputs.reader.files.layout.headers import column_names, find_header
from gpu_cusum._inputs.reader.files.layout.rows import Row, announce, value_columns

_MAX_NAMED = 6


class Layout(NamedTuple):
    names: list[str]  # empty where a column has none
    body: list[Row]
    notes: list[Row]
    implied_time: str | None = None


def _check_widths(names: list[str], body: Sequence[Row], columns: Sequence[int]) -> None:
    short = None
    for row in body:
        if any(cell != "" for cell in row.cells[len(names) :]):
            raise InputError(
                f"row {row.number} has {len(row.cells)} cells, but the header has {len(names)}: "
                "look for a stray delimiter, such as a comma in a number that is not quoted"
            )
        short = short or (row if len(row.cells) <= min(columns[-1], len(names) - 1) else None)
    if short:
        warn(f"row {short.number} has fewer cells than the header: the rest count as missing")


def _header_place(rows: Sequence[Row], number: int, source: str) -> int | None:
    if number and number not in (numbers := [row.number for row in rows]):
        raise InputError(
            f"{option_name('header')} is {number}, but that row of {source} is empty or past its "
            "end"
        )
    return numbers.index(number) if number else None


def _upper_header(rows: Sequence[Row], place: int) -> list[Row]:
    """Rows of names just above the header's."""
    first = place
    while first and place - first < 3 and rows[first - 1].number == rows[first].number - 1:
        row = rows[first - 1]
        if not any(map(is_text, row.cells[1:])) or any(map(is_number, row.cells)):
            break
        first -= 1
    return list(rows[first:place])


def _announce_blanks(all_rows: Sequence[Row], body: Sequence[Row]) -> None:
    first, last = body[0].number, body[-1].number
    if last - first >= len(body):
        blanks = [row.number for row in all_rows if first < row.number < last and not row.filled]
        if blanks:
            warn(f"{len(blanks):,} blank row(s) inside the data were skipped, from row {blanks[0]}")


def _name_those_with_numbers(skipped: Sequence[Row]) -> None:
    """A count of skipped rows would not show that an observation is among them."""
    if skipped:
        named = (f"row {row.number} ({row.text[:24]!r})" for row in sorted(skipped)[:_MAX_NAMED])
        more = f" and {len(skipped) - _MAX_NAMED:,} more" * (len(skipped) > _MAX_NAMED)
        warn(
            f"these skipped rows hold numbers, but no single time: {', '.join(named)}{more}. If "
            f"one is an observation, label it like the others; if it holds the names, give "
            f"{as_typed('header')}"
        )


def find_table(
    all_rows: Sequence[Row],
    source: str,
    wanted: Sequence[str],
    time: str | None,
    header_row: int | None,
    delimiter: str | None,
) -> Layout:
    """`wanted` are the names that the user gave. A `header_row` of 0 says that there is none."""
    rows = [row for row in all_rows if row.filled]
    if across := turned(rows, wanted, time, header_row):
        return Layout(*across, implied_time=across[0][0])
    if not (columns := value_columns(rows)):
        raise InputError(f"{source} holds no {'numbers' if rows else 'data'}")
    place = (
        find_header(rows, columns, wanted)
        if header_row is None
        else _header_place(rows, header_row, source)
    )
    header, first = (None, 0) if place is None else (rows[place], place + 1)
    # Titles and other tables may have misled the first look.
    columns = value_columns(rows[first:]) or columns
    rules = Body.under(header, rows[first : first + 40], columns, time)
    start = first + rules.start(rows[first:])
    body, headings, later = rules.interruptions(rows[start:])
    end = rules.end(body)
    body, below = body[:end], body[end:]
    asides = [row for row in body if str(row.cells[0]).startswith("# ") or rules.is_subtotal(row)]
    asides += [row for row in rules.spans(body) if row not in asides]
    if asides:
        numbers = {row.number for row in asides}
        body = [row for row in body if row.number not in numbers]
    if not body:
        raise InputError(f"{source} has no rows of data")
    if header is None:
        names = [""] * max(columns[-1] + 1, min(len(row.cells) for row in body))
    else:
        beside = [*_upper_header(rows, first - 1), *rows[first:start]]
        names = column_names(header, beside, body, wanted, delimiter)
    _check_widths(names, body, columns)
    above = [row for row in rows[:start] if row is not header]
    announce(above, "row(s) above the data were skipped as text")
    announce(sorted(asides + headings), "row(s) among the data were skipped as text or subtotals")
    announce(below, "row(s) below the data were skipped as text")
    _name_those_with_numbers(
        [r for r in (*rows[first:start], *asides, *below) if rules.has_numbers(r)]
    )
    announce(
        later,
        "row(s) were skipped as another table",
        f". To read that, name its {as_typed('header')} row",
    )
    _announce_blanks(all_rows, body)
    return Layout(names, body, above + asides + below)
