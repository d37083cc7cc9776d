"""Calendars, flat series and bursts: how often the verdict has just the breaks that are there."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from harness import heading, main, outcomes, percent, row
from synthetic import errors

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


def rounded(kind, scale):
    return lambda g, series: (scale * errors(kind, g, 150, series)).round()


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
    "Office hours, with a step of 2": Kind(
        noisy(15 * OFFICE + 2 * after(672, 400)), (400,), 6, AUTO | {"time": HOURS}
    ),
    "A week and a year": Kind(noisy(YEAR, "AR 0.3"), options=AUTO | {"time": DAYS}),
    "The same, with a Christmas dip and a step of 2": Kind(
        noisy(YEAR - 10 * CHRISTMAS + 2 * after(1100, 650)), (650,), 6, AUTO | {"time": DAYS}
    ),
    "A season that grows with the level": Kind(growing_season, options=AUTO),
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
    "A flat series with spikes, and a step": Kind(partial(flat_with_spikes, 30), (60,)),
    "The same with no step": Kind(partial(flat_with_spikes, 0)),
    "A peg that ends with a jump of 20 moves": Kind(partial(peg, 20), (100,)),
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


if __name__ == "__main__":
    main(__doc__, {"calendars": partial(table, CALENDARS), "flat": partial(table, FLAT)}, 400)
