"""Numbers are read as people write them, with decimal points or commas and grouped thousands.

The decimal mark is told from the whole column. Where that leaves it open, the user is asked.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._data.files.cells import FLAG, Cell, Uncalculated, is_missing
from gpu_cusum._errors import InputError, as_typed, warn

_SUFFIXED = re.compile(r"(.*[\d.]) ?(\u00b0?[A-Za-z\u00b5\u03bc]{1,4}(?:/[a-z]{1,3})?)(\)?)")
_MULTIPLIERS = {"": 1, "k": 1e3, "K": 1e3, "m": 1e6, "M": 1e6, "mn": 1e6, "B": 1e9, "bn": 1e9}
_MULTIPLIERS |= {"G": 1e9, "T": 1e12, "tn": 1e12}
_PREFIXES = {"n": 1e-9, "u": 1e-6, "\u00b5": 1e-6, "\u03bc": 1e-6, "m": 1e-3, "c": 1e-2, "": 1}
_PREFIXES |= {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_PREFIXES |= {f"{prefix}i": 1024.0 ** (power + 1) for power, prefix in enumerate("KMGT")}
_OF_TIME = {"sec": 1, "m": 60, "min": 60, "h": 3600}


def _sizes(suffixes: set[str]) -> Mapping[str, float] | None:
    """What each suffix stands for, if they are all of one kind."""
    if suffixes <= _MULTIPLIERS.keys() and suffixes != {"m"}:
        return _MULTIPLIERS
    shortest = min(suffixes, key=len)
    for base in ("s", *(shortest[start:] for start in reversed(range(len(shortest))))):
        sizes = {prefix + base: size for prefix, size in _PREFIXES.items()} | (
            _OF_TIME if base == "s" else {}
        )
        if suffixes <= sizes.keys():
            return sizes
    return None


def without_units(texts: Mapping[int, str]) -> tuple[dict[int, str], dict[int, float], str] | None:
    """If there are units: the bare numbers, the factor of each, and the unit that results."""
    parts = {place: _SUFFIXED.fullmatch(text) for place, text in texts.items()}
    # Zero is the same in every unit.
    suffixes = {
        place: own[2] if own else ""
        for place, own in parts.items()
        if own or texts[place].strip("0.,")
    }
    counts = Counter(suffixes.values())
    is_flagged = all(FLAG.search(texts[place]) for place, suffix in suffixes.items() if suffix)
    if (
        not counts.keys() - {""}
        or (is_flagged and len(counts.keys() - {""}) < 2)
        or not (sizes := _sizes(set(counts)))
    ):
        return None
    unit = "" if sizes is _MULTIPLIERS else counts.most_common(1)[0][0]
    bare = {place: own[1] + own[3] if own else texts[place] for place, own in parts.items()}
    return bare, {place: sizes[suffix] / sizes[unit] for place, suffix in suffixes.items()}, unit


_MAX_GAP, _TO_JUDGE = 100, 50
MARKS = {"point": ".", "comma": ","}
_OTHER = {".": ",", ",": "."}
_SPELLINGS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2019": "'"} | dict.fromkeys("\xa0\u202f\u2009", " ")
)
_DRESSED = re.compile(r"(\()?([+-]?) ?([$€£¥]?) ?([+-]?[\d.,].*?) ?([$€£¥%]?)(?(1)\))")


def _grammar(mark: str) -> re.Pattern[str]:
    group = f"[{_OTHER[mark]}' ]"
    # The second way to group is the Indian one, 12,34,567.
    whole = rf"\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}}"
    return re.compile(rf"[+-]?(({whole})([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?", re.ASCII)


_GRAMMARS = {mark: _grammar(mark) for mark in _OTHER}


def _undressed(text: str) -> tuple[str, str]:
    """Takes off the unit, which comes second, and reads an accountant's brackets as a sign."""
    if text[-1].isdigit() and text[0] in "-0123456789" and text.isascii() and "$" not in text:
        return text, ""
    match = _DRESSED.fullmatch(text := text.translate(_SPELLINGS))
    if not match:
        return text, ""
    return ("-" if match[1] else "") + match[2] + match[4], match[3] + match[5]


def _value(text: str, mark: str) -> float | None:
    if _GRAMMARS[mark].fullmatch(text):
        digits = text.replace(_OTHER[mark], "").replace(" ", "").replace("'", "")
        return float(digits.replace(",", ".")) if digits.count(mark) < 2 else None
    word = text.casefold()
    if word.lstrip("+-") in ("inf", "infinity"):
        return float(word)
    return {"true": 1.0, "false": 0.0}.get(word)


def marks_shown(cells: Iterable[Cell]) -> list[str]:
    """The decimal mark of each cell that can be read in just one way."""
    shown = []
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            text = _undressed(cell)[0]
            fitting = [mark for mark in _OTHER if _value(text, mark) is not None]
            shown += fitting if len(fitting) == 1 else []
    return shown


def _decide(
    texts: Sequence[str], name: str, delimiter: str | None, elsewhere: Callable[[], set[str]]
) -> str:
    """The decimal mark of a column."""
    if shown := marks_shown(texts):
        return max(_OTHER, key=shown.count)
    doubtful = [t for t in texts if ("." in t or "," in t) and _value(t, ".") != _value(t, ",")]
    if not doubtful:
        return "."
    seen = "," if any("," in text for text in doubtful) else "."
    if len(others := elsewhere()) == 1:
        return others.pop()
    # Next to 963, the number 1.120 may be no decimal.
    has_hundreds = any(re.fullmatch(r"-?\d{3}", text) for text in texts)
    may_group = has_hundreds and all(re.fullmatch(r"-?\d\d?\D\d+", text) for text in doubtful)
    if seen == "." and not others and delimiter != ";" and (delimiter == "," or not may_group):
        return "."
    if seen == "," and may_group and delimiter == ",":
        return "."
    raise InputError(
        f"{doubtful[0]} in column {name!r} could have a decimal mark or a thousands separator: "
        f"say which mark is the decimal one, with {as_typed('decimal', 'point')} or "
        f"{as_typed('decimal', 'comma')}"
    )


def _plain_numbers(cells: Sequence[Cell], mark: str | None, delimiter: str | None) -> Floats | None:
    """Converts all the cells at once, where none can be in doubt."""
    with suppress(TypeError, ValueError):
        if mark != "," and delimiter == "," and not re.search(r"[^-+.0-9eE]", "".join(cells)):
            return np.array(list(map(float, cells)))
    return None


def _convert(
    values: Floats,
    factors: dict[int, float],
    unit: str,
    cells: Sequence[Cell],
    rows: Sequence[int],
    name: str,
) -> None:
    scales = np.array([factors.get(place, 1) for place in range(len(values))])
    values *= scales
    scaled, plain = (
        np.abs(values[own & (np.abs(values) > 0)]) for own in (scales != 1, scales == 1)
    )
    place = int((scales != 1).argmax()) if len(scaled) else next(iter(factors))
    where = f"{cells[place]!r} in row {rows[place]}"
    # A letter may also be a flag, which the sizes then show.
    if not unit and len(plain) and len(scaled) and scaled.min() > _MAX_GAP * plain.max():
        raise InputError(
            f"row {rows[place]}, column {name!r}: {cells[place]!r} is far from the plain numbers, "
            "so its letter may be a flag: take it out"
        )
    how = f"in {unit}" if unit else "with their multipliers"
    warn(f"the values of {name!r} were read {how}, as {values[place]:.10g} for {where}")


def parse_numbers(
    cells: Sequence[Cell],
    rows: Sequence[int],
    name: str,
    mark: str | None,
    delimiter: str | None,
    elsewhere: Callable[[], set[str]],
) -> Floats:
    """`elsewhere` gives the decimal marks that the rest of the file shows."""
    plain = _plain_numbers(cells, mark, delimiter)
    if plain is not None and (mark or marks_shown(cells[:_TO_JUDGE]) or "," not in elsewhere()):
        return plain
    values, texts, flagged = np.full(len(cells), np.nan), {}, []
    units: dict[str, int] = {}
    written = {
        place: cell
        for place, cell in enumerate(cells)
        if isinstance(cell, str) and not is_missing(cell)
    }
    bare, factors, common_unit = without_units(written) or (written, {}, "")
    for place, cell in enumerate(cells):
        if isinstance(cell, int | float):
            values[place] = cell
        elif isinstance(cell, Uncalculated):
            raise InputError(
                f"row {rows[place]}, column {name!r}: the formula there was never calculated, so "
                "open the workbook in a spreadsheet program and save it again"
            )
        elif not is_missing(cell):
            text = bare.get(place, str(cell))
            if not text[-1].isdigit() and FLAG.search(text):
                text = FLAG.sub("", text)
                flagged.append(place)
            texts[place], unit = _undressed(text)
            units.setdefault(unit, place)
    mark = mark or _decide(list(texts.values()), name, delimiter, elsewhere)
    for place, text in texts.items():
        if (value := _value(text, mark)) is None:
            style = "point" if mark == "." else "comma"
            mixed = f" with a decimal {style}" if _value(text, _OTHER[mark]) is not None else ""
            raise InputError(
                f"row {rows[place]}, column {name!r}: {str(cells[place])[:40]!r} is not a "
                f"number{mixed}: if it stands for a missing value, name it with "
                f"{as_typed('missing')}, or if for zero, with {as_typed('zero')}"
            )
        values[place] = value
    typed = np.isfinite(values).sum() > len(texts)
    if len(units.keys() - {""}) > 1 or ("%" in units and (len(units) > 1 or typed)):
        place = max(units.values())
        raise InputError(
            f"row {rows[place]}, column {name!r}: {cells[place]!r} is not in the unit of the others"
        )
    if factors:
        _convert(values, factors, common_unit, cells, rows, name)
    if flagged:
        warn(
            f"{len(flagged):,} value(s) of {name!r} were read without their flags, as "
            f"{cells[flagged[0]]!r} in row {rows[flagged[0]]}"
        )
    return values
