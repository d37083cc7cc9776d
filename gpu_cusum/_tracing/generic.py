"""Our own array code is traced with unknown lengths, so that its kernel can be built ahead.

Its inputs are `given` as expressions of C++, and its constants become part of the source.
"""

from collections.abc import Callable
from typing import Any

from gpu_cusum._tracing.arrays import Traced, rule_of, size_of
from gpu_cusum._tracing.graph import Buffer, Given, Graph, building, node
from gpu_cusum._tracing.instructions import Kind
from gpu_cusum._tracing.printing import Arguments, Lowering, source_of
from gpu_cusum._tracing.rules import Index, Rule
from gpu_cusum._tracing.schedule import Schedule, scheduled
from gpu_cusum._tracing.tracing import outputs

# The size of the paths' axis. No other has one that is known.
PATHS = 1009


def given(form: str, kind: type, *shape: Any, least: int = 1) -> Any:
    """`form` may take the index of the first axis. A whole number is at least `least`."""

    def at(place: Index) -> Any:
        gives = Kind.INDEX if kind is int else Kind.NUMBER
        return node("given", *place[: "{0}" in form], kind=gives, data=Given(form, least))

    return Traced(Rule([size_of(size) for size in shape], "i" if kind is int else "f", at))


class _Literals(Arguments):
    def __init__(self, schedule: Schedule, height: str) -> None:
        self.columns, self._height = sorted(set(schedule.offsets.values())), height

    def integer(self, value: Any, key: object) -> str:
        is_column = isinstance(key, Buffer)
        return f"{self.columns.index(value)} * {self._height}" if is_column else str(value)

    def real(self, value: float) -> tuple[str, str]:
        special = {"inf": "infinity()", "-inf": "-infinity()"}.get(repr(value))
        return "copy", special or f"splat({value!r}f)"


def generic_source(path: Callable[[], Any], height: str) -> tuple[str, int]:
    """The body that puts a [step, path] array, and how many columns of this height it stores."""
    with building(Graph(paths=PATHS, is_double=False, is_generic=True)):
        rule = rule_of(path().T)
        # A sum that runs from the last step need not be stored if the steps are put in that order.
        orders = (scheduled(outputs(rule, backwards=own), 0) for own in (False, True))
        schedule = min(orders, key=lambda own: own.height)
        lowering = Lowering(schedule, "put", literals := _Literals(schedule, height))
        return source_of(lowering.instructions), len(literals.columns)
