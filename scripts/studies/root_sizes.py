"""How often the tests of unit roots, cointegration and bubbles reject, beside the textbook's."""

import numpy as np
from harness import heading, main, outcomes, percent, row
from synthetic import errors, filtered

from gpu_cusum import cointegration_test, find_bubbles, unit_root_test

BATCH = 50
TESTS = {
    "ADF": (unit_root_test, {"trend": False}),
    "Zivot-Andrews": (unit_root_test, {"shift": "level"}),
    "Engle-Granger": (cointegration_test, {"trend": False}),
    "Gregory-Hansen": (cointegration_test, {"shift": "level"}),
    "GSADF": (find_bubbles, {}),
}
NULLS = {
    "Normal errors, T = 30": ("normal", 30, "normal"),
    "The same, robust": ("normal", 30, "robust"),
    "AR(0.5) changes, T = 80": ("AR 0.5", 80, "robust"),
    "Volatility triples, T = 80": ("variance step", 80, "robust"),
}


def tested(name, y, x, seed, **options):
    function, own = TESTS[name]
    data = (y, x) if function is cointegration_test else (y,)
    return function(*data, **own, **options, paths=199, seed=seed, threads=1)


def rejections(name, kind, rows, law, lags, seed):
    """Whether our test rejects each random walk, and whether the textbook's does."""
    generator, found = np.random.default_rng([rows, seed]), []
    # Each regressor serves few series, so that its own luck averages out.
    for part in range(1 if TESTS[name][0] is not cointegration_test else 10):
        walks = errors(kind, generator, rows, 1 + (BATCH // 10 if "Gr" in name else BATCH)).cumsum(
            axis=0
        )
        found += tested(name, walks[:, 1:], walks[:, 0], 10 * seed + part, errors=law, lags=lags)
    sign = 1 if name == "GSADF" else -1
    # No value is published for GSADF below 100 rows, so that for 100 stands in.
    return [(s.reject, sign * s.statistic > sign * (s.conventional_value or 2)) for s in found]


def sizes(series):
    heading(
        "Test", "Lags", *(f"{case}: {whose}" for case in NULLS for whose in ("ours", "textbook"))
    )
    for name in TESTS:
        for lags in (0, 1) if name == "GSADF" else (0, "aic"):
            shares = (outcomes(rejections, series, name, *case, lags) for case in NULLS.values())
            row(name, str(lags).upper(), *(percent(own, 0) for pair in shares for own in pair.T))


def following(generator):
    """The changes of each series follow the last of the other's."""
    changes = generator.standard_normal((200, 2))
    for t in range(1, 200):
        changes[t] += changes[t - 1] @ [[0.2, 0.3], [0.6, 0.2]]
    return changes[100:]


def drifting(generator):
    """Both drift, so the residuals take on the rough changes of the regressor."""
    shocks = generator.standard_normal((100, 2))
    rough = shocks[:, 1] - 0.5 * np.roll(shocks[:, 1], 1)
    return 1 + np.column_stack([0.3 * filtered(shocks[:, :1], ar=[0.5]), rough])


RELATED = {"Each follows the other": following, "Both drift": drifting}


def related_rejections(kind, lags, seed, pairs=BATCH):
    generator = np.random.default_rng(seed)
    walks = (RELATED[kind](generator).cumsum(axis=0).T for _ in range(pairs))
    return [tested("Engle-Granger", y, x, seed, lags=lags).reject for y, x in walks]


def related(series):
    heading("The series", "No lags", "Lags by AIC")
    for kind in RELATED:
        shares = (outcomes(related_rejections, series, kind, lags) for lags in (0, "aic"))
        row(kind, *(percent(own, 0) for own in shares))


def drifting_rejections(drift, law, seed):
    walks = (drift + errors("normal", np.random.default_rng(seed), 100, BATCH)).cumsum(axis=0)
    return [series.reject for series in tested("GSADF", walks, None, seed, errors=law)]


def drifts(series):
    heading("Drift", "Normal errors", "Robust errors")
    for drift in (0.1, 0.3, 1):
        shares = (outcomes(drifting_rejections, series, drift, law) for law in ("normal", "robust"))
        row(drift, *(percent(own, 0) for own in shares))


def alternatives(name, law, lags, seed):
    generator, t = np.random.default_rng(seed), np.arange(100)[:, None]
    x, y = errors("random walk", generator, 100, 1)[:, 0], errors("AR 0.5", generator, 100, BATCH)
    y = y + 4 * (t >= 50) * ("shift" in TESTS[name][1]) + x[:, None] * ("Gr" in name)
    if name == "GSADF":
        y = 50 + generator.standard_normal((100, BATCH)).cumsum(axis=0)
        y[50:70] += filtered(0.03 * y[49:69], ar=[1.03])
    return [series.reject for series in tested(name, y, x, seed, errors=law, lags=lags)]


def power(series):
    heading("Test", "Lags", "Normal errors", "Robust errors")
    for name in TESTS:
        for lags in (0, 1) if name == "GSADF" else (0, "aic"):
            shares = (
                outcomes(alternatives, series, name, law, lags) for law in ("normal", "robust")
            )
            row(name, str(lags).upper(), *(percent(own, 0) for own in shares))


if __name__ == "__main__":
    main(__doc__, {"sizes": sizes, "related": related, "drifts": drifts, "power": power}, 1000)
