"""The doubts that a test's outcome may raise, each with its remedy."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from gpu_cusum._breaks.verdict import diagnoses, phrases
from gpu_cusum._breaks.verdict.diagnoses import Cause
from gpu_cusum._breaks.verdict.evidence import BreakEvidence
from gpu_cusum._data.samples import Sample
from gpu_cusum._errors import as_typed, command_name
from gpu_cusum._report import words
from gpu_cusum._report.series import SeriesModel


class ResidualDiagnostics(NamedTuple):
    """Each figure is NaN, or 0, unless it gives cause for doubt."""

    correlation: float
    kurtosis: float
    values: float
    events: int

    @property
    def faults(self) -> list[str]:
        names = ("autocorrelated", "heavy-tailed", "discrete")
        return [name for name, figure in zip(names, self, strict=False) if not math.isnan(figure)]


def of_errors(diagnosis: ResidualDiagnostics, distribution: str) -> tuple[str, ...]:
    warnings = []
    if not math.isnan(diagnosis.correlation):
        effect = "makes false breaks" if diagnosis.correlation > 0 else "hides breaks"
        warnings.append(
            f"the residuals are autocorrelated ({diagnosis.correlation:.2f} at lag 1), which "
            f"{effect}: use {as_typed('errors', 'robust')}, or add lags of y with "
            f"{as_typed('lags')}"
        )
    if not math.isnan(diagnosis.kurtosis):
        warnings.append(
            f"the residuals are too heavy-tailed (kurtosis {diagnosis.kurtosis:.1f}) for "
            f"{distribution} errors, which makes false breaks: use "
            f"{as_typed('errors', 'residuals')}, or a law like t:5"
        )
    if not math.isnan(diagnosis.values):
        warnings.append(
            f"the series takes only {diagnosis.values:.0f} values, unlike {distribution} errors, "
            f"which makes false breaks: use {as_typed('errors', 'residuals')}"
        )
    return tuple(warnings)


def of_rejection(events: int, missed_lag: int) -> tuple[str, ...]:
    """Where a model that was fitted to the data is known to reject too often."""
    warnings = []
    if events:
        warnings.append(
            f"only {events} value(s) differ from the rest, so a break that is found cannot be "
            "trusted: add the rows up into longer periods, or use Fisher's exact test on the "
            "counts before and after a date chosen in advance"
        )
    if missed_lag:
        warnings.append(
            f"the errors are correlated at lag {missed_lag}, which the robust check does not "
            f"reach: add seasonal dummies, or use {as_typed('ar_order', missed_lag)}"
        )
    return tuple(warnings)


def of_spells(breaks: int) -> str:
    cause = "the series keeps its value for spells, and a long spell can pass for a regime"
    if breaks:
        return f"{cause}, so treat a break at the end of one with doubt"
    return (
        f"{cause}. These spells are no longer than chance allows, so they are not counted as "
        f"breaks: to date the longest all the same, use {as_typed('select', 'bic')}"
    )


def of_lags(regressors: Sequence[str], processes: Sequence[str]) -> tuple[str, ...]:
    warnings = []
    if regressors:
        warnings.append(
            f"the paths cannot rebuild {words.listed(regressors)} from y, since the dependence is "
            "not linear or is explosive, and for a persistent series that makes false breaks: use "
            "plain lags of the series that is tested, or difference it"
        )
    if processes:
        warnings.append(
            f"the weights of {words.listed(processes)} come from the observed lags of y, which "
            "can distort the size for a persistent series: rely on the other tests"
        )
    return tuple(warnings)


def of_integration(regressors: Sequence[str]) -> str:
    name = regressors[0] if regressors[0].isidentifier() else f"`{regressors[0]}`"
    return (
        f"{words.listed(regressors)} may be integrated, with shocks that go with the errors, and "
        f"that makes false breaks: use dynamic OLS, by adding diff({name}) and a few lags of that "
        "to the formula, or test the differences, and see whether there is a long-run relation at "
        f"all with {command_name('cointegration', 'cointegration_test')}"
    )


def of_long_memory(order: float) -> str:
    return (
        f"beside the breaks, the residuals look like long memory (d = {order:.2f}), which makes "
        "false breaks and cannot always be told from them: trust only a break that is large "
        "beside the series' other slow swings, or test its fractional differences"
    )


def of_wandering_regimes() -> str:
    return (
        "even beside its breaks the series wanders, so one large shock may have passed for a "
        "break, and the regimes' levels mean little: test its differences, or add "
        f"{as_typed('lags', 1)}"
    )


def of_trend(*, is_bent: bool) -> str:
    line = "a trend that bends or breaks" if is_bent else "a straight trend"
    return (
        f"{line} fits the series better than the model's own regimes, and the model has no trend: "
        f"add {as_typed('trend', True)}, or use {as_typed('auto', True)}"
    )


def of_season(period: int | str) -> str:
    return (
        f"the series has {phrases.season(period)} that the model lacks, which can hide a break or "
        f"make one: add {as_typed('season', period)}, or use {as_typed('auto', True)}"
    )


def of_growing_season() -> str:
    return (
        "the season grows with the level, and the model's does not, which can hide a break or make "
        f"one: add {as_typed('log', True)}"
    )


def of_wandering_line() -> str:
    return (
        "the series wanders about its line, so its bends may be the turns of a random walk, and "
        "the standard errors of its slopes are too small: look for breaks in its differences"
    )


def of_jumps(dates: str) -> str:
    return (
        f"a line that jumps after {dates} fits better than one that bends: leave out "
        f"{as_typed('kinks', True)}, and add {as_typed('trend', True)}"
    )


def of_general_chow() -> str:
    return (
        "with several dates or with fixed coefficients, chow is judged by the F distribution, "
        "which assumes normal errors: rely on the robust test of the dates"
    )


def of_separation(first: object, last: object) -> str:
    return (
        f"from {words.label(first)} to {words.label(last)} the regressors predict y perfectly, so "
        f"that regime's estimates are infinite and are left out: raise {as_typed('min_segment')}, "
        f"or hold a regressor with {as_typed('fixed')}"
    )


_WARNINGS: dict[Cause, Callable[[Any], str]] = {
    Cause.LEFT_OUT_TREND: lambda is_bent: of_trend(is_bent=is_bent),
    Cause.LEFT_OUT_SEASON: of_season,
    Cause.GROWING_SEASON: lambda _: of_growing_season(),
    Cause.RARE_EVENTS: lambda events: of_rejection(events, 0)[0],
    Cause.SPELLS: of_spells,
    Cause.MISSED_LAG: lambda lag: of_rejection(0, lag)[0],
    Cause.INTEGRATED_REGRESSORS: of_integration,
    Cause.LONG_MEMORY: of_long_memory,
    Cause.WANDERING_REGIMES: lambda _: of_wandering_regimes(),
}


def labels_at(evidence: BreakEvidence, rows: Sequence[int]) -> tuple[Any, ...]:
    return tuple(evidence.sample.labels[list(rows)].tolist())


def labels_before(evidence: BreakEvidence, ends: Sequence[int]) -> tuple[Any, ...]:
    return labels_at(evidence, [end - 1 for end in ends])


def doubts_of_breaks(evidence: BreakEvidence) -> tuple[str, ...]:
    return tuple(_WARNINGS[cause](figure) for cause, figure in diagnoses.of_breaks(evidence))


def model_of(sample: Sample) -> SeriesModel:
    return SeriesModel(
        trend=sample.trend,
        season=sample.seasons[-1] if sample.seasons else None,
        seasons=sample.seasons,
        log=sample.log,
    )


def of_model(evidence: BreakEvidence) -> tuple[str, ...]:
    return tuple(_WARNINGS[cause](figure) for cause, figure in diagnoses.of_model(evidence))


def of_choice(evidence: BreakEvidence) -> str:
    """Says what was chosen, and whether a step and a line both fit, after a space."""
    sample, check = evidence.sample, evidence.check
    text = phrases.of_model(model_of(sample), is_chosen=sample.is_chosen)
    if sample.season_grows:
        text += " The season is a constant share of the level, which grows in a straight line."
    if evidence.is_curve and evidence.count:
        text += (
            " The series is a smooth curve that any count only approximates, so these are the "
            "breaks that explain a visible share of it."
        )
    if check and evidence.count and diagnoses.step_and_line_both_fit(evidence):
        (date,) = labels_before(evidence, evidence.ends or check.ends)
        text += (
            f" A small step after {words.label(date)} and a gentle line both fit, and the data "
            "cannot tell them apart."
        )
    return text


def of_declined_break(evidence: BreakEvidence) -> str:
    """Without this sentence, a small next p-value would contradict the count."""
    if evidence.is_curve or evidence.rival or not evidence.declined_another:
        return ""
    return (
        f" Another break would be significant (p = {words.pvalue(evidence.pvalues[-1])}), but "
        "improves the fit too little to be counted."
    )
