"""A quick comparison of every kernel with the numpy backend."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from gpu_cusum._backends.array import ArrayBackend
from gpu_cusum._backends.protocol import Backend, Simulation, Tails
from gpu_cusum._errors import BackendError
from gpu_cusum._statistics.boundaries import Family, open_band, scaled_family
from gpu_cusum._statistics.bracket import Search
from gpu_cusum._statistics.checks import CoefficientCheck, VarianceCheck
from gpu_cusum._statistics.design import Design
from gpu_cusum._statistics.lags import Lags, Tap
from gpu_cusum._statistics.laws import (
    NORMAL,
    TAIL_SIZE,
    Law,
    Sampler,
    rearranged_law,
    resampled_law,
)
from gpu_cusum._statistics.model import Model
from gpu_cusum._statistics.order_statistics import NO_MIRROR
from gpu_cusum._statistics.pointwise import known_family
from gpu_cusum._statistics.process import RecursiveResiduals
from gpu_cusum._statistics.processes import BAND_DEFAULTS, HOMES, TEST_DEFAULTS, process_named
from gpu_cusum._statistics.splits import Splitting

# Backends agree path by path to this share of 1 + |value|.
TOLERANCE = 1e-4
# Rounding may carry this many paths across a bound.
_COUNT_TOLERANCE = 2
_FITTED = "fitted paths"
_PATHS = range(2**32 - 100, 2**32 + 200)


def _fitted_paths(backend: Backend) -> dict[str, np.typing.NDArray[np.number]]:
    """The models that are fitted to data: colour, lags, the search for breaks, and whitening."""
    rows = np.arange(24.0)
    wave, other = np.sin(rows**2), np.cos(rows**3)
    fixed = Design(np.column_stack([np.ones(24), rows, other]), "abc")
    lags = Lags(
        fixed=fixed,
        columns=[3],
        taps=(Tap(0, 1, False, 1.0), Tap(0, 2, True, 0.1)),
        coefficients=np.array([0.3]),
        base=wave[None, :, None],
        observed=(),
    )
    rules = Splitting(basis=fixed.basis[:, :1], lags=0, shortest=3, usual=5, most=2, order=2)
    two = np.column_stack([wave, other])
    signs = Model(
        24,
        fixed,
        rearranged_law(two, Sampler.SIGNS),
        colour=np.array([[0.5, -0.3], [0.2, 0.1]]),
        splitting=replace(rules, given=np.array([[6, 17]])),
    )
    dynamic = Model(
        24,
        Design(np.column_stack([fixed.matrix, wave]), "abcd"),
        NORMAL,
        lags=lags,
        splitting=replace(rules, basis=fixed.basis, lags=1, shortest=6, usual=7),
        whitens=True,
    )
    shuffled = Model(24, None, rearranged_law(two - two.mean(axis=0), Sampler.SHUFFLE))
    rare = Model(24, None, resampled_law(1.0 * (rows == 0)))
    simulations = {
        "coefficient check": Simulation(signs, (CoefficientCheck(),), 1, each=range(16, 48)),
        "variance check": Simulation(shuffled, (VarianceCheck(),), 1, each=range(32)),
        "lags and whitening": Simulation(dynamic, tuple(map(process_named, TEST_DEFAULTS)), 1),
        "rare events": Simulation(rare, (RecursiveResiduals(),), 1),
    }
    return {
        f"{_FITTED} ({name})": backend.trajectories(simulation, range(64))
        for name, simulation in simulations.items()
    }


def _reductions(backend: Backend) -> dict[str, np.typing.NDArray[np.number]]:
    design = Design(np.column_stack([np.ones(22), np.arange(22)]), ["constant", "trend"])
    slope = np.linspace(2, 0, TAIL_SIZE, dtype=np.float32)
    tabled = Law(
        name="tabled",
        sampler=Sampler.QUANTILE_TABLE,
        symmetric=False,
        table=np.concatenate([-slope, 2 * slope]),
    )
    everything = (*map(process_named, HOMES), RecursiveResiduals())
    found: dict[str, np.typing.NDArray[np.number]] = {
        f"paths ({law.name})": backend.trajectories(
            Simulation(Model(22, design, law), everything, seed=2**63 + 1), _PATHS
        )
        for law in (NORMAL, tabled, resampled_law(np.arange(40.0) ** 2))
    }
    model = Model(9, None, NORMAL)
    sums, squares = map(process_named, BAND_DEFAULTS)
    simulation, tabled_bands = (
        Simulation(model, (sums, squares), seed=1),
        known_family(squares, model),
    )
    assert tabled_bands is not None
    families: list[Family] = [scaled_family(sums, model, "sqrt", 0), tabled_bands]
    edges = np.array([[1.5, 2, 2.5], [15, 20, 25]], np.float32)
    bands = [open_band(f.band(e), f.live)[None] for f, e in zip(families, edges[:, 1], strict=True)]
    steps = np.concatenate([np.arange(9), np.arange(8)])
    mirrors = np.concatenate([np.full(9, NO_MIRROR), 16 - np.arange(8)])
    keep_all = np.tile(np.array([[np.inf], [-np.inf]], np.float32), 17)
    rules = (sums.rule(model), squares.rule(model))
    tails = Tails(
        rules=rules,
        tracks=np.repeat([0, 1], [9, 8]),
        steps=steps,
        mirrors=mirrors,
        cutoffs=keep_all,
        capacity=len(_PATHS),
    )
    searches = [Search(track, level=0, start=5, target=30) for track in (0, 1)]
    brackets = backend.replicate(simulation, tails, searches, _PATHS, len(_PATHS))
    return (
        found
        | _fitted_paths(backend)
        | {
            "scores": backend.scores(simulation, families, _PATHS),
            "histogram": backend.histogram(simulation, families, edges, _PATHS),
            "crossings": backend.crossings(simulation, bands, _PATHS),
            "quantiles": backend.intervals(simulation, tails, np.array([[7, 7]]), _PATHS),
            "replication's crossings": brackets.crossings,
            "replication's bands": brackets.bands,
        }
    )


def check_against_numpy(backend: Backend) -> float:
    """The largest difference of values, as a share of 1 + |value|. Raises if it is too large."""
    with closing(ArrayBackend(1, 2**26)) as reference:
        expected = _reductions(reference)
    largest = 0.0
    for name, found in _reductions(backend).items():
        difference = np.abs(found - expected[name])
        counted = found.dtype.kind == "i"
        gaps = difference if counted else difference / (1 + np.abs(expected[name]))
        if name.startswith(_FITTED):
            # Rounding may decide between two dates, or swamp a lag's first rows.
            gaps = np.sort(gaps.max(axis=0))[:-_COUNT_TOLERANCE]
        gap = float(gaps.max())
        if not gap <= (_COUNT_TOLERANCE if counted else TOLERANCE):
            raise BackendError(
                f"the {backend.name} backend failed its self-check: its {name} differ from "
                f"numpy's by {gap:.3g}. Use --backend numpy, and report this with the output of "
                "`gpu-cusum doctor --format json`"
            )
        largest = max(largest, 0 if counted else gap)
    return largest
