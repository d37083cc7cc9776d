"""Holds the thresholds of the robust verdict, each with its reason.

`scripts/studies/ablation.py` switches off each rule in turn, and shows what it earns.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Thresholds:
    # --- Choosing the model
    # This is the chance of a false season among the calendar's, and again among all the others.
    season_level: float = 0.002
    # With fewer cycles than this, a season cannot be told from breaks.
    min_cycles: int = 3
    # A cycle of the calendar with many rows is expected, so it need only be seen to recur.
    min_calendar_cycles: int = 2
    # Harmonics fit one pulse too, so the stretches of a series must agree this well on its season.
    recurrence: float = 0.5
    # Few series have more than a day, a week and a year.
    max_seasons: int = 3
    # Harmonics cannot follow office hours or a December, whose edges would then pass for breaks.
    sharp_seasons: bool = True
    # In two or three cycles no one edge is significant, though all of them together are.
    jumps_recur: bool = True
    # Once a season is taken, its edges are looked for on this much evidence.
    asked_season_level: float = 0.05
    # A logarithm is taken at this level of evidence that the season grows with the series.
    growth_level: float = 0.002
    # A logarithm would bend a level that grows in a straight line. So it is not taken where such
    # a line saves this much of the loss, and the season grows with the line instead.
    linear_growth: float = 4
    # The size of a season is free to break if it seems to change by this share of itself.
    least_size_change: float = 0.2
    # A multiple of the true period fits as well but for chance, so it must do clearly better.
    prefers_divisors: bool = True
    # A step must beat a line by this much more than its price, which is about what the test asks.
    clear_step: float = 2

    # --- Setting outliers aside
    # A lone value that is further off than this many ranges, such as a fill value of 1e20, would
    # cost the other rows their digits in any fit. So it is first brought this near.
    furthest_value: float = 1e4
    # Least squares spreads an outlier over the other rows, and each turn takes back most of that.
    outlier_turns: int = 12
    # This is Huber's bound. Below it a row moves its neighbours' fit about as much as its own, and
    # allowing for its pull would turn a share of a huge break into a departure.
    high_leverage: float = 0.2
    # One spike can drag out every row that shares its dummy. Least absolute deviations, reached in
    # this many turns, then say which of them is at fault.
    blame_turns: int = 50
    # A larger outlier may have dragged a row out, so each must still be this share of the limit.
    kept_departure: float = 0.5
    # Setting a true outlier aside saves a loss of nearly 9, beside the best breaks.
    min_outlier_saving: float = 3
    # A season takes up part of a large break, which would then recur as an outlier in every cycle.
    mends_season: bool = True
    # A spike in y is also one in each of its lags, where it would flatten their coefficients.
    mends_lags: bool = True

    # A value that is held for a stretch and then left, as in a launch or a peg, is a break by a
    # test of its own. At this level that adds next to nothing to the false breaks.
    plateau_level: float = 0.001
    # A real peg moves a little. A band is looked for beside a move of this many usual ones, which
    # normal errors do not make.
    end_of_a_band: float = 8

    # --- Fitting the null model
    # A robust scale collapses where this share of the rows repeat the one before, as in sparse
    # counts or a flat series with spikes. The tests then see y with normal noise added, of this
    # size beside its own, which makes it continuous (Machado and Santos Silva 2005).
    common_repeats: float = 0.4
    jitter: float = 0.6
    # A partial autocorrelation past the usual order matters at this many standard errors.
    late_lag: float = 3
    # Quarterly and monthly data are so common that these lags need less evidence.
    seasonal_lags: tuple[int, ...] = (4, 12)
    seasonal_lag: float = 2
    # A break makes every lag seem to matter, so a late one must show beside the breaks too, as a
    # partial autocorrelation of about this size, which is what harms the level of the test.
    lag_beside_breaks: float = 0.28
    # A large break drives the sum of the AR coefficients past this. The last lag is then dropped,
    # unless it is this many standard errors from zero beside the breaks.
    may_absorb_a_break: float = 0.85
    needed_lag: float = 1.5
    # A line and a few needless lags together mimic a step. So where a line competes, a series that
    # is shorter than this keeps only the lags that show beside its breaks.
    frugal_rows: int = 300
    # A break passes for persistence, so removing all of the AR fit's bias costs much power.
    bias_share: float = 0.75
    # The bias of the coefficients of y's lags depends on them, and settles in this many turns.
    lag_corrections: int = 3
    # Innovations are clipped at this many standard deviations, which heavy tails do reach.
    max_innovation: float = 6
    # Levels cannot follow a line of this size times the rows, and a steeper one would cost digits.
    steepest_line: float = 10

    # --- Searching
    # Fewer rows do not show how persistent the errors are.
    min_rows: int = 20
    # With fewer breaks allowed for, two or three large ones would pass for a unit root.
    look_ahead: int = 4
    # A ramp needs two breaks in a line, and the third lets a greedy search mend their dates.
    line_look_ahead: int = 3
    # A series that is this persistent beside its breaks is searched to the first of these depths.
    may_hide_breaks: float = 0.5
    deep_look_aheads: tuple[int, int] = (16, 64)
    # It takes the second if it has many jumps of this many standard deviations.
    jump: float = 4
    # Breaks that leave less than this share of the variance spread into the fit of a held season.
    dwarfed: float = 0.1

    # --- Counting
    # A test that sees this many breaks beyond the count tries for them all at once. Whatever shows
    # that there are more than l breaks shows that there are more than fewer.
    leap: float = 3
    # Tests at a fixed level add a false break to that share of all broken series, however long. So
    # a further break must pass at half the level, and must also lower the modified BIC.
    further_breaks_must_pay: bool = True
    # Where y has two values and mostly keeps its last, a break must show in a Markov chain too.
    spells_are_a_chain: bool = True
    # Long memory, and the other causes in rivals.py, leave breaks undecided that they explain.
    weighs_rivals: bool = True
    # At this p-value or below, the innovations are taken from the fit that has the breaks.
    may_be_a_break: float = 0.05
    # Residuals that are this autocorrelated even beside the best breaks are a curve, and not noise.
    smooth: float = 0.58
    # In a curve, a break must explain this share of the variance that is left, and a slope half.
    visible_share: float = 0.12
    # The eye sees no departure below this share of the whole variance, a seventh of its deviation.
    visible_floor: float = 0.02
    # This many significant breaks stand, however small they are beside a steep line.
    few_breaks: int = 2

    # --- Telling what matters
    # A move is minor below half of the largest, kept between these many standard deviations.
    minor_moves: tuple[float, float] = (0.8, 2)

    # --- Diagnosing
    # T times (1 - persistence) is below this for 19 random walks in 20, as Dickey and Fuller found.
    unit_root_distance: float = 15
    # In a short series that would take in errors that plainly do return, so it stops here.
    min_wandering: float = 0.8
    # An autoregression whose weight lies on its later lags returns that much more slowly.
    allows_for_mean_lag: bool = True
    # A random walk's own drift saves this times log T of the loss in about one series of twenty.
    plain_trend: float = 1.5
    # Two fits whose losses are within this are alike: it is the 5% point of one coefficient's.
    alike: float = 4


_USUAL = Thresholds()
_in_force = ContextVar("thresholds", default=_USUAL)


def thresholds() -> Thresholds:
    return _in_force.get()


@contextmanager
def changed_thresholds(**changes: Any) -> Iterator[None]:
    """Lets a study or a test see the verdict without a rule."""
    token = _in_force.set(replace(thresholds(), **changes))
    try:
        yield
    finally:
        _in_force.reset(token)
