"""The records of every kind of result are made of these parts.

They are read-only, so that a result cannot drift from the settings that made it.
"""

import inspect
import json
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numpy as np

from gpu_cusum._arrays import Array, Floats, Ints
from gpu_cusum._errors import InputError, label_text, suggestion
from gpu_cusum._migrations import ADDED_SETTINGS, upgraded_record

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
        return self._values.get(key) if key in ADDED_SETTINGS else self._values[key]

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


# Records go to JSON and back, guided by their type annotations. A number that is not finite is
# null, but in a record's `_UNBOUNDED` fields infinity is 1e999, which every reader takes so.
FORMAT_VERSION = 1


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "f":
            return np.where(np.isfinite(value), value, None).tolist()  # type: ignore[call-overload]
        return value.tolist() if value.dtype.kind == "i" else [_plain(item) for item in value]
    if isinstance(value, np.generic):
        return _plain(value.item())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, int | str):
        return value
    if is_dataclass(value):
        exact = {
            name: np.asarray(getattr(value, name)).tolist()
            for name in getattr(value, "_UNBOUNDED", ())
        }
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)} | exact
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return label_text(value)


def _indented(value: Any, margin: str = "") -> str:
    """Keeps each array on one line, which `json.dumps` cannot do."""
    inner = margin + "  "
    if isinstance(value, dict) and value:
        items = (f"{inner}{json.dumps(k)}: {_indented(v, inner)}" for k, v in value.items())
        return "{\n" + ",\n".join(items) + f"\n{margin}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n" + ",\n".join(inner + _indented(v, inner) for v in value) + f"\n{margin}]"
    first = value[0] if isinstance(value, list) and value else value
    return (
        json.dumps(value).replace("Infinity", "1e999")
        if isinstance(first, float)
        else json.dumps(value, allow_nan=False)
    )


def to_json(kind: str, content: Any) -> str:
    return _indented({"format_version": FORMAT_VERSION, "kind": kind} | _plain(content)) + "\n"


@cache
def _hints(record: type) -> dict[str, Any]:
    hints = get_type_hints(record, include_extras=True)
    return {field.name: hints[field.name] for field in fields(record)}


def from_plain(hint: Any, value: Any, restore: Callable[[list[Any]], Any] = np.array) -> Any:
    """Raises KeyError, TypeError or ValueError if `value` does not fit."""
    if type(None) in get_args(hint):
        return None if value is None else from_plain(get_args(hint)[0], value, restore)
    if hint is Any:
        return value
    if hint == Label:
        return None if value is None else restore([value]).tolist()[0]
    if hint == Labels:
        return restore(value)
    if hint in (Floats, Ints):
        return np.array(list(value), float if hint == Floats else np.int64)
    if hint is Settings:
        return Settings(dict(value))
    if get_origin(hint) is tuple:
        return tuple(from_plain(get_args(hint)[0], item, restore) for item in value)
    if isinstance(hint, type) and is_dataclass(hint):
        if value.get("time_type"):
            from gpu_cusum._report.labels import (
                restorer,  # pandas, which bands and power do not need
            )

            restore = restorer(value["time_type"])
        value = upgraded_record(hint.__name__, value)
        return hint(**{k: from_plain(h, value[k], restore) for k, h in _hints(hint).items()})
    if not isinstance(value, int | float if hint is float else hint):
        raise TypeError(f"{value!r} where a {hint.__name__} belongs")
    return value


_HEADING = "Attributes\n----------\n"


class InheritsAttributes:
    """A class lists the attributes of its bases in its own docstring too."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        # Python's -OO leaves no docstring to complete.
        if cls.__doc__:
            summary, _, own = inspect.cleandoc(cls.__doc__).partition(_HEADING)
            inherited = (inspect.getdoc(cls.__bases__[0]) or "").partition(_HEADING)[2]
            described = (getattr(value, "entry", "") for value in vars(cls).values())
            entries = "\n".join(filter(None, [inherited, own, *described]))
            cls.__doc__ = f"{summary.rstrip()}\n\n{_HEADING}{entries}"
