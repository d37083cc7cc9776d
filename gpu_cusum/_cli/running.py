"""The commands share this way from their options to their output.

A command passes the library the same arguments that a Python caller would.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpu_cusum._cli.declaring import Given
from gpu_cusum._cli.output import Destination
from gpu_cusum._errors import InputError, has_terminal, tell
from gpu_cusum._inputs.designs import NAMED_DESIGNS
from gpu_cusum._results.records import Settings

if TYPE_CHECKING:
    from gpu_cusum._inputs.source import DataRequest

_READING = (
    "x", "time", "sheet", "decimal", "date_order", "delimiter", "encoding", "time_format", "header",
    "missing", "zero",
)  # fmt: skip
_SOURCE = ("file", "design", "y", *_READING)
_NOT_KEYWORDS = (
    *_SOURCE,
    "length",
    "formula",
    "no_intercept",
    "format",
    "output",
    "plot",
    "table",
    "alone",
)


def finish(
    simulate: Callable[..., Any], given: Given, destination: Destination, **drawing: Any
) -> Any:
    keywords = {name: value for name, value in given.items() if name not in _NOT_KEYWORDS}
    started = time.monotonic()
    if "no_intercept" in given:
        keywords["intercept"] = False
    result = simulate(**keywords, progress=True)
    source = {name: given[name] for name in _SOURCE if name in given}
    if "file" in given or "x" in given:
        result = replace(result, settings=Settings({**result.settings, **source}))
    destination.write(result)
    destination.draw(result, **drawing)
    if has_terminal():
        tell(f"Took {time.monotonic() - started:.1f} s.")
    return result


def _reading(path: str, given: Given) -> Given:
    """The arguments by which a Python caller would name the same data."""
    keywords = {name.replace("x", "X"): given[name] for name in _READING if name in given}
    return keywords | {"data": path}


def on_data(function: Callable[..., Any], given: Given, **drawing: Any) -> Any:
    from gpu_cusum._inputs.formulas.rewriting import FormulaText

    destination = Destination(given)
    if "formula" in given and ("y" in given or "x" in given):
        raise InputError("--formula names the columns itself: leave out --y and --x")
    y = FormulaText(given["formula"]) if "formula" in given else given.get("y")
    return finish(
        partial(function, y, **_reading(given["file"], given)), given, destination, **drawing
    )


def _design_request(path: str, given: Given) -> "DataRequest":
    from gpu_cusum._api.data import data_request

    return data_request(None, given.get("x"), given | {"data": path})


def length_or_design(given: Given) -> Any:
    if ("length" in given) == ("design" in given):
        raise InputError("give either a LENGTH, such as 50, or a --design, such as trend:50")
    text = given.get("length") or given.get("design", "")
    kind, colon, size = text.partition(":")
    named = kind.lower() in NAMED_DESIGNS or (colon and size.isdecimal())
    if "design" in given and (not named or Path(text).is_file()):
        from gpu_cusum._inputs.datafile import read_design

        return read_design(_design_request(text, given))
    if "length" in given and not named and text[:1].isalpha():
        raise InputError(
            f"LENGTH must be a whole number, but is {text!r}: for a file, use --design"
        )
    for name in _READING:
        if name in given:
            raise InputError(f"--{name.replace('_', '-')} needs a file, given as --design FILE")
    return text
