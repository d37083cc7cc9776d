"""`PowerResult`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from gpu_cusum._display.report import Report
from gpu_cusum._display.tidy import Tidy
from gpu_cusum._results.base import Result
from gpu_cusum._results.power import tables
from gpu_cusum._results.power.records import PowerRow

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class PowerResult(Result):
    """One row for each test and each point of the grid."""

    kind: ClassVar[str] = "power"
    rows: tuple[PowerRow, ...]

    def __iter__(self) -> Iterator[PowerRow]:
        return iter(self.rows)

    def _report(self) -> Report:
        return tables.summary(self.settings, self.rows)

    def _tidy(self) -> Tidy:
        return tables.tidy(self.rows)

    def plot(self, ax: "Axes | Sequence[Axes] | None" = None) -> "Figure":
        """Power curves. `ax` has one Axes for each process."""
        from gpu_cusum._results.power import figure

        return figure.draw(self.rows, self.settings, ax)
