"""Whether the stated errors of simulated bands are true, and how they fall with the paths.

Each job is run under many seeds. A bound's standard deviation across them is divided by the root
mean square of its stated errors, and the table gives the least, the median and the largest ratio.
"""

import warnings
from functools import partial

import numpy as np
from harness import _pool, heading, main, row

from gpu_cusum import simulate_bounds
from gpu_cusum._models.processes import process_named


def cubes(errors, xp):
    return xp.cumsum(errors**3, axis=1)


def one_step(errors, xp):
    return xp.mean(errors * errors - 1, axis=1)[:, None]


JOBS = {
    "t(5) errors, length 20": (20, {"errors": "t:5"}),
    "Chi-square errors on a trend": ("trend:15", {"errors": "chi2:3"}),
    "Centred sigma, upper side": (15, {"sigma": "centred", "side": "upper"}),
    "A function, sums of cubes": (10, {"process": cubes}),
    "A function of one step": (10, {"process": one_step}),
}


def bounds_and_errors(subject, options, seed):
    """[bounds or their errors, bound]"""
    with warnings.catch_warnings(action="ignore"):
        result = simulate_bounds(subject, seed=seed, threads=1, **options)
    return np.hstack([[[*b.lower, *b.upper], [*b.lower_se, *b.upper_se]] for b in result])


def ratios(runs):
    """Of the bounds that move by a thousandth of what the most variable one does."""
    bounds, errors = np.moveaxis(np.array(runs), 1, 0)
    spread, stated = bounds.std(axis=0, ddof=1), np.sqrt((errors**2).mean(axis=0))
    moves = np.fmax(spread, stated) > 1e-3 * spread[np.isfinite(spread)].max()
    return spread[moves] / stated[moves]


def truth(seeds):
    heading("Job", "Method", "m", "n", "Least", "Median", "Largest")
    sizes = {
        "calibrated": [(20_000, 1), (20_000, 2), (20_000, 100)],
        "tanizaki": [(20_000, 1), (20_000, 2), (20_000, 40), (400_000, 1)],
    }
    for name, (subject, options) in JOBS.items():
        for method, (m, n) in ((own, size) for own in sizes for size in sizes[own]):
            job = options | {"method": method, "paths": m, "replications": n, "alpha": [0.1, 0.01]}
            found = ratios(
                list(_pool().map(partial(bounds_and_errors, subject, job), range(seeds)))
            )
            figures = (f"{ratio:.2f}" for ratio in np.quantile(found, [0, 0.5, 1]))
            row(name, f"`{method}`", f"{m:,}", n, *figures)


def true_sizes(length, replications, seed):
    """So many degrees of freedom are normal, but the bands' shapes are still simulated."""
    job = {"errors": "t:1e7", "replications": replications, "seed": seed, "threads": 1}
    return [
        process_named(band.process).crossing_chance(band.lower, band.upper, 2) / band.alpha - 1
        for band in simulate_bounds(length, **job)
    ]


def sizes(seeds):
    heading("Length", "n", "Bias of the size, in its s.e.", "Spread, in its s.e.")
    for length, replications in ((10, 5), (10, 40), (10, 4000), (50, 5), (50, 80), (50, 400)):
        found = np.array(list(_pool().map(partial(true_sizes, length, replications), range(seeds))))
        alphas = np.tile([0.1, 0.05, 0.01], 2)
        found /= np.sqrt((1 - alphas) / (alphas * 20_000 * replications))
        figures = (found.mean(axis=0), found.std(axis=0, ddof=1))
        row(length, replications, *(f"{own.min():.2f} to {own.max():.2f}" for own in figures))


def growth(_):
    heading("Method", "m", "n", "Error of `cusum` at t = 25", "Least gain of any bound")
    for method in ("calibrated", "tanizaki"):
        first = None
        for m, n in ((20_000, 20), (20_000, 2_000), (2_000_000, 20)):
            result = simulate_bounds(50, errors="t:5", method=method, paths=m, replications=n)
            errors = np.hstack([[*band.lower_se, *band.upper_se] for band in result])
            first = errors if first is None else first
            gain = (first[errors > 1e-6] / errors[errors > 1e-6]).min()
            row(
                f"`{method}`",
                f"{m:,}",
                f"{n:,}",
                f"{result['cusum', 0.05].upper_se[24]:.4f}",
                f"{gain:.1f}",
            )


if __name__ == "__main__":
    main(__doc__, {"truth": truth, "sizes": sizes, "growth": growth}, series=200)
