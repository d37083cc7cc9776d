"""These functions put numbers and experiments into words.

A simulated p-value at its floor is written as a bound, since that is all that is known.
"""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from gpu_cusum._errors import label_text


def pvalue(value: float, *, at_floor: bool = False) -> str:
    """At the simulation's floor, all that is known is a bound."""
    text = f"{value:.4f}" if value >= 0.001 else f"{value:.2g}" if value >= 1e-4 else f"{value:.1e}"
    text = text.replace(".0e", "e")
    return f"<={text}" if at_floor else "<1e-15" if value < 1e-15 else text


def p_equals(value: float, *, at_floor: bool) -> str:
    return f"p {'<=' if at_floor else '='} {pvalue(value)}"


def p_of(value: float) -> str:
    """For a p-value that was not simulated."""
    return "p < 1e-15" if value < 1e-15 else f"p = {pvalue(value)}"


def percent(alpha: float) -> str:
    """A level too small to read as a percentage is given as it is."""
    return f"{100 * alpha:.6g}%" if alpha >= 1e-5 else f"{alpha:g}"


def method(name: str) -> str:
    return {"conventional": "textbook", "tanizaki": "Tanizaki"}.get(name, name)


def number(value: float | None, digits: int = 4) -> str:
    if value is None or not math.isfinite(value):
        return "-"
    return f"{value:.{digits}f}" if abs(value) < 1e5 else f"{value:.3g}"


def errors(name: str) -> str:
    """Those of a function of the user's, to whom their centre and scale matter."""
    laws = [own.strip() for own in name.split(";")]
    is_moved = [not (own in ("normal", "norm") or own.endswith((":raw", ")"))) for own in laws]
    laws = [own.removesuffix(":standard").removesuffix(":raw") for own in laws]
    if len(laws) == 1:
        return f"{laws[0]} errors" + ", moved to mean 0 and variance 1" * is_moved[0]
    named = ["standardised " * moved + own for own, moved in zip(laws, is_moved, strict=True)]
    return f"{listed(named)} errors"


def share(value: float) -> str:
    return number(value) if value >= 0.001 or not value else f"{value:.2g}"


def model(settings: Mapping[str, Any]) -> str:
    if (functions := settings.get("functions")) and len(functions) == len(settings["process"]):
        several = f"{settings['series']} series of " if (settings["series"] or 1) > 1 else ""
        return f"{several}{settings['length']:,} {errors(settings['errors'])}"
    if settings["length"] is not None:
        return f"{settings['length']:,} {settings['errors']} recursive residuals"
    return (
        f"{settings['observations']:,} observations on {regressors(settings['regressors'])}, "
        f"with {settings['errors']} errors"
    )


def regressors(names: tuple[str, ...]) -> str:
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


def experiment(settings: Mapping[str, Any]) -> str:
    if settings["length"] is not None:
        return "a change in the recursive residuals themselves (Tanizaki's experiment)"
    weights = zip(settings["regressors"], settings["direction"], strict=True)
    moved = ", ".join(name if w == 1 else f"{w:g} x {name}" for name, w in weights if w)
    return f"a change passed through the regression (shift moves: {moved})"


def provenance(settings: Mapping[str, Any], paths: str) -> str:
    sigma = " Sigma is centred." if settings.get("sigma") == "centred" else ""
    ran = {True: ", compiled", False: ", not compiled"}.get(settings.get("compiled"), "")  # type: ignore[arg-type]
    ran += " by Numba" * (settings.get("route") == "numba")
    ran += ", in double precision" * (settings.get("precision") == "float64")
    return f"{paths}, seed {settings['seed']}, {settings['backend']} backend{ran}.{sigma}"


def label(value: object) -> str:
    """Days in a zone are held as midnights, whose clock and offset a reader does not need."""
    return "-" if value is None else re.sub(r" 00:00:00[-+]\d\d:\d\d$", "", label_text(value))


def listed(items: Sequence[str]) -> str:
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else "".join(items)


def is_floor(value: float, paths: int) -> bool:
    return value * (paths + 1) < 1.5


def simulated_p(value: float, paths: int) -> str:
    return p_equals(value, at_floor=is_floor(value, paths))


def figure(value: float | None, digits: int = 5) -> str:
    """Writes a number of any size to significant digits."""
    if value is None or not math.isfinite(value):
        return "-"
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value:.{digits}g}"


def sample(name: str, names: tuple[str, ...], time: Any) -> str:
    span = f"{label(time[0])} to {label(time[-1])}"
    return f"{name} on {regressors(names)}: {len(time):,} observations, {span}."
