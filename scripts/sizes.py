"""True size and power of textbook against exact tests, and the size of the approximate options."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from multiprocessing import get_context

import numpy as np

from gpu_cusum import break_test, simulate_power

LENGTHS = (20, 50, 200)
PLACES = (0.1, 0.5, 0.9)
NO_BREAK = {"shift": 0}


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells):
    print()
    row(*cells)
    print("|" + "---|" * len(cells))


def percentages(design, process, change):
    """Of the textbook test, the exact one on the same boundary, and the exact pointwise one."""
    job = {"process": process, "paths": 200_000, "replications": 10} | change
    (textbook,) = simulate_power(design, method="conventional", **job)
    exact = [
        simulate_power(design, boundary=boundary, **job).rows[0]
        for boundary in (textbook.boundary, "pointwise")
    ]
    digits = 1 if change == NO_BREAK else 0
    return " / ".join(f"{100 * own.power:.{digits}f}" for own in (textbook, *exact))


def textbook_against_exact():
    on_squares = ("cusumsq", "u-slope")
    processes = ("cusum", "ols-cusum", "fluctuation", "u-intercept", *on_squares)
    for title, of_mean, of_scale in [
        ("Size", NO_BREAK, NO_BREAK),
        ("Power", {"shift": 1}, {"scale": 2}),
    ]:
        heading(title, "Design", *(f"T = {length}" for length in LENGTHS))
        for design, process in product(("constant", "trend"), processes):
            change = of_scale if process in on_squares else of_mean
            cells = (percentages(f"{design}:{length}", process, change) for length in LENGTHS)
            row(f"`{process}`", design, *cells)
    heading("Power, T = 50", "Design", *(f"Break at {at:.0%}" for at in PLACES))
    for process in processes[:2]:
        cells = (percentages("constant:50", process, {"shift": 2, "at": at}) for at in PLACES)
        row(f"`{process}`", "constant", *cells)


def autoregression(rho, generator, shape):
    y = generator.standard_normal(shape)
    y[0] /= np.sqrt(1 - rho**2)
    for t in range(1, len(y)):
        y[t] += rho * y[t - 1]
    return y


DATA = {
    "normal": lambda generator, shape: generator.standard_normal(shape),
    "t(5)": lambda generator, shape: generator.standard_t(5, shape),
    "chi-square(1)": lambda generator, shape: generator.chisquare(1, shape),
    "0 or 1": lambda generator, shape: generator.integers(2, size=shape),
    **{f"AR(1), {rho}": partial(autoregression, rho) for rho in (0.5, 0.9)},
}


def rejections(data, options, length, seed):
    """Of 50 series. Each batch has its own seed, so that simulation errors average out."""
    y = DATA[data](np.random.default_rng([length, seed]), (length, 50))
    with warnings.catch_warnings(action="ignore"):
        result = break_test(y, paths=999, seed=seed, threads=1, **options)
    return np.mean([[s.reject, *(test.reject for test in s.tests)] for s in result], axis=0)


def approximate_options():
    cases = [(data, {"errors": "residuals"}) for data in list(DATA)[:4]]
    cases += [(data, {"lags": 1}) for data in ("normal", "AR(1), 0.5", "AR(1), 0.9")]
    cases += [("t(5)", {}), ("AR(1), 0.5", {})]
    heading("Data", "Option", *(f"T = {length}" for length in LENGTHS))
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for data, options in cases:
            cells = []
            for length in LENGTHS:
                batches = list(pool.map(partial(rejections, data, options, length), range(40)))
                cells.append("{:.1f} ({:.1f}, {:.1f}, {:.1f})".format(*100 * np.mean(batches, 0)))
            row(data, " ".join(f"`--{k} {v}`" for k, v in options.items()) or "none", *cells)


if __name__ == "__main__":
    textbook_against_exact()
    approximate_options()
