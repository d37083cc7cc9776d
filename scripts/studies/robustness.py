"""False breaks and power of the robust checks, of robust errors, and of tests with lagged y."""

from itertools import product

import numpy as np
import pandas as pd
from harness import BATCH, heading, main, outcomes, percent, row
from synthetic import DESIGNS, ERRORS, OTHER_ERRORS, design, errors, filtered, steps

from gpu_cusum import break_test

CHECKS = ("coefficients", "variance")
LENGTHS = (50, 200)
QUICK = {"paths": 199, "threads": 1}


def checks(kind, regressors, rows, shift, scale, seed):
    generator = np.random.default_rng([rows, seed])
    y = shift + scale * errors(kind, generator, rows, BATCH)
    x = design(regressors, generator, rows)
    result = break_test(y, x, process="cusum", seed=seed, **QUICK)
    return [(series.robust.reject, series.robust.variance_reject) for series in result]


def sizes(series):
    cases = list(product(LENGTHS, DESIGNS))
    heading("Errors", *(f"{regressors}, {rows}" for rows, regressors in cases), parts=CHECKS)
    for kind in ERRORS | OTHER_ERRORS:
        row(kind, *(percent(outcomes(checks, series, kind, x, n, 0, 1), 0) for n, x in cases))


def power(series):
    cases = {
        "A shift of sqrt(50 / T) at the middle": ("normal", lambda n: (50 / n) ** 0.5, [0.5]),
        "Four times that, under AR 0.5": ("AR 0.5", lambda n: 4 * (50 / n) ** 0.5, [0.5]),
        "Up by 2 in the middle third": ("normal", lambda n: 2, [1 / 3, 2 / 3]),
        "Up by 10 in the middle third": ("normal", lambda n: 10, [1 / 3, 2 / 3]),
        "Three breaks of 10": ("normal", lambda n: 10, [0.25, 0.5, 0.75]),
        "A shift of 10 after 6% of the rows": ("normal", lambda n: 10, [0.06]),
        "A shift of 3 at the middle": ("normal", lambda n: 3, [0.5]),
    }
    heading("Change", *(f"T = {rows}" for rows in LENGTHS), parts=CHECKS)
    for name, (kind, size, shares) in cases.items():
        shifts = [(n, steps(n, size(n), *shares), 1) for n in LENGTHS]
        row(name, *(percent(outcomes(checks, series, kind, "constant", *s), 0) for s in shifts))
    scales = [(n, 0, 1 + steps(n, 1, 0.5)) for n in LENGTHS]
    cells = (percent(outcomes(checks, series, "normal", "constant", *s), 0) for s in scales)
    row("The standard deviation doubles", *cells)


def dynamic(root, formula, rows, seed):
    generator, found = np.random.default_rng([rows, seed]), []
    for _ in range(BATCH):
        y, x = filtered(generator.standard_normal((rows + 200, 2)), ar=[root])[200:].T
        data = pd.DataFrame({"y": y, "x": x})
        result = break_test(formula, data=data, seed=seed, **QUICK)
        found.append((result.exact.reject, result.robust.reject))
    return found


def lags(series):
    cases = [(root, "y ~ lag(y)") for root in (0, 0.5, 0.9, 1)]
    cases += [(1, "y.diff() ~ lag(y)"), (1, "y.diff() ~ lag(y) + lag(x) + x.diff()")]
    heading(
        "Root", "Formula", *(f"T = {rows}" for rows in LENGTHS), parts=("tests", "check"), labels=2
    )
    for root, formula in cases:
        cells = (percent(outcomes(dynamic, series // 4, root, formula, n), 0) for n in LENGTHS)
        row(root, f"`{formula}`", *cells)


def fitted_errors(kind, option, regressors, rows, seed):
    generator = np.random.default_rng([rows, seed])
    if kind == "rare 0 or 1":
        y = generator.uniform(size=(rows, BATCH)) < 3 / rows
        y[generator.integers(rows, size=BATCH), np.arange(BATCH)] = True
    else:
        y = errors(kind, generator, rows, BATCH)
    x = design(regressors, generator, rows)
    result = break_test(y, x, errors=option, robust=False, seed=seed, **QUICK)
    return [(series.reject, *(test.reject for test in series.tests)) for series in result]


def options(series):
    cases = [(kind, "normal") for kind in ("t(3)", "AR 0.5")]
    cases += [(kind, "residuals") for kind in ("normal", "t(3)", "skewed", "rare 0 or 1")]
    cases += [(kind, "robust") for kind in ("normal", "t(3)", "AR 0.5", "AR 0.9", "GARCH")]
    heading(
        "Errors",
        "`--errors`",
        *(f"T = {rows}" for rows in LENGTHS),
        parts=("together", "`cusum`", "`cusumsq`", "`ols-cusum`"),
        labels=2,
    )
    for kind, option in cases:
        found = (outcomes(fitted_errors, series // 4, kind, option, "trend", n) for n in LENGTHS)
        row(kind, f"`{option}`", *(percent(own, 0) for own in found))


if __name__ == "__main__":
    main(__doc__, {"sizes": sizes, "power": power, "lags": lags, "options": options}, 2000)
