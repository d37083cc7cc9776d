"""Says what can go wrong, and by whose fault.

A message names an option as its reader would type it: as a keyword in Python, and as a flag on the
command line. Notices are warnings in Python, and plain lines from the command.
"""

import difflib
import inspect
import os
import shlex
import sys
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from unicodedata import category

# What each extra of pyproject.toml installs. Its own name would need a checkout to install from.
_EXTRAS = {
    "compile": "'ziglang>=0.17.1,<0.18'",
    "dask": "distributed",
    "excel": "openpyxl xlrd",
    "numba": "numba",
    "parquet": "pyarrow",
}
_OURS = os.path.join(os.path.dirname(__file__), "_")


class InputError(ValueError):
    """The data or the options cannot be used. The message names the cause."""


class BackendError(RuntimeError):
    """A backend, device or cluster that was asked for does not work."""


class CompilerError(BackendError):
    """A user's function was traced, but cannot be built here."""


class SelfCheckError(BackendError):
    """A kernel ran, and gave other values than NumPy does."""


class FailsOnDeviceError(BackendError, InputError):
    """A user's function works with NumPy, but not with CuPy."""


class LostDigitsError(Exception):
    """A function's values were not all what they should be, so its job needs more precision.

    `path` is the purpose and the number of one on which it overflowed or left an array, if known.
    """

    def __init__(self, path: tuple[int, int] | None = None) -> None:
        super().__init__(path)
        self.path = path


class UntraceableError(Exception):
    """The function does what a kernel cannot. The message gives the cause and the cure."""


class CusumWarning(UserWarning):
    """The job ran, but something about it needs your attention."""


_from_command: ContextVar[bool] = ContextVar("from_command", default=False)
# The flags that are not simply their keywords with hyphens.
_FLAGS = {"X": "--x", "intercept": "--no-intercept", "robust": "--no-robust"}


@contextmanager
def naming_flags() -> Iterator[None]:
    """Makes this thread's messages name the command's flags in the place of Python's keywords."""
    token = _from_command.set(True)
    try:
        yield
    finally:
        _from_command.reset(token)


def command_name(command: str, function: str) -> str:
    """How the user would call another part of the product."""
    return f"`gpu-cusum {command}`" if option_name("y") != "y" else f"`{function}`"


def option_name(keyword: str) -> str:
    """An option as the subject of a sentence. Words that are no keyword pass unchanged."""
    if not (_from_command.get() and keyword.isidentifier()):
        return keyword
    return _FLAGS.get(keyword, f"--{keyword.replace('_', '-')}")


def as_typed(keyword: str, value: object = None) -> str:
    """An option as the user would type it: `--errors robust`, or `errors="robust"` in Python."""
    if _from_command.get():
        if keyword == "compile":
            return f"--compile {'yes' if value else 'no'}"
        if value is None or isinstance(value, bool):
            return option_name(keyword)
        return f"{option_name(keyword)} {shlex.quote(str(value))}"
    if isinstance(value, str):
        return f'{keyword}="{value}"'
    return f"{keyword}={'' if value is None else value}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about a name that was not found."""
    names = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word.casefold(), names, n=3, cutoff=0.6)
    if near:
        return f"did you mean {' or '.join(repr(names[name]) for name in near)}?"
    shown = ", ".join(list(names.values())[:12])
    return f"choose from {shown}{', ...' if len(names) > 12 else ''}"


_listener: ContextVar[Callable[[str], object] | None] = ContextVar("listener", default=None)


@contextmanager
def notices_to(listener: Callable[[str], object]) -> Iterator[None]:
    """Diverts this thread's notices, with no change to the process's warning filters."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def warn(message: str) -> None:
    """Warn at the line of the user's that called into this package."""
    if listener := _listener.get():
        listener(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("gpu_cusum._", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(message), CusumWarning, stacklevel=level)


def printable(text: str) -> str:
    """Control characters spelt out, so that a user's text cannot steer the terminal."""
    if text.isprintable():
        return text
    # Wide and unbreakable spaces are harmless, and Persian and Indic words need their joiners.
    harmless = (c.isprintable() or category(c) == "Zs" or c in "\u200c\u200d" for c in text)
    spelt = (c.encode("unicode_escape").decode() for c in text)
    return "".join(c if ok else code for c, ok, code in zip(text, harmless, spelt, strict=True))


def one_line(error: BaseException) -> str:
    return " ".join(str(error).split())[:400] or type(error).__name__


def line_at_fault(error: BaseException) -> str:
    """The last line of the user's own code that an error passed through, if there is one."""
    frames = [
        f for f in traceback.extract_tb(error.__traceback__) if not f.filename.startswith(_OURS)
    ]
    # A function that lies in a library is the user's too, but not the libraries that it calls.
    own = [
        f for f in frames if f.filename == frames[0].filename or "site-packages" not in f.filename
    ]
    if not own:
        return ""
    text = f", `{own[-1].line}`" if own[-1].line else ""
    return f"at line {own[-1].lineno} of {os.path.basename(own[-1].filename)}{text}"


def install_hint(extra: str) -> str:
    return f"run `pip install {_EXTRAS[extra]}` in the environment that holds gpu-cusum"


def label_text(label: object) -> str:
    return str(label).removesuffix(" 00:00:00")


def has_terminal() -> bool:
    with suppress(AttributeError, OSError, ValueError):
        return sys.stderr.isatty()
    return False


def tell(line: str) -> None:
    """Write to standard error. A good run must not fail because nobody is listening there."""
    with suppress(OSError, ValueError):
        if sys.stderr:
            print(printable(line), file=sys.stderr, flush=True)
