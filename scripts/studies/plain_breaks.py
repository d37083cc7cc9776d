"""Whether the verdict sees breaks of every shape and size, and warns where it can be misled."""

import numpy as np
from harness import BATCH, heading, main, outcomes, percent, row
from synthetic import errors, fractional, shape_of, steps

from gpu_cusum import break_test, find_breaks
from gpu_cusum._models.processes import REGISTRY, process_named

ROWS = 200
QUICK = {"paths": 199, "threads": 1}
SHAPES = ("step", "ramp", "curved ramp", "pulse", "stairs", "climb")


def verdicts(y, x=None, **options):
    """Whether each series has a break, and whether it wanders."""
    return [(bool(s.breaks), s.wanders) for s in find_breaks(y, x, **QUICK, **options)]


def shaped(shape, size, kind, seed):
    generator = np.random.default_rng(seed)
    y, x = errors(kind, generator, ROWS, BATCH), None
    if shape == "slope":
        x = generator.standard_normal((ROWS, 1))
    change = x * shape_of("step", ROWS) if shape == "slope" else shape_of(shape, ROWS)
    return verdicts(y + size * change, x, max_breaks=1, seed=seed)


def shapes(series):
    sizes = (3, 10, 30, 100, 10_000)
    heading("Shape", *(f"{size:,}" for size in sizes), parts=("break", "wanders"))
    for shape in (*SHAPES, "slope"):
        row(shape, *(percent(outcomes(shaped, series, shape, s, "AR 0.5"), 0) for s in sizes))


def beside_outliers(model, size, count, seed):
    generator, late = np.random.default_rng(seed), steps(ROWS, size, 0.5)
    x = generator.standard_normal((ROWS, 1)) if model == "slope" else None
    y = errors("AR 0.5" if model == "lag" else "normal", generator, ROWS, BATCH)
    y += late * (x if model == "slope" else 2 if model == "lag" else 1)
    for column in y.T:
        column[generator.choice(ROWS, count, replace=False)] += 20 * generator.choice(
            [-1, 1], count
        )
    return [
        changed for changed, _ in verdicts(y, x, lags=int(model == "lag"), max_breaks=1, seed=seed)
    ]


def outliers(series):
    cases = [(0, 1), (1.5, 0), (1.5, 1), (1.5, 5)]
    heading("Model", *(f"Shift {size}, {count} outliers" for size, count in cases))
    for model in ("mean", "slope", "lag"):
        row(model, *(percent(outcomes(beside_outliers, series, model, *c), 0) for c in cases))


def wandering(kind, rows, seed):
    return verdicts(errors(kind, np.random.default_rng(seed), rows, BATCH), max_breaks=1, seed=seed)


def wanders(series):
    lengths = (50, 200, 1000)
    heading("Errors", *(f"T = {rows:,}" for rows in lengths))
    for kind in ("normal", "AR 0.5", "AR 0.9", "random walk", "walk with drift"):
        row(kind, *(percent(outcomes(wandering, series, kind, n)[:, 1], 0) for n in lengths))


def dated(rows, ends, size, stairs, seed):
    passed = (np.arange(rows)[:, None] >= np.array(ends)).sum(axis=1, keepdims=True)
    y = errors("normal", np.random.default_rng(seed), rows, BATCH) + size * (
        passed if stairs else passed % 2
    )
    found = ([b.row for b in series.breaks] for series in find_breaks(y, seed=seed, **QUICK))
    return [len(own) == len(ends) and np.abs(np.subtract(own, ends)).max() <= 2 for own in found]


def counts(series):
    # So many steps at equal distances would be a season.
    uneven = np.cumsum(np.random.default_rng(0).integers(12, 28, 24)).tolist()
    cases = {
        "Nine steps of 10, up and down, in 600 rows": (600, range(60, 600, 60), 10, False),
        "The same as stairs": (600, range(60, 600, 60), 10, True),
        "24 steps of 10, up and down at uneven gaps, in 500 rows": (500, uneven, 10, False),
        "A shift of 4 after row 10 of 200": (200, [10], 4, False),
        "The same after row 190": (200, [190], 4, False),
        "A pulse of 6 for 6 rows of 200": (200, [100, 106], 6, False),
    }
    heading("Change", "Counted, and dated to 2 rows")
    for name, case in cases.items():
        row(name, percent(outcomes(dated, series // 2, *case), 0))


ON_COEFFICIENTS = [name for name in REGISTRY if process_named(name).tests_for != "variance"]


def under_robust_errors(size, seed):
    y = errors("normal", np.random.default_rng(seed), 100, BATCH) + steps(100, size, 0.5)
    job = {"process": ON_COEFFICIENTS, "boundary": "linear", "at": 50, "robust": False}
    result = break_test(y, errors="robust", seed=seed, **job, **QUICK)
    return [[test.reject for test in series.tests] for series in result]


def processes(series):
    sizes = (0, 2, 10, 1000)
    found = [outcomes(under_robust_errors, series, size) for size in sizes]
    heading("Process", *(f"{size:,}" for size in sizes))
    for place, name in enumerate(ON_COEFFICIENTS):
        row(f"`{name}`", *(percent(cell[:, place], 0) for cell in found))


def misled(kind, strength, rows, size, seed):
    """Whether a break is reported, and whether it comes with no warning of this cause."""
    generator, late = np.random.default_rng(seed), steps(rows, size, 0.5)
    if kind == "long memory":
        found = find_breaks(fractional(generator, (rows, BATCH), strength) + late, **QUICK).series
    else:
        found = []
        for shocks, noise in generator.standard_normal((BATCH, 2, rows)):
            x, u = shocks.cumsum(), strength * shocks + (1 - strength**2) ** 0.5 * noise
            found += find_breaks(x + u + late[:, 0], x, **QUICK).series
    return [(bool(s.breaks), bool(s.breaks) and kind not in " ".join(s.warnings)) for s in found]


def warnings(series):
    cases = [("integrated", 0.5, 0), ("integrated", 0.9, 0), ("integrated", 0, 3)]
    cases += [("long memory", 0.3, 0), ("long memory", 0.45, 0), ("long memory", 0, 3)]
    heading(
        "Cause",
        "Strength",
        "True shift",
        "T = 200",
        "T = 1,000",
        parts=("break", "with no warning"),
        labels=3,
    )
    for kind, strength, size in cases:
        cells = (outcomes(misled, series // 2, kind, strength, n, size) for n in (200, 1000))
        row(kind, strength, size, *(percent(cell, 0) for cell in cells))


if __name__ == "__main__":
    tables = (shapes, outliers, wanders, counts, processes, warnings)
    main(__doc__, {table.__name__: table for table in tables}, 500)
