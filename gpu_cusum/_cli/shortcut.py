"""Reads a plain command line from the commands' own declarations.

Typer takes longer to set itself up than a small job takes to run. It still gets every line that
asks for help, has a mistake, or is at all unusual.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from typer.models import ArgumentInfo

from gpu_cusum._cli.declaring import app
from gpu_cusum._cli.flags import Texts


def _spellings(name: str, info: Any) -> list[str]:
    """Inside Annotated, an option's first spelling lands in the place of its default."""
    given = [own for own in (info.default, *(info.param_decls or ())) if isinstance(own, str)]
    return given or [f"--{name.replace('_', '-')}"]


def plain_call(arguments: Sequence[str]) -> "partial[None] | None":
    commands: dict[str, Callable[..., None]] = {
        own.callback.__name__: own.callback for own in app.registered_commands if own.callback
    }
    if not arguments or (function := commands.get(arguments[0])) is None:
        return None
    hints, words, given = function.__annotations__, list(arguments[1:]), dict[str, Any]()
    places = [name for name, own in hints.items() if isinstance(own.__metadata__[0], ArgumentInfo)]
    names = {
        spelling: name
        for name, own in hints.items()
        if name not in places
        for spelling in _spellings(name, own.__metadata__[0])
    }
    while words:
        if not (word := words.pop(0)).startswith("-") and places:
            given[places.pop(0)] = word
        elif (name := names.get(word)) and hints[name].__origin__ is bool:
            given[name] = True
        elif name and words and not words[0].startswith("-"):
            several = hints[name].__origin__ == Texts
            given[name] = [*given.get(name, ()), words.pop(0)] if several else words.pop(0)
        else:
            return None
    lacking = any(hints[name].__origin__ is str for name in places)
    return None if lacking else partial(function, **given)
