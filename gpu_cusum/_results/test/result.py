"""This is the result of `test`, as a Python user meets it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from gpu_cusum._display.report import Report
from gpu_cusum._display.tidy import Tidy
from gpu_cusum._results.base import Result
from gpu_cusum._results.panels import OfSeries
from gpu_cusum._results.records import SeriesModel
from gpu_cusum._results.test import tables
from gpu_cusum._results.test.records import RobustCheck, Series

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class BreakTestResult(OfSeries[Series], Result):
    """Tests, looked up as ``result["cusum"]``, or ``result["name"]["cusum"]`` among several series.

    Attributes
    ----------
    kind : str
        The name of the command, as the JSON has it.
    settings : mapping
        All that is needed to repeat the result, with the backend and the version.
    series : tuple of Series
        The findings for each series, in the order of the data.
    verdict : str
        With one series, its finding in words.
    changed : str or None
        With one series, what the robust checks found to change: "coefficients", "variance", "both"
        or "nothing".
    robust : RobustCheck or None
        With one series, its robust checks.
    pvalue : float or None
        With one series, the p-value of its tests together.
    reject : bool or None
        With one series, whether its tests together reject. They assume the errors that were named,
        so autocorrelation alone makes this true. For the verdict, use `changed`.
    break_estimate : label or None
        With one series, its last observation before the break.
    outliers : tuple of labels
        With one series, the rows that the robust checks set aside.
    wanders : bool or None
        With one series, whether it wanders, so that breaks cannot be told from a random walk.
    possible_breaks : tuple of labels
        With one series that wanders, the last observations before it changes most.
    model : SeriesModel or None
        With one series, the trend and the season that were added to its regressors.
    """

    kind: ClassVar[str] = "test"
    series: tuple[Series, ...]

    def __getitem__(self, key: str | tuple[str, str]) -> Any:
        if isinstance(key, tuple):
            return self._named(key[0])[key[1]]
        first = self.series[0]
        if len(self.series) == 1 and (key != first.name or key in self.settings["process"]):
            return first[key]
        return self._named(key)

    @property
    def changed(self) -> str | None:
        return self._only().changed

    @property
    def robust(self) -> RobustCheck | None:
        return self._only().robust

    @property
    def pvalue(self) -> float | None:
        return self._only().pvalue

    @property
    def reject(self) -> bool | None:
        return self._only().reject

    @property
    def break_estimate(self) -> Any:
        return self._only().break_estimate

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
        return tables.summary(self.settings, self.series)

    def _tidy(self) -> Tidy:
        return tables.tidy(self.series)

    def plot(
        self,
        ax: "Axes | Sequence[Axes] | None" = None,
        *,
        series: str | None = None,
        alone: str | None = None,
    ) -> "Figure":
        """Draw each series above its paths and their bands.

        Parameters
        ----------
        ax : Axes or list of Axes, optional
            Axes to draw in, one for each panel. By default a new figure is made.
        series : str, optional
            The one series to draw. By default all are drawn, and more than six give one overview.
        alone : str, optional
            One process, such as "cusum", to draw by itself and in black and white, for print.

        Returns
        -------
        Figure
            The Matplotlib figure.
        """
        from gpu_cusum._display.fonts import with_fonts
        from gpu_cusum._results.test import figure

        if alone is not None:
            return with_fonts(figure.draw_alone(self._chosen(series), alone, self.settings, ax))
        return with_fonts(figure.draw(self._chosen(series), self.settings, ax))
