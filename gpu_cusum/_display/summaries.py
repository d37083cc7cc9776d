"""What is printed for each kind of result. The answer comes first."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from gpu_cusum._display import words
from gpu_cusum._display.report import Report, Table
from gpu_cusum._records import Band, PowerRow, Series, label_text

Settings = Mapping[str, Any]
_MOST_STEPS = 11
_LEVELS_ABREAST = 3
_TESTS_ABREAST = 4
_MOST_SERIES = 60


def _provenance(settings: Settings, paths: str) -> str:
    sigma = " Sigma is centred." if settings["sigma"] == "centred" else ""
    return f"{paths}, seed {settings['seed']}, {settings['backend']} backend.{sigma}"


def _steps(bands: Sequence[Band]) -> Table:
    """Steps spread evenly over the band, at a few levels."""
    first = bands[0]
    shown = np.unique(np.linspace(0, len(first.t) - 1, _MOST_STEPS).round().astype(int)).tolist()
    headings = [f"{words.percent(b.alpha)}\n{side}" for b in bands for side in ("lower", "upper")]
    rows = [
        [str(first.t[i]), *(words.number(side[i]) for b in bands for side in (b.lower, b.upper))]
        for i in shown
    ]
    return Table([f"{first.process}\nt", *headings], rows, labels=0)


def of_bounds(settings: Settings, bands: Sequence[Band]) -> Report:
    headings = [
        "process", "boundary", "alpha", "critical\nvalue", "pointwise\nlevel", "true\nsize",
        "s.e. of\nsize", "textbook\nsize",
    ]  # fmt: skip
    rows = [
        [
            band.process,
            band.boundary,
            f"{band.alpha:g}",
            words.number(band.critical_value),
            f"{band.pointwise_alpha:.3g}" if band.pointwise_alpha else "-",
            words.share(band.size),
            f"{band.size_se:.5f}" if band.size_se >= 2e-5 else f"{band.size_se:.0e}",
            words.share((band.conventional or band).size),
        ]
        for band in bands
    ]
    blocks: list[str | Table] = [
        f"{settings['method'].capitalize()} bands for {words.model(settings)}.",
        Table(headings, rows, labels=2),
    ]
    for _, group in groupby(bands, lambda band: band.process):
        own = list(group)
        blocks += [
            _steps(own[i : i + _LEVELS_ABREAST]) for i in range(0, len(own), _LEVELS_ABREAST)
        ]
    errors = np.concatenate([[0], *(side for b in bands for side in (b.lower_se, b.upper_se))])
    paths = f"{settings['paths']:,} paths x {settings['replications']:,} replications"
    footer = [_provenance(settings, paths), "Sizes are measured on fresh paths."]
    if np.nanmax(errors):
        footer.append(f"No bound has a Monte-Carlo error above {np.nanmax(errors):.2g}.")
    if any(len(band.t) > _MOST_STEPS for band in bands):
        footer.append("CSV and JSON give every t.")
    return Report([*blocks, " ".join(footer)])


def _label(label: object) -> str:
    return "-" if label is None else label_text(label)


def _one_series(settings: Settings, series: Series) -> list[str | Table]:
    exact = [
        [
            test.process,
            words.pvalue(test.pvalue, at_floor=test.pvalue_at_floor),
            f"{test.pvalue_se:.5f}",
            "yes" if test.reject else "no",
            _label(test.first_crossing),
            _label(test.break_estimate),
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
        f"{_label(series.time[0])} to {_label(series.time[-1])}.",
    ]


def _many_series(settings: Settings, all_series: Sequence[Series]) -> list[str | Table]:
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
            _label(series.break_estimate),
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


def of_tests(settings: Settings, all_series: Sequence[Series]) -> Report:
    footer = _provenance(settings, f"Errors: {settings['errors']}. {settings['paths']:,} paths")
    if len(all_series) > 1:
        return Report([*_many_series(settings, all_series), footer])
    *blocks, sample = _one_series(settings, all_series[0])
    return Report([*blocks, f"{sample} {footer}"])


def of_power(settings: Settings, rows: Sequence[PowerRow]) -> Report:
    columns: dict[str, list[PowerRow]] = {}
    for row in rows:
        heading = f"{row.process}\n{row.boundary}\n{row.method}\n{words.percent(row.alpha)}"
        columns.setdefault(heading, []).append(row)
    blocks: list[str | Table] = [
        f"Power against {words.experiment(settings)}, for {words.model(settings)}."
    ]
    abreast = _TESTS_ABREAST - any(len(row.process) > 12 for row in rows)
    for first in range(0, len(columns), abreast):
        headings = list(columns)[first : first + abreast]
        lines = [
            [f"{own[0].shift:g}", f"{own[0].scale:g}", str(own[0].last_before)]
            + [words.number(row.power) for row in own]
            for own in zip(*(columns[heading] for heading in headings), strict=True)
        ]
        blocks.append(Table(["shift", "scale", "after", *headings], lines, labels=0))
    blocks.append(
        "After the observation shown, the mean moves by shift standard deviations, and the "
        "standard deviation is multiplied by scale. No standard error is above "
        f"{max(row.power_se for row in rows):.2g}. "
        + _provenance(settings, f"{settings['paths']:,} paths, the same for every figure")
    )
    return Report(blocks)


def of_diagnosis(found: Mapping[str, Any]) -> Report:
    rows = [
        [
            backend["name"],
            "yes" if backend["available"] else "no",
            backend["detail"] or "-",
            "-" if backend["difference"] is None else f"{backend['difference']:.1e}",
        ]
        for backend in found["backends"]
    ]
    return Report(
        [
            f"gpu-cusum {found['settings']['version']} runs on the {found['settings']['backend']} "
            f"backend here. The CPU backends use {found['threads']} thread(s).",
            Table(["backend", "works", "detail", "largest difference\nfrom numpy"], rows, labels=3),
            *(f"{b['name']}: {b['reason']}." for b in found["backends"] if b["reason"]),
            f"Backends must agree path by path to {found['tolerance']:g}. "
            f"Python {found['python']} on {found['platform']}.",
        ]
    )
