"""These are the results of the three tests, as a Python user meets them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from gpu_cusum._display.report import Report
from gpu_cusum._display.tidy import Tidy
from gpu_cusum._results.base import Result
from gpu_cusum._results.inheriting import with_inherited_attributes
from gpu_cusum._results.panels import OfSeries
from gpu_cusum._results.unit_roots import tables
from gpu_cusum._results.unit_roots.records import (
    BubbleSeries,
    CointegrationSeries,
    Episode,
    RootSeries,
    UnitRootSeries,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

S = TypeVar("S", bound=RootSeries)
Dated = TypeVar("Dated", bound=UnitRootSeries)


class RootResult(OfSeries[S], Result):
    """A test of each series, which is looked up as ``result["name"]``.

    Attributes
    ----------
    kind : str
        The name of the command, as the JSON has it.
    settings : mapping
        All that is needed to repeat the result, with the backend and the version.
    series : tuple
        The findings for each series, in the order of the data.
    verdict : str
        With one series, what was rejected and what that does not show.
    statistic, critical_value : float
        With one series, its statistic and the simulated critical value.
    pvalue, pvalue_se : float
        With one series, its p-value and the Monte-Carlo standard error of that.
    reject : bool
        With one series, whether a unit root is rejected.
    lags : int
        With one series, the lagged changes in its regression.
    """

    def __getitem__(self, name: str) -> S:
        return self._named(name)

    @property
    def statistic(self) -> float | None:
        return self._only().statistic

    @property
    def critical_value(self) -> float | None:
        return self._only().critical_value

    @property
    def pvalue(self) -> float | None:
        return self._only().pvalue

    @property
    def pvalue_se(self) -> float | None:
        return self._only().pvalue_se

    @property
    def reject(self) -> bool | None:
        return self._only().reject

    @property
    def lags(self) -> int | None:
        return self._only().lags

    def _report(self) -> Report:
        return tables.summary(self.settings, self.series)

    def _tidy(self) -> Tidy:
        return tables.tidy(self.series)

    def plot(
        self, ax: "Axes | Sequence[Axes] | None" = None, *, series: str | None = None
    ) -> "Figure":
        """Draw each series above its statistic and the critical value.

        Parameters
        ----------
        ax : list of Axes, optional
            Axes to draw in, two for each series. By default a new figure is made.
        series : str, optional
            The one series to draw. By default all are drawn, and more than six give one overview.

        Returns
        -------
        Figure
            The Matplotlib figure.
        """
        from gpu_cusum._display.fonts import with_fonts
        from gpu_cusum._results.unit_roots import figure

        return with_fonts(figure.draw(self._chosen(series), self.settings, ax))


@with_inherited_attributes
class _DatedResult(RootResult[Dated]):
    """A test that may allow for a shift.

    Attributes
    ----------
    last_before : label or None
        With one series and a shift, the last observation before it.
    row : int or None
        The row of that observation, counted from 1.
    """

    @property
    def last_before(self) -> Any:
        return self._only().last_before

    @property
    def row(self) -> int | None:
        return self._only().row


@with_inherited_attributes
@dataclass(frozen=True, eq=False, repr=False)
class UnitRootResult(_DatedResult[UnitRootSeries]):
    """The test of each series for a unit root, which is looked up as ``result["name"]``."""

    kind: ClassVar[str] = "unit-root"
    series: tuple[UnitRootSeries, ...]


@with_inherited_attributes
@dataclass(frozen=True, eq=False, repr=False)
class CointegrationResult(_DatedResult[CointegrationSeries]):
    """The test of each series for cointegration, which is looked up as ``result["name"]``."""

    kind: ClassVar[str] = "cointegration"
    series: tuple[CointegrationSeries, ...]


@with_inherited_attributes
@dataclass(frozen=True, eq=False, repr=False)
class BubblesResult(RootResult[BubbleSeries]):
    """The explosive episodes of each series, which is looked up as ``result["name"]``.

    Attributes
    ----------
    sadf : float
        With one series, its SADF statistic.
    episodes : tuple of Episode
        With one series, its episodes in time order.
    """

    kind: ClassVar[str] = "bubbles"
    series: tuple[BubbleSeries, ...]

    @property
    def sadf(self) -> float | None:
        return self._only().sadf

    @property
    def episodes(self) -> tuple[Episode, ...]:
        return self._only().episodes
