"""A line that bends at unknown places is fitted by least squares, and tested for one more bend.

Each bend is a hinge, max(t - place, 0). With the others held, its best place has a closed form
between each two rows (Hudson 1966), so a bend is moved to the best of all places at once. Each two
neighbours are also moved together, over a grid.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics.critical.moments import loss
from gpu_cusum._statistics.critical.statistic import BuiltIn
from gpu_cusum._statistics.models.autoregression import traced_autoregression

# Two bends are at least this many rows apart, or together they would make a jump.
MIN_ROWS = 3
# A pair of bends is tried at this many places each.
_GRID = 250
_MAX_SWEEPS = 100
# What is left of a hinge's sum of squares below this share is rounding error.
_SPANNED = 1e-13


def hinges(time: Floats, places: Floats) -> Floats:
    return np.maximum(time[:, None] - places, 0)


def linearised(time: Floats, places: Floats) -> Floats:
    """The hinges, and the steps by which each answers a small move of its place."""
    return np.column_stack([hinges(time, places), time[:, None] > places])


def _basis(columns: Floats) -> Floats:
    vectors, sizes, _ = np.linalg.svd(columns / (np.abs(columns).max(axis=0) + 1e-300), False)
    return np.asarray(vectors[:, sizes > 1e-10 * sizes[0]])


@dataclass(frozen=True, eq=False)
class BentLine:
    """`columns` span a straight line in `time`, which rises from 0 to 1."""

    columns: Floats
    time: Floats
    y: Floats
    margin: int = 1  # the rows that must lie beyond a bend, on each side
    apart: int = MIN_ROWS

    def beside(self, places: Floats) -> tuple[Floats, Floats]:
        """An orthonormal basis with these bends, and the residuals."""
        basis = _basis(np.column_stack([self.columns, hinges(self.time, places)]))
        return basis, self.y - basis @ (basis.T @ self.y)

    def rss(self, places: Floats) -> float:
        return float((self.beside(places)[1] ** 2).sum())

    def allowed(self, others: Floats) -> np.typing.NDArray[np.bool_]:
        """The rows on which another bend may lie."""
        rows = np.arange(len(self.time))
        gaps = np.abs(rows[:, None] - np.interp(others, self.time, rows)).min(
            axis=1, initial=np.inf
        )
        return np.asarray(
            (rows >= self.margin) & (rows < len(rows) - self.margin) & (gaps > self.apart - 1e-6)
        )

    def products(self, basis: Floats, left: Floats) -> tuple[Floats, ...]:
        """By row, for the hinge h and the step s that end there: hh, hs, ss, hy and sy.

        Beside a straight line they span what those that start there do.
        """
        time, both = self.time, np.column_stack([basis, left])
        steps = np.cumsum(both, axis=0)
        ramps = time[:, None] * steps - np.cumsum(time[:, None] * both, axis=0)
        count, first, second = (np.cumsum(time**power) for power in range(3))
        whole = count * time**2 - 2 * time * first + second
        hh = whole - (ramps[:, :-1] ** 2).sum(axis=1)
        hs = count * time - first - (ramps[:, :-1] * steps[:, :-1]).sum(axis=1)
        ss = count - (steps[:, :-1] ** 2).sum(axis=1)
        return np.where(hh > _SPANNED * len(time), hh, np.inf), hs, ss, ramps[:, -1], steps[:, -1]

    def best_beside(self, others: Floats) -> Floats:
        """The others with the best further bend, or alone if there is no room."""
        hh, hs, ss, hy, sy = self.products(*self.beside(others))
        allowed = self.allowed(others)
        with np.errstate(all="ignore"):
            move = np.nan_to_num((hh * sy - hs * hy) / (ss * hy - hs * sy), posinf=0, neginf=0)
            is_between = (move > 0) & (move < np.diff(self.time, append=1)) & np.roll(allowed, -1)
            move *= is_between
            gains = (hy + move * sy) ** 2 / (hh + 2 * move * hs + move**2 * ss)
        best = int(np.where(allowed, np.nan_to_num(gains), -1).argmax())
        return np.sort(np.append(others, (self.time + move)[best])) if allowed[best] else others

    def _best_pair_beside(self, others: Floats) -> Floats:
        basis, left = self.beside(others)
        rows = np.flatnonzero(self.allowed(others))
        rows = rows[:: max(1, -(-len(rows) // _GRID))]
        free = hinges(self.time, self.time[rows])
        free -= basis @ (basis.T @ free)
        gram, own = free.T @ free, free.T @ left
        sizes = np.diag(gram)
        spread = np.outer(sizes, sizes) - gram**2
        usable = (rows - rows[:, None] >= self.apart) & (spread > 1e-12 * np.outer(sizes, sizes))
        if not usable.any():
            return others
        gains = np.outer(own**2, sizes) + np.outer(sizes, own**2) - 2 * gram * np.outer(own, own)
        best = np.where(usable, gains / np.where(usable, spread, 1), -1).argmax()
        return np.sort(np.append(others, self.time[rows[list(divmod(best, len(rows)))]]))

    def _settled(self, places: Floats) -> Floats:
        rss = self.rss(places)
        for _ in range(_MAX_SWEEPS):
            before = rss
            for index in range(len(places)):
                moved = self.best_beside(np.delete(places, index))
                if len(moved) == len(places) and (lower := self.rss(moved)) < rss:
                    places, rss = moved, lower
            if len(places) < 2 or before - rss <= 1e-12 * rss:
                break
        return places

    def with_another(self, places: Floats) -> Floats:
        """The best fit that has one more bend, or the same if there is no room."""
        best = self._settled(self.best_beside(places))
        for index in reversed(range(len(best) - 1)):
            moved = self._best_pair_beside(np.delete(best, [index, index + 1]))
            if len(moved) == len(best):
                best = min(best, self._settled(moved), key=self.rss)
        return best

    def profile(self, places: Floats, index: int) -> Floats:
        """By row: the RSS with this bend there, while the others may make small moves."""
        others = np.delete(places, index)
        basis = _basis(np.column_stack([self.columns, linearised(self.time, others)]))
        left = self.y - basis @ (basis.T @ self.y)
        hh, _, _, hy, _ = self.products(basis, left)
        return np.asarray(left @ left - hy**2 / hh)


@dataclass(frozen=True, eq=False)
class OneMoreBend(BuiltIn):
    """What the best further bend saves of the loss, in errors that follow this autoregression."""

    name = "the test for a bend"
    basis: Floats
    time: Floats
    # By row: one over the sum of squares that a hinge there adds, or 0 where none may lie.
    weights: Floats
    persistence: Floats

    @staticmethod
    def of(line: BentLine, places: Floats, persistence: Floats) -> "OneMoreBend":
        basis = _basis(np.column_stack([line.columns, linearised(line.time, places)]))
        weights = line.allowed(places) / line.products(basis, line.y)[0]
        return OneMoreBend(basis, line.time, weights, persistence)

    def __call__(self, errors: Any, xp: Any) -> Any:
        basis, time, order = xp.asarray(self.basis), xp.asarray(self.time), len(self.persistence)

        def freed(values: Any) -> Any:
            return values - (values @ basis) @ basis.T

        left = freed(traced_autoregression(errors, self.persistence))
        products = time * xp.cumsum(left, axis=1) - xp.cumsum(time * left, axis=1)
        gains = products * products * xp.asarray(self.weights)
        is_best = gains == gains.max(axis=1, keepdims=True)
        hinge = freed(xp.maximum((time * is_best).max(axis=1, keepdims=True) - time, 0))
        slope = (products * xp.asarray(self.weights) * is_best).sum(axis=1, keepdims=True)
        return (loss(left, xp, order) - loss(left - slope * hinge, xp, order))[:, 0]
