"""How often `find_breaks` counts the breaks rightly, and how often its intervals cover the date."""

import numpy as np
from harness import BATCH, heading, main, outcomes, percent, row
from synthetic import ERRORS, errors, steps

from gpu_cusum import find_breaks


def counted(kind, size, seed):
    y = errors(kind, np.random.default_rng(seed), 200, BATCH) + steps(200, size, 0.33, 0.665)
    jobs = ({"paths": 999, "seed": seed}, {"select": "bic"}, {"select": "lwz"})
    found = zip(*(find_breaks(y, threads=1, **job) for job in jobs), strict=True)
    return [[len(series.breaks) == (2 if size else 0) for series in own] for own in found]


def counts(series):
    heading("Errors", "No break", "Up and down by 2", "By 4")
    for kind in ERRORS:
        row(kind, *(percent(outcomes(counted, series // 2, kind, size), 0) for size in (0, 2, 4)))


def covered(kind, size, seed):
    y = errors(kind, np.random.default_rng(seed), 100, BATCH) + steps(100, size, 0.5)
    found = [series.breaks[0] for series in find_breaks(y, breaks=1, threads=1)]
    spans = [
        [(i.lower_row or 0, i.upper_row or 0) for i in (own, own.conventional)] for own in found
    ]
    return [[(low <= 50 <= high, high - low) for low, high in own] for own in spans]


def intervals(series):
    cases = [("normal", 1), ("normal", 2), ("t(3)", 1), ("AR 0.5", 2), ("GARCH", 1)]
    heading("Errors", "Shift", "Coverage", "Median width")
    for kind, size in [*cases, ("variance step", 2), ("variance step", 3)]:
        found = outcomes(covered, 2 * series, kind, size)
        widths = " / ".join(f"{width:g}" for width in np.median(found[..., 1], axis=0))
        row(kind, size, percent(found[..., 0], 0), widths)


if __name__ == "__main__":
    main(__doc__, {"counts": counts, "intervals": intervals}, 1000)
