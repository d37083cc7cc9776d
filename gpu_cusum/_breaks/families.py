"""Poisson, logit and weighted normal models are fitted by iterated least squares.

Each is a model of a rate, which is y over the exposure or the trials, with those as its weights.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._models.design import conditioned

_MAX_TURNS = 60
# Past this the mean is at its bound, to all purposes.
_MAX_LINK = 30
# This many dates are tried at once. The best is then looked at more closely.
_DATES_AT_ONCE = 200


class Likelihood(NamedTuple):
    """The fits to each of several sets of rows."""

    link: Floats  # [set, row]
    deviance: Floats
    # Whether the fit improves without end, as a regime of zeros or a separated logit makes it do.
    is_unbounded: np.typing.NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Glm:
    family: str
    rate: Floats
    weights: Floats
    unit: float = 1  # of a normal model's rate and link

    def rows(self, span: slice) -> "Glm":
        return replace(self, rate=self.rate[span], weights=self.weights[span])

    def mean(self, link: Floats) -> Floats:
        if self.family == "gaussian":
            return link
        if self.family == "poisson":
            centre = np.log(self.rate.mean() or 1)
            return np.asarray(np.exp(np.clip(link, centre - _MAX_LINK, centre + _MAX_LINK)))
        return np.asarray(special.expit(np.clip(link, -_MAX_LINK, _MAX_LINK)))

    def expected(self, link: Floats) -> Floats:
        """This is on the scale of y, and so a count where the mean is a rate."""
        return self.mean(link) * (self.unit if self.family == "gaussian" else self.weights)

    def variance(self, mean: Floats) -> Floats:
        if self.family == "gaussian":
            return np.ones_like(mean)
        return mean if self.family == "poisson" else mean * (1 - mean)

    def deviances(self, link: Floats) -> Floats:
        rate, mean = self.rate, self.mean(link)
        if self.family == "gaussian":
            return np.asarray(self.weights * (rate - mean) ** 2)
        failures = special.kl_div(1 - rate, 1 - mean) if self.family == "binomial" else 0
        return np.asarray(2 * self.weights * (special.kl_div(rate, mean) + failures))

    def working(self, link: Floats) -> tuple[Floats, Floats]:
        """The roots of the weights of least squares at this fit, and Pearson's residuals."""
        variance = self.variance(mean := self.mean(link))
        return (roots := np.sqrt(self.weights * variance)), (self.rate - mean) / variance * roots

    def _start(self) -> Floats:
        if self.family == "gaussian":
            return self.rate
        mean = (self.rate + (self.rate.mean() or 1e-10)) / 2
        return np.asarray(
            np.log(mean) if self.family == "poisson" else special.logit(np.minimum(mean, 1 - 1e-10))
        )

    def fitted(
        self, matrix: Floats, offset: Floats | float = 0, used: Floats | None = None
    ) -> Likelihood:
        """`used` is [set, row], with 1 for the rows that count. By default all of them do."""
        used = np.ones((1, len(matrix))) if used is None else used
        vectors, sizes, _ = np.linalg.svd(conditioned(matrix), full_matrices=False)
        basis = vectors[:, sizes > 1e-11 * sizes[0]]
        pairs = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
        link, deviance = np.tile(self._start(), (len(used), 1)), np.full(len(used), np.inf)
        for _ in range(_MAX_TURNS):
            roots, residuals = self.working(link)
            grams = ((used * roots**2) @ pairs).reshape(len(used), basis.shape[1], -1)
            moments = (used * roots * (roots * (link - offset) + residuals)) @ basis
            moved = (
                offset
                + (np.linalg.pinv(grams, 1e-14, hermitian=True) @ moments[..., None])[..., 0]
                @ basis.T
            )
            # Newton's step is halved where it overshoots.
            for _ in range(10):
                lower = (used * self.deviances(moved)).sum(axis=1)
                if not (is_worse := lower > deviance * (1 + 1e-9) + 1e-9).any():
                    break
                moved[is_worse] = (moved + link)[is_worse] / 2
            step, link = np.abs(used * (moved - link)).max(axis=1), moved
            is_settled, deviance = deviance - lower < 1e-10 * (lower + 1), lower
            if self.family == "gaussian" or is_settled.all():
                break
        return Likelihood(link, deviance, (step > 0.1) & (self.family != "gaussian"))


def regime_columns(moving: Floats, ends: list[int]) -> Floats:
    rows = np.arange(len(moving))[:, None]
    return np.hstack(
        [moving * ((rows >= a) & (rows < b)) for a, b in pairwise([0, *ends, len(rows)])]
    )


@dataclass(frozen=True, eq=False)
class DatingByLikelihood:
    """Breaks are added one at a time, and each is then placed again until none moves."""

    model: Glm
    moving: Floats
    held: Floats
    min_segment: int
    # By the count of rows before it: whether a break may fall there.
    is_allowed: np.typing.NDArray[np.bool_]

    def fit(self, ends: list[int]) -> Likelihood:
        return self.model.fitted(
            np.column_stack([regime_columns(conditioned(self.moving), ends), self.held])
        )

    def offset(self, ends: list[int]) -> Floats:
        """The part of the link that no break changes."""
        if not self.held.size:
            return np.zeros(len(self.held))
        columns = np.column_stack([regime_columns(conditioned(self.moving), ends), self.held])
        link = self.fit(ends).link[0]
        roots = self.model.working(link)[0]
        weights = np.linalg.lstsq(roots[:, None] * columns, roots * link)[0]
        return np.asarray(self.held @ weights[-self.held.shape[1] :])

    def profile(
        self, span: slice, offset: Floats, around: int | None = None
    ) -> tuple[Ints, Floats]:
        """Dates within the span, and what a break at each saves of the deviance."""
        dates = np.arange(span.start + self.min_segment, span.stop - self.min_segment + 1)
        dates, model = dates[self.is_allowed[dates]], self.model.rows(span)
        moving, tried = self.moving[span], dict[int, float]()
        whole = model.fitted(moving, offset[span]).deviance[0]
        while len(dates):
            stride = -(-len(dates) // _DATES_AT_ONCE)
            some = np.union1d(dates[::stride], dates[dates == around])
            before = 1.0 * (np.arange(span.start, span.stop) < some[:, None])
            parts = (
                model.fitted(moving, offset[span], used).deviance for used in (before, 1 - before)
            )
            tried.update(zip(some.tolist(), whole - sum(parts), strict=True))
            best = int(np.searchsorted(dates, max(tried, key=tried.__getitem__)))
            dates = (
                dates[max(0, best - 4 * stride) : best + 4 * stride] if stride > 1 else dates[:0]
            )
        return np.array(sorted(tried), int), np.array([tried[date] for date in sorted(tried)])

    def _best_beside(self, others: list[int], offset: Floats, spans: list[slice]) -> list[int]:
        profiles = [self.profile(span, offset) for span in spans]
        dates, savings = (np.concatenate(part) for part in zip(*profiles, strict=True))
        return sorted([*others, int(dates[savings.argmax()])]) if len(dates) else others

    def _settled(self, ends: list[int]) -> list[int]:
        seen: list[list[int]] = []
        while ends not in seen:
            seen.append(ends)
            offset = self.offset(ends)
            for index in range(len(ends)) if ends[1:] or self.held.size else ():
                edges = [0, *ends, len(self.moving)]
                moved = self._best_beside(
                    ends[:index] + ends[index + 1 :],
                    offset,
                    [slice(edges[index], edges[index + 2])],
                )
                ends = moved if len(moved) == len(ends) else ends
        return min(seen, key=lambda own: self.fit(own).deviance[0])

    def with_another(self, ends: list[int], guess: list[int] | None) -> list[int]:
        """The best with one more break, or the same if there is no room. A `guess` is tried too."""
        spans = [slice(*pair) for pair in pairwise([0, *ends, len(self.moving)])]
        starts = [self._best_beside(ends, self.offset(ends), spans)]
        starts += [guess] if ends and guess and guess not in starts else []
        found = [self._settled(own) for own in starts if len(own) > len(ends)]
        return min(found, key=lambda own: self.fit(own).deviance[0], default=ends)


# A series that mostly keeps its last value comes in spells, which can pass for regimes. Its
# innovations are small but for a switch now and then, so a normal likelihood gains without bound
# from a break at each switch. The likelihood of a Markov chain expects such switches.

# A chain that switches often has many spells of up to this many rows.
_BRIEF = 6
# The likelihood ratio of one coefficient passes this in one sample of a hundred.
_PLAIN_PERSISTENCE = 6.63
# The odds of the last date to those of the first, under the usual trimming of 15%.
_SPAN_OF_DATES = (0.85 / 0.15) ** 2


def sup_ratio_tail(ratio: float, columns: int) -> float:
    """Approximates the asymptotic upper tail of the largest likelihood ratio of one break."""
    # Below this the approximation turns back, and the tail is far from small.
    ratio = max(ratio, columns + 1)
    density = np.exp(columns / 2 * np.log(ratio / 2) - ratio / 2 - special.gammaln(columns / 2))
    return min(1, float(density * ((1 - columns / ratio) * np.log(_SPAN_OF_DATES) + 4 / ratio)))


@dataclass(frozen=True, eq=False)
class Chain:
    """A logit of the state on the regressors and on the state before."""

    state: Floats  # 0 or 1
    moving: Floats
    held: Floats

    @property
    def has_brief_spells(self) -> bool:
        """Long spells with only lone departures from them are regimes, and are not a chain's."""
        state = self.state
        smooth = state[:-2] + state[1:-1] + state[2:] > 1
        return bool((np.diff(np.flatnonzero(np.diff(smooth))) <= _BRIEF).any())

    def _deviance(self, ends: list[int], dates: Sequence[int], *, persists: bool = True) -> float:
        """A break that is placed at a switch would get it for nothing, so `dates` are left out."""
        used = np.ones((1, len(self.state)))
        used[0, [0, *dates]] = 0
        before = [np.roll(self.state, 1)] * persists
        matrix = np.column_stack(
            [regime_columns(conditioned(self.moving), ends), self.held, *before]
        )
        logit = Glm("binomial", self.state, np.ones(len(self.state)))
        return float(logit.fitted(matrix, used=used).deviance[0])

    def pvalue(self, given: list[int], further: Sequence[list[int]], price: float) -> float:
        """Of the best of the `further` partitions, in which each later break pays the `price`."""
        ratios = (
            self._deviance(given, given + ends) - self._deviance(ends, given + ends) - later * price
            for later, ends in enumerate(further)
        )
        return sup_ratio_tail(max(ratios, default=0), self.moving.shape[1])

    def persists(self, ends: list[int]) -> bool:
        """Says whether the state depends on the one before, even beside these breaks."""
        saving = self._deviance(ends, ends, persists=False) - self._deviance(ends, ends)
        return saving > _PLAIN_PERSISTENCE
