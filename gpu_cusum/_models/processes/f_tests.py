"""These tests are made from the F statistic of a split at each date.

They take its largest value (Andrews 1993), two means of it (Andrews and Ploberger 1994), or its
value at a known date (Chow 1960).
"""

import math
from abc import abstractmethod
from functools import lru_cache, partial
from typing import cast

import numpy as np
from scipy import special

from gpu_cusum._arrays import Floats, Ints, mean, running_sum, total
from gpu_cusum._errors import as_typed
from gpu_cusum._models import asymptotics
from gpu_cusum._models.asymptotics import Tail
from gpu_cusum._models.design import Design
from gpu_cusum._models.model import Model, Residuals
from gpu_cusum._models.processes import ProcessCode
from gpu_cusum._models.processes.base import Formula, Needs, OneSided, OneStep
from gpu_cusum._options import rows_of

# In the limit W(t) is the squared radius of k Ornstein-Uhlenbeck processes, at the time logit(t).


def _radial(k: int, radius: Floats) -> Floats:
    return np.asarray((k - 1) * np.log(radius) - radius**2 / 2)


def _masses(k: int, edges: Floats) -> Floats:
    return np.asarray(-np.diff(special.chdtrc(k, edges**2)))


def _radii(k: int, count: int) -> Floats:
    return np.linspace(max(0, math.sqrt(k) - 3.5), math.sqrt(k) + 6.5, count)


@lru_cache(maxsize=32)
def sup_tail(k: int, trim: float) -> Tail:
    (low, *radii), tail = _radii(k, 61), []
    for radius in radii:
        duration = -2 * float(special.logit(trim))
        edges, chances = asymptotics.escape_chances(partial(_radial, k), low, radius, duration)
        tail.append(special.chdtrc(k, radius**2) + _masses(k, edges) @ chances)
    return asymptotics.interpolated(np.array(radii) ** 2, np.array(tail))


def _dates(trim: float, count: int) -> tuple[Floats, Floats]:
    """Evenly spaced logits of the dates, and the share of the dates that each stands for."""
    edges = special.logit(trim) * np.linspace(1, -1, count + 1)
    times = (edges[1:] + edges[:-1]) / 2
    weights = special.expit(times) * special.expit(-times)
    return times, weights / weights.sum()


@lru_cache(maxsize=32)
def _mean_tail(k: int, trim: float) -> Tail:
    times, weights = _dates(trim, 100)
    covariance = np.exp(-np.abs(times - times[:, None]) / 2) * np.sqrt(np.outer(weights, weights))
    return asymptotics.quadratic_form_tail(np.maximum(np.linalg.eigvalsh(covariance), 0), k)


@lru_cache(maxsize=32)
def _exponential_tail(k: int, trim: float) -> Tail:
    """Backwards in time: by radius, the chance that the rest of the mean is past each level."""
    (times, weights), edges, step = _dates(trim, 60), _radii(k, 91), 0.06
    halves = ((edges[1:] + edges[:-1])[:, None] / 2) ** 2 / 2
    moves = asymptotics.diffusion(partial(_radial, k), edges, times[1] - times[0], absorbing=False)
    levels = np.arange(halves[0, 0] - 10, (math.sqrt(k) + 5) ** 2 / 2, step)
    past: Floats = np.zeros((len(halves), len(levels)))
    for weight in weights:
        added = np.exp(np.minimum(halves + math.log(weight) - levels, 0))
        place = (levels - levels[0] + np.log1p(-np.minimum(added, 1 - 1e-12))) / step
        index = np.clip(place.astype(int), 1, len(levels) - 3)
        u = np.maximum(place - index, -1)
        a, b, c, d = (np.take_along_axis(past, index + i, axis=1) for i in range(-1, 3))
        # A cubic, since straight lines would blur the distribution a little more at every date.
        cubic = (d * (u + 1) - a * (u - 2)) * u * (u - 1) / 6 + (b * (u - 1) - c * u) * (u + 1) * (
            u - 2
        ) / 2
        past = moves[:-1, :-1] @ np.where(added < 1, np.clip(cubic, 0, 1), 1)
    return asymptotics.interpolated(
        levels[levels > 0][::2], (_masses(k, edges) @ past)[levels > 0][::2]
    )


def _places(design: Design) -> Ints:
    """Where each row is among the recursive residuals, from 1, or 0 if it has none."""
    places = np.zeros(design.observations, int)
    places[design.residual_rows] = np.arange(1, len(design.residual_rows) + 1)
    return places


def _at(residuals: Floats, places: Ints) -> Floats:
    is_there = np.minimum(places, 1)
    return residuals[places - is_there] * is_there[:, None].astype(residuals.dtype)


class _Split(OneSided, Formula):
    """The RSS that a split saves is, over the later rows, the sum of the squared recursive
    residuals from the start less the sum of those from the end."""

    needs, columns = Needs.OLS | Needs.RECURSIVE | Needs.BACKWARD, 1

    @abstractmethod
    def splits(self, model: Model) -> range:
        """How many rows may come before the break."""

    def factor(self, model: Model) -> float:
        return model.observations - 2 * model.regressors

    def ranks(self, model: Model) -> Ints:
        """Gives the rank, at each split, of the regressors of both parts together."""
        design, before = model.regression, np.array(self.splits(model))
        early = np.searchsorted(design.residual_rows, before)
        late = np.searchsorted(design.backwards.residual_rows, model.observations - before)
        return np.asarray(model.observations - early - late)

    def summary(self, ratios: Floats) -> Floats:
        return ratios

    def arguments(self, model: Model) -> tuple[Ints, Ints, int, int, float]:
        design, splits = model.regression, self.splits(model)
        places = _places(design)[::-1], _places(design.backwards)
        return *places, splits.start, len(splits), float(self.factor(model))

    def formula(
        self, residuals: Residuals, ahead: Ints, behind: Ints, first: int, count: int, factor: float
    ) -> Floats:
        a, b = _at(residuals.recursive, ahead), _at(residuals.backward, behind)
        saved = np.maximum(running_sum((a - b) * (a + b))[::-1][first : first + count], 0)
        whole = residuals.sum_of_squares
        return self.summary(saved / np.maximum(whole - saved, whole * residuals.epsilon) * factor)


class _Trimmed(_Split):
    options = ("trim",)

    def splits(self, model: Model) -> range:
        fewest = max(rows_of(self.tuning.trim, model.observations), model.regressors + 1)
        return range(fewest, model.observations - fewest + 1)

    def objection(self, model: Model) -> str | None:
        if self.splits(model):
            return None
        return (
            f"{self.name} needs {self.splits(model).start} rows on each side of a break, and there "
            f"are {model.observations} in all: lower {as_typed('trim')}, or use fewer regressors"
        )

    def share_trimmed(self, model: Model) -> float:
        trim, fewest = self.tuning.trim, self.splits(model).start
        as_asked = trim < 1 and fewest == rows_of(trim, model.observations)
        return min(0.499, trim if as_asked else fewest / model.observations)


class SupF(_Trimmed):
    name, code = "sup-f", ProcessCode.SUP_F

    def rows(self, model: Model) -> Ints:
        return np.asarray(np.array(self.splits(model)) - 1)

    def steps(self, model: Model) -> int:
        return len(self.splits(model))

    def spread(self, model: Model) -> Floats:
        return np.asarray(self.ranks(model) - model.regressors, float)

    def conventional_tail(self, model: Model, boundary: str, nu: float) -> Tail:
        return sup_tail(model.regressors, self.share_trimmed(model))

    def break_rows(self, model: Model, values: Floats, conventional_scores: Floats) -> Ints:
        return np.asarray(self.rows(model)[values.argmax(axis=0)])


class AveF(OneStep, _Trimmed):
    name, code = "ave-f", ProcessCode.AVE_F

    def summary(self, ratios: Floats) -> Floats:
        return mean(ratios)[None]

    def conventional_tail(self, model: Model, boundary: str, nu: float) -> Tail:
        return _mean_tail(model.regressors, self.share_trimmed(model))


class ExpF(OneStep, _Trimmed):
    name, code = "exp-f", ProcessCode.EXP_F

    def summary(self, ratios: Floats) -> Floats:
        halves = ratios / 2
        top = halves.max(axis=0)
        return cast(Floats, top + np.log(mean(np.exp(halves - top))))[None]

    def conventional_tail(self, model: Model, boundary: str, nu: float) -> Tail:
        return _exponential_tail(model.regressors, self.share_trimmed(model))


class Chow(OneStep, _Split):
    name, code = "chow", ProcessCode.CHOW
    options = ("at",)

    def splits(self, model: Model) -> range:
        before = rows_of(self.tuning.at or 0, model.observations)
        return range(before, before + 1)

    def _degrees_of_freedom(self, model: Model) -> tuple[int, int]:
        rank = int(self.ranks(model)[0])
        return rank - model.regressors, model.observations - rank

    def _shorter_side(self, model: Model) -> int:
        return min(self.splits(model).start, model.observations - self.splits(model).start)

    def factor(self, model: Model) -> float:
        """R's, unless that has none. Its degrees of freedom count dummies that a side lacks."""
        if self._shorter_side(model) > model.regressors:
            return super().factor(model) / model.regressors
        tested, left = self._degrees_of_freedom(model)
        return left / tested

    def rows(self, model: Model) -> Ints:
        return np.asarray(np.array(self.splits(model)) - 1)

    def objection(self, model: Model) -> str | None:
        if self._shorter_side(model) < 1:
            return (
                f"chow needs rows on both sides of {as_typed('at')}, which is the last one before "
                "the break"
            )
        tested, left = self._degrees_of_freedom(model)
        if not tested:
            return "chow has nothing to test, since the regressors already allow for a break there"
        return (
            None
            if left
            else f"chow needs more rows than coefficients on one side of {as_typed('at')}"
        )

    def notice(self, model: Model, *, by_default: bool) -> str | None:
        if (rows := self._shorter_side(model)) > model.regressors:
            return None
        return (
            f"one side of {as_typed('at')} has only {rows} row(s), too few for a fit of its own, "
            "so chow is the predictive test: of whether those rows fit the regression of the "
            "others"
        )

    def conventional_tail(self, model: Model, boundary: str, nu: float) -> Tail:
        tested, left = self._degrees_of_freedom(model)
        scale = left / tested / self.factor(model)
        return lambda x: np.asarray(special.fdtrc(tested, left, x * scale))

    def break_rows(self, model: Model, values: Floats, conventional_scores: Floats) -> Ints:
        return np.repeat(self.rows(model), values.shape[1])


# This is Nyblom's (1989) test against drifting coefficients. Hansen (1992) added a score for the
# variance. The statistic is the mean square of the running sums of the scores.

# A score whose squares, beside the others, add up to less than this says nothing of its own.
_NEGLIGIBLE = 1e-8


@lru_cache(maxsize=32)
def squared_bridges_tail(bridges: int) -> Tail:
    """The eigenvalues of a bridge on a grid stand for those of its integral."""
    points = 150
    weights = (2 * points * np.sin(np.pi * np.arange(1, points) / (2 * points))) ** -2
    return asymptotics.quadratic_form_tail(weights, bridges)


class NyblomHansen(OneStep, OneSided):
    """Once the scores are orthonormal, it is the mean square of their running sums."""

    name, code = "nyblom-hansen", ProcessCode.NYBLOM_HANSEN
    tests_for = "both"

    def values(self, residuals: Residuals) -> Floats:
        count, scores = residuals.model.observations, list[Floats]()
        errors = residuals.ols * np.sqrt(count / residuals.sum_of_squares)
        for score in (*(x * errors for x in residuals.directions), (errors**2 - 1) / count**0.5):
            for earlier in scores:
                score = score - earlier * total(earlier * score)
            size = total(score**2)
            scores.append(score / np.sqrt(np.where(size > _NEGLIGIBLE, size, np.inf)))
        return cast(Floats, sum(mean(running_sum(score) ** 2) for score in scores))[None]

    def objection(self, model: Model) -> str | None:
        if model.length > 2 + model.regressors:
            return None
        return f"nyblom-hansen needs more than {2 * model.regressors + 2} rows on this design"

    def work_floats(self, model: Model) -> int:
        return (model.regressors + 1) * model.height

    def conventional_tail(self, model: Model, boundary: str, nu: float) -> Tail:
        return squared_bridges_tail(model.regressors + 1)
