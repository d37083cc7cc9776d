"""The records of every kind of result are made of these parts.

They are read-only, so that a result cannot drift from the settings that made it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from gpu_cusum._arrays import Array
from gpu_cusum._errors import InputError, suggestion

# A time label: a number, text, or a pandas Period or Timestamp.
Label = Annotated[Any, "label"]
Labels = Annotated[Array, "labels"]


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
        return self._values[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return repr(self._values)


class ReadOnlyArrays:
    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)


@dataclass(frozen=True, kw_only=True)
class SeriesModel:
    """What was added to the user's regressors, by request or by choice.

    Attributes
    ----------
    trend : bool
        Whether there is a straight line in elapsed time.
    season : int, str or None
        The rows in the season's cycle, or "day", "week" or "year".
    """

    trend: bool
    season: Any

    def __getitem__(self, name: str) -> Any:
        return look_up(vars(self), name, "field")
