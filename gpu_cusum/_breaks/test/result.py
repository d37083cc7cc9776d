"""The result of `test`, as a Python user meets it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from gpu_cusum._breaks.test import verdicts
from gpu_cusum._breaks.test.records import ExactTests, ProcessTest, RobustCheck, Series
from gpu_cusum._breaks.verdict import phrases
from gpu_cusum._report import words
from gpu_cusum._report.series import MAX_ROWS, OfOnly, OfSeries, SeriesModel, notes_on
from gpu_cusum._report.tables import Report, Table, Tidy, by_column

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


# More would not fit in 80 columns.
_TESTS_ABREAST = 4
_POINTER = "For how many breaks there are, with an interval for each date, run `gpu-cusum breaks`."


def _shown(test: ProcessTest | Series) -> str:
    return words.pvalue(test.pvalue, at_floor=bool(test.pvalue_at_floor)) if test.pvalue else "-"


def _check_pvalues(check: RobustCheck | None) -> list[str]:
    if check is None:
        return ["-", "-"]
    both = ((check.pvalue, check.paths), (check.variance_pvalue, check.variance_paths))
    return [words.pvalue(p, at_floor=words.is_floor(p, paths)) if p else "-" for p, paths in both]


def _checks(check: RobustCheck, reject: str) -> Table:
    columns = (
        ("coefficients", "variance"),
        _check_pvalues(check),
        (f"{check.pvalue_se:.5f}", words.number(check.variance_pvalue_se, 5)),
        ("yes" if rejects else "no" for rejects in (check.reject, check.variance_reject)),
        (
            ", ".join(map(words.label, check.breaks)) or "-",
            words.label(check.variance_break_estimate),
        ),
    )
    headings = ["robust check", "p-value", "s.e.", reject, "last before\nthe break"]
    return Table(headings, list(zip(*columns, strict=True))[: 1 + bool(check.variance_paths)])


def _one_series(settings: Mapping[str, Any], series: Series) -> list[str | Table]:
    exact = [
        [
            test.process,
            _shown(test),
            words.number(test.pvalue_se, 5),
            "yes" if test.reject else "no",
            words.label(test.first_crossing),
            words.label(test.break_estimate),
        ]
        for test in series.tests
    ]
    statistics = [
        [
            test.process,
            test.boundary,
            words.number(test.statistic),
            words.number(test.critical_value),
            words.number(test.conventional.statistic),
            words.number(test.conventional.critical_value),
            "-" if test.conventional.pvalue is None else words.pvalue(test.conventional.pvalue),
        ]
        for test in series.tests
    ]
    kind = "approx." if series.approximate else "exact"
    reject = f"reject\nat {words.percent(settings['alpha'])}"
    dates = ("first\ncrossing", "last before\nthe break")
    textbook = (f"textbook\n{name}" for name in ("statistic", "critical", "p-value"))
    assert series.time is not None
    return [
        series.verdict,
        *([_checks(series.robust, reject)] if series.robust else []),
        Table(["process", f"{kind}\np-value", "s.e.", reject, *dates], exact),
        Table(["process", "boundary", "statistic", "critical\nvalue", *textbook], statistics, 2),
        *(f"Warning: {warning}." for warning in series.warnings),
        *([_POINTER] if verdicts.named_dates(series) else []),
        f"There are {series.nobs:,} times."
        if settings.get("common")
        else words.sample(series.name, series.regressors, series.time),
    ]


def _strength(series: Series) -> float:
    check = series.robust
    return (
        min(check.pvalue, check.variance_pvalue or 1)
        if check
        else series.pvalue or 1 - bool(series.reject)
    )


def _headline(all_series: Sequence[Series], alpha: float) -> str:
    counts = Counter(map(verdicts.outcome, all_series))
    checked = any(series.robust for series in all_series)
    parts = [
        f"{counts['break'] + counts['coefficients'] + counts['both']:,} of the "
        f"{len(all_series) - counts['untested']:,} series tested show a break"
        f"{' in the coefficients' * checked} at the {words.percent(alpha)} level, each judged on "
        f"its own.{phrases.survivors(all_series, alpha)}"
    ]
    if varying := sum(series.changed in ("variance", "both") for series in all_series):
        parts.append(f"In {varying:,} the variance is not constant.")
    if counts["inconclusive"]:
        parts.append(f"In {counts['inconclusive']:,} the evidence is inconclusive.")
    if counts["untested"]:
        parts.append(f"{counts['untested']:,} could not be tested.")
    return " ".join(parts)


def _row(series: Series, processes: Sequence[str], *, checked: bool) -> list[str]:
    dates = verdicts.named_dates(series)
    if series.undecided or series.wanders:
        dates = series.possible_breaks or ()
    elif series.robust and series.changed == "variance":
        dates = (series.robust.variance_break_estimate,)
    when = words.label(dates[0]) + f" +{len(dates) - 1}" * (len(dates) > 1) if dates else "-"
    coefficients, variance = _check_pvalues(series.robust)
    qvalue = "-" if series.qvalue is None else words.pvalue(series.qvalue)
    return [
        series.name,
        verdicts.outcome(series),
        *([coefficients, qvalue, variance] if checked else [_shown(series)]),
        when,
        *(_shown(series[name] if series.tests else series) for name in processes),
    ]


def _many_series(settings: Mapping[str, Any], all_series: Sequence[Series]) -> list[str | Table]:
    tested, shown = [series for series in all_series if series.tests], list(all_series)
    if len(shown) > MAX_ROWS:
        shown = sorted(tested, key=_strength)[:MAX_ROWS]
    checked = any(series.robust for series in tested)
    processes = settings["process"]
    processes = processes if len(processes) < _TESTS_ABREAST and not checked else ()
    headings = [
        "series",
        "verdict",
    ]
    headings += (
        ["robust\np-value", "q-value", "variance\np-value"] if checked else ["overall\np-value"]
    )
    headings += ["last before\nthe break", *processes]
    notes = notes_on(all_series, shown)
    if settings.get("robust") and (unchecked := sum(not series.robust for series in tested)):
        notes.append(f"The robust check cannot run on {unchecked:,}, so the tests judge those.")
    if any(series.approximate for series in tested):
        notes.append("The p-values are approximate: lagged y or resampled errors are in use.")
    notes += [_POINTER] * any(map(verdicts.named_dates, tested))
    rows = [_row(series, processes, checked=checked) for series in shown]
    return [_headline(all_series, settings["alpha"]), Table(headings, rows, labels=2), *notes]


def summary(settings: Mapping[str, Any], all_series: Sequence[Series]) -> Report:
    footer = words.provenance(
        settings, f"Errors: {settings['errors']}. {settings['paths']:,} paths"
    )
    if method := settings.get("bands"):
        source = f"Errors: {settings['errors']}. The saved {method} bands give no p-values"
        footer = (
            words.provenance(settings, f"{source}. Robust checks by simulation")
            if settings["robust"]
            else f"{source}."
        )
    if len(all_series) > 1:
        return Report([*_many_series(settings, all_series), footer])
    *blocks, sample = _one_series(settings, all_series[0])
    return Report([*blocks, f"{sample} {footer}"])


_BY_TEST = (
    "process", "boundary", "statistic", "critical_value", "pvalue", "pvalue_se", "pvalue_at_floor",
    "reject", "first_crossing", "break_estimate",
)  # fmt: skip


def _tidy_checks(series: Series) -> dict[str, Any]:
    check = series.robust
    variance = ("variance_pvalue", "variance_reject", "variance_break_estimate")
    return (
        {
            "changed": series.changed,
            "robust_pvalue": check and check.pvalue,
            "robust_reject": check and check.reject,
            "robust_breaks": (check and "; ".join(map(words.label, check.breaks))) or None,
        }
        | {name: getattr(check, name, None) for name in variance}
        | phrases.tidy_fields(series)
        | {"at_pvalue": series.at and series.at.pvalue, "undecided": series.undecided}
    )


def tidy(all_series: Sequence[Series]) -> Tidy:
    rows = [
        {"series": series.name, "status": series.status, "nobs": series.nobs}
        | {name: getattr(test, name, None) for name in _BY_TEST}
        | {
            f"conventional_{name}": getattr(test and test.conventional, name, None)
            for name in ("statistic", "critical_value", "pvalue")
        }
        | {
            "overall_pvalue": (series.exact or series).pvalue,
            "approximate": series.approximate,
            "verdict": series.verdict,
        }
        | checks
        for series, checks in zip(all_series, map(_tidy_checks, all_series), strict=True)
        for test in series.tests or [None]
    ]
    return by_column(rows)


@dataclass(frozen=True, eq=False, repr=False)
class BreakTestResult(OfSeries[Series]):
    """Tests, looked up as ``result["cusum"]``, or among several series by the name first."""

    kind: ClassVar[str] = "test"
    series: tuple[Series, ...]
    _drawing = "_breaks.test.figure:draw"
    changed = OfOnly[str | None]()
    robust = OfOnly[RobustCheck | None]()
    pvalue = OfOnly[float | None]()
    exact = OfOnly[ExactTests | None]()
    reject = OfOnly[bool | None]()
    break_estimate = OfOnly[Any]()
    outliers = OfOnly[tuple[Any, ...] | None]()
    wanders = OfOnly[bool | None]()
    possible_breaks = OfOnly[tuple[Any, ...] | None]()
    model = OfOnly[SeriesModel | None]()

    def __getitem__(self, key: str | tuple[str, str]) -> Any:
        if isinstance(key, tuple):
            return self._named(key[0])[key[1]]
        first = self.series[0]
        if len(self.series) == 1 and (key != first.name or key in self.settings["process"]):
            return first[key]
        return self._named(key)

    def _report(self) -> Report:
        return summary(self.settings, self.series)

    def _tidy(self) -> Tidy:
        return tidy(self.series)

    def plot(
        self,
        ax: "Axes | Sequence[Axes] | None" = None,
        *,
        series: str | None = None,
        alone: str | None = None,
    ) -> "Figure":
        """Draw each series above its paths and their bands.

        Parameters
        ----------
        ax : Axes or list of Axes, optional
            Axes to draw in, one for each panel. By default a new figure is made.
        series : str, optional
            The one series to draw. By default all are drawn, and more than six give one overview.
        alone : str, optional
            One process, such as "cusum", to draw by itself and in black and white, for print.

        Returns
        -------
        Figure
            The Matplotlib figure.
        """
        if alone is None:
            return super().plot(ax, series=series)
        by = "_breaks.test.figure:draw_alone"
        return self._drawn(self._chosen(series), alone, self.settings, ax, by=by)
