"""These functions check single options, as given in Python or typed on the command line.

The command passes its options on as text, so that both kinds of user get the same checks.
"""

import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal, InvalidOperation
from typing import Any, TypeVar

from gpu_cusum._errors import InputError, option_name, suggestion

Count = int | float | str
Names = str | Sequence[str]
Numbers = float | str | Iterable[float | str]

Word = TypeVar("Word", bound=str)

# The kernels count the paths of one replication in a signed 32-bit integer.
MAX_PATHS = 2_000_000_000
# With `MAX_PATHS`, this keeps the number of every path within 64 bits.
MAX_REPLICATIONS = 1_000_000_000
# The counts of all levels must fit in a GPU block's shared memory.
MAX_LEVELS = 32
# Two years of monthly data, or a day of hourly data.
MAX_AR_ORDER = 24
# The tables of pointwise bands reach little further into the tails.
MIN_ALPHA = 1e-8
# The error series of a function, and the errors that one of its paths may have in all.
MAX_SERIES, MAX_DRAWS_A_PATH = 1_000, 10_000_000
_BETWEEN_DATES = r"(?<![a-zA-Z.] \d)(?<![a-zA-Z.] \d\d),"
SIDES = ("both", "upper", "lower")


class Default(int):
    """A default count, which can be told from the same count when the user gives it."""


def listed(name: str, value: Any) -> list[Any]:
    """One value or several, with any text split at its commas."""
    several = isinstance(value, Iterable) and not isinstance(value, str)
    items = value if several and getattr(value, "shape", None) != () else [value]
    parts = [p for item in items for p in (item.split(",") if isinstance(item, str) else [item])]
    parts = [part.strip() if isinstance(part, str) else part for part in parts]
    if not parts or any(isinstance(part, str) and not part for part in parts):
        raise InputError(f"{option_name(name)} has an empty value")
    return parts


def choice(name: str, value: object, known: Sequence[Word]) -> Word:
    word = str(value).strip().lower()
    for candidate in known:
        if word == candidate:
            return candidate
    where = "" if option_name(name) == name else f" for {option_name(name)}"
    raise InputError(f"unknown {name} {value!r}{where}: {suggestion(word, known)}")


def choices(name: str, value: Names, known: Sequence[Word]) -> tuple[Word, ...]:
    return tuple(dict.fromkeys(choice(name, item, known) for item in listed(name, value)))


def flag(name: str, value: object) -> bool:
    if value not in (True, False):
        raise InputError(f"{option_name(name)} must be True or False, but is {value!r}")
    return bool(value)


def count(name: str, value: object, least: int, most: int) -> int:
    """A whole number, which may be written as 1e7 or 10_000_000."""
    try:
        exact = Decimal(str(value).strip())
        if not exact.is_finite() or exact != exact.to_integral_value():
            raise InvalidOperation
    except InvalidOperation:
        raise InputError(f"{option_name(name)} must be a whole number, but is {value!r}") from None
    if exact < least:
        raise InputError(f"{option_name(name)} must be at least {least:,}, but is {value}")
    if exact > most:
        raise InputError(f"{option_name(name)} is {value}, past the limit of {most:,}")
    return int(exact)


def number(name: str, value: object) -> float:
    try:
        if isinstance(value, str) and "/" in value:
            top, bottom = value.split("/")
            parsed = float(top) / float(bottom)
        else:
            parsed = float(str(value))
    except (ValueError, ZeroDivisionError):
        parsed = math.nan
    if not math.isfinite(parsed):
        raise InputError(f"{option_name(name)} must be a finite number, but is {value!r}")
    return parsed


def distinct_numbers(name: str, value: Numbers) -> tuple[float, ...]:
    return tuple(dict.fromkeys(number(name, item) for item in listed(name, value)))


def alphas(value: Numbers) -> tuple[float, ...]:
    items = listed("alpha", value)
    levels = distinct_numbers("alpha", [_from_percent(item) for item in items])
    for level in levels:
        if not 0 < level <= 0.5:
            meant = 1 - level if level < 1 else (level if level <= 50 else 100 - level) / 100
            hint = f": did you mean {meant:.6g}?" if 0 < meant <= 0.5 else ""
            raise InputError(
                f"{option_name('alpha')} must be above 0 and at most 0.5, but is {level:g}{hint}"
            )
        if level < MIN_ALPHA:
            raise InputError(
                f"{option_name('alpha')} is {level:g}, past the limit of {MIN_ALPHA:g}"
            )
    if len(levels) > MAX_LEVELS:
        raise InputError(
            f"{option_name('alpha')} has {len(levels)} levels, past the limit of {MAX_LEVELS}"
        )
    return levels


def one_alpha(value: Numbers) -> float:
    level, *others = alphas(value)
    if others:
        raise InputError(f"give one {option_name('alpha')} here, and not {1 + len(others)}")
    return level


def single_number(name: str, value: Any) -> float:
    """It may be infinite, or an array with one number in it."""
    try:
        parsed = float(value.item() if hasattr(value, "item") else value)
    except (TypeError, ValueError):
        parsed = math.nan
    if math.isnan(parsed):
        raise InputError(f"{option_name(name)} must be one number, but is {value!r}")
    return parsed


def tolerance(value: object, **sizes: object) -> float:
    """It chooses the job's size, so the options that would fix that size must not be given."""
    for name, size in sizes.items():
        if not isinstance(size, Default):
            raise InputError(
                f"{option_name('tolerance')} chooses the {name} itself: give it or "
                f"{option_name(name)}, but not both"
            )
    if (error := number("tolerance", value)) <= 0:
        raise InputError(f"{option_name('tolerance')} must be above 0, but is {value}")
    return error


def seed(value: object) -> int:
    return count("seed", value, 0, 2**64 - 1)


def series(value: object, length: int) -> int:
    number = count("series", value, 1, MAX_SERIES)
    if number * length > MAX_DRAWS_A_PATH:
        raise InputError(
            f"{number} series of {length:,} steps are past the limit of {MAX_DRAWS_A_PATH:,} "
            "errors a path"
        )
    return number


def compilation(value: object) -> bool | None:
    """None stands for either way."""
    words = {"auto": None, "true": True, "yes": True, "false": False, "no": False}
    return words[choice("compile", value, list(words))]


def _from_percent(item: Any, name: str = "alpha") -> Any:
    percent = isinstance(item, str) and item.endswith("%")
    return number(name, item[:-1]) / 100 if percent else item


def level_and_paths(alpha: Numbers, paths: Count) -> tuple[float, int]:
    """Checks the level and the paths of a test on data."""
    level, *other_levels = alphas(alpha)
    if other_levels:
        raise InputError(
            f"a test takes one {option_name('alpha')}: its p-values serve for every other level"
        )
    path_count = count("paths", paths, 1, MAX_PATHS)
    if 1 / (path_count + 1) > level:
        raise InputError(
            f"too few {option_name('paths')} for {option_name('alpha')} = {level:g}: a test needs "
            f"at least {math.ceil(1 / level - 1 - 1e-9):,}, but has {path_count:,}"
        )
    return level, path_count


def share_or_rows(name: str, value: object) -> float:
    """A share of the sample below 1, or a whole number of rows."""
    size = number(name, _from_percent(value, name))
    if size <= 0 or (size >= 1 and size != int(size)):
        raise InputError(
            f"{option_name(name)} must be a share of the sample between 0 and 1, or a whole "
            f"number of rows, but is {value}"
        )
    return size if size < 1 else int(size)


def rows_of(size: float, rows: int) -> int:
    return int(size * rows + 1e-9) if size < 1 else int(size)


def confidence(value: object) -> float:
    coverage = number("level", _from_percent(value, "level"))
    if not 0.5 <= coverage < 1:
        meant = coverage / 100 if coverage > 1 else 1 - coverage
        hint = f": did you mean {meant:g}?" if 0.5 <= meant < 1 else ""
        raise InputError(
            f"{option_name('level')} must be at least 0.5 and below 1, but is {coverage:g}{hint}"
        )
    return coverage


def terms(name: str, value: Any) -> tuple[str, ...]:
    """Names of regressors, split at the commas that are outside brackets, as in lag(y, 2)."""
    items = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    names = tuple(p.strip() for item in items for p in re.split(r",(?![^(]*\))", str(item)))
    if not all(names):
        raise InputError(f"{option_name(name)} has an empty value")
    return names


def dates(name: str, value: Any) -> list[Any]:
    """One label or several. A comma after a month's name and its day is part of one date."""
    if value is None:
        return []
    several = (
        isinstance(value, Iterable)
        and not isinstance(value, str)
        and getattr(value, "shape", None) != ()
    )
    found: list[Any] = []
    for item in list(value) if several else [value]:
        found += re.split(_BETWEEN_DATES, item) if isinstance(item, str) else [item]
    if not found or any(isinstance(date, str) and not date.strip() for date in found):
        raise InputError(f"{option_name(name)} has an empty value")
    return [date.strip() if isinstance(date, str) else date for date in found]


def refuse_beside(option: str, **others: object) -> None:
    """Names the first of the others that was given."""
    for name, value in others.items():
        if value is not None and value is not False:
            raise InputError(f"{option_name(name)} cannot go with {option_name(option)}")


def defaults_of(group: type) -> dict[str, Any]:
    """A group of options is a TypedDict, each of whose annotations ends with its default."""
    return {name: hint.__metadata__[0] for name, hint in group.__annotations__.items()}
