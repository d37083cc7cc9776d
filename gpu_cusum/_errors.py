"""What can go wrong, by whose fault it is."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The data or the options cannot be used. The message names the cause."""


class BackendError(RuntimeError):
    """A backend, device or cluster that was asked for does not work."""


class CusumWarning(UserWarning):
    """The job ran, but something about it needs your attention."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about a name that was not found."""
    names = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word.casefold(), names, n=3, cutoff=0.6)
    if near:
        return f"did you mean {' or '.join(repr(names[name]) for name in near)}?"
    shown = ", ".join(list(names.values())[:12])
    return f"choose from {shown}{', ...' if len(names) > 12 else ''}"
