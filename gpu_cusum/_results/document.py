"""Records go to JSON and back, guided by their type annotations.

A field that earlier releases did not write is listed in its record's `_ADDED`, and is None when
such a file is opened. A number that is not finite is null, but in the record's `_UNBOUNDED` fields
infinity is 1e999, which is valid JSON that every reader takes so.
"""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._errors import label_text
from gpu_cusum._results.records import Label, Labels, Settings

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
            from gpu_cusum._labels import restorer  # pandas, which bands and power do not need

            restore = restorer(value["time_type"])
        value = dict.fromkeys(getattr(hint, "_ADDED", ())) | value
        return hint(**{k: from_plain(h, value[k], restore) for k, h in _hints(hint).items()})
    if not isinstance(value, int | float if hint is float else hint):
        raise TypeError(f"{value!r} where a {hint.__name__} belongs")
    return value
