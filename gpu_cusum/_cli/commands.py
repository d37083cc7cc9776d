"""What each command does with the options that were given."""

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from gpu_cusum._api.designs import NAMED_DESIGNS
from gpu_cusum._cli.output import Destination
from gpu_cusum._errors import InputError
from gpu_cusum._records import Settings

Given = dict[str, Any]
_READING = ("x", "time", "sheet", "decimal", "date_order", "delimiter", "encoding")
_SOURCE = ("file", "design", "y", *_READING)
_NOT_KEYWORDS = (*_SOURCE, "length", "formula", "no_intercept", "format", "output", "plot")


def _finish(simulate: Callable[..., Any], given: Given, destination: Destination) -> None:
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


def _length_or_design(given: Given) -> Any:
    if ("length" in given) == ("design" in given):
        raise InputError("give either a LENGTH, such as 50, or a --design, such as trend:50")
    text = given.get("length") or given.get("design", "")
    kind, colon, size = text.partition(":")
    named = kind.lower() in NAMED_DESIGNS or (colon and size.isdecimal())
    if "design" in given and (not named or Path(text).is_file()):
        from gpu_cusum._cli.data import read_design

        return read_design(text, given)
    if "length" in given and not named and text[:1].isalpha():
        raise InputError(
            f"LENGTH must be a whole number, but is {text!r}: for a file, use --design"
        )
    for name in _READING:
        if name in given:
            raise InputError(f"--{name.replace('_', '-')} needs a file, given as --design FILE")
    return text


def bounds(given: Given) -> None:
    from gpu_cusum._api.bounds import simulate_bounds

    destination = Destination(given)
    if "method" in given:
        given["method"] = ",".join(given["method"])
        if "," in given["method"]:
            raise InputError("bounds takes one --method; the textbook band comes with every one")
    _finish(partial(simulate_bounds, _length_or_design(given)), given, destination)


def power(given: Given) -> None:
    from gpu_cusum._api.power import simulate_power

    destination = Destination(given)
    _finish(partial(simulate_power, _length_or_design(given)), given, destination)


def test(given: Given) -> None:
    from gpu_cusum._api.breaks import break_test
    from gpu_cusum._cli.data import read_test_data

    destination = Destination(given)
    arguments = read_test_data(given)
    if destination.plot and "formula" not in given:
        from gpu_cusum._display.figures import MOST_SERIES

        if arguments["y"].shape[1] > MOST_SERIES:
            raise InputError(f"--plot draws at most {MOST_SERIES} series: name fewer with --y")
    _finish(partial(break_test, **arguments), given, destination)


def doctor(given: Given) -> None:
    from gpu_cusum._api.doctor import diagnose
    from gpu_cusum._display import summaries, tidy
    from gpu_cusum._results.document import to_json

    destination, found = Destination(given), diagnose()
    if destination.format == "json":
        destination.write(to_json("doctor", found))
    elif destination.format == "csv":
        columns = ("name", "available", "detail", "difference", "reason")
        destination.write(tidy.to_csv({c: [b[c] for b in found["backends"]] for c in columns}))
    else:
        destination.write(summaries.of_diagnosis(found).text() + "\n")
