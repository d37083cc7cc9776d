"""False alarms of `monitor`, and how soon it finds a shift, with a history and a horizon of 100."""

import numpy as np
from harness import BATCH, heading, main, outcomes, percent, row
from synthetic import DESIGNS, ERRORS, design, errors, steps

from gpu_cusum import monitor

HISTORY = 100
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
    found = monitor(y, x, lags=int(lagged), history=HISTORY, seed=seed, threads=1, **JOBS[job])
    return [series.alarm_row or 0 for series in found]


def false_alarms(series):
    cases = [*((own, "robust") for own in (*DESIGNS, "lag")), ("constant", "textbook")]
    heading("Errors", *DESIGNS, "lagged y", "`mefp`")
    for kind in (kind for kind in ERRORS if kind != "variance step"):
        row(kind, *(percent(outcomes(alarms, series, kind, *case, 0) > 0, 0) for case in cases))


def delays(series):
    heading("Detector", "At once", "After 50 rows")
    for job in JOBS:
        cells = []
        for before in (HISTORY, HISTORY + 50):
            shift = steps(2 * HISTORY, 1, before / (2 * HISTORY))
            found = outcomes(alarms, series, "normal", "constant", job, shift)
            delay = found[(found == 0) | (found > before)] - before
            cells.append(f"{percent(delay > 0, 0)}, {np.median(delay[delay > 0]):g}")
        row(job, *cells)


if __name__ == "__main__":
    main(__doc__, {"alarms": false_alarms, "delays": delays}, 1000)
