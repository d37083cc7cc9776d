"""The statistics for unit roots, cointegration and bubbles, as array code for the tracer.

Each takes [path, row] levels. The same function gives the data's value and the simulated ones.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._models.least_squares import (
    Gram,
    coefficients_of,
    eliminations,
    gram_of,
    left_by,
    residuals_of,
)
from gpu_cusum._models.supplied import BuiltIn
from gpu_cusum._tracing.loops import scan

CRITERIA = ("aic", "bic")
# This takes in a year of months, and keeps a kernel quick to build.
MAX_CHOSEN_LAGS = 12


class Lags(NamedTuple):
    most: int
    criterion: str | None = None  # by which each path takes that many or fewer


def most_lags(rows: int, limit: int = MAX_CHOSEN_LAGS) -> int:
    """Schwert's (1989) rule, except that it leaves a short series most of its rows."""
    return max(0, min(limit, math.ceil(12 * (rows / 100) ** 0.25), (rows - 8) // 4))


def powers_of_time(rows: int, xp: Any, count: int) -> list[Any]:
    return [xp.asarray(np.linspace(-1, 1, rows)[None] ** power) for power in range(count)]


class DickeyFuller(NamedTuple):
    """The regression of the changes. Its `lags` are one number, or [path, 1]."""

    columns: list[Any]  # the deterministic terms, the lagged changes, the level and the change
    terms: int
    lags: Any

    def weights(self, xp: Any) -> Any:
        """1 in the rows that have all of their lags, and 0 in those before."""
        return 1.0 * (xp.asarray(np.arange(self.columns[-1].shape[1])[None]) >= self.lags)

    @property
    def used(self) -> list[Any]:
        lagged = len(self.columns) - self.terms - 2
        return [True] * self.terms + [self.lags > lag for lag in range(lagged)]

    def t_ratio(self, gram: Gram, xp: Any, further: int = 0, unused: Any = 0) -> Any:
        """`further` regressors stand in the `gram` just before the level."""
        (level, both), (change,) = left_by(gram, xp, self.used + [True] * further)
        spare = self.columns[-1].shape[1] - 2 * self.lags - 1 - self.terms - further + unused
        return both * xp.sqrt(spare / (level * change - both * both))


def _chosen_lags(regression: DickeyFuller, xp: Any, criterion: str) -> Any:
    """Every number of lags is judged on the rows that the greatest leaves, as in statsmodels."""
    (*others, level, change), terms = regression.columns, regression.terms
    gram = gram_of([*others[:terms], level, *others[terms:], change], regression.weights(xp))
    rows = change.shape[1] - regression.lags
    price = math.exp((2 if criterion == "aic" else math.log(rows)) / rows)
    fits = [left[-1][0] for _, left in eliminations(gram, xp, [True] * (len(gram) - 1))][terms:]
    best, lags = fits[0], 0 * fits[0]
    for count, rss in enumerate(fits[1:], start=1):
        lags = xp.where(rss * price**count < best, count, lags)
        best = xp.minimum(rss * price**count, best)
    return lags


def lagged(change: Any, xp: Any, lags: int) -> list[Any]:
    """Each lag of the changes, with filling in the rows that lack it."""
    padded = xp.concatenate([change[:, :lags], change], axis=1) if lags else change
    return [padded[:, lags - lag : lags - lag + change.shape[1]] for lag in range(1, lags + 1)]


def dickey_fuller(y: Any, xp: Any, terms: int, lags: Lags, has_trend: Any = None) -> DickeyFuller:
    change = y[:, 1:] - y[:, :-1]
    deterministic = powers_of_time(change.shape[1], xp, terms)
    if has_trend is not None:
        deterministic[1] = deterministic[1] * has_trend
    columns = [*deterministic, *lagged(change, xp, lags.most), y[:, :-1], change]
    longest = DickeyFuller(columns, terms, lags.most)
    if not (lags.criterion and lags.most):
        return longest
    return longest._replace(lags=_chosen_lags(longest, xp, lags.criterion))


def adf(y: Any, xp: Any, *, terms: int, lags: Lags, chosen: Any = None) -> Any:
    """[path, 1]. `terms` counts the constant and the trend, and `chosen` overrides the lags."""
    regression = dickey_fuller(y, xp, terms, lags)
    regression = regression if chosen is None else regression._replace(lags=chosen)
    return regression.t_ratio(gram_of(regression.columns, regression.weights(xp)), xp)


# Engle and Granger's (1987) statistic: the Dickey-Fuller ratio of a regression's residuals.


def departures(y: Any, x: Sequence[Any], xp: Any, terms: int) -> Any:
    """The residuals of y on the deterministic terms and on each of `x`."""
    return residuals_of(y, [*powers_of_time(y.shape[1], xp, terms), *x], xp)


def engle_granger(y: Any, xp: Any, *, x: Sequence[Any], terms: int, lags: Lags) -> Any:
    return adf(departures(y, x, xp, terms), xp, terms=0, lags=lags)


# Zivot and Andrews's (1992) statistic: the least Dickey-Fuller ratio over a break's dates.


def candidates(rows: int) -> range:
    """The rows before a break, with 15% trimmed from each end."""
    return range(15 * rows // 100, 85 * rows // 100 + 1)


def zivot_andrews(y: Any, xp: Any, *, shift: str, lags: Lags) -> Any:
    """[path, date]: the ratios. Any lags are chosen once, with no break, as in statsmodels.

    Beside a constant and a trend, a step and a ramp that end at the date span what those that start
    there do. Their products with every variable are then running sums.
    """
    regression, dates = dickey_fuller(y, xp, 2, lags), candidates(y.shape[1])
    weights, columns = regression.weights(xp), regression.columns

    def beside(column: Any) -> list[Any]:
        sums = xp.cumsum(weights * column, axis=1)
        step = sums[:, dates.start - 2 : dates.stop - 2]
        ramp = xp.cumsum(sums, axis=1)[:, dates.start - 2 : dates.stop - 2] - step
        return [step] * (shift != "trend") + [ramp] * (shift != "level")

    rows = xp.maximum(xp.asarray(np.array(dates)[None] - 1.0) - regression.lags, 0)
    ramps, squares = rows * (rows - 1) / 2, rows * (rows - 1) * (2 * rows - 1) / 6
    own = {"level": [[rows]], "trend": [[squares]], "both": [[rows, ramps], [squares]]}[shift]
    *others, of_level, of_change = gram_of(columns, weights)
    level, change = map(beside, columns[-2:])
    gram = [[*row[:-2], *beside(x), *row[-2:]] for row, x in zip(others, columns, strict=False)]
    gram += [[*row, *last] for row, *last in zip(own, level, change, strict=True)]
    return regression.t_ratio([*gram, of_level, of_change], xp, len(own))


# Gregory and Hansen's (1996) statistic: the least Engle-Granger ratio over a shift's dates.

# This is the paper's own limit. Every date repeats the regression on all the lags.
MAX_LAGS_WITH_SHIFT = 6
# The code of the running sums grows with the square of the regressors.
_MAX_IN_SUMS = 3


def shifted(x: Sequence[Any], after: Any, shift: str) -> list[Any]:
    return [*x, after, *(after * column for column in x if shift == "slopes")]


def _level_shifts(series: list[Any], xp: Any, most: int, chosen: Any) -> Any:
    """The same ratios from running sums, at a cost that is linear in the rows.

    At each date the residuals are one sum of the centred series, less a step. The step's changes
    are a pulse, so their products with any column are single values of it.
    """
    rows, dates = series[0].shape[1], candidates(series[0].shape[1])
    series = [own - own.mean(axis=1, keepdims=True) for own in series]
    regressions = [dickey_fuller(own, xp, 0, Lags(most))._replace(lags=chosen) for own in series]
    weights, pairs = regressions[0].weights(xp), list(product(range(len(series)), repeat=2))

    def at(values: Any, lag: int = 0) -> Any:
        return values[:, dates.start - 1 + lag : dates.stop - 1 + lag]

    after = xp.asarray(rows - 1.0 * np.array(dates)[None])
    share, sums = after / rows, [-at(xp.cumsum(own, axis=1)) for own in series]
    *of_others, (of_y,) = gram_of([*series[1:], series[0]])
    gram = [[after * (1 - share), *sums[1:], sums[0]], *of_others, [of_y]]
    size, *slopes = coefficients_of(gram, xp)
    parts = [1.0, *(-slope for slope in slopes)]

    def total(values: Any) -> Any:
        return (weights * values).sum(axis=1, keepdims=True)

    def mixed(place: int, take: Any) -> Any:
        return sum(c * take(own.columns[place]) for c, own in zip(parts, regressions, strict=True))

    def with_step(place: int) -> Any:
        """The product of what the step adds to the level with a column of the series."""
        return mixed(place, lambda v: at(xp.cumsum(weights * v, axis=1)) - (1 - share) * total(v))

    # The pulse of each column lies so many rows after the date. The level has none.
    pulses, level = [*range(1, most + 1), None, 0], most

    def entry(i: int, j: int) -> Any:
        plain = sum(
            parts[a] * parts[b] * total(regressions[a].columns[i] * regressions[b].columns[j])
            for a, b in pairs
        )
        crossed = sum(
            with_step(other) if lag is None else -mixed(other, partial(at, lag=lag))
            for lag, other in ((pulses[i], j), (pulses[j], i))
        )
        if i == j == level:
            own = share**2 * (rows - 1 - chosen) + (1 - 2 * share) * (after - 1)
        else:
            own = (pulses[i + j - level] != 0) - share if level in (i, j) else 1.0 * (i == j)
        return plain + size * (crossed + size * own)

    gram = [[entry(i, j) for j in range(i, most + 2)] for i in range(most + 2)]
    return regressions[0].t_ratio(gram, xp)


def gregory_hansen(y: Any, xp: Any, *, x: Sequence[Any], terms: int, shift: str, lags: Lags) -> Any:
    """[path, date]: the ratios. Any lags are chosen once, with no shift."""
    chosen = dickey_fuller(departures(y, x, xp, terms), xp, 0, lags).lags
    moving = [*powers_of_time(y.shape[1], xp, terms)[1:], *x]
    rows, dates = xp.asarray(np.arange(y.shape[1])[None]), candidates(y.shape[1])
    # The running sums need every date to have its lags on both sides.
    if shift == "level" and len(moving) <= _MAX_IN_SUMS and dates.start > lags.most + 1:
        return _level_shifts([y, *moving], xp, lags.most, chosen)

    def at(date: Any, state: tuple[()]) -> tuple[tuple[()], Any]:
        left = departures(y, shifted(x, 1.0 * (rows >= date), shift), xp, terms)
        return state, adf(left, xp, terms=0, lags=Lags(lags.most), chosen=chosen)[:, 0]

    return scan(at, (), dates.start, dates.stop)[1]


# The SADF statistic of Phillips, Wu and Yu (2011): the largest ADF ratio of a growing window.

# In float32, what is left of a sum of squares below this share is rounding error.
_FLAT = 1e-6


def shortest_window(rows: int) -> int:
    """The rule of Phillips, Shi and Yu (2015), in rows of the regression."""
    return int((0.01 + 1.8 / math.sqrt(rows)) * rows)


def variables(y: Any, xp: Any, lags: int) -> list[Any]:
    """The lagged changes, the level and the change, in the rows that have them all."""
    change = y[:, 1:] - y[:, :-1]
    return [column[:, lags:] for column in (*lagged(change, xp, lags), y[:, :-1], change)]


def signed_squares(columns: list[Any], rows: Any, xp: Any, window: int) -> Any:
    """[path, window]: each ratio times its size, for the first `window` rows and for all more.

    `rows` counts from 1. The square spares a root, and has its largest in the same place.
    """
    *changes, level, change = columns
    # From the window's own first level, so that float32 keeps its digits.
    columns = [*changes, level - level[:, :1], change]
    sums = [xp.cumsum(column, axis=1) for column in columns]
    gram = [
        [
            rows * xp.cumsum(column * other, axis=1) - own * total
            for other, total in zip(columns[i:], sums[i:], strict=True)
        ]
        for i, (column, own) in enumerate(zip(columns, sums, strict=True))
    ]
    for _ in changes:
        (pivot, *products), *gram = gram
        inverse = 1 / (pivot + 1e-20)
        gram = [
            [
                entry - products[i] * inverse * product
                for entry, product in zip(row, products[i:], strict=True)
            ]
            for i, row in enumerate(gram)
        ]
    (levels, both), (moves,) = gram
    whole = levels * moves
    # A window in which the series stands still has a ratio of 0.
    left = xp.maximum(whole - both * both, _FLAT * xp.abs(whole) + 1e-30)
    # To pass over the short windows, and not to cut them off, lets one loop do all of this.
    return xp.where(rows < window, -1e30, both * xp.abs(both) * (rows - (len(changes) + 2)) / left)


def ratio_of(square: Any, xp: Any) -> Any:
    return xp.sign(square) * xp.sqrt(xp.abs(square))


def forward_squares(y: Any, xp: Any, *, lags: int, window: int) -> Any:
    columns = variables(y, xp, lags)
    counts = xp.arange(1, columns[0].shape[1] + 1, dtype=y.dtype)[None]
    return signed_squares(columns, counts, xp, window)


def sadf(y: Any, xp: Any, *, lags: int, window: int) -> Any:
    """[path, 1]"""
    return ratio_of(forward_squares(y, xp, lags=lags, window=window).max(axis=1, keepdims=True), xp)


# The GSADF statistic of Phillips, Shi and Yu (2015): the largest ADF ratio of any window.


def backward_sadf(y: Any, xp: Any, *, lags: int, window: int) -> Any:
    """[path, end]: the largest ratio of the windows that end in each row. GSADF is its largest."""
    backwards = [column[:, ::-1] for column in variables(y, xp, lags)]
    rows = backwards[0].shape[1]
    counts = xp.arange(1, rows + 1, dtype=y.dtype)[None]

    def ending(later: Any, state: tuple[()]) -> tuple[tuple[()], Any]:
        columns = [column[:, later:] for column in backwards]
        return state, signed_squares(columns, counts[:, : rows - later], xp, window).max(axis=1)

    return ratio_of(scan(ending, (), 0, rows - window + 1)[1][:, ::-1], xp)


TITLES = {
    "adf": "ADF",
    "zivot-andrews": "Zivot-Andrews",
    "engle-granger": "Engle-Granger",
    "gregory-hansen": "Gregory-Hansen",
    "sadf": "SADF",
    "gsadf": "GSADF",
}
OF_BUBBLES, OF_COINTEGRATION = ("sadf", "gsadf"), ("engle-granger", "gregory-hansen")
# A regression with fewer degrees of freedom says nothing of a unit root.
MIN_SPARE_ROWS = 5
# A kernel's code grows with the cube of these, and no table goes so far.
MAX_REGRESSORS = 8


@dataclass(frozen=True)
class RootTest(BuiltIn):
    """Called on errors, it gives the statistic of their independent random walks."""

    name: str
    terms: int = 1  # a constant, and then a trend
    shift: str = "level"
    lags: Lags = Lags(0)  # noqa: RUF009
    window: int | None = None
    # With no constant the statistic depends on the first value, in standard deviations of a change.
    start: float = 0

    @property
    def is_double(self) -> bool:  # type: ignore[override]
        return self.name not in OF_BUBBLES

    @property
    def sign(self) -> int:
        """That of the values at which it rejects."""
        return 1 if self.name in OF_BUBBLES else -1

    @property
    def has_shift(self) -> bool:
        return self.name in ("zivot-andrews", "gregory-hansen")

    def fewest_rows(self, regressors: int) -> int:
        """A shift needs two rows of the regression on each side, and one more for each slope."""
        rows = 2 * self.lags.most + 2 + self.terms + 2 * self.has_shift + MIN_SPARE_ROWS
        side = 2 + regressors * (self.shift == "slopes")
        return max(10, rows + regressors, self.has_shift * math.ceil(side * 100 / 15))

    def ratios(self, y: Any, x: Sequence[Any], xp: Any) -> Any:
        """[path, date]: the statistic is the most extreme of these."""
        terms, shift, lags = self.terms, self.shift, self.lags
        if self.name in OF_BUBBLES:
            function, window = backward_sadf if self.name == "gsadf" else sadf, self.window
            return function(y, xp, lags=lags.most, window=window or shortest_window(y.shape[1]))
        if self.name == "gregory-hansen":
            return gregory_hansen(y, xp, x=x, terms=terms, shift=shift, lags=lags)
        if self.name == "engle-granger":
            return engle_granger(y, xp, x=x, terms=terms, lags=lags)
        if self.name == "zivot-andrews":
            return zivot_andrews(y, xp, shift=shift, lags=lags)
        return adf(y, xp, terms=terms, lags=lags)

    def value(self, y: Any, x: Sequence[Any], xp: Any) -> Any:
        ratios = self.ratios(y, x, xp)
        return ratios.max(axis=1) if self.sign > 0 else ratios.min(axis=1)

    def __call__(self, errors: Any, xp: Any) -> Any:
        walks = xp.cumsum(errors, axis=1)
        y, *x = [walks] if errors.ndim == 2 else [walks[:, :, j] for j in range(errors.shape[2])]
        return self.value(y if self.terms else y - y[:, :1] + self.start, x, xp)


@dataclass(frozen=True)
class ChoosingTrend(RootTest):
    """Each path has a trend if that makes it return more plainly, as judged with no lags.

    This follows the union of the two tests in Harvey, Leybourne and Taylor (2009).
    """

    # That is about how much lower the critical values are with a trend.
    HANDICAP: ClassVar[float] = 0.5

    def has_trend(self, y: Any, x: Sequence[Any], xp: Any) -> Any:
        plain, lined = (RootTest(self.name, terms).ratios(y, x, xp) for terms in (1, 2))
        return 1.0 * (lined + self.HANDICAP < plain)

    def ratios(self, y: Any, x: Sequence[Any], xp: Any) -> Any:
        has_trend = self.has_trend(y, x, xp)
        if x:
            line = has_trend * powers_of_time(y.shape[1], xp, 2)[1]
            ratio = engle_granger(y, xp, x=[line, *x], terms=1, lags=self.lags)
        else:
            regression = dickey_fuller(y, xp, 2, self.lags, has_trend)
            gram = gram_of(regression.columns, regression.weights(xp))
            ratio = regression.t_ratio(gram, xp, unused=1 - has_trend)
        return ratio + self.HANDICAP * has_trend


@dataclass(frozen=True)
class WildWalk(BuiltIn):
    """The statistic of a walk whose changes are an autoregression of innovations with random signs.

    The autoregression, any regressors and the path that they give y travel in the errors too, as
    `table` packs them, where their signs are ignored. So one kernel serves all series of a length.
    """

    test: RootTest
    rows: int
    order: int

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.test.name

    @property
    def is_double(self) -> bool:  # type: ignore[override]
        return self.test.is_double

    @staticmethod
    def table(start: float, innovations: Floats, weights: Floats, given: Floats) -> Floats:
        """`given` is [row, column]: nothing, or y's expected path and then the regressors.

        The last entry is what was added to make the others positive.
        """
        known = np.concatenate([weights, given.T.ravel(), [0]])
        return np.concatenate([[start], innovations, known + np.abs(known).max() + 1])

    def __call__(self, errors: Any, xp: Any) -> Any:
        return self.test.value(*self.levels(errors, xp), xp)

    def levels(self, errors: Any, xp: Any) -> tuple[Any, list[Any]]:
        """Those of y, and of the regressors."""
        known = xp.abs(errors[:, self.rows : -1]) - xp.abs(errors[:, -1:])

        def step(t: Any, state: tuple[Any, ...]) -> tuple[tuple[Any, ...], Any]:
            level, *past = state
            change = errors[:, t] + sum(known[:, lag] * own for lag, own in enumerate(past))
            return (level + change, change, *past)[: len(state)], level + change

        first = errors[:, 0]
        later = scan(step, (first, *[0 * first] * self.order), 1, self.rows)[1]
        y = xp.concatenate([first[:, None], later], axis=1)
        given = [
            known[:, at : at + self.rows] for at in range(self.order, known.shape[1], self.rows)
        ]
        return y + given[0] if given else y, given[1:]


@dataclass(frozen=True)
class GeometricWalk(WildWalk):
    """The walk is of the logarithm, so its swings grow with its own level and not the data's."""

    def levels(self, errors: Any, xp: Any) -> tuple[Any, list[Any]]:
        logs, given = super().levels(errors, xp)
        return xp.exp(logs - logs.mean(axis=1, keepdims=True)), given
