"""A survey finds the shape of a pointwise band, and its size, from every path of the job.

It counts each tail's values between knots, which gives every step's quantiles. It also counts the
value of each path that lies furthest out. A path leaves a band near the surveyed ones when that
value does, so those counts give the size. The paths come in rounds that double, and each round's
knots are placed by the rounds before it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._backends.protocol import Grid, Purpose, Simulation, Tails
from gpu_cusum._simulation.bands.quantiles import sampled_intervals, select_points, tail_rows
from gpu_cusum._simulation.bands.request import BandRequest
from gpu_cusum._simulation.execution import stages
from gpu_cusum._simulation.execution.checkpoint import State
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._statistics.bands import pointwise
from gpu_cusum._statistics.bands.boundaries import Family
from gpu_cusum._statistics.bands.order_statistics import OPEN, Rule
from gpu_cusum._statistics.bands.surveyed import GRID_KNOTS, SurveyedTails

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
            steps.append(pointwise.anchor_steps(process, model) if is_thinned else live)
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
