"""This is the result of `power`, as a Python user meets it."""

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
    """The power of each test at each point of a grid of breaks.

    Attributes
    ----------
    kind : str
        The name of the command, as the JSON has it.
    settings : mapping
        All that is needed to repeat the result, with the backend and the version.
    rows : tuple of PowerRow
        A row for each process, method, level and break.
    """

    kind: ClassVar[str] = "power"
    rows: tuple[PowerRow, ...]

    def __iter__(self) -> Iterator[PowerRow]:
        return iter(self.rows)

    def _report(self) -> Report:
        return tables.summary(self.settings, self.rows)

    def _tidy(self) -> Tidy:
        return tables.tidy(self.rows)

    def plot(self, ax: "Axes | Sequence[Axes] | None" = None) -> "Figure":
        """Draw the power curves.

        Parameters
        ----------
        ax : Axes or list of Axes, optional
            Axes to draw in, one for each process. By default a new figure is made.

        Returns
        -------
        Figure
            The Matplotlib figure.
        """
        from gpu_cusum._display.fonts import with_fonts
        from gpu_cusum._results.power import figure

        return with_fonts(figure.draw(self.rows, self.settings, ax))
