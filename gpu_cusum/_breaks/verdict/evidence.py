"""`BreakEvidence` is the record of one series, which the stages of the verdict fill in."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._breaks.families import Chain
from gpu_cusum._breaks.partitions import DEFAULT_MAX_BREAKS, OptimalPartitions, PartitionProblem
from gpu_cusum._breaks.regimes import RegimeFit
from gpu_cusum._breaks.verdict import searches
from gpu_cusum._breaks.verdict.checks import CoefficientFinding
from gpu_cusum._breaks.verdict.thresholds import thresholds
from gpu_cusum._data import model_terms
from gpu_cusum._data.request import Season
from gpu_cusum._data.samples import Sample
from gpu_cusum._engine import stages
from gpu_cusum._engine.runner import Runner
from gpu_cusum._models.partitions import modified_bic_price


@dataclass(eq=False, kw_only=True)
class BreakCount(ABC):
    """The tests count the breaks of any model through this.

    Its dates are counts of the rows before the breaks.
    """

    sample: Sample  # of this series alone, with its outliers replaced
    problem: PartitionProblem
    check: CoefficientFinding | None = None  # for any break at all
    pvalues: list[float] = field(default_factory=list)  # of each test that was made
    count: int = 0
    declined_another: bool = False  # a break that was significant, but gained too little
    plateau_pvalue: float = 1  # of a shift at the end of a plateau
    declined_spells: bool = False  # breaks that were significant, but that chance spells explain

    @abstractmethod
    def best_ends(self, runner: Runner, depth: int) -> list[list[int]]:
        """Gives the best dates for each count from 0, at least to this depth if there is room."""

    def quick_ends(self, runner: Runner, depth: int) -> list[list[int]]:
        """Gives good dates in the same way, where the best ones are costly."""
        return self.best_ends(runner, depth)

    @abstractmethod
    def losses(self) -> tuple[Floats, float]:
        """Gives the loss of each of those partitions, and the variance beside the breaks so far."""

    @abstractmethod
    def is_perfect(self) -> bool:
        """Says whether the breaks so far leave nothing to explain."""

    @cached_property
    def chain(self) -> Chain | None:
        """Where y mostly repeats itself, this is the chain of its being at its commonest value."""
        y, problem = self.sample.y[:, 0], self.problem
        is_flat = (np.diff(y) == 0).mean() > thresholds().common_repeats
        if not (is_flat and thresholds().spells_are_a_chain) or self.sample.weights is not None:
            return None
        values, counts = np.unique(y, return_counts=True)
        moving, held = problem.matrix[:, problem.moving], problem.matrix[:, problem.held]
        return Chain(1.0 * (y == values[counts.argmax()]), moving, held)

    def has_misleading_spells(self, ends: list[int]) -> bool:
        """Says whether spells were taken for chance, or may have been taken for these breaks."""
        is_judged = self.check and (ends or self.declined_spells)
        return bool(is_judged and self.chain and self.chain.persists(ends))

    def count_that_pays(self, runner: Runner, seen: int) -> int:
        """Of the count so far and any greater, this is the one with the least modified BIC."""
        best, rows = self.best_ends(runner, max(self.count + 1, seen)), len(self.sample.rows)
        prices = np.array([modified_bic_price(own, rows, len(self.problem.moving)) for own in best])
        losses, variance = self.losses()
        return self.count + int((losses + variance * prices)[self.count :].argmin())


def in_order_found(best_ends: list[list[int]]) -> list[int]:
    """Each test is given the last partition's break that is nearest to the date which it added."""
    ordered: list[int] = []
    for ends in best_ends[1:]:
        free = np.array([end for end in best_ends[-1] if end not in ordered])
        added = np.abs(np.subtract.outer(ends, ordered or [0])).min(axis=1).argmax()
        ordered.append(int(free[np.abs(free - ends[added]).argmin()]))
    return ordered


@dataclass(eq=False, kw_only=True)
class BreakEvidence(BreakCount):
    """The evidence of least squares."""

    outliers: list[int] = field(default_factory=list)  # rows, from 0
    jitter: Floats | float = 0  # what the tests see added to the residuals
    known_ends: list[int] = field(default_factory=list)  # in the place of a search
    wanders: bool = False
    # What explains the breaks as well, which are then only possible, and how many those were.
    rival: str | None = None
    doubted: int = 0
    is_curve: bool = False  # whether the count is of the breaks that are visible in a smooth curve
    left_out_season: Season | None = None
    partitions: OptimalPartitions | None = None

    def partitioned(self, runner: Runner, depth: int = DEFAULT_MAX_BREAKS) -> OptimalPartitions:
        """Gives the best partitions, and searches again if they do not go so deep."""
        held = 0 if self.partitions is None else len(self.partitions.ends) - 1
        if self.partitions is None or held < min(depth, self.problem.max_breaks):
            self.partitions = self.problem.search(
                runner,
                self.sample.residuals[:, 0],
                max(depth, 2 * held, DEFAULT_MAX_BREAKS),
                lambda done: runner.report(stages.PARTITIONS, done),
            )
        return self.partitions

    def best_ends(self, runner: Runner, depth: int) -> list[list[int]]:
        return self.partitioned(runner, depth).ends

    def losses(self) -> tuple[Floats, float]:
        assert self.partitions is not None
        left = len(self.sample.rows) - int(self.problem.parameters(np.array(self.count)))
        return self.partitions.rss, self.partitions.rss[self.count] / max(1, left)

    def is_perfect(self) -> bool:
        return bool(self.partitions and self.partitions.is_perfect(self.count))

    @property
    def ends(self) -> list[int]:
        return self.partitions.ends[self.count] if self.partitions else self.known_ends

    def give_way_to(self, rival: str | None) -> None:
        if rival:
            self.rival, self.doubted, self.count = rival, self.count, 0
            vars(self).pop("fit", None)

    @property
    def undecided(self) -> str | None:
        return "the series wanders" if self.wanders else self.rival

    def visible_count(self) -> int:
        """Chooses among the best partitions of a series that is a smooth curve."""
        assert self.partitions is not None
        unbroken = (
            model_terms.without_trend(self.sample) if self.sample.chooses_trend else self.sample
        )
        whole = len(self.sample.rows) * float(unbroken.scales[0] / self.sample.scales[0]) ** 2
        sizes = searches.visible_losses(self.partitions.rss / whole, has_lines=self.sample.trend)
        # A line that was chosen may be all that there is to see.
        fewest = 0 if self.sample.chooses_trend and self.sample.trend else 1
        return fewest + int(sizes[fewest:].argmin())

    @property
    def possible_ends(self) -> list[int]:
        """A series that wanders changes most at these dates."""
        if self.rival and self.partitions:
            return self.partitions.ends[self.doubted]
        return (
            self.partitions.ends[self.visible_count()] if self.wanders and self.partitions else []
        )

    def beside_breaks(self, ends: list[int] | None = None) -> Floats:
        """Gives the standardised residuals of these breaks, or of those counted so far."""
        tested = self.sample.residuals[:, 0] + self.jitter
        fit = self.problem.fit_without(tested, ends or self.ends, self.outliers)
        return np.asarray(fit.residuals / (fit.residuals.std() or 1))

    @cached_property
    def fit(self) -> RegimeFit:
        """This fit of the regimes may be used once the count is final.

        It is on the scale of the sample's residuals. The outliers have no say in it.
        """
        y = self.sample.y[:, 0] / self.sample.scales[0]
        return self.problem.fit_without(y, self.ends, self.outliers)

    @property
    def fitted(self) -> Floats:
        """These values are in the units of y."""
        y, scale = self.sample.y[:, 0], float(self.sample.scales[0])
        if not (self.count or self.outliers):
            return np.asarray(y - scale * self.sample.residuals[:, 0])
        return np.asarray(scale * (self.fit.y - self.fit.residuals))

    @property
    def too_short(self) -> tuple[int, int] | None:
        """Gives the edges of a regime that the check found, but that is not allowed."""
        if not (self.check and self.count):
            return None
        edges = [0, *self.check.ends, len(self.sample.rows)]
        first, end = min(pairwise(edges), key=lambda pair: pair[1] - pair[0])
        return (first, end) if end - first < self.problem.min_segment else None

    def in_order_found(self) -> list[int]:
        return in_order_found(self.partitions.ends[: self.count + 1] if self.partitions else [])
