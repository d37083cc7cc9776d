"""False alarms of `monitor`, and how soon it finds a shift, with a history and a horizon of 100."""

import numpy as np
from harness import BATCH, heading, main, outcomes, percent, row
from synthetic import DESIGNS, design, errors, steps

from gpu_cusum import monitor

HISTORY = 100
KINDS = (
    "normal",
    "t(3)",
    "skewed",
    "AR 0.3",
    "AR 0.5",
    "AR 0.9",
    "AR(2)",
    "MA 0.5",
    "GARCH",
    "mixed",
)
ONE_WATCH = {"auto": False, "restart": False, "stable_history": False}
JOBS = {
    "robust": {"paths": 999},
    "normal": {"errors": "normal"},
    "forward": {"errors": "normal", "process": "cusum"},
    "textbook": {"method": "conventional"},
}


def alarms(kind, regressors, job, shift, seed):
    """The row of each series' alarm, or 0."""
    generator, lagged = np.random.default_rng(seed), regressors == "lag"
    y = errors(kind, generator, 2 * HISTORY + lagged, BATCH) + shift
    x = None if lagged else design(regressors, generator, 2 * HISTORY)
    found = monitor(
        y, x, lags=int(lagged), history=HISTORY, seed=seed, threads=1, **ONE_WATCH | JOBS[job]
    )
    return [series.alarm_row or 0 for series in found]


def false_alarms(series):
    cases = [*((own, "robust") for own in (*DESIGNS, "lag")), ("constant", "textbook")]
    heading("Errors", *DESIGNS, "lagged y", "`mefp`")
    for kind in KINDS:
        row(kind, *(percent(outcomes(alarms, series, kind, *case, 0) > 0, 0) for case in cases))


def delays(series):
    heading("Detector", "At once", "After 50 rows", parts=("found", "delay"))
    for job in JOBS:
        cells = []
        for before in (HISTORY, HISTORY + 50):
            shift = steps(2 * HISTORY, 1, before / (2 * HISTORY))
            found = outcomes(alarms, series, "normal", "constant", job, shift)
            delay = found[(found == 0) | (found > before)] - before
            cells.append(f"{percent(delay > 0, 0)} / {np.median(delay[delay > 0]):g}")
        row(job, *cells)


def blind_spot(case, kind, size, seed):
    """Whether each series has the alarm, or the alarms, that it should have, and none before."""
    generator, rows = np.random.default_rng(seed), 500 if case == "restart" else 2 * HISTORY
    t, y, x = np.arange(rows)[:, None], errors(kind, generator, rows, BATCH), None
    job, dates = {"history": HISTORY, "paths": 999, "seed": seed, "threads": 1}, [HISTORY]
    change = size * (t >= HISTORY)
    if case in ("lags", "new outlier, lags"):
        job |= {"lags": 1, "history": HISTORY - 1}
    if case == "old outlier":
        y[generator.integers(HISTORY, size=BATCH), np.arange(BATCH)] += 20
    elif case.startswith("new outlier"):
        change, dates = size * (t == 150), []
    elif case == "slope":
        x = generator.standard_normal((rows, 1))
        change = change * x
    elif case == "stable":
        change, dates = 6 * (t >= 25) + size * (t >= 140), [140]
        job |= {"stable_history": True}
    elif case == "restart":
        change, dates = size * (t >= 150) + size * (t >= 350), [150, 350]
        job |= {"restart": True, "horizon": 200}
    found = (series.alarms for series in monitor(y + change, x, **job))
    return [len(own) == len(dates) and all(np.greater(own, dates)) for own in found]


def blind_spots(series):
    cases = {
        "A shift of 10, with a lag of y": ("lags", 10),
        "A shift of 50, with a lag of y": ("lags", 50),
        "A shift of 1,000, with a lag of y": ("lags", 1000),
        "A shift of 1, with an outlier of 20 in the history": ("old outlier", 1),
        "A change of 1 in the slope of a regressor with mean zero": ("slope", 1),
        "No alarm for one new outlier of 1,000": ("new outlier", 1000),
        "The same with a lag of y": ("new outlier, lags", 1000),
        "`--stable-history`: 6 after row 25, and 2 after row 140": ("stable", 2),
        "`--restart`: shifts of 4 after rows 150 and 350": ("restart", 4),
    }
    heading("Change", "normal", "AR 0.5")
    for name, (case, size) in cases.items():
        cells = (outcomes(blind_spot, series // 2, case, k, size) for k in ("normal", "AR 0.5"))
        row(name, *(percent(cell, 0) for cell in cells))


if __name__ == "__main__":
    main(__doc__, {"alarms": false_alarms, "delays": delays, "blind": blind_spots}, 1000)
