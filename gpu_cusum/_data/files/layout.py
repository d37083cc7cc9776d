"""The header and the data are found among titles, blank rows, notes and other tables.

The names that the user gave help to find the header.
"""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, count, pairwise
from statistics import mode
from typing import NamedTuple

from gpu_cusum._data.files.cells import (
    TOP_ROWS,
    Cell,
    Row,
    announce,
    is_data,
    is_missing,
    is_number,
    is_prose,
    is_text,
    is_value,
    name_key,
    refuse_undecoded,
    value_columns,
)
from gpu_cusum._data.files.reshaping import turned
from gpu_cusum._data.times import SUMMARY, TIME_NAMES, as_text, is_span, parse_times, unflagged
from gpu_cusum._errors import InputError, as_typed, notices_to, option_name, warn

# The row of column names is found first. A name that is blank or repeated is completed from the
# rows beside that one.

_CELL_LIKE = re.compile(r"^#[A-Z]|\b\d")


def _is_numbered_header(row: Row) -> bool:
    """This is how pandas writes unnamed columns beside its index."""
    return len(row.cells) > 1 and list(map(str, row.cells)) == [
        "",
        *map(str, range(len(row.cells) - 1)),
    ]


def find_header(rows: Sequence[Row], columns: Sequence[int], wanted: Sequence[str]) -> int | None:
    if _is_numbered_header(rows[0]):
        return 0
    keys, top = {name_key(name) for name in wanted}, rows[:TOP_ROWS]
    clean = (
        i
        for i, row in enumerate(top)
        if any(is_value(row.cell(c)) for c in columns)
        and not any(is_prose(row.cell(c)) for c in columns)
        and 2 * row.filled > len(columns)
    )
    above = [
        i
        for i, row in enumerate(top[: next(clean, 1)])
        if not all(is_value(c) or is_missing(c) for c in row.cells)
    ]
    wordy = [i for i, row in enumerate(top) if keys and not any(map(is_number, row.cells))]
    # A title may hold numbers, and the names may be those of a second table.
    for rows_seen, ties in ((above, 1), (wordy, -1)):
        named = {i: len(keys & {name_key(_bare(c)) for c in top[i].cells}) for i in rows_seen}
        if any(named.values()):
            return max(rows_seen, key=lambda i: (named[i], top[i].filled, ties * i))
    full = [
        i for i in above if top[i].filled >= len(columns) - 1 and top[i].filled > (len(columns) > 1)
    ]
    wordy = [i for i in full if not is_data(top[i], columns)] or full
    if len(columns) == 1:
        # A bad first cell has no neighbours to show that it is data, and not a heading.
        wordy = [i for i in wordy if not _CELL_LIKE.search(str(top[i].cell(columns[0])))] or wordy
    return max(wordy, key=lambda i: (top[i].filled, i), default=None)


def _bare(cell: Cell) -> str:
    return " ".join(str(cell).split()).removeprefix("# ")


def _lacks_row_names(header: Row, body: Sequence[Row], delimiter: str | None) -> bool:
    """R leaves their heading out. With commas, a longer row is more often a decimal comma."""
    if any(len(row.cells) != len(header.cells) + 1 for row in body):
        return False
    firsts = [row.cells[0] for row in body]
    if firsts == list(map(str, range(1, len(body) + 1))):
        return True
    ends_blank = all(row.cells[-1] == "" for row in body)
    distinct = len(set(firsts)) == len(firsts) and not ends_blank
    return distinct and (delimiter != "," or not any(map(is_number, firsts)))


def _spread(row: Row, width: int) -> list[str]:
    """A merged cell has its text in the first of its columns."""
    cells = [_bare(row.cell(column)) for column in range(width)]
    for column in range(2, width):
        cells[column] = cells[column] or cells[column - 1]
    return cells


def _joined(spread: Sequence[Sequence[str]], column: int) -> str:
    return " ".join(filter(None, (row[column] for row in spread[:3])))


def column_names(
    header: Row,
    beside: Sequence[Row],
    body: Sequence[Row],
    wanted: Sequence[str],
    delimiter: str | None,
) -> list[str]:
    """A column answers to what the user calls it in any of the rows `beside` the header."""
    names = list(map(_bare, header.cells))
    if _lacks_row_names(header, body, delimiter):
        return ["", *names]
    if not beside:
        return names
    width, block = max(len(row.cells) for row in (header, *beside[:9])), sorted([header, *beside])
    names += [""] * (width - len(names))
    spread = [_spread(row, width) for row in block]
    counts, original = Counter(map(name_key, names)), list(names)
    for column, name in enumerate(original):
        parts = [_bare(row.cell(column)) for row in block if _bare(row.cell(column))]
        if parts and (not name or counts[name_key(name)] > 1):
            names[column] = _joined(spread, column) if name else parts[-1]
    for name in wanted:
        key = name_key(name)
        if key not in map(name_key, names):
            matching = [
                column
                for column in range(width)
                if key in (name_key(_bare(row.cell(column))) for row in block)
                or name_key(name.replace("_", " "))
                in (name_key(names[column]), name_key(_joined(spread, column)))
            ]
            if len(matching) == 1:
                names[matching[0]] = name
    return names


# These rules tell observations from the other rows under a header. Each of them says what it skips.

_NOTE = re.compile(rf"\W*({SUMMARY}|(sources?|notes?)\b)", re.IGNORECASE)
_SUBTOTAL = re.compile(rf"(.*\W)?({SUMMARY}|year\b)", re.IGNORECASE)
_MARKER = re.compile(r"[(\[]?(\d\d?|[a-z]|[*\u2020]+)[)\]./]?")
# As the US Geological Survey, Stata and Fortran write the format of a column.
_FORMAT = re.compile(r"\d+[sdn]|%-?[\d.]*[a-z]{1,3}|[aif]\d+(\.\d+)?", re.IGNORECASE)
_LONG = 10_000
_YEAR = re.compile(r"(1[5-9]|20)\d\d")


def _shape(cell: Cell) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d{1,2}", "9", as_text(cell)))


def _follows(earlier: Sequence[Cell], later: Cell) -> bool:
    """Whether the times go on in the same direction and spelling."""
    if _shape(earlier[-1]) != _shape(later) and not is_number(later):
        return False
    for order in (None, "dmy", "mdy"):
        with suppress(InputError), notices_to(lambda _: None):
            times = parse_times([*earlier, later], "", date_order=order)
            if times.is_unique and (times.is_monotonic_increasing or times.is_monotonic_decreasing):
                return abs(len(as_text(later)) - len(as_text(earlier[-1]))) < 2 or not is_number(
                    later
                )
    return False


@dataclass(frozen=True)
class Body:
    header: Row | None
    columns: Sequence[int]  # that hold values
    key: int  # the one of those that holds the times, or else the first
    timed: bool

    @staticmethod
    def under(
        header: Row | None, rows: Sequence[Row], columns: Sequence[int], time: str | None
    ) -> "Body":
        def heading(column: int) -> str:
            return str(header.cell(column)) if header else ""

        def middle(column: int) -> list[Cell]:
            cells = (row.cell(column) for row in rows[len(rows) // 2 :][:5])
            return [cell for cell in cells if is_value(cell)] or [""]

        first = columns[0]
        years = all(re.fullmatch(r"(1[5-9]|20)\d\d(\d\d)?", as_text(c)) for c in middle(first))
        named = not heading(first) or bool(TIME_NAMES.fullmatch(heading(first)))
        keys = [first] if not is_number(middle(first)[0]) or named or years else []
        keys += [c for c in columns if time and name_key(heading(c)) == name_key(time)]
        keys += [c for c in columns if TIME_NAMES.fullmatch(heading(c))]
        return Body(header, columns, [*keys, first][0], len(columns) > 1 and bool(keys))

    def _key(self, row: Row) -> Cell:
        return row.cell(self.key)

    def has_numbers(self, row: Row) -> bool:
        """Where the data are."""
        return any(is_number(row.cell(c)) for c in self.columns if c != self.key or not self.timed)

    def _has_flagged_time(self, row: Row) -> bool:
        key = self._key(row)
        flagged = isinstance(key, str) and unflagged(key, any_word=True) != key
        return flagged and self.timed and self.has_numbers(row)

    def _numbers_the_columns(self, row: Row, following: Row) -> bool:
        cells = [as_text(cell).strip("()[]-") for cell in row.cells if cell != ""]
        counting = len(cells) > 1 and cells in (
            [str(i + first) for i in range(len(cells))] for first in (0, 1)
        )
        key = as_text(self._key(following))
        return counting and self.timed and not (key.isdecimal() and int(key) < 4)

    def _is_more_header(self, row: Row, following: Row) -> bool:
        """A row of units or codes. A bad cell has digits or company."""
        key = self._key(row)
        if self._has_flagged_time(row):
            return False
        if (
            self.header
            and row.filled > 1
            and all(_FORMAT.fullmatch(str(c)) for c in row.cells if c)
        ):
            return True
        if self.header and self.timed:
            labelled = (
                key == ""
                or (is_missing(key) and not self.has_numbers(row))
                or (is_prose(key) and not re.match(r"\W*\d", key))
            )
            if labelled or self._numbers_the_columns(row, following):
                return True
        if any(is_value(row.cell(column)) for column in self.columns):
            return False
        if is_data(row, self.columns) and row.cells[0] != "":
            return False
        return not (
            self.header and (len(self.columns) == 1 or re.match(r"-?\d", str(row.cells[0])))
        )

    def start(self, rows: Sequence[Row]) -> int:
        pairs = enumerate(zip(rows, chain(rows[1:TOP_ROWS], rows[-1:]), strict=False))
        return next(
            (i for i, pair in pairs if not self._is_more_header(*pair)), min(len(rows), TOP_ROWS)
        )

    def _is_heading(self, row: Row) -> bool:
        """A title, or a row of names."""
        cells = [row.cell(column) for column in self.columns]
        return (
            not any(map(is_value, cells))
            and any(map(is_text, row.cells))
            and not str(row.cells[0]).startswith("# ")
        )

    def interruptions(self, rows: Sequence[Row]) -> tuple[list[Row], list[Row], list[Row]]:
        """The first table's rows, the headings that it is printed around, and all that follows."""
        suspects = [i for i, row in enumerate(rows) if not str(self._key(row))[:1].isdigit()]
        headings, skipped = {i for i in suspects if self._is_heading(rows[i])}, set[int]()
        for start in sorted(i for i in headings if i and i - 1 not in headings):
            end = next(i for i in count(start) if i not in headings)
            if end == len(rows):
                break
            repeated = self.header and any(
                row.cells == self.header.cells for row in rows[start:end]
            )
            apart = rows[start].number > rows[start - 1].number + 1 or end - start > 1
            titled = (
                self.timed
                and rows[start].filled == 1
                and not re.search(r"\d\d", rows[start].text[:4])
            )
            if not (repeated or titled or (apart and len(self.columns) > 1)):
                continue
            earlier = [
                self._key(rows[i])
                for i in range(max(0, start - 30), start)
                if is_value(self._key(rows[i]))
            ]
            if not (
                _follows(earlier, self._key(rows[end]))
                if self.timed and earlier
                else repeated and not apart
            ):
                kept = [row for i, row in enumerate(rows[:start]) if i not in skipped]
                return kept, [rows[i] for i in sorted(skipped)], list(rows[start:])
            skipped |= set(range(start, end))
        kept = [row for i, row in enumerate(rows) if i not in skipped] if skipped else list(rows)
        return kept, [rows[i] for i in sorted(skipped)], []

    def _is_footnote(self, row: Row, rows: Sequence[Row], end: int) -> bool:
        """A marker and its text. The marker must not be the next of the times."""
        filled = [cell for cell in row.cells if cell != ""]
        if len(filled) < 2 or not _MARKER.fullmatch(as_text(filled[0])) or not is_prose(filled[1]):
            return False
        if row.cells.index(filled[1]) not in self.columns or any(map(is_number, filled[2:3])):
            return False
        key = as_text(self._key(rows[end // 2]))
        apart = any(b.number > a.number + 1 for a, b in pairwise(rows[max(0, end - 30) : end]))
        return apart or (self.timed and not _MARKER.fullmatch(key))

    def _is_note(self, row: Row, before: Row) -> bool:
        """A bad cell in the last row must not pass for a note, nor a total for an observation."""
        label, columns = next(cell for cell in row.cells if cell != ""), self.columns
        if not is_data(row, columns):
            return is_prose(label) or not any(re.search(r"\d", str(row.cell(c))) for c in columns)
        if not is_prose(label) or self._has_flagged_time(row):
            return False
        if _NOTE.match(label):
            return not (self.timed and is_value(self._key(row)))
        apart = row.number > before.number + 1
        return (
            row.cells.index(label) in columns and self._key(row) == label and (self.timed or apart)
        )

    def end(self, rows: Sequence[Row]) -> int:
        end = len(rows)
        while end and (
            self._is_note(rows[end - 1], rows[end - 2])
            or self._is_footnote(rows[end - 1], rows, end)
        ):
            end -= 1
        return end

    def is_subtotal(self, row: Row) -> bool:
        """Its label stands where the time belongs, or beside an empty time."""
        key = self._key(row)
        if not (self.timed and isinstance(key, str)) or (key[-1:].isdigit() and key[0].isdigit()):
            return False
        labels = [key] if key else row.cells
        return any(is_prose(cell) and _SUBTOTAL.match(cell) for cell in labels)

    def spans(self, rows: Sequence[Row]) -> list[Row]:
        """Totals that are labelled with a span of the times, such as 1981-2020."""
        if not rows:
            return []
        usual = [as_text(self._key(row)) for row in rows[:: max(1, len(rows) // 25)]]
        bare = partial(unflagged, any_word=True)
        among_years = 2 * sum(bool(_YEAR.fullmatch(bare(key))) for key in usual) > len(usual)
        if not self.timed or 2 * sum(is_span(key, among_years=among_years) for key in usual) > len(
            usual
        ):
            return []
        # In a long file only a label of another length than most is looked at, which saves seconds.
        length = mode(map(len, usual)) if len(rows) > _LONG else 0
        keys = ((row, key) for row in rows if isinstance(key := self._key(row), str))
        spans = [
            r for r, key in keys if len(key) != length and is_span(key, among_years=among_years)
        ]
        if among_years and spans:
            # Years that go on as 1991-92 and 1992-93 are fiscal years, and sum nothing up.
            years = {bare(as_text(self._key(row))) for row in rows}
            spans = [row for row in spans if set(re.findall(r"\d{4}", self._key(row))) & years]
        return spans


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
    for row in skipped:
        refuse_undecoded(row.cells[:1], f"the label of row {row.number}")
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
