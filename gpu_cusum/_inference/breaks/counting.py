"""Breaks are counted by test: one more, for as long as the next is significant.

This is Bai and Perron's (1998) sequence of tests of l + 1 breaks against l, with the robust check
as each test.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from gpu_cusum._arrays import Array
from gpu_cusum._inference import null_models, robust_checks
from gpu_cusum._inference.breaks.partition_problem import OptimalPartitions, PartitionProblem
from gpu_cusum._inference.options import InferenceOptions
from gpu_cusum._inputs.samples import Sample
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._statistics.breaks.greedy_search import GreedySearch
from gpu_cusum._statistics.models.design import conditioned
from gpu_cusum._statistics.models.distributions import ErrorDistribution
from gpu_cusum._statistics.models.model import Model

# Each test allows for this many more breaks, or several large ones would pass for a unit root.
_LOOK_AHEAD = 4


@dataclass(kw_only=True)
class BreakCount:
    """Of one series."""

    breaks: int = 0
    pvalues: list[float] = field(default_factory=list)  # of each step that was taken
    # The rows before and after a regime that the first check found, but that is too short.
    too_short: tuple[int, int] | None = None


def _first_rules(model: Model, problem: PartitionProblem, order: int) -> GreedySearch:
    """With the default options these are the robust check's own."""
    design = model.regression
    dynamic = set(model.lags.columns if model.lags else ())
    fixed = [j for j in problem.moving if j not in dynamic]
    search = robust_checks.default_search(model, order)
    if problem.held:
        basis = (
            np.linalg.qr(conditioned(design.matrix[:, fixed]))[0] if fixed else search.basis[:, :0]
        )
        search = replace(
            search, basis=basis, lags=search.lags * bool(dynamic & set(problem.moving))
        )
    usual_segment = max(problem.min_segment, search.columns + 1)
    return replace(
        search,
        min_segment=min(usual_segment, search.columns + 2),
        usual_segment=usual_segment,
        max_breaks=max(1, min(_LOOK_AHEAD, model.observations // usual_segment - 1)),
    )


def _too_short(starts: Array, min_segment: int) -> tuple[int, int] | None:
    edges = [0, *np.flatnonzero(starts).tolist(), len(starts)]
    first, end = min(pairwise(edges), key=lambda pair: pair[1] - pair[0])
    return (first, end) if end - first < min_segment else None


def count_by_test(
    runner: Runner,
    sample: Sample,
    problem: PartitionProblem,
    partitions: Sequence[OptimalPartitions],
    inference: InferenceOptions,
    seed: int,
) -> list[BreakCount]:
    model, counts = null_models.with_lags(sample, seed), [BreakCount() for _ in partitions]
    distribution = inference.errors if isinstance(inference.errors, ErrorDistribution) else None
    for order, series in robust_checks.by_order(
        model, sample.residuals, 0 if distribution else inference.ar_order
    ):
        search, active = _first_rules(model, problem, order), series.tolist()
        for given in range(problem.max_breaks):
            if not (active := [i for i in active if not partitions[i].is_perfect(given)]):
                break
            residuals = sample.residuals[:, active]
            if given:
                ends = [partitions[i].ends[given] for i in active]
                fits = (
                    problem.fit(residuals[:, place], series_ends)
                    for place, series_ends in enumerate(ends)
                )
                residuals = np.column_stack([f.residuals / f.residuals.std() for f in fits])
                max_breaks = min(
                    search.max_breaks,
                    max(1, model.observations // search.usual_segment - 1 - given),
                )
                search = replace(
                    search,
                    given=np.array(ends).T,
                    min_segment=search.usual_segment,
                    max_breaks=max_breaks,
                )
            finding = robust_checks.check_coefficients(
                runner, model, residuals, search, seed, inference.paths, distribution
            )
            for place, i in enumerate(active):
                counts[i].pvalues.append(float(finding.shares.pvalues[place]))
                counts[i].breaks += counts[i].pvalues[-1] <= inference.alpha
                if counts[i].breaks and not given:
                    counts[i].too_short = _too_short(
                        finding.splits.starts[:, place], problem.min_segment
                    )
            active = [i for i in active if counts[i].breaks > given]
    return counts


def pvalues_by_date(count: BreakCount, partitioned: OptimalPartitions) -> list[float]:
    """Each step's p-value goes to the break that is nearest to the date which that step added."""
    final: list[int] = partitioned.ends[count.breaks]
    by_date: dict[int, float] = {}
    for ends, pvalue in zip(partitioned.ends[1 : count.breaks + 1], count.pvalues, strict=False):
        free = np.array([end for end in final if end not in by_date])
        added = np.abs(np.subtract.outer(ends, [*by_date] or [0])).min(axis=1).argmax()
        by_date[int(free[np.abs(free - ends[added]).argmin()])] = pvalue
    return [by_date[end] for end in final]
