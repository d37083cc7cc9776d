"""The search for breaks under an autoregression, behind the robust check and robust errors.

Breaks are added one at a time, each where it lowers the RSS most, and the earlier ones are then
placed again. Each count is judged by the innovations' variance of an autoregression on what is
left. kernels/breaks/greedy_search.h mirrors this.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._statistics.models.autoregression import burg

# Keeps a fit defined where a segment is short, or a dummy is constant in it.
_RIDGE = 1e-5
# The running sums of this many values stay in the cache.
_VALUES_AT_ONCE = 300_000


@dataclass(frozen=True, eq=False, kw_only=True)
class GreedySearch:
    """Segments shorter than `usual`, down to `shortest`, cost as much as one more break."""

    basis: Floats  # [row, column]: of the fixed regressors whose coefficients may change
    lags: int  # how many of the lags' coefficients may: all, or none
    min_segment: int
    usual_segment: int
    max_breaks: int
    order: int
    # [break, series]: the first rows of the segments that are taken as known
    given: Ints = field(default_factory=lambda: np.zeros((0, 1), int))

    @property
    def columns(self) -> int:
        return int(self.basis.shape[1]) + self.lags

    @property
    def discount(self) -> float:
        """Each break after the first must lower T log(variance) by 3.5 (k + 2)."""
        return math.exp(-3.5 * (self.columns + 2) / len(self.basis))


@dataclass(frozen=True, eq=False, kw_only=True)
class GreedyPartition:
    """The best count of breaks of each path."""

    statistic: Floats  # T (the ratio of the innovations' variances - 1), after the discounts
    starts: np.typing.NDArray[np.bool_]  # [row, path]: the first rows after the breaks
    residuals: Floats
    reflections: Floats


class _Segments:
    """Least squares on any run of rows of any path, from running sums of products."""

    def __init__(self, regressors: Sequence[Floats], values: Floats) -> None:
        self._regressors, self._values = regressors, values
        self._rows = np.arange(len(values))[:, None]
        columns = [*regressors, values]
        self._sums = [
            [np.cumsum(np.insert(x * z, 0, 0, axis=0), axis=0) for z in columns[j:]]
            for j, x in enumerate(regressors)
        ]

    def _triangle(self, first: Ints, end: Ints) -> list[list[Floats]]:
        """The normal equations of the rows from `first` to before `end`, after elimination."""
        paths = self._values.shape[1]
        flat = {1: (first, end), paths: [at * paths + np.arange(paths) for at in (first, end)]}
        rows = [
            [x.take(flat[x.shape[1]][1]) - x.take(flat[x.shape[1]][0]) for x in row]
            for row in self._sums
        ]
        for j, pivot in enumerate(rows):
            pivot[0] += _RIDGE / len(self._rows)
            for below, row in enumerate(rows[j + 1 :], start=1):
                share = pivot[below] / pivot[0]
                row[:] = [x - share * z for x, z in zip(row, pivot[below:], strict=True)]
        return rows

    def _explained(self, first: Ints, end: Ints) -> Floats:
        return np.asarray(sum(row[-1] ** 2 / row[0] for row in self._triangle(first, end)))

    def _around(self, starts: np.typing.NDArray[np.bool_]) -> tuple[Ints, Ints]:
        """The first row, and the end, of the segment that holds each row."""
        ends = np.where(np.roll(starts, -1, axis=0), self._rows + 1, len(starts))
        first = np.maximum.accumulate(starts * self._rows, axis=0)
        return first, np.minimum.accumulate(ends[::-1], axis=0)[::-1]

    def best_split(self, starts: np.typing.NDArray[np.bool_], search: GreedySearch) -> Ints:
        """The first row after it, or 0 if there is no room for one."""
        rows, (first, end) = self._rows, self._around(starts)
        after = self._explained(rows, end)
        whole = np.take_along_axis(after, first, axis=0)
        gain = self._explained(first, rows) + after - whole
        rss = (self._values**2 - whole * (first == rows)).sum(axis=0)
        fewer = np.minimum(rows - first, end - rows)
        usual_segment, short = (
            np.where(fewer >= g, gain, -1) for g in (search.usual_segment, search.min_segment)
        )
        worth_it = (rss - usual_segment.max(axis=0)) * search.discount > rss - short.max(axis=0)
        place = usual_segment.argmax(axis=0)
        return np.asarray(np.where(worth_it | (place == 0), short.argmax(axis=0), place))

    def refitted(self, starts: np.typing.NDArray[np.bool_]) -> tuple[Floats, Ints]:
        """The residuals, and the length of the shortest segment."""
        count, segment = len(starts), np.cumsum(starts.astype(int), axis=0)
        edges = np.full((segment.max() + 2, starts.shape[1]), count)
        row, path = np.nonzero(starts)
        edges[0], edges[segment[row, path], path] = 0, row
        slopes: list[Floats] = []
        for pivot, *later, right in reversed(self._triangle(edges[:-1], edges[1:])):
            slopes.insert(0, (right - sum(map(np.multiply, later, slopes))) / pivot)
        fitted = sum(
            x * np.take_along_axis(b, segment, axis=0)
            for x, b in zip(self._regressors, slopes, strict=True)
        )
        lengths = np.diff(edges, axis=0)
        return self._values - fitted, np.where(lengths > 0, lengths, count).min(axis=0)


def _search(
    search: GreedySearch, values: Floats, lags: Sequence[Floats], given: Ints
) -> GreedyPartition:
    segments = _Segments([*search.basis.T[:, :, None], *lags], values)
    starts, paths = np.zeros(values.shape, bool), np.arange(values.shape[1])
    starts[given, paths] = True
    unbroken = burg(segments.refitted(starts)[0], search.order)[1]
    places = np.zeros((search.max_breaks, len(paths)), int)
    best: dict[str, np.typing.NDArray[np.generic]] = {}
    highest = np.zeros(len(paths))
    for added in range(search.max_breaks):
        for turn in (added, *range(added)):
            starts[places[turn], paths] = False
            places[turn] = segments.best_split(starts, search)
            starts[places[turn], paths] = places[turn] > 0
        residuals, fewest = segments.refitted(starts)
        reflections, left = burg(residuals, search.order)
        ratio = unbroken / left * search.discount ** (added + (fewest < search.usual_segment))
        candidate = {"starts": starts, "residuals": residuals, "reflections": reflections}
        best = {k: np.where(ratio > highest, x, best.get(k, x)) for k, x in candidate.items()}
        highest = np.maximum(ratio, highest)
    return GreedyPartition(statistic=(highest - 1) * len(values), **best)  # type: ignore[arg-type]


def _given(search: GreedySearch, series: Ints) -> Ints:
    return search.given[:, series if len(search.given) else 0 * series]


def refit_given(
    search: GreedySearch, residuals: Floats, lags: Sequence[Floats], series: Ints
) -> Floats:
    """The residuals with the given breaks allowed for, and no others."""
    if not len(search.given):
        return residuals
    columns = [x.astype(float) for x in (*search.basis.T[:, :, None], *lags[: search.lags])]
    starts = np.zeros(residuals.shape, bool)
    starts[_given(search, series), np.arange(len(series))] = True
    return _Segments(columns, residuals.astype(float)).refitted(starts)[0]


def search_breaks(
    search: GreedySearch, residuals: Floats, lags: Sequence[Floats], series: Ints
) -> GreedyPartition:
    """`lags` are the paths' own orthonormal columns, and `series` picks their given breaks."""
    count = residuals.shape[1]
    # Parts have two paths at least, since NumPy would sum a lone one in another order.
    size = max(2, _VALUES_AT_ONCE // (len(residuals) * search.columns**2))
    given = _given(search, series)
    parts = [
        _search(
            search,
            np.ascontiguousarray(residuals[:, part], float),
            [np.ascontiguousarray(x[:, part], float) for x in lags[: search.lags]],
            given[:, part],
        )
        for part in np.array_split(np.arange(count), max(1, count // size))
    ]
    return GreedyPartition(
        **{k: np.concatenate([vars(part)[k] for part in parts], axis=-1) for k in vars(parts[0])}
    )
