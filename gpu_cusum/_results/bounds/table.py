"""This is a table of bands over many lengths, as a Python user meets it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from gpu_cusum._display.report import Report
from gpu_cusum._display.tidy import Tidy
from gpu_cusum._errors import suggestion
from gpu_cusum._results.base import Result
from gpu_cusum._results.bounds import tables
from gpu_cusum._results.bounds.records import Band
from gpu_cusum._results.bounds.result import BoundsResult
from gpu_cusum._results.records import NotFoundError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class BoundsTable(Result):
    """The bands of many lengths, looked up as ``table[50]["cusum", 0.05]``.

    Attributes
    ----------
    kind : str
        The name of this kind of result, as the JSON has it.
    settings : mapping
        All that is needed to repeat the result, with the backend and the version.
    entries : tuple of BoundsResult
        The result for each length.
    lengths : tuple of int
        The lengths, in ascending order.
    """

    kind: ClassVar[str] = "bounds-table"
    entries: tuple[BoundsResult, ...]

    @property
    def lengths(self) -> tuple[int, ...]:
        return tuple(entry.settings["length"] for entry in self.entries)

    def __getitem__(self, length: int) -> BoundsResult:
        if length not in self:
            hint = suggestion("", map(str, self.lengths))
            raise NotFoundError(f"the table has no length {length!r}: {hint}")
        return self.entries[self.lengths.index(length)]

    def __contains__(self, length: object) -> bool:
        return length in self.lengths

    def __iter__(self) -> Iterator[BoundsResult]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)

    def _by_length(self) -> dict[int, tuple[Band, ...]]:
        return {entry.settings["length"]: entry.bands for entry in self.entries}

    def _report(self) -> Report:
        return tables.table_summary(self.settings, self._by_length())

    def _tidy(self) -> Tidy:
        return tables.table_tidy(self._by_length())

    def plot(self, ax: "Axes | Sequence[Axes] | None" = None) -> "Figure":
        """Draw each process's critical values, or its pointwise levels, against the length.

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
        from gpu_cusum._results.bounds import figure

        return with_fonts(
            figure.draw_table(self._by_length(), tables.table_title(self.settings), ax)
        )
