"""This is the result of `bounds`, as a Python user meets it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from gpu_cusum._display.report import Report
from gpu_cusum._display.tidy import Tidy
from gpu_cusum._results.base import Result
from gpu_cusum._results.bounds import tables
from gpu_cusum._results.bounds.records import Band
from gpu_cusum._results.records import NotFoundError, look_up

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class BoundsResult(Result):
    """Bands, looked up as ``result["cusum", 0.05]``, or ``result["cusum"]`` with one level.

    Attributes
    ----------
    kind : str
        The name of the command, as the JSON has it.
    settings : mapping
        All that is needed to repeat the result, with the backend and the version.
    bands : tuple of Band
        A band for each process and level.
    """

    kind: ClassVar[str] = "bounds"
    bands: tuple[Band, ...]

    def __getitem__(self, key: tuple[str, float] | str) -> Band:
        process, alpha = key if isinstance(key, tuple) else (key, None)
        look_up({band.process: band for band in self.bands}, process, "process")
        of_process = [band for band in self.bands if band.process == process]
        matching = [band for band in of_process if alpha is None or math.isclose(band.alpha, alpha)]
        if len(matching) != 1:
            levels = ", ".join(f"{band.alpha:g}" for band in of_process)
            raise NotFoundError(f"look a band up as result[{process!r}, alpha], among {levels}")
        return matching[0]

    def __iter__(self) -> Iterator[Band]:
        return iter(self.bands)

    def _report(self) -> Report:
        return tables.summary(self.settings, self.bands)

    def _tidy(self) -> Tidy:
        return tables.tidy(self.bands)

    def plot(self, ax: "Axes | Sequence[Axes] | None" = None) -> "Figure":
        """Draw the bands of every level beside the textbook ones.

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

        functions = self.settings.get("functions") or ()
        return with_fonts(figure.draw(self.bands, functions, tables.title(self.settings), ax))
