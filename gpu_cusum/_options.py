"""Checks single options, as given in Python or typed on the command line."""

import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal, InvalidOperation
from typing import Any

from gpu_cusum._errors import InputError, suggestion

Count = int | float | str
Names = str | Sequence[str]
Numbers = float | str | Iterable[float | str]

MAX_PATHS = 2_000_000_000
MAX_REPLICATIONS = 1_000_000_000
MAX_LEVELS = 32
MOST_ORDER = 24
MIN_ALPHA = 1e-8


def listed(name: str, value: Any) -> list[Any]:
    """One value or several, with any text split at its commas."""
    several = isinstance(value, Iterable) and not isinstance(value, str)
    items = value if several and getattr(value, "shape", None) != () else [value]
    parts = [p for item in items for p in (item.split(",") if isinstance(item, str) else [item])]
    parts = [part.strip() if isinstance(part, str) else part for part in parts]
    if not parts or any(isinstance(part, str) and not part for part in parts):
        raise InputError(f"{name} has an empty value")
    return parts


def choice(name: str, value: object, known: Sequence[str]) -> str:
    word = str(value).strip().lower()
    if word not in known:
        raise InputError(f"unknown {name} {value!r}: {suggestion(word, known)}")
    return word


def choices(name: str, value: Names, known: Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(choice(name, item, known) for item in listed(name, value)))


def flag(name: str, value: object) -> bool:
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, but is {value!r}")
    return bool(value)


def count(name: str, value: object, least: int, most: int) -> int:
    """A whole number, which may be written as 1e7 or 10_000_000."""
    try:
        exact = Decimal(str(value).strip())
        if not exact.is_finite() or exact != exact.to_integral_value():
            raise InvalidOperation
    except InvalidOperation:
        raise InputError(f"{name} must be a whole number, but is {value!r}") from None
    if exact < least:
        raise InputError(f"{name} must be at least {least:,}, but is {value}")
    if exact > most:
        raise InputError(f"{name} is {value}, past the limit of {most:,}")
    return int(exact)


def number(name: str, value: object) -> float:
    try:
        if isinstance(value, str) and "/" in value:
            top, bottom = value.split("/")
            found = float(top) / float(bottom)
        else:
            found = float(str(value))
    except (ValueError, ZeroDivisionError):
        found = math.nan
    if not math.isfinite(found):
        raise InputError(f"{name} must be a finite number, but is {value!r}")
    return found


def distinct_numbers(name: str, value: Numbers) -> tuple[float, ...]:
    return tuple(dict.fromkeys(number(name, item) for item in listed(name, value)))


def alphas(value: Numbers) -> tuple[float, ...]:
    items = listed("alpha", value)
    levels = distinct_numbers("alpha", [_from_percent(item) for item in items])
    for level in levels:
        if not 0 < level <= 0.5:
            meant = 1 - level if level < 1 else (level if level <= 50 else 100 - level) / 100
            hint = f": did you mean {meant:.6g}?" if 0 < meant <= 0.5 else ""
            raise InputError(f"alpha must be above 0 and at most 0.5, but is {level:g}{hint}")
        if level < MIN_ALPHA:
            raise InputError(f"alpha is {level:g}, past the limit of {MIN_ALPHA:g}")
    if len(levels) > MAX_LEVELS:
        raise InputError(f"alpha has {len(levels)} levels, past the limit of {MAX_LEVELS}")
    return levels


def _from_percent(item: Any, name: str = "alpha") -> Any:
    percent = isinstance(item, str) and item.endswith("%")
    return number(name, item[:-1]) / 100 if percent else item


def level_and_paths(alpha: Numbers, paths: Count) -> tuple[float, int]:
    """Of a test on data."""
    level, *other_levels = alphas(alpha)
    if other_levels:
        raise InputError("a test takes one alpha: its p-values serve for every other level")
    found = count("paths", paths, 1, MAX_PATHS)
    if 1 / (found + 1) > level:
        raise InputError(
            f"too few paths for alpha = {level:g}: a test needs at least "
            f"{math.ceil(1 / level - 1 - 1e-9):,}, but has {found:,}"
        )
    return level, found


def share_or_rows(name: str, value: object) -> float:
    """A share of the sample below 1, or a whole number of rows."""
    found = number(name, _from_percent(value, name))
    if found <= 0 or (found >= 1 and found != int(found)):
        raise InputError(
            f"{name} must be a share of the sample between 0 and 1, or a whole number of rows, but "
            f"is {value}"
        )
    return found if found < 1 else int(found)


def rows_of(size: float, rows: int) -> int:
    return int(size * rows + 1e-9) if size < 1 else int(size)


def confidence(value: object) -> float:
    found = number("level", _from_percent(value, "level"))
    if not 0.5 <= found < 1:
        meant = found / 100 if found > 1 else 1 - found
        hint = f": did you mean {meant:g}?" if 0.5 <= meant < 1 else ""
        raise InputError(f"level must be at least 0.5 and below 1, but is {found:g}{hint}")
    return found


def terms(name: str, value: Any) -> tuple[str, ...]:
    """Names of regressors, split at the commas that are outside brackets, as in lag(y, 2)."""
    items = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    found = tuple(p.strip() for item in items for p in re.split(r",(?![^(]*\))", str(item)))
    if not all(found):
        raise InputError(f"{name} has an empty value")
    return found
