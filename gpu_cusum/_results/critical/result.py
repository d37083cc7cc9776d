"""This is what the result of `critical` can say with no further simulation."""

import math
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from gpu_cusum import _options as options
from gpu_cusum._display.report import Report
from gpu_cusum._display.tidy import Tidy, by_column
from gpu_cusum._errors import InputError, warn
from gpu_cusum._results.base import Result
from gpu_cusum._results.critical import tables
from gpu_cusum._results.critical.answers import Answers
from gpu_cusum._results.critical.records import CriticalValue, Surface
from gpu_cusum._statistics.critical.distribution import Distribution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class StoredCriticalValues(Result):
    kind: ClassVar[str] = "critical"
    rows: tuple[CriticalValue, ...]
    surfaces: tuple[Surface, ...]
    distributions: tuple[Distribution, ...]

    @property
    def lengths(self) -> tuple[int, ...]:
        return tuple(self.settings["length"])

    @property
    def _answers(self) -> Answers:
        by_length = dict(zip(self.lengths, self.distributions, strict=True))
        return Answers(by_length, self.settings["tail"], self.settings["alpha"])

    def _length(self, given: float | None) -> float:
        if given is None and len(self.lengths) > 1:
            raise InputError(
                f"the result has several lengths, so give one, such as length={self.lengths[0]}"
            )
        if given == math.inf or given == "inf":  # type: ignore[comparison-overlap]
            return math.inf
        return self.lengths[0] if given is None else options.count("length", given, 1, 2**62)

    def _quantiles(self, alpha: float, length: float | None, part: int) -> Any:
        answers, level = self._answers, options.one_alpha(alpha)
        found = [
            answers.quantile(side, level, self._length(length))[part] for side in answers.sides
        ]
        return tuple(found) if len(found) > 1 else found[0]

    def value(self, alpha: float = 0.05, length: float | None = None) -> Any:
        """Give the critical value.

        Parameters
        ----------
        alpha : float, default 0.05
            Any level for which enough paths were simulated.
        length : int, optional
            It may be left out if there is only one. A length that was not simulated is answered by
            the response surface, and ``math.inf`` gives the limit.

        Returns
        -------
        float, or a pair of them
            For both tails, the lower value and the upper one.
        """
        return self._quantiles(alpha, length, 0)

    def standard_error(self, alpha: float = 0.05, length: float | None = None) -> Any:
        """Give the Monte-Carlo standard error of `value`.

        Parameters
        ----------
        alpha : float, default 0.05
            As for `value`.
        length : int, optional
            As for `value`.

        Returns
        -------
        float, or a pair of them
            For both tails, that of the lower value and that of the upper one.
        """
        return self._quantiles(alpha, length, 1)

    def pvalue(self, observed: float, length: float | None = None) -> float:
        """Give the chance, under the null, of a statistic at least as extreme as the observed one.

        Parameters
        ----------
        observed : float
            The statistic of your data. If it lies beyond what the simulation reached, a warning
            says that the p-value is only an upper bound.
        length : int, optional
            As for `value`.

        Returns
        -------
        float
            For both tails, twice the smaller of their chances.
        """
        value = options.single_number("observed", observed)
        chance, is_bound = self._answers.pvalue(value, self._length(length))
        if is_bound:
            warn(
                f"the p-value of {chance:.2g} is only an upper bound, since {value:g} lies beyond "
                "what the simulation reached: more paths reach further"
            )
        return chance

    def _report(self) -> Report:
        return tables.summary(self.settings, self.rows, self.surfaces, self._answers.by_length)

    def _tidy(self) -> Tidy:
        by_length = self._answers.by_length
        counts = {
            n: {"paths": own.paths, "nan_paths": own.nan_paths} for n, own in by_length.items()
        }
        return by_column([asdict(row) | counts[row.length] for row in self.rows])

    def plot(self, ax: "Axes | None" = None, length: int | None = None) -> "Figure":
        """Draw the distribution with its critical values or, for several lengths, the values.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw in. By default a new figure is made.
        length : int, optional
            One of the simulated lengths, whose distribution is then drawn.

        Returns
        -------
        Figure
            The Matplotlib figure.
        """
        from gpu_cusum._display.fonts import with_fonts
        from gpu_cusum._results.critical import figure

        if length is None and len(self.lengths) > 1:
            return with_fonts(figure.draw_values(self.settings, self.rows, self.surfaces, ax))
        if (chosen := self._length(length)) not in self.lengths:
            raise InputError(f"the length {length} was not simulated, so it has no distribution")
        rows = [row for row in self.rows if row.length == chosen]
        distribution = self._answers.by_length[int(chosen)]
        return with_fonts(figure.draw_distribution(self.settings, distribution, rows, ax))
