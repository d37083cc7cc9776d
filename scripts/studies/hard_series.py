"""Calendars, flat series, panels and counts: how often the verdict has the true breaks."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from harness import heading, main, outcomes, percent, row
from scipy import special
from synthetic import errors, filtered

from gpu_cusum import find_breaks

BATCH = 50
WEEKS = pd.date_range("2016-01-04", periods=312, freq="7D")
HOURS = pd.date_range("2016-01-04", periods=672, freq="h")
DAYS = pd.date_range("2016-01-04", periods=1100, freq="D")


def column(values):
    return np.asarray(values, float)[:, None]


def after(rows, end):
    return column(np.arange(rows) >= end)


def wave(rows, period):
    return column(np.sin(2 * np.pi * np.arange(rows) / period))


def noisy(signal, kind="normal"):
    return lambda generator, series: signal + errors(kind, generator, len(signal), series)


def launch(rate, rows=60):
    return lambda g, series: g.poisson(rate, (rows, series)) * after(rows, rows // 2)


def flat_with_spikes(step, g, series):
    spikes = (g.random((120, series)) < 0.1) * g.uniform(20, 100, (120, series)).round()
    return 200 + step * after(120, 60) + spikes


def peg(jump, g, series):
    return (
        (g.standard_normal((200, series)) - jump * column(np.arange(200) == 100)) * after(200, 100)
    ).cumsum(axis=0)


def growing_season(g, series):
    logs = 0.015 * column(np.arange(144)) + 0.25 * wave(144, 12)
    return np.exp(logs + 0.03 * g.standard_normal((144, series)))


def linear_growth(g, series):
    level = 100 + 2.5 * column(np.arange(144))
    return level * (1 + 0.25 * wave(144, 12)) * np.exp(0.03 * g.standard_normal((144, series)))


def peg_in_a_band(g, series):
    return peg(20, g, series) + 0.03 * g.standard_normal((200, series))


def rounded(kind, scale):
    return lambda g, series: (scale * errors(kind, g, 150, series)).round()


def signs(root, g, series):
    return 1.0 * (filtered(g.standard_normal((250, series)), ar=[root])[100:] > 0)


def censored(g, series):
    return np.maximum(errors("AR 0.9", g, 100, series), 0)


class Kind(NamedTuple):
    make: object  # of a generator and a count: [row, series]
    rows: tuple = ()  # before each true break
    within: int = 3
    options: dict = {}  # noqa: RUF012


AUTO = {"auto": True}
OFFICE = column((HOURS.hour >= 9) & (HOURS.hour < 17) & (HOURS.day_of_week < 5))
YEAR = 3 * wave(1100, 365.25) + 2 * column(DAYS.day_of_week > 4)
CHRISTMAS = column((DAYS.month == 12) & (DAYS.day > 19))
CALENDARS = {
    "Weekly sales that rise by 12 each December": Kind(
        noisy(12 * column(WEEKS.month == 12)), options=AUTO | {"time": WEEKS}
    ),
    "The same over three years": Kind(
        noisy(12 * column(WEEKS[:160].month == 12)), options=AUTO | {"time": WEEKS[:160]}
    ),
    "Daily sales that rise by 8 early in each month": Kind(
        noisy(8 * column(DAYS[:500].day < 4)), options=AUTO | {"time": DAYS[:500]}
    ),
    "Office hours, with a step of 2": Kind(
        noisy(15 * OFFICE + 2 * after(672, 400)), (400,), 6, AUTO | {"time": HOURS}
    ),
    "A week and a year": Kind(noisy(YEAR, "AR 0.3"), options=AUTO | {"time": DAYS}),
    "The same, with a Christmas dip and a step of 2": Kind(
        noisy(YEAR - 10 * CHRISTMAS + 2 * after(1100, 650)), (650,), 6, AUTO | {"time": DAYS}
    ),
    "A season that grows with the level": Kind(growing_season, options=AUTO),
    "The same, where the level grows in a line": Kind(linear_growth, options=AUTO),
    "A season that shrinks to a third": Kind(
        noisy((6 - 4 * after(240, 120)) * wave(240, 12)), (120,), 4, AUTO
    ),
    "One pulse of 3 over 25 rows": Kind(
        noisy(3 * (after(700, 300) - after(700, 325))), (300, 325), 3, AUTO
    ),
}
FLAT = {
    "A launch of counts near 5": Kind(launch(5), (30,)),
    "A launch of counts near 2": Kind(launch(2), (30,), 4),
    "A launch of events with a chance of a half": Kind(
        lambda g, series: (g.random((120, series)) < 0.5) * after(120, 60), (60,), 6
    ),
    "A flat series with spikes, and a step": Kind(partial(flat_with_spikes, 30), (60,)),
    "The same with no step": Kind(partial(flat_with_spikes, 0)),
    "A peg that ends with a jump of 20 moves": Kind(partial(peg, 20), (100,)),
    "The same, where the peg moves in a narrow band": Kind(peg_in_a_band, (100,)),
    "Events whose chance rises from 0.2 to 0.6": Kind(
        lambda g, series: 1.0 * (g.random((150, series)) < 0.2 + 0.4 * after(150, 75)), (75,), 20
    ),
    "A state that switches with a chance of 0.1, with no break": Kind(
        lambda g, series: 1.0 * ((g.random((150, series)) < 0.1).cumsum(axis=0) % 2)
    ),
    "The sign of AR(0.7), with no break": Kind(partial(signs, 0.7)),
    "The sign of AR(0.9), with no break": Kind(partial(signs, 0.9)),
    "Rounded AR(0.9), with no break": Kind(rounded("AR 0.9", 0.5)),
    "AR(0.9) with a floor at zero, and no break": Kind(censored),
}


def searched(kind, seed, series=BATCH):
    y = kind.make(np.random.default_rng(seed), series)
    return find_breaks(y, seed=seed, paths=199, threads=1, **kind.options)


def judged(kind, seed, series=BATCH):
    """Whether each series has the true breaks, and whether it has those alone."""
    found = ([date.row for date in one.breaks] for one in searched(kind, seed, series))
    return [
        (is_found and (bool(kind.rows) or not rows), is_found and len(rows) == len(kind.rows))
        for rows in found
        for is_found in [all(any(abs(r - t) <= kind.within for r in rows) for t in kind.rows)]
    ]


def named(name, seed):
    return judged((CALENDARS | FLAT)[name], seed)


def table(kinds, series):
    heading("The series", "Right, with any further break", "Right, with none")
    for name in kinds:
        row(name, *(percent(shares, 0) for shares in outcomes(named, series, name).T))


def panel(case, generator, rows=40, count=25):
    """Each case has its series' own errors, and a factor's errors, size and spread of loadings."""
    own, factor, size, spread = PANELS[case]
    loadings = size * (1 + spread * generator.standard_normal(count))
    return errors(own, generator, rows, count) + loadings * errors(factor, generator, rows, 1)


PANELS = {
    "Independent AR(0.3)": ("AR 0.3", "normal", 0, 0),
    "AR(0.5), with an AR(0.5) factor": ("AR 0.5", "AR 0.5", 1, 0),
    "White noise, with that factor": ("normal", "AR 0.5", 1, 0.5),
    "White noise, with a weak AR(0.9) factor": ("normal", "AR 0.9", 0.2, 0),
    "t(3), with a strong AR(0.9) factor": ("t(3)", "AR 0.9", 1, 0.5),
}


def common_breaks(case, shift, seed, panels=BATCH):
    """Whether each panel has a break, and whether that is one whose interval has the date."""
    generator, found = np.random.default_rng(seed), []
    for _ in range(panels):
        y = panel(case, generator) + shift * after(40, 22) * generator.choice([-1, 1], 25)
        found.append(find_breaks(y, common=True, paths=199, seed=seed, threads=1).breaks)
    return [
        (bool(own), len(own) == 1 and own[0].lower_row <= 22 <= own[0].upper_row) for own in found
    ]


def common(series):
    heading("The errors", "False breaks", "Shifts of 0.9 found", "Alone, and in the interval")
    for case in PANELS:
        false, true = (outcomes(common_breaks, series, case, shift) for shift in (0, 0.9))
        row(case, percent(false[:, 0], 0), *(percent(shares, 0) for shares in true.T))


def latent(generator, shape, root):
    return 0.3 * np.sqrt(1 - root**2) * filtered(generator.standard_normal(shape), ar=[root])


COUNTS = {
    "Poisson, near 4": ("poisson", lambda g, m: g.poisson(4 * m)),
    "Negative binomial, near 4": ("poisson", lambda g, m: g.negative_binomial(3, 3 / (3 + 4 * m))),
    "Poisson, with an AR(0.7) rate": (
        "poisson",
        lambda g, m: g.poisson(4 * m * np.exp(latent(g, m.shape, 0.7))),
    ),
    "Poisson, near 0.2": ("poisson", lambda g, m: g.poisson(0.2 * m)),
    "Events with a chance of 0.4": ("binomial", lambda g, m: 1.0 * (g.random(m.shape) < 0.4 * m)),
    "Such events, in spells": (
        "binomial",
        lambda g, m: 1.0 * (special.ndtr(latent(g, m.shape, 0.6) / 0.3) < 0.4 * m),
    ),
}


def in_counts(case, ratio, seed, series=BATCH):
    family, make = COUNTS[case]
    y = make(np.random.default_rng(seed), np.tile(1 + (ratio - 1) * after(150, 75), series))
    result = find_breaks(y, family=family, paths=199, seed=seed, threads=1)
    return [
        (
            bool(one.breaks),
            len(one.breaks) == 1 and one.breaks[0].lower_row <= 75 <= one.breaks[0].upper_row,
        )
        for one in result
    ]


def counts(series):
    heading("The series", "False breaks", "A rise by half, found", "Alone, and in the interval")
    for case in COUNTS:
        false, true = (outcomes(in_counts, series, case, ratio) for ratio in (1, 1.5))
        row(case, percent(false[:, 0], 0), *(percent(shares, 0) for shares in true.T))


if __name__ == "__main__":
    tables = {"calendars": partial(table, CALENDARS), "flat": partial(table, FLAT)}
    main(__doc__, tables | {"common": common, "counts": counts}, 400)
