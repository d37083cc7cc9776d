"""Regressors that are made from earlier y, which each path rebuilds from its own errors.

kernels/models/regression.h mirrors this.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpu_cusum._arrays import Floats, beside, namespace
from gpu_cusum._statistics.models.design import Design
from gpu_cusum._statistics.sums import TINY, running_sum, total


class LagTerm(NamedTuple):
    """A column moves by `weight` times y, or the running sum of y, `lag` rows before."""

    column: int
    lag: int
    summed: bool
    weight: float


def responses(lag_terms: Sequence[LagTerm], coefficients: Floats, errors: Floats) -> Floats:
    """[column, step, path]: how the columns answer these errors, in y = coefficients . columns."""
    xp = namespace(errors)
    y, sums = errors.copy(), xp.zeros((len(errors) + 1, errors.shape[1]), errors.dtype)
    sources = (y, sums[1:])
    feedback = [
        (sources[t.summed], t.lag, t.weight * float(coefficients[t.column])) for t in lag_terms
    ]
    for step, value in enumerate(y):
        for source, lag, weight in feedback:
            if lag <= step:
                value += weight * source[step - lag]
        sums[step + 1] = sums[step] + value
    columns: Floats = xp.zeros((len(coefficients), *errors.shape), errors.dtype)
    for term in lag_terms:
        columns[term.column, term.lag :] += term.weight * sources[term.summed][: -term.lag]
    return columns


def largest_root(lag_terms: Sequence[LagTerm], coefficients: Floats) -> float:
    """Above 1, the model is explosive."""
    direct, summed = np.zeros((2, 2 + max(term.lag for term in lag_terms)))
    direct[0] = 1
    for term in lag_terms:
        (summed if term.summed else direct)[term.lag] -= term.weight * coefficients[term.column]
    polynomial = np.diff(direct, prepend=0) + summed if summed.any() else direct
    return float(np.abs(np.roots(polynomial)).max(initial=0))


def project_out(values: Floats, fixed: Design | None, path_lags: Sequence[Floats] = ()) -> Floats:
    values = fixed.ols_residuals(values) if fixed else values
    for direction in path_lags:
        values = values - direction * total(direction * values)
    return values


def orthonormal(columns: Floats, fixed: Design | None) -> list[Floats]:
    basis: list[Floats] = []
    for column in columns:
        left = project_out(column, fixed, basis)
        basis.append(left / np.sqrt(total(left**2) + TINY))
    return basis


def recursive_residuals(
    values: Floats, fixed: Design | None, path_lags: Sequence[Floats]
) -> Floats:
    """The fixed rotations leave a small regression of each path's own (Frisch and Waugh)."""
    columns = [fixed.recursive_residuals(x) if fixed else x for x in (*path_lags, values)]
    for _ in path_lags:
        regressor, *later = columns
        norm = np.sqrt(running_sum(regressor**2) + TINY)
        keep, lean = norm[:-1] / norm[1:], regressor[1:] / norm[1:] / norm[:-1]
        columns = [keep * x[1:] - lean * running_sum(regressor * x)[:-1] for x in later]
    return columns[0]


@dataclass(frozen=True, eq=False, kw_only=True)
class Lags:
    """A fitted dynamic regression, on the scale of errors with variance 1."""

    fixed: Design | None
    columns: Sequence[int]  # their places in the whole design
    lag_terms: tuple[LagTerm, ...]
    coefficients: Floats
    base: Floats  # [column, step, 1]: the columns with no errors at all
    observed: Sequence[Floats]  # the data's own columns, orthonormal

    def __len__(self) -> int:
        return len(self.coefficients)

    def rebuilt(self, errors: Floats) -> Floats:
        return beside(errors, self.base) + responses(self.lag_terms, self.coefficients, errors)


def carried_on(lag_terms: Sequence[LagTerm], coefficients: Floats, shift: Floats) -> Floats:
    """[row, column]: how the regressors move when `shift` is added to the regression."""
    return responses(lag_terms, np.nan_to_num(coefficients), shift[:, None])[..., 0].T
