"""`BreakTestResult`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from gpu_cusum._display.report import Report
from gpu_cusum._display.tidy import Tidy
from gpu_cusum._errors import InputError
from gpu_cusum._results.base import Result
from gpu_cusum._results.records import look_up
from gpu_cusum._results.test import tables
from gpu_cusum._results.test.records import Series

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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
        return tables.summary(self.settings, self.series)

    def _tidy(self) -> Tidy:
        return tables.tidy(self.series)

    def plot(
        self, ax: "Axes | Sequence[Axes] | None" = None, *, series: str | None = None
    ) -> "Figure":
        """Each series, or the one named, above its paths. `ax` has one Axes for each panel."""
        from gpu_cusum._results.test import figure

        by_name = {own.name: own for own in self.series}
        chosen = self.series if series is None else [look_up(by_name, series, "series")]
        return figure.draw(chosen, self.settings, ax)
