"""What each rule of the robust verdict earns, by switching it off.

Each rule has a case of its own, which is the kind of series that it is there for. Every rule is
also tried on the same false breaks, small breaks and plain breaks, on the very same series.
"""

from functools import partial
from math import inf
from typing import NamedTuple

import hard_series
import numpy as np
from harness import BATCH, heading, main, outcomes, percent, row
from models import line, season
from synthetic import errors, filtered, fractional, shape_of, steps

from gpu_cusum import break_test, find_breaks
from gpu_cusum._breaks.verdict.null_models import with_lags
from gpu_cusum._breaks.verdict.thresholds import changed_thresholds
from gpu_cusum._data.request import DataRequest
from gpu_cusum._data.samples import read_samples
from gpu_cusum._models.model import largest_root

QUICK = {"paths": 199, "threads": 1}
T = np.arange(200)[:, None]


def judged(is_right, kind, rows, signal, seed, **options):
    """`signal` is added to any errors, or is a function of a generator that makes it."""
    generator = np.random.default_rng([rows, seed])
    y = errors(kind, generator, rows, BATCH) if kind else 0
    y = y + (signal(generator) if callable(signal) else signal)
    options = {"auto": False} | options
    return [is_right(series) for series in find_breaks(y, seed=seed, **options, **QUICK)]


def case(is_right, kind, rows, signal=0, **options):
    return partial(judged, is_right, kind, rows, signal, **options)


def found(*arguments, **options):
    return case(lambda series: bool(series.breaks), *arguments, max_breaks=1, **options)


def none(*arguments, **options):
    return case(lambda series: not series.breaks, *arguments, max_breaks=1, **options)


def counted(count, *arguments, **options):
    return case(lambda series: len(series.breaks) == count, *arguments, **options)


def outliers_at(rows, *arguments, **options):
    return case(lambda series: series.outliers == rows, *arguments, max_breaks=1, **options)


def wanders(answer, *arguments, **options):
    return case(lambda series: series.wanders == answer, *arguments, max_breaks=1, **options)


def stairs(rows, count, size):
    return size * (np.arange(rows)[:, None] * (count + 1) // rows)


def spikes(*sizes):
    return sum(size * (40 * place + 30 == T) for place, size in enumerate(sizes))


def slow_walk(generator):
    return 100 * filtered(generator.standard_normal((400, BATCH)), ar=[0.3, 0, 0, 0.55])[-200:]


def variance_is_constant(seed):
    y = errors("normal", np.random.default_rng(seed), 200, BATCH) + 3 * X * (T >= 170)
    return [not s.robust.variance_reject for s in break_test(y, X, process="cusum", **QUICK)]


def fitted_roots(seed):
    walks = errors("random walk", np.random.default_rng(seed), 30, BATCH).T
    samples = (read_samples(DataRequest(y=y, lags=1)).usable[0] for y in walks)
    fits = (with_lags(sample, seed).lags for sample in samples)
    return [largest_root(lags.lag_terms, lags.coefficients) > 0.9 for lags in fits]


X = np.random.default_rng(0).standard_normal((200, 1))
HEAVY = np.random.default_rng(0).standard_t(2, (200, 1))
THREE = np.random.default_rng(0).standard_t(2, (100, 3))
FILLED = spikes(1e20) + 3 * (T >= 105)
SLIPPED = np.where(T == 77, 300, X)


class Rule(NamedTuple):
    off: dict
    case: str
    right: object  # of a seed: whether each of BATCH series gets the right answer


def hard(name, seed):
    kind = (hard_series.CALENDARS | hard_series.FLAT)[name]
    return [is_right for _, is_right in hard_series.judged(kind, seed, 16)]


def hard_rule(name, **off):
    return Rule(off, name, partial(hard, name))


def first_kinds(*kinds):
    return lambda series: tuple(date.kind for date in series.breaks) == kinds


RULES = {
    "Sharp seasons": hard_rule("Weekly sales that rise by 12 each December", sharp_seasons=False),
    "Jumps that recur": hard_rule("The same over three years", jumps_recur=False),
    "Linear growth": hard_rule("The same, where the level grows in a line", linear_growth=inf),
    "A peg's band": hard_rule("The same, where the peg moves in a narrow band", end_of_a_band=inf),
    "Several seasons": hard_rule("A week and a year", max_seasons=1),
    "Two cycles of the calendar": Rule(
        {"min_calendar_cycles": 3},
        "Two and a half years of weeks, with their season",
        case(
            lambda s: s.model.season == "year",
            "normal",
            130,
            2 * hard_series.wave(130, 52.18),
            time=hard_series.WEEKS[:130],
            auto=True,
            breaks=0,
        ),
    ),
    "A season must recur": Rule(
        {"recurrence": -inf},
        "Five cycles of a wave in 500 rows, with no season",
        case(
            lambda s: not s.model.season,
            "normal",
            500,
            5 * hard_series.wave(500, 9) * steps(500, 1, 0.02, 0.11),
            auto=True,
            breaks=0,
        ),
    ),
    "A logarithm": Rule(
        {"growth_level": 0},
        "A season that grows with the level, in logarithms",
        case(
            lambda s: s.model.log,
            None,
            144,
            lambda g: hard_series.growing_season(g, 16),
            auto=True,
            breaks=0,
        ),
    ),
    "The size of a season": hard_rule("A season that shrinks to a third", least_size_change=inf),
    "Plateaus, for a peg": hard_rule("A peg that ends with a jump of 20 moves", plateau_level=0),
    "Plateaus, under spikes": hard_rule("A flat series with spikes, and a step", plateau_level=0),
    "Spells as a chain": hard_rule(
        "A state that switches with a chance of 0.1, with no break", spells_are_a_chain=False
    ),
    "Rivals": Rule(
        {"weighs_rivals": False},
        "Long memory, with no break",
        case(
            lambda s: not s.breaks, None, 450, lambda g: fractional(g, (450, BATCH), 0.4), auto=None
        ),
    ),
    "Leaping": Rule(
        {"leap": inf},
        "Eleven steps of 2.5, up and down, all counted",
        counted(11, "normal", 360, stairs(360, 11, 2.5) % 5),
    ),
    "Minor moves": Rule(
        {"minor_moves": (0, 0)},
        "A step of 1.3 after one of 10",
        case(
            first_kinds("lasting", "minor"),
            "normal",
            200,
            steps(200, 10, 0.3) + steps(200, 1.3, 0.65),
        ),
    ),
    "The simplest season": Rule(
        {"prefers_divisors": False},
        "A season of 12, named as 12",
        case(lambda s: s.model.season == 12, "normal", 200, season(200, 0.6), auto=True, breaks=0),
    ),
    "A step must clearly beat a line": Rule(
        {"clear_step": 0},
        "A gentle line, chosen as one",
        case(lambda s: s.model.trend, "normal", 200, line(200, 1.2), auto=True, breaks=0),
    ),
    "Absurd values come nearer": Rule(
        {"furthest_value": inf},
        "A step of 3 beside a value of 1e20",
        case(lambda s: [b.row // 10 for b in s.breaks] == [10], "normal", 200, FILLED),
    ),
    "Outliers in several turns": Rule(
        {"outlier_turns": 1},
        "Outliers of 1e6 and 20, named",
        outliers_at((31, 71), "normal", 200, X + spikes(1e6, 20), X=X),
    ),
    "Rows of high leverage": Rule(
        {"high_leverage": inf},
        "A slip in a regressor, named",
        outliers_at((78,), "normal", 200, X, X=SLIPPED),
    ),
    "Dragged rows go back": Rule(
        {"kept_departure": 0},
        "Two outliers of 1e4 among heavy regressors, named alone",
        outliers_at((31, 71), "normal", 100, spikes(1e4, -1e4)[:100], X=THREE),
    ),
    "One row takes the blame": Rule(
        {"blame_turns": 0},
        "An outlier of 1e4 in a season, named alone",
        outliers_at((31,), "normal", 60, spikes(1e4)[:60], season=12),
    ),
    "Outliers beside the breaks": Rule(
        {"min_outlier_saving": -inf},
        "A change of slope, with no outlier",
        outliers_at((), "normal", 200, 50 * HEAVY * (T >= 100), X=HEAVY),
    ),
    "A season in differences": Rule(
        {"mends_season": False},
        "A step of 1e4 in a season, with no outlier",
        outliers_at((), "normal", 200, 1e4 * (T >= 70), season=12),
    ),
    "Outliers leave the lags": Rule(
        {"mends_lags": False},
        "An outlier under lags, named alone",
        outliers_at((31,), "AR 0.5", 200, spikes(40), lags=1),
    ),
    "Jitter": Rule(
        {"common_repeats": 1},
        "Sparse counts, with no break",
        none(None, 120, lambda g: g.poisson(0.1, (120, BATCH))),
    ),
    "Late lags": Rule(
        {"late_lag": inf, "seasonal_lag": inf},
        "Seasonal AR, with no break",
        none("seasonal AR", 60),
    ),
    "Quarterly and monthly lags": Rule(
        {"seasonal_lags": ()}, "Seasonal AR in 45 rows, with no break", none("seasonal AR", 45)
    ),
    "Late lags beside the breaks": Rule(
        {"lag_beside_breaks": 0},
        "A pulse of 2 over a third of the rows",
        found("normal", 100, steps(100, 2, 1 / 3, 2 / 3)),
    ),
    "A lag that absorbs a break": Rule(
        {"may_absorb_a_break": inf},
        "A step of 9 under AR(0.9)",
        found("AR 0.9", 200, steps(200, 9, 0.5)),
    ),
    "The bias of the AR fit": Rule(
        {"bias_share": 0}, "AR(0.5) on a trend, with no break", none("AR 0.5", 30, trend=True)
    ),
    "The bias of lags of y": Rule(
        {"lag_corrections": 0},
        "A lagged random walk, whose root is fitted as above 0.9",
        fitted_roots,
    ),
    "Bounded innovations": Rule(
        {"max_innovation": inf},
        "A step of 30 in a random walk",
        found("random walk", 200, steps(200, 30, 0.5)),
    ),
    "The steepest line": Rule(
        {"steepest_line": inf},
        "A line that rises by 1e8, with no break",
        none("normal", 200, line(200, 1e8), auto=True),
    ),
    "Looking ahead": Rule(
        {"look_ahead": 1},
        "Three steps of 4",
        found("AR 0.5", 100, steps(100, 4, 0.25, 0.5, 0.75)),
    ),
    "Looking ahead by lines": Rule(
        {"line_look_ahead": 0},
        "A climb of 30",
        found("AR 0.5", 200, 30 * shape_of("climb", 200)),
    ),
    "Looking further": Rule(
        {"may_hide_breaks": inf}, "Nine stairs of 10", found("normal", 200, stairs(200, 9, 10))
    ),
    "Looking furthest": Rule(
        {"jump": inf},
        "29 steps of 20, up and down",
        found("normal", 300, stairs(300, 29, 20) % 40),
    ),
    "A season beside a huge break": Rule(
        {"dwarfed": 0},
        "A step of 1,000 in a season",
        found("normal", 60, steps(60, 1000, 0.45), season=12),
    ),
    "Further breaks must pay": Rule(
        {"further_breaks_must_pay": False},
        "A step of 4, counted as one",
        counted(1, "normal", 200, steps(200, 4, 0.5)),
    ),
    "Innovations beside the breaks": Rule(
        {"may_be_a_break": 0},
        "A late change of slope, with a constant variance",
        variance_is_constant,
    ),
    "Smooth curves": Rule(
        {"smooth": inf},
        "A bumpy climb, with at most two breaks",
        case(lambda s: len(s.breaks) <= 2, "AR 0.9", 200, stairs(200, 7, 30), auto=True),
    ),
    "A few breaks stand": Rule(
        {"few_breaks": 0},
        "A step of 20 in a steep line",
        found("AR 0.9", 200, line(200, 1000) + steps(200, 20, 0.5), auto=True),
    ),
    "Short series do not wander": Rule(
        {"min_wandering": -inf}, "AR(0.3) in 20 rows", wanders(False, "AR 0.3", 20)
    ),
    "The mean lag": Rule(
        {"allows_for_mean_lag": False},
        "Slow errors with a late lag, as wandering",
        wanders(True, "normal", 200, slow_walk),
    ),
}
COMMON = {
    "No false break": [
        none("normal", 50),
        none("AR 0.9", 50),
        none("mixed", 100),
        none("AR 0.5", 50, line(50, 4), auto=True),
    ],
    "Power": [
        found("normal", 50, steps(50, 1, 0.5)),
        found("AR 0.5", 100, steps(100, 2, 0.5)),
        found("normal", 100, steps(100, 2, 1 / 3, 2 / 3)),
    ],
    "Plain breaks": [
        found("AR 0.5", 100, 30 * shape_of(shape, 100)) for shape in ("pulse", "stairs", "ramp")
    ],
}


def own_case(name, is_on, seed):
    with changed_thresholds(**{} if is_on else RULES[name].off):
        return RULES[name].right(seed)


def common(column, name, seed):
    with changed_thresholds(**RULES[name].off if name else {}):
        return np.concatenate([right(seed) for right in COMMON[column]])


def cases(series):
    heading("Rule", "Its case", "Right with it", "Right without")
    for name, rule in RULES.items():
        shares = (percent(outcomes(own_case, series, name, on), 0) for on in (True, False))
        row(name, rule.case, *shares)


def elsewhere(series):
    heading("Without", *COMMON)
    for name in (None, *RULES):
        row(name or "Nothing", *(percent(outcomes(common, series, c, name)) for c in COMMON))


if __name__ == "__main__":
    main(__doc__, {"cases": cases, "elsewhere": elsewhere}, 400)
