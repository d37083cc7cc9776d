"""A design matrix is reduced to what turns errors into residuals at O(k) a step.

Recursive residuals come from Givens rotations that depend on X alone, so they are worked out once
and serve every path. They stay accurate on ill-conditioned data such as Longley's (1967).
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpu_cusum import _options as options
from gpu_cusum._arrays import Floats, Ints, beside, norm, running_sum, total, unit_of
from gpu_cusum._errors import InputError

# With fewer residuals a standardised path has no freedom to move.
MIN_LENGTH = 3
# These keep the tables of a job within the kernels' 32-bit offsets.
MAX_LENGTH = 1_000_000
MAX_REGRESSORS = 200
# What is left of a column, relative to its size so far, counts as rounding error below this.
_RANK_TOLERANCE = 1e-11
_INPUT_ROUNDING = 8 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Sweep:
    """The Givens rotations that remove one regressor, for all rows at once.

    Row t becomes keep[t] * v[t] - lean[t] * sum(regressor[:t] * v[:t]). The row at `pivot` is
    the first in which the regressor adds to the rank, and is dropped.
    """

    regressor: Floats
    keep: Floats
    lean: Floats
    pivot: int

    def apply(self, values: Floats) -> Floats:
        regressor, keep, lean = (
            beside(values, part[:, None]) for part in (self.regressor, self.keep, self.lean)
        )
        rotated = keep * values
        rotated[1:] -= lean[1:] * running_sum(regressor * values)[:-1]
        return np.concatenate([rotated[: self.pivot], rotated[self.pivot + 1 :]])


def _unit_scaled(matrix: Floats) -> Floats:
    """Scaled by powers of two, which loses no digits."""
    return np.asarray(np.ldexp(matrix, -np.frexp(np.abs(matrix).max(axis=0))[1]))


def conditioned(matrix: Floats) -> Floats:
    """Columns with the same span on which little cancels, such as years since 1947."""
    constant = (matrix == matrix[0]).all(axis=0) & (matrix[0] != 0)
    columns = _unit_scaled(matrix[:, np.argsort(~constant, kind="stable")])
    if constant.any():
        columns[:, 1:] -= columns[0, 1:].copy()
    return _unit_scaled(columns)


def polar_factor(matrices: Floats) -> Floats:
    """M (M'M)^(-1/2), for each square M."""
    left, _, right = np.linalg.svd(matrices)
    return np.asarray(left @ right)


def spans_constant(matrix: Floats) -> bool:
    """Judged on differences, so that a column near 1e14 that varies is not taken for one."""
    if not matrix.size:
        return False
    moves = matrix - matrix[0]
    still = ~moves.any(axis=0)
    if matrix[0, still].any() or still.all():
        return bool(matrix[0, still].any())
    sizes = np.abs(moves[:, ~still]).max(axis=0)
    scaled, first = moves[:, ~still] / sizes, matrix[0, ~still] / sizes
    _, singular, directions = np.linalg.svd(scaled, full_matrices=len(scaled) < len(sizes))
    steady = directions[(singular > _RANK_TOLERANCE * singular[0]).sum() :]
    return bool((np.abs(steady @ first) > 1e-9 * (1 + np.abs(steady) @ np.abs(first))).any())


class Design:
    def __init__(self, matrix: Floats, names: Sequence[str]) -> None:
        self.matrix = np.array(matrix, dtype=float, order="C")
        self.names = tuple(names)
        self.observations, self.regressors = self.matrix.shape
        self._check_size()
        self._condition()
        self.sweeps: list[Sweep] = []
        rows = np.arange(self.observations)
        self.first_estimable = 0
        for sweep, _ in self._sweep_columns():
            self.sweeps.append(sweep)
            self.first_estimable = max(self.first_estimable, int(rows[sweep.pivot]))
            rows = np.delete(rows, sweep.pivot)
        self.residual_rows: Ints = rows
        self.basis: Floats = np.linalg.qr(self._columns)[0]

    def _check_size(self) -> None:
        if not self.regressors:
            raise InputError("the model has no regressors: keep the intercept, or give some")
        if self.observations < self.regressors + MIN_LENGTH:
            raise InputError(
                f"too few observations: {self.observations} rows, but {self.regressors} "
                f"coefficient(s) need at least {self.regressors + MIN_LENGTH}"
            )
        if self.observations > MAX_LENGTH or self.regressors > MAX_REGRESSORS:
            raise InputError(
                f"the design is {self.observations:,} by {self.regressors:,}, past the limit of "
                f"{MAX_LENGTH:,} observations and {MAX_REGRESSORS} regressors"
            )

    def _condition(self) -> None:
        """Choose columns with the same span on which little cancels, such as years since 1947."""
        constant = (self.matrix == self.matrix[0]).all(axis=0) & (self.matrix[0] != 0)
        self._order = np.argsort(~constant, kind="stable")
        columns = _unit_scaled(self.matrix[:, self._order])
        self._rounding = _INPUT_ROUNDING * np.maximum.accumulate(np.abs(columns), axis=0)
        if constant.any():
            columns[:, 1:] -= columns[0, 1:].copy()
        self._columns = columns

    def _sweep_columns(self) -> Iterator[tuple[Sweep, Floats]]:
        """Each sweep, with what is left of its own and the later columns when it starts."""
        columns = self._columns
        noise = self._rounding + _RANK_TOLERANCE * np.sqrt(np.cumsum(columns**2, axis=0))
        for index in self._order:
            informative = np.abs(columns[:, 0]) > noise[:, 0]
            if not informative.any():
                raise InputError(self._collinearity(int(index)))
            # A column that varies in its last digits alone has no smaller steps to overlook.
            faint = noise[-1, 0] > 1e-4 * np.abs(columns[:, 0]).max()
            small = _RANK_TOLERANCE * np.abs(columns[:, 0]).max()
            pivot = int((np.abs(columns[:, 0]) > small if faint else informative).argmax())
            regressor = np.where(np.arange(len(columns)) < pivot, 0, columns[:, 0])
            regressor /= np.linalg.norm(regressor)
            norm = np.sqrt(np.cumsum(regressor**2))
            keep, lean = np.ones(len(columns)), np.zeros(len(columns))
            keep[pivot + 1 :] = norm[pivot:-1] / norm[pivot + 1 :]
            lean[pivot + 1 :] = regressor[pivot + 1 :] / (norm[pivot:-1] * norm[pivot + 1 :])
            sweep = Sweep(regressor=regressor, keep=keep, lean=lean, pivot=pivot)
            yield sweep, columns
            columns = sweep.apply(columns[:, 1:])
            noise = np.delete(noise[:, 1:], pivot, axis=0)

    def _collinearity(self, index: int) -> str:
        name, scaled = self.names[index], _unit_scaled(self.matrix)
        if not scaled[:, index].any():
            return f"the regressor {name!r} is zero in every row: drop it"
        earlier = self._order[: list(self._order).index(index)]
        weights = np.abs(np.linalg.lstsq(scaled[:, earlier], scaled[:, index])[0])
        others = ", ".join(repr(self.names[i]) for i in earlier[weights > 1e-6 * weights.max()])
        return f"the regressor {name!r} is collinear with {others}: drop one of them"

    @property
    def rotations(self) -> list[Floats]:
        """The sweeps as the kernels read them, with `pivots`."""
        return [part for s in self.sweeps for part in (s.regressor, s.keep, s.lean)]

    @property
    def pivots(self) -> list[int]:
        return [sweep.pivot for sweep in self.sweeps]

    def recursive_residuals(self, values: Floats) -> Floats:
        for sweep in self.sweeps:
            values = sweep.apply(values)
        return values

    def ols_residuals(self, values: Floats) -> Floats:
        # Not a matrix product: BLAS rounds differently for different numbers of paths.
        for direction in beside(values, self.basis.T[:, :, None]):
            values = values - direction * total(direction * values)
        return values

    def partial_sum_variance(self, *, tied: bool) -> Floats:
        """It is that of the first t OLS residuals, less t/T of their total if `tied`, for unit
        errors.
        """
        count = np.arange(1, self.observations + 1)
        share = count / self.observations if tied else np.zeros(self.observations)
        sums = np.cumsum(self.basis, axis=0)
        explained = ((sums - share[:, None] * sums[-1]) ** 2).sum(axis=1)
        variance = count * (1 - share) - explained
        return np.where(variance > 1e-9 * count, variance, 0)

    @cached_property
    def backwards(self) -> "Design":
        return Design(self.matrix[::-1], self.names)

    def recursive_estimates(self, y: Floats) -> tuple[Floats, Floats]:
        """[row from `first_estimable`, coefficient]: OLS up to each row, with its errors."""
        count, k, values = self.observations - self.first_estimable, self.regressors, y[:, None]
        triangles = np.zeros((count, k, k + 1))
        for j, (sweep, columns) in enumerate(self._sweep_columns()):
            products = np.cumsum(sweep.regressor[:, None] * np.hstack([columns, values]), axis=0)
            norms = np.sqrt(np.cumsum(sweep.regressor**2))[-count:, None]
            triangles[:, j, j:], values = products[-count:] / norms, sweep.apply(values)
        # From the coefficients of the conditioned columns to those of the given ones.
        given = self.matrix[:, self._order]
        back = np.diag(np.ldexp(1.0, -np.frexp(np.abs(given).max(axis=0))[1]))
        back[0, 1:] = (self._columns[0] - given[0] @ back)[1:] / (given[0, 0] or 1)
        inverses = back[np.argsort(self._order)] @ np.linalg.inv(triangles[..., :k])
        spare = np.arange(self.first_estimable + 1.0, self.observations + 1) - k
        variances = np.append(0, np.cumsum((values / (unit := unit_of(y))) ** 2))[
            -count:
        ] / np.where(spare > 0, spare, np.nan)
        errors = norm(inverses, axis=2) * (unit * np.sqrt(variances))[:, None]
        return (inverses @ triangles[..., k:])[..., 0], errors

    @cached_property
    def gains(self) -> Floats:
        """[coefficient, row]: how a recursive residual moves (X'X)^(1/2) b, once b exists."""
        later = self.observations - 1 - self.first_estimable
        moves, slopes, kept = [], [], np.ones(later)
        for sweep, columns in self._sweep_columns():
            products = np.cumsum(sweep.regressor[:, None] * columns, axis=0)[len(columns) - later :]
            moves.append(sweep.regressor[len(columns) - later :] * kept / products[:, 0])
            slopes.append(products[:, 1:] / products[:, :1])
            kept = kept * sweep.keep[len(columns) - later :]
        gains = np.array(moves) / kept
        for j in reversed(range(self.regressors - 1)):
            gains[j] -= (slopes[j].T * gains[j + 1 :]).sum(axis=0)
        # (X'X)^(1/2) b is P'X b for the polar factor P of X, whatever columns express X b.
        polar = polar_factor(self.basis.T @ self.matrix)
        weighted: Floats = polar.T @ (self.basis.T @ self._columns) @ gains
        return weighted

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.matrix.astype("<f8").tobytes()).hexdigest()[:32]


INTERCEPT = "intercept"
# More than this is likelier a mistyped range than a table that anyone wants.
MAX_TABLE_LENGTHS = 2_000


def make_design(matrix: Floats, names: Sequence[str], *, intercept: bool) -> Design:
    if intercept and not spans_constant(matrix):
        return Design(np.column_stack([np.ones(len(matrix)), matrix]), [INTERCEPT, *names])
    return Design(matrix, names)


def read_lengths(lengths: Any, least: int = MIN_LENGTH) -> list[int]:
    """Reads numbers, and ranges that are written first:last:step, into ascending lengths."""
    found: set[int] = set()
    for item in options.listed("lengths", lengths):
        first, *rest = item.split(":") if isinstance(item, str) else [item]
        if str(first)[:1].isalpha():
            raise InputError(f"a table is of lengths, and {item!r} is none: take a design alone")
        start = options.count("a length", first, least, MAX_LENGTH)
        if len(rest) > 2:
            raise InputError(f"a range of lengths is written first:last:step, but is {item!r}")
        last = options.count(f"the end of {item}", rest[0], start, MAX_LENGTH) if rest else start
        step = options.count(f"the step of {item}", rest[1], 1, MAX_LENGTH) if rest[1:] else 1
        found.update(range(start, last + 1, step))
        if len(found) > MAX_TABLE_LENGTHS:
            raise InputError(f"a table may have at most {MAX_TABLE_LENGTHS:,} lengths")
    return sorted(found)
