"""The robust checks of the coefficients and of the variance, for the series of one sample."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._backends.protocol import Purpose, Simulation, split
from gpu_cusum._inference import nulls
from gpu_cusum._simulation.runner import Runner
from gpu_cusum._simulation.sequential import MOST_PATHS, Shares, tail_shares
from gpu_cusum._statistics import autoregression, diagnostics
from gpu_cusum._statistics.checks import CoefficientCheck, VarianceCheck
from gpu_cusum._statistics.dating import variance_date
from gpu_cusum._statistics.laws import Law, Sampler, rearranged_law
from gpu_cusum._statistics.model import Model
from gpu_cusum._statistics.residuals import Residuals
from gpu_cusum._statistics.splits import Splits, Splitting
from gpu_cusum._statistics.sums import TINY

USUAL_SEGMENT = 0.15
_MOST_BREAKS = 4
_FEWEST_ROWS = 20
_SEASONS = (4, 12)
_MAY_BE_A_BREAK = 0.05
_MOST_COLUMNS, _MOST_PRODUCTS = 32, 3 * 10**7
_VALUES_AT_ONCE = 2_000_000


def objection_to_search(rows: int, columns: int, order: int | None) -> str | None:
    needed = max(_FEWEST_ROWS, 4 * (columns + 1), 5 * (order or 0))
    if rows < needed:
        asked = f" and an AR order of {order}" if order else ""
        return f"it needs {needed} observations for {columns} coefficient(s){asked}, and has {rows}"
    if columns > _MOST_COLUMNS or rows * columns**2 > _MOST_PRODUCTS:
        return (
            f"it takes at most {min(_MOST_COLUMNS, math.isqrt(_MOST_PRODUCTS // rows))} regressors "
            f"at this length, and has {columns}"
        )
    return None


def usual_splitting(model: Model, order: int) -> Splitting:
    rows, shortest = model.observations, model.regressors + 2
    usual = max(shortest, int(USUAL_SEGMENT * rows))
    return Splitting(
        basis=model.fixed.basis if model.fixed else np.zeros((rows, 0)),
        lags=len(model.lags or ()),
        shortest=shortest,
        usual=usual,
        most=min(_MOST_BREAKS, rows // usual - 1),
        order=order,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class CoefficientFinding:
    model: Model
    splits: Splits
    shares: Shares


def check_coefficients(
    runner: Runner,
    model: Model,
    residuals: Floats,
    rules: Splitting,
    seed: int,
    paths: int,
    law: Law | None = None,
) -> CoefficientFinding:
    """Under the data's own errors, or under the named `law`."""
    own = (
        replace(model, law=law, splitting=rules)
        if law
        else nulls.with_own_errors(model, residuals, rules, seed)
    )
    splits = Residuals(own, residuals).splits
    simulation = Simulation(own, (CoefficientCheck(),), seed, Purpose.CHECK)
    stage = "checking the coefficients"
    shares = tail_shares(runner, stage, simulation, splits.statistic, paths)
    return CoefficientFinding(model=own, splits=splits, shares=shares)


def check_variance(runner: Runner, innovations: Floats, seed: int, paths: int) -> Shares:
    squares = innovations**2 / ((innovations**2).mean(axis=0) + TINY) - 1
    squares /= np.sqrt((squares**2).sum(axis=0) + 1e-6)
    model = Model(len(squares), None, rearranged_law(squares, Sampler.SHUFFLE))
    process = VarianceCheck()
    observed = process.values(Residuals(model, squares))[0]
    simulation = Simulation(model, (process,), seed, Purpose.CHECK)
    stage = "checking the variance"
    return tail_shares(runner, stage, simulation, observed, paths)


@dataclass(frozen=True, eq=False, kw_only=True)
class Checked:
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
) -> list[Checked]:
    found = check_coefficients(runner, model, residuals, usual_splitting(model, order), seed, paths)
    splits, shares = found.splits, found.shares
    innovations = autoregression.whitened(splits.residuals, splits.reflections)
    # Breaks that are not there would be fitted to outliers, and spread them over a segment.
    innovations = np.where(shares.pvalues <= _MAY_BE_A_BREAK, innovations, found.model.law.table.T)
    variance, dates = check_variance(runner, innovations, seed, paths), variance_date(innovations)
    missed = diagnostics.missed_lag(innovations, order)
    return [
        Checked(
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
        for i, ar in enumerate(autoregression.coefficients(found.model.colour).T.tolist())
    ]


def _own_orders(model: Model, residuals: Floats) -> Ints:
    """By the length, or up to a later lag that plainly matters, such as a season's."""
    least, deviates = (
        autoregression.least_order(len(residuals)),
        autoregression.lag_deviates(residuals),
    )
    lags = np.arange(1, len(deviates) + 1)[:, None]
    matters = (np.abs(deviates) > np.where(np.isin(lags, _SEASONS), 2, 3)) & (lags > least)
    raised = np.flatnonzero(matters.any(axis=0))
    if len(raised):
        # A break makes every lag seem to matter, so it must show beside breaks too.
        searched = replace(model, splitting=usual_splitting(model, least))
        left = Residuals(searched, residuals[:, raised]).splits.residuals
        beside = autoregression.lag_deviates(left) * np.sign(deviates[:, raised])
        matters[:, raised] &= beside > np.clip(0.21 * np.sqrt(len(left)), 1.5, 3.5)
    return np.asarray((matters * lags).max(axis=0, initial=least))


def by_order(model: Model, residuals: Floats, order: int | None) -> Iterator[tuple[int, Ints]]:
    """Batches of series that have the same AR order: the one given, or each one's own."""
    for part in split(range(residuals.shape[1]), max(1, _VALUES_AT_ONCE // len(residuals))):
        orders = (
            _own_orders(model, residuals[:, part]) if order is None else np.full(len(part), order)
        )
        for own in np.unique(orders).tolist():
            yield own, part.start + np.flatnonzero(orders == own)


def check_series(
    runner: Runner, model: Model, residuals: Floats, order: int | None, seed: int, paths: int
) -> list[Checked]:
    found: dict[int, Checked] = {}
    paths = min(paths, MOST_PATHS)
    for own, series in by_order(model, residuals, order):
        checked = _check_some(runner, model, residuals[:, series], own, seed, paths)
        found.update(zip(series.tolist(), checked, strict=True))
    return [found[series] for series in range(len(found))]
