"""The array definitions against the naive oracle, which is what makes numpy a reference."""

from contextlib import closing
from itertools import pairwise

import numpy as np
import pytest

from gpu_cusum import simulate_bounds
from gpu_cusum._backends.arrays import ArrayBackend
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._models.design import Design
from gpu_cusum._models.errors import NORMAL
from gpu_cusum._models.model import Model, Residuals
from gpu_cusum._models.processes import REGISTRY, process_named
from gpu_cusum._models.processes.base import Tuning
from tests import naive
from tests.support import PROCESSES, regressors

DESIGNS = {
    "constant": regressors(12, 1),
    "three": regressors(31),
    "no intercept": regressors(20, 4)[:, 2:],
    "late dummy": np.column_stack([regressors(25, 2), np.arange(25) >= 18]),
}


def naive_normals(paths, length, seed=0):
    return np.array([naive.normals(seed, 0, path, length) for path in range(paths)]).T


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    ("name", "centred"), [("cusum", True), *((name, False) for name in REGISTRY)]
)
def test_definitions(name, design, centred):
    x, process = (
        DESIGNS[design],
        process_named(name, Tuning(sigma="centred")) if centred else PROCESSES[name],
    )
    y = np.random.default_rng(0).chisquare(2, (len(x), 5))
    model = Model(len(x), Design(x, "abc"), NORMAL)
    found = process.unfold(process.values(Residuals(model, y)))
    np.testing.assert_allclose(found, naive.process(name, y, x, centred), atol=1e-8)


@pytest.mark.parametrize("name", PROCESSES)
def test_simulated_paths_from_seed_to_value(name):
    x, process = DESIGNS["three"], PROCESSES[name]
    simulation = Simulation(Model(len(x), Design(x, "abc"), NORMAL), (process,), seed=7)
    with closing(ArrayBackend(1, 2**26)) as backend:
        found = process.unfold(backend.trajectories(simulation, range(40)))
    expected = naive.process(name, naive_normals(40, len(x), 7), x)
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("length", [7, 8])
@pytest.mark.parametrize("name", ["cusum", "cusumsq"])
@pytest.mark.slow
def test_tanizaki_is_the_mean_of_each_replications_band(backend, name, length):
    m, n, alpha = 1500, 3, 0.1
    bands = []
    for w in np.split(naive_normals(m * n, length), n, axis=1):
        found = [naive.tanizaki_band(name, naive.process(name, w, None), c) for c in range(20, 60)]
        (wide, few), (narrow, many) = next(
            pair for pair in pairwise(found) if pair[1][1] > alpha * m
        )
        bands.append(wide + (alpha * m - few) / (many - few) * (narrow - wide))
    band = simulate_bounds(
        length,
        process=name,
        method="tanizaki",
        alpha=alpha,
        paths=m,
        replications=n,
        backend=backend,
    )[name]
    live = slice(None if name == "cusum" else -1)
    for ours, theirs in [
        ([band.lower, band.upper], np.mean(bands, axis=0)),
        ([band.lower_sd, band.upper_sd], np.std(bands, axis=0, ddof=1)),
    ]:
        np.testing.assert_allclose(np.array(ours)[:, live], theirs, atol=1e-4)
