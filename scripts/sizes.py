"""True size and power of textbook against exact tests, and the size of the approximate options."""

import warnings

import numpy as np

from gpu_cusum import break_test, simulate_power

LENGTHS = (20, 50, 200)


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells):
    print()
    row(*cells)
    print("|" + "---|" * len(cells))


def textbook_against_exact():
    """Each cell is textbook / exact, in percent. Power is against a break at mid-sample."""
    heading(
        "Design", "Process", *(f"{what}, T = {n}" for what in ("Size", "Power") for n in LENGTHS)
    )
    for design in ("constant", "trend"):
        for process in ("cusum", "ols-cusum", "fluctuation", "u-intercept", "cusumsq", "u-slope"):
            change = {"scale": 2} if process in ("cusumsq", "u-slope") else {"shift": 1}
            job = {"process": process, "method": "conventional,calibrated", "paths": 200_000}
            results = [
                simulate_power(f"{design}:{length}", replications=10, **job, **case)
                for case in ({"shift": 0}, change)
                for length in LENGTHS
            ]
            cells = (" / ".join(f"{100 * r.power:.1f}" for r in result) for result in results)
            row(design, f"`{process}`", *cells)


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
