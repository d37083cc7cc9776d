"""The result of `breaks`, as a Python user meets it."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from scipy import special

from gpu_cusum._breaks.records import (
    MAX_COUNTED_BREAKS,
    Break,
    BreakSeries,
    Change,
    Partition,
    Regime,
)
from gpu_cusum._breaks.verdict import phrases
from gpu_cusum._breaks.verdicts import leaves_no_room
from gpu_cusum._errors import as_typed
from gpu_cusum._report import words
from gpu_cusum._report.series import MAX_ROWS, OfOnly, OfSeries, SeriesModel, notes_on
from gpu_cusum._report.tables import Report, Table, Tidy, by_column

if TYPE_CHECKING:
    pass


# More would not fit in 80 columns.
_REGIMES_ABREAST = 4


def _pvalue(value: float | None, settings: Mapping[str, Any]) -> str:
    return (
        "-"
        if value is None
        else words.pvalue(
            value, at_floor=bool(settings["paths"]) and words.is_floor(value, settings["paths"])
        )
    )


def _dates(settings: Mapping[str, Any], series: BreakSeries) -> Table:
    level = words.percent(settings["level"])
    shows_kinds = any(date.kind != "lasting" for date in series.breaks)
    headings = [
        "last before\nthe break",
        "kind",
        "row",
        "position",
        f"{level}\nfrom",
        "to",
        "p-value",
        "textbook\nrows",
    ]
    rows = [
        [
            words.label(date.last_before),
            date.kind if shows_kinds and date.kind else "-",
            str(date.row),
            words.number(date.position, 2),
            words.label(date.lower),
            words.label(date.upper),
            _pvalue(date.pvalue, settings),
            "-" if bai.lower_row is None else f"{bai.lower_row} to {bai.upper_row}",
        ]
        for date in series.breaks
        for bai in [date.conventional]
    ]
    return Table(headings, rows, labels=2).without_empty_columns()


def _regimes(names: Sequence[str], regimes: Sequence[Regime]) -> Table:
    rows = []
    # A season that is the same in every regime would only fill the screen. JSON has it.
    for j, name in enumerate(names):
        if all(math.isnan(regime.coefficients[j]) for regime in regimes):
            continue
        if name.startswith("season[") and len({regime.coefficients[j] for regime in regimes}) == 1:
            continue
        rows.append([name, *(words.figure(regime.coefficients[j]) for regime in regimes)])
        rows.append(["  s.e.", *(words.figure(regime.standard_errors[j], 3) for regime in regimes)])
    rows.append(["sigma", *(words.figure(regime.sigma) for regime in regimes)])
    rows.append(["observations", *(f"{regime.nobs:,}" for regime in regimes)])
    spans = (f"{words.label(regime.first)} to\n{words.label(regime.last)}" for regime in regimes)
    return Table(["regime", *spans], rows)


def _changes(names: Sequence[str], changes: Sequence[Change]) -> Table:
    rows = []
    for j, name in enumerate(names):
        if any(change.standard_errors[j] > 0 for change in changes):
            rows.append([name, *(words.figure(change.coefficients[j]) for change in changes)])
            rows.append(
                ["  s.e.", *(words.figure(change.standard_errors[j], 3) for change in changes)]
            )
            if all(change.ratios is not None for change in changes):
                rows.append(["  ratio", *(words.figure(change.ratios[j], 4) for change in changes)])  # type: ignore[index]
    if any(change.sigma_se and change.ratios is None for change in changes):
        rows.append(["sigma", *(words.figure(change.sigma) for change in changes)])
        rows.append(["  s.e.", *(words.figure(change.sigma_se, 3) for change in changes)])
    return Table(["change after", *(words.label(change.last_before) for change in changes)], rows)


def _effects(settings: Mapping[str, Any], change: Change) -> Table:
    columns: Any = (change.coefficients, change.standard_errors, change.lower, change.upper)
    rows = [
        [term, *(words.figure(column[j], 4) for column in columns), words.pvalue(pvalue)]
        for j, (term, pvalue) in enumerate(zip(change.terms or (), change.pvalues, strict=True))  # type: ignore[arg-type]
        if change.standard_errors[j] > 0
    ]
    rows += [["together", *"----", words.pvalue(change.pvalue or 0)]] * (len(rows) > 1)
    level = words.percent(settings["level"])
    headings = [f"after {words.label(change.last_before)}", "change", "s.e.", f"{level} from", "to"]
    return Table([*headings, "p-value"], rows)


def _partitions(series: BreakSeries, is_count: bool) -> Table:
    assert series.time is not None
    rows = [
        [
            f"{partition.count}{' *' * (partition.count == len(series.breaks))}",
            ", ".join(words.label(series.time[row - 1]) for row in partition.rows) or "-",
            words.figure(partition.rss, 6),
            words.number(partition.bic, 1),
            words.number(partition.lwz, 3),
        ]
        for partition in series.partitions
    ]
    return Table(
        ["breaks", "best dates", "deviance" if is_count else "RSS", "BIC", "LWZ"], rows, labels=2
    )


def _one_series(settings: Mapping[str, Any], series: BreakSeries) -> list[str | Table]:
    assert series.time is not None
    changes = series.changes or ()
    groups = range(0, len(series.regimes), _REGIMES_ABREAST)
    sample = words.sample(series.name, series.regressors, series.time)
    if not series.partitions:
        return [
            series.verdict,
            *(_effects(settings, change) for change in changes),
            *(
                _regimes(series.regressors, series.regimes[i : i + _REGIMES_ABREAST])
                for i in groups
            ),
            *(f"Warning: {warning}." for warning in series.warnings),
            sample,
        ]
    if series.breaks and series.next_pvalue is not None:
        sample = f"One more break would have p = {words.pvalue(series.next_pvalue)}. {sample}"
    if series.breaks and not settings.get("kinks"):
        sample = (
            "The standard errors are conditional on the dates, and too small where those are in "
            f"doubt, as at a bend. {sample}"
        )
    by_lwz = min(series.partitions, key=lambda partition: partition.lwz).count
    if (
        settings["select"] == "test"
        and settings["errors"] == "robust"
        and by_lwz > len(series.breaks)
        and not series.undecided
        and settings.get("of") != "variance"
        and not (settings.get("kinks") or settings.get("family"))
    ):
        sample = (
            f"LWZ would choose {by_lwz}, but takes the errors as independent: the test cannot tell "
            f"so many breaks from persistent errors. {sample}"
        )
    return [
        series.verdict,
        *([_dates(settings, series)] if series.breaks else []),
        *(_regimes(series.regressors, series.regimes[i : i + _REGIMES_ABREAST]) for i in groups),
        *(
            _changes(changes[0].terms or series.regressors, changes[i : i + _REGIMES_ABREAST])
            for i in range(0, len(changes), _REGIMES_ABREAST)
        ),
        *(
            []
            if settings.get("of") == "variance"
            else [_partitions(series, settings.get("family") in ("poisson", "binomial"))]
        ),
        *(f"Warning: {warning}." for warning in series.warnings),
        f"{sample} Regimes have at least {series.min_segment:,} rows.",
    ]


def _many_series(
    settings: Mapping[str, Any], all_series: Sequence[BreakSeries]
) -> list[str | Table]:
    searched, shown = [series for series in all_series if series.regimes], list(all_series)
    if len(shown) > MAX_ROWS:
        shown = sorted(searched, key=lambda series: (series.pvalue or 0, -len(series.breaks)))[
            :MAX_ROWS
        ]
    rows = [
        [
            series.name,
            ", ".join(words.label(date.last_before) for date in series.breaks) or "-",
            "wanders"
            if series.wanders
            else "undecided"
            if series.undecided
            else str(len(series.breaks))
            if series.regimes
            else "untested",
            _pvalue(series.pvalue, settings),
            "-" if series.qvalue is None else words.pvalue(series.qvalue),
        ]
        for series in shown
    ]
    notes = notes_on(all_series, shown)
    counted = [series for series in searched if series.breaks and settings["select"]]
    most = settings["max_breaks"] or MAX_COUNTED_BREAKS
    if full := sum(len(series.breaks) == most or leaves_no_room(series) for series in counted):
        notes.append(
            f"In {full:,}, {as_typed('max_breaks')} or {as_typed('min_segment')} leaves no room "
            "for another."
        )
    broken, finding = sum(bool(series.breaks) for series in searched), "searched have breaks"
    if settings.get("at"):
        broken = sum((series.pvalue or 0) <= settings["alpha"] for series in searched)
        finding = "change significantly at the given dates"
    return [
        f"{broken:,} of the {len(searched):,} series {finding}, each judged on its "
        f"own.{phrases.survivors(all_series, settings['alpha'])}",
        Table(["series", "last before each break", "breaks", "p-value", "q-value"], rows, labels=2),
        *notes,
    ]


def _common(
    settings: Mapping[str, Any], series: BreakSeries, members: Sequence[BreakSeries]
) -> list[str | Table]:
    shown = sorted((one for one in members if one.changes), key=lambda one: one.pvalue or 0)[
        :MAX_ROWS
    ]
    rows = [
        [
            one.name,
            words.label(change.last_before),
            term,
            words.figure(change.coefficients[j], 4),
            words.figure(change.standard_errors[j], 3),
            words.pvalue(change.pvalues[j]),
        ]
        for one in shown
        for change in one.changes or ()
        for j, term in enumerate(change.terms or ())
        if change.pvalues is not None and change.standard_errors[j] > 0
    ]
    own = Table(["series", "after", "term", "change", "s.e.", "p-value"], rows, labels=3)
    note = f"These are the {len(shown)} clearest of {len(members):,} series. " * (
        len(shown) < len(members)
    )
    note += "Each series' own p-value takes the dates as known. " * bool(rows)
    return [
        series.verdict,
        *([_dates(settings, series)] if series.breaks else []),
        *[own] * bool(rows),
        f"{note}There are {series.nobs:,} times, and regimes have at least {series.min_segment:,}.",
    ]


def summary(
    settings: Mapping[str, Any], all_series: Sequence[BreakSeries], members: Sequence[BreakSeries]
) -> Report:
    footer = f"Errors: {settings['errors']}."
    if settings["paths"]:
        footer += " " + words.provenance(settings, f"Up to {settings['paths']:,} paths")
    if settings.get("common"):
        return Report([*_common(settings, all_series[0], members), footer])
    if len(all_series) > 1:
        return Report([*_many_series(settings, all_series), footer])
    *blocks, sample = _one_series(settings, all_series[0])
    return Report([*blocks, f"{sample} {footer}"])


_BY_BREAK = ("last_before", "row", "lower", "upper", "lower_row", "upper_row", "pvalue")


def tidy(all_series: Sequence[BreakSeries]) -> Tidy:
    """A row for each break, or one empty row for a series that has none."""
    rows = [
        {"series": series.name, "status": series.status, "nobs": series.nobs}
        | {"breaks": len(series.breaks) if series.regimes else None}
        | {name: getattr(date, name, None) for name in _BY_BREAK}
        | {
            f"conventional_{name}": getattr(date and date.conventional, name, None)
            for name in ("lower_row", "upper_row")
        }
        | {"overall_pvalue": series.pvalue, "verdict": series.verdict}
        | phrases.tidy_fields(series)
        | {name: getattr(date, name, None) for name in ("kind", "position")}
        | {"reject": series.reject, "undecided": series.undecided}
        for series in all_series
        for date in series.breaks or [None]
    ]
    return by_column(rows)


_BY_COEFFICIENT = ("series", "regime", "first", "last", "regressor", "estimate", "standard_error")
_BY_ROW = ("series", "time", "y", "fitted", "residual", "regime", "outlier")


def coefficients(all_series: Sequence[BreakSeries]) -> Tidy:
    """A row for each regime and regressor."""
    rows = [
        (series.name, number, regime.first, regime.last, *own)
        for series in all_series
        for number, regime in enumerate(series.regimes, start=1)
        for own in zip(
            series.regressors,
            regime.coefficients.tolist(),
            regime.standard_errors.tolist(),
            strict=True,
        )
    ]
    return {name: [row[j] for row in rows] for j, name in enumerate(_BY_COEFFICIENT)}


def tidy_changes(all_series: Sequence[BreakSeries], level: float) -> Tidy:
    """A row for each break and term. A date that was searched for is taken as known."""
    names = ("series", "last_before", "term", "estimate", "standard_error", "lower", "upper")
    found, reach = [], special.ndtri((1 + level) / 2)
    for series in all_series:
        for own in series.changes or ():
            terms = (*(own.terms or series.regressors), "sigma")
            sizes = np.append(own.coefficients, own.sigma)
            errors = np.append(own.standard_errors, own.sigma_se)
            with np.errstate(all="ignore"):
                pvalues = 2 * special.ndtr(-np.abs(sizes / errors))
            columns = np.array(
                [sizes, errors, sizes - reach * errors, sizes + reach * errors, pvalues]
            )
            for row, given in enumerate((own.lower, own.upper, own.pvalues), start=2):
                columns[row, :-1] = columns[row, :-1] if given is None else given
            rows = zip(terms, columns.T.tolist(), strict=True)
            found += [(series.name, own.last_before, t, *row) for t, row in rows if row[1] > 0]
    return {name: [row[j] for row in found] for j, name in enumerate((*names, "pvalue"))}


def rows(all_series: Sequence[BreakSeries]) -> Tidy:
    """A row for each observation that was used."""
    table: Tidy = defaultdict(list, {name: [] for name in _BY_ROW})
    for series in all_series:
        if series.time is None or series.y is None or series.fitted is None:
            continue
        lengths, outliers = [regime.nobs for regime in series.regimes], set(series.outliers or ())
        columns = {
            "series": [series.name] * len(series.y),
            "time": series.time.tolist(),
            "y": series.y.tolist(),
            "fitted": series.fitted.tolist(),
            "residual": (series.y - series.fitted).tolist(),
            "regime": np.repeat(np.arange(len(lengths)) + 1, lengths).tolist(),
            "outlier": [label in outliers for label in series.time.tolist()],
        }
        if series.counterfactual is not None:
            columns["counterfactual"] = series.counterfactual.tolist()
        for name, column in columns.items():
            table[name] += column
    return dict(table)


@dataclass(frozen=True, eq=False, repr=False)
class BreaksResult(OfSeries[BreakSeries]):
    """The breaks of each series, which is looked up as ``result["name"]``.

    Attributes
    ----------
    members : tuple of BreakSeries or None
        For common breaks, each series' own regimes and changes at those dates. The one series of
        the result is then the mean of their standardised residuals, each turned to move the same
        way.
    """

    kind: ClassVar[str] = "breaks"
    series: tuple[BreakSeries, ...]
    members: tuple[BreakSeries, ...] | None = None
    _drawing = "_breaks.figure:draw"
    breaks = OfOnly[tuple[Break, ...]]()
    changes = OfOnly[tuple[Change, ...] | None]()
    regimes = OfOnly[tuple[Regime, ...]]()
    partitions = OfOnly[tuple[Partition, ...]]()
    reject = OfOnly[bool | None]()
    pvalue = OfOnly[float | None]()
    outliers = OfOnly[tuple[Any, ...] | None]()
    wanders = OfOnly[bool | None]()
    possible_breaks = OfOnly[tuple[Any, ...] | None]()
    model = OfOnly[SeriesModel | None]()

    def __getitem__(self, name: str) -> BreakSeries:
        members = (member for member in self.members or () if member.name == str(name))
        return next(members, None) or self._named(name)

    def _report(self) -> Report:
        return summary(self.settings, self.series, self.members or ())

    def _tidy(self) -> Tidy:
        return tidy(self.series)

    def _tables(self) -> dict[str, Callable[[], Tidy]]:
        return {
            "breaks": self._tidy,
            "changes": partial(tidy_changes, self.members or self.series, self.settings["level"]),
            "coefficients": partial(coefficients, self.members or self.series),
            "rows": partial(rows, self.members or self.series),
        }
