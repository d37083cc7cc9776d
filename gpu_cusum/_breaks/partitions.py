"""Says which partitions of a sample are allowed, and finds the best.

For each number of breaks the best has the least residual sum of squares, as in Bai and Perron
(2003).
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, combinations, takewhile

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._backends.partitions import fill_partitions
from gpu_cusum._breaks.records import MAX_COUNTED_BREAKS
from gpu_cusum._breaks.regimes import RegimeFit, SegmentSums, fit_regimes
from gpu_cusum._breaks.verdict.searches import USUAL_SEGMENT, shortest_regime
from gpu_cusum._data.model_terms import SEASON_SIZE, season_cycles
from gpu_cusum._data.samples import Sample
from gpu_cusum._engine.runner import Runner
from gpu_cusum._errors import InputError, as_typed, option_name, suggestion
from gpu_cusum._models.break_search import local_partitions
from gpu_cusum._models.design import Design, conditioned
from gpu_cusum._models.partitions import PartitionTable, Progress
from gpu_cusum._options import rows_of

# Partitions when some coefficients are the same in every regime. The RSS then no longer adds up
# over segments. Few enough partitions are all tried. Otherwise the search alternates between the
# shared coefficients and the dates, as Bai and Perron's does, and then moves one date at a time.
# That ends at a local minimum, which is nearly always the least.

# A batch of partitions then takes some tens of megabytes.
_VALUES_AT_ONCE = 4_000_000
# From y to the best ends for each count, with every coefficient free to change.
Search = Callable[[Floats, Floats], list[list[int]]]


class _PartialSearch:
    def __init__(
        self, moving: Floats, held: Floats, y: Floats, min_segment: int, max_breaks: int
    ) -> None:
        self._moving, self._held, self._y, self._min_segment = moving, held, y, min_segment
        basis = np.linalg.qr(np.column_stack([moving, held]))[0]
        self._sums = SegmentSums(basis[:, : moving.shape[1]], basis[:, moving.shape[1] :], y)
        self._batch = max(1, _VALUES_AT_ONCE // ((max_breaks + 1) * (basis.shape[1] + 1) ** 2))
        self.best: list[list[int]] = [[] for _ in range(max_breaks + 1)]
        self._rss = [np.inf] * (max_breaks + 1)

    def offer(self, candidates: Ints) -> bool:
        count, before = candidates.shape[1], self._rss[candidates.shape[1]]
        for first in range(0, len(candidates), self._batch):
            rss = self._sums.rss(candidates[first : first + self._batch])
            if rss.min() < self._rss[count] * (1 - 1e-12):
                self._rss[count] = max(float(rss.min()), 0)
                self.best[count] = candidates[first + rss.argmin()].tolist()
        return self._rss[count] < before

    def every_partition(self, count: int, max_tried: int) -> Ints | None:
        places = len(self._y) - (count + 1) * self._min_segment + count
        if count > 1 and math.comb(places, count) > max_tried:
            return None
        chosen = np.fromiter(chain.from_iterable(combinations(range(places), count)), int)
        room = np.arange(1, count + 1) * (self._min_segment - 1)
        return np.asarray(chosen.reshape(-1, count) + 1 + room)

    def without_shared(self, ends: list[int]) -> Floats:
        shared = fit_regimes(self._moving, self._held, self._y, ends).shared
        return self._y - self._held @ np.nan_to_num(shared)

    def moves(self, count: int) -> Iterator[Ints]:
        """Each date of the best partition, at every place where there is room for it."""
        for moved in range(count):
            others = np.delete(self.best[count], moved)
            rows = np.arange(self._min_segment, len(self._y) - self._min_segment + 1)
            rows = rows[(np.abs(rows[:, None] - others) >= self._min_segment).all(axis=1)]
            yield np.sort(np.column_stack([np.tile(others, (len(rows), 1)), rows]), axis=1)


def partial_partitions(
    moving: Floats,
    held: Floats,
    y: Floats,
    min_segment: int,
    max_breaks: int,
    search: Search,
    max_tried: int,
) -> list[list[int]]:
    """The ends for each count from 0."""
    partial, open_counts = _PartialSearch(moving, held, y, min_segment, max_breaks), []
    for count in range(1, max_breaks + 1):
        if (candidates := partial.every_partition(count, max_tried)) is None:
            open_counts.append(count)
        else:
            partial.offer(candidates)
    tried: list[list[int]] = []
    waiting = search(np.column_stack([moving, held]), y) if open_counts else []
    while waiting:
        tried.append(waiting.pop())
        partitions = search(moving, partial.without_shared(tried[-1]))
        for count in open_counts:
            improved = partial.offer(np.array([partitions[count]]))
            while improved:
                improved = sum(map(partial.offer, partial.moves(count))) > 0
        waiting += [ends for ends in partial.best if ends not in tried + waiting]
    return partial.best


# This is what regimes of 15% leave room for, and is R's default.
DEFAULT_MAX_BREAKS = 5
# The exact search costs the square of the rows. Past this, the default one is a local search.
_MAX_EXACT_ROWS = 5_000
# With shared coefficients, so many partitions take about a second to try. The default search is
# run for every series of a panel, and tries fewer.
_MAX_TRIED, _MAX_TRIED_BY_DEFAULT = 400_000, 3_000
# Rows squared, times coefficients squared plus breaks; and rows times breaks.
_MAX_WORK, _MAX_CELLS = 2 * 10**12, 2 * 10**7
_MAX_PRODUCTS = 5 * 10**7
# This is what that work allows a mean with the default count of breaks.
_MAX_ROWS = math.isqrt(_MAX_WORK // (1 + DEFAULT_MAX_BREAKS))
# An RSS below this share of the unbroken one is rounding error.
_PERFECT = 1e-22
# Each refit leaves an outlier a share of its influence that is its leverage, and so is small.
_MAX_REFITS = 20
# A break inside a time moves to the best of this many boundaries between times.
_NEAREST = 4


@dataclass(frozen=True, kw_only=True)
class BreakSearchOptions:
    """The options of a search. A segment is a share of the rows below 1, and rows from 1 up."""

    breaks: int | None = None
    max_breaks: int | None = None
    min_segment: float | None = None
    fixed: tuple[str, ...] = ()
    # Whether the defaults adapt to the data, as they do when breaks are counted by test.
    adapts: bool = True

    @property
    def default_max_breaks(self) -> int:
        return MAX_COUNTED_BREAKS if self.adapts else DEFAULT_MAX_BREAKS


@dataclass(frozen=True, eq=False, kw_only=True)
class OptimalPartitions:
    """It holds the best partition for each count of breaks, from 0. The RSS is that of the sample's
    scaled residuals.
    """

    ends: list[list[int]]
    rss: Floats

    @staticmethod
    def of(best: Sequence[tuple[list[int], float]]) -> "OptimalPartitions":
        rss = np.array([rss for _, rss in best])
        return OptimalPartitions(
            ends=[ends for ends, _ in best], rss=np.maximum(rss, _PERFECT * rss[0])
        )

    def is_perfect(self, count: int) -> bool:
        return bool(self.rss[count] <= _PERFECT * self.rss[0])


@dataclass(frozen=True, eq=False, kw_only=True)
class PartitionProblem:
    matrix: Floats
    moving: list[int]
    held: list[int]
    min_segment: int
    max_breaks: int
    # Whether `min_segment` is the default that adapts, and not R's or the user's.
    adapts: bool
    is_seasonal: bool  # whether a season, and nothing else, is held
    # Where rows share their times: the counts of rows after which a new time begins.
    boundaries: Ints | None = None

    def fit(self, y: Floats, ends: list[int]) -> RegimeFit:
        return fit_regimes(self.matrix[:, self.moving], self.matrix[:, self.held], y, ends)

    def fit_without(self, y: Floats, ends: list[int], outliers: list[int]) -> RegimeFit:
        """Each outlier is moved onto the fit of the other rows, which leaves it no influence."""
        fit = self.fit(y, ends)
        for _ in range(_MAX_REFITS if outliers else 0):
            if np.abs(fit.residuals[outliers]).max() < 1e-9 * fit.residuals.std():
                break
            y = y.copy()
            y[outliers] -= fit.residuals[outliers]
            fit = self.fit(y, ends)
        return fit

    def on(self, design: Design) -> "PartitionProblem":
        return replace(self, matrix=design.matrix)

    def parameters(self, counts: Ints) -> Ints:
        return len(self.moving) * (counts + 1) + len(self.held) + counts

    def search(
        self, runner: Runner, y: Floats, depth: int, progress: Progress
    ) -> OptimalPartitions:
        """The best partitions with up to `depth` breaks, or as many as are allowed."""
        best = self._in_any_rows(runner, y, depth, progress)
        if self.boundaries is None:
            return best
        moved = list(
            takewhile(
                lambda own: own is not None, (self._between_times(y, ends) for ends in best.ends)
            )
        )
        return OptimalPartitions.of([(ends or [], self._rss(y, ends or [])) for ends in moved])

    def _rss(self, y: Floats, ends: list[int]) -> float:
        return float(np.sum(self.fit(y, ends).residuals ** 2))

    def _between_times(self, y: Floats, ends: list[int]) -> list[int] | None:
        """Moves each break to the best of the nearest boundaries, if there is room for them all."""
        assert self.boundaries is not None
        for index, end in enumerate(ends):
            first, last = [0, *ends][index] + self.min_segment, len(y) - self.min_segment
            free = self.boundaries[(self.boundaries >= first) & (self.boundaries <= last)]
            nearest = free[np.argsort(np.abs(free - end), kind="stable")[:_NEAREST]].tolist()
            if not nearest:
                return None
            trials = ([*ends[:index], own, *ends[index + 1 :]] for own in nearest)
            ends = min(trials, key=lambda own: self._rss(y, sorted(set(own))))
        return ends

    def _in_any_rows(
        self, runner: Runner, y: Floats, depth: int, progress: Progress
    ) -> OptimalPartitions:
        depth = min(depth, self.max_breaks)
        runner.require(None, host_bytes=16 * len(y) * (depth + 1))

        def best_ends(columns: Floats, values: Floats) -> list[list[int]]:
            if self.adapts and len(y) > _MAX_EXACT_ROWS:
                basis = np.linalg.qr(conditioned(columns))[0]
                return local_partitions(basis, values, self.min_segment, depth)
            table = filled(columns, values)
            return [table.best(count)[0] for count in range(depth + 1)]

        def filled(columns: Floats, values: Floats) -> PartitionTable:
            table = PartitionTable.blank(conditioned(columns), values, self.min_segment, depth)
            fill_partitions(table, runner.backend, runner.cpu_threads, progress)
            return table

        if self.adapts and self.is_seasonal:
            # A season is all but orthogonal to any regimes, so one more estimate of it is enough.
            moving = self.matrix[:, self.moving]
            held = self.matrix[:, self.held]
            ends = [list[int]()]
            for _ in range(2):
                ends = best_ends(moving, y - held @ np.nan_to_num(self.fit(y, ends[-1]).shared))
        elif self.held:
            moving, held = conditioned(self.matrix[:, self.moving]), self.matrix[:, self.held]
            tried = _MAX_TRIED_BY_DEFAULT if self.adapts else _MAX_TRIED
            ends = partial_partitions(moving, held, y, self.min_segment, depth, best_ends, tried)
        elif self.adapts and len(y) > _MAX_EXACT_ROWS:
            ends = best_ends(self.matrix, y)
        else:
            table = filled(self.matrix, y)
            return OptimalPartitions.of([table.best(count) for count in range(depth + 1)])
        return OptimalPartitions.of([(rows, self._rss(y, rows)) for rows in ends])


def held_columns(sample: Sample, fixed: Sequence[str]) -> list[int]:
    """A categorical regressor's name stands for all of its dummies. "none" frees the season."""
    names = sample.design.names
    keywords = {"none", "season"} - {name.casefold().partition("[")[0] for name in names}
    held = (
        set()
        if "none" in keywords.intersection(map(str.casefold, fixed))
        else set(sample.season_columns)
    )
    # A season that was not chosen for this series is nothing to complain of.
    fixed = [
        name
        for name in fixed
        if name.casefold() not in keywords
        or (name.casefold() == "season" and not sample.chooses_trend)
    ]
    for term in fixed:
        columns = {j for j, name in enumerate(names) if name == term} or {
            j
            for j, name in enumerate(names)
            if term.casefold() in (n := name.casefold(), n.partition("[")[0])
            or n.startswith(f"c({term.casefold()})[")
        }
        if not columns:
            raise InputError(
                f"{option_name('fixed')} names {term!r}, which is no regressor: "
                f"{suggestion(term, names)}"
            )
        held |= columns
    if len(held) == len(names):
        raise InputError(
            f"{option_name('fixed')} names every regressor, so nothing could change: leave one out"
        )
    return sorted(held)


def _check_size(rows: int, columns: int, max_breaks: int, *, held: bool) -> None:
    longest = min(
        math.isqrt(_MAX_WORK // (columns**2 + max_breaks)), _MAX_CELLS // (max_breaks + 1)
    )
    longest = min(longest, _MAX_PRODUCTS // (columns + 1) ** 2, *[longest // 4] * held)
    if rows > longest:
        raise InputError(
            f"a search for {max_breaks} break(s) in {columns} coefficient(s) takes at most "
            f"{longest:,} rows, and there are {rows:,}: average the rows into longer periods, "
            f"keep a part with {as_typed('start')} and {as_typed('end')}, or ask for fewer breaks "
            "or regressors"
        )


def check_length(sample: Sample) -> Sample:
    """Refuses what no search takes, before any work is spent on the model."""
    if len(sample.rows) > _MAX_ROWS:
        raise InputError(
            f"a search for breaks takes at most {_MAX_ROWS:,} rows, and there are "
            f"{len(sample.rows):,}: average the rows into longer periods, or keep a part with "
            f"{as_typed('start')} and {as_typed('end')}"
        )
    return sample


def partition_problem(sample: Sample, search_options: BreakSearchOptions) -> PartitionProblem:
    design, held = sample.design, held_columns(sample, search_options.fixed)
    rows = design.observations
    if search_options.adapts:
        check_length(sample)
    moving = [j for j in range(design.regressors) if j not in held]
    adapts = search_options.adapts and search_options.min_segment is None
    min_segment = max(rows_of(USUAL_SEGMENT, rows), len(moving) + 1)
    if adapts:
        shortest = shortest_regime(len(moving))
        is_sized = SEASON_SIZE in (design.names[j] for j in moving)
        # In under two cycles the size of a season cannot be told from the level.
        cycles = (
            np.ptp(season_cycles(sample.index, sample.rows, sample.seasons[0]))
            if is_sized
            else np.inf
        )
        min_segment = max(shortest, min(min_segment, round(2 * (rows - 1) / cycles)))
    if search_options.min_segment is not None:
        min_segment = rows_of(search_options.min_segment, rows)
    if min_segment <= len(moving):
        raise InputError(
            f"{option_name('min_segment')} gives {min_segment} row(s), but a regime with "
            f"{len(moving)} coefficient(s) needs at least {len(moving) + 1}"
        )
    room, needed = rows // min_segment - 1, search_options.breaks or 1
    if room < needed:
        raise InputError(
            f"{rows:,} rows have no room for {needed} break(s) with segments of {min_segment:,}: "
            f"lower {as_typed('min_segment')} to {rows // (needed + 1):,}, or ask for fewer breaks"
        )
    max_breaks = min(room, search_options.max_breaks or search_options.default_max_breaks)
    if search_options.breaks is not None:
        max_breaks = search_options.breaks
    if not adapts:
        depth = min(max_breaks, DEFAULT_MAX_BREAKS) if search_options.adapts else max_breaks
        _check_size(rows, design.regressors, depth, held=bool(held))
    return PartitionProblem(
        matrix=design.matrix,
        moving=moving,
        held=held,
        min_segment=min_segment,
        max_breaks=max_breaks,
        adapts=adapts,
        is_seasonal=bool(held) and held == sample.season_columns,
        boundaries=None
        if sample.index.is_unique
        else np.flatnonzero(~sample.index.duplicated())[1:],
    )
