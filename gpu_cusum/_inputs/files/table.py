"""A file's columns, found by name and read as numbers or times when they are asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gpu_cusum._arrays import Floats
from gpu_cusum._errors import InputError, suggestion, warn
from gpu_cusum._inputs.files.cells import Cell, is_missing, is_number, is_value, name_key
from gpu_cusum._inputs.files.numbers import marks_shown, parse_numbers
from gpu_cusum._inputs.times import TIME_NAMES, parse_times

_EVIDENCE_ROWS = 500


@dataclass(frozen=True, eq=False)
class Table:
    source: str
    headings: Sequence[str]  # empty where a column has none
    columns: Sequence[Sequence[Cell]]
    rows: Sequence[int]
    decimal_mark: str | None = None
    delimiter: str | None = None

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
        found = [place for place in alike if self.names[place] == name.strip()] or alike
        if not found:
            raise InputError(
                f"{self.source} has no column {name!r}: {suggestion(name, self.names)}"
            )
        if len(found) > 1:
            raise InputError(f"{self.source} has {len(found)} columns named {name!r}: rename one")
        return found[0]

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
        """Of columns that are all numbers. Times such as 1959.1 say nothing about the others."""
        tops = [
            c[:_EVIDENCE_ROWS]
            for n, c in zip(self.names, self.columns, strict=True)
            if not TIME_NAMES.fullmatch(n)
        ]
        numeric = (top for top in tops if all(is_number(c) or is_missing(c) for c in top))
        return {mark for top in numeric for mark in marks_shown(top)}

    def numbers(self, name: str) -> Floats:
        cells = self.columns[self.place(name)]
        return parse_numbers(
            cells, self.rows, name, self.decimal_mark, self.delimiter, lambda: set(self._marks)
        )

    def numbers_or_categories(self, name: str) -> Any:
        """Categories only if nothing is a number, so that one bad cell cannot make them."""
        cells = self.columns[self.place(name)]
        if any(map(is_number, cells)):
            return self.numbers(name)
        if all(is_value(cell) or is_missing(cell) for cell in cells):
            return self.numbers(name)
        return np.array([None if is_missing(cell) else str(cell) for cell in cells], object)

    def _times(self, place: int, name: str, date_order: str | None) -> "pd.Index[Any]":
        cells = [None if is_missing(cell) else cell for cell in self.columns[place]]
        return parse_times(cells, name, self.rows, date_order).rename(name)

    def times(self, name: str, date_order: str | None) -> "pd.Index[Any]":
        return self._times(self.place(name), name, date_order)

    def warn_of_disorder(self) -> None:
        """For rows that are tested as they stand: does an obvious time column disagree?"""
        for place, name in enumerate(self.names):
            cells = self.columns[place]
            dated = is_value(cells[0]) and not is_number(cells[0])
            if not (dated or TIME_NAMES.fullmatch(name)):
                continue
            readings = []
            for order in ("dmy", "mdy", "ymd"):
                try:
                    readings.append(self._times(place, name, order))
                except InputError:
                    continue
                if readings[-1].is_monotonic_increasing:
                    return None
            if any(map(is_missing, cells)) and not all(map(is_missing, cells)):
                row = self.rows[list(map(is_missing, cells)).index(True)]
                return warn(f"row {row} has no {name!r}: check that it is an observation")
            # A month or a quarter that cycles within years is in order.
            if readings and readings[0].is_unique:
                backwards = any(times.is_monotonic_decreasing for times in readings)
                return warn(
                    f"the column {name!r} {'runs backwards' if backwards else 'is out of order'}, "
                    f"and the rows were taken as they stand: to sort them, add --time {name}"
                )
            if readings and readings[0].is_monotonic_decreasing:
                return warn(f"the column {name!r} runs backwards: the rows may be newest first")
        return None
