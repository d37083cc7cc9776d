"""A user's function is found by its name, and is given the law of its errors."""

import runpy
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gpu_cusum._engine.compiling import pilot_errors
from gpu_cusum._errors import InputError, as_typed, one_line, option_name, suggestion
from gpu_cusum._files import EXAMPLE_STATISTICS
from gpu_cusum._models.errors import (
    NORMAL,
    NORMAL_NAMES,
    ErrorDistribution,
    Law,
    WithLaws,
    called_law,
    centre_and_scale,
    error_distribution,
    frozen_law,
    is_discrete,
    tabled_law,
)
from gpu_cusum._models.model import Model
from gpu_cusum._models.supplied import BuiltIn, PathFunction, SuppliedProcess

# The errors of a function of the user's may have any law. A name such as
# t:5 is moved to mean 0 and variance 1, and a frozen distribution stays as it is.

_TRIED_PATHS = 32


def batched(function: PathFunction) -> PathFunction:
    if isinstance(function, BuiltIn):
        return function
    from gpu_cusum._engine import one_path  # a job with no function is spared the tracer

    return one_path.OnePath(function) if one_path.takes_one_path(function) else function


@dataclass(frozen=True, eq=False)
class OwnErrors:
    # As a result's settings have it, from which it can be read again.
    name: str
    drawn: ErrorDistribution
    laws: tuple[Law, ...] = ()
    # The bare names whose mean is not zero, and the errors that they would be as SciPy has them.
    doubtful: tuple[str, ...] = ()
    as_raw: Callable[[PathFunction], PathFunction] | None = None

    def given_to(self, function: PathFunction) -> PathFunction:
        return WithLaws(batched(function), self.laws) if self.laws else batched(function)

    def check_meaning(self, process: SuppliedProcess, function: PathFunction) -> None:
        """Refuses a bare name where the two things that it may mean give other values."""
        if self.as_raw is None or isinstance(function, BuiltIn):
            return
        model = Model(process.length * process.series, None, self.drawn)
        errors = pilot_errors(model, 0, process.series)[:_TRIED_PATHS].astype(float)
        both = (self.given_to(function), self.as_raw(batched(function)))
        moved, raw = (process.changed(function=own).called(errors.copy(), np) for own in both)
        size = np.abs(raw, where=np.isfinite(raw), out=np.zeros(raw.shape)).mean()
        if not np.allclose(moved, raw, rtol=1e-6, atol=1e-6 * size, equal_nan=True):
            name = self.doubtful[0]
            raise InputError(
                f"the law {name} does not have mean 0, and {process.name} depends on whether it is "
                f"moved: give {as_typed('errors', f'{name}:raw')} for SciPy's own, or "
                f"{as_typed('errors', f'{name}:standard')} for mean 0 and variance 1"
            )


def _parts(text: str) -> tuple[str, str]:
    name, _, last = text.strip().lower().rpartition(":")
    return (name, last.strip()) if last.strip() in ("raw", "standard") else (text, "")


def _law(given: Any, *, bare: str = "standard") -> Law:
    frozen = called_law(given) if isinstance(given, str) else given
    if frozen is not None:
        if not hasattr(frozen, "ppf") and not hasattr(frozen, "icdf"):
            raise InputError(
                f"{option_name('errors')} must be the name of a law, such as 't:5', a frozen "
                "distribution of SciPy's, or a list with one for each series"
            )
        return tabled_law(frozen)
    text, form = _parts(given)
    frozen, name = frozen_law(text)
    moves = (0, 1) if (form or bare) == "raw" else centre_and_scale(frozen)
    return tabled_law(frozen, f"{name}:{form}" if form else name, *moves)


def _is_doubtful(given: Any) -> bool:
    if not isinstance(given, str) or "(" in given or _parts(given)[1]:
        return False
    centre, scale = centre_and_scale(frozen_law(given)[0])
    return abs(centre) > 1e-9 * scale


def own_errors(errors: Any, series: int) -> OwnErrors:
    if isinstance(errors, str) and (
        errors.strip().lower() in (*NORMAL_NAMES, "residuals", "robust")
    ):
        return OwnErrors("normal", error_distribution(errors))
    listed = errors.split(";") if isinstance(errors, str) else errors
    listed = list(listed) if isinstance(listed, list | tuple) else [errors]
    if len(listed) not in (1, series):
        raise InputError(
            f"{option_name('errors')} has {len(listed)} laws, so it needs "
            f"{as_typed('series', len(listed))}, but there are {series}"
        )
    doubtful = tuple(own.strip() for own in listed if _is_doubtful(own))
    if isinstance(errors, str) and len(listed) == 1 and "(" not in errors:
        text, form = _parts(errors)
        frozen, _ = frozen_law(text)
        if form != "raw" and not is_discrete(frozen):
            # The backends draw this one themselves.
            drawn, (centre, scale) = error_distribution(text), centre_and_scale(frozen)

            def moved_back(function: PathFunction) -> PathFunction:
                return lambda moved, xp: function(centre + scale * moved, xp)

            name = f"{drawn.name}:{form}" if form else drawn.name
            return OwnErrors(name, drawn, (), doubtful, moved_back if doubtful else None)

    def as_raw(function: PathFunction) -> PathFunction:
        return WithLaws(
            function, [_law(own, bare="raw" if _is_doubtful(own) else "standard") for own in listed]
        )

    tabled = tuple(map(_law, listed))
    name = "; ".join(law.name for law in tabled)
    return OwnErrors(name, NORMAL, tabled, doubtful, as_raw if doubtful else None)


def names_a_file(text: str) -> bool:
    return text.lower().endswith(".py") or ".py:" in text.lower() or text.startswith("example:")


def read_function(text: str) -> Callable[..., Any]:
    """The file is run as a script would be, but not as the main one."""
    file, _, name = text.rpartition(":") if not text.lower().endswith(".py") else (text, "", "")
    file = str(EXAMPLE_STATISTICS) if file == "example" else file
    if not (path := Path(file).expanduser()).is_file():
        raise InputError(f"cannot read {file}: there is no such file")
    sys.path.insert(0, folder := str(path.resolve().parent))
    try:
        # No module has this name afterwards, so its functions travel whole to a cluster's workers.
        defined = runpy.run_path(str(path), run_name="gpu_cusum_user_file")
    except (Exception, SystemExit) as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        place = f" at line {lines[-1]}" if lines else ""
        raise InputError(
            f"{file} raised {type(error).__name__}{place}: {one_line(error)}"
        ) from error
    finally:
        sys.path.remove(folder)
    if not callable(function := defined.get(name)):
        own = [
            key
            for key, value in defined.items()
            if getattr(value, "__module__", "") == "gpu_cusum_user_file"
        ]
        lacks = f"has no function {name!r}" if name else "needs a function's name, as FILE.py:NAME"
        raise InputError(f"{file} {lacks}: {suggestion(name, own) if own else 'it defines none'}")
    if getattr(function, "__name__", "") == name:
        return function  # type: ignore[no-any-return]
    named = partial(function)
    vars(named)["__name__"] = name
    return named
