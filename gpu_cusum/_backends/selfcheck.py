"""The self-check compares every kernel with the numpy backend.

It runs a few hundred short paths through each model, process and reduction. `doctor` runs all
of it, and `cuda/checks.py` picks from it what a GPU must pass before each kernel's first use.
"""

from collections.abc import Callable, Collection
from contextlib import closing
from dataclasses import replace

import numpy as np

from gpu_cusum._arrays import Array, Floats
from gpu_cusum._backends.arrays import ArrayBackend
from gpu_cusum._backends.protocol import Accumulating, Backend, Grid, Simulation, Tails, added_up
from gpu_cusum._errors import SelfCheckError
from gpu_cusum._models.boundaries import Family, known_family, open_band, scaled_family
from gpu_cusum._models.break_search import GreedySearch
from gpu_cusum._models.design import Design
from gpu_cusum._models.errors import (
    NORMAL,
    TAIL_SIZE,
    ErrorDistribution,
    Sampler,
    rearranged_distribution,
    resampled_distribution,
)
from gpu_cusum._models.intervals import NO_MIRROR, Rule, Search
from gpu_cusum._models.model import Lags, LagTerm, Model, MonitoringSpec
from gpu_cusum._models.processes import BAND_DEFAULTS, REGISTRY, TEST_DEFAULTS, process_named
from gpu_cusum._models.processes.base import RecursiveResiduals, Tuning
from gpu_cusum._models.processes.checks import CoefficientCheck, VarianceCheck
from gpu_cusum._models.processes.detectors import DETECTORS
from gpu_cusum._models.tails import GRID_KNOTS

# Backends agree path by path to this share of 1 + |value|.
TOLERANCE = 1e-4
# Rounding may carry this many paths across a bound.
_COUNT_TOLERANCE = 2
_FITTED = "fitted paths"
# These straddle the carry into the high word of the counter.
PATHS = range(2**32 - 100, 2**32 + 200)
Found = dict[str, Array]


def fitted_simulations() -> dict[str, Simulation]:
    """The models that are fitted to data: autocorrelation, lags, the search for breaks, and
    whitening.
    """
    rows = np.arange(24.0)
    wave, other = np.sin(rows**2), np.cos(rows**3)
    fixed = Design(np.column_stack([np.ones(24), rows, other]), "abc")
    lags = Lags(
        fixed=fixed,
        columns=[3],
        lag_terms=(LagTerm(0, 1, False, 1.0), LagTerm(0, 2, True, 0.1)),
        coefficients=np.array([0.3]),
        base=wave[None, :, None],
        observed=(),
    )
    search = GreedySearch(
        basis=fixed.basis[:, :1], lags=0, min_segment=3, usual_segment=5, max_breaks=2, order=2
    )
    two = np.column_stack([wave, other])
    signs = Model(
        24,
        fixed,
        rearranged_distribution(two, Sampler.SIGNS),
        ar_reflections=np.array([[0.5, -0.3], [0.2, 0.1]]),
        greedy_search=replace(search, given=np.array([[6, 17]])),
    )
    dynamic = Model(
        24,
        Design(np.column_stack([fixed.matrix, wave]), "abcd"),
        NORMAL,
        lags=lags,
        greedy_search=replace(search, basis=fixed.basis, lags=1, min_segment=6, usual_segment=7),
        whitens=True,
    )
    shuffled = Model(24, None, rearranged_distribution(two - two.mean(axis=0), Sampler.SHUFFLE))
    constant = Design(np.ones((24, 1)), "a")
    line = (rows - rows.mean()) / np.linalg.norm(rows - rows.mean())
    bent = replace(
        signs,
        design=constant,
        ar_reflections=np.array([[0.95, 0.9], [-0.8, 0]]),
        greedy_search=replace(
            search,
            max_breaks=4,
            line=line,
            max_line_breaks=2,
            chooses_trend=True,
            line_sizes=np.array([0.0, 20.0]),
        ),
    )
    rare = Model(24, None, resampled_distribution(1.0 * (rows == 0)))
    monitoring = MonitoringSpec(
        horizon=9, df_resid=12, limit=2, basis=np.linalg.qr(fixed.matrix[:15])[0], order=2
    )
    monitored = Model(24, fixed, NORMAL, ar_reflections=np.array([[0.5]]), monitoring=monitoring)
    simulations = {
        "coefficient check": Simulation(signs, (CoefficientCheck(),), 1, each=range(16, 48)),
        "broken lines": Simulation(bent, (CoefficientCheck(),), 1, each=range(32)),
        "variance check": Simulation(shuffled, (VarianceCheck(),), 1, each=range(32)),
        "lags and whitening": Simulation(dynamic, tuple(map(process_named, TEST_DEFAULTS)), 1),
        "monitoring": Simulation(monitored, tuple(DETECTORS.values()), 1),
        "rare events": Simulation(rare, (RecursiveResiduals(),), 1),
    }
    return {f"{_FITTED} ({name})": simulation for name, simulation in simulations.items()}


def _tabled(lower: Floats, upper: Floats) -> ErrorDistribution:
    table = np.concatenate([-lower, upper]).astype(np.float32)
    name = "symmetric" if lower is upper else "tabled"
    return ErrorDistribution(name, Sampler.QUANTILE_TABLE, lower is upper, table)


_SLOPE = np.linspace(2, 0, TAIL_SIZE)
# Errors for each sampler that draws every step by itself.
STEPWISE_ERRORS = {
    Sampler.NORMAL: NORMAL,
    Sampler.QUANTILE_TABLE: _tabled(_SLOPE, 2 * _SLOPE),
    Sampler.POLYNOMIALS: _tabled(_SLOPE, _SLOPE),
}


def plain_simulations() -> dict[str, Simulation]:
    """Every process, under each way of drawing errors."""
    design = Design(np.column_stack([np.ones(22), np.arange(22)]), ["constant", "trend"])
    everything = (*(process_named(name, Tuning(at=9)) for name in REGISTRY), RecursiveResiduals())
    distributions = (*STEPWISE_ERRORS.values(), resampled_distribution(np.arange(40.0) ** 2))
    return {
        f"paths ({errors.name})": Simulation(Model(22, design, errors), everything, seed=2**63 + 1)
        for errors in distributions
    }


def paths_for(name: str) -> range:
    return range(64) if name.startswith(_FITTED) else PATHS


def reductions(backend: Backend, model: Model, kernels: Collection[str]) -> Found:
    """Those that the given kernels make, of the default pair."""
    pair, length = tuple(map(process_named, BAND_DEFAULTS)), model.length
    simulation, normal = Simulation(model, pair, seed=1), Model(length, None, NORMAL)
    tabled_bands = known_family(pair[1], normal)
    assert tabled_bands is not None
    families: list[Family] = [scaled_family(pair[0], normal, "sqrt", 0), tabled_bands]
    edges = np.array([[1.5, 2, 2.5], [15, 20, 25]], np.float32)
    bands = [open_band(f.band(e), f.live)[None] for f, e in zip(families, edges[:, 1], strict=True)]
    tails = Tails(
        rules=tuple(process.rule(model) for process in pair),
        tracks=np.repeat([0, 1], [length, length - 1]),
        steps=np.concatenate([np.arange(length), np.arange(length - 1)]),
        mirrors=np.full(2 * length - 1, NO_MIRROR),
        sides=np.zeros(2 * length - 1, int),
        cutoffs=np.tile(np.array([[np.inf], [-np.inf]], np.float32), 2 * length - 1),
        capacity=len(PATHS),
    )
    # Two intervals can be equally short to within rounding, and yet far apart.
    even = replace(tails, rules=(tails.rules[0], Rule.EQUAL_TAILS))
    broken = replace(
        model, shift_and_scale=(np.full(model.observations, 0.3), np.full(model.observations, 1.2))
    )
    found: Found = {}
    if "scores" in kernels:
        found["scores"] = backend.scores(simulation, families, PATHS)
        after = replace(simulation, model=broken)
        found["scores after a break"] = backend.scores(after, families, PATHS)
    if "histogram" in kernels:
        found["histogram"] = backend.histogram(simulation, families, edges, PATHS)
    if "crossings" in kernels:
        found["crossings"] = backend.crossings(simulation, bands, PATHS)
    if "collect" in kernels:
        found["quantiles"] = backend.intervals(simulation, even, np.array([[7, 7]]), PATHS)
        found["survey"] = _survey(backend, simulation, even)
        found |= _searches(backend, simulation, tails if model.design else even)
    return found


def _survey(backend: Backend, simulation: Simulation, tails: Tails) -> Array:
    """Only the upper tails, and the symmetric ones, have values past these cut-offs."""
    knots = np.tile(np.geomspace(0.3, 9, GRID_KNOTS, dtype=np.float32), (tails.row_count, 1))
    cutoffs = np.tile([[-knots[0, 0]], [knots[0, 0]]], len(tails))
    grid = Grid(knots=knots, scores=knots, share=1)
    return backend.survey(simulation, replace(tails, cutoffs=cutoffs), grid, PATHS)


def _searches(backend: Backend, simulation: Simulation, tails: Tails) -> Found:
    count, length = len(PATHS), simulation.model.length
    mirrors = np.concatenate([np.full(length, NO_MIRROR), 2 * length - 2 - np.arange(length - 1)])
    job = (simulation, replace(tails, mirrors=mirrors))
    searches = [Search(track, level=0, start=5, target=30) for track in (0, 1)]
    brackets = backend.replicate(*job, searches, PATHS, count)
    sums: Floats = np.zeros(4 * len(tails) + 2)
    targets = np.full(2, 30.0)
    if isinstance(backend, Accumulating):
        sums = backend.accumulate(*job, searches, PATHS, count, targets, sums)[0]
    else:
        sums = added_up(sums, brackets, tails, targets, count)
    # A device leaves rows this long to CuPy's own sort.
    long_rows = replace(tails, capacity=5000)
    return {
        "replication's crossings": brackets.crossings,
        "replication's bands": brackets.bands,
        "sums of replications": sums,
        "sorted long rows": backend.intervals(simulation, long_rows, np.array([[7, 7]]), PATHS),
    }


def compared(
    backend: Backend, make: Callable[[Backend], Found], reference: Backend | None = None
) -> float:
    """The largest difference of values, as a share of 1 + |value|. Raises if it is too large."""
    with closing(ArrayBackend(1, 2**26)) as usual:
        expected = make(reference or usual)
    largest = 0.0
    for name, actual in make(backend).items():
        difference = np.abs(actual - expected[name])
        counted = actual.dtype.kind == "i"
        gaps = difference if counted else difference / (1 + np.abs(expected[name]))
        if name.startswith(_FITTED) and not counted:
            # Rounding may decide between two dates, or swamp a lag's first rows.
            gaps = np.sort(gaps.max(axis=0))[:-_COUNT_TOLERANCE]
        gap = float(gaps.max())
        if not gap <= (_COUNT_TOLERANCE if counted else TOLERANCE):
            raise SelfCheckError(
                f"the {backend.name} backend failed its self-check: its {name} differ from "
                f"numpy's by {gap:.3g}. Please report this with the output of "
                "`gpu-cusum doctor --format json`"
            )
        largest = max(largest, 0 if counted else gap)
    return largest


def check_against_numpy(backend: Backend) -> float:
    def everything(checked: Backend) -> Found:
        simulations = plain_simulations() | fitted_simulations()
        paths = {name: checked.trajectories(s, paths_for(name)) for name, s in simulations.items()}
        model = Model(10, Design(np.ones((10, 1)), ["constant"]), NORMAL)
        return paths | reductions(checked, model, ("scores", "histogram", "crossings", "collect"))

    return compared(backend, everything)
