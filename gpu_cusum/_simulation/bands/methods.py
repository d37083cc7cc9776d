"""There are four ways to choose a band, and one to measure its true size.

The size is measured on paths that played no part in choosing the band.
"""

from typing import Final

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._backends.protocol import Purpose
from gpu_cusum._simulation.bands import calibrated, exact, tanizaki, ties
from gpu_cusum._simulation.bands.families import table_bytes
from gpu_cusum._simulation.bands.request import BandRequest, FittedBand
from gpu_cusum._simulation.execution import stages
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._simulation.monte_carlo import share_error
from gpu_cusum._statistics.bands.boundaries import scaled_family

METHODS: Final = ("calibrated", "tanizaki", "exact", "conventional")


def check_paths(method: str, request: BandRequest) -> None:
    checks = {"tanizaki": tanizaki.check_paths, "exact": exact.check}
    checks.get(method, calibrated.check_paths)(request)


def conventional_bands(request: BandRequest, track: int, boundary: str) -> list[FittedBand]:
    process, model = request.simulation.processes[track], request.simulation.model
    family = scaled_family(process, model, boundary, request.nu)
    exact = np.zeros((2, len(family.live)))
    # The textbook's one-sided line is the two-sided one of twice the level.
    sides = process.sides(model)
    levels = [min(alpha * (1 + sides.any()), 0.99) for alpha in request.alphas]
    values = [process.conventional_value(model, boundary, request.nu, level) for level in levels]
    return [
        FittedBand(
            band=family.band(value),
            live=family.live,
            errors=exact,
            critical_value=value,
            critical_value_se=0.0,
            sides=sides,
        )
        for value in values
    ]


def fit_bands(runner: Runner, method: str, request: BandRequest) -> list[list[FittedBand]]:
    """[track][alpha]"""
    simulation = request.simulation
    tables = table_bytes(simulation, request.boundaries) if method in ("calibrated", "exact") else 0
    bands = 100 * sum(simulation.steps) * len(request.alphas)
    runner.require(simulation, host_bytes=max(tables, bands))
    if method == "conventional":
        return [conventional_bands(request, *pair) for pair in enumerate(request.boundaries)]
    if method == "tanizaki" and simulation.processes[0].has_ties:
        return ties.fit(runner, request)
    fits = {"calibrated": calibrated.fit, "tanizaki": tanizaki.fit, "exact": exact.fit}
    return fits[method](runner, request)


def measure_size(runner: Runner, request: BandRequest, fitted: list[list[FittedBand]]) -> Floats:
    """[track, band, the share of fresh paths that leave it or its standard error]"""
    total = request.total
    fewest = min(total, max(100_000, int(100 / min(request.alphas))))
    paths = max(total // 128, fewest)
    # Under the name without the paths, a checkpoint may hold the counts of total // 32 paths.
    detail = f"{request.replications} {paths}" if total // 32 > fewest else request.replications
    stage = stages.SIZE / detail
    crossings = runner.crossings(
        stage,
        request.simulation.drawn_for(Purpose.SIZE),
        [np.array([band.counted() for band in track_bands]) for track_bands in fitted],
        range(paths),
    ).reshape(len(fitted), -1)
    return np.stack([crossings / paths, share_error(crossings, paths)], axis=-1)
