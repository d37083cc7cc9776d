"""This module gives the robust verdict on breaks, which `test` and `breaks` share.

Outliers are set aside, and the robust check asks whether there is any break. If there is, one more
is added for as long as the check finds another beside those, and the fit gains enough by it. That
is Bai and Perron's (1998) sequence of tests of l + 1 breaks against l. If there is none, the series
either returns to its model or wanders.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._inference import null_models, searches, visible_change
from gpu_cusum._inference.model_choice import left_out_seasons
from gpu_cusum._inference.options import InferenceOptions
from gpu_cusum._inference.outliers import without_outliers
from gpu_cusum._inference.partition_problem import (
    DEFAULT_MAX_BREAKS,
    OptimalPartitions,
    PartitionProblem,
)
from gpu_cusum._inference.robust_checks import CoefficientFinding, check_coefficients
from gpu_cusum._inputs import model_terms
from gpu_cusum._inputs.samples import Sample, part_of
from gpu_cusum._inputs.source import Season
from gpu_cusum._simulation.execution import stages
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._statistics.breaks.greedy_search import GreedySearch
from gpu_cusum._statistics.breaks.partitions import modified_bic_price
from gpu_cusum._statistics.breaks.regimes import RegimeFit
from gpu_cusum._statistics.models import autoregression
from gpu_cusum._statistics.models.distributions import ErrorDistribution
from gpu_cusum._statistics.models.model import Model

# T times (1 - persistence) is below this for 19 random walks in 20, as in Dickey and Fuller's test.
_UNIT_ROOT_DISTANCE = 15
# In a short series that would take in errors that plainly do return, so it stops here.
_MIN_WANDERING = 0.8
# More breaks than this, of which none stands out, only trace a curve.
_FEW_BREAKS = 2
# The later tests only count breaks, for which p-values down to 0.001 or alpha / 20 are enough.
_LATER_PATHS, _LATER_REJECTIONS = 999, 20


@dataclass(eq=False, kw_only=True)
class BreakEvidence:
    """What is known of one series. Its dates are counts of the rows before the breaks."""

    sample: Sample  # of this series alone, with its outliers replaced
    problem: PartitionProblem
    outliers: list[int] = field(default_factory=list)  # rows, from 0
    check: CoefficientFinding | None = None  # for any break at all
    pvalues: list[float] = field(default_factory=list)  # of each test that was made
    count: int = 0
    declined_another: bool = False  # a break that was significant, but gained too little
    wanders: bool = False
    is_curve: bool = False  # whether the count is of the breaks that are visible in a smooth curve
    left_out_season: Season | None = None
    partitions: OptimalPartitions | None = None

    def partitioned(self, runner: Runner, depth: int = DEFAULT_MAX_BREAKS) -> OptimalPartitions:
        """The best partitions, which are searched for again if they do not go so deep."""
        held = 0 if self.partitions is None else len(self.partitions.ends) - 1
        if self.partitions is None or held < min(depth, self.problem.max_breaks):
            self.partitions = self.problem.search(
                runner,
                self.sample.residuals[:, 0],
                max(depth, 2 * held, DEFAULT_MAX_BREAKS),
                lambda done: runner.report(stages.PARTITIONS, done),
            )
        return self.partitions

    @property
    def ends(self) -> list[int]:
        return self.partitions.ends[self.count] if self.partitions else []

    def visible_count(self) -> int:
        """Among the best partitions, of a series that is a smooth curve."""
        assert self.partitions is not None
        unbroken = (
            model_terms.without_trend(self.sample) if self.sample.chooses_trend else self.sample
        )
        whole = len(self.sample.rows) * float(unbroken.scales[0] / self.sample.scales[0]) ** 2
        sizes = visible_change.sizes(self.partitions.rss / whole, has_lines=self.sample.trend)
        # A line that was chosen may be all that there is to see.
        fewest = 0 if self.sample.chooses_trend and self.sample.trend else 1
        return fewest + int(sizes[fewest:].argmin())

    @property
    def possible_ends(self) -> list[int]:
        """Where a series that wanders changes most."""
        return (
            self.partitions.ends[self.visible_count()] if self.wanders and self.partitions else []
        )

    @cached_property
    def fit(self) -> RegimeFit:
        """Once the count is final.

        It is on the scale of the sample's residuals. The outliers have no say in it.
        """
        y = self.sample.y[:, 0] / self.sample.scales[0]
        return self.problem.fit_without(y, self.ends, self.outliers)

    @property
    def fitted(self) -> Floats:
        """In the units of y."""
        y, scale = self.sample.y[:, 0], float(self.sample.scales[0])
        if not (self.count or self.outliers):
            return np.asarray(y - scale * self.sample.residuals[:, 0])
        return np.asarray(scale * (self.fit.y - self.fit.residuals))

    @property
    def too_short(self) -> tuple[int, int] | None:
        """The rows before and after a regime that the check found, but that is not allowed."""
        if not (self.check and self.count):
            return None
        edges = [0, *self.check.ends, len(self.sample.rows)]
        first, end = min(pairwise(edges), key=lambda pair: pair[1] - pair[0])
        return (first, end) if end - first < self.problem.min_segment else None

    def in_order_found(self) -> list[int]:
        """Each test is given the break that is nearest to the date which that test added."""
        ordered: list[int] = []
        for ends in self.partitions.ends[1 : self.count + 1] if self.partitions else ():
            free = np.array([end for end in self.ends if end not in ordered])
            added = np.abs(np.subtract.outer(ends, ordered or [0])).min(axis=1).argmax()
            ordered.append(int(free[np.abs(free - ends[added]).argmin()]))
        return ordered


def wanders(reflections: Floats, rows: int) -> bool:
    """By the normalised bias of the augmented Dickey-Fuller test."""
    weights = autoregression.coefficients(reflections[:, None])[:, 0]
    # An autoregression whose weight lies on its later lags returns that much more slowly.
    mean_lag = max(1, 1 + weights @ np.arange(len(weights)))
    distance = rows * (1 - weights.sum()) / mean_lag
    return bool(weights.sum() > _MIN_WANDERING and distance < _UNIT_ROOT_DISTANCE)


def _beside_breaks(evidence: BreakEvidence) -> Floats:
    residuals = evidence.problem.fit_without(
        evidence.sample.residuals[:, 0], evidence.ends, evidence.outliers
    ).residuals
    return np.asarray(residuals / (residuals.std() or 1))


def _more_breaks_pay(runner: Runner, evidence: BreakEvidence, check: CoefficientFinding) -> bool:
    """Whether a partition with more breaks has a lower modified BIC, under independent errors.

    Tests at a fixed level add a false break to that share of all broken series, however long. Its
    fit then leaves residuals that are negatively correlated, beside which still more seem real.
    """
    problem, count, rows = evidence.problem, evidence.count, len(evidence.sample.rows)
    best = evidence.partitioned(runner, max(count + 1, len(check.ends)))
    # The differences of the residuals are not inflated by the breaks that are yet to be found.
    by_differences = np.mean(np.diff(_beside_breaks(evidence)) ** 2) / 2 / rows
    spare = max(1, rows - int(problem.parameters(np.array(count))))
    variance = best.rss[count] * min(1 / spare, by_differences)
    prices = np.array([modified_bic_price(ends, rows, len(problem.moving)) for ends in best.ends])
    return bool((best.rss + variance * prices)[count:].argmin())


def _first_checks(
    runner: Runner,
    model: Model,
    sample: Sample,
    search: GreedySearch,
    held: Sequence[int],
    inference: InferenceOptions,
    seed: int,
) -> list[CoefficientFinding]:
    """Where the data chose the trend, the test starts again from the model without it."""
    if sample.chooses_trend and model.regression.regressors - sample.trend not in held:
        sample = model_terms.without_trend(sample)
        model, usual = null_models.with_lags(sample, seed), search.usual_segment
        search = searches.choosing_trend(
            searches.default_search(model, search.order, held, usual), sample
        )
    residuals = searches.freed_of_held(model, sample.residuals, search, held)
    distribution = inference.errors if isinstance(inference.errors, ErrorDistribution) else None
    return check_coefficients(runner, model, residuals, search, seed, inference.paths, distribution)


def _count(
    runner: Runner,
    model: Model,
    sample: Sample,
    batch: Sequence[BreakEvidence],
    order: int,
    inference: InferenceOptions,
    seed: int,
) -> None:
    """Of series that share their regressors and the order of their autoregression."""
    problem, errors = batch[0].problem, inference.errors
    distribution = errors if isinstance(errors, ErrorDistribution) else None
    usual = None if problem.adapts else problem.min_segment
    search = searches.default_search(model, order, problem.held, usual)
    paths, active = inference.paths, list(batch)
    checks = _first_checks(runner, model, sample, search, problem.held, inference, seed)
    while active:
        tested, active = active, []
        for evidence, check in zip(tested, checks, strict=True):
            evidence.check = evidence.check or check
            evidence.pvalues.append(check.test.pvalue)
            if check.test.pvalue <= inference.alpha:
                partitions = evidence.partitioned(runner, evidence.count + 1)
                if evidence.count + 1 == len(partitions.ends):
                    continue
                if evidence.count and not (
                    distribution or _more_breaks_pay(runner, evidence, check)
                ):
                    evidence.declined_another = True
                    continue
                evidence.count += 1
                if evidence.count < problem.max_breaks and not partitions.is_perfect(
                    evidence.count
                ):
                    active.append(evidence)
            elif not evidence.count and wanders(check.reflections, len(check.residuals)):
                evidence.wanders = True
                evidence.partitioned(runner)
        if active:
            residuals = np.column_stack(list(map(_beside_breaks, active)))
            given = np.array([evidence.ends for evidence in active]).T
            search = searches.beside_breaks(search, given, short_segments=problem.adapts)
            paths = min(paths, max(_LATER_PATHS, math.ceil(_LATER_REJECTIONS / inference.alpha)))
            checks = check_coefficients(runner, model, residuals, search, seed, paths, distribution)


def _keep_visible(evidence: BreakEvidence, runner: Runner) -> None:
    """One or two breaks that are significant stand, however small they are beside a steep line."""
    coefficients = (evidence.count + 1) * len(evidence.problem.moving)
    if visible_change.is_smooth(_beside_breaks(evidence)[:, None], coefficients)[0]:
        evidence.partitioned(runner)
        fewest = evidence.count if evidence.count <= _FEW_BREAKS else 0
        evidence.count = max(fewest, evidence.visible_count())
        evidence.wanders, evidence.is_curve = not evidence.count, True


def count_by_test(
    runner: Runner,
    sample: Sample,
    problem: PartitionProblem,
    inference: InferenceOptions,
    seed: int,
) -> list[BreakEvidence]:
    """A named distribution takes the errors as independent, and every row as it is."""
    is_named = isinstance(inference.errors, ErrorDistribution)
    seasons = left_out_seasons(sample)
    cleaned = without_outliers(sample, keep=is_named or inference.keep_outliers)
    sample, problem = cleaned.sample, problem.on(cleaned.sample.design)
    evidence = [
        BreakEvidence(
            sample=part_of(sample, np.array([place])),
            problem=problem,
            left_out_season=seasons[place],
            outliers=np.flatnonzero(set_aside).tolist(),
        )
        for place, set_aside in enumerate(cleaned.set_aside.T)
    ]
    model, order = null_models.with_lags(sample, seed), 0 if is_named else inference.ar_order
    for shared_order, series in searches.by_order(model, sample.residuals, order, problem.held):
        _count(
            runner,
            model,
            part_of(sample, series),
            [evidence[i] for i in series],
            shared_order,
            inference,
            seed,
        )
    for one in evidence:
        if sample.chooses_trend and one.count and not is_named:
            _keep_visible(one, runner)
    return evidence
