"""This stage counts the breaks, by Bai and Perron's (1998) tests of l + 1 breaks against l.

The robust check asks whether there is any break. If there is, one more is added for as long as the
check finds another beside those, and the fit gains enough by it.
"""

import math
from collections.abc import Sequence

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._inference.options import InferenceOptions
from gpu_cusum._inference.verdict import null_models, searches, visible_change
from gpu_cusum._inference.verdict.checks import CoefficientFinding, check_coefficients
from gpu_cusum._inference.verdict.evidence import BreakEvidence
from gpu_cusum._inference.verdict.thresholds import thresholds
from gpu_cusum._inputs import model_terms
from gpu_cusum._inputs.samples import Sample
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._statistics.breaks.greedy_search import GreedySearch
from gpu_cusum._statistics.breaks.partitions import modified_bic_price
from gpu_cusum._statistics.models.model import Model

# The later tests only count breaks, for which p-values down to 0.001 or alpha / 20 are enough.
_LATER_PATHS, _LATER_REJECTIONS = 999, 20


def _more_breaks_pay(runner: Runner, evidence: BreakEvidence, check: CoefficientFinding) -> bool:
    """Asks whether more breaks give a lower modified BIC, under independent errors."""
    problem, count, rows = evidence.problem, evidence.count, len(evidence.sample.rows)
    best = evidence.partitioned(runner, max(count + 1, len(check.ends)))
    variance = best.rss[count] / max(1, rows - int(problem.parameters(np.array(count))))
    prices = np.array([modified_bic_price(ends, rows, len(problem.moving)) for ends in best.ends])
    return bool((best.rss + variance * prices)[count:].argmin())


def _add_a_break(
    runner: Runner, evidence: BreakEvidence, check: CoefficientFinding, *, is_robust: bool
) -> bool:
    """Counts the break that a test found if it pays, and says whether to look for another."""
    partitions = evidence.partitioned(runner, evidence.count + 1)
    if evidence.count + 1 == len(partitions.ends):
        return False
    must_pay = evidence.count and is_robust and thresholds().further_breaks_must_pay
    if must_pay and not _more_breaks_pay(runner, evidence, check):
        evidence.declined_another = True
        return False
    evidence.count += 1
    has_room = evidence.count < evidence.problem.max_breaks
    return has_room and not partitions.is_perfect(evidence.count)


def _any_break(
    model: Model, sample: Sample, search: GreedySearch, held: Sequence[int], seed: int
) -> tuple[Model, Floats, GreedySearch]:
    """Sets up the first test. Where the data chose the trend, it starts again without it."""
    if sample.chooses_trend and model.regression.regressors - sample.trend not in held:
        sample = model_terms.without_trend(sample)
        model = null_models.with_lags(sample, seed)
        search = searches.default_search(model, search.order, held, search.usual_segment)
        search = searches.choosing_trend(search, sample)
    return model, searches.freed_of_held(model, sample.residuals, search, held), search


def count_breaks(
    runner: Runner,
    model: Model,
    sample: Sample,
    batch: Sequence[BreakEvidence],
    order: int,
    inference: InferenceOptions,
    seed: int,
) -> None:
    """The series of the batch share their regressors and the order of their autoregression."""
    problem, null_model = batch[0].problem, null_models.null_model_of(inference.errors)
    usual = None if problem.adapts else problem.min_segment
    search = searches.default_search(model, order, problem.held, usual)
    question = _any_break(model, sample, search, problem.held, seed)
    paths, active, is_robust = inference.paths, list(batch), inference.errors == "robust"
    while True:
        checks = check_coefficients(runner, *question, seed, paths, null_model)
        tested, active = active, []
        for evidence, check in zip(tested, checks, strict=True):
            evidence.check = evidence.check or check
            evidence.pvalues.append(check.test.pvalue)
            is_significant = check.test.pvalue <= inference.alpha
            if is_significant and _add_a_break(runner, evidence, check, is_robust=is_robust):
                active.append(evidence)
        if not active:
            return
        given = np.array([evidence.ends for evidence in active]).T
        search = searches.beside_breaks(search, given, short_segments=problem.adapts)
        question = model, np.column_stack([one.beside_breaks() for one in active]), search
        paths = min(paths, max(_LATER_PATHS, math.ceil(_LATER_REJECTIONS / inference.alpha)))


def keep_visible(runner: Runner, evidence: BreakEvidence) -> None:
    """In a smooth curve any count is significant, so only the breaks that show are kept."""
    coefficients = (evidence.count + 1) * len(evidence.problem.moving)
    if visible_change.is_smooth(evidence.beside_breaks()[:, None], coefficients)[0]:
        evidence.partitioned(runner)
        fewest = evidence.count if evidence.count <= thresholds().few_breaks else 0
        evidence.count = max(fewest, evidence.visible_count())
        evidence.wanders, evidence.is_curve = not evidence.count, True
