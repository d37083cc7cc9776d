"""The calibrated method fixes a family of bands, and then chooses its member on fresh paths.

A path's score is the smallest member that holds it, so the critical value is a quantile of the
scores. That is read from a fine histogram, whose bins a pilot sample places. Where the family's
shape is unknown a survey finds it, and a large survey gives the member too.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gpu_cusum._arrays import Array, Floats, Ints
from gpu_cusum._backends.protocol import Purpose, Simulation
from gpu_cusum._errors import InputError, option_name, warn
from gpu_cusum._simulation.bands.families import known_families, make_families, values_outside
from gpu_cusum._simulation.bands.request import BandRequest, FittedBand
from gpu_cusum._simulation.bands.survey import Survey, Surveyor
from gpu_cusum._simulation.execution import stages
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._statistics.bands import pointwise
from gpu_cusum._statistics.bands.boundaries import Family, ScaledFamily, TabledFamily
from gpu_cusum._statistics.bands.surveyed import GRID_KNOTS, SurveyedTails
from gpu_cusum._statistics.bands.tail_curves import interpolate, rarity

# A quantile with fewer paths beyond it has no useful standard error.
_MIN_CROSSINGS = 10
# This places bins for the usual levels at a tiny share of the job's cost.
_FIRST_PILOT = 8192
# For a rare level the pilot grows until this many paths lie beyond it, which places it to a sixth.
_DEEP_PILOT_CROSSINGS = 40
# Rounding must not put a value that recurs outside a bound that lies on it.
_TIE_MARGIN = 1e-6
# So few scores are cheaper to keep than to place bins for.
_FEW_SCORES = 2**16


def fewest_paths(alphas: Sequence[float]) -> int:
    return int(np.ceil(_MIN_CROSSINGS / min(alphas) - 1e-6))


def check_paths(request: BandRequest) -> None:
    if request.total < (needed := fewest_paths(request.alphas)):
        raise InputError(
            f"too few paths for alpha = {min(request.alphas):g}: {option_name('paths')} times "
            f"{option_name('replications')} must be at least {needed:,}, but is "
            f"{request.total:,}"
        )


def _top_scores(
    runner: Runner, simulation: Simulation, families: Sequence[Family], paths: int, ranks: Floats
) -> Floats:
    places = np.unique(ranks.astype(int)) - 1
    top = runner.fold_scores(
        stages.BINNING / f"{paths} {places[-1]}",
        simulation,
        families,
        paths,
        lambda held, _, scores: -np.sort(-np.hstack([held, scores]))[:, : places[-1] + 1],
        np.zeros((len(families), 0), np.float32),
    )
    return top[:, places]


def _deepest_pilot(runner: Runner, request: BandRequest) -> tuple[int, bool]:
    """Its paths, and whether the job's own size cut them short. Bins that have counts must stay."""
    wanted = int(_DEEP_PILOT_CROSSINGS / min(request.alphas))
    is_cut = max(request.total, _FIRST_PILOT) < wanted and not runner.recall(stages.CALIBRATING)
    return request.total if is_cut else wanted, is_cut


def _edges(
    runner: Runner, request: BandRequest, families: Sequence[Family], *, whole: bool
) -> Floats:
    """Bins that are a few percent of the tail wide. A pilot's order statistics give just that.

    Scores below the first edge are not worked out, unless the bins must cover the `whole` range.
    """
    widest, pilot = max(request.alphas), request.simulation.drawn_for(Purpose.PILOT)
    margin = 6 * np.sqrt(widest * (1 / _FIRST_PILOT + 1 / request.paths)) + 16 / _FIRST_PILOT
    share = 1 if whole else min(1, widest + margin)
    paths, deepest = _FIRST_PILOT, _deepest_pilot(runner, request)[0]
    edges = [_top_scores(runner, pilot, families, paths, np.geomspace(1, share * paths, 256))]
    while paths < deepest:
        paths = min(32 * paths, deepest)
        ranks = np.geomspace(1, min(32 * _DEEP_PILOT_CROSSINGS, share * paths), 64)
        edges.append(_top_scores(runner, pilot, families, paths, ranks))
    if share == 1:
        edges.append(np.zeros((len(families), 1), np.float32))
    return np.sort(np.hstack(edges))


def _tail_counts(
    runner: Runner, request: BandRequest, families: Sequence[Family], *, whole: bool = False
) -> tuple[Floats, Ints]:
    """[track, edge]: some scores, and how many of the job's paths lie beyond each."""
    simulation, edges = request.simulation, _edges(runner, request, families, whole=whole)
    stage = stages.CALIBRATING_ALL_SCORES if whole else stages.CALIBRATING
    bins = runner.count(
        stage / request.total if _deepest_pilot(runner, request)[1] else stage,
        simulation,
        range(request.total),
        lambda backend, part: backend.histogram(simulation, families, edges, part),
    )
    beyond = np.cumsum(bins[:, ::-1], axis=1)[:, ::-1]
    if not whole and (beyond[:, 0] < max(request.alphas) * request.total).any():
        return _tail_counts(runner, request, families, whole=True)
    return edges, beyond


def _few_tail_counts(
    runner: Runner, request: BandRequest, families: Sequence[Family]
) -> tuple[Floats, Ints]:
    """Finds the counts with no pilot, from the job's own highest scores."""
    ranks = np.arange(min(request.total, int(1.3 * max(request.alphas) * request.total) + 30)) + 1.0
    edges = _top_scores(runner, request.simulation, families, request.total, ranks)[:, ::-1]
    return edges, np.array([len(own) - np.searchsorted(own, own, "right") for own in edges])


def _quantile(edges: Floats, beyond: Array, alpha: float, paths: int) -> tuple[float, float]:
    """The critical score, and its standard error from the slope of the tail around it."""
    count, noise = alpha * (paths + 1) - 0.5, np.sqrt(alpha * (1 - alpha) * paths)
    reach = max(2 * noise, 0.03 * count)
    outer, score, inner = np.interp(
        -np.log([count - reach, count, count + reach]), -np.log(np.maximum(beyond, 0.25)), edges
    )
    return float(score), float((outer - inner) * noise / (2 * reach))


def _bound_errors(family: TabledFamily, score: float, error: float) -> Floats:
    """[lower or upper, step]: from the score's `error`, and from any sample that gave the shape."""
    wide, narrow = score + 0.5, max(score - 0.5, 0)
    slopes = np.abs(family.band(wide) - family.band(narrow)) / (wide - narrow) * family.live
    if not family.sample:
        return np.asarray(slopes * error)
    # One tail holds half of the values outside, and a deviate z is about z in their logarithm.
    deviate = max(score * family.spacing, 1)
    outside = max(values_outside(family.sample, float(pointwise.level_of(deviate))) / 2, 1)
    return np.asarray(slopes * np.hypot(error, outside**-0.5 / (deviate * family.spacing)))


def member(
    request: BandRequest, track: int, family: Family, score: float, error: float
) -> FittedBand:
    """The band of a score that is known to within `error`."""
    process, model = request.simulation.processes[track], request.simulation.model
    sides = process.sides(model)
    if isinstance(family, ScaledFamily):
        level, flat = None, request.boundaries[track] in ("pointwise", "sqrt")
        if flat and process.is_spherical(model):
            level = pointwise.spherical_level(model.length, score) / (1 + int(sides.any()))
        return FittedBand(
            band=family.band(score),
            live=family.live,
            errors=np.tile(error * family.shape, (2, 1)),
            critical_value=score,
            critical_value_se=error,
            pointwise_alpha=level,
            sides=sides,
        )
    return FittedBand(
        band=family.band(score),
        live=family.live,
        errors=_bound_errors(family, score, error),
        pointwise_alpha=float(pointwise.level_of(score * family.spacing)),
        sides=sides,
    )


def _band(
    request: BandRequest, track: int, family: Family, edges: Floats, beyond: Array, alpha: float
) -> FittedBand:
    process, paths = request.simulation.processes[track], request.total
    score, error = _quantile(edges, beyond, alpha, paths)
    if not process.has_ties:
        return member(request, track, family, score, error)
    # The size moves in jumps, so take the first edge that holds it to alpha or less.
    score = float(edges[min(int((beyond > alpha * paths).sum()), len(edges) - 1)])
    # Beside an atom, the rounding of a score can move a bound much further than that of a value.
    fitted = member(request, track, family, score * (1 + _TIE_MARGIN), error)
    margin = _TIE_MARGIN * (np.abs(fitted.band) + process.spread(request.simulation.model))
    return replace(fitted, band=fitted.band + margin * [[-1], [1]])


def _as_scored(request: BandRequest, families: Sequence[Family]) -> list[Family]:
    simulation = request.simulation
    sides = (process.sides(simulation.model) for process in simulation.processes)
    return list(map(pointwise.on_its_side, families, sides))


def _members(
    runner: Runner, request: BandRequest, families: Sequence[Family], *, by_bins: bool = True
) -> list[list[FittedBand]]:
    count = _tail_counts if by_bins else _few_tail_counts
    edges, beyond = count(runner, request, _as_scored(request, families))
    return [
        [_band(request, track, family, edges[track], beyond[track], a) for a in request.alphas]
        for track, family in enumerate(families)
    ]


def _fresh_members(
    runner: Runner, request: BandRequest, families: Callable[[], Sequence[Family]]
) -> list[list[FittedBand]]:
    """These families depend on the job's size, so a larger job must count anew."""
    with runner.within(stages.SURVEYED.of(paths=request.total)):
        by_bins = max(request.alphas) * request.total > _FEW_SCORES
        return _members(runner, request, families(), by_bins=by_bins)


def _known_scores(
    runner: Runner, request: BandRequest, families: Sequence[Family | None]
) -> list[Floats | None]:
    """Gives, for each known family, the scores at which a survey should count its paths."""
    tracks = [track for track, family in enumerate(families) if family]
    if not tracks:
        return [None] * len(families)
    processes = tuple(request.simulation.processes[track] for track in tracks)
    # The survey's counts outlast this size of the job, so the pilot must not be cut to it.
    enough = max(request.replications, _DEEP_PILOT_CROSSINGS * fewest_paths(request.alphas))
    own = replace(
        request, simulation=replace(request.simulation, processes=processes), replications=enough
    )
    with runner.within(stages.FIRST_KNOTS):
        edges = _edges(runner, own, _as_scored(own, [f for f in families if f]), whole=False)
    spaced = {t: np.linspace(e[0], e[-3], GRID_KNOTS) for t, e in zip(tracks, edges, strict=True)}
    return [spaced.get(track) for track in range(len(families))]


def _gives_sizes(request: BandRequest, survey: Survey, track: int) -> bool:
    """Whether the survey's own count of crossings can be trusted, so that no other is needed."""
    found, alphas = survey.tracks[track], np.array(request.alphas)
    if not isinstance(found, SurveyedTails):
        return bool(
            found[-1] < alphas.min() * request.total < alphas.max() * request.total + 1 < found[0]
        )
    process, model = request.simulation.processes[track], request.simulation.model
    if len(found.rows.sides) < np.count_nonzero(process.spread(model)):
        return False
    return found.gives_sizes(request.alphas)


def _surveyed_bands(
    request: BandRequest, survey: Survey, track: int, found: SurveyedTails
) -> list[FittedBand]:
    process, model = request.simulation.processes[track], request.simulation.model
    levels, steps = found.levels(request.alphas), survey.points.steps[survey.points.points(track)]
    bands = pointwise.at_every_step(process, model, steps, found.bands(found.counts(levels)))
    errors = pointwise.at_every_step(process, model, steps, found.errors(levels), centred=False)
    live, sides = process.spread(model) > 0, process.sides(model)
    return [
        FittedBand(band=band, live=live, errors=error, pointwise_alpha=level, sides=sides)
        for band, error, level in zip(bands, errors, levels.tolist(), strict=True)
    ]


def _surveyed_family(
    request: BandRequest, survey: Survey, track: int, found: SurveyedTails
) -> Family:
    process, model = request.simulation.processes[track], request.simulation.model
    levels, steps = found.ladder, survey.points.steps[survey.points.points(track)]
    found_at, bands = pointwise.deviate_of(levels), found.bands(found.counts(levels))
    # A side with no bound is given one well inside the other, which keeps the family nested.
    inside = bands[:, ::-1] + np.array([[-4], [4]]) * process.spread(model)[steps] * (
        1 + found_at[:, None, None]
    )
    bands = np.where(found.rows.sides == np.array([[1], [-1]]), inside, bands)
    deviates = pointwise.knot_deviates(request.simulation.steps[track])
    smooth = pointwise.smooth_bounds(found_at, bands, deviates)
    return pointwise.tabled_family(process, model, steps, smooth, found.curves.paths)


def _by_survey(
    runner: Runner, request: BandRequest, known: Sequence[Family | None]
) -> list[list[FittedBand]]:
    runner.expect(request.simulation, "survey", "crossings")
    scores = _known_scores(runner, request, known)
    survey, tracks = Surveyor(request, known, scores).run(runner), range(len(known))
    surveyed = {t: own for t, own in enumerate(survey.tracks) if isinstance(own, SurveyedTails)}
    fitted = {
        track: _surveyed_bands(request, survey, track, own) for track, own in surveyed.items()
    }
    if all(_gives_sizes(request, survey, track) for track in tracks):
        for track, (family, edges, passed) in enumerate(
            zip(known, scores, survey.tracks, strict=True)
        ):
            if family and edges is not None and isinstance(passed, np.ndarray):
                fine = np.linspace(edges[0], edges[-1], 32 * len(edges))
                beyond = (
                    np.exp(-interpolate(edges[None], rarity(passed)[None], fine[None])[0]) - 0.5
                )
                fitted[track] = [
                    _band(request, track, family, fine, beyond, a) for a in request.alphas
                ]
        return [fitted[track] for track in tracks]
    families = [known[t] or _surveyed_family(request, survey, t, surveyed[t]) for t in tracks]
    members = _fresh_members(runner, request, lambda: families)
    for track, bands in fitted.items():
        pairs = zip(members[track], bands, strict=True)
        members[track] = [replace(chosen, errors=own.errors) for chosen, own in pairs]
    return members


def fit(runner: Runner, request: BandRequest) -> list[list[FittedBand]]:
    """[track][alpha]"""
    job = (request.simulation, request.boundaries, request.nu)
    if all(known := known_families(*job)):
        runner.expect(request.simulation, "scores", "histogram", "crossings")
        return _members(runner, request, [family for family in known if family])
    if runner.has_begun(stages.SHAPING) and not runner.checkpoint.is_extended:
        warn(
            "the checkpoint is from a release that shaped bands on a limited sample, and is "
            f"finished in that way: raise {option_name('replications')} to shape them on every path"
        )
        return _members(runner, request, make_families(runner, *job, 50 * request.paths))
    for stage in (stages.SHAPING, stages.CALIBRATING) * runner.has_begun(stages.SHAPING):
        runner.forget(stage)
    if any(process.has_ties for process in request.simulation.processes):
        # A survey interpolates between its knots, which an atom defeats. Order statistics serve.
        shaped = partial(make_families, runner, *job, request.total, capped=False)
        return _fresh_members(runner, request, shaped)
    return _by_survey(runner, request, known)
