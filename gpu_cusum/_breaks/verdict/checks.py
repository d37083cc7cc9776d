"""The robust checks of the coefficients and of the variance.

The first ranks the statistic of a search for breaks among those of the null model's paths. The
second ranks the CUSUM of the squared innovations among their permutations.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpu_cusum._arrays import TINY, Floats, Ints
from gpu_cusum._backends.choose import Workload
from gpu_cusum._backends.protocol import Purpose, Simulation
from gpu_cusum._breaks.verdict import null_models, searches
from gpu_cusum._breaks.verdict.thresholds import thresholds
from gpu_cusum._data.samples import Sample
from gpu_cusum._engine import stages
from gpu_cusum._engine.pvalues import SimulatedPValue, sequential_pvalues
from gpu_cusum._engine.runner import Runner
from gpu_cusum._models import autoregression
from gpu_cusum._models.break_search import GreedyPartition, GreedySearch
from gpu_cusum._models.design import Design
from gpu_cusum._models.errors import NORMAL
from gpu_cusum._models.model import Model, Residuals
from gpu_cusum._models.processes.checks import CoefficientCheck, VarianceCheck

# In rows times breaks. A larger search has fewer paths in proportion, if none of them comes up to
# the data: more would only lower a p-value that is already far below the level.
_USUAL_SEARCH = 2_400
# Rows are checked by their times where those are this many, and hold this many rows on average.
_FEWEST_TIMES, _ROWS_A_TIME = 8, 1.5


@dataclass(frozen=True, eq=False, kw_only=True)
class CoefficientFinding:
    """This is what the check of one series found."""

    test: SimulatedPValue
    reflections: Floats  # of the simulated errors
    ends: list[int]  # the rows before each break of the search's best partition
    price: float  # of each break after the first
    has_lines: bool
    residuals: Floats  # of that partition
    innovations: Floats
    # What the best levels, one line and the best broken lines save, as in `GreedyPartition`.
    level_saving: float
    line_saving: float
    bent_saving: float


def _with_lines(
    search: GreedySearch, residuals: Floats, best: GreedyPartition
) -> tuple[GreedySearch, Floats]:
    """Where one line beats one level, it comes off the errors, and goes into every path instead."""
    assert search.line is not None
    sizes = (search.line @ residuals) * (best.line_saving > search.plain_line_price)
    errors = residuals - np.outer(search.line, sizes)
    scales = np.where(sizes, errors.std(axis=0) + TINY, 1)
    limit = thresholds().steepest_line * len(residuals)
    return replace(search, line_sizes=np.clip(sizes / scales, -limit, limit)), errors / scales


def check_coefficients(
    runner: Runner,
    model: Model,
    residuals: Floats,
    search: GreedySearch,
    seed: int,
    paths: int,
    null_model: null_models.NullModel,
    *,
    fewest_paths: int | None = None,
    known: Sequence[float] = (),
) -> list[CoefficientFinding]:
    """A costly test may stop at `fewest_paths`. `known` are other tests' p-values."""
    findings = {}
    for deep, series, partition in searches.by_look_ahead(model, residuals, search):
        unbroken = residuals[:, series]
        if deep.chooses_trend:
            deep, unbroken = _with_lines(deep, unbroken, partition)
        null, unbroken = null_model.fit(replace(model, greedy_search=deep), unbroken, seed)
        simulation = Simulation(null, (CoefficientCheck(),), seed, Purpose.CHECK)
        affordable = int(paths * _USUAL_SEARCH / (len(residuals) * deep.max_breaks))
        settled = min(paths, max(fewest_paths or paths, affordable))
        tests = sequential_pvalues(
            runner, stages.COEFFICIENT_CHECK, simulation, partition.statistic, paths, settled
        )
        for i in range(len(tests)) if len(known) else ():
            if (pvalue := max(known[series[i]], 1 / (paths + 1))) < tests[i].pvalue:
                tests[i] = SimulatedPValue(pvalue, 0, paths)
        broken = autoregression.whitened(partition.residuals, partition.reflections)
        for i, test in enumerate(tests):
            findings[series[i]] = CoefficientFinding(
                test=test,
                reflections=null.ar_reflections[:, i] if len(null.ar_reflections) else np.zeros(0),
                ends=np.flatnonzero(partition.starts[:, i]).tolist(),
                price=deep.price,
                level_saving=float(partition.level_saving[i]),
                line_saving=float(partition.line_saving[i]),
                bent_saving=float(partition.bent_saving[i]),
                has_lines=bool(partition.has_lines[i]),
                residuals=partition.residuals[:, i],
                # Breaks that are not there would be fitted to large errors, and spread them.
                innovations=(broken if test.pvalue <= thresholds().may_be_a_break else unbroken)[
                    :, i
                ],
            )
    return [findings[series] for series in range(len(findings))]


def check_by_times(
    runner: Runner, scores: Floats, boundaries: Ints, ends: Sequence[int], seed: int, paths: int
) -> SimulatedPValue | None:
    """Checks the [row, column] scores when they are added up within each time.

    Rows that share a time may share a shock too, which a check of the rows would take for a regime.
    """
    sums = np.add.reduceat(scores, np.append(0, boundaries))
    if not _FEWEST_TIMES <= len(sums) <= len(scores) / _ROWS_A_TIME:
        return None
    model = Model(len(sums), Design(np.ones((len(sums), 1)), ["1"]), NORMAL)
    search = searches.default_search(model, autoregression.default_order(len(sums)))
    if ends:
        given = np.tile(np.searchsorted(boundaries, ends)[:, None] + 1, sums.shape[1])
        search = searches.beside_breaks(search, given, short_segments=True)
    sums = (sums - sums.mean(axis=0)) / (sums.std(axis=0) + TINY)
    checks = check_coefficients(
        runner, model, sums, search, seed, paths, null_models.SieveWildBootstrap()
    )
    least = min(check.test for check in checks)
    return least._replace(pvalue=min(1, len(checks) * least.pvalue))


def check_variance(
    runner: Runner, innovations: Floats, seed: int, paths: int
) -> list[SimulatedPValue]:
    squares = innovations**2 / ((innovations**2).mean(axis=0) + TINY) - 1
    squares /= np.sqrt((squares**2).sum(axis=0) + 1e-6)
    model = null_models.Permutation().fit(Model(len(squares), None, NORMAL), squares, seed).model
    process = VarianceCheck()
    observed = process.values(Residuals(model, squares))[0]
    simulation = Simulation(model, (process,), seed, Purpose.CHECK)
    return sequential_pvalues(runner, stages.VARIANCE_CHECK, simulation, observed, paths)


# The checks of the coefficients and of the variance, and one more for a first break.
_CHECKS_IN_A_ROW = 3


def expected_work(samples: Sequence[Sample], paths: int) -> Workload:
    """Estimates what checking these series costs, by which `auto` chooses a backend.

    A path's search costs a few draws for each row and coefficient. One series takes every path if
    it has a break, while most of a panel's series stop after a few hundred.
    """
    each = sum(len(s.series) * len(s.rows) * (2 + s.design.regressors) for s in samples)
    series = sum(len(sample.series) for sample in samples)
    draws = 4 * each * max(paths // max(series, 1), paths // 20)
    # Each design's checks follow one another, and each lasts on a GPU as long as one path does.
    lone = sum(_CHECKS_IN_A_ROW * 4 * len(s.rows) * (2 + s.design.regressors) for s in samples)
    return Workload(draws, lone_draws=lone)
