"""True size and power of textbook against exact tests, and the size of the approximate options."""

import warnings
from itertools import product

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


def rejections(y, **options):
    result = break_test(y, paths=999, **options)
    return np.mean([[s.reject, *(test.reject for test in s.tests)] for s in result], axis=0)


def approximate_options(series=2000, batches=40):
    """Each batch has its own seed, so that no one simulation's error is shared by all."""
    generator = np.random.default_rng(0)
    laws = {
        "normal": generator.standard_normal,
        "t(5)": lambda shape: generator.standard_t(5, shape),
        "chi-square(1)": lambda shape: generator.chisquare(1, shape),
        "0 or 1": lambda shape: generator.integers(2, size=shape),
    }

    def autoregression(rho):
        def draw(shape):
            y = generator.standard_normal(shape)
            y[0] /= np.sqrt(1 - rho**2)
            for t in range(1, len(y)):
                y[t] += rho * y[t - 1]
            return y

        return draw

    cases = [(name, draw, {"errors": "residuals"}) for name, draw in laws.items()]
    cases += [(f"AR(1), {rho}", autoregression(rho), {"lags": 1}) for rho in (0, 0.5, 0.9)]
    cases += [("t(5)", laws["t(5)"], {}), ("AR(1), 0.5", autoregression(0.5), {})]
    heading("Data", "Option", *(f"T = {length}" for length in LENGTHS))
    for name, draw, options in cases:
        cells = []
        for length in LENGTHS:
            shape = (length, series // batches)
            found = np.mean([rejections(draw(shape), seed=i, **options) for i in range(batches)], 0)
            cells.append("{:.1f} ({:.1f}, {:.1f}, {:.1f})".format(*100 * found))
        row(name, " ".join(f"`--{k} {v}`" for k, v in options.items()) or "none", *cells)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    textbook_against_exact()
    approximate_options()
