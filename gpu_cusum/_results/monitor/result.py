"""`MonitorResult`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from gpu_cusum._display.report import Report
from gpu_cusum._display.tidy import Tidy
from gpu_cusum._results.base import Result
from gpu_cusum._results.monitor import tables
from gpu_cusum._results.monitor.records import DetectorTest, MonitorSeries
from gpu_cusum._results.panels import OfSeries

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class MonitorResult(OfSeries[MonitorSeries], Result):
    """Series, looked up as `result["name"]`.

    With one series, its `alarm`, `alarm_row`, `break_estimate`, `remaining`, `tests` and
    `verdict` are here too, and `result["cusum"]` is a detector.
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

    def _report(self) -> Report:
        return tables.summary(self.settings, self.series)

    def _tidy(self) -> Tidy:
        return tables.tidy(self.series)

    def plot(
        self, ax: "Axes | Sequence[Axes] | None" = None, *, series: str | None = None
    ) -> "Figure":
        """Each series, or the one named, above its detectors. Many give one overview."""
        from gpu_cusum._results.monitor import figure

        return figure.draw(self._chosen(series), self.settings, ax)
