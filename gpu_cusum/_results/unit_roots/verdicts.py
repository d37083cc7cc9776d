"""Each verdict says what was rejected, and what that does not show."""

from gpu_cusum._display import words
from gpu_cusum._errors import as_typed
from gpu_cusum._results.unit_roots.records import (
    BubbleSeries,
    CointegrationSeries,
    RootSeries,
    UnitRootSeries,
)
from gpu_cusum._statistics.unit_roots.catalogue import TITLES, RootTest

_SHIFTS = {"level": "level", "trend": "slope", "both": "level and slope", "slopes": "coefficients"}
_MAX_EPISODES = 6


def _of_unit_root(series: UnitRootSeries, test: RootTest, by: str) -> str:
    about = ("zero", "a constant mean", "a straight trend")[test.terms]
    if test.has_shift:
        about = f"a trend that shifts once in its {_SHIFTS[test.shift]}"
    if not series.reject:
        advice = (
            "" if test.has_shift else f" To allow for a break, add {as_typed('shift', 'level')}."
        )
        return (
            f"A unit root in {series.name} is not rejected {by}. That does not show that there is "
            "one: the test has little power against a series that returns slowly to "
            f"{about}.{advice}"
        )
    limit = (
        f", most likely after {words.label(series.last_before)}. That does not show that there is "
        "a break, and a random walk with one large jump can be rejected too."
        if test.has_shift
        else ". That does not show that it has no break, or that its variance is constant."
    )
    return f"A unit root in {series.name} is rejected {by}, in favour of a return to {about}{limit}"


def _of_cointegration(series: CointegrationSeries, test: RootTest, by: str) -> str:
    if not series.reject:
        advice = (
            "" if test.has_shift else f" To allow for a shift, add {as_typed('shift', 'level')}."
        )
        return (
            f"No cointegration of {series.name} with its regressors was found: a unit root in the "
            f"residuals is not rejected {by}. That does not show that there is none, since the "
            f"test has little power against a slow return.{advice}"
        )
    shift = (
        f" that may shift in its {_SHIFTS[test.shift]}, most likely after "
        f"{words.label(series.last_before)}"
    )
    return (
        f"{series.name} has a long-run relation to its regressors{shift * test.has_shift}: a unit "
        f"root in the residuals is rejected {by}. That does not show "
        f"{'that the relation shifts, or ' * test.has_shift}which series adjusts, and it means "
        "cointegration only if each series has a unit root of its own."
    )


def _of_bubbles(series: BubbleSeries, by: str) -> str:
    if not series.episodes:
        return (
            f"No explosive episode was found in {series.name}: a random walk is not rejected {by}. "
            "That does not show that there was no bubble, since a short or mild one is easily "
            "missed."
        )
    spans = [
        (f"from {first} to {last}" if first != last else f"at {first}")
        + " (a fall)" * (not one.rises)
        for one in series.episodes
        for first, last in [map(words.label, (one.first, one.last))]
    ]
    if more := spans[_MAX_EPISODES:]:
        spans[_MAX_EPISODES:] = [f"{len(more):,} more"]
    count, is_open = len(series.episodes), series.episodes[-1].last_row == series.nobs
    return (
        f"{series.name} has {count:,} explosive episode{'s' * (count > 1)}, {words.listed(spans)}"
        f"{', which has not ended' * (is_open and not more)}: a random walk is rejected {by}. That "
        "does not show a bubble, since fundamentals can be explosive too, and each episode began "
        "before it could be seen."
    )


def sentence(series: RootSeries, test: RootTest, alpha: float, paths: int) -> str:
    assert series.pvalue is not None
    by = (
        f"at the {words.percent(alpha)} level by the {TITLES[test.name]} test "
        f"({words.simulated_p(series.pvalue, paths)})"
    )
    if isinstance(series, BubbleSeries):
        return _of_bubbles(series, by)
    if isinstance(series, CointegrationSeries):
        return _of_cointegration(series, test, by)
    assert isinstance(series, UnitRootSeries)
    return _of_unit_root(series, test, by)
