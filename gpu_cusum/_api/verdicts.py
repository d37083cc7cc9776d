"""A test's outcome, and doubts about it, in plain words."""

import math
from collections.abc import Sequence

from gpu_cusum._display import words
from gpu_cusum._records import ProcessTest, label_text

_MOVED = {
    "intercept": ", and the joint test points to the intercept",
    "slope": ", and the joint test points to a slope or the error variance",
    "both": ", and the joint test points to the intercept and to a slope or the error variance",
}


def what_moved(tests: Sequence[ProcessTest]) -> str | None:
    """Olmo and Pouliot's (29), which needs u-slope and at least one of their other two tests."""
    rejects = {test.process: test.reject for test in tests}
    first_stage = rejects.get("u-simultaneous", rejects.get("u-intercept"))
    if "u-slope" not in rejects or first_stage is None:
        return None
    if rejects["u-slope"]:
        return "both" if rejects.get("u-intercept") else "slope"
    return "intercept" if first_stage else "neither"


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
        f"({evidence}){_MOVED.get(what_moved(tests) or '', '')}."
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
