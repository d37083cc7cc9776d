"""The records of every kind of result are made of these parts.

They are read-only, so that a result cannot drift from the settings that made it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from functools import cache
from typing import Annotated, Any, ClassVar

import numpy as np

from gpu_cusum._arrays import Array
from gpu_cusum._display.report import Report
from gpu_cusum._errors import InputError, suggestion

# A time label: a number, text, or a pandas Period or Timestamp.
Label = Annotated[Any, "label"]
Labels = Annotated[Array, "labels"]
# These are None in a result that lacks them.
_ADDED_SETTINGS = ("side", "tolerance", "series", "compiled", "precision")


class NotFoundError(InputError, KeyError):
    """A lookup in a result failed."""

    __str__ = InputError.__str__


def look_up(items: Mapping[str, Any], name: object, what: str) -> Any:
    if name not in items:
        raise NotFoundError(f"the result has no {what} {name!r}: {suggestion(str(name), items)}")
    return items[str(name)]


class Settings(Mapping[str, Any]):
    """All that is needed to repeat a result. Read-only, and lists are held as tuples."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = {k: tuple(v) if isinstance(v, list) else v for k, v in values.items()}

    def __getitem__(self, key: str) -> Any:
        return self._values.get(key) if key in _ADDED_SETTINGS else self._values[key]

    def __contains__(self, key: object) -> bool:
        return key in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return repr(self._values)


@cache
def _array_fields(record: Any) -> tuple[str, ...]:
    return tuple(field.name for field in fields(record) if "ndarray" in str(field.type).lower())


class ReadOnlyArrays:
    def __post_init__(self) -> None:
        # A panel makes thousands of records, so only the fields that can be arrays are looked at.
        record: type = type(self)
        for name in _array_fields(record):
            if isinstance(value := getattr(self, name), np.ndarray):
                value.setflags(write=False)


@dataclass(frozen=True, kw_only=True)
class SeriesModel:
    """What was added to the user's regressors, by request or by choice.

    Attributes
    ----------
    trend : bool
        Whether there is a straight line in elapsed time.
    season : int, str or None
        The rows in the season's cycle, or "day", "week", "month" or "year". Of several seasons, it
        is the longest.
    seasons : tuple or None
        All the seasons, from the shortest.
    log : bool or None
        Whether the model is of the logarithm of y. The result's `y`, fit and coefficients are then
        in logarithms too.
    """

    _ADDED: ClassVar[tuple[str, ...]] = ("seasons", "log")

    trend: bool
    season: Any
    seasons: tuple[Any, ...] | None = None
    log: bool | None = None

    def __getitem__(self, name: str) -> Any:
        return look_up(vars(self), name, "field")


class ShownAlone(ReadOnlyArrays):
    """A series of a result. In a notebook it shows as a result that held it alone would."""

    name: str
    status: str
    verdict: str

    def _repr_html_(self) -> str:
        if self.status != "ok" or "_home" not in vars(self):
            return Report([f"{self.name}: {self.verdict}"]).html()
        kind, settings = vars(self)["_home"]
        return str(kind(settings=settings, series=(self,))._repr_html_())
