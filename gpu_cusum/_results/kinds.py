"""The three kinds of result, and `load`."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from gpu_cusum._display import summaries, tidy
from gpu_cusum._display.report import Report
from gpu_cusum._errors import InputError, one_line
from gpu_cusum._files import PathLike
from gpu_cusum._records import Band, NotFoundError, PowerRow, Series, look_up
from gpu_cusum._results.base import Result
from gpu_cusum._results.document import FORMAT_VERSION, from_plain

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
        return summaries.of_bounds(self.settings, self.bands)

    def _tidy(self) -> tidy.Tidy:
        return tidy.of_bands(self.bands)

    def plot(self, ax: "Axes | Sequence[Axes] | None" = None) -> "Figure":
        """Every level, exact against conventional. `ax` has one Axes for each process."""
        from gpu_cusum._display import figures

        return figures.of_bands(self.bands, ax)


@dataclass(frozen=True, eq=False, repr=False)
class BreakTestResult(Result):
    """Tests, looked up as `result["cusum"]`, or `result["name"]["cusum"]` among several series.

    With one series, its overall `pvalue`, `reject`, `break_estimate` and `verdict` are here too.
    """

    kind: ClassVar[str] = "test"
    series: tuple[Series, ...]

    def __getitem__(self, key: str | tuple[str, str]) -> Any:
        by_name = {series.name: series for series in self.series}
        if isinstance(key, tuple):
            return look_up(by_name, str(key[0]), "series")[key[1]]
        first = self.series[0]
        if len(self.series) == 1 and (key != first.name or key in self.settings["process"]):
            return first[key]
        return look_up(by_name, str(key), "series")

    def __iter__(self) -> Iterator[Series]:
        return iter(self.series)

    def _only(self) -> Series:
        if len(self.series) > 1:
            raise InputError("the result holds several series: pick one, as result[name]")
        return self.series[0]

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
    def verdict(self) -> str:
        return self._only().verdict

    def _report(self) -> Report:
        return summaries.of_tests(self.settings, self.series)

    def _tidy(self) -> tidy.Tidy:
        return tidy.of_series(self.series)

    def plot(
        self, ax: "Axes | Sequence[Axes] | None" = None, *, series: str | None = None
    ) -> "Figure":
        """Each series, or the one named, above its paths. `ax` has one Axes for each panel."""
        from gpu_cusum._display import figures

        by_name = {own.name: own for own in self.series}
        chosen = self.series if series is None else [look_up(by_name, series, "series")]
        return figures.of_series(chosen, self.settings, ax)


@dataclass(frozen=True, eq=False, repr=False)
class PowerResult(Result):
    """One row for each test and each point of the grid."""

    kind: ClassVar[str] = "power"
    rows: tuple[PowerRow, ...]

    def __iter__(self) -> Iterator[PowerRow]:
        return iter(self.rows)

    def _report(self) -> Report:
        return summaries.of_power(self.settings, self.rows)

    def _tidy(self) -> tidy.Tidy:
        return tidy.of_power(self.rows)

    def plot(self, ax: "Axes | Sequence[Axes] | None" = None) -> "Figure":
        """Power curves. `ax` has one Axes for each process."""
        from gpu_cusum._display import figures

        return figures.of_power(self.rows, self.settings, ax)


def load(path: PathLike) -> Any:
    """Open a result that was saved as JSON: a BoundsResult, BreakTestResult or PowerResult."""
    try:
        document = json.loads(Path(path).read_bytes())
        version, kind = int(document["format_version"]), document["kind"]
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is not a gpu-cusum result saved as JSON, or is damaged") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has the newer format {version}, so it needs a later gpu-cusum")
    for result in (BoundsResult, BreakTestResult, PowerResult):
        if result.kind == kind:
            try:
                return from_plain(result, document)
            except (AttributeError, KeyError, TypeError, ValueError) as error:
                cause = f"it lacks {error}" if isinstance(error, KeyError) else one_line(error)
                raise InputError(f"{path} is damaged: {cause}") from None
    raise InputError(f"{path} is of the kind {kind!r}, which is no result")
