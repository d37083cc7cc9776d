"""These rules tell observations from the other rows under a header.

Each of them says what it skips.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, count, pairwise
from statistics import mode

from gpu_cusum._errors import InputError, notices_to
from gpu_cusum._inputs.reader.files.cells import (
    Cell,
    is_missing,
    is_number,
    is_prose,
    is_text,
    is_value,
    name_key,
)
from gpu_cusum._inputs.reader.files.layout.headers import TOP_ROWS
from gpu_cusum._inputs.reader.files.layout.rows import Row, is_data
from gpu_cusum._inputs.reader.times.flags import SUMMARY, is_span, unflagged
from gpu_cusum._inputs.reader.times.parsing import as_text, parse_times
from gpu_cusum._inputs.reader.times.spellings import TIME_NAMES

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
