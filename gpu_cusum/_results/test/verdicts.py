"""These functions put the outcome of a test into plain words."""

from collections.abc import Sequence
from functools import cache
from typing import Any

from gpu_cusum._display import words
from gpu_cusum._errors import label_text
from gpu_cusum._results.test.cautions import ResidualDiagnostics
from gpu_cusum._results.test.records import ProcessTest, Series
from gpu_cusum._statistics.processes import process_named

_process = cache(process_named)


def joint_verdict(tests: Sequence[ProcessTest]) -> tuple[str | None, str]:
    """What moved, and a clause that says so, where a family of processes can tell."""
    rejects = {test.process: test.reject for test in tests}
    verdicts = (_process(name).joint_verdict(rejects) for name in rejects)
    return next(filter(None, verdicts), (None, ""))


def inexactness(dynamic: bool, resampled: bool) -> str | None:
    causes = ["lagged y is a regressor"] * dynamic + ["the errors are resampled"] * resampled
    return " and ".join(causes) or None


def _overall(series: Series) -> str:
    return f"overall {words.p_equals(series.pvalue or 1, at_floor=bool(series.pvalue_at_floor))}"


def by_tests(series: Series, alpha: float, inexact: str | None, unchecked: str | None) -> str:
    """Without the robust checks. `unchecked` is why they could not run."""
    evidence = _overall(series) + (f", approximate since {inexact}" if inexact else "")
    aside = f" The robust check cannot run, as {unchecked}." if unchecked else ""
    if series.reject:
        date, moved = label_text(series.break_estimate), joint_verdict(series.tests)[1]
        return (
            f"The regression of {series.name} changed, most likely after {date} "
            f"({evidence}){moved}.{aside}"
        )
    alone = [test.process for test in series.tests if test.reject]
    though = f", though taken alone {words.listed(alone)} would reject" if alone else ""
    level = words.percent(alpha)
    return f"No break was found in {series.name} at the {level} level ({evidence}){though}.{aside}"


def _why_inconclusive(distribution: str, diagnosis: ResidualDiagnostics) -> str:
    if distribution != "robust" and (faults := diagnosis.faults):
        return f"The residuals are {words.listed(faults)}, which misleads those tests"
    return "The break may be small or near an end, or the errors may not be as those tests assume"


def by_checks(
    series: Series, alpha: float, distribution: str, diagnosis: ResidualDiagnostics
) -> str:
    check, name = series.robust, series.name
    assert check is not None
    evidence = f"robust {words.simulated_p(check.pvalue, check.paths)}"
    on_variance = words.simulated_p(check.variance_pvalue, check.variance_paths)
    date = words.label(check.variance_break_estimate)
    variance = f"is not constant, and changes most after {date} ({on_variance})"
    if check.reject:
        dates = words.listed([label_text(date) for date in check.breaks])
        moved = f"The coefficients of {name} changed, most likely after {dates} ({evidence})"
        moved += joint_verdict(series.tests)[1]
        return f"{moved}. Also, its variance {variance}." if check.variance_reject else f"{moved}."
    if check.variance_reject:
        unmoved = f"No break was found in its coefficients ({evidence})."
        return f"The variance of {name} {variance}. {unmoved}"
    if series.reject:
        errors = "resampled" if distribution == "residuals" else distribution
        return (
            f"The evidence of a break in {name} is inconclusive: the tests under {errors} errors "
            f"reject ({_overall(series)}), but the robust check does not "
            f"({words.simulated_p(check.pvalue, check.paths)}). "
            f"{_why_inconclusive(distribution, diagnosis)}."
        )
    return (
        f"No break was found in {name} at the {words.percent(alpha)} level, in its coefficients "
        f"({evidence}) or its variance ({on_variance})."
    )


def outcome(series: Series) -> str:
    """The verdict in a word or two."""
    if series.changed is None:
        return "untested" if not series.tests else "break" if series.reject else "not found"
    if series.changed == "nothing":
        return "inconclusive" if series.reject else "not found"
    return series.changed


def named_dates(series: Series) -> tuple[Any, ...]:
    """Those at which the verdict says that the coefficients, or the regression, changed."""
    if series.robust:
        return series.robust.breaks
    return (series.break_estimate,) if series.reject else ()
