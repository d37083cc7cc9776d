"""This module reads the errors of a function of the user's, which may have any law.

A name such as t:5 is moved to mean 0 and variance 1, and a frozen distribution stays as it is.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_cusum._errors import InputError, as_typed, option_name
from gpu_cusum._inference.options import error_distribution
from gpu_cusum._simulation.compiling import pilot_errors
from gpu_cusum._statistics.critical.statistic import BuiltIn
from gpu_cusum._statistics.models import laws
from gpu_cusum._statistics.models.distributions import NORMAL, ErrorDistribution
from gpu_cusum._statistics.models.laws import Law, WithLaws
from gpu_cusum._statistics.models.model import Model
from gpu_cusum._statistics.processes.supplied import PathFunction, SuppliedProcess

_TRIED_PATHS = 32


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
        return WithLaws(function, self.laws) if self.laws else function

    def check_meaning(self, process: SuppliedProcess, function: PathFunction) -> None:
        """Refuses a bare name where the two things that it may mean give other values."""
        if self.as_raw is None or isinstance(function, BuiltIn):
            return
        model = Model(process.length * process.series, None, self.drawn)
        errors = pilot_errors(model, 0, process.series)[:_TRIED_PATHS].astype(float)
        both = (self.given_to(function), self.as_raw(function))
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
    frozen = laws.called_law(given) if isinstance(given, str) else given
    if frozen is not None:
        if not hasattr(frozen, "ppf") and not hasattr(frozen, "icdf"):
            raise InputError(
                f"{option_name('errors')} must be the name of a law, such as 't:5', a frozen "
                "distribution of SciPy's, or a list with one for each series"
            )
        return laws.tabled_law(frozen)
    text, form = _parts(given)
    frozen, name = laws.frozen_law(text)
    moves = (0, 1) if (form or bare) == "raw" else laws.centre_and_scale(frozen)
    return laws.tabled_law(frozen, f"{name}:{form}" if form else name, *moves)


def _is_doubtful(given: Any) -> bool:
    if not isinstance(given, str) or "(" in given or _parts(given)[1]:
        return False
    centre, scale = laws.centre_and_scale(laws.frozen_law(given)[0])
    return abs(centre) > 1e-9 * scale


def own_errors(errors: Any, series: int) -> OwnErrors:
    if isinstance(errors, str) and (
        errors.strip().lower() in (*laws.NORMAL_NAMES, "residuals", "robust")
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
        frozen, _ = laws.frozen_law(text)
        if form != "raw" and not laws.is_discrete(frozen):
            # The backends draw this one themselves.
            drawn, (centre, scale) = error_distribution(text), laws.centre_and_scale(frozen)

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
