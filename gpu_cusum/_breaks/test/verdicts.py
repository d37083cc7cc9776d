"""These functions put the outcome of a test into plain words."""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

from gpu_cusum._breaks.test.records import ProcessTest, Series
from gpu_cusum._breaks.verdict import phrases
from gpu_cusum._breaks.verdict.cautions import ResidualDiagnostics
from gpu_cusum._errors import label_text
from gpu_cusum._models.processes import shown_like
from gpu_cusum._report import words

_process = cache(shown_like)


def joint_verdict(tests: Sequence[ProcessTest]) -> tuple[str | None, str]:
    """What moved, and a clause that says so, where a family of processes can tell."""
    return _joint_verdict(tuple((test.process, test.reject) for test in tests))


@lru_cache(maxsize=256)
def _joint_verdict(outcomes: tuple[tuple[str, bool], ...]) -> tuple[str | None, str]:
    rejects = dict(outcomes)
    verdicts = (_process(name).joint_verdict(rejects) for name in rejects)
    return next(filter(None, verdicts), (None, ""))


def inexactness(dynamic: bool, resampled: bool) -> str | None:
    causes = ["lagged y is a regressor"] * dynamic + ["the errors are resampled"] * resampled
    return " and ".join(causes) or None


def evidence_of(test: ProcessTest) -> str:
    if test.pvalue is None:
        return f"{'leaves' if test.reject else 'stays inside'} its band"
    return words.p_equals(test.pvalue, at_floor=bool(test.pvalue_at_floor))


def _overall(series: Series) -> str:
    exact = series.exact or series
    if exact.pvalue is None:
        outside = [test.process for test in series.tests if test.reject]
        if len(outside) > 1:
            return f"{words.listed(outside)} leave their saved bands"
        return f"{outside[0]} leaves its saved band" if outside else "no path leaves its saved band"
    return f"overall {words.p_equals(exact.pvalue, at_floor=bool(exact.pvalue_at_floor))}"


def _of_known_date(series: Series) -> ProcessTest | None:
    return next((test for test in series.tests if "at" in _process(test.process).options), None)


def _none_found(series: Series) -> str:
    """The start of a sentence, which must not deny a break that the user's own date shows."""
    known = series.at or _of_known_date(series)
    if known and known.reject:
        return f"A search of every date needs more evidence, and confirms none in {series.name}"
    return f"No break was found in {series.name}"


def at_known_date(series: Series, errors: str, diagnosis: ResidualDiagnostics) -> str:
    """The answer to the user's own question, with a space after it, or nothing."""
    if not (test := _of_known_date(series)):
        return ""
    if known := series.at:
        finding = "differ" if known.reject else "do not differ significantly"
        misled = test.reject and not known.reject and diagnosis.faults and errors != "robust"
        return (
            f"After {phrases.dates(known.dates)}, the coefficients of {series.name} {finding} "
            f"(robust {words.p_of(known.pvalue)}). "
        ) + (
            f"Chow's test rejects, but the residuals are {words.listed(diagnosis.faults)}, "
            "which misleads it. "
        ) * bool(misled)
    date, name = label_text(test.break_estimate), series.name
    evidence = f"{test.process} {evidence_of(test)}"
    evidence += f" under {'resampled' if errors == 'residuals' else errors} errors"
    if not test.reject:
        return (
            f"After {date}, the coefficients of {name} do not differ significantly ({evidence}). "
        )
    if diagnosis.faults and errors != "robust" and not (series.robust and series.robust.reject):
        return (
            f"After {date}, the coefficients of {name} seem to differ ({evidence}), but the "
            f"residuals are {words.listed(diagnosis.faults)}, which misleads that test. "
        )
    return f"After {date}, the coefficients of {name} differ ({evidence}). "


def by_tests(series: Series, alpha: float, inexact: str | None, unchecked: str | None) -> str:
    """Words the verdict where there are no robust checks. `unchecked` is why they could not run."""
    evidence = _overall(series) + (f", approximate since {inexact}" if inexact else "")
    aside = f" The robust check cannot run, as {unchecked}." if unchecked else ""
    if series.reject and series.pvalue is None and (count := len(series.tests)) > 1:
        aside += (
            f" Each band has a level of {words.percent(alpha)}, so up to "
            f"{words.percent(min(count * alpha, 1))} of series with no break leave one of them."
        )
    if series.reject:
        date, moved = label_text(series.break_estimate), joint_verdict(series.tests)[1]
        return (
            f"The regression of {series.name} changed, most likely after {date} "
            f"({evidence}){moved}.{aside}"
        )
    alone = [test.process for test in series.tests if test.reject]
    though = f", though taken alone {words.listed(alone)} would reject" if alone else ""
    level = words.percent(alpha)
    return f"{_none_found(series)} at the {level} level ({evidence}){though}.{aside}"


def by_fallback(
    series: Series,
    test: ProcessTest,
    alpha: float,
    unchecked: str,
    detectable: tuple[float, float] | None,
) -> str:
    """`detectable` is a shift that the test would find, in standard deviations, and their size."""
    aside = (
        f" The robust check cannot run, as {unchecked}, so this takes the errors as independent."
    )
    evidence = f"{test.process} {evidence_of(test)}"
    if test.reject:
        date = label_text(test.break_estimate)
        return (
            f"The regression of {series.name} changed, most likely after {date} "
            f"({evidence}).{aside}"
        )
    power = "Even a huge shift of the intercept could have been missed"
    if detectable:
        power = (
            "It would detect, four times in five, a shift of the intercept at the middle of "
            f"{detectable[0]:.2g} standard deviations of the errors, which is "
            f"{words.figure(detectable[0] * detectable[1], 2)}"
        )
    if series.reject:
        others = words.listed([other.process for other in series.tests if other.reject])
        return (
            f"The evidence of a break in {series.name} is inconclusive: {others} would reject, but "
            f"the test with most power against a change of coefficients does not ({evidence}). "
            f"{power}.{aside}"
        )
    if alone := [other.process for other in series.tests if other.reject]:
        power += f". Taken alone, {words.listed(alone)} would reject, but the tests together do not"
    return (
        f"The sample is too short to show that {series.name} is stable, though no break is "
        f"significant at the {words.percent(alpha)} level ({evidence}). {power}.{aside}"
    )


def _why_inconclusive(distribution: str, diagnosis: ResidualDiagnostics) -> str:
    if distribution != "robust" and (faults := diagnosis.faults):
        return f"The residuals are {words.listed(faults)}, which misleads those tests"
    return "The break may be small or near an end, or the errors may not be as those tests assume"


def is_inconclusive(series: Series) -> bool:
    """The tests reject where the checks do not, and nothing that the checks allow for says why."""
    model = series.model
    is_explained = series.outliers or (model and (model.trend or model.season))
    return bool((series.exact or series).reject) and not is_explained


def by_checks(
    series: Series, alpha: float, distribution: str, diagnosis: ResidualDiagnostics
) -> str:
    check, name = series.robust, series.name
    assert check is not None
    evidence = f"robust {words.simulated_p(check.pvalue, check.paths)}"
    on_variance = words.simulated_p(check.variance_pvalue or 1, check.variance_paths)
    date = words.label(check.variance_break_estimate)
    variance = f"is not constant, and changes most after {date} ({on_variance})"
    if check.reject:
        dates = phrases.dates(check.breaks)
        moved = f"The coefficients of {name} changed, most likely after {dates} ({evidence})"
        moved += joint_verdict(series.tests)[1]
        return f"{moved}. Also, its variance {variance}." if check.variance_reject else f"{moved}."
    if series.wanders:
        also = f" Also, its variance {variance}." if check.variance_reject else ""
        return phrases.wandering(series, evidence) + also
    if series.undecided:
        return phrases.undecided(series) + f" Its variance {variance}." * check.variance_reject
    if check.variance_reject:
        unmoved = f"No break was found in its coefficients ({evidence})."
        if _of_known_date(series):
            unmoved = f"{_none_found(series)} ({evidence})."
        return f"The variance of {name} {variance}. {unmoved}"
    if is_inconclusive(series):
        errors = "resampled" if distribution == "residuals" else distribution
        return (
            f"{_none_found(series)} by the robust check "
            f"({words.simulated_p(check.pvalue, check.paths)}), though the tests under {errors} "
            f"errors reject ({_overall(series)}). "
            f"{_why_inconclusive(distribution, diagnosis)}."
        )
    return (
        f"{_none_found(series)} at the {words.percent(alpha)} level, in its coefficients "
        f"({evidence}) or its variance ({on_variance})."
    )


def by_coefficient_check(series: Series, alpha: float, *, is_chosen: bool) -> str:
    """For the models that have no check of the variance."""
    check, name = series.robust, series.name
    assert check is not None
    evidence = f"robust {words.simulated_p(check.pvalue, check.paths)}"
    if check.reject:
        return (
            f"The coefficients of {name} changed, most likely after {phrases.dates(check.breaks)} "
            f"({evidence})."
        )
    if series.wanders:
        return phrases.wandering(series, evidence)
    if series.undecided:
        return phrases.undecided(series)
    if (series.exact or series).reject and is_chosen:
        return (
            f"No break was found in {name} at the {words.percent(alpha)} level ({evidence}). The "
            "score tests reject, but they are of the model as it was written."
        )
    if (series.exact or series).reject:
        return (
            f"The evidence of a break in {name} is inconclusive: the score tests reject "
            f"({_overall(series)}), but the check that allows for autocorrelation does not "
            f"({evidence})."
        )
    return f"No break was found in {name} at the {words.percent(alpha)} level ({evidence})."


def outcome(series: Series) -> str:
    """The verdict in a word or two."""
    if series.undecided and not series.wanders:
        return "undecided"
    if series.changed is None:
        found = "break" if named_dates(series) else "inconclusive" if series.reject else "not found"
        return found if series.tests else "untested"
    if series.wanders:
        return "wanders"
    if series.changed == "nothing":
        return "not found"
    return series.changed


def named_dates(series: Series) -> tuple[Any, ...]:
    """Those at which the verdict says that the coefficients, or the regression, changed."""
    if series.robust:
        return series.robust.breaks
    return () if series.break_estimate is None else (series.break_estimate,)
