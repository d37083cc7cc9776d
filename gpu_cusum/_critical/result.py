"""The result of `critical`, which prints as a journal's table of critical values."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING, Any, ClassVar, Unpack

from gpu_cusum import _literals as literals
from gpu_cusum import _options as options
from gpu_cusum._backends.choose import Workload
from gpu_cusum._critical.answers import REJECTED, SIGNS, Answers, CriticalValue, Surface
from gpu_cusum._critical.simulation import MAX_PATHS, rejection_rate, simulation_of
from gpu_cusum._engine.functions import own_errors
from gpu_cusum._engine.jobs import checked_resources, job
from gpu_cusum._errors import InputError, warn
from gpu_cusum._models.design import MAX_LENGTH
from gpu_cusum._models.distribution import Distribution
from gpu_cusum._models.supplied import PathFunction
from gpu_cusum._parameters import MachineOptions, with_shared_parameters
from gpu_cusum._report import words
from gpu_cusum._report.result import Result
from gpu_cusum._report.tables import Report, Table, Tidy, by_column

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


# These give a power to within 0.0005.
_POWER_PATHS = 1_000_000
# More would not fit in 80 columns.
_ABREAST = 6
_RULES = {
    "upper": "The test rejects above the value.",
    "lower": "The test rejects below the value.",
    "both": "The test rejects outside the two values, each of which has half of the level.",
}


def title(settings: Mapping[str, Any]) -> str:
    several = f"{settings['series']} series of " if settings["series"] > 1 else ""
    return f"{settings['statistic']}, under {several}{words.errors(settings['errors'])}"


def level(own: CriticalValue | Surface, settings: Mapping[str, Any], between: str = " ") -> str:
    return words.percent(own.alpha) + (f"{between}{own.tail}" if settings["tail"] == "both" else "")


def _decimals(errors: Sequence[float], values: Sequence[float]) -> int:
    """Enough for the first digit or two of the smallest standard error."""
    if smallest := min((error for error in errors if error > 0), default=0):
        return max(0, math.ceil(0.4 - math.log10(smallest)))
    return 0 if all(value.is_integer() or math.isinf(value) for value in values) else 4


def _written(value: float, error: float, digits: int) -> tuple[str, str]:
    """A value that is too large or small for plain decimals gets the digits that it has earned."""
    if math.isinf(value) or (
        digits <= 7 and abs(value) < 1e9 and (error or not 0 < abs(value) < 1e-3)
    ):
        return f"{value:.{digits}f} ", f"({error:.{digits}f})"
    earned = math.ceil(math.log10(abs(value) / error) + 0.4) if error and value else 4
    return f"{value:.{min(max(earned, 1), 15)}e} ", f"({error:.2g})"


def _is_discrete(rows: Sequence[CriticalValue], tail: str) -> bool:
    sides = 1 + (tail == "both")
    return any(not math.isclose(row.size * sides, row.alpha) for row in rows)


def _values(
    settings: Mapping[str, Any], rows: Sequence[CriticalValue], surfaces: Sequence[Surface]
) -> list[Table]:
    by_length = {length: list(own) for length, own in groupby(rows, lambda row: row.length)}
    first = next(iter(by_length.values()))
    digits = _decimals([row.standard_error for row in rows], [row.value for row in rows])
    is_discrete = _is_discrete(rows, settings["tail"])
    lines: list[list[str]] = []

    def add(label: str, values: Sequence[float], errors: Sequence[float]) -> None:
        above, below = zip(*map(partial(_written, digits=digits), values, errors), strict=True)
        lines.extend([[label, *above], ["", *below]])

    for length, own in by_length.items():
        add(f"{length:,}", [row.value for row in own], [row.standard_error for row in own])
        lines += [["", *(f"[{words.share(row.size)}]" for row in own)]] * is_discrete
    if len(surfaces) == len(first) and not any(is_rejected(own) for own in surfaces):
        add(
            "limit",
            [own.coefficients[0] for own in surfaces],
            [own.standard_errors[0] for own in surfaces],
        )
    headings = ["T", *(level(row, settings, "\n") for row in first)]
    parts = [
        [0, *range(start, min(start + _ABREAST, len(headings)))]
        for start in range(1, len(headings), _ABREAST)
    ]
    return [
        Table([headings[i] for i in part], [[line[i] for i in part] for line in lines], 0)
        for part in parts
    ]


def is_rejected(surface: Surface) -> bool:
    return bool(surface.grows) or (surface.pvalue is not None and surface.pvalue < REJECTED)


def _surfaces(settings: Mapping[str, Any], surfaces: Sequence[Surface]) -> list[str | Table]:
    if any(map(is_rejected, surfaces)):
        return [
            "A response surface does not fit, so the statistic may have no limit, or the shortest "
            "lengths may be too short. Lengths in between are interpolated in log T instead."
        ]
    terms = max(len(own.coefficients) for own in surfaces)
    has_roots = any(own.power == 0.5 for own in surfaces)
    rows = [
        [
            level(own, settings),
            "-" if not has_roots else "sqrt(T)" if own.power == 0.5 else "T",
            *(words.figure(value) for value in own.coefficients),
            *["-"] * (terms - len(own.coefficients)),
            *(
                ["-"] * 3
                if own.pvalue is None
                else [
                    words.figure(own.chi_square, 3),
                    str(own.degrees_of_freedom),
                    words.pvalue(own.pvalue),
                ]
            ),
        ]
        for own in surfaces
    ]
    formula = " + ".join(["b0", "b1/T", "b2/T^2", "b3/T^3"][:terms])
    formula = formula.replace("T", "x") if has_roots else formula
    text = f"The response surface is {formula}, and a chi-square tests its fit."
    if surfaces[0].pvalue is None:
        text = f"The response surface is {formula}. Two lengths leave no test of its fit."
    headings = [
        "level",
        "x",
        *(f"b{power}" for power in range(terms)),
        "chi-square",
        "df",
        "p-value",
    ]
    return [text, Table(headings, rows).without_empty_columns()]


def nan_notice(name: str, distributions: Mapping[int, Distribution]) -> str | None:
    counts = [
        f"{o.nan_paths:,} of {o.paths:,} paths at T = {n:,}"
        for n, o in distributions.items()
        if o.nan_paths
    ]
    return (
        f"{name} is NaN on {words.listed(counts)}, and the figures are of the other paths"
        if counts
        else None
    )


def summary(
    settings: Mapping[str, Any],
    rows: Sequence[CriticalValue],
    surfaces: Sequence[Surface],
    distributions: Mapping[int, Distribution],
) -> Report:
    tables = _values(settings, rows, surfaces)
    notes = [_RULES[settings["tail"]], "Monte-Carlo standard errors are in parentheses."]
    if _is_discrete(rows, settings["tail"]):
        notes.append(
            "The statistic is discrete, so the values are conservative, and the real size of each "
            "is in brackets."
        )
    blocks: list[str | Table] = [f"Critical values of {title(settings)}.", *tables, " ".join(notes)]
    blocks += _surfaces(settings, surfaces) if surfaces else []
    if notice := nan_notice("The statistic", distributions):
        blocks.append(f"{notice}.")
    paths = f"{settings['paths']:,} paths" + " for each length" * (len(distributions) > 1)
    if settings["tolerance"]:
        most = "up to " * (len(distributions) > 1)
        paths = f"The tolerance of {settings['tolerance']:g} took {most}{paths}"
    return Report([*blocks, words.provenance(settings, paths)])


@dataclass(frozen=True, eq=False, repr=False)
class CriticalValues(Result):
    """The null distribution of a statistic at some lengths, with its critical values.

    Attributes
    ----------
    lengths : tuple of int
        The lengths that were simulated, in ascending order.
    rows : tuple of CriticalValue
        A value for each length, level and tail.
    surfaces : tuple of Surface
        With several lengths, a response surface for each level and tail that is not discrete.
    distributions : tuple of Distribution
        The simulated distribution at each length, with its count of NaNs.
    """

    kind: ClassVar[str] = "critical"
    _drawing = "_critical.figure:draw_values"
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

    @with_shared_parameters
    def power(
        self,
        function: PathFunction,
        alpha: float = 0.05,
        length: int | None = None,
        *,
        paths: options.Count | None = None,
        errors: Any = None,
        series: int | None = None,
        compile: literals.Compile = "auto",
        seed: int | None = None,
        **shared: Unpack[MachineOptions],
    ) -> float:
        """Simulate how often the test rejects under an alternative of your own.

        Parameters
        ----------
        function : function
            It makes data under the alternative from the errors, and returns their statistic.
        alpha : float, default 0.05
            The level of the test.
        length : int, optional
            As for `value`.
        paths : int, optional
            The default is a million, or as many as the null had if that is fewer.
        errors : str, SciPy distribution or list of them, optional
            The distribution of the errors. The default is that of the null.
        series : int, optional
            The number of error series. The default is that of the null.
        seed : int, optional
            The default is that of the null, whose own paths are never used again.

        Returns
        -------
        float
            The share p of paths that reject. Its standard error is the root of p (1 - p) / paths,
            beside what the critical value's own error adds.
        """
        if not callable(function):
            raise InputError("the alternative must be a function of the errors")
        given = {"paths": paths, "errors": errors, "series": series, "seed": seed}
        own = {**self.settings, "paths": min(self.settings["paths"], _POWER_PATHS)}
        own |= {name: value for name, value in given.items() if value is not None}
        steps = options.count("length", self._length(length), 1, MAX_LENGTH)
        answers, level, limits = self._answers, options.one_alpha(alpha), {}
        for side in answers.sides:
            limits[side] = value = answers.quantile(side, level, steps)[0]
            # A value that is on an atom does not reject, however it was rounded.
            if null := answers.by_length.get(steps):
                limits[side] += SIGNS[side] * float(null.widths[null.points == value].sum())
        series = options.series(own["series"], steps)
        laws, seed = (
            own_errors(own["errors"], series),
            options.seed(own["seed"]),
        )
        simulation = simulation_of(function, steps, series, laws, seed)
        if errors is not None and simulation.supplied:
            laws.check_meaning(simulation.supplied, function)
        count = options.count("paths", own["paths"], 1, MAX_PATHS)
        wanted = options.compilation(compile)
        resources = checked_resources(shared)
        with job("critical", {}, resources, Workload(count * simulation.cost)) as runner:
            return rejection_rate(runner, simulation, limits, count, wanted)

    def _report(self) -> Report:
        return summary(self.settings, self.rows, self.surfaces, self._answers.by_length)

    def _tidy(self) -> Tidy:
        by_length = self._answers.by_length
        counts = {
            n: {"paths": own.paths, "nan_paths": own.nan_paths} for n, own in by_length.items()
        }
        return by_column([asdict(row) | counts[row.length] for row in self.rows])

    def plot(
        self, ax: "Axes | Sequence[Axes] | None" = None, length: int | None = None
    ) -> "Figure":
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

        if length is None and len(self.lengths) > 1:
            return self._drawn(self.settings, self.rows, self.surfaces, ax)
        if (chosen := self._length(length)) not in self.lengths:
            raise InputError(f"the length {length} was not simulated, so it has no distribution")
        rows = [row for row in self.rows if row.length == chosen]
        distribution = self._answers.by_length[int(chosen)]
        return self._drawn(
            self.settings, distribution, rows, ax, by="_critical.figure:draw_distribution"
        )
