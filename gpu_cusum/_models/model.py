"""A `Model` says where residuals come from.

It has a distribution of errors and perhaps a design. A fit to data may add autocorrelation, lags of
y, a search for breaks, or a history to monitor from.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from gpu_cusum._arrays import TINY, Floats, Ints, beside, mean, namespace, running_sum, total
from gpu_cusum._models.autoregression import autocorrelated, burg, whitened
from gpu_cusum._models.break_search import GreedyPartition, GreedySearch, refit_given, search_breaks
from gpu_cusum._models.design import Design
from gpu_cusum._models.errors import ErrorDistribution

# Regressors that are made from earlier y, which each path rebuilds from its own errors.
# kernels/models/regression.h mirrors this.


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


# Monitoring adds to a model a history, from which the rows after it are judged. The history gives
# the scale and the autoregression. `whiten_by_history` in kernels/models/model.h mirrors this.


@dataclass(frozen=True, eq=False, kw_only=True)
class MonitoringSpec:
    """The last `horizon` recursive residuals are new, and the `freedom` before them give sigma."""

    horizon: int
    df_resid: int
    # In sigmas. No new residual counts for more than this.
    limit: float = 1e9
    # [row, column]: of the history's regressors, if an autoregression is fitted to its residuals.
    basis: Floats | None = None
    order: int = 0

    def reflections(self, errors: Floats) -> Floats:
        assert self.basis is not None
        history = errors[: len(self.basis)]
        for direction in beside(errors, self.basis.T[:, :, None]):
            history = history - direction * total(direction * history)
        return burg(history, self.order)

    def whitened(self, errors: Floats) -> Floats:
        return whitened(errors, self.reflections(errors)) if self.order else errors

    def standardised(self, sigma: Floats, new: Floats) -> Floats:
        return cast(Floats, np.clip(new / sigma, -self.limit, self.limit))


@dataclass(frozen=True, eq=False)
class Model:
    """With no design, the errors are the recursive residuals themselves.

    A model may stand for several series, each with its own table, autoregression and given breaks.
    """

    observations: int
    design: Design | None
    distribution: ErrorDistribution
    # Under a break, the error at t is shift[t] + scale[t] * draw.
    shift_and_scale: tuple[Floats, Floats] | None = None
    # [order, series]: the reflection coefficients that make the errors autocorrelated.
    ar_reflections: Floats = field(default_factory=lambda: np.zeros((0, 1)))
    lags: Lags | None = None
    greedy_search: GreedySearch | None = None
    # Whether processes see residuals that the search's autoregression has whitened.
    whitens: bool = False
    monitoring: MonitoringSpec | None = None

    @property
    def regressors(self) -> int:
        return self.design.regressors if self.design else 0

    @property
    def length(self) -> int:
        return self.observations - self.regressors

    @property
    def height(self) -> int:
        """A kernel's column of scratch is this high, since it is drawn four steps at a time."""
        return -(-self.observations // 4) * 4

    @property
    def is_spherical(self) -> bool:
        """Whether the residuals point in a uniformly random direction."""
        return self.distribution.is_normal and not self.lags

    @property
    def regression(self) -> Design:
        assert self.design is not None
        return self.design

    @property
    def fixed(self) -> Design | None:
        """The regressors that every path shares."""
        return self.lags.fixed if self.lags else self.design

    def of_series(self, series: Ints) -> "Model":
        distribution, search = self.distribution, self.greedy_search
        if search and len(search.given):
            search = replace(search, given=search.given[:, series])
        if search and search.line_sizes is not None:
            search = replace(search, line_sizes=search.line_sizes[series])
        return replace(
            self,
            distribution=replace(distribution, table=distribution.table[series])
            if distribution.table.ndim == 2
            else distribution,
            ar_reflections=self.ar_reflections[:, series]
            if len(self.ar_reflections)
            else self.ar_reflections,
            greedy_search=search,
        )

    @property
    def fit_digest(self) -> str:
        """A checkpoint tells fitted models apart by this digest of what was fitted."""
        parts = [self.distribution.table, self.ar_reflections]
        if self.lags:
            parts += [self.lags.base, self.lags.coefficients]
        if search := self.greedy_search:
            limits = [
                search.lags,
                search.min_segment,
                search.usual_segment,
                search.max_breaks,
                search.order,
                search.max_line_breaks,
            ]
            parts += [search.basis_and_line, search.given, np.array(limits)]
            if search.line_sizes is not None:
                parts.append(search.line_sizes)
        return hashlib.sha256(b"".join(x.astype("<f4").tobytes() for x in parts)).hexdigest()[:16]


# This is the step from errors to residuals, which are all that a process sees of a model. The
# user's data and the simulated errors take the same step, which is what makes the tests exact.


class Residuals:
    """The residuals of a [step, path] array of errors, each kind made when first asked for.

    Observed data has no `path_lags`, since its lags are in the design.
    """

    def __init__(
        self,
        model: Model,
        errors: Floats,
        path_lags: Sequence[Floats] = (),
        series: Ints | None = None,
    ) -> None:
        self.model, self.path_lags, self._raw = model, path_lags, errors
        self._fixed = model.fixed if path_lags else model.design
        self._lags = path_lags or (model.lags.observed if model.lags else ())
        self._series = np.arange(errors.shape[1]) if series is None else series

    @staticmethod
    def simulated(model: Model, draws: Floats, series: Ints) -> "Residuals":
        errors = (
            autocorrelated(draws, model.ar_reflections[:, series])
            if len(model.ar_reflections)
            else draws
        )
        path_lags = orthonormal(model.lags.rebuilt(errors), model.fixed) if model.lags else ()
        return Residuals(model, errors, path_lags, series)

    @cached_property
    def _unwhitened(self) -> Floats:
        return project_out(self._raw, self._fixed, self.path_lags)

    @cached_property
    def splits(self) -> GreedyPartition:
        assert self.model.greedy_search is not None
        return search_breaks(self.model.greedy_search, self._unwhitened, self._lags, self._series)

    @property
    def beside_given_breaks(self) -> Floats:
        assert self.model.greedy_search is not None
        return refit_given(self.model.greedy_search, self._unwhitened, self._lags, self._series)

    @cached_property
    def errors(self) -> Floats:
        if self.model.whitens:
            return whitened(self._unwhitened, self.splits.reflections)
        return self.model.monitoring.whitened(self._raw) if self.model.monitoring else self._raw

    @cached_property
    def recursive(self) -> Floats:
        return recursive_residuals(self.errors, self._fixed, self.path_lags)

    @cached_property
    def backward(self) -> Floats:
        """The recursive residuals of the sample in reverse."""
        fixed, path_lags = self._fixed and self._fixed.backwards, [x[::-1] for x in self.path_lags]
        return recursive_residuals(self.ols[::-1], fixed, path_lags)

    @property
    def directions(self) -> list[Floats]:
        """Orthonormal columns that span each path's regressors."""
        shared = beside(self._raw, self._fixed.basis.T[:, :, None]) if self._fixed else ()
        return [*shared, *self.path_lags]

    @cached_property
    def ols(self) -> Floats:
        return project_out(self.errors, self._fixed, self.path_lags)

    @property
    def epsilon(self) -> float:
        return float(np.finfo(self._raw.dtype).eps)

    @cached_property
    def squares(self) -> Floats:
        return self.recursive**2

    @cached_property
    def sum_of_squares(self) -> Floats:
        return total(self.squares) + TINY

    @cached_property
    def inverse_sigma(self) -> Floats:
        return np.sqrt(self.model.length / self.sum_of_squares)

    @cached_property
    def centred_sum_of_squares(self) -> Floats:
        spread = total((self.recursive - mean(self.recursive)) ** 2)
        return np.maximum(spread, self.sum_of_squares * 1e-20 + TINY)
