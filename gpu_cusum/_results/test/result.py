"""`BreakTestResult`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from gpu_cusum._display.report import Report
from gpu_cusum._display.tidy import Tidy
from gpu_cusum._results.base import Result
from gpu_cusum._results.panels import OfSeries
from gpu_cusum._results.test import tables
from gpu_cusum._results.test.records import RobustCheck, Series

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class BreakTestResult(OfSeries[Series], Result):
    """Tests, looked up as `result["cusum"]`, or `result["name"]["cusum"]` among several series.

    With one series, its `changed`, `robust`, `pvalue`, `reject`, `break_estimate` and `verdict`
    are here too.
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

    def _report(self) -> Report:
        return tables.summary(self.settings, self.series)

    def _tidy(self) -> Tidy:
        return tables.tidy(self.series)

    def plot(
        self, ax: "Axes | Sequence[Axes] | None" = None, *, series: str | None = None
    ) -> "Figure":
        """Each series, or the one named, above its paths. `ax` has one Axes for each panel."""
        from gpu_cusum._results.test import figure

        return figure.draw(self._chosen(series), self.settings, ax)
