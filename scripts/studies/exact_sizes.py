"""The exact method's sizes, on a finer grid and among billions of simulated paths.

It also computes the true size of the bands that each simulated method gives at its defaults.
"""

import argparse
from contextlib import closing

import numpy as np
from harness import heading, row

from gpu_cusum import simulate_bounds
from gpu_cusum._backends.choose import default_threads
from gpu_cusum._backends.native import NativeBackend
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._models.errors import NORMAL
from gpu_cusum._models.model import Model
from gpu_cusum._models.processes import BAND_DEFAULTS, process_named

LEVELS = (0.1, 0.01, 1e-3, 1e-4)
PROCESSES = {name: process_named(name) for name in BAND_DEFAULTS}


def simulated_sizes(length, result, paths):
    by_track = []
    for name, process in PROCESSES.items():
        printed = [np.array([band.lower, band.upper]) for band in result if band.process == name]
        by_track.append(np.array([process.unfold_band(band) for band in printed]))
    simulation = Simulation(Model(length, None, NORMAL), tuple(PROCESSES.values()), seed=1)
    with closing(NativeBackend(default_threads(), 2**28)) as backend:
        return backend.crossings(simulation, by_track, range(paths)) / paths


def true_size(band, fineness):
    return PROCESSES[band.process].crossing_chance(band.lower, band.upper, fineness)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=float, default=2e10, help="at each length")
    draws = parser.parse_args().draws
    heading("Length", "Stated error", "Error on a finer grid", "Paths", "Largest gap, in s.e.")
    for length in (10, 20, 50, 200, 1000):
        result, paths = simulate_bounds(length, method="exact", alpha=LEVELS), int(draws / length)
        alphas = np.array([band.alpha for band in result])
        finer = np.abs([true_size(band, 5) for band in result] - alphas).max()
        gaps = (simulated_sizes(length, result, paths) - alphas) / np.sqrt(
            alphas * (1 - alphas) / paths
        )
        stated = max(band.size_se for band in result)
        row(
            f"{length:,}",
            f"{stated:.0e}",
            f"{finer:.0e}",
            f"{paths:,}",
            f"{np.abs(gaps).max():.1f}",
        )
    heading("Method at length 50", "Process", "10%", "5%", "1%")
    for method in ("calibrated", "tanizaki"):
        result = simulate_bounds(50, method=method)
        for name in PROCESSES:
            sizes = (true_size(band, 3) for band in result if band.process == name)
            row(f"`{method}`", f"`{name}`", *(f"{100 * size:.3f}" for size in sizes))


if __name__ == "__main__":
    main()
