"""`BreaksResult`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from gpu_cusum._display.report import Report
from gpu_cusum._display.tidy import Tidy
from gpu_cusum._results.base import Result
from gpu_cusum._results.breaks import tables
from gpu_cusum._results.breaks.records import Break, BreakSeries, Partition, Regime
from gpu_cusum._results.panels import OfSeries

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class BreaksResult(OfSeries[BreakSeries], Result):
    """Series, looked up as `result["name"]`.

    With one series, its `breaks`, `regimes`, `partitions`, `pvalue` and `verdict` are here too.
    """

    kind: ClassVar[str] = "breaks"
    series: tuple[BreakSeries, ...]

    def __getitem__(self, name: str) -> BreakSeries:
        return self._named(name)

    @property
    def breaks(self) -> tuple[Break, ...]:
        return self._only().breaks

    @property
    def regimes(self) -> tuple[Regime, ...]:
        return self._only().regimes

    @property
    def partitions(self) -> tuple[Partition, ...]:
        return self._only().partitions

    @property
    def pvalue(self) -> float | None:
        return self._only().pvalue

    def _report(self) -> Report:
        return tables.summary(self.settings, self.series)

    def _tidy(self) -> Tidy:
        return tables.tidy(self.series)

    def plot(
        self, ax: "Axes | Sequence[Axes] | None" = None, *, series: str | None = None
    ) -> "Figure":
        """Each series, or the one named, with its fits and dates. Many give one overview."""
        from gpu_cusum._results.breaks import figure

        return figure.draw(self._chosen(series), self.settings, ax)
