"""The calibrated method fixes a family of bands, and then chooses its member on fresh paths.

A path's score is the smallest member that holds it, so the critical value is a quantile of the
scores. That is read from a fine histogram, whose bins a pilot sample places.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._backends.protocol import Purpose
from gpu_cusum._errors import InputError, option_name
from gpu_cusum._simulation.bands.families import bound_errors, make_families
from gpu_cusum._simulation.bands.request import BandRequest, FittedBand
from gpu_cusum._simulation.execution import stages
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._statistics.bands import pointwise
from gpu_cusum._statistics.bands.boundaries import Family, ScaledFamily

# A quantile with fewer paths beyond it has no useful standard error.
_MIN_CROSSINGS = 10
# This places bins for the usual levels at a tiny share of the job's cost.
_FIRST_PILOT = 8192
# For a rare level the pilot grows until this many paths lie beyond it, which places it to a sixth.
_DEEP_PILOT_CROSSINGS = 40
# Rounding must not put a value that recurs outside a bound that lies on it.
_TIE_MARGIN = 1e-6


def check_paths(request: BandRequest) -> None:
    needed = int(np.ceil(_MIN_CROSSINGS / min(request.alphas) - 1e-6))
    if request.paths * request.replications < needed:
        raise InputError(
            f"too few paths for alpha = {min(request.alphas):g}: {option_name('paths')} times "
            f"{option_name('replications')} must be at least {needed:,}, but is "
            f"{request.paths * request.replications:,}"
        )


def _top_scores(
    runner: Runner, request: BandRequest, families: Sequence[Family], paths: int, ranks: Floats
) -> Floats:
    places = np.unique(ranks.astype(int)) - 1
    top = runner.fold_scores(
        stages.BINNING / f"{paths} {places[-1]}",
        request.simulation.drawn_for(Purpose.PILOT),
        families,
        paths,
        lambda held, _, scores: -np.sort(-np.hstack([held, scores]))[:, : places[-1] + 1],
        np.zeros((len(families), 0), np.float32),
    )
    return top[:, places]


def _edges(
    runner: Runner, request: BandRequest, families: Sequence[Family], *, whole: bool
) -> Floats:
    """Bins that are a few percent of the tail wide. A pilot's order statistics give just that.

    Scores below the first edge are not worked out, unless the bins must cover the `whole` range.
    """
    widest, narrowest = max(request.alphas), min(request.alphas)
    margin = 6 * np.sqrt(widest * (1 / _FIRST_PILOT + 1 / request.paths)) + 16 / _FIRST_PILOT
    share = 1 if whole else min(1, widest + margin)
    paths = _FIRST_PILOT
    edges = [_top_scores(runner, request, families, paths, np.geomspace(1, share * paths, 256))]
    while paths < int(_DEEP_PILOT_CROSSINGS / narrowest):
        paths = min(32 * paths, int(_DEEP_PILOT_CROSSINGS / narrowest))
        ranks = np.geomspace(1, min(32 * _DEEP_PILOT_CROSSINGS, share * paths), 64)
        edges.append(_top_scores(runner, request, families, paths, ranks))
    if share == 1:
        edges.append(np.zeros((len(families), 1), np.float32))
    return np.sort(np.hstack(edges))


def _tail_counts(
    runner: Runner, request: BandRequest, families: Sequence[Family], *, whole: bool
) -> tuple[Floats, Ints]:
    simulation, edges = request.simulation, _edges(runner, request, families, whole=whole)
    bins = runner.count(
        stages.CALIBRATING_ALL_SCORES if whole else stages.CALIBRATING,
        simulation,
        range(request.paths * request.replications),
        lambda backend, part: backend.histogram(simulation, families, edges, part),
    )
    return edges, np.cumsum(bins[:, ::-1], axis=1)[:, ::-1]


def _quantile(edges: Floats, beyond: Ints, alpha: float, paths: int) -> tuple[float, float]:
    """The critical score, and its standard error from the slope of the tail around it."""
    count, noise = alpha * (paths + 1) - 0.5, np.sqrt(alpha * (1 - alpha) * paths)
    reach = max(2 * noise, 0.03 * count)
    outer, score, inner = np.interp(
        -np.log([count - reach, count, count + reach]), -np.log(np.maximum(beyond, 0.25)), edges
    )
    return float(score), float((outer - inner) * noise / (2 * reach))


def member(
    request: BandRequest, track: int, family: Family, score: float, error: float
) -> FittedBand:
    """The band of a score that is known to within `error`."""
    process, model = request.simulation.processes[track], request.simulation.model
    if isinstance(family, ScaledFamily):
        level, flat = None, request.boundaries[track] in ("pointwise", "sqrt")
        if flat and process.is_spherical(model):
            level = pointwise.spherical_level(model.length, score)
        errors = np.tile(error * family.shape, (2, 1))
        return FittedBand(
            band=family.band(score),
            live=family.live,
            errors=errors,
            critical_value=score,
            critical_value_se=error,
            pointwise_alpha=level,
        )
    level = float(pointwise.level_of(score * family.spacing))
    errors = bound_errors(process, model, family, score, error)
    return FittedBand(family.band(score), family.live, errors, pointwise_alpha=level)


def _band(
    request: BandRequest, track: int, family: Family, edges: Floats, beyond: Ints, alpha: float
) -> FittedBand:
    process, paths = request.simulation.processes[track], request.paths * request.replications
    score, error = _quantile(edges, beyond, alpha, paths)
    if not process.has_ties:
        return member(request, track, family, score, error)
    # The size moves in jumps, so take the first edge that holds it to alpha or less.
    score = float(edges[min(int((beyond > alpha * paths).sum()), len(edges) - 1)])
    fitted = member(request, track, family, score, error)
    margin = _TIE_MARGIN * (np.abs(fitted.band) + process.spread(request.simulation.model))
    return replace(fitted, band=fitted.band + margin * [[-1], [1]])


def fit(runner: Runner, request: BandRequest) -> list[list[FittedBand]]:
    """[track][alpha]"""
    paths = request.paths * request.replications
    families = make_families(
        runner, request.simulation, request.boundaries, request.nu, 50 * request.paths
    )
    edges, beyond = _tail_counts(runner, request, families, whole=False)
    if (beyond[:, 0] < max(request.alphas) * paths).any():
        edges, beyond = _tail_counts(runner, request, families, whole=True)
    return [
        [_band(request, track, family, edges[track], beyond[track], a) for a in request.alphas]
        for track, family in enumerate(families)
    ]
