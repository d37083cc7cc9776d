"""The verdicts and summaries of `test` and `breaks` share these sentences."""

from collections.abc import Sequence
from typing import Any

from gpu_cusum._breaks.records import JudgedSeries
from gpu_cusum._errors import as_typed, command_name
from gpu_cusum._report import words
from gpu_cusum._report.series import SeriesModel

# A sentence names no more dates than this. The result's fields have them all.
_MAX_DATES = 12
_MAX_OUTLIERS = 5


def dates(labels: Sequence[Any], most: int = _MAX_DATES) -> str:
    shown = [words.label(label) for label in labels[:most]]
    return words.listed([*shown, f"{len(labels) - most:,} more"] if labels[most:] else shown)


def wandering(series: JudgedSeries, evidence: str) -> str:
    advice = (
        f"Try its differences, or add {as_typed('lags', 1)}. To weigh a unit root against a break, "
        f"use {command_name('unit-root', 'unit_root_test')} with {as_typed('shift', 'both')}."
    )
    if not series.possible_breaks:
        return (
            f"{series.name} wanders about its line: it moves all the time, and no date stands out "
            f"from the others. {advice}"
        )
    return (
        f"{series.name} wanders: it does not return to its model, and breaks cannot be told from "
        f"a random walk ({evidence}). It changes most after {dates(series.possible_breaks)}. "
        f"{advice}"
    )


def undecided(series: JudgedSeries, noun: str = "break") -> str:
    where = dates(series.possible_breaks or ())
    most = f" It changes most after {where}." * bool(where)
    return (
        f"The data cannot tell whether {series.name} has a {noun}, since {series.undecided}.{most}"
    )


def set_aside(labels: Sequence[Any], one: str = "One") -> str:
    where = dates(labels, _MAX_OUTLIERS)
    if len(labels) == 1:
        return f" {one} outlier, at {where}, was set aside."
    return f" {len(labels):,} outliers, at {where}, were set aside."


def outliers(series: JudgedSeries) -> str:
    """The sentence has a space before it, and is empty if there are none."""
    if not series.outliers:
        return ""
    is_last = series.time is not None and series.outliers[-1] == series.time[-1]
    return set_aside(series.outliers) + (
        " The last row may also be the start of a break." if is_last else ""
    )


def survivors(all_series: Sequence[JudgedSeries], alpha: float | None) -> str:
    """What is left of a panel's breaks once the number of its series is allowed for."""
    qvalues = [series.qvalue for series in all_series if series.qvalue is not None]
    text = ""
    if qvalues and alpha:
        count = sum(qvalue <= alpha for qvalue in qvalues)
        text = (
            f" {count:,} survive{'s' if count == 1 else ''} a false discovery rate of "
            f"{words.percent(alpha)} among them all (Benjamini and Hochberg)."
        )
    if count := sum(bool(series.wanders) for series in all_series):
        text += (
            f" {count:,} wander{'s' if count == 1 else ''}, so that breaks cannot be told from a "
            "random walk."
        )
    if count := sum(bool(series.undecided) and not series.wanders for series in all_series):
        text += f" In {count:,} the data cannot tell."
    if count := sum(bool(series.outliers) for series in all_series):
        text += f" In {count:,}, outliers were set aside."
    return text


def model_fields(model: SeriesModel | None) -> dict[str, Any]:
    return {"trend": model.trend if model else None, "season": model.season if model else None}


def season(period: int | str) -> str:
    return (
        f"a season of {period:,} rows" if isinstance(period, int) else f"a season by the {period}"
    )


def of_model(model: SeriesModel, *, is_chosen: bool) -> str:
    """Says what was chosen, and whether sizes are in logarithms, after a space."""
    terms = ["a trend"] * model.trend + [season(period) for period in model.seasons or ()]
    chosen = f" The model that was chosen has {words.listed(terms)}."
    in_logs = " The model is of the logarithm, so a change of 0.01 is about 1%."
    return chosen * (is_chosen and bool(terms)) + in_logs * bool(model.log)


def joined(labels: Sequence[Any] | None) -> str | None:
    return "; ".join(map(words.label, labels or ())) or None


def tidy_fields(series: JudgedSeries) -> dict[str, Any]:
    return {
        **model_fields(series.model),
        "qvalue": series.qvalue,
        "wanders": series.wanders,
        "possible_breaks": joined(series.possible_breaks),
        "outliers": joined(series.outliers),
    }
