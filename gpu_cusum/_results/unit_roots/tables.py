"""These are the summary and the tidy table of the three tests. The answer comes first."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from gpu_cusum._display import words
from gpu_cusum._display.report import Report, Table
from gpu_cusum._display.tidy import Tidy, by_column
from gpu_cusum._results.panels import MAX_ROWS, notes_on
from gpu_cusum._results.unit_roots.records import (
    BubbleSeries,
    CointegrationSeries,
    Episode,
    RootSeries,
)
from gpu_cusum._statistics.unit_roots.catalogue import TITLES

_FINDINGS = {"gsadf": "have explosive episodes", "adf": "reject a unit root"}
_FINDINGS |= {"zivot-andrews": _FINDINGS["adf"]}


def finding(settings: Mapping[str, Any]) -> str:
    return _FINDINGS.get(settings["test"], "are cointegrated with their regressors")


def _pvalue(value: float | None, settings: Mapping[str, Any]) -> str:
    if value is None:
        return "-"
    return words.pvalue(value, at_floor=words.is_floor(value, settings["paths"]))


def _tests(settings: Mapping[str, Any], shown: Sequence[RootSeries], *, alone: bool) -> Table:
    level = words.percent(settings["alpha"])
    headings = ["test" if alone else "series", "last before\nthe shift", "statistic", "lags"]
    headings += [f"{level} critical\nvalue", "textbook\nvalue", "p-value", "q-value"]
    rows = [
        [
            TITLES[settings["test"]] if alone else series.name,
            words.label(getattr(series, "last_before", None)),
            words.number(series.statistic, 3),
            words.label(series.lags),
            words.number(series.critical_value, 3),
            words.number(series.conventional_value if alone else None, 3),
            _pvalue(series.pvalue, settings),
            "-" if series.qvalue is None else words.pvalue(series.qvalue),
        ]
        for series in shown
    ]
    if alone and isinstance(series := shown[0], BubbleSeries):
        pvalue = _pvalue(series.sadf_pvalue, settings)
        rows.append(["SADF", "-", words.number(series.sadf, 3), rows[0][3], "-", "-", pvalue, "-"])
    return Table(headings, rows, labels=2).without_empty_columns()


def _details(series: RootSeries) -> list[Table]:
    if isinstance(series, CointegrationSeries) and series.coefficients is not None:
        pairs = zip(series.regressors, series.coefficients.tolist(), strict=True)
        return [Table(["long-run relation", "estimate"], [[n, words.figure(b)] for n, b in pairs])]
    if isinstance(series, BubbleSeries) and series.episodes:
        rows = [
            [*map(words.label, (one.first, one.peak, one.last)), words.number(one.statistic, 3)]
            for one in series.episodes
        ]
        return [Table(["episode from", "peak", "to", "statistic"], rows, labels=3)]
    return []


def summary(settings: Mapping[str, Any], all_series: Sequence[RootSeries]) -> Report:
    chosen = isinstance(lags := settings["lags"], str)
    footer = f"Lags were chosen by {str(lags).upper()}, in every path too. " * chosen
    footer += "The test is of the logarithm. " * settings["log"]
    footer += words.provenance(
        settings, f"Errors: {settings['errors']}. {settings['paths']:,} paths"
    )
    if len(all_series) == 1:
        (series,) = all_series
        assert series.time is not None
        span = f"{words.label(series.time[0])} to {words.label(series.time[-1])}"
        window = (
            f" Windows have at least {series.window:,} rows."
            if isinstance(series, BubbleSeries)
            else ""
        )
        return Report(
            [
                series.verdict,
                _tests(settings, all_series, alone=True),
                *_details(series),
                f"{series.name}: {series.nobs:,} observations, {span}.{window} {footer}",
            ]
        )
    tested, shown = [series for series in all_series if series.status == "ok"], list(all_series)
    if len(shown) > MAX_ROWS:
        shown = sorted(tested, key=lambda series: series.pvalue or 0)[:MAX_ROWS]
    return Report(
        [
            f"{sum(bool(series.reject) for series in tested):,} of the {len(tested):,} series "
            f"tested {finding(settings)} by the {TITLES[settings['test']]} test, each judged on "
            "its own. For the others, nothing is shown either way.",
            _tests(settings, shown, alone=False),
            *notes_on(all_series, shown),
            footer,
        ]
    )


def tidy(all_series: Sequence[RootSeries]) -> Tidy:
    """A row for each series, or for each of its episodes."""
    skipped = ("name", "verdict", "warnings", "episodes", "regressors")
    names = [own.name for own in fields(all_series[0]) if own.repr and own.name not in skipped]
    of_episode = [own.name for own in fields(Episode) if own.name != "statistic"]
    return by_column(
        [
            {"series": series.name}
            | {name: getattr(series, name) for name in names}
            | {name: getattr(one, name, None) for name in of_episode if hasattr(series, "episodes")}
            | {"verdict": series.verdict}
            for series in all_series
            for one in getattr(series, "episodes", ()) or [None]
        ]
    )
