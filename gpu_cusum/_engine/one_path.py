"""A function of one path is made into one of many, which is what the backends take.

It is traced with the paths' axis hidden. Failing that Numba compiles it, and failing that it is
called on one path after another. All three see the same errors, and the last is the definition.
"""

import inspect
import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from gpu_cusum._arrays import Floats, on_host
from gpu_cusum._errors import InputError, install_hint, one_line
from gpu_cusum._tracing.arrays import Traced
from gpu_cusum._tracing.functions import traced
from gpu_cusum._tracing.loops import scan
from gpu_cusum._tracing.stand_ins import is_users, stand_in, with_names_replaced
from gpu_cusum._tracing.tracing import fingerprint, of_one_path

Cell = Mapping[str, Any]
# A loop that indexes more steps than this goes to Numba. Without Numba it is unrolled for as long
# as that takes under a second.
_PICKS, _PICKS_WITHOUT_NUMBA = 48, 320
_MAX_KEPT = 32
_drivers: dict[tuple[str, str], Any] = {}
_lock = threading.Lock()


def takes_one_path(function: Callable[..., Any]) -> bool:
    """A second parameter is the array library if it is required, or if it is called `xp`."""
    try:
        given = list(inspect.signature(function).parameters.values())
    except ValueError:
        return True
    if any(own.kind is own.VAR_POSITIONAL for own in given[:2]):
        return False
    second = [own for own in given[1:2] if own.kind < own.VAR_POSITIONAL]
    return not any(own.default is own.empty or own.name == "xp" for own in second)


def outcomes_of(found: Any) -> Mapping[str, Any]:
    if hasattr(found, "_asdict"):
        return dict(found._asdict())
    return found if isinstance(found, Mapping) else {"value": found}


def _jitted(function: Any) -> Any:
    """The user's helpers are compiled too. An index is checked, as it is in Python."""
    import numba

    copy = with_names_replaced(function, lambda own: _jitted(own) if is_users(own) else own)
    return numba.njit(copy, nogil=True, boundscheck=True, error_model="numpy")


def _driver(function: Any, keywords: Sequence[str], picks: Sequence[str]) -> Any:
    """A compiled loop over the paths. Numba freezes globals, so they are a part of its key."""
    import numba

    values = "".join(f", v{place}" for place in range(len(keywords)))
    passed = "".join(f", {name}=v{place}" for place, name in enumerate(keywords))
    source = f"def each(errors, path, out{values}):\n flat = path.reshape(-1)\n"
    source += " for i in range(len(errors)):\n  for t in range(len(flat)): flat[t] = errors[i, t]\n"
    source += f"  found = function(path{passed})\n"
    source += "".join(f"  out[i, {place}] = found{pick}\n" for place, pick in enumerate(picks))
    key = source, fingerprint(function)
    with _lock:
        if key not in _drivers:
            if len(_drivers) == _MAX_KEPT:
                del _drivers[next(iter(_drivers))]
            exec(source, names := {"function": _jitted(getattr(function, "py_func", function))})
            _drivers[key] = numba.njit(names["each"], nogil=True)
        return _drivers[key]


@dataclass(eq=False)
class OnePath:
    """In a study it gives [path, outcome and cell], with the cells of one outcome together."""

    func: Callable[..., Any]
    cells: Sequence[Cell] = ({},)
    outcomes: Sequence[str] = ()
    # Once Numba runs it: how each number is picked from what it returns, and the shape of one.
    in_numba: tuple[tuple[str, ...], tuple[int, ...]] | None = None
    # Whether Numba has refused it, so that its loops had better be unrolled.
    unrolls: bool = False

    def _of_cell(self, function: Callable[..., Any], errors: Any, cell: Cell) -> Any:
        found = function(errors, **cell)
        if not self.outcomes:
            return found
        if (named := outcomes_of(found)).keys() != set(self.outcomes):
            raise InputError(
                f"its outcomes change, from {', '.join(self.outcomes)} to "
                f"{', '.join(map(str, named))}"
            )
        return tuple(named[name] for name in self.outcomes)

    def _traced(self, errors: Traced) -> Any:
        function, first = stand_in(self.func, is_own=True), self.cells[0]
        if not self.outcomes:
            return function(errors)
        columns = {name: [cell[name] for cell in self.cells] for name in first}
        moving = {name: np.array(own) for name, own in columns.items() if len(set(own)) > 1}

        def step(t: Any, _: object) -> tuple[tuple[()], tuple[Any, ...]]:
            cell = {**first, **{name: traced(own)[t] for name, own in moving.items()}}
            return (), self._of_cell(function, errors.copy(), cell)

        return np.concatenate([own * 1.0 for own in scan(step, (), 0, len(self.cells))[1]])

    def _in_python(self, errors: Floats, cell: Cell) -> Floats:
        def of_path(path: Floats) -> Any:
            try:
                return self._of_cell(self.func, path, cell)
            except (ArithmeticError, np.linalg.LinAlgError):
                if not self.outcomes:
                    raise
                # A study counts this path as failed, as it does when a kernel gives NaN.
                return [np.nan] * len(self.outcomes)

        # A function may hand back the same array each time.
        return np.array([np.array(of_path(path)) for path in errors])

    def _by_numba(self, errors: Floats, cell: Cell) -> Floats:
        assert self.in_numba is not None
        (picks, shape), function = self.in_numba, self.func
        while isinstance(function, partial) and not function.args:
            cell, function = {**function.keywords, **cell}, function.func
        out = np.empty((len(errors), len(picks), *shape))
        rows, path = (
            np.ascontiguousarray(errors).reshape(len(errors), -1),
            np.empty(errors.shape[1:]),
        )
        _driver(function, list(cell), picks)(rows, path, out, *cell.values())
        return out if self.outcomes else out[:, 0]

    def _values(self, errors: Floats, cell: Cell) -> Floats:
        if self.in_numba:
            try:
                return self._by_numba(errors, cell)
            except (ArithmeticError, LookupError, ValueError, AssertionError):
                pass  # Python raises the same, and says at which line.
        return self._in_python(errors.astype(float), cell)

    def __call__(self, errors: Any, xp: Any) -> Any:
        if isinstance(errors, Traced):
            picks = _PICKS if find_spec("numba") and not self.unrolls else _PICKS_WITHOUT_NUMBA
            return of_one_path(self._traced, errors, picks)
        errors = on_host(errors)
        found = [self._values(errors, cell) for cell in self.cells]
        return xp.asarray(
            np.stack(found, -1).reshape(len(errors), -1) if self.outcomes else found[0]
        )

    def try_numba(self, errors: Floats) -> str:
        """Gives the cause, if Numba cannot take it. `errors` are some paths to compare on."""
        if not find_spec("numba"):
            return f"Numba may compile it: {install_hint('numba')}"
        self.in_numba, cell = None, self.cells[0]
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            expected = self._in_python(errors.copy(), cell)
            try:
                one = self.func(errors[0].copy(), **cell)
                form = "[{!r}]" if isinstance(one, Mapping) else ".{}" * hasattr(one, "_asdict")
                picks = tuple(map(form.format, self.outcomes)) or ("",)
                self.in_numba = picks, expected.shape[1 + bool(self.outcomes) :]
                found = self._by_numba(errors.copy(), cell)
                size = np.abs(expected[np.isfinite(expected)] * 1.0).max(initial=0)
                if np.allclose(found, expected, 1e-7, 1e-9 * size, equal_nan=True):
                    return ""
                cause = "it gives other values there"
            except Exception as error:
                lines = [own for own in str(error).splitlines() if "nopython mode" not in own]
                cause = one_line(ValueError(next(filter(None, lines), type(error).__name__)))
                cause = cause.partition(" of type ")[0]
        self.in_numba = None
        return f"Numba cannot take it either ({cause})"
