"""This is the result of `breaks`, as a Python user meets it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

from gpu_cusum._display.report import Report
from gpu_cusum._display.tidy import Tidy
from gpu_cusum._results.base import Result
from gpu_cusum._results.breaks import tables
from gpu_cusum._results.breaks.records import Break, BreakSeries, Change, Partition, Regime
from gpu_cusum._results.panels import OfSeries
from gpu_cusum._results.records import SeriesModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class BreaksResult(OfSeries[BreakSeries], Result):
    """The breaks of each series, which is looked up as ``result["name"]``.

    Attributes
    ----------
    kind : str
        The name of the command, as the JSON has it.
    settings : mapping
        All that is needed to repeat the result, with the backend and the version.
    series : tuple of BreakSeries
        The findings for each series, in the order of the data.
    verdict : str
        With one series, its finding in words.
    breaks : tuple of Break
        With one series, its breaks in time order.
    changes : tuple of Change
        With one series, the size of each of its breaks.
    regimes : tuple of Regime
        With one series, its fit between the breaks.
    partitions : tuple of Partition
        With one series, its best dates for each number of breaks.
    pvalue : float or None
        With one series, the p-value of there being any break.
    outliers : tuple of labels
        With one series, the rows that the robust checks set aside.
    wanders : bool or None
        With one series, whether it wanders, so that breaks cannot be told from a random walk.
    possible_breaks : tuple of labels
        With one series that wanders, the last observations before it changes most.
    model : SeriesModel or None
        With one series, the trend and the season that were added to its regressors.
    members : tuple of BreakSeries or None
        For common breaks, each series' own regimes and changes at those dates. The one series of
        the result is then the mean of their standardised residuals, each turned to move the same
        way.
    """

    _ADDED: ClassVar[tuple[str, ...]] = ("members",)

    kind: ClassVar[str] = "breaks"
    series: tuple[BreakSeries, ...]
    members: tuple[BreakSeries, ...] | None = None

    def __getitem__(self, name: str) -> BreakSeries:
        members = (member for member in self.members or () if member.name == str(name))
        return next(members, None) or self._named(name)

    @property
    def breaks(self) -> tuple[Break, ...]:
        return self._only().breaks

    @property
    def changes(self) -> tuple[Change, ...] | None:
        return self._only().changes

    @property
    def regimes(self) -> tuple[Regime, ...]:
        return self._only().regimes

    @property
    def partitions(self) -> tuple[Partition, ...]:
        return self._only().partitions

    @property
    def pvalue(self) -> float | None:
        return self._only().pvalue

    @property
    def outliers(self) -> tuple[Any, ...] | None:
        return self._only().outliers

    @property
    def wanders(self) -> bool | None:
        return self._only().wanders

    @property
    def possible_breaks(self) -> tuple[Any, ...] | None:
        return self._only().possible_breaks

    @property
    def model(self) -> SeriesModel | None:
        return self._only().model

    def _report(self) -> Report:
        return tables.summary(self.settings, self.series, self.members or ())

    def _tidy(self) -> Tidy:
        return tables.tidy(self.series)

    def _tables(self) -> dict[str, Callable[[], Tidy]]:
        return {
            "breaks": self._tidy,
            "coefficients": partial(tables.coefficients, self.members or self.series),
            "rows": partial(tables.rows, self.members or self.series),
        }

    def plot(
        self, ax: "Axes | Sequence[Axes] | None" = None, *, series: str | None = None
    ) -> "Figure":
        """Draw each series with the fits of its regimes and the intervals of its dates.

        Parameters
        ----------
        ax : Axes or list of Axes, optional
            Axes to draw in, one for each series. By default a new figure is made.
        series : str, optional
            The one series to draw. By default all are drawn, and more than six give one overview.

        Returns
        -------
        Figure
            The Matplotlib figure.
        """
        from gpu_cusum._display.fonts import with_fonts
        from gpu_cusum._results.breaks import figure

        return with_fonts(figure.draw(self._chosen(series), self.settings, ax))
