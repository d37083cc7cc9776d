"""A function of the user's is named as FILE.py:NAME, and is taken from that file."""

import runpy
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gpu_cusum._errors import InputError, one_line, suggestion
from gpu_cusum._files import EXAMPLE_STATISTICS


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

    def named(errors: Any, xp: Any) -> Any:
        return function(errors, xp)

    named.__name__ = name
    return named
