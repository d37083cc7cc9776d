"""Trends, seasons and changes of variance: false breaks, power, and the coverage of intervals."""

from itertools import product

import numpy as np
from harness import BATCH, heading, main, outcomes, percent, row
from synthetic import ERRORS, OTHER_ERRORS, errors, filtered, steps

from gpu_cusum import find_breaks

QUICK = {"paths": 199, "threads": 1}


def line(rows, rise):
    return rise * np.arange(rows)[:, None] / rows


def season(rows, height=2):
    """Monthly, with a wave and one peak."""
    month = np.arange(rows)[:, None] % 12
    return height * (np.sin(2 * np.pi * month / 12) + (month == 11))


def chosen(kind, rows, rise, height, seed):
    y = errors(kind, np.random.default_rng([rows, seed]), rows, BATCH)
    y = y + line(rows, rise) + season(rows, height)
    return [bool(s.breaks) for s in find_breaks(y, auto=True, max_breaks=1, seed=seed, **QUICK)]


def auto(series):
    cases = list(product((200, 50), ((0, 0), (4, 0), (20, 2))))
    names = {(0, 0): "level", (4, 0): "line", (20, 2): "line and season"}
    heading("Errors", *(f"{names[model]}, {rows}" for rows, model in cases))
    for kind in ERRORS | OTHER_ERRORS:
        row(kind, *(percent(outcomes(chosen, series, kind, n, *model), 0) for n, model in cases))


def one_break(case, seed):
    t, y = np.arange(250)[:, None], errors("normal", np.random.default_rng(seed), 250, BATCH)
    signal, options, within = {
        "step": (line(250, 10) + season(250) + 4 * (t >= 150), {"auto": True}, 3),
        "climb": (0.08 * np.maximum(t - 150, 0), {"auto": True}, 25),
        "variance": (2 * y * (t >= 150), {"of": "variance"}, 10),
    }[case]
    result = find_breaks(y + signal, seed=seed, **options, **QUICK)
    return [len(s.breaks) == 1 and abs(s.breaks[0].row - 150) <= within for s in result]


def power(series):
    cases = {
        "step": "A step of 4 in a seasonal line, within 3 rows",
        "climb": "A level that starts to climb by 0.08 a row, within 25",
        "variance": "A tripled standard deviation, within 10",
    }
    heading("Change", "Just one break, near the date")
    for case, name in cases.items():
        row(name, percent(outcomes(one_break, series, case), 0))


def named(kind, rise, height, shift, seed):
    """Whether the plain call names a trend, and a season."""
    y = errors(kind, np.random.default_rng(seed), 200, BATCH)
    y = y + line(200, rise) + season(200, height) + steps(200, shift, 0.5)
    texts = (
        " ".join(s.warnings) for s in find_breaks(y, max_breaks=1, seed=seed, auto=False, **QUICK)
    )
    return [("trend" in text, "season" in text) for text in texts]


def hints(series):
    cases = {"Nothing": (0, 0, 0), "A line that rises by 4": (4, 0, 0), "By 400": (400, 0, 0)}
    cases |= {"A season": (0, 1, 0), "A step of 1": (0, 0, 1), "Of 4": (0, 0, 4)}
    heading("The series has", "normal", "AR 0.5", parts=("trend", "season"))
    for name, case in cases.items():
        row(name, *(percent(outcomes(named, series, k, *case), 0) for k in ("normal", "AR 0.5")))


def of_variance(kind, shift, scale, seed):
    """Whether there is a break, and whether its interval covers the middle."""
    y = errors(kind, np.random.default_rng(seed), 250, BATCH) * (1 + steps(250, scale - 1, 0.5))
    result = find_breaks(y + steps(250, shift, 0.3), of="variance", seed=seed, **QUICK)
    return [
        (bool(s.breaks), any(b.lower_row <= 125 <= b.upper_row for b in s.breaks)) for s in result
    ]


def variance(series):
    heading(
        "Errors",
        "No change",
        "A shift of 5 in the mean",
        "Tripled",
        parts=("found", "date covered"),
        labels=3,
    )
    for kind in ("normal", "t(3)", "skewed", "AR 0.5", "GARCH"):
        none, shift = (outcomes(of_variance, series, kind, s, 1)[:, 0] for s in (0, 5))
        tripled = outcomes(of_variance, series, kind, 0, 3)
        row(kind, percent(none, 0), percent(shift, 0), percent(tripled, 0))


def beside_trend(root, jump, bend, rows, seed):
    t = np.arange(rows)[:, None] - rows // 2 + 1
    shocks = np.random.default_rng(seed).standard_normal((rows + 200, BATCH))
    y = filtered(shocks, ar=[root])[200:] + 0.05 * t + (jump + bend * t / rows) * (t > 0)
    dates = (series.breaks[0] for series in find_breaks(y, trend=True, breaks=1, threads=1))
    return [date.lower_row <= rows // 2 <= date.upper_row for date in dates]


def intervals(series):
    cases = [(2, 0, 100), (4, 0, 200), (0, 10, 100), (0, 20, 200)]
    heading(
        "AR(1)", *(f"{f'Step of {j}' if j else f'Bend of {b} / T'}, T = {n}" for j, b, n in cases)
    )
    for root in (0, 0.5, 0.8):
        row(root, *(percent(outcomes(beside_trend, 2 * series, root, *case), 0) for case in cases))


if __name__ == "__main__":
    main(__doc__, {f.__name__: f for f in (auto, power, hints, variance, intervals)}, 500)
