"""How many breaks there are, by test: one more, for as long as the next is significant."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from gpu_cusum._arrays import Array
from gpu_cusum._inference import checks, nulls
from gpu_cusum._inference.segmenting import Partitioned, Segmenting
from gpu_cusum._inference.terms import Terms
from gpu_cusum._inputs.samples import Sample
from gpu_cusum._simulation.runner import Runner
from gpu_cusum._statistics.design import conditioned
from gpu_cusum._statistics.laws import Law
from gpu_cusum._statistics.model import Model
from gpu_cusum._statistics.splits import Splitting

_LOOK_AHEAD = 4


@dataclass(kw_only=True)
class Count:
    """Of one series."""

    breaks: int = 0
    pvalues: list[float] = field(default_factory=list)  # of each step that was taken
    # The rows before and after a regime that the first check found, but that is too short.
    too_short: tuple[int, int] | None = None


def _first_rules(model: Model, plan: Segmenting, order: int) -> Splitting:
    """With the default options these are the robust check's own."""
    design = model.regression
    dynamic = set(model.lags.columns if model.lags else ())
    fixed = [j for j in plan.moving if j not in dynamic]
    rules = checks.usual_splitting(model, order)
    if plan.held:
        basis = (
            np.linalg.qr(conditioned(design.matrix[:, fixed]))[0] if fixed else rules.basis[:, :0]
        )
        rules = replace(rules, basis=basis, lags=rules.lags * bool(dynamic & set(plan.moving)))
    usual = max(plan.shortest, rules.columns + 1)
    return replace(
        rules,
        shortest=min(usual, rules.columns + 2),
        usual=usual,
        most=max(1, min(_LOOK_AHEAD, model.observations // usual - 1)),
    )


def _too_short(starts: Array, shortest: int) -> tuple[int, int] | None:
    edges = [0, *np.flatnonzero(starts).tolist(), len(starts)]
    first, end = min(pairwise(edges), key=lambda pair: pair[1] - pair[0])
    return (first, end) if end - first < shortest else None


def count_by_test(
    runner: Runner,
    sample: Sample,
    plan: Segmenting,
    partitions: Sequence[Partitioned],
    terms: Terms,
    seed: int,
) -> list[Count]:
    model, counts = nulls.with_lags(sample, seed), [Count() for _ in partitions]
    law = terms.errors if isinstance(terms.errors, Law) else None
    for order, series in checks.by_order(model, sample.residuals, 0 if law else terms.order):
        rules, active = _first_rules(model, plan, order), series.tolist()
        for given in range(plan.most):
            if not (active := [i for i in active if not partitions[i].is_perfect(given)]):
                break
            residuals = sample.residuals[:, active]
            if given:
                ends = [partitions[i].ends[given] for i in active]
                fits = (plan.fit(residuals[:, place], own) for place, own in enumerate(ends))
                residuals = np.column_stack([f.residuals / f.residuals.std() for f in fits])
                most = min(rules.most, max(1, model.observations // rules.usual - 1 - given))
                rules = replace(rules, given=np.array(ends).T, shortest=rules.usual, most=most)
            found = checks.check_coefficients(
                runner, model, residuals, rules, seed, terms.paths, law
            )
            for place, i in enumerate(active):
                counts[i].pvalues.append(float(found.shares.pvalues[place]))
                counts[i].breaks += counts[i].pvalues[-1] <= terms.alpha
                if counts[i].breaks and not given:
                    counts[i].too_short = _too_short(found.splits.starts[:, place], plan.shortest)
            active = [i for i in active if counts[i].breaks > given]
    return counts


def pvalues_by_date(count: Count, partitioned: Partitioned) -> list[float]:
    """Each step's p-value goes to the break that is nearest to the date which that step added."""
    final: list[int] = partitioned.ends[count.breaks]
    found: dict[int, float] = {}
    for ends, pvalue in zip(partitioned.ends[1 : count.breaks + 1], count.pvalues, strict=False):
        free = np.array([end for end in final if end not in found])
        added = np.abs(np.subtract.outer(ends, [*found] or [0])).min(axis=1).argmax()
        found[int(free[np.abs(free - ends[added]).argmin()])] = pvalue
    return [found[end] for end in final]
