"""`BoundsResult`."""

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
    """Bands, looked up as `result["cusum", 0.05]`, or `result["cusum"]` if there is one level."""

    kind: ClassVar[str] = "bounds"
    bands: tuple[Band, ...]

    def __getitem__(self, key: tuple[str, float] | str) -> Band:
        process, alpha = key if isinstance(key, tuple) else (key, None)
        look_up({band.process: band for band in self.bands}, process, "process")
        own = [band for band in self.bands if band.process == process]
        found = [band for band in own if alpha is None or math.isclose(band.alpha, alpha)]
        if len(found) != 1:
            levels = ", ".join(f"{band.alpha:g}" for band in own)
            raise NotFoundError(f"look a band up as result[{process!r}, alpha], among {levels}")
        return found[0]

    def __iter__(self) -> Iterator[Band]:
        return iter(self.bands)

    def _report(self) -> Report:
        return tables.summary(self.settings, self.bands)

    def _tidy(self) -> Tidy:
        return tables.tidy(self.bands)

    def plot(self, ax: "Axes | Sequence[Axes] | None" = None) -> "Figure":
        """Every level, exact against conventional. `ax` has one Axes for each process."""
        from gpu_cusum._results.bounds import figure

        return figure.draw(self.bands, ax)
