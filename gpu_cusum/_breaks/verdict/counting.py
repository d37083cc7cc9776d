"""Counts the breaks, by Bai and Perron's (1998) tests of l + 1 breaks against l.

The robust check asks whether there is any break. If there is, one more is added for as long as the
check finds another beside those, and the fit gains enough by it. Where the check has seen several
more, the test of the last of them comes first, and stands for those before it if it rejects.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._breaks.partitions import PartitionProblem
from gpu_cusum._breaks.verdict import diagnoses, null_models, searches
from gpu_cusum._breaks.verdict.checks import CoefficientFinding, check_by_times, check_coefficients
from gpu_cusum._breaks.verdict.evidence import BreakCount, BreakEvidence
from gpu_cusum._breaks.verdict.model_choice import left_out_seasons
from gpu_cusum._breaks.verdict.outliers import jittered, on_plateaus, without_outliers
from gpu_cusum._breaks.verdict.rivals import rival_of_breaks
from gpu_cusum._breaks.verdict.searches import is_smooth
from gpu_cusum._breaks.verdict.thresholds import thresholds
from gpu_cusum._data import model_terms
from gpu_cusum._data.options import InferenceOptions
from gpu_cusum._data.samples import Sample, part_of
from gpu_cusum._engine.runner import Runner
from gpu_cusum._models.break_search import GreedySearch
from gpu_cusum._models.design import conditioned
from gpu_cusum._models.model import Model

STEP_OR_LINE = "a small step and a gentle line fit it about equally well"
# The later tests only count breaks, for which p-values down to 0.001 or alpha / 20 are enough.
_LATER_PATHS, _LATER_REJECTIONS = 999, 20
# A test has settled once this many paths would have reached data at the level, and none has.
_SETTLING_REJECTIONS = 6


def _add_a_break(
    runner: Runner,
    evidence: BreakCount,
    check: CoefficientFinding,
    alpha: float,
    *,
    is_robust: bool,
) -> bool:
    """Counts the break that a test found if it pays, and says whether to look for another."""
    if evidence.count + 1 == len(evidence.best_ends(runner, evidence.count + 1)):
        return False
    must_pay = evidence.count and is_robust and thresholds().further_breaks_must_pay
    is_weak = check.test.pvalue > alpha / 2
    if must_pay and (
        is_weak or evidence.count_that_pays(runner, len(check.ends)) == evidence.count
    ):
        evidence.declined_another = True
        return False
    evidence.count += 1
    has_room = evidence.count < evidence.problem.max_breaks
    return has_room and not evidence.is_perfect()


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


def _between_times(
    runner: Runner,
    evidence: BreakEvidence,
    check: CoefficientFinding,
    given: int,
    seed: int,
    paths: int,
) -> CoefficientFinding:
    """Where rows share their times, a break must show from time to time as well."""
    problem = evidence.problem
    ends = evidence.partitioned(runner, given).ends[given] if given else []
    assert problem.boundaries is not None
    basis = np.linalg.qr(conditioned(problem.matrix[:, problem.moving]))[0]
    scores = basis * evidence.beside_breaks(ends)[:, None]
    by_times = check_by_times(runner, scores, problem.boundaries, ends, seed, paths)
    return replace(check, test=max(check.test, by_times or check.test))


def _beside_spells(
    runner: Runner, evidence: BreakCount, check: CoefficientFinding, given: int, alpha: float
) -> CoefficientFinding:
    """Where y has two values, the end of a chance spell must not pass for a break."""
    chain, is_settled = evidence.chain, not given and evidence.plateau_pvalue <= alpha
    if (
        is_settled
        or not (chain and chain.has_brief_spells)
        or len(np.unique(evidence.sample.y)) > 2
    ):
        return check
    depth = max(given + 1, len(check.ends))
    known = evidence.best_ends(runner, given)[given]
    further = evidence.quick_ends(runner, depth)[given + 1 : depth + 1]
    if (pvalue := chain.pvalue(known, further, check.price)) <= check.test.pvalue:
        return check
    evidence.declined_spells |= pvalue > alpha
    return replace(check, test=check.test._replace(pvalue=pvalue, standard_error=0))


def _leap(count: int, target: int) -> int:
    """The count that the next test takes as given."""
    return target if target + 1 - count >= thresholds().leap else count


def paths_of_later_tests(inference: InferenceOptions) -> int:
    return min(inference.paths, max(_LATER_PATHS, math.ceil(_LATER_REJECTIONS / inference.alpha)))


def after_test(
    runner: Runner,
    evidence: BreakCount,
    check: CoefficientFinding,
    given: int,
    limit: int,
    inference: InferenceOptions,
) -> tuple[int, int] | None:
    """Takes in a test beside `given` breaks, and gives the next test's count and limit, if any.

    The `limit` is the least count that is known to leave no further break.
    """
    is_robust = inference.errors == "robust"
    if is_robust and check.test.pvalue <= inference.alpha:
        check = _beside_spells(runner, evidence, check, given, inference.alpha)
    is_significant = check.test.pvalue <= inference.alpha
    evidence.check = evidence.check or check
    if not is_significant and given > evidence.count:
        return _leap(evidence.count, (evidence.count + given) // 2), given
    evidence.pvalues += [check.test.pvalue] * (1 + given - evidence.count)
    evidence.count = given
    if not (
        is_significant
        and _add_a_break(runner, evidence, check, inference.alpha, is_robust=is_robust)
    ):
        return None
    seen = min(len(check.ends), limit) * is_robust
    if _leap(evidence.count, seen - 1) > evidence.count:
        seen = min(seen, evidence.count_that_pays(runner, len(check.ends)))
    return _leap(evidence.count, seen - 1), limit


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
    fewest = math.ceil(_SETTLING_REJECTIONS / inference.alpha)
    later_paths = paths_of_later_tests(inference)
    question = _any_break(model, sample, search, problem.held, seed)
    known = [evidence.plateau_pvalue for evidence in batch]
    # The series and their limits, by the count of breaks that their next test takes as given.
    waiting: dict[int, list[tuple[BreakEvidence, int]]] = defaultdict(list)
    given, tested = 0, [(evidence, problem.max_breaks) for evidence in batch]
    for turn in itertools.count():
        # The number of tests is not known, so each stands for half of the progress that is left.
        with runner.as_part(range(2 ** (turn + 1) - 2, 2 ** (turn + 1) - 1), 2 ** (turn + 1)):
            checks = check_coefficients(
                runner,
                *question,
                seed,
                later_paths if turn else inference.paths,
                null_model,
                fewest_paths=fewest,
                known=() if turn else known,
            )
            for (evidence, limit), check in zip(tested, checks, strict=True):
                if evidence.problem.boundaries is not None and inference.errors == "robust":
                    check = _between_times(runner, evidence, check, given, seed, later_paths)
                if following := after_test(runner, evidence, check, given, limit, inference):
                    waiting[following[0]].append((evidence, following[1]))
        if not waiting:
            return
        tested = waiting.pop(given := min(waiting))
        ends = [evidence.partitioned(runner, given).ends[given] for evidence, _ in tested]
        beside = searches.beside_breaks(search, np.array(ends).T, short_segments=problem.adapts)
        left = [one.beside_breaks(own) for (one, _), own in zip(tested, ends, strict=True)]
        question = model, np.column_stack(left), beside


def keep_visible(runner: Runner, evidence: BreakEvidence) -> None:
    """In a smooth curve any count is significant, so only the breaks that show are kept."""
    coefficients = (evidence.count + 1) * len(evidence.problem.moving)
    if is_smooth(evidence.beside_breaks()[:, None], coefficients)[0]:
        evidence.partitioned(runner)
        fewest = evidence.count if evidence.count <= thresholds().few_breaks else 0
        # Beside a few tested breaks, more that are merely visible would be a random walk's swings.
        evidence.count = fewest or evidence.visible_count()
        evidence.wanders, evidence.is_curve = not evidence.count, True


def robust_verdict(
    runner: Runner,
    sample: Sample,
    problem: PartitionProblem,
    inference: InferenceOptions,
    seed: int,
    *,
    weighs_rivals: bool = True,
) -> list[BreakEvidence]:
    """Sets outliers aside, tests, counts, and weighs the rivals, on a model that was chosen.

    A named distribution takes the errors as independent, and every row as it is.
    """
    is_robust, seasons = inference.errors == "robust", left_out_seasons(sample)
    at_plateaus = on_plateaus(sample)[1] if is_robust else np.ones(len(sample.series))
    cleaned = without_outliers(sample, keep=inference.keep_outliers or not is_robust)
    sample, problem = cleaned.sample, problem.on(cleaned.sample.design)
    tested = jittered(sample, seed) if is_robust else sample
    jitters = (tested.y - sample.y) / sample.scales
    evidence = [
        BreakEvidence(
            sample=part_of(sample, np.array([place])),
            problem=problem,
            jitter=jitters[:, place],
            plateau_pvalue=at_plateaus[place],
            left_out_season=seasons[place],
            outliers=np.flatnonzero(set_aside).tolist(),
        )
        for place, set_aside in enumerate(cleaned.set_aside.T)
    ]
    model, asked = null_models.with_lags(sample, seed), inference.ar_order if is_robust else 0
    done = range(0)
    for order, series in searches.by_order(
        model, tested.residuals, asked, problem.held, is_frugal=sample.chooses_trend
    ):
        batch = [evidence[place] for place in series]
        done = range(done.stop, done.stop + len(series))
        with runner.as_part(done, len(evidence)):
            count_breaks(runner, model, part_of(tested, series), batch, order, inference, seed)
    for one in evidence:
        if one.count and sample.chooses_trend and is_robust:
            keep_visible(runner, one)
        elif one.check and one.pvalues[0] > inference.alpha:
            one.wanders = diagnoses.wanders(one.check.reflections, len(sample.rows))
            if one.wanders:
                one.partitioned(runner)
        if is_robust and thresholds().weighs_rivals and weighs_rivals:
            one.give_way_to(rival_of_breaks(one))
        if not one.count and not one.rival and diagnoses.step_and_line_both_fit(one):
            one.rival, one.doubted = STEP_OR_LINE, 1
            one.partitioned(runner)
    return evidence
