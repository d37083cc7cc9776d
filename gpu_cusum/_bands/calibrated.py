"""The calibrated method fixes a family of bands, and then chooses its member on fresh paths.

A path's score is the smallest member that holds it, so the critical value is a quantile of the
scores. That is read from a fine histogram, whose bins a pilot sample places. Where the family's
shape is unknown a survey finds it, and a large survey gives the member too.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from gpu_cusum._arrays import Array, Floats, Ints
from gpu_cusum._backends.protocol import Grid, Purpose, Simulation, Tails
from gpu_cusum._bands.families import (
    BandRequest,
    FittedBand,
    known_families,
    make_families,
    values_outside,
)
from gpu_cusum._bands.quantiles import sampled_intervals, select_points, tail_rows
from gpu_cusum._engine import stages
from gpu_cusum._engine.checkpoint import State
from gpu_cusum._engine.runner import Runner
from gpu_cusum._errors import InputError, option_name, warn
from gpu_cusum._migrations import LIMITED_SHAPING
from gpu_cusum._models import boundaries
from gpu_cusum._models.boundaries import Family, ScaledFamily, TabledFamily
from gpu_cusum._models.intervals import OPEN, Rule
from gpu_cusum._models.tails import GRID_KNOTS, SurveyedTails, interpolate, rarity

# A survey finds the shape of a pointwise band, and its size, from every path of the job. It counts
# each tail's values between knots, which gives every step's quantiles. It also counts the value of
# each path that lies furthest out. A path leaves a band near the surveyed ones when that value
# does, so those counts give the size. The paths come in rounds that double, and each round's knots
# are placed by the rounds before it.

# The first knots come from a sample of this many paths, or of a quarter of a smaller job.
_FIRST_SAMPLE, _LEAST_SAMPLE = 16_384, 64
# A smooth process with more steps is surveyed at some of them, so that the tables stay small.
_MAX_STEPS = 4096
# For each cell of the grid, in the tables and in the arithmetic on them.
_CELL_BYTES = 240


def _round_end(start: int) -> int:
    """Placing the knots costs as much as a short round does, so the first rounds grow faster."""
    return 4 * max(start, _FIRST_SAMPLE) if start < 16 * _FIRST_SAMPLE else 2 * start


@dataclass(frozen=True, eq=False)
class Survey:
    points: Tails
    # By track: the tails of one whose shape was unknown, or how many paths passed each known score.
    tracks: list[SurveyedTails | Ints]


@dataclass(frozen=True, eq=False)
class Surveyor:
    request: BandRequest
    families: Sequence[Family | None]
    # For each known family, the GRID_KNOTS scores whose bands are its knots.
    scores: Sequence[Floats | None]

    @cached_property
    def _simulation(self) -> Simulation:
        return self.request.simulation.drawn_for(Purpose.FAMILY)

    @cached_property
    def _points(self) -> Tails:
        model, steps = self._simulation.model, []
        for process, family in zip(self._simulation.processes, self.families, strict=True):
            live = np.flatnonzero(family.live if family else process.spread(model))
            is_thinned = family is None and len(live) > _MAX_STEPS
            steps.append(boundaries.anchor_steps(process, model) if is_thinned else live)
        points = select_points(self._simulation, steps)
        rules = [
            Rule.EQUAL_TAILS if family and rule is not Rule.ONE_TAIL else rule
            for family, rule in zip(self.families, points.rules, strict=True)
        ]
        return replace(points, rules=tuple(rules))

    def _rows(self, track: int) -> Ints:
        """Those of the track's rows that have a bound."""
        own, rule = self._points.points(track), self._points.rules[track]
        if rule is Rule.ONE_TAIL:
            return np.asarray(self._points.first_rows[own] + (self._points.sides[own] > 0))
        return np.arange(self._points.row_count)[self._points.rows(own)]

    def _first_state(self, runner: Runner, sample: int) -> State:
        unknown = [track for track, family in enumerate(self.families) if family is None]
        processes = tuple(self._simulation.processes[track] for track in unknown)
        simulation = replace(self._simulation, processes=processes, purpose=Purpose.PILOT)
        steps = [self._points.steps[self._points.points(track)] for track in unknown]
        points, alphas = select_points(simulation, steps), self.request.alphas
        found = sampled_intervals(
            runner, stages.FIRST_KNOTS / sample, simulation, points, 1.2 * max(alphas), sample
        )
        state = {f"{t} passed": np.zeros(GRID_KNOTS, np.int64) for t in range(len(self.families))}
        for track, intervals in zip(unknown, found, strict=True):
            state |= SurveyedTails.first(intervals, alphas).state(f"{track} ")
        return state

    def _tracks(self, state: State) -> list[SurveyedTails | Ints]:
        return [
            state[f"{track} passed"]
            if family
            else SurveyedTails.of(
                tail_rows(self._simulation, self._points, track), state, f"{track} "
            )
            for track, family in enumerate(self.families)
        ]

    def _grid(self, tracks: Sequence[SurveyedTails | Ints]) -> tuple[Tails, Grid]:
        points, share = self._points, max(self.request.alphas) * any(self.families)
        knots = np.full((points.row_count, GRID_KNOTS), OPEN, np.float32)
        scores = np.ones_like(knots)
        for track, (family, found) in enumerate(zip(self.families, tracks, strict=True)):
            rows, known = self._rows(track), self.scores[track]
            if isinstance(found, SurveyedTails):
                knots[rows], scores[rows] = found.curves.reach, found.scores
                share = max(share, found.curves.beyond.max() / found.curves.paths)
            elif family and known is not None:
                bands = np.array([family.band(score) for score in known.tolist()])
                own = bands[..., points.steps[points.points(track)]]
                knots[rows] = tail_rows(self._simulation, points, track).reach(own)
                scores[rows] = 1 + known
        cutoffs = [-knots[points.first_rows[:-1], 0], knots[points.first_rows[1:] - 1, 0]]
        return replace(points, cutoffs=np.array(cutoffs)), Grid(knots, scores, 1.2 * share)

    def _counted(self, runner: Runner, state: State, sample: int, paths: range) -> Survey:
        simulation, tracks = self._simulation, self._tracks(state)
        tails, grid = self._grid(tracks)
        with runner.as_part(paths, self.request.total):
            counts = runner.count(
                stages.SURVEY / f"{sample} from {paths.start}",
                simulation,
                paths,
                lambda backend, part: backend.survey(simulation, tails, grid, part),
                grid.knots.size,
            )
        beyond = np.cumsum(counts[..., ::-1], axis=-1)[..., ::-1]
        return Survey(
            self._points,
            [
                found.with_round(beyond[:, self._rows(track)], len(paths))
                if isinstance(found, SurveyedTails)
                else found + beyond[1, self._rows(track)].sum(axis=0)
                for track, found in enumerate(tracks)
            ],
        )

    def run(self, runner: Runner) -> Survey:
        """The rounds end at the same paths whatever the job's size, so a job can be continued."""
        total, alphas = self.request.total, self.request.alphas
        runner.require(
            self._simulation, host_bytes=_CELL_BYTES * GRID_KNOTS * self._points.row_count
        )
        sample = int(np.clip(total // 4, _LEAST_SAMPLE, _FIRST_SAMPLE))
        stage = stages.SURVEY / sample
        done, state = runner.recall(stage) or (0, self._first_state(runner, sample))
        while (end := _round_end(done)) < total:
            for track, found in enumerate(
                self._counted(runner, state, sample, range(done, end)).tracks
            ):
                if isinstance(found, SurveyedTails):
                    state = state | found.with_new_knots(alphas).state(f"{track} ")
                else:
                    state = state | {f"{track} passed": found}
            runner.keep(stage, end, state)
            runner.forget(stages.SURVEY / f"{sample} from {done}")
            done = end
        return self._counted(runner, state, sample, range(done, total))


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
    outside = max(values_outside(family.sample, float(boundaries.level_of(deviate))) / 2, 1)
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
            level = boundaries.spherical_level(model.length, score) / (1 + int(sides.any()))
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
        pointwise_alpha=float(boundaries.level_of(score * family.spacing)),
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
    return list(map(boundaries.on_its_side, families, sides))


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
    bands = boundaries.at_every_step(process, model, steps, found.bands(found.counts(levels)))
    errors = boundaries.at_every_step(process, model, steps, found.errors(levels), centred=False)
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
    found_at, bands = boundaries.deviate_of(levels), found.bands(found.counts(levels))
    # A side with no bound is given one well inside the other, which keeps the family nested.
    inside = bands[:, ::-1] + np.array([[-4], [4]]) * process.spread(model)[steps] * (
        1 + found_at[:, None, None]
    )
    bands = np.where(found.rows.sides == np.array([[1], [-1]]), inside, bands)
    deviates = boundaries.knot_deviates(request.simulation.steps[track])
    smooth = boundaries.smooth_bounds(found_at, bands, deviates)
    return boundaries.tabled_family(process, model, steps, smooth, found.curves.paths)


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


def fit_calibrated(runner: Runner, request: BandRequest) -> list[list[FittedBand]]:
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
        return _members(
            runner, request, make_families(runner, *job, LIMITED_SHAPING * request.paths)
        )
    for stage in (stages.SHAPING, stages.CALIBRATING) * runner.has_begun(stages.SHAPING):
        runner.forget(stage)
    if any(process.has_ties for process in request.simulation.processes):
        # A survey interpolates between its knots, which an atom defeats. Order statistics serve.
        shaped = partial(make_families, runner, *job, request.total, capped=False)
        return _fresh_members(runner, request, shaped)
    return _by_survey(runner, request, known)
