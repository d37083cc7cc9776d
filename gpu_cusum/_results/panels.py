"""The results that hold several series share these parts.

A series is looked up by its name, and a summary shows only the clearest cases.
"""

from collections.abc import Iterator, Sequence
from typing import Generic, Protocol, TypeVar

from gpu_cusum._errors import InputError, warn
from gpu_cusum._results.records import Settings, look_up

# A summary should fit on a screen or two. CSV and JSON have every series and note.
MAX_ROWS = 60
_MAX_NOTES = 8


class AnySeries(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def status(self) -> str: ...
    @property
    def verdict(self) -> str: ...
    @property
    def warnings(self) -> tuple[str, ...]: ...


S = TypeVar("S", bound=AnySeries)


def named_warnings(all_series: Sequence[AnySeries]) -> list[str]:
    """One that every series has is given once, and with no name."""
    shared = [
        particular
        for particular in all_series[0].warnings
        if all(particular in s.warnings for s in all_series)
    ]
    particular = (
        f"{s.name}: {text}" for s in all_series for text in s.warnings if text not in shared
    )
    return [*shared, *particular]


def notes_on(all_series: Sequence[AnySeries], shown: Sequence[AnySeries]) -> list[str]:
    notes = [f"{series.name}: {series.verdict}" for series in all_series if series.status != "ok"]
    notes += [f"Warning: {warning}." for warning in named_warnings(shown)]
    if len(notes) > _MAX_NOTES:
        notes[_MAX_NOTES:] = ["JSON gives every warning and every cause."]
    if len(shown) < len(all_series):
        notes.append(f"These are the {len(shown)} clearest cases; CSV and JSON give them all.")
    return notes


class OfSeries(Generic[S]):
    series: tuple[S, ...]
    settings: Settings

    def __post_init__(self) -> None:
        home = type(self), self.settings
        for series in self.series:
            vars(series)["_home"] = home

    def __iter__(self) -> Iterator[S]:
        return iter(self.series)

    def _named(self, name: object) -> S:
        named: S = look_up({series.name: series for series in self.series}, str(name), "series")
        return named

    def _only(self) -> S:
        if len(self.series) > 1:
            raise InputError("the result holds several series: pick one, as result[name]")
        return self.series[0]

    def _chosen(self, name: str | None) -> Sequence[S]:
        return self.series if name is None else [self._named(name)]

    @property
    def verdict(self) -> str:
        return self._only().verdict

    def __bool__(self) -> bool:
        warn("a result is always true, so `if result:` is no verdict: look at its fields instead")
        return True
