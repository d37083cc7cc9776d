"""These functions put the outcome of a search for breaks into plain words."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpu_cusum._breaks.records import Break, BreakSeries, Change, brief_rows
from gpu_cusum._breaks.verdict import phrases
from gpu_cusum._errors import as_typed
from gpu_cusum._report import words

# The verdict gives the sizes of this many breaks, and of this many coefficients at each.
_MAX_SIZED = 3
_MEASURES = {"poisson": "rate", "binomial": "odds"}


class Movement(NamedTuple):
    subject: str
    size: float
    error: float
    unit: str = ""

    @property
    def strength(self) -> float:
        return abs(self.size) / (self.error + 1e-300) if math.isfinite(self.size) else 0

    def __str__(self) -> str:
        size, error = words.figure(abs(self.size), 3), words.figure(self.error, 2)
        # A perfect fit leaves only rounding error.
        doubt = f" (s.e. {error})" if self.strength < 1e10 else ""
        return (
            f"the {self.subject} {'rose' if self.size > 0 else 'fell'} by {size}{self.unit}{doubt}"
        )


def _leading(series: BreakSeries) -> list[int]:
    """The numbers of the lasting breaks, or of them all if none lasts."""
    lasting = [i for i, date in enumerate(series.breaks) if date.kind == "lasting"]
    return lasting or list(range(len(series.breaks)))


def episodes(series: BreakSeries) -> list[tuple[int, int]]:
    """The rows before and at the end of each run of breaks from which the series soon returns."""
    spans: list[tuple[int, int]] = []
    for before, after in pairwise(series.breaks):
        kinds = {before.kind, after.kind}
        if "episode" in kinds and after.row - before.row <= brief_rows(series.nobs or 0):
            joins = spans and spans[-1][1] == before.row
            spans.append((spans.pop()[0] if joins else before.row, after.row))
    return spans


def _others(series: BreakSeries) -> list[str]:
    """Tells of the episodes and the minor breaks."""
    assert series.time is not None
    spans = [
        f"from {words.label(series.time[first])} to {words.label(series.time[end - 1])}"
        for first, end in episodes(series)
    ]
    minor = [date.last_before for date in series.breaks if date.kind == "minor"]
    parts = []
    if spans:
        shown = (
            [*spans[:_MAX_SIZED], f"{len(spans) - _MAX_SIZED:,} more"]
            if spans[_MAX_SIZED:]
            else spans
        )
        parts.append(f"{_counted(len(spans), 'episode')}, {words.listed(shown)}")
    if minor:
        parts.append(
            f"{_counted(len(minor), 'minor break')}, small beside the noise, after "
            f"{phrases.dates(minor, _MAX_SIZED)}"
        )
    return parts


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def sizes(series: BreakSeries, movements: Sequence[Sequence[Movement]]) -> str:
    """What moved at each break by two standard errors, or else most. It starts with a space."""
    text = ""
    by_strength = sorted(
        _leading(series), key=lambda i: -max((m.strength for m in movements[i]), default=0)
    )
    for index in sorted(by_strength[:_MAX_SIZED]):
        ranked = sorted(movements[index], key=lambda movement: -movement.strength)
        clear = [m for m in ranked[:_MAX_SIZED] if m.strength > 2] or [
            m for m in ranked[:1] if m.strength
        ]
        if clear:
            when = (
                "There"
                if len(movements) == 1
                else f"After {words.label(series.breaks[index].last_before)}"
            )
            text += f" {when} {words.listed([str(m) for m in movements[index] if m in clear])}."
    return text


def of_variance(
    series: BreakSeries,
    select: str | None,
    alpha: float,
    level: float,
    max_breaks: int,
    mean_breaks: Sequence[object],
) -> str:
    subject = replace(series, name=f"the variance of {series.name}")
    text = sentence(subject, select, alpha, level, max_breaks)
    if series.wanders:
        text = (
            f"{subject.name} wanders, so that its breaks cannot be told from a slow drift (p = "
            f"{words.pvalue(series.pvalue or 1)}). It changes most after "
            f"{phrases.dates(series.possible_breaks or ())}."
        )
    moves = [[Movement("standard deviation", c.sigma, c.sigma_se)] for c in series.changes or ()]
    allowed = (
        f" The coefficients were allowed to change after {phrases.dates(mean_breaks)}."
        if mean_breaks
        else ""
    )
    return text[0].upper() + text[1:] + sizes(series, moves) + allowed


def _date(date: Break, level: float) -> str:
    if date.lower_row == date.upper_row:
        return f"after {words.label(date.last_before)}"
    span = f"{words.label(date.lower)} to {words.label(date.upper)}"
    return f"after {words.label(date.last_before)} ({words.percent(level)} interval {span})"


def leaves_no_room(series: BreakSeries) -> bool:
    return max(regime.nobs for regime in series.regimes) < 2 * (series.min_segment or 0)


def sentence(
    series: BreakSeries,
    select: str | None,
    alpha: float,
    level: float,
    max_breaks: int,
    noun: str = "break",
) -> str:
    count, name = len(series.breaks), series.name
    by = (
        f"by test at the {words.percent(alpha)} level"
        if select == "test"
        else f"by {(select or '').upper()}"
    )
    if series.wanders:
        return phrases.wandering(series, f"p = {words.pvalue(series.pvalue or 1)}")
    if series.undecided:
        return phrases.undecided(series)
    if not (count or select):
        return f"{name} was fitted with no {noun}. The count was given, not tested."
    if not count:
        evidence = "" if series.pvalue is None else f" (p = {words.pvalue(series.pvalue)})"
        return f"No {noun} was found in {name} {by}{evidence}."
    breaks = _counted(count, noun)
    dates = words.listed([_date(date, level) for date in series.breaks])
    if not select:
        verb = "falls" if count == 1 else "fall"
        return f"The best {breaks} in {name} {verb} {dates}. The count was given, not tested."
    text = f"{name} has {breaks}, {by}: {dates}."
    if others := "; and ".join(_others(series)):
        lasting = [_date(date, level) for date in series.breaks if date.kind == "lasting"]
        text = (
            f"{name} has {_counted(len(lasting), 'lasting ' + noun)}, {by}: "
            f"{words.listed(lasting)}. It also has {others}."
            if lasting
            else f"{name} has {others}, {by}."
        )
    if count == max_breaks:
        return f"{text} That is all that {as_typed('max_breaks')} allows, so there may be more."
    if leaves_no_room(series):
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


def _effect(change: Change, term: int, level: float, unit: str, family: str | None) -> str:
    assert change.terms is not None and change.lower is not None and change.upper is not None  # noqa: PT018
    name = change.terms[term]
    figures = np.array([change.coefficients, change.lower, change.upper])[:, term]
    is_level = name in ("level", "intercept")
    subject = name if is_level else "slope" if name == "trend" else f"coefficient of {name}"
    start = f"the {subject} changed by"
    if measure := _MEASURES.get(family or ""):
        figures = np.exp(np.minimum(figures, 700))
        start = f"the {measure} ratio {'' if is_level else f'for a unit of {name} '}is"
    # A ratio near 1, as that of a trend is, needs more digits to show its interval.
    with np.errstate(all="ignore"):
        hidden = np.nan_to_num(np.log10(abs(figures[0]) / np.ptp(figures))) if measure else 0
    size, lower, upper = (
        words.figure(own, int(np.clip(3 + hidden, 3, 8))) for own in figures.tolist()
    )
    return (
        f"{start} {size}{f' a {unit}' * (name == 'trend')} ({words.percent(level)} interval "
        f"{lower} to {upper})"
    )


def in_ratios(
    series: BreakSeries, level: float, unit: str, family: str, means: Sequence[float]
) -> str:
    """What moved at the leading breaks, after a space. `means` are each regime's rate or share."""
    text, changes = "", series.changes or ()
    for index in _leading(series)[:_MAX_SIZED]:
        change = changes[index]
        strengths = np.nan_to_num(np.abs(change.coefficients) / (change.standard_errors + 1e-300))
        ranked = np.argsort(-strengths)[:_MAX_SIZED].tolist()
        clear = [term for term in ranked if strengths[term] > 2] or ranked[: int(strengths.any())]
        effects = words.listed(
            [_effect(change, term, level, unit, family) for term in sorted(clear)]
        )
        before, after = (words.figure(mean, 3) for mean in means[index : index + 2])
        when = f"After {words.label(change.last_before)}" if changes[1:] else "There"
        measure = "rate" if family == "poisson" else "share"
        text += f" {when} {effects or f'the {measure} went from {before} to {after}'}."
    return text


def of_members(members: Sequence[BreakSeries], count: int, alpha: float) -> str:
    """How many of a panel's series moved, after a space."""
    moved = [one for one in members if one.pvalue is not None and one.pvalue <= alpha]
    clearest = [one.name for one in sorted(moved, key=lambda one: one.pvalue or 0)[:_MAX_SIZED]]
    return (
        f" Taken one at a time, {len(moved):,} of the {count:,} series moved significantly"
        f"{f', most clearly {words.listed(clearest)}' * bool(moved)}."
    )


def of_effects(
    series: BreakSeries,
    alpha: float,
    level: float,
    unit: str,
    is_robust: bool,
    family: str | None = None,
) -> str:
    sentences = []
    for change in series.changes or ():
        assert change.pvalue is not None and change.pvalues is not None  # noqa: PT018
        clearest = np.argsort(change.pvalues)[: min(_MAX_SIZED, np.isfinite(change.pvalues).sum())]
        effects = words.listed(
            [_effect(change, term, level, unit, family) for term in sorted(clearest)]
        )
        evidence = f"{'robust ' * is_robust}{words.p_of(change.pvalue)}"
        finding = "changed" if change.pvalue <= alpha else "shows no significant change"
        start = f"After {words.label(change.last_before)}, {series.name} {finding} ({evidence})"
        if change.effect is None or np.isfinite(change.pvalues).sum() < 2:
            sentences.append(f"{start}: {effects}.")
            continue
        mean = Movement("", change.effect, change.effect_se or 0)
        link = {"poisson": "its log rate", "binomial": "its log odds"}.get(family or "", "it")
        sentences.append(
            f"{start}: on average {link} is {words.figure(abs(mean.size), 3)} "
            f"{'above' if mean.size > 0 else 'below'} what the old regime would have given (s.e. "
            f"{words.figure(mean.error, 2)}). Among the coefficients, {effects}."
        )
    return " ".join(sentences) + " That holds for a date that was chosen before the data were seen."


def of_a_walk(series: BreakSeries) -> str:
    return (
        f"The data cannot tell whether {series.name} changed after "
        f"{phrases.dates(series.possible_breaks or ())}. It wanders, and its differences show no "
        f"change there, so a random walk explains it as well. Try {as_typed('lags', 1)}."
    )


def of_kinks(series: BreakSeries, select: str | None, alpha: float, level: float, unit: str) -> str:
    if series.wanders:
        return phrases.wandering(series, f"p = {words.pvalue(series.pvalue or 1)}")
    if series.undecided:
        return phrases.undecided(series, "bend")
    slope, count = series.regressors.index("trend"), len(series.breaks)
    slopes = [
        (regime.coefficients[slope], regime.standard_errors[slope]) for regime in series.regimes
    ]
    subject = "slope"
    figures = [f"{words.figure(b, 3)} (s.e. {words.figure(e, 2)})" for b, e in slopes]
    if series.model and series.model.log:
        subject = "growth"
        figures = [
            f"{words.figure(100 * np.expm1(b), 3)}% (s.e. {words.figure(100 * e * np.exp(b), 2)})"
            for b, e in slopes
        ]
    rates = f" Its {subject} a {unit} is {', then '.join(figures)}."
    by = f"by test at the {words.percent(alpha)} level" if select == "test" else "as a given count"
    by = f"by {select.upper()}" if select in ("bic", "lwz") else by
    if not count:
        evidence = "" if series.pvalue is None else f" (p = {words.pvalue(series.pvalue)})"
        if not select:
            return f"{series.name} was fitted with no bend. The count was given, not tested.{rates}"
        return f"No bend was found in the trend of {series.name} {by}{evidence}.{rates}"
    dates = words.listed([_date(date, level) for date in series.breaks])
    return f"The trend of {series.name} has {_counted(count, 'bend')}, {by}: {dates}.{rates}"
