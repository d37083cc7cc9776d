"""A test's outcome, and doubts about it, in plain words."""

import math
from collections.abc import Sequence
from functools import cache

from gpu_cusum._display import words
from gpu_cusum._errors import label_text
from gpu_cusum._results.test.records import ProcessTest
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


def sentence(
    name: str,
    pvalue: float,
    at_floor: bool,
    alpha: float,
    last_before: object,
    tests: Sequence[ProcessTest],
    inexact: str | None,
) -> str:
    evidence = f"overall {words.p_equals(pvalue, at_floor=at_floor)}"
    evidence += f", approximate since {inexact}" if inexact else ""
    if pvalue > alpha:
        alone = [test.process for test in tests if test.reject]
        aside = f", though taken alone {' and '.join(alone)} would reject" if alone else ""
        level = words.percent(alpha)
        return f"No break was found in {name} at the {level} level ({evidence}){aside}."
    return (
        f"The regression of {name} changed, most likely after {label_text(last_before)} "
        f"({evidence}){joint_verdict(tests)[1]}."
    )


def cautions(correlation: float, kurtosis: float, values: float, law: str) -> tuple[str, ...]:
    """Each figure is NaN unless it gives cause for doubt."""
    found = []
    if not math.isnan(correlation):
        effect = "makes false breaks" if correlation > 0 else "distorts these tests"
        found.append(
            f"the residuals are autocorrelated ({correlation:.2f} at lag 1), which {effect}: add "
            "lags of y with --lags, or difference the series"
        )
    if not math.isnan(kurtosis):
        found.append(
            f"the residuals are too heavy-tailed (kurtosis {kurtosis:.1f}) for {law} errors, "
            "which makes false breaks: use --errors residuals, or a law such as t:5"
        )
    if not math.isnan(values):
        found.append(
            f"the series takes only {values:.0f} values, unlike {law} errors, which makes false "
            "breaks: use --errors residuals"
        )
    return tuple(found)
