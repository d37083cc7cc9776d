"""A class that extends another lists the other's attributes in its own docstring too."""

import inspect
from typing import TypeVar

Class = TypeVar("Class", bound=type)
_HEADING = "Attributes\n----------\n"


def with_inherited_attributes(own: Class) -> Class:
    # Python's -OO leaves no docstring to complete.
    if own.__doc__ and _HEADING in (base := inspect.getdoc(own.__bases__[0]) or ""):
        summary, _, added = inspect.cleandoc(own.__doc__).partition(_HEADING)
        own.__doc__ = f"{summary.rstrip()}\n\n{_HEADING}{base.partition(_HEADING)[2]}\n{added}"
    return own
