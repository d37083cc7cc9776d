"""What the commands share, from their options to their output."""

import sys
import time
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from gpu_cusum._cli.declaring import Given
from gpu_cusum._cli.output import Destination
from gpu_cusum._errors import InputError
from gpu_cusum._inputs.designs import NAMED_DESIGNS
from gpu_cusum._results.records import Settings

_READING = ("x", "time", "sheet", "decimal", "date_order", "delimiter", "encoding")


_SOURCE = ("file", "design", "y", *_READING)


_NOT_KEYWORDS = (*_SOURCE, "length", "formula", "no_intercept", "format", "output", "plot")


def finish(simulate: Callable[..., Any], given: Given, destination: Destination) -> None:
    keywords = {name: value for name, value in given.items() if name not in _NOT_KEYWORDS}
    started, watched = time.monotonic(), sys.stderr.isatty()
    result = simulate(**keywords, intercept="no_intercept" not in given, progress=watched)
    source = {name: given[name] for name in _SOURCE if name in given}
    if "file" in given or "x" in given:
        result = replace(result, settings=Settings({**result.settings, **source}))
    destination.write(result._rendered(destination.format))
    destination.draw(result)
    if watched:
        print(f"Took {time.monotonic() - started:.1f} s.", file=sys.stderr)


def length_or_design(given: Given) -> Any:
    if ("length" in given) == ("design" in given):
        raise InputError("give either a LENGTH, such as 50, or a --design, such as trend:50")
    text = given.get("length") or given.get("design", "")
    kind, colon, size = text.partition(":")
    named = kind.lower() in NAMED_DESIGNS or (colon and size.isdecimal())
    if "design" in given and (not named or Path(text).is_file()):
        from gpu_cusum._inputs.datafile import read_design

        return read_design(data_file(text, given), given.get("x", []), given.get("time"))
    if "length" in given and not named and text[:1].isalpha():
        raise InputError(
            f"LENGTH must be a whole number, but is {text!r}: for a file, use --design"
        )
    for name in _READING:
        if name in given:
            raise InputError(f"--{name.replace('_', '-')} needs a file, given as --design FILE")
    return text


def data_file(path: str, given: Given) -> Any:
    from gpu_cusum._inputs.datafile import DataFile
    from gpu_cusum._inputs.files.opening import FileOptions

    reading = FileOptions(**{own.name: given.get(own.name) for own in fields(FileOptions)})
    return DataFile(path=path, reading=reading, date_order=given.get("date_order"))
