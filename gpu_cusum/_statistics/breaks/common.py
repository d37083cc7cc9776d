"""A break that the series of a panel share is dated here, and has its statistic.

The series lie on one calendar, with zeros where they have no row. Each keeps its own coefficients,
and counts by the logarithm of its RSS, so that its units do not matter.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._statistics.critical.moments import loss, residuals_of
from gpu_cusum._statistics.critical.statistic import BuiltIn
from gpu_cusum._statistics.models.autoregression import traced_autoregression
from gpu_cusum._tracing.loops import scan

# What is left of a direction of unit length below this is rounding error.
_SPANNED = 1e-9
_MAX_FACTORS = 4


def _orthonormal(columns: Floats) -> Floats:
    """[series, date, column], with zeros for the directions that a series lacks."""
    sizes = np.abs(columns).max(axis=1, keepdims=True)
    vectors, values, _ = np.linalg.svd(columns / np.where(sizes, sizes, 1), full_matrices=False)
    return np.asarray(vectors * (values > _SPANNED * values[:, :1])[:, None])


def _loadings(standard: Floats) -> Floats:
    """[factor, series]: there is one at least, and the series' mean is first if they move together.

    The loadings of a weak factor are poorly estimated, and what is left of it passes for a break.
    The mean needs no estimate, and most factors move the series the same way.
    """
    count, dates = standard.shape
    mean = np.full((1, count), count**-0.5)
    # For independent series this ratio is 1, and seldom three standard errors more.
    inflation = count * ((mean @ standard) ** 2).sum() / ((standard**2).sum() + 1e-300)
    known = mean[: int(inflation > 1 + 3 * np.sqrt(2 / dates))]
    standard = standard - known.T @ (known @ standard)
    # Sums of neighbours bring out the slow factors, which are those that mislead.
    found = np.linalg.svd(standard[:, 1:] + standard[:, :-1], full_matrices=False)[0].T
    # This is Marchenko and Pastur's edge of the noise.
    is_plain = np.linalg.norm(found @ standard, axis=1) > 1.1 * (np.sqrt(count) + np.sqrt(dates))
    factors = np.clip(len(known) + is_plain.sum(), 1, min(_MAX_FACTORS, count - 1))
    return np.vstack([known, found])[:factors]


@dataclass(frozen=True, eq=False)
class Panel:
    """Its arrays are [series, date], or [series, date, column]."""

    y: Floats
    is_seen: np.typing.NDArray[np.bool_]
    moving: Floats
    held: Floats
    ends: tuple[int, ...] = ()  # the dates before the breaks that are allowed for

    def beside(self, ends: list[int]) -> "Panel":
        return replace(self, ends=tuple(ends))

    @cached_property
    def directions(self) -> Floats:
        return _orthonormal(self.moving)

    @cached_property
    def basis(self) -> Floats:
        dates = np.arange(self.y.shape[1])[:, None]
        spans = pairwise([0, *self.ends, len(dates)])
        parts = [self.directions * ((dates >= a) & (dates < b)) for a, b in spans]
        return _orthonormal(np.concatenate([*parts, self.held], axis=2))

    def freed(self, values: Floats) -> Floats:
        return np.asarray(values - (self.basis @ (self.basis.mT @ values[..., None]))[..., 0])

    @cached_property
    def residuals(self) -> Floats:
        return self.freed(self.y)

    @property
    def rss(self) -> Floats:
        return np.asarray((self.residuals**2).sum(axis=1) + 1e-20)

    @property
    def loss(self) -> float:
        return float(self.is_seen.sum(axis=1) @ np.log(self.rss))

    @cached_property
    def whitening(self) -> Floats:
        """[series, date, column, column]: turns the scores' sums up to a date into its saving."""
        x = self.directions[..., None]
        spanned = np.cumsum(x * self.basis[:, :, None], axis=1)
        values, vectors = np.linalg.eigh(np.cumsum(x * x.mT, axis=1) - spanned @ spanned.mT)
        return np.asarray(
            vectors.mT / np.sqrt(np.where(values > _SPANNED, values, np.inf))[..., None]
        )

    def gains(self) -> Floats:
        """By the count of dates before it, from 1: what one more break saves of the loss."""
        sums = np.cumsum(self.directions * self.residuals[..., None], axis=1)
        shares = ((self.whitening @ sums[..., None]) ** 2).sum(axis=(2, 3)) / self.rss[:, None]
        return np.asarray(-self.is_seen.sum(axis=1) @ np.log1p(-np.minimum(shares, 1 - 1e-14)))

    def allowed(self, min_segment: int) -> Ints:
        spans = pairwise([0, *self.ends, self.y.shape[1]])
        return np.concatenate([np.arange(a + min_segment, b - min_segment + 1) for a, b in spans])

    def _best(self, min_segment: int) -> list[int]:
        dates = self.allowed(min_segment)
        return sorted([*self.ends, *dates[self.gains()[dates - 1].argsort()[-1:]].tolist()])

    def with_another(self, min_segment: int) -> list[int]:
        """The dates with one more break, each placed again until none moves."""
        ends, seen = self._best(min_segment), []
        while ends not in seen and len(ends) > max(1, len(self.ends)):
            seen.append(ends)
            for end in seen[-1]:
                ends = self.beside([other for other in ends if other != end])._best(min_segment)
        return ends

    def in_factors(self, beside: "Panel") -> tuple["Panel", Floats]:
        """The principal components, and each series with those as regressors, with their weights.

        A persistent factor barely shows in any one series, and yet moves them all. So it gets an
        autoregression of its own. It is found `beside` the break, which must not pass for one.
        """
        count, dates = self.y.shape
        scales = (
            np.sqrt(beside.rss / self.is_seen.sum(axis=1))[:, None]
            + 1e-6 * np.sqrt(self.rss / dates)[:, None]
        )
        loadings = _loadings(beside.residuals / scales)
        factors = len(loadings)
        left, parts = self.y / scales, []
        for loading in loadings:
            parts.append(loading @ left / np.maximum(loading**2 @ self.is_seen, 1 / 4))
            left = left - np.outer(loading, parts[-1]) * self.is_seen
        # A factor has the regressors that all of the series share, such as the constant.
        shared = [
            np.repeat(
                (mean * (np.abs(own - mean * self.is_seen[..., None]).max(axis=(0, 1)) < _SPANNED))[
                    None
                ],
                factors,
                axis=0,
            )
            for own in (self.moving, self.held)
            for mean in [own.sum(axis=0) / self.is_seen.sum(axis=0)[:, None]]
        ]
        held, is_own = np.concatenate([shared[1], self.held]), np.arange(factors + count) >= factors
        is_seen = np.vstack([np.ones((factors, dates), bool), self.is_seen])
        panel = Panel(
            np.vstack([parts, self.y]),
            is_seen,
            np.concatenate([shared[0], self.moving]),
            np.concatenate(
                [held, is_own[:, None, None] * is_seen[..., None] * np.transpose(parts)], axis=2
            ),
            ends=self.ends,
        )
        # The factors together then vary about as much as the sum of the others.
        return panel, np.append(
            np.full(factors, max(1, np.sqrt(count / factors / 2))), np.ones(count)
        )


@dataclass(frozen=True, eq=False)
class CommonBreak(BuiltIn):
    """The likelihood ratio of one more common break, where each series has an autoregression.

    The errors are one sign for each date, which keeps whatever ties the series together.
    """

    name = "the test for a common break"
    innovations: Floats  # [series, date]
    persistence: Floats  # [series, lag]
    is_seen: Floats
    basis: Floats  # [series, column, date]
    directions: Floats  # the same, of the columns that move
    dates: Ints  # those that are tried
    whitening: Floats  # [series, column, column, date that is tried]
    weights: Floats

    def _freed(self, values: Any, series: Any, xp: Any) -> Any:
        for column in range(self.basis.shape[1]):
            direction = xp.asarray(self.basis[:, column])[series]
            values = values - (values * direction).sum(axis=1, keepdims=True) * direction
        return values

    def of_series(self, values_of: Any, xp: Any) -> Any:
        """`values_of(series)` is [path, date]. The date is chosen first, and is then judged."""
        count, columns, dates = self.directions.shape
        weights, order = xp.asarray(self.weights), self.persistence.shape[1]

        def moving(series: Any) -> list[Any]:
            return [xp.asarray(self.directions[:, j])[series] for j in range(columns)]

        def saving(series: Any, state: tuple[Any, ...]) -> tuple[tuple[Any, ...], None]:
            left = self._freed(values_of(series), series, xp)
            sums = [
                xp.cumsum(left * x, axis=1)[:, xp.asarray(self.dates - 1)] for x in moving(series)
            ]
            rows = (
                [xp.asarray(self.whitening[:, i, j])[series] for j in range(columns)]
                for i in range(columns)
            )
            saved = sum(sum(own * w for own, w in zip(sums, row, strict=True)) ** 2 for row in rows)
            return (state[0] + saved / ((left * left).sum(axis=1, keepdims=True) + 1e-20),), None

        (savings,), _ = scan(saving, (0.0,), 0, count)
        is_best = savings == savings.max(axis=1, keepdims=True)
        date = (is_best * xp.asarray(1.0 * self.dates)).max(axis=1, keepdims=True)
        before = xp.asarray(np.arange(float(dates))) < date

        def ratio(series: Any, state: tuple[Any, ...]) -> tuple[tuple[Any, ...], None]:
            left = self._freed(values_of(series), series, xp)
            broken = residuals_of(
                left, [self._freed(before * x, series, xp) for x in moving(series)], xp
            )
            return (
                state[0]
                + (loss(left, xp, order) - loss(broken, xp, order))[:, 0] * weights[series],
            ), None

        return scan(ratio, (0.0,), 0, count)[0][0]

    def __call__(self, errors: Any, xp: Any) -> Any:
        def values_of(series: Any) -> Any:
            weights = [xp.asarray(own)[series] for own in self.persistence.T]
            shocks = errors * xp.asarray(self.innovations)[series]
            return traced_autoregression(shocks, weights) * xp.asarray(self.is_seen)[series]

        return self.of_series(values_of, xp)
