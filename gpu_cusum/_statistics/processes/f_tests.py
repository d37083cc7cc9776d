"""The F statistic of a split at each date: its largest value, two means of it, and Chow's test."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._options import rows_of
from gpu_cusum._statistics import limits, special
from gpu_cusum._statistics.design import Design
from gpu_cusum._statistics.model import Model
from gpu_cusum._statistics.process import OneSided, OneStep
from gpu_cusum._statistics.residuals import Residuals
from gpu_cusum._statistics.sums import mean, running_sum
from gpu_cusum._statistics.textbook import Tail

# In the limit W(t) is the squared radius of k Ornstein-Uhlenbeck processes, at the time logit(t).


def _radial(k: int, radius: Floats) -> Floats:
    return np.asarray((k - 1) * np.log(radius) - radius**2 / 2)


def _masses(k: int, edges: Floats) -> Floats:
    return np.asarray(-np.diff(special.chdtrc(k, edges**2)))


def _radii(k: int, count: int) -> Floats:
    return np.linspace(max(0, math.sqrt(k) - 3.5), math.sqrt(k) + 6.5, count)


@lru_cache(maxsize=32)
def _sup_tail(k: int, trim: float) -> Tail:
    (low, *radii), tail = _radii(k, 61), []
    for radius in radii:
        duration = -2 * float(special.logit(trim))
        edges, chances = limits.escape_chances(partial(_radial, k), low, radius, duration)
        tail.append(special.chdtrc(k, radius**2) + _masses(k, edges) @ chances)
    return limits.interpolated(np.array(radii) ** 2, np.array(tail))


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
    return limits.quadratic_form_tail(np.maximum(np.linalg.eigvalsh(covariance), 0), k)


@lru_cache(maxsize=32)
def _exponential_tail(k: int, trim: float) -> Tail:
    """Backwards in time: by radius, the chance that the rest of the mean is past each level."""
    (times, weights), edges, step = _dates(trim, 60), _radii(k, 91), 0.06
    halves = ((edges[1:] + edges[:-1])[:, None] / 2) ** 2 / 2
    moves = limits.diffusion(partial(_radial, k), edges, times[1] - times[0], absorbing=False)
    levels = np.arange(halves[0, 0] - 10, (math.sqrt(k) + 5) ** 2 / 2, step)
    past: Floats = np.zeros((len(halves), len(levels)))
    for weight in weights:
        added = np.exp(np.minimum(halves + math.log(weight) - levels, 0))
        place = (levels - levels[0] + np.log1p(-np.minimum(added, 1 - 1e-12))) / step
        index = np.clip(place.astype(int), 1, len(levels) - 3)
        u = np.maximum(place - index, -1)
        a, b, c, d = (np.take_along_axis(past, index + i, axis=1) for i in range(-1, 3))
        # A cubic, since straight lines would blur the law a little more at every date.
        cubic = (d * (u + 1) - a * (u - 2)) * u * (u - 1) / 6 + (b * (u - 1) - c * u) * (u + 1) * (
            u - 2
        ) / 2
        past = moves[:-1, :-1] @ np.where(added < 1, np.clip(cubic, 0, 1), 1)
    return limits.interpolated(levels[levels > 0][::2], (_masses(k, edges) @ past)[levels > 0][::2])


def _places(design: Design) -> Ints:
    """Where each row is among the recursive residuals, or just past them if it has none."""
    found = np.full(design.observations, len(design.residual_rows))
    found[design.residual_rows] = np.arange(len(design.residual_rows))
    return found


class _Split(OneSided):
    """The RSS that a split saves is, over the later rows, the sum of the squared recursive
    residuals from the start less the sum of those from the end."""

    @abstractmethod
    def splits(self, model: Model) -> range:
        """How many rows may come before the break."""

    def factor(self, model: Model) -> float:
        return model.observations - 2 * model.regressors

    def ranks(self, model: Model) -> Ints:
        """At each split, of the regressors of both parts together."""
        design, before = model.regression, np.array(self.splits(model))
        early = np.searchsorted(design.residual_rows, before)
        late = np.searchsorted(design.backwards.residual_rows, model.observations - before)
        return np.asarray(model.observations - early - late)

    def ratios(self, residuals: Residuals) -> Floats:
        model, total = residuals.model, residuals.sum_of_squares
        design, splits = model.regression, self.splits(model)
        terms = np.zeros_like(residuals.ols)
        terms[::-1][design.residual_rows] = residuals.squares
        terms[design.backwards.residual_rows] -= residuals.backward**2
        saved = np.maximum(running_sum(terms)[::-1][splits.start : splits.stop], 0)
        left = np.maximum(total - saved, total * np.finfo(total.dtype).eps)
        return np.asarray(saved / left * self.factor(model))

    def kernel_tables(self, model: Model) -> tuple[Sequence[ArrayLike], Sequence[ArrayLike]]:
        design, splits = model.regression, self.splits(model)
        fixed = model.fixed and model.fixed.backwards
        places = np.column_stack([_places(design)[::-1], _places(design.backwards)])
        settings: list[ArrayLike] = [
            [splits.start, splits.stop],
            places,
            fixed.pivots if fixed else [],
        ]
        return settings, [[self.factor(model)], *(fixed.rotations if fixed else ())]

    def work_floats(self, model: Model) -> int:
        return (len(model.lags) + 3 if model.lags else 1) * model.height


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
            f"are {model.observations} in all: lower --trim, or use fewer regressors"
        )

    def share_trimmed(self, model: Model) -> float:
        trim, fewest = self.tuning.trim, self.splits(model).start
        as_asked = trim < 1 and fewest == rows_of(trim, model.observations)
        return min(0.499, trim if as_asked else fewest / model.observations)


class SupF(_Trimmed):
    name, code = "sup-f", 10

    def rows(self, model: Model) -> Ints:
        return np.asarray(np.array(self.splits(model)) - 1)

    def steps(self, model: Model) -> int:
        return len(self.splits(model))

    def values(self, residuals: Residuals) -> Floats:
        return self.ratios(residuals)

    def spread(self, model: Model) -> Floats:
        return np.asarray(self.ranks(model) - model.regressors, float)

    def textbook_tail(self, model: Model, boundary: str, nu: float) -> Tail:
        return _sup_tail(model.regressors, self.share_trimmed(model))

    def break_rows(self, model: Model, values: Floats, textbook_scores: Floats) -> Ints:
        return np.asarray(self.rows(model)[values.argmax(axis=0)])


class AveF(OneStep, _Trimmed):
    name, code = "ave-f", 11

    def values(self, residuals: Residuals) -> Floats:
        return mean(self.ratios(residuals))[None]

    def textbook_tail(self, model: Model, boundary: str, nu: float) -> Tail:
        return _mean_tail(model.regressors, self.share_trimmed(model))


class ExpF(OneStep, _Trimmed):
    name, code = "exp-f", 12

    def values(self, residuals: Residuals) -> Floats:
        halves = self.ratios(residuals) / 2
        top = halves.max(axis=0)
        return np.asarray(top + np.log(mean(np.exp(halves - top))))[None]

    def textbook_tail(self, model: Model, boundary: str, nu: float) -> Tail:
        return _exponential_tail(model.regressors, self.share_trimmed(model))


class Chow(OneStep, _Split):
    name, code = "chow", 13
    options = ("at",)

    def splits(self, model: Model) -> range:
        before = rows_of(self.tuning.at or 0, model.observations)
        return range(before, before + 1)

    def _freedom(self, model: Model) -> tuple[int, int]:
        rank = int(self.ranks(model)[0])
        return rank - model.regressors, model.observations - rank

    def _shorter_side(self, model: Model) -> int:
        return min(self.splits(model).start, model.observations - self.splits(model).start)

    def factor(self, model: Model) -> float:
        """R's, unless that has none. Its degrees of freedom count dummies that a side lacks."""
        if self._shorter_side(model) > model.regressors:
            return super().factor(model) / model.regressors
        tested, left = self._freedom(model)
        return left / tested

    def rows(self, model: Model) -> Ints:
        return np.asarray(np.array(self.splits(model)) - 1)

    def values(self, residuals: Residuals) -> Floats:
        return self.ratios(residuals)

    def objection(self, model: Model) -> str | None:
        if self._shorter_side(model) < 1:
            return "chow needs rows on both sides of --at, which is the last one before the break"
        tested, left = self._freedom(model)
        if not tested:
            return "chow has nothing to test, since the regressors already allow for a break there"
        return None if left else "chow needs more rows than coefficients on one side of --at"

    def notice(self, model: Model, *, by_default: bool) -> str | None:
        if (rows := self._shorter_side(model)) > model.regressors:
            return None
        return (
            f"one side of --at has only {rows} row(s), too few for a fit of its own, so chow is "
            "the predictive test: of whether those rows fit the regression of the others"
        )

    def textbook_tail(self, model: Model, boundary: str, nu: float) -> Tail:
        tested, left = self._freedom(model)
        scale = left / tested / self.factor(model)
        return lambda x: np.asarray(special.fdtrc(tested, left, x * scale))

    def break_rows(self, model: Model, values: Floats, textbook_scores: Floats) -> Ints:
        return np.repeat(self.rows(model), values.shape[1])
