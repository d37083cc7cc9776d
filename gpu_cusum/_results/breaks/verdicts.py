"""These functions put the outcome of a search for breaks into plain words."""

from gpu_cusum._display import words
from gpu_cusum._errors import as_typed
from gpu_cusum._results import phrases
from gpu_cusum._results.breaks.records import Break, BreakSeries


def _date(date: Break, level: float) -> str:
    if date.lower_row == date.upper_row:
        return f"after {words.label(date.last_before)}"
    span = f"{words.label(date.lower)} to {words.label(date.upper)}"
    return f"after {words.label(date.last_before)} ({words.percent(level)} interval {span})"


def sentence(
    series: BreakSeries, select: str | None, alpha: float, level: float, max_breaks: int
) -> str:
    count, name = len(series.breaks), series.name
    by = (
        f"by test at the {words.percent(alpha)} level"
        if select == "test"
        else f"by {(select or '').upper()}"
    )
    if series.wanders:
        return phrases.wandering(series, f"p = {words.pvalue(series.pvalue or 1)}")
    if not count:
        evidence = "" if series.pvalue is None else f" (p = {words.pvalue(series.pvalue)})"
        return f"No break was found in {name}{f' {by}' * bool(select)}{evidence}."
    breaks = "1 break" if count == 1 else f"{count} breaks"
    dates = words.listed([_date(date, level) for date in series.breaks])
    if not select:
        verb = "falls" if count == 1 else "fall"
        return f"The best {breaks} in {name} {verb} {dates}. The count was given, not tested."
    text = f"{name} has {breaks}, {by}: {dates}."
    if count == max_breaks:
        return f"{text} That is all that {as_typed('max_breaks')} allows, so there may be more."
    if max(regime.nobs for regime in series.regimes) < 2 * (series.min_segment or 0):
        return f"{text} {as_typed('min_segment')} leaves no room for another, so there may be more."
    return text


def too_short(first: object, last: object, rows: int) -> str:
    return (
        f"the {rows} rows from {words.label(first)} to {words.label(last)} seem a regime of their "
        f"own, but are fewer than {as_typed('min_segment')} allows, so the dates may be wrong: "
        f"lower it to {rows}"
    )


def autocorrelated(correlation: float) -> str:
    return (
        f"the residuals are autocorrelated ({correlation:.2f} at lag 1), so this count may be too "
        f"high: use {as_typed('select', 'test')} with {as_typed('errors', 'robust')}"
    )
