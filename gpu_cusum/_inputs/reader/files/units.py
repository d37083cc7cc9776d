"""A column may have multipliers such as K and M, or units of one kind such as ms and s."""

import re
from collections import Counter
from collections.abc import Mapping

from gpu_cusum._inputs.reader.files.cells import FLAG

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
