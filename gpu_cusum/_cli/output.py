"""A `Destination` is where a command's result goes.

Every file is checked before the work starts, so that a long job is not lost to a mistyped folder.
"""

import errno
import os
import sys
from itertools import combinations
from pathlib import Path
from typing import Any

from gpu_cusum._errors import InputError
from gpu_cusum._files import check_writable, write_atomically
from gpu_cusum._options import choice, listed
from gpu_cusum._results.base import choose_format

_TABLES = ("breaks", "coefficients", "rows")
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
        self.plot = given.get("plot")
        self._alone = listed("alone", given["alone"]) if "alone" in given else []
        if self._alone and self.plot is None:
            raise InputError("--alone says what to draw, so name the figure's file with --plot")
        self.format = choose_format(
            given["format"].lower() if "format" in given else None, self._path, given.get("table")
        )
        self._table = given.get("table") and choice("table", given["table"], _TABLES)
        paths = {
            name: Path(given[key]) for key, name in _FILES.items() if given.get(key, "-") != "-"
        }
        for (first, one), (second, other) in combinations(paths.items(), 2):
            if os.path.realpath(one) == os.path.realpath(other):
                raise InputError(f"{first} and {second} are the same file, {other}")
        if self._path is not None:
            check_writable(self._path)
        if self.plot is not None:
            from gpu_cusum._display.canvas import check_figure_path

            check_figure_path(self.plot)

    def write_text(self, text: str) -> None:
        if self._path is None:
            return _print(text)
        return write_atomically(self._path, text.encode(errors="backslashreplace"))

    def write(self, result: Any) -> None:
        if self._path is None:
            return _print(result._rendered(self.format, self._table))
        try:
            return write_atomically(self._path, result._encoded(self.format, self._table))
        except (OSError, InputError):
            # The work is done, so it goes to the one place that is left.
            _print(result._rendered(self.format.replace("xlsx", "csv"), self._table))
            raise

    def draw(self, result: Any, **options: Any) -> None:
        if self.plot is not None:
            from gpu_cusum._display.canvas import save_figure

            # Each of several paths that are drawn alone gets a file that is named after it.
            for name in self._alone or [None]:
                path = Path(self.plot)
                path = path.with_stem(f"{path.stem}-{name}") if self._alone[1:] else path
                save_figure(result.plot(**options, **{"alone": name} if name else {}), path)
