"""This is what a backend is asked, and the small reductions that it gives back.

No code above a backend asks which one it has, and no whole path leaves it but for a check.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property, reduce
from operator import or_
from typing import Any, Protocol, runtime_checkable

import numpy as np

from gpu_cusum._arrays import Array, Floats, Ints
from gpu_cusum._models.boundaries import Family
from gpu_cusum._models.intervals import Rule, Search
from gpu_cusum._models.model import Model
from gpu_cusum._models.processes.base import Needs, Process
from gpu_cusum._models.supplied import SuppliedProcess

# Pieces of work hold whole vectors of paths, on every instruction set.
PATH_MULTIPLE = 16
_INSTRUCTIONS_A_DRAW = 40
# The methods of a backend that simulate paths.
REDUCTIONS = (
    "trajectories", "scores", "histogram", "distribution", "crossings", "intervals", "tail_keys",
    "survey", "replicate",
)  # fmt: skip


class Purpose(IntEnum):
    """A word of the counter, so that paths drawn for different ends are independent."""

    MAIN = 0
    SIZE = 1
    FAMILY = 2
    PILOT = 3
    POWER = 4
    CHECK = 5


@dataclass(frozen=True, eq=False)
class Simulation:
    """An endless sequence of paths. Each of its processes is called a track."""

    model: Model
    processes: tuple[Process, ...]
    seed: int
    purpose: Purpose = Purpose.MAIN
    # For a model of several series: the paths that each gets in turn, in whole PATH_MULTIPLEs.
    each: range | None = None
    # In a table, no build that serves just one length is worth its time to compile.
    is_one_of_many: bool = False

    def drawn_for(self, purpose: Purpose) -> "Simulation":
        return replace(self, purpose=purpose)

    @cached_property
    def steps(self) -> tuple[int, ...]:
        return tuple(process.steps(self.model) for process in self.processes)

    @property
    def supplied(self) -> SuppliedProcess | None:
        """The user's own process, which is always simulated alone."""
        first = self.processes[0] if self.processes else None
        return first if isinstance(first, SuppliedProcess) else None

    @cached_property
    def needs(self) -> Needs:
        return reduce(or_, (process.needs for process in self.processes), Needs.NOTHING)

    @cached_property
    def cost(self) -> int:
        """The work of one path, in draws."""
        model = self.model
        if self.supplied and self.supplied.program:
            return model.observations + self.supplied.program.cost // _INSTRUCTIONS_A_DRAW
        steps = 4 + model.regressors + len(self.processes) + len(model.ar_reflections)
        if model.lags:
            steps += 2 * len(model.lags) * (2 + model.regressors)
        if search := model.greedy_search:
            fits, columns = search.max_breaks + search.max_line_breaks + 1, search.columns + 1
            steps += fits * (3 * columns * (columns + 2) // 2 + 2 * search.order + 4)
        return model.observations * steps // 6

    @property
    def runs_as_written(self) -> bool:
        """Whether its paths come from a function that is not compiled."""
        return bool(self.supplied and not self.supplied.program)

    def series_and_paths(self, numbers: range | Ints, xp: Any = np) -> tuple[Ints, Ints]:
        if isinstance(numbers, range):
            path = xp.arange(len(numbers), dtype=np.uint64) + np.uint64(numbers.start)
        else:
            path = xp.asarray(numbers.astype(np.uint64))
        if self.each is None:
            return xp.zeros(len(path), int), path
        return (path // len(self.each)).astype(int), path % len(self.each) + self.each.start


@dataclass(frozen=True, eq=False)
class Tails:
    """The points, by track and then step, at which to keep values at or past `cutoffs`."""

    rules: tuple[Rule, ...]  # by track
    tracks: Ints
    steps: Ints
    mirrors: Ints
    sides: Ints  # as `Process.sides` gives them
    cutoffs: Floats  # [lower or upper, point]
    capacity: int  # of each row

    def __len__(self) -> int:
        return len(self.steps)

    @cached_property
    def first_rows(self) -> Ints:
        """The first row of each point, and then the number of rows."""
        rows = np.array([rule.rows for rule in self.rules])[self.tracks]
        return np.concatenate([[0], np.cumsum(rows)])

    @cached_property
    def row_count(self) -> int:
        return int(self.first_rows[-1])

    @cached_property
    def _first_points(self) -> list[int]:
        return list(self.tracks.searchsorted(np.arange(len(self.rules) + 1)).tolist())

    def points(self, track: int) -> slice:
        return slice(*self._first_points[track : track + 2])

    def rows(self, points: slice) -> slice:
        return slice(int(self.first_rows[points.start]), int(self.first_rows[points.stop]))

    def in_groups(self, room: int, value_bytes: int) -> Iterator["Tails"]:
        """Parts whose rows fill three quarters of the room, which is in bytes."""
        size = len(self) * 3 * room // (4 * value_bytes * self.row_count * self.capacity)
        return (self.part(slice(g.start, g.stop)) for g in split(range(len(self)), max(1, size)))

    def part(self, points: slice | Ints) -> "Tails":
        """Some of the points, for `intervals`, which does not look at mirrors."""
        if isinstance(points, slice) and points == slice(0, len(self)):
            return self
        tracks, steps, mirrors = self.tracks[points], self.steps[points], self.mirrors[points]
        return Tails(
            rules=self.rules,
            tracks=tracks,
            steps=steps,
            mirrors=mirrors,
            sides=self.sides[points],
            cutoffs=self.cutoffs[:, points],
            capacity=self.capacity,
        )


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells in which a survey counts each row of some tails. Arrays are [row, knot] in float32.

    A value's reach is its depth negated. A row's first knot is its cut-off, and its last cell is
    open. Scores are positive, and let the values of a track's rows be compared.
    """

    knots: Floats
    scores: Floats
    # About the largest share of the paths that is past a row's cut-off.
    share: float

    @cached_property
    def slopes(self) -> Floats:
        rise, run = (np.diff(a, append=a[:, -1:]) for a in (self.scores, self.knots))
        return np.asarray(np.divide(rise, run, out=np.zeros_like(rise), where=run > 1e-30))

    def capacity(self, paths: int) -> int:
        """The room that a row seldom exceeds among so many paths."""
        return min(paths, int((np.sqrt(self.share * paths) + 3) ** 2) + PATH_MULTIPLE)


@dataclass(frozen=True, eq=False)
class Brackets:
    """The end of each search of each replication. The axis of two is `Bracket`'s side."""

    counts: Ints  # [replication, search, 2]
    crossings: Ints  # [replication, search, 2]
    complete: np.typing.NDArray[np.bool_]  # [replication]; False if its tails fell short
    bands: Floats  # [replication, level, 2, lower or upper, point]

    @staticmethod
    def blank(replications: int, searches: Sequence[Search], points: int) -> "Brackets":
        return Brackets(
            counts=np.zeros((replications, len(searches), 2), np.int32),
            crossings=np.zeros((replications, len(searches), 2), np.int32),
            complete=np.zeros(replications, bool),
            bands=np.zeros((replications, level_count(searches), 2, 2, points), np.float32),
        )

    @staticmethod
    def joined(parts: Sequence["Brackets"]) -> "Brackets":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return Brackets(*map(np.concatenate, columns))


def level_count(searches: Sequence[Search]) -> int:
    return 1 + max(search.level for search in searches)


def split(whole: range, size: int) -> Iterator[range]:
    return (whole[start : start + size] for start in range(0, len(whole), size))


class Backend(Protocol):
    """No result depends on how a range of paths is split, within a call or among calls."""

    name: str
    # Backends with the same arithmetic give the same bits.
    arithmetic: str
    # The draws that make a unit of work: long enough to be efficient, short enough to redo.
    unit_draws: int
    # A unit should hold a multiple of this many replications, to keep it busy.
    threads: int
    # It simulates this many paths in the time of one, so asking for fewer saves nothing.
    idle_paths: int
    # Whether it runs the program of a user's function, where there is one, and not the function.
    compiles: bool
    # Whether Ctrl-C gets through its calls, so that they need no thread of their own.
    is_interruptible: bool
    # The bytes that it may spend on buffers, and what one value in a tail costs of them.
    buffer_bytes: int
    tail_value_bytes: int

    def scratch_bytes(self, simulation: Simulation) -> int:
        """The least working memory in which it can simulate these paths."""

    def expect(self, simulation: Simulation, *reductions: str) -> None:
        """These will all be asked for, so whatever they need may be compiled side by side."""

    def trajectories(self, simulation: Simulation, paths: range) -> Floats:
        """[step of each track in turn, path], for checking one backend against another."""

    def scores(self, simulation: Simulation, families: Sequence[Family], paths: range) -> Floats:
        """[track, path]"""

    def histogram(
        self, simulation: Simulation, families: Sequence[Family], edges: Floats, paths: range
    ) -> Ints:
        """[track, i]: scores in (edges[track, i], edges[track, i + 1]]. The last bin is open."""

    def distribution(
        self, simulation: Simulation, edges: Floats, paths: range
    ) -> tuple[Ints, Ints]:
        """Counts the values of a statistic that are at or past just i edges, and then the NaNs.

        It also gives a path in each of those cells, or NO_PATH, so that the tails can be checked.
        """

    def crossings(self, simulation: Simulation, bands: Sequence[Floats], paths: range) -> Ints:
        """The paths that leave each band, track after track. A track's are [band, 2, step]."""

    def intervals(self, simulation: Simulation, tails: Tails, counts: Ints, paths: range) -> Floats:
        """[level, 2, point]: `find_intervals` at each of the [level, track] counts."""

    def tail_keys(self, simulation: Simulation, tails: Tails, paths: range) -> tuple[Array, Ints]:
        """[row, capacity] keys as in kernels/keys.h, and how many each row met, to be merged."""

    def survey(self, simulation: Simulation, tails: Tails, grid: Grid, paths: range) -> Ints:
        """[all or leading, row, knot]: the values in each cell of the grid.

        Of a path's values in one track's rows, the leading one has the highest score.
        """

    def replicate(
        self, simulation: Simulation, tails: Tails, searches: Sequence[Search], paths: range, m: int
    ) -> Brackets:
        """Run the searches on each `m` consecutive paths. Those that do not fit are incomplete."""

    def close(self) -> None:
        """Abandon any work in progress, and release threads and memory."""


@runtime_checkable
class Accumulating(Protocol):
    """A backend that had rather add replications up than hand each of them back."""

    def accumulate(
        self,
        simulation: Simulation,
        tails: Tails,
        searches: Sequence[Search],
        paths: range,
        m: int,
        targets: Floats,
        sums: Floats,
    ) -> tuple[Floats, Brackets]:
        """`sums` with the replications up to the first incomplete one added, and the rest.

        `sums` holds the bands, their squares, and the levels. `targets` are alpha m, by search.
        """


# The bands of Tanizaki's replications are added up in a fixed order, and
# `accumulate` in kernels/cuda/tails.cu gives the same bits.


def _in_order(first: Floats, values: Floats) -> Floats:
    """So that the units' sizes leave no trace in the last bit."""
    rows = np.concatenate([first[None], values.reshape(len(values), len(first))])
    # NumPy adds whole rows one after another, but a lone column in pairs.
    return np.asarray(rows.sum(axis=0) if len(first) > 1 else np.cumsum(rows, axis=0)[-1])


def added_up(sums: Floats, brackets: Brackets, points: Tails, targets: Floats, m: int) -> Floats:
    """Each replication's band lies between its bracket's two, where the crossings hit the target.

    `sums` holds the bands, their squares, and the levels.
    """
    (low, high), (few, many) = (
        np.moveaxis(brackets.counts, -1, 0),
        np.moveaxis(brackets.crossings, -1, 0),
    )
    weight = (targets - few) / np.maximum(many - few, 1)
    weight = np.where(low < 0, 1, np.where(high == m, 0, weight))
    share = weight.reshape(*brackets.bands.shape[:2], 1, len(points.rules))[..., points.tracks]
    bands = (1 - share) * brackets.bands[:, :, 0] + share * brackets.bands[:, :, 1]
    size = (len(sums) - len(targets)) // 2
    parts = (bands, bands**2, (low + weight * (high - low)) / m)
    return np.concatenate(list(map(_in_order, np.split(sums, [size, 2 * size]), parts)))
