"""`break_test` and `recursive_residuals`: exact tests on the user's own regression."""

import hashlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpu_cusum._api import options
from gpu_cusum._api.choices import choose, error_law
from gpu_cusum._api.findings import Observed, findings
from gpu_cusum._api.inputs import read_regression
from gpu_cusum._api.jobs import job, recorded
from gpu_cusum._api.samples import Sample, gather_samples, part_of
from gpu_cusum._arrays import Floats
from gpu_cusum._errors import InputError, warn
from gpu_cusum._files import PathLike
from gpu_cusum._labels import labels_of
from gpu_cusum._records import Series
from gpu_cusum._results import BreakTestResult
from gpu_cusum._simulation.ranking import rank
from gpu_cusum._statistics.design import MAX_REGRESSORS
from gpu_cusum._statistics.laws import Law, resampled_law

_FEWEST_TO_RESAMPLE = 8
_MOST_WARNINGS = 10


def _own_law(sample: Sample) -> Law:
    """The residuals of one series, each freed of the shrinkage that its leverage causes."""
    kept = 1 - (sample.design.basis**2).sum(axis=1)
    pool = sample.residuals[kept > 1e-8, 0] / np.sqrt(kept[kept > 1e-8])
    if len(pool) - sample.design.regressors < _FEWEST_TO_RESAMPLE:
        raise InputError(
            f"too few observations to resample the residuals, which needs {_FEWEST_TO_RESAMPLE} "
            "more than there are coefficients: name an error law instead"
        )
    return resampled_law(pool)


def _digest(all_observed: Sequence[Observed]) -> str:
    """Of all that the simulations depend on."""
    models = [observed.simulation.model for observed in all_observed]
    parts = [m.regression.digest.encode() + m.law.table.astype("<f4").tobytes() for m in models]
    return hashlib.sha256(b"".join(parts)).hexdigest()[:32]


def _pass_on_warnings(found: Sequence[Series]) -> None:
    several = len(found) > 1
    messages = [f"{s.name} was not tested: {s.verdict}" for s in found if not s.tests]
    messages += [f"{s.name}: {text}" if several else text for s in found for text in s.warnings]
    for message in messages[:_MOST_WARNINGS]:
        warn(message)
    if len(messages) > _MOST_WARNINGS:
        warn(f"the result's series hold {len(messages) - _MOST_WARNINGS:,} more such warnings")


def break_test(
    y: Any,
    X: Any = None,
    *,
    data: Any = None,
    time: Any = None,
    lags: int = 0,
    intercept: bool = True,
    drop_missing: bool = False,
    process: options.Names | None = None,
    boundary: str | None = None,
    nu: float | None = None,
    alpha: float = 0.05,
    sigma: str = "rms",
    errors: str = "normal",
    paths: options.Count = 99_999,
    seed: int = 0,
    backend: str = "auto",
    threads: int | None = None,
    memory: int | str | None = None,
    devices: int | str | Sequence[int] | None = None,
    scheduler: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool = False,
) -> BreakTestResult:
    """Test whether a regression changed, and when, by simulating on its own design.

    Parameters
    ----------
    y, X
        Arrays or pandas objects, with a column of `y` for each series; or, with `data`, column
        names or a formula such as "y ~ x"; or a fitted statsmodels OLS result.
    time
        Labels for the rows, or the name of their column in `data`. The rows are sorted by them.
        By default a pandas index labels the rows, and otherwise they are counted from 1.
    lags
        How many lags of y to add as regressors. The p-values are then approximate.
    drop_missing
        Whether to drop rows inside the sample that lack a value. The ends are always trimmed.
    process
        By default "cusum", "cusumsq" and "ols-cusum".
    alpha
        The level of the bands and of the verdict.
    errors
        As in `simulate_bounds`, or "residuals" to resample them.

    The other parameters are those of `simulate_bounds`.

    Examples
    --------
    >>> from gpu_cusum import nile
    >>> result = break_test(nile())
    >>> result.reject, result.break_estimate
    (True, 1898)
    >>> round(result["ols-cusum"].conventional.statistic, 4)
    2.9518
    """
    chosen = choose(
        process,
        boundary,
        nu,
        sigma,
        seed,
        methods=["calibrated"],
        defaults=("cusum", "cusumsq", "ols-cusum"),
        has_design=True,
    )
    level, *other_levels = options.alphas(alpha)
    if other_levels:
        raise InputError("a test takes one alpha: its p-values serve for every other level")
    count = options.count("paths", paths, 1, options.MAX_PATHS)
    if 1 / (count + 1) > level:
        raise InputError(
            f"too few paths for alpha = {level:g}: a test needs at least "
            f"{math.ceil(1 / level - 1 - 1e-9):,}, but has {count:,}"
        )
    law = None if str(errors).strip().lower() == "residuals" else error_law(errors)
    lags = options.count("lags", lags, 0, MAX_REGRESSORS)
    resources = options.resources(
        backend, threads, memory, devices, scheduler, checkpoint, progress
    )
    regression = read_regression(y, X, data, time, intercept=intercept, drop_missing=drop_missing)

    samples, faults = gather_samples(regression, lags, drop_missing=drop_missing)
    if law is None:
        samples = [part_of(s, np.array([i])) for s in samples for i in range(len(s.series))]
    all_observed, boundaries = [], chosen.boundaries("calibrated")
    for sample in samples:
        try:
            simulation = chosen.simulation(len(sample.rows), sample.design, law or _own_law(sample))
            all_observed.append(Observed(sample, simulation, boundaries, chosen.nu, level, count))
        except InputError as error:
            faults |= dict.fromkeys(sample.series.tolist(), str(error))
    if not all_observed:
        raise InputError(faults[0] if len(faults) == 1 else f"no series can be tested: {faults[0]}")

    settings = chosen.settings() | {
        "alpha": level,
        "errors": law.name if law else "residuals",
        "paths": count,
        "formula": y if isinstance(y, str) and "~" in y else None,
        "lags": lags,
        "intercept": bool(intercept),
        "drop_missing": bool(drop_missing),
        "design_digest": _digest(all_observed),
    }
    names, index = regression.y_names, regression.labels
    labels, time_type = labels_of(pd.Index(regression.rows) if index is None else index)
    found = {series: Series(names[series], "untested", why) for series, why in faults.items()}
    with job("test", settings, resources) as runner:
        for number, own in enumerate(all_observed, start=1):
            of = f" {number} of {len(all_observed)}" if len(all_observed) > 1 else ""
            with runner.within(f"simulation{of}"):
                ranking = rank(runner, own.simulation, boundaries, own.nu, level, count, own.values)
            tested = findings(own, ranking, names, labels, time_type)
            found.update(zip(own.sample.series.tolist(), tested, strict=True))
    ordered = tuple(found[series] for series in range(len(names)))
    _pass_on_warnings(ordered)
    return BreakTestResult(recorded(settings, runner), ordered)


def recursive_residuals(
    y: Any,
    X: Any = None,
    *,
    data: Any = None,
    time: Any = None,
    lags: int = 0,
    intercept: bool = True,
    drop_missing: bool = False,
) -> Floats:
    """The T - k standardised one-step forecast errors, whose squares sum to the OLS RSS.

    The rows that are skipped are those that raise the rank of X: usually the first k. Several
    series give a column each. The parameters are those of `break_test`.

    >>> recursive_residuals([1.0, 3.0, 5.0, 1.0]).round(4).tolist()
    [1.4142, 2.4495, -1.7321]
    """
    lags = options.count("lags", lags, 0, MAX_REGRESSORS)
    regression = read_regression(y, X, data, time, intercept=intercept, drop_missing=drop_missing)
    samples, faults = gather_samples(regression, lags, drop_missing=drop_missing)
    if faults:
        raise InputError(faults[min(faults)])
    if len(samples) > 1:
        raise InputError("these series differ in their rows or regressors: pass one at a time")
    sample = samples[0]
    found = sample.design.recursive_residuals(sample.residuals) * sample.scales
    return found[:, 0] if found.shape[1] == 1 and np.ndim(y) != 2 else found
