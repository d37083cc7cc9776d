"""This search for breaks under an autoregression gives the statistic of the robust check.

Breaks are added one at a time, each where it lowers the RSS most, and earlier ones are then placed
again. Each partition is judged by its loss: T times the log of the winsorised variance of the
innovations of an autoregression on what is left. The statistic is the most that any partition
saves, beyond a price for each break after the first.

The search is made once in the model's own regressors, and once with a straight line added to each
regime, which lets it follow a ramp or a bend of any size. kernels/breaks/greedy_search.h mirrors
this.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import numpy as np

from gpu_cusum._arrays import Array, Floats, Ints, beside, namespace, running_minimum
from gpu_cusum._models.autoregression import burg, whitened
from gpu_cusum._models.outliers import winsorised_variance

# This keeps a fit defined where a segment is short, or a dummy is constant in it.
RIDGE = 1e-5
# Data are in double precision, and their breaks may be so large that the ridge above would show.
_RIDGE_OF_DATA = 1e-10
# Up to this many breaks all are placed again after each new one, and after that only the last,
# so that the cost of a path grows in proportion to the breaks.
PLACED_TOGETHER = 3
# The running sums of this many values stay in the cache.
_VALUES_AT_ONCE = 100_000
# One coefficient that is not needed saves this much of the loss in 6% of samples.
COEFFICIENT_PRICE = 3.5
Starts = np.typing.NDArray[np.bool_]


def break_price(coefficients: int, rows: int) -> float:
    """The best of T dates saves about log T by chance, and more where regimes are short."""
    return coefficients * COEFFICIENT_PRICE + (math.log(rows) - 1 + 200 / rows)


@dataclass(frozen=True, eq=False, kw_only=True)
class GreedySearch:
    """A level shorter than `usual_segment`, down to `min_segment`, costs one more break."""

    basis: Floats  # [row, column]: of the fixed regressors whose coefficients may change
    lags: int  # how many of the lags' coefficients may: all, or none
    min_segment: int
    usual_segment: int
    max_breaks: int
    order: int
    # [break, series]: the first rows of the segments that are taken as known
    given: Ints = field(default_factory=lambda: np.zeros((0, 1), int))
    # The straight line that regimes may add, orthonormal to `basis`, and the breaks to try with it.
    line: Floats | None = None
    max_line_breaks: int = 0
    # Whether one straight line counts as no break, so that levels too must beat it.
    chooses_trend: bool = False
    # By series: the multiple of `line` that a simulated path gets before it is searched.
    line_sizes: Floats | None = None

    @property
    def columns(self) -> int:
        return int(self.basis.shape[1]) + self.lags

    @property
    def basis_and_line(self) -> Floats:
        return self.basis if self.line is None else np.column_stack([self.basis, self.line])

    @property
    def price(self) -> float:
        """The price of each break after the first."""
        return break_price(self.columns, len(self.basis))

    @property
    def line_price(self) -> float:
        """Broken lines follow a random walk well, and at this price they seldom win in one.

        Where the paths may hold a line, levels are at a disadvantage in them. Broken lines would
        then make most of the false breaks, and leave a step little power, so they pay more.
        """
        return COEFFICIENT_PRICE * (1 + self.chooses_trend) + 2 * break_price(0, len(self.basis))

    @property
    def plain_line_price(self) -> float:
        """Schwarz's price of one coefficient."""
        return math.log(len(self.basis))

    @property
    def discount(self) -> float:
        """The price as a factor on the RSS."""
        return math.exp(-self.price / len(self.basis))


@dataclass(frozen=True, eq=False, kw_only=True)
class GreedyPartition:
    """The best partition of each path, which has a break at least."""

    statistic: Floats
    unbroken_loss: Floats
    # What the best levels, one line, and the best broken lines save on that loss, if the first
    # break is free and each slope has Schwarz's price. With no line, the last two are -inf.
    level_saving: Floats
    line_saving: Floats
    bent_saving: Floats
    starts: Starts  # [row, path]: the first rows after the breaks
    has_lines: np.typing.NDArray[np.bool_]
    residuals: Floats
    reflections: Floats


class _Segments:
    """Least squares on any run of rows of any path, from running sums of products."""

    def __init__(self, regressors: Sequence[Floats], values: Floats, ridge: float) -> None:
        self._regressors, self._values = regressors, values
        # Running sums of an orthonormal basis are not known more closely than this floor.
        self._ridge = max(ridge / len(values), 1e-14)
        self._xp = namespace(values)
        self._rows = self._xp.arange(len(values))[:, None]
        columns = [*regressors, values]
        self._sums = [
            [np.cumsum(np.pad(x * z, ((1, 0), (0, 0))), axis=0) for z in columns[j:]]
            for j, x in enumerate(regressors)
        ]

    def _triangle(self, first: Ints, end: Ints) -> list[list[Floats]]:
        """The normal equations of the rows from `first` to before `end`, after elimination."""
        paths = self._values.shape[1]
        flat = {
            1: (first, end),
            paths: [at * paths + self._xp.arange(paths) for at in (first, end)],
        }
        rows = [
            [x.take(flat[x.shape[1]][1]) - x.take(flat[x.shape[1]][0]) for x in row]
            for row in self._sums
        ]
        for j, pivot in enumerate(rows):
            pivot[0] += self._ridge
            for below, row in enumerate(rows[j + 1 :], start=1):
                share = pivot[below] / pivot[0]
                row[:] = [x - share * z for x, z in zip(row, pivot[below:], strict=True)]
        return rows

    def _explained(self, first: Ints, end: Ints) -> Floats:
        return cast(Floats, sum(row[-1] ** 2 / row[0] for row in self._triangle(first, end)))

    def _around(self, starts: Starts) -> tuple[Ints, Ints]:
        """The first row, and the end, of the segment that holds each row."""
        ends = np.where(np.roll(starts, -1, axis=0), self._rows + 1, len(starts))
        return -running_minimum(starts * -self._rows), running_minimum(ends[::-1])[::-1]

    def best_split(self, starts: Starts, search: GreedySearch) -> Ints:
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
        return cast(Ints, np.where(worth_it | (place == 0), short.argmax(axis=0), place))

    def refitted(self, starts: Starts) -> tuple[Floats, Ints]:
        """The residuals, and the length of the shortest segment."""
        count, segment = len(starts), np.cumsum(starts.astype(int), axis=0)
        edges = self._xp.full((int(segment.max()) + 2, starts.shape[1]), count)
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


class _Fit(NamedTuple):
    loss: Floats
    is_short: np.typing.NDArray[np.bool_]
    starts: Starts
    residuals: Floats
    reflections: Floats


def _fits(search: GreedySearch, segments: _Segments, known: Starts, breaks: int) -> Iterator[_Fit]:
    """Fits the known breaks alone, and then with each new one."""
    xp = namespace(known)
    starts, paths = known.copy(), xp.arange(known.shape[1])
    places = xp.zeros((breaks, len(paths)), int)
    for count in range(breaks + 1):
        earlier = range(count - 1) if count <= PLACED_TOGETHER else [count - 2]
        for turn in (count - 1, *earlier) if count else ():
            starts[places[turn], paths] = False
            places[turn] = segments.best_split(starts, search)
            starts[places[turn], paths] = places[turn] > 0
        residuals, fewest = segments.refitted(starts)
        reflections = burg(residuals, search.order)
        loss = len(starts) * np.log(winsorised_variance(whitened(residuals, reflections)))
        yield _Fit(loss, fewest < search.usual_segment, starts.copy(), residuals, reflections)


def _search(
    search: GreedySearch, values: Floats, lags: Sequence[Floats], given: Ints, ridge: float
) -> GreedyPartition:
    xp, best = namespace(values), dict[str, Array]()
    known = xp.zeros(values.shape, bool)
    known[xp.asarray(given), xp.arange(values.shape[1])] = True
    savings = xp.full((3, values.shape[1]), -np.inf)

    def offer(statistic: Floats, fit: _Fit, *, has_lines: bool) -> None:
        candidate = {
            "statistic": statistic,
            "starts": fit.starts,
            "has_lines": xp.full(len(statistic), has_lines),
            "residuals": fit.residuals,
            "reflections": fit.reflections,
        }
        better = statistic > best.get("statistic", -np.inf)
        best.update({k: np.where(better, x, best.get(k, x)) for k, x in candidate.items()})

    fits = _fits(
        search,
        _Segments([*beside(values, search.basis.T[:, :, None]), *lags], values, ridge),
        known,
        search.max_breaks,
    )
    unbroken = next(fits).loss
    for later, fit in enumerate(fits):
        offer(unbroken - fit.loss - (later + fit.is_short) * search.price, fit, has_lines=False)
    savings[0] = best["statistic"]
    if search.line is not None:
        segments = _Segments(
            [*beside(values, search.basis_and_line.T[:, :, None]), *lags], values, ridge
        )
        fits = _fits(search, segments, known, search.max_line_breaks)
        savings[1] = unbroken - next(fits).loss
        # Broken lines must beat one straight line too, or a drift would pass for a break.
        by_line = np.maximum(savings[1] - search.plain_line_price, 0)
        if search.chooses_trend:
            best["statistic"] = best["statistic"] - by_line
        for later, fit in enumerate(fits):
            saving = unbroken - fit.loss - later * search.price
            # Lines that only advise pay for a short regime, or they would win at any late step.
            is_short = fit.is_short & (not search.chooses_trend)
            prices = (later + 2) * search.plain_line_price + is_short * search.price
            savings[2] = np.maximum(savings[2], saving - prices)
            slopes = search.line_price + (later + 1) * COEFFICIENT_PRICE
            offer(saving - by_line - slopes, fit, has_lines=True)
    return GreedyPartition(
        unbroken_loss=unbroken,
        level_saving=savings[0],
        line_saving=savings[1],
        bent_saving=savings[2],
        **best,
    )


def greedy_rss(search: GreedySearch, values: Floats, *, lines: bool = True) -> list[Floats]:
    """[count of breaks, series], for levels and then for lines."""
    known = np.zeros(values.shape, bool)
    shapes = (
        _Segments(list(basis.T[:, :, None]), values, _RIDGE_OF_DATA)
        for basis in (search.basis, search.basis_and_line)[: 1 + lines]
    )
    return [
        np.array(
            [
                (fit.residuals**2).sum(axis=0)
                for fit in _fits(search, segments, known, search.max_breaks)
            ]
        )
        for segments in shapes
    ]


def _ridge_for(values: Floats) -> float:
    return RIDGE if values.dtype == np.float32 else _RIDGE_OF_DATA


def local_partitions(
    basis: Floats, y: Floats, min_segment: int, max_breaks: int
) -> list[list[int]]:
    """Finds, for each count from 0, the rows before breaks that no single move can improve."""
    search = GreedySearch(
        basis=basis, lags=0, min_segment=min_segment, usual_segment=min_segment,
        max_breaks=max_breaks, order=0,
    )  # fmt: skip
    segments = _Segments(list(basis.T[:, :, None]), y[:, None], _RIDGE_OF_DATA)

    def best_beside(others: list[int]) -> int:
        starts = np.isin(np.arange(len(y)), others)[:, None]
        return int(segments.best_split(starts, search)[0])

    partitions: list[list[int]] = [[]]
    while len(partitions) <= max_breaks and (added := best_beside(partitions[-1])):
        ends, tried = sorted([*partitions[-1], added]), list[list[int]]()
        while ends not in tried:
            tried.append(ends)
            for end in tried[-1]:
                others = [other for other in ends if other != end]
                ends = sorted([*others, best_beside(others)])
        partitions.append(ends)
    return partitions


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
    return _Segments(columns, residuals.astype(float), _ridge_for(residuals)).refitted(starts)[0]


def search_breaks(
    search: GreedySearch, residuals: Floats, lags: Sequence[Floats], series: Ints
) -> GreedyPartition:
    """`lags` are the paths' own orthonormal columns, and `series` picks their given breaks."""
    count = residuals.shape[1]
    # Parts have two paths at least, since NumPy would sum a lone one in another order.
    size = max(2, _VALUES_AT_ONCE // (len(residuals) * search.columns**2))
    pieces = max(1, count // size) if namespace(residuals) is np else 1
    given = _given(search, series)
    if search.line is not None and search.line_sizes is not None:
        residuals = residuals + beside(residuals, np.outer(search.line, search.line_sizes[series]))
    parts = [
        _search(
            search,
            residuals[:, part].astype(float, order="C"),
            [x[:, part].astype(float, order="C") for x in lags[: search.lags]],
            given[:, part],
            _ridge_for(residuals),
        )
        for part in (slice(count * i // pieces, count * (i + 1) // pieces) for i in range(pieces))
    ]
    return GreedyPartition(
        **{k: np.concatenate([vars(part)[k] for part in parts], axis=-1) for k in vars(parts[0])}
    )
