"""Checks a study's grid against its trial, and sorts the cells into groups that share a build."""

import inspect
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from gpu_cusum import _options as options
from gpu_cusum._arrays import Floats
from gpu_cusum._engine.one_path import Cell, outcomes_of
from gpu_cusum._errors import InputError, line_at_fault, one_line, option_name, suggestion

MAX_CELLS, MAX_OUTCOMES = 10_000, 64
_COLUMNS = ("length", "outcome", "mean", "standard_error", "sd", "rms", "nan_paths")
# The values that one path gives in one pass. More would leave the cache.
_MAX_OUTPUTS = 1024


def _typed(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"True": True, "False": False}.get(text, text)


def _values(name: str, given: Any) -> list[Any]:
    is_many = isinstance(given, Iterable) and not isinstance(given, str)
    values = list(itertools.islice(given, MAX_CELLS + 1)) if is_many else [given]
    values = [own.item() if isinstance(own, np.generic) else own for own in values]
    if name == "errors" and values:
        return values
    if not values or not all(
        isinstance(own, str) or (isinstance(own, int | float) and math.isfinite(own))
        for own in values
    ):
        raise InputError(f"the values of {name!r} in the grid must be finite numbers or text")
    return list(dict.fromkeys(values))


def read_grid(grid: Any, trial: Callable[..., Any], lengths: int) -> dict[str, list[Any]]:
    if not isinstance(grid, Mapping):
        texts, grid = [grid] if isinstance(grid, str) else grid or (), {}
        for name, sign, values in (str(text).partition("=") for text in texts):
            if not sign or name.strip() in grid:
                raise InputError(f"give each name of {option_name('grid')} once, as shift=0,0.5,1")
            grid[name.strip()] = list(map(_typed, options.terms("grid", values)))
    parameters = list(inspect.signature(trial).parameters.values())[1:]
    named = [own for own in parameters if own.kind not in (own.VAR_POSITIONAL, own.VAR_KEYWORD)]
    known = [own.name for own in named]
    takes_any = any(own.kind is own.VAR_KEYWORD for own in parameters)
    for name in grid:
        if name in _COLUMNS:
            raise InputError(f"{name!r} is a column of a study's table, so rename that parameter")
        if name not in (*known, "errors") and not (takes_any and str(name).isidentifier()):
            hint = suggestion(str(name), [*known, "errors"])
            raise InputError(f"the grid has {name!r}, which the trial does not take: {hint}")
    for own in (own for own in named if own.default is own.empty and own.name not in grid):
        raise InputError(f"the trial takes {own.name!r}, which {option_name('grid')} lacks")
    found = {name: _values(name, given) for name, given in grid.items()}
    if (cells := lengths * math.prod(map(len, found.values()))) > MAX_CELLS:
        raise InputError(f"the study has {cells:,} cells or more, past the limit of {MAX_CELLS:,}")
    return found


def cells_of(grid: Mapping[str, Sequence[Any]]) -> list[Cell]:
    return [dict(zip(grid, own, strict=True)) for own in itertools.product(*grid.values())]


def outcome_names(trial: Callable[..., Any], samples: Iterable[tuple[Floats, Cell]]) -> list[str]:
    """Tries each cell once, so that a fault in any of them shows before the work starts."""
    names: list[str] = []
    for errors, cell in samples:
        where = ", ".join(f"{k}={v}" for k, v in {"length": len(errors), **cell}.items())
        try:
            with np.errstate(all="ignore"):
                found = outcomes_of(trial(errors.copy(), **cell))
        except (ArithmeticError, np.linalg.LinAlgError):
            continue
        except Exception as error:
            kind = f"{type(error).__name__} {line_at_fault(error)}".strip()
            raise InputError(f"with {where}, the trial raised {kind}: {one_line(error)}") from error
        if not 0 < len(found) <= MAX_OUTCOMES:
            raise InputError(f"a trial must have 1 to {MAX_OUTCOMES} outcomes, not {len(found)}")
        if found.keys() != set(names := names or list(found)):
            raise InputError(f"the trial's outcomes are {names}, but with {where} {list(found)}")
        for name, value in found.items():
            is_one = not isinstance(value, tuple | list) and not np.ndim(value)
            if not (isinstance(name, str) and is_one and np.asarray(value).dtype.kind in "biuf"):
                raise InputError(
                    f"the outcome {name!r} must be one number with a name, but is {value!r:.60}: "
                    "return several as a dictionary"
                )
    if not names:
        raise InputError("the trial fails with an arithmetic error in every cell")
    return names


def groups(
    cells: Sequence[Cell], outcomes: int, is_traced: Callable[[list[Cell]], bool]
) -> Iterator[list[Cell]]:
    """Numbers are arguments of one kernel, unless the trial needs them to shape its work.

    Text always does, and a whole number such as a count of lags often does.
    """

    def alike_in(kinds: Any) -> list[list[Cell]]:
        fixed = [n for n in cells[0] if any(type(c[n]) is str for c in cells)]
        fixed += [n for n in cells[0] if all(isinstance(c[n], kinds) for c in cells)]
        found = defaultdict(list)
        for cell in cells:
            found[tuple(cell[name] for name in fixed)].append(cell)
        return list(found.values())

    choices = map(alike_in, (str, int, object))
    size = _MAX_OUTPUTS // outcomes
    for group in next((own for own in choices if is_traced(own[-1][:size])), [list(cells)]):
        count = -(-len(group) // size)
        yield from (group[start::count] for start in range(count))
