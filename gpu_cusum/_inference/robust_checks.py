"""These are the robust checks of the coefficients and of the variance.

The first ranks the gain from a search for breaks among those of a sieve wild bootstrap. The second
ranks the CUSUM of the squared innovations among their permutations.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._backends.protocol import Purpose, Simulation, split
from gpu_cusum._inference import null_models
from gpu_cusum._simulation.execution import stages
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._simulation.pvalues.sequential import (
    MAX_SEQUENTIAL_PATHS,
    SequentialPValues,
    sequential_pvalues,
)
from gpu_cusum._statistics.breaks.check_statistics import CoefficientCheck, VarianceCheck
from gpu_cusum._statistics.breaks.dating import variance_date
from gpu_cusum._statistics.breaks.greedy_search import GreedyPartition, GreedySearch
from gpu_cusum._statistics.models import autoregression, diagnostics
from gpu_cusum._statistics.models.distributions import (
    ErrorDistribution,
    Sampler,
    rearranged_distribution,
)
from gpu_cusum._statistics.models.model import Model
from gpu_cusum._statistics.models.residuals import Residuals
from gpu_cusum._statistics.sums import TINY

# This is Andrews's (1993) trimming, and R's default.
USUAL_SEGMENT = 0.15
_MAX_BREAKS = 4
_MIN_ROWS = 20
_SEASONS = (4, 12)
_MAY_BE_A_BREAK = 0.05
_MAX_COLUMNS, _MAX_PRODUCTS = 32, 3 * 10**7
_VALUES_AT_ONCE = 2_000_000


def objection_to_search(rows: int, columns: int, order: int | None) -> str | None:
    needed = max(_MIN_ROWS, 4 * (columns + 1), 5 * (order or 0))
    if rows < needed:
        asked = f" and an AR order of {order}" if order else ""
        return f"it needs {needed} observations for {columns} coefficient(s){asked}, and has {rows}"
    if columns > _MAX_COLUMNS or rows * columns**2 > _MAX_PRODUCTS:
        return (
            f"it takes at most {min(_MAX_COLUMNS, math.isqrt(_MAX_PRODUCTS // rows))} regressors "
            f"at this length, and has {columns}"
        )
    return None


def default_search(model: Model, order: int) -> GreedySearch:
    rows, min_segment = model.observations, model.regressors + 2
    usual_segment = max(min_segment, int(USUAL_SEGMENT * rows))
    return GreedySearch(
        basis=model.fixed.basis if model.fixed else np.zeros((rows, 0)),
        lags=len(model.lags or ()),
        min_segment=min_segment,
        usual_segment=usual_segment,
        max_breaks=min(_MAX_BREAKS, rows // usual_segment - 1),
        order=order,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class CoefficientFinding:
    model: Model
    splits: GreedyPartition
    shares: SequentialPValues


def check_coefficients(
    runner: Runner,
    model: Model,
    residuals: Floats,
    search: GreedySearch,
    seed: int,
    paths: int,
    distribution: ErrorDistribution | None = None,
) -> CoefficientFinding:
    """Under the data's own errors, or under the named `distribution`."""
    null_model = (
        replace(model, distribution=distribution, greedy_search=search)
        if distribution
        else null_models.with_fitted_errors(model, residuals, search, seed)
    )
    splits = Residuals(null_model, residuals).splits
    simulation = Simulation(null_model, (CoefficientCheck(),), seed, Purpose.CHECK)
    stage = stages.COEFFICIENT_CHECK
    shares = sequential_pvalues(runner, stage, simulation, splits.statistic, paths)
    return CoefficientFinding(model=null_model, splits=splits, shares=shares)


def check_variance(runner: Runner, innovations: Floats, seed: int, paths: int) -> SequentialPValues:
    squares = innovations**2 / ((innovations**2).mean(axis=0) + TINY) - 1
    squares /= np.sqrt((squares**2).sum(axis=0) + 1e-6)
    model = Model(len(squares), None, rearranged_distribution(squares, Sampler.SHUFFLE))
    process = VarianceCheck()
    observed = process.values(Residuals(model, squares))[0]
    simulation = Simulation(model, (process,), seed, Purpose.CHECK)
    stage = stages.VARIANCE_CHECK
    return sequential_pvalues(runner, stage, simulation, observed, paths)


@dataclass(frozen=True, eq=False, kw_only=True)
class RobustFindings:
    """Of one series. Rows count from 0, and are the last before a break."""

    pvalue: float
    pvalue_se: float
    paths: int
    breaks: list[int]
    ar: list[float]
    residuals: Floats  # that allow for the breaks
    variance_pvalue: float
    variance_pvalue_se: float
    variance_paths: int
    variance_break: int
    missed_lag: int  # 0 unless the AR order is plainly too low


def _check_some(
    runner: Runner, model: Model, residuals: Floats, order: int, seed: int, paths: int
) -> list[RobustFindings]:
    finding = check_coefficients(
        runner, model, residuals, default_search(model, order), seed, paths
    )
    splits, shares = finding.splits, finding.shares
    innovations = autoregression.whitened(splits.residuals, splits.reflections)
    # Breaks that are not there would be fitted to outliers, and spread them over a segment.
    innovations = np.where(
        shares.pvalues <= _MAY_BE_A_BREAK, innovations, finding.model.distribution.table.T
    )
    variance, dates = check_variance(runner, innovations, seed, paths), variance_date(innovations)
    missed = diagnostics.missed_lag(innovations, order)
    return [
        RobustFindings(
            pvalue=float(shares.pvalues[i]),
            pvalue_se=float(shares.errors[i]),
            paths=int(shares.paths[i]),
            breaks=(np.flatnonzero(splits.starts[:, i]) - 1).tolist(),
            ar=ar,
            residuals=splits.residuals[:, i],
            variance_pvalue=float(variance.pvalues[i]),
            variance_pvalue_se=float(variance.errors[i]),
            variance_paths=int(variance.paths[i]),
            variance_break=int(dates[i]),
            missed_lag=int(missed[i]),
        )
        for i, ar in enumerate(autoregression.coefficients(finding.model.ar_reflections).T.tolist())
    ]


def _series_orders(model: Model, residuals: Floats) -> Ints:
    """By the length, or up to a later lag that plainly matters, such as a season's."""
    least, deviates = (
        autoregression.default_order(len(residuals)),
        autoregression.lag_deviates(residuals),
    )
    lags = np.arange(1, len(deviates) + 1)[:, None]
    matters = (np.abs(deviates) > np.where(np.isin(lags, _SEASONS), 2, 3)) & (lags > least)
    raised = np.flatnonzero(matters.any(axis=0))
    if len(raised):
        # A break makes every lag seem to matter, so it must show beside breaks too.
        searched = replace(model, greedy_search=default_search(model, least))
        left = Residuals(searched, residuals[:, raised]).splits.residuals
        beside = autoregression.lag_deviates(left) * np.sign(deviates[:, raised])
        matters[:, raised] &= beside > np.clip(0.21 * np.sqrt(len(left)), 1.5, 3.5)
    return np.asarray((matters * lags).max(axis=0, initial=least))


def by_order(model: Model, residuals: Floats, order: int | None) -> Iterator[tuple[int, Ints]]:
    """Batches of series that have the same AR order: the one given, or each one's own."""
    for part in split(range(residuals.shape[1]), max(1, _VALUES_AT_ONCE // len(residuals))):
        orders = (
            _series_orders(model, residuals[:, part])
            if order is None
            else np.full(len(part), order)
        )
        for shared_order in np.unique(orders).tolist():
            yield shared_order, part.start + np.flatnonzero(orders == shared_order)


def check_series(
    runner: Runner, model: Model, residuals: Floats, order: int | None, seed: int, paths: int
) -> list[RobustFindings]:
    by_series: dict[int, RobustFindings] = {}
    paths = min(paths, MAX_SEQUENTIAL_PATHS)
    for series_order, series in by_order(model, residuals, order):
        checked = _check_some(runner, model, residuals[:, series], series_order, seed, paths)
        by_series.update(zip(series.tolist(), checked, strict=True))
    return [by_series[series] for series in range(len(by_series))]
