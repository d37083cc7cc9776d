"""The summary and the tidy table of `test`. The answer comes first."""

from collections.abc import Mapping, Sequence
from typing import Any

from gpu_cusum._display import words
from gpu_cusum._display.report import Report, Table
from gpu_cusum._display.tidy import Tidy
from gpu_cusum._results.test.records import Series

_TESTS_ABREAST = 4


_MOST_SERIES = 60


def _one_series(settings: Mapping[str, Any], series: Series) -> list[str | Table]:
    exact = [
        [
            test.process,
            words.pvalue(test.pvalue, at_floor=test.pvalue_at_floor),
            f"{test.pvalue_se:.5f}",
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
            words.pvalue(test.conventional.pvalue),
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
        Table(["process", f"{kind}\np-value", "s.e.", reject, *dates], exact),
        Table(["process", "boundary", "statistic", "critical\nvalue", *textbook], statistics, 2),
        *(f"Warning: {warning}." for warning in series.warnings),
        f"{series.name} on {words.regressors(series.regressors)}: {series.nobs:,} observations, "
        f"{words.label(series.time[0])} to {words.label(series.time[-1])}.",
    ]


def _many_series(settings: Mapping[str, Any], all_series: Sequence[Series]) -> list[str | Table]:
    tested = [series for series in all_series if series.tests]
    untested = [series for series in all_series if not series.tests]
    shown = list(all_series)
    if len(shown) > _MOST_SERIES:
        shown = sorted(tested, key=lambda series: series.pvalue or 0)[:_MOST_SERIES]
    processes = settings["process"] if len(settings["process"]) < _TESTS_ABREAST else ()
    rows = [
        [
            series.name,
            "break" if series.reject else "not found",
            words.pvalue(series.pvalue, at_floor=bool(series.pvalue_at_floor)),
            words.label(series.break_estimate),
            *(
                words.pvalue(series[p].pvalue, at_floor=series[p].pvalue_at_floor)
                for p in processes
            ),
        ]
        if series.pvalue
        else [series.name, "untested", *["-"] * (2 + len(processes))]
        for series in shown
    ]
    headings = ["series", "verdict", "overall\np-value", "last before\nthe break", *processes]
    notes = [f"{series.name}: {series.verdict}" for series in untested]
    notes += [f"Warning: {s.name}: {warning}." for s in shown for warning in s.warnings]
    if len(notes) > _TESTS_ABREAST * 2:
        notes[_TESTS_ABREAST * 2 :] = ["JSON gives every warning and every cause."]
    if len(shown) < len(all_series):
        notes.append(f"These are the {len(shown)} smallest p-values; CSV and JSON give them all.")
    if any(series.approximate for series in tested):
        notes.append("The p-values are approximate: lagged y or resampled errors are in use.")
    return [
        f"{sum(bool(series.reject) for series in tested):,} of the {len(tested):,} series tested "
        f"show a break at the {words.percent(settings['alpha'])} level, each judged on its own."
        + (f" {len(untested):,} could not be tested." if untested else ""),
        Table(headings, rows, labels=2),
        *notes,
    ]


def summary(settings: Mapping[str, Any], all_series: Sequence[Series]) -> Report:
    footer = words.provenance(
        settings, f"Errors: {settings['errors']}. {settings['paths']:,} paths"
    )
    if len(all_series) > 1:
        return Report([*_many_series(settings, all_series), footer])
    *blocks, sample = _one_series(settings, all_series[0])
    return Report([*blocks, f"{sample} {footer}"])


_BY_TEST = (
    "process", "boundary", "statistic", "critical_value", "pvalue", "pvalue_se", "pvalue_at_floor",
    "reject", "first_crossing", "break_estimate",
)  # fmt: skip


def tidy(all_series: Sequence[Series]) -> Tidy:
    rows = [
        {"series": series.name, "status": series.status, "nobs": series.nobs}
        | {name: getattr(test, name, None) for name in _BY_TEST}
        | {
            f"conventional_{name}": getattr(test and test.conventional, name, None)
            for name in ("statistic", "critical_value", "pvalue")
        }
        | {
            "overall_pvalue": series.pvalue,
            "approximate": series.approximate,
            "verdict": series.verdict,
        }
        for series in all_series
        for test in series.tests or [None]
    ]
    return {name: [row[name] for row in rows] for name in rows[0]}
