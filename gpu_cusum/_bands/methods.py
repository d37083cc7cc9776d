"""There are four ways to choose a band, and one to measure its true size.

The size is measured on paths that played no part in choosing the band.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Final

import numpy as np

from gpu_cusum._arrays import Array, Floats, share_error
from gpu_cusum._backends.protocol import Purpose
from gpu_cusum._bands import calibrated, tanizaki
from gpu_cusum._bands.calibrated import member
from gpu_cusum._bands.families import BandRequest, FittedBand, make_families, table_bytes
from gpu_cusum._bands.tanizaki import fit_with_ties
from gpu_cusum._engine import stages
from gpu_cusum._engine.checkpoint import State
from gpu_cusum._engine.runner import Runner
from gpu_cusum._errors import InputError, as_typed
from gpu_cusum._models import boundaries
from gpu_cusum._models.boundaries import Family, ScaledFamily, scaled_family

# The exact method scales a band until its size, computed by quadrature, is alpha. The families of
# bands are those of the calibrated method. The numerical error of a size is taken as its distance
# from that on the next coarser grid, which overstates it about thirty times.

# The work grows faster than the square of the length, and here passes several minutes.
MAX_EXACT_LENGTH = 5_000
# The grid is refined until the error is this small, both outright and as a share of the size.
_AIM, _AIM_SHARE = 2e-7, 2e-3
# A band is refused if the finest grid leaves it worse than this.
_PROMISE, _PROMISE_SHARE = 1e-6, 0.02
_FINENESS = range(2, 5)
# The secant method takes three or four steps, and bisection alone would be done within this many.
_MAX_STEPS = 60
# The parabola's root is at least this many times as close as the secant's. A finer grid checks it.
_PARABOLA_GAIN = 20


def _refusal(cause: str) -> InputError:
    return InputError(f"the exact method {cause}: use {as_typed('method', 'calibrated')}")


def check(request: BandRequest) -> None:
    model = request.simulation.model
    if not model.distribution.is_normal:
        raise _refusal(f"integrates the normal density, and not that of {model.distribution.name}")
    if any(p.tuning.sigma != "rms" for p in request.simulation.processes):
        raise _refusal("conditions on the sum of squares, which does not fix a centred sigma")
    for process in request.simulation.processes:
        if process.sides(model).any() and np.isinf(process.support).any():
            raise _refusal(f"integrates {process.name} between two bounds, and not on one side")
    if model.length > MAX_EXACT_LENGTH:
        raise _refusal(f"would take too long past a length of {MAX_EXACT_LENGTH:,}")


def _bounds(request: BandRequest, track: int, band: Floats, live: Array, boundary: str) -> Floats:
    """Gives the printed bounds, with the end of the support on a side that has no bound."""
    process, model = request.simulation.processes[track], request.simulation.model
    is_open = live & (process.sides(model) == np.array([[1], [-1]]))
    closed = np.where(is_open, np.array(process.support)[:, None], band)
    return process.printed_band(model, closed, live, boundary)


def size_and_error(
    request: BandRequest, track: int, band: FittedBand, boundary: str
) -> tuple[float, float]:
    process = request.simulation.processes[track]
    lower, upper = _bounds(request, track, band.band, band.live, boundary)
    size, error = process.crossing_chance(lower, upper, _FINENESS.start), np.inf
    for fineness in _FINENESS:
        coarser, size = size, process.crossing_chance(lower, upper, fineness + 1)
        if (error := abs(size - coarser)) <= _AIM:
            break
    return float(np.clip(size, 0, 1)), error


def _first_guess(request: BandRequest, track: int, family: Family, alpha: float) -> float:
    process, model = request.simulation.processes[track], request.simulation.model
    deviate = float(boundaries.deviate_of(2 * boundaries.rough_level(model.length, alpha)))
    if not isinstance(family, ScaledFamily):
        return deviate / family.spacing
    return 0.9 * deviate * float((process.spread(model) * family.per_shape).max())


def _solved(
    size_at: Callable[[float], float], alpha: float, score: float, slope: float, tolerance: float
) -> tuple[float, float, float]:
    """The score whose size is alpha, how far that size may be off, and the slope of its deviate.

    That deviate is nearly straight in the score, which suits the secant method. Once a parabola
    through three points agrees with the secant, its root needs no quadrature of its own.
    """
    low, high, scores, gaps = 0.0, np.inf, list[float](), list[float]()
    for _ in range(_MAX_STEPS):
        if (miss := abs((size := size_at(score)) - alpha)) <= tolerance:
            break
        low, high = (score, high) if size > alpha else (low, score)
        trial = np.nan
        if size > tolerance:
            gap = float(boundaries.deviate_of(size) - boundaries.deviate_of(alpha))
            if gaps and (gap - gaps[-1]) * (score - scores[-1]) > 0:
                slope = (gap - gaps[-1]) / (score - scores[-1])
            scores, gaps, trial = [*scores[-2:], score], [*gaps[-2:], gap], score - gap / slope
        if len(set(gaps)) == 3 and low < trial < high:
            earlier = (scores[1] - scores[0]) / (gaps[1] - gaps[0])
            bend = (1 / slope - earlier) / (gaps[2] - gaps[0]) * gaps[1] * gaps[2]
            if (doubt := miss * abs(bend * slope / gaps[2])) <= _PARABOLA_GAIN * tolerance:
                return trial + bend, doubt / _PARABOLA_GAIN, slope
        score = trial if low < trial < high else min(2 * low or high, (low + high) / 2)
    return score, miss, slope


def _calibrated(request: BandRequest, track: int, family: Family, alpha: float) -> State:
    process, model = request.simulation.processes[track], request.simulation.model

    def size_at(fineness: int, score: float) -> float:
        band = _bounds(request, track, family.band(score), family.live, request.boundaries[track])
        return process.crossing_chance(band[0], band[1], fineness)

    score, aim = _first_guess(request, track, family, alpha), min(_AIM, _AIM_SHARE * alpha)
    slope = 4 / score
    for fineness in _FINENESS:
        score, miss, slope = _solved(partial(size_at, fineness), alpha, score, slope, aim / 20)
        size = size_at(fineness + 1, score)
        if (error := abs(size - alpha) + miss) <= aim:
            break
    if error > min(_PROMISE, _PROMISE_SHARE * alpha):
        raise _refusal(
            f"cannot settle the {process.name} band for alpha = {alpha:g} at a length of "
            f"{model.length}, where its numerical error is still {error:.1g}"
        )
    # The finer grid has shown what is left, and a last Newton step brings the size to alpha.
    score -= float(boundaries.deviate_of(size) - boundaries.deviate_of(alpha)) / slope
    moved = boundaries.deviate_of(alpha) - boundaries.deviate_of(alpha + error)
    return {"figures": np.array([score, moved / slope, alpha, error])}


def fit_exactly(runner: Runner, request: BandRequest) -> list[list[FittedBand]]:
    """[track][alpha]"""
    families = make_families(runner, request.simulation, request.boundaries, request.nu, 0)
    fitted: list[list[FittedBand]] = [[] for _ in families]
    for done, (track, level) in enumerate(np.ndindex(len(families), len(request.alphas))):
        runner.report(stages.QUADRATURE, done / len(families) / len(request.alphas))
        score, score_error, size, error = runner.remember(
            stages.QUADRATURE / f"{track} {level}",
            partial(_calibrated, request, track, families[track], request.alphas[level]),
        )["figures"].tolist()
        band = member(request, track, families[track], score, score_error)
        fitted[track].append(replace(band, size_and_error=(size, error)))
    return fitted


METHODS: Final = ("calibrated", "tanizaki", "exact", "conventional")


def check_paths(method: str, request: BandRequest) -> None:
    checks = {"tanizaki": tanizaki.check_paths, "exact": check}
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
        return fit_with_ties(runner, request)
    fits = {
        "calibrated": calibrated.fit_calibrated,
        "tanizaki": tanizaki.fit_tanizaki,
        "exact": fit_exactly,
    }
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
