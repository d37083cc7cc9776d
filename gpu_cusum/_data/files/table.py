"""A `Table` holds a file's columns, which are found by name.

Each is read as numbers or as times only when it is asked for.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gpu_cusum._arrays import Array, Floats, Ints
from gpu_cusum._data import missing
from gpu_cusum._data.files.cells import (
    Cell,
    is_missing,
    is_number,
    is_text,
    name_key,
    refuse_undecoded,
)
from gpu_cusum._data.files.numbers import marks_shown, parse_numbers, without_units
from gpu_cusum._data.times import TIME_NAMES
from gpu_cusum._errors import InputError, as_typed, notices_to, suggestion, warn

# This many rows show how a column's numbers are written, and are quick to look through.
_EVIDENCE_ROWS = 500
_FEW_NAMES = 12


@dataclass(frozen=True, eq=False, kw_only=True)
class Table:
    source: str
    headings: Sequence[str]  # empty where a column has none
    columns: Sequence[Sequence[Cell]]
    rows: Sequence[int]
    decimal_mark: str | None = None
    delimiter: str | None = None
    given_codes: Sequence[str] = ()
    declared_codes: Sequence[str] = ()
    zero_codes: Sequence[str] = ()
    dash_is_zero: bool = False  # by the file's notes
    # Columns that a binary file has typed as categories.
    categorical: Collection[int] = ()
    # The column of times, where the layout itself says which that is.
    implied_time: str | None = None

    @cached_property
    def names(self) -> list[str]:
        return [heading or f"column{place}" for place, heading in enumerate(self.headings, 1)]

    @cached_property
    def _places(self) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for place, name in enumerate(self.names):
            places.setdefault(name_key(name), []).append(place)
        return places

    def has(self, name: str) -> bool:
        return name_key(name) in self._places

    def place(self, name: str) -> int:
        alike = self._places.get(name_key(name), [])
        places = [place for place in alike if self.names[place] == name.strip()] or alike
        refuse_undecoded([name] if places else self.names, f"the header of {self.source}")
        if not places:
            raise InputError(
                f"{self.source} has no column {name!r}: {suggestion(name, self.names)}"
            )
        if len(places) > 1:
            raise InputError(f"{self.source} has {len(places)} columns named {name!r}: rename one")
        return places[0]

    def column(self, name: str) -> Sequence[Cell]:
        refuse_undecoded(cells := self.columns[self.place(name)], f"the column {name!r}")
        return cells

    def others(self, used: Sequence[str]) -> list[str]:
        """The names of the columns that hold something, and are not among `used`."""
        taken = set(map(self.place, used))
        return [
            name
            for place, name in enumerate(self.names)
            if place not in taken and not all(map(is_missing, self.columns[place]))
        ]

    @cached_property
    def _marks(self) -> set[str]:
        """Finds the marks in columns that are all numbers. Times such as 1959.1 say nothing about
        the others.
        """
        tops = [
            c[:_EVIDENCE_ROWS]
            for n, c in zip(self.names, self.columns, strict=True)
            if not TIME_NAMES.fullmatch(n)
        ]
        numeric = (top for top in tops if all(is_number(c) or is_missing(c) for c in top))
        return {mark for top in numeric for mark in marks_shown(top)}

    def _without_codes(self, values: Floats, name: str) -> Floats:
        values[np.isin(values, missing.numeric_codes(self.given_codes))] = np.nan
        values[np.isin(values, missing.numeric_codes(self.zero_codes))] = 0
        if "none" in self.given_codes:
            return values
        if (coded := np.isin(values, missing.numeric_codes(self.declared_codes))).any():
            warn(
                f"{values[coded][0]:g} in {name!r} was read as missing, as the file's notes say: "
                f"if it is a value, give {as_typed('missing', 'none')}"
            )
        return missing.without_codes(np.where(coded, np.nan, values), name)

    def _with_zeros(self, cells: Sequence[Cell], name: str) -> Sequence[Cell]:
        zeros, dashes = set(self.zero_codes), set(missing.DASHES)
        # Few keyboards can type the dashes that publishers print.
        zeros |= dashes if zeros & dashes else set()
        unsettled = set() if dashes & {*zeros, *self.given_codes} else dashes
        if met := [cell for cell in cells if isinstance(cell, str) and cell in unsettled]:
            counted = f"{len(met):,} dash(es) in {name!r} were read as"
            if self.dash_is_zero:
                zeros |= dashes
                warn(
                    f"{counted} zero, as the file's notes say: if not, give "
                    f"{as_typed('missing', '-')}"
                )
            else:
                warn(f"{counted} missing: if they mean zero, give {as_typed('zero', '-')}")
        return ["0" if isinstance(c, str) and c in zeros else c for c in cells] if zeros else cells

    def _cells(self, name: str) -> Sequence[Cell]:
        cells = self._with_zeros(self.column(name), name)
        codes = {*self.given_codes, *self.declared_codes}
        words = {code for code in codes if not missing.numeric_codes([code])}
        return ["" if cell in words else cell for cell in cells] if words else cells

    def numbers(self, name: str) -> Floats:
        marks = (self.decimal_mark, self.delimiter, lambda: set(self._marks))
        return self._without_codes(parse_numbers(self._cells(name), self.rows, name, *marks), name)

    def is_categorical(self, name: str) -> bool:
        return self.place(name) in self.categorical

    def labels(self, name: str) -> Array:
        """The cells as they stand. NA may be Namibia, so only an empty cell is missing."""
        return np.array([None if cell == "" else cell for cell in self.column(name)], object)

    def only(self, kept: Ints) -> "Table":
        columns = [[column[i] for i in kept] for column in self.columns]
        return replace(self, columns=columns, rows=[self.rows[i] for i in kept])

    def numbers_or_categories(self, name: str) -> Any:
        """Categories only if nothing is a number, so that one bad cell cannot make them."""
        if self.is_categorical(name):
            return pd.Categorical(self.labels(name))
        with notices_to(lambda _: None):
            cells = self._cells(name)
        truths = all(
            str(cell).casefold() in ("true", "false") or is_missing(cell) for cell in cells
        )
        has_units = without_units(
            {i: c for i, c in enumerate(cells) if isinstance(c, str) and not is_missing(c)}
        )
        # A few distinct cells such as 3M and 6M are names.
        has_units = has_units if len(set(cells)) > _FEW_NAMES else None
        if any(map(is_number, cells)) or has_units or truths or not any(map(is_text, cells)):
            return self.numbers(name)
        return np.array(
            [None if is_missing(c) and c not in ("x", "X") else str(c) for c in cells], object
        )
