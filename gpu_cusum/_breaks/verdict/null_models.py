"""A null model is fitted to series with no break, and says how to simulate others like them.

A few dozen pilot paths correct the fits' bias. They are part of fitting, and are always made by
NumPy, so that every backend then simulates the very same model.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from gpu_cusum._arrays import Floats, deviation, norm, unit_of
from gpu_cusum._backends.protocol import Purpose, Simulation, split
from gpu_cusum._backends.stream import draw_errors, draw_residuals
from gpu_cusum._breaks.verdict.thresholds import thresholds
from gpu_cusum._data.samples import Sample
from gpu_cusum._errors import InputError
from gpu_cusum._models import autoregression
from gpu_cusum._models.break_search import GreedySearch
from gpu_cusum._models.design import Design
from gpu_cusum._models.errors import (
    NORMAL,
    ErrorDistribution,
    Sampler,
    rearranged_distribution,
    resampled_distribution,
)
from gpu_cusum._models.model import (
    Lags,
    LagTerm,
    Model,
    largest_root,
    orthonormal,
    project_out,
    responses,
)
from gpu_cusum._models.sieve import Sieve

# Fewer residuals than this say next to nothing of the errors' distribution.
_MIN_TO_RESAMPLE = 8
# The chance that two values of y are equal, past which it counts as discrete.
_COMMON_TIES = 0.1
# With 32 paths the bias is known to a sixth of the estimate's own error. Long series have little
# bias, and get fewer.
_PILOT_PATHS, _MIN_PILOT_PATHS, _PILOT_DRAWS = 32, 4, 300_000
# Past this growth over the sample, float32 cannot follow an explosive path.
_MAX_GROWTH = 1e5


def residual_pool(sample: Sample) -> ErrorDistribution:
    """Resamples the residuals of one series, freed of the shrinkage that leverage causes."""
    kept = 1 - (sample.design.basis**2).sum(axis=1)
    pool = sample.residuals[kept > 1e-8, 0] / np.sqrt(kept[kept > 1e-8])
    if len(pool) - sample.design.regressors < _MIN_TO_RESAMPLE:
        raise InputError(
            f"too few observations to resample the residuals, which needs {_MIN_TO_RESAMPLE} "
            "more than there are coefficients: name an error law instead"
        )
    return resampled_distribution(pool)


def empirical_distribution(sample: Sample) -> ErrorDistribution:
    """Residuals would smear the ties of a discrete y, which is then resampled as it stands."""
    distribution, y = residual_pool(sample), sample.y[:, 0]
    ties = ((np.unique(y, return_counts=True)[1] / len(y)) ** 2).sum()
    little_explained = 0.5 < (sample.scales[0] / (float(deviation(y)) or np.inf)) ** 2 < 1 - 1e-9
    return (
        resampled_distribution(y / unit_of(y))
        if ties > _COMMON_TIES and little_explained
        else distribution
    )


def _pilot_paths(model: Model) -> int:
    return int(np.clip(_PILOT_DRAWS // model.observations, _MIN_PILOT_PATHS, _PILOT_PATHS))


def _fit_lags(sample: Sample, model: Model, seed: int) -> Lags | None:
    design, y = sample.design, sample.y / sample.scales
    lagged = sorted({term.column for term in sample.lag_terms})
    others = [j for j in range(design.regressors) if j not in lagged]
    fixed = Design(design.matrix[:, others], [design.names[j] for j in others]) if others else None
    columns = project_out(project_out(design.matrix[:, lagged], fixed), fixed)
    sizes = norm(columns) / np.sqrt(len(columns))
    columns, weights = columns / sizes, (sample.scales / sizes).tolist()
    lag_terms = tuple(
        LagTerm(j := lagged.index(term.column), term.lag, term.summed, term.weight * weights[j])
        for term in sample.lag_terms
    )
    estimate = np.linalg.lstsq(columns, project_out(y, fixed)[:, 0])[0]
    limit = max(1, largest_root(lag_terms, estimate)) + 1e-9
    if len(y) * np.log(limit) > np.log(_MAX_GROWTH):
        return None
    observed = orthonormal(columns.T[:, :, None], fixed)

    def fitted(coefficients: Floats) -> Lags:
        errors = sample.residuals + columns @ (estimate - coefficients)[:, None]
        base = columns.T - responses(lag_terms, coefficients, errors)[..., 0]
        base = project_out(base.T, fixed).T[..., None]
        return Lags(
            fixed=fixed,
            columns=lagged,
            lag_terms=lag_terms,
            coefficients=coefficients,
            base=base,
            observed=observed,
        )

    pilot = Simulation(model, (), seed, Purpose.PILOT)
    draws, lags = draw_errors(pilot, range(2 * _pilot_paths(model))).astype(float), fitted(estimate)
    for _ in range(thresholds().lag_corrections):
        z = np.array([project_out(column, fixed) for column in lags.rebuilt(draws)])
        inverse = np.linalg.pinv(np.einsum("itp,jtp->pij", z, z), hermitian=True)
        bias = np.einsum("pij,jp->ip", inverse, (z * draws).sum(axis=1)).mean(axis=1)
        trials = (estimate - share * bias for share in np.linspace(1, 0, 21))
        lags = fitted(next(trial for trial in trials if largest_root(lag_terms, trial) <= limit))
    return lags


def with_lags(sample: Sample, seed: int) -> Model:
    """An explosive fit keeps its lags as they were observed."""
    model = Model(len(sample.rows), sample.design, NORMAL)
    return replace(model, lags=_fit_lags(sample, model, seed)) if sample.lag_terms else model


def with_fitted_errors(
    model: Model, residuals: Floats, search: GreedySearch, seed: int, bias_share: float
) -> Model:
    """Gives each series its innovations with random signs, run through its AR fit.

    The fit allows for no new break, since one that does would understate the persistence.
    """
    count, series = residuals.shape
    rough: Floats = np.zeros((count, 0))
    if not model.lags and not len(search.given):
        rough = autoregression.rough_directions(model.regression.basis)
    errors, estimate = autoregression.fit_with_regressors(residuals, rough, search.order)
    innovations = autoregression.whitened(errors, estimate)
    sieve = Sieve(autoregression.cleaned(innovations, model.regression.basis, estimate), estimate)
    model = replace(
        model,
        distribution=sieve.signs(),
        ar_reflections=sieve.moved(0).reflections,
        greedy_search=search,
    )
    each, means = _pilot_paths(model), []
    for part in split(range(series), max(1, _PILOT_DRAWS // (each * count))):
        part_model = model.of_series(np.array(part))
        pilot = Simulation(part_model, (), seed, Purpose.PILOT, each=range(each))
        paths = draw_residuals(pilot, range(each * len(part)))
        pilots = paths.beside_given_breaks
        if search.line is not None and search.line_sizes is not None:
            has_line = np.repeat(search.line_sizes[part] != 0, each)
            pilots = pilots - np.outer(search.line, search.line @ pilots * has_line)
        refitted = autoregression.fit_with_regressors(pilots, rough, search.order)[1]
        means.append(refitted.reshape(search.order, len(part), each).mean(axis=2))
    bias = np.hstack(means) - model.ar_reflections
    return replace(model, ar_reflections=sieve.moved(-bias_share * bias).reflections)


class FittedNull(NamedTuple):
    model: Model  # from which the paths are simulated
    innovations: Floats  # [row, series], as they are if there is no break


class NullModel(Protocol):
    def fit(self, model: Model, residuals: Floats, seed: int) -> FittedNull:
        """`model` has the regressors and any search, and `residuals` is [row, series]."""


@dataclass(frozen=True)
class IndependentErrors:
    """The errors are drawn from a distribution that the user named."""

    distribution: ErrorDistribution

    def fit(self, model: Model, residuals: Floats, seed: int) -> FittedNull:
        return FittedNull(replace(model, distribution=self.distribution), residuals)


class SieveWildBootstrap:
    """The data's own innovations get random signs, and run through their autoregression."""

    def fit(self, model: Model, residuals: Floats, seed: int) -> FittedNull:
        search, rules = model.greedy_search, thresholds()
        assert search is not None
        model = with_fitted_errors(model, residuals, search, seed, rules.bias_share)
        sieve = Sieve(model.distribution.table.T, model.ar_reflections)
        bounded = sieve.bounded(rules.max_innovation).signs()
        return FittedNull(replace(model, distribution=bounded), sieve.innovations)


class Permutation:
    """The values themselves are put in a random order."""

    def fit(self, model: Model, residuals: Floats, seed: int) -> FittedNull:
        shuffled = rearranged_distribution(residuals, Sampler.SHUFFLE)
        return FittedNull(replace(model, distribution=shuffled), residuals)


def null_model_of(errors: ErrorDistribution | str) -> NullModel:
    return (
        IndependentErrors(errors) if isinstance(errors, ErrorDistribution) else SieveWildBootstrap()
    )


def traced_null(
    errors: ErrorDistribution | str, residuals: Floats, reflections: Floats
) -> tuple[Model, Floats]:
    """The errors of a statistic that is array code, and the autoregression that it must run."""
    if isinstance(errors, ErrorDistribution):
        return Model(len(residuals), None, errors), np.zeros(0)
    sieve = Sieve.of(residuals[:, None], reflections)
    return Model(len(residuals), None, sieve.signs(sieve.scale)), sieve.weights[:, 0]


def with_resampled_innovations(model: Model) -> Model:
    """Random signs leave squares as they are, so a process on squares needs this instead."""
    innovations = model.distribution.table[0].astype(float)
    return replace(
        model, distribution=resampled_distribution(innovations, "robust", float(innovations.std()))
    )


def held_fixed(sample: Sample, model: Model) -> tuple[str, ...]:
    """Names the regressors that depend on y, but that the paths do not rebuild."""
    unfollowed = (
        () if model.lags else (sample.design.names[term.column] for term in sample.lag_terms)
    )
    return tuple(dict.fromkeys((*sample.nonlinear_lags, *unfollowed)))
