"""The results that hold several series share these parts.

A series is looked up by its name, and a summary shows only the clearest cases.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._errors import InputError, warn
from gpu_cusum._report.records import InheritsAttributes, Labels, ReadOnlyArrays, look_up
from gpu_cusum._report.result import Result
from gpu_cusum._report.tables import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A summary should fit on a screen or two. CSV and JSON have every series and note.
MAX_ROWS = 60
_MAX_NOTES = 8


@dataclass(frozen=True, kw_only=True)
class SeriesModel:
    """What was added to the user's regressors, by request or by choice.

    Attributes
    ----------
    trend : bool
        Whether there is a straight line in elapsed time.
    season : int, str or None
        The rows in the season's cycle, or "day", "week", "month" or "year". Of several seasons, it
        is the longest.
    seasons : tuple or None
        All the seasons, from the shortest.
    log : bool or None
        Whether the model is of the logarithm of y. The result's `y`, fit and coefficients are then
        in logarithms too.
    """

    trend: bool
    season: Any
    seasons: tuple[Any, ...] | None = None
    log: bool | None = None

    def __getitem__(self, name: str) -> Any:
        return look_up(vars(self), name, "field")


@dataclass(frozen=True, eq=False, kw_only=True)
class SeriesRecord(InheritsAttributes, ReadOnlyArrays):
    """What was found in one series.

    Attributes
    ----------
    name : str
        The name of the series.
    status : str
        "ok", or "untested" with the cause as `verdict`.
    verdict : str
        The finding in words.
    nobs : int or None
        The number of rows that were used.
    undecided : str or None
        The cause for which the data cannot answer, if they cannot. Nothing is then rejected.
    warnings : tuple of str
        Doubts about the finding, each with its remedy.
    time_type : str or None
        The kind of the labels, by which `load` restores them.
    time, y : ndarray or None
        The label and the value of each row.
    """

    name: str
    status: str = "ok"
    verdict: str = ""
    nobs: int | None = None
    undecided: str | None = None
    warnings: tuple[str, ...] = ()
    time_type: str | None = field(default=None, repr=False)
    time: Labels | None = field(default=None, repr=False)
    y: Floats | None = field(default=None, repr=False)

    @property
    def _is_found(self) -> bool:
        return bool(getattr(self, "reject", None) or getattr(self, "alarms", None))

    def _repr_html_(self) -> str:
        """In a notebook it shows as a result that held it alone would."""
        if self.status != "ok" or "_home" not in vars(self):
            return Report([f"{self.name}: {self.verdict}"]).html()
        kind, settings = vars(self)["_home"]
        return str(kind(settings=settings, series=(self,))._repr_html_())


S = TypeVar("S", bound=SeriesRecord)
T = TypeVar("T")


def named_warnings(all_series: Sequence[SeriesRecord]) -> list[str]:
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


def notes_on(all_series: Sequence[SeriesRecord], shown: Sequence[SeriesRecord]) -> list[str]:
    notes = [f"{series.name}: {series.verdict}" for series in all_series if series.status != "ok"]
    notes += [f"Warning: {warning}." for warning in named_warnings(shown)]
    if len(notes) > _MAX_NOTES:
        notes[_MAX_NOTES:] = ["JSON gives every warning and every cause."]
    if len(shown) < len(all_series):
        notes.append(f"These are the {len(shown)} clearest cases; CSV and JSON give them all.")
    return notes


class OfOnly(Generic[T]):
    """A field of a result's one series, as an attribute of the result."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name
        self.entry = f"{name} : as in `series`\n    With one series, its `{name}`."

    def __get__(self, result: Any, owner: type | None = None) -> T:
        return cast(T, self if result is None else getattr(result._only(), self._name))


class OfSeries(Result, Generic[S]):
    """Holds a finding for each series, which is looked up as ``result["name"]``.

    Attributes
    ----------
    series : tuple
        The findings for each series, in the order of the data.
    """

    series: tuple[S, ...]
    verdict = OfOnly[str]()
    undecided = OfOnly[str | None]()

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

    def plot(
        self, ax: "Axes | Sequence[Axes] | None" = None, *, series: str | None = None
    ) -> "Figure":
        """Draw the result.

        Parameters
        ----------
        ax : Axes or list of Axes, optional
            Axes to draw in, one for each panel. By default a new figure is made.
        series : str, optional
            The one series to draw. By default all are drawn, and more than six give one overview.

        Returns
        -------
        Figure
            The Matplotlib figure.
        """
        return self._drawn(self._chosen(series), self.settings, ax)

    def __bool__(self) -> bool:
        """Whether the verdict on any series is that something was found."""
        return any(series._is_found for series in self.series)


# More would bury the result of a large panel, whose series hold them all anyway.
_MAX_WARNINGS = 10


def pass_on_warnings(all_series: Sequence[SeriesRecord]) -> None:
    messages = [f"{s.name} was not tested: {s.verdict}" for s in all_series if s.status != "ok"]
    messages += named_warnings(all_series)
    for message in messages[:_MAX_WARNINGS]:
        warn(message)
    if len(messages) > _MAX_WARNINGS:
        warn(f"the result's series hold {len(messages) - _MAX_WARNINGS:,} more such warnings")


Record = TypeVar("Record", bound=Any)


def with_qvalues(records: Sequence[Record], pvalues: Sequence[float | None]) -> tuple[Record, ...]:
    """Makes Benjamini and Hochberg's (1995) adjustment among the series that have a p-value."""
    # A series whose breaks gave way to a rival was tested, and is no discovery.
    pvalues = [
        1.0 if own.undecided and not getattr(own, "wanders", False) else pvalue
        for own, pvalue in zip(records, pvalues, strict=True)
    ]
    tested = [place for place, pvalue in enumerate(pvalues) if pvalue is not None]
    if len(records) < 2 or not tested:
        return tuple(records)
    from scipy.stats import false_discovery_control  # slow to import, and one series is spared it

    adjusted = false_discovery_control(np.array([pvalues[place] for place in tested]))
    qvalues = dict(zip(tested, adjusted.tolist(), strict=True))
    return tuple(replace(record, qvalue=qvalues.get(i)) for i, record in enumerate(records))
