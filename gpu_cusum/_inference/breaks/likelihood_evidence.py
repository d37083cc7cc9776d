"""This counts the breaks of a Poisson, a logit or a weighted model.

The usual robust check is made on the weighted regression that stands for the model at its fit. Its
variance and its autocorrelation come from Pearson's residuals, so it allows for overdispersion.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._errors import InputError, as_typed, label_text
from gpu_cusum._inference.options import InferenceOptions
from gpu_cusum._inference.partition_problem import (
    BreakSearchOptions,
    partition_problem,
)
from gpu_cusum._inference.verdict import counting, diagnoses, null_models, searches
from gpu_cusum._inference.verdict.checks import CoefficientFinding, check_coefficients
from gpu_cusum._inference.verdict.evidence import BreakCount
from gpu_cusum._inference.verdict.outliers import jitter_for, on_plateaus
from gpu_cusum._inference.verdict.season_choice import left_out_seasons
from gpu_cusum._inference.verdict.thresholds import thresholds
from gpu_cusum._inputs.samples import Sample
from gpu_cusum._results import cautions
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._statistics.models import diagnostics
from gpu_cusum._statistics.models.design import Design
from gpu_cusum._statistics.models.distributions import NORMAL
from gpu_cusum._statistics.models.families import DatingByLikelihood, Glm
from gpu_cusum._statistics.models.model import Model
from gpu_cusum._statistics.sums import unit_of

MAX_ROWS = 50_000
# In fewer rows for each coefficient, a logit is too often separated by chance.
_ROWS_A_COEFFICIENT = 5


def model_of(sample: Sample, family: str, name: str) -> Glm:
    """Refuses values that the family cannot have."""
    y = sample.y[:, 0]
    weights = np.ones(len(sample.y)) if sample.weights is None else sample.weights
    if sample.lag_terms:
        lagged = sample.design.names[sample.lag_terms[0].column]
        raise InputError(f"{lagged!r} is made from the past of y, which this model cannot simulate")
    if len(y) > MAX_ROWS:
        raise InputError(f"this model takes at most {MAX_ROWS:,} rows, and there are {len(y):,}")
    if family == "gaussian":
        unit = float(unit_of(sample.scales))
        return Glm(family, y / unit, weights / weights.mean(), unit)
    rate = as_typed("exposure") if family == "poisson" else as_typed("trials")
    faults = {
        "a count cannot be negative": y < 0,
        f"a count is whole: for a rate, give the count with {rate}": np.abs(y - y.round()) > 1e-6,
        f"that is more than its trials, which are 1 unless you give {rate}": (y > weights + 1e-6)
        & (family == "binomial"),
        "its trials are not whole": (np.abs(weights - weights.round()) > 1e-6)
        & (family == "binomial"),
    }
    for cause, rows in faults.items():
        if rows.any():
            raise InputError(
                f"{name!r} is {y[rows][0]:g} at {label_text(sample.labels[rows][0])}, and {cause}"
            )
    model = Glm(family, y.round() / (weights.round() if family == "binomial" else weights), weights)
    if (fit := model.fitted(sample.design.matrix)).is_unbounded[0]:
        raise InputError(
            f"the regressors separate the values of {name!r}, so that some estimates are infinite: "
            "leave out the regressor or the category that predicts it perfectly"
        )
    if fit.deviance[0] < 1e-9:
        raise InputError(f"{name!r} is fitted perfectly, so there is nothing to test")
    return model


@dataclass(eq=False, kw_only=True)
class LikelihoodEvidence(BreakCount):
    dating: DatingByLikelihood
    # The best dates for each count of breaks that has been looked for, from 0.
    partitions: list[list[int]] = field(default_factory=lambda: [[]])

    @staticmethod
    def of(sample: Sample, model: Glm, options: BreakSearchOptions) -> "LikelihoodEvidence":
        problem, matrix = partition_problem(sample, options), sample.design.matrix
        if problem.adapts and model.family != "gaussian":
            fewest = min(_ROWS_A_COEFFICIENT * len(problem.moving), len(matrix) // 2)
            problem = replace(problem, min_segment=max(problem.min_segment, fewest))
        rows = np.arange(len(matrix) + 1)
        allowed = np.isin(rows, rows if problem.boundaries is None else problem.boundaries)
        dating = DatingByLikelihood(
            model, matrix[:, problem.moving], matrix[:, problem.held], problem.min_segment, allowed
        )
        return LikelihoodEvidence(sample=sample, problem=problem, dating=dating)

    def working(self, ends: list[int]) -> tuple[Floats, Floats, Floats]:
        """The link, the roots of the weights, and Pearson's residuals."""
        link = self.dating.fit(ends).link[0]
        return link, *self.dating.model.working(link)

    @property
    def ends(self) -> list[int]:
        return self.partitions[self.count]

    def quick_ends(self, runner: Runner, depth: int) -> list[list[int]]:
        _, roots, residuals = self.working([])
        weighted = replace(self.problem, matrix=roots[:, None] * self.problem.matrix)
        room = len(roots) // self.problem.min_segment - 1
        return weighted.search(runner, residuals, min(depth, room), lambda _: None).ends

    def best_ends(self, runner: Runner, depth: int) -> list[list[int]]:
        if len(self.partitions) <= (depth := min(depth, self.problem.max_breaks)):
            guesses = self.quick_ends(runner, depth)
            for wanted in range(len(self.partitions), depth + 1):
                guess = guesses[wanted] if wanted < len(guesses) else None
                if len(ends := self.dating.with_another(self.partitions[-1], guess)) < wanted:
                    break
                self.partitions.append(ends)
        return self.partitions

    def losses(self) -> tuple[Floats, float]:
        deviances = np.array([self.dating.fit(ends).deviance[0] for ends in self.partitions])
        return deviances, self.dispersion(self.ends)

    def is_perfect(self) -> bool:
        return self.dispersion(self.ends) <= 1e-9 * self.dispersion([])

    def dispersion(self, ends: list[int]) -> float:
        _, roots, residuals = self.working(ends)
        # A regime of zeros has no variance to show.
        rows = (roots > 1e-4 * roots.max()).sum() - int(
            self.problem.parameters(np.array(len(ends)))
        )
        return float(residuals @ residuals) / max(1, int(rows))

    def _check(
        self, runner: Runner, ends: list[int], inference: InferenceOptions, seed: int
    ) -> CoefficientFinding:
        """Tests for a further break beside these."""
        problem, is_robust = self.problem, inference.errors == "robust"
        _, roots, residuals = self.working(ends)
        jitter = is_robust * thresholds().jitter * jitter_for(self.sample.y, seed)
        residuals = residuals[:, None] / (residuals.std() + 1e-300) + jitter
        # The level of each regime's weights would only cost the search its digits.
        for span in map(slice, [0, *ends], [*ends, None]):
            roots[span] /= roots[span].max()
        design = Design(np.maximum(roots, 1e-3)[:, None] * problem.matrix, self.sample.design.names)
        model, residuals = Model(len(roots), design, NORMAL), design.ols_residuals(residuals)
        asked = inference.ar_order if is_robust else 0
        order, _ = next(searches.by_order(model, residuals, asked, problem.held))
        usual = None if problem.adapts else problem.min_segment
        search = searches.default_search(model, order, problem.held, usual)
        paths, known = inference.paths, list[float]()
        if ends:
            given, paths = np.array(ends)[:, None], counting.paths_of_later_tests(inference)
            search = searches.beside_breaks(search, given, short_segments=problem.adapts)
        elif is_robust and self.sample.weights is None:
            known = on_plateaus(self.sample)[1].tolist()
            (self.plateau_pvalue,) = known
        null = null_models.null_model_of(inference.errors)
        (check,) = check_coefficients(
            runner, model, residuals, search, seed, paths, null, known=known
        )
        return check

    def count_by_test(self, runner: Runner, inference: InferenceOptions, seed: int) -> None:
        if cause := searches.objection_on(self.sample, self.problem.held, inference.ar_order):
            raise InputError(
                f"the breaks cannot be counted by test, as {cause}: use {as_typed('select', 'bic')}"
            )
        following: tuple[int, int] | None = (0, self.problem.max_breaks)
        while following:
            given, limit = following
            check = self._check(runner, self.best_ends(runner, given)[given], inference, seed)
            following = counting.after_test(runner, self, check, given, limit, inference)

    def wandering(self, runner: Runner) -> dict[str, Any]:
        """Gives the fields of a record that say whether a random walk could explain the series."""
        if not self.check:
            return {}
        wanders = not self.count and diagnoses.wanders(
            self.check.reflections, len(self.sample.rows)
        )
        ends = self.best_ends(runner, 1)[:2][-1] if wanders else []
        dates = self.sample.labels[[end - 1 for end in ends]].tolist()
        return {"wanders": wanders, "possible_breaks": tuple(dates)}

    def warnings(self) -> tuple[str, ...]:
        season, check = left_out_seasons(self.sample)[0], self.check
        events = int(diagnostics.rare_events(self.sample.y)[0])
        lacks_trend = bool(check and not self.sample.trend and diagnoses.lacks_trend(check))
        return (
            *[cautions.of_trend(is_bent=False)] * lacks_trend,
            *[cautions.of_season(season or 0)] * bool(season and self.sample.weights is None),
            *[cautions.of_spells(self.count)] * self.has_misleading_spells(self.ends),
            *cautions.of_rejection(events * bool(self.count and check), 0),
        )
