"""Passes the library the arguments that a Python caller would, and writes the result out.

Every file is checked before the work starts, so that a long job is not lost to a mistyped folder.
"""

import errno
import os
import sys
import time
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import typer

import gpu_cusum
from gpu_cusum._bands.planning import NAMED_DESIGNS
from gpu_cusum._cli.commands import COMMANDS, READING
from gpu_cusum._engine.functions import names_a_file, read_function
from gpu_cusum._errors import InputError, has_terminal, option_name, tell, warn
from gpu_cusum._files import check_writable, is_same_file, write_atomically
from gpu_cusum._options import choice, listed
from gpu_cusum._report.records import Settings
from gpu_cusum._report.result import choose_format

_ALARM_STATUS = 3
_SOURCE = ("file", "design", "y", *READING.split())
_NOT_KEYWORDS = (
    *_SOURCE, "length", "statistic", "formula", "format", "output", "plot", "table",
    "caption", "label", "alone", "fail_on_alarm",
)  # fmt: skip
_TABLES = ("breaks", "changes", "coefficients", "rows")
_FILES = {
    "file": "the data file",
    "design": "the design file",
    "bands": "--bands",
    "output": "-o",
    "plot": "--plot",
    "checkpoint": "--checkpoint",
}


def _print(text: str) -> None:
    if sys.stdout is None:
        raise OSError(errno.EBADF, "standard output is closed, so give a file with -o")
    encoding = sys.stdout.encoding or "utf-8"
    try:
        sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
        sys.stdout.flush()
    except OSError as error:
        # Or Python would try again at exit, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise


class Destination:
    def __init__(self, given: dict[str, Any]) -> None:
        self._path = None if given.get("output") == "-" else given.get("output")
        self.plot, self._titles = given.get("plot"), (given.get("caption"), given.get("label"))
        self._alone = listed("alone", given["alone"]) if "alone" in given else []
        if self._alone and self.plot is None:
            raise InputError("--alone says what to draw, so name the figure's file with --plot")
        self.format = choose_format(
            given["format"].lower() if "format" in given else None, self._path, given.get("table")
        )
        self._table = given.get("table") and choice("table", given["table"], _TABLES)
        paths = {
            name: given[key]
            for key, name in _FILES.items()
            if key in given and (given[key] != "-" or key in ("file", "design"))
        }
        for (first, one), (second, other) in combinations(paths.items(), 2):
            if is_same_file(one, other):
                raise InputError(f"{first} and {second} are the same file, {other}")
        if self._path is not None:
            check_writable(self._path)
        if self.plot is not None:
            from gpu_cusum._report.figures import check_figure_path

            check_figure_path(self.plot)

    def write_text(self, text: str) -> None:
        if self._path is None:
            return _print(text)
        return write_atomically(self._path, text.encode(errors="backslashreplace"))

    def write(self, result: Any) -> None:
        if self._path is None:
            return _print(result._rendered(self.format, self._table, *self._titles))
        try:
            return write_atomically(
                self._path, result._encoded(self.format, self._table, *self._titles)
            )
        except (OSError, InputError):
            # The work is done, so it goes to the one place that is left.
            _print(result._rendered(self.format.replace("xlsx", "csv"), self._table))
            raise

    def draw(self, result: Any, **options: Any) -> None:
        if self.plot is not None:
            from gpu_cusum._report.figures import save_figure

            # Each of several paths that are drawn alone gets a file that is named after it.
            for name in self._alone or [None]:
                path = Path(self.plot)
                path = path.with_stem(f"{path.stem}-{name}") if self._alone[1:] else path
                save_figure(result.plot(**options, **{"alone": name} if name else {}), path)


def length_or_design(given: dict[str, Any]) -> Any:
    if ("length" in given) == ("design" in given):
        raise InputError("give either a LENGTH, such as 50, or a --design, such as trend:50")
    text = given.get("length") or given.get("design", "")
    kind, colon, size = text.partition(":")
    named = kind.lower() in NAMED_DESIGNS or (colon and size.isdecimal())
    if "design" in given and (not named or Path(text).is_file()):
        from gpu_cusum._data.datafile import read_design
        from gpu_cusum._data.options import data_request

        return read_design(data_request(None, given.get("x"), given | {"data": text}))
    if "length" in given and not named and text[:1].isalpha():
        raise InputError(
            f"LENGTH must be a whole number, but is {text!r}: for a file, use --design"
        )
    for name in READING.split():
        if name in given:
            raise InputError(f"--{name.replace('_', '-')} needs a file, given as --design FILE")
    return text


def _of_bands(function: str, given: dict[str, Any]) -> tuple[str, Any]:
    if function == "simulate_bounds" and "process" in given:
        names = [name.strip() for text in given["process"] for name in text.split(",")]
        given["process"] = [read_function(name) if names_a_file(name) else name for name in names]
    subject = length_or_design(given)
    # A range starts with a digit, and a named design such as trend:50 with a letter.
    is_table = "length" in given and subject[:1].isdecimal() and {",", ":"} & set(subject)
    if not is_table or function != "simulate_bounds":
        return function, subject
    for name in given.keys() & {"trim", "window", "at", "intercept"}:
        raise InputError(f"{option_name(name)} needs a design, and a table has lengths")
    return "bounds_table", subject


def _call(function: str, given: dict[str, Any]) -> Any:
    reading: dict[str, Any] = {}
    if "file" in given:
        from gpu_cusum._data.formulas import FormulaText

        if "formula" in given and ("y" in given or "x" in given):
            raise InputError("--formula names the columns itself: leave out --y and --x")
        arguments = [FormulaText(given["formula"]) if "formula" in given else given.get("y")]
        reading = {own.replace("x", "X"): given[own] for own in READING.split() if own in given}
        reading["data"] = given["file"]
    elif "statistic" in given:
        arguments = [given["statistic"], given["length"]]
    else:
        function, *arguments = _of_bands(function, given)
    keywords = {name: value for name, value in given.items() if name not in _NOT_KEYWORDS}
    return getattr(gpu_cusum, function)(*arguments, **reading, **keywords, progress=True)


def run_command(name: str, given: dict[str, Any]) -> None:
    destination, started = Destination(given), time.monotonic()
    if name == "doctor":
        from gpu_cusum._cli.doctor import diagnose, render_diagnosis

        return destination.write_text(render_diagnosis(diagnose(), destination.format))
    if "coefficients" in given and "plot" not in given and destination.format != "json":
        warn("--coefficients shows only in the figure and in JSON: add --plot")
    result = _call(COMMANDS[name].function, given)
    if "file" in given or "x" in given:
        source = {own: given[own] for own in _SOURCE if own in given}
        result = replace(result, settings=Settings({**result.settings, **source}))
    destination.write(result)
    destination.draw(result)
    if has_terminal():
        tell(f"Took {time.monotonic() - started:.1f} s.")
    if "fail_on_alarm" in given and any(series.alarm_row for series in result):
        raise typer.Exit(_ALARM_STATUS)
    return None
