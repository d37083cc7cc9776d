"""This is the result of `monitor`, as a Python user meets it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from gpu_cusum._display.report import Report
from gpu_cusum._display.tidy import Tidy
from gpu_cusum._results.base import Result
from gpu_cusum._results.monitor import tables
from gpu_cusum._results.monitor.records import DetectorTest, MonitorSeries
from gpu_cusum._results.panels import OfSeries
from gpu_cusum._results.records import SeriesModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class MonitorResult(OfSeries[MonitorSeries], Result):
    """The state of each series, which is looked up as ``result["name"]``.

    With one series, ``result["cusum"]`` is a detector.

    Attributes
    ----------
    kind : str
        The name of the command, as the JSON has it.
    settings : mapping
        All that is needed to repeat the result, with the backend and the version.
    series : tuple of MonitorSeries
        The findings for each series, in the order of the data.
    verdict : str
        With one series, its finding in words.
    alarm : label or None
        With one series, the time of its first alarm.
    alarm_row : int or None
        With one series, the row of that alarm, counted from 1.
    break_estimate : label or None
        With one series, its last observation before the break.
    remaining : int or None
        With one series, the rows of the horizon that are still to come.
    tests : tuple of DetectorTest
        With one series, its detectors.
    alarms : tuple of labels
        With one series, the time of every alarm.
    outliers : tuple of labels
        With one series, the rows of its history that were set aside.
    model : SeriesModel or None
        With one series, the trend and the season that were added to its regressors.
    """

    kind: ClassVar[str] = "monitor"
    series: tuple[MonitorSeries, ...]

    def __getitem__(self, key: str) -> Any:
        first = self.series[0]
        return first[key] if len(self.series) == 1 and key != first.name else self._named(key)

    @property
    def alarm(self) -> Any:
        return self._only().alarm

    @property
    def alarm_row(self) -> int | None:
        return self._only().alarm_row

    @property
    def break_estimate(self) -> Any:
        return self._only().break_estimate

    @property
    def remaining(self) -> int | None:
        return self._only().remaining

    @property
    def tests(self) -> tuple[DetectorTest, ...]:
        return self._only().tests

    @property
    def alarms(self) -> tuple[Any, ...] | None:
        return self._only().alarms

    @property
    def outliers(self) -> tuple[Any, ...] | None:
        return self._only().outliers

    @property
    def model(self) -> SeriesModel | None:
        return self._only().model

    def _report(self) -> Report:
        return tables.summary(self.settings, self.series)

    def _tidy(self) -> Tidy:
        return tables.tidy(self.series)

    def plot(
        self, ax: "Axes | Sequence[Axes] | None" = None, *, series: str | None = None
    ) -> "Figure":
        """Draw each series above its detectors.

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
        from gpu_cusum._display.fonts import with_fonts
        from gpu_cusum._results.monitor import figure

        return with_fonts(figure.draw(self._chosen(series), self.settings, ax))
