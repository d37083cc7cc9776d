"""Critical values and p-values come from the stored distributions, at any level and length.

A length that was not simulated is answered by response surfaces.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from gpu_cusum._arrays import Floats
from gpu_cusum._errors import InputError, option_name, warn
from gpu_cusum._results.critical.records import SIGNS, CriticalValue, Surface
from gpu_cusum._statistics.bands.tail_curves import interpolate
from gpu_cusum._statistics.critical import surface
from gpu_cusum._statistics.critical.distribution import MIN_BEYOND, Distribution, Quantile, Tail

# A p-value at another length lies among the surfaces of quantiles that are this far apart in logit.
_LOGIT_STEP = 0.2
# The chances whose quantiles choose the family of the surfaces.
_VOTING = np.array([0.5, 0.3, 0.2, 0.1, 0.05, 0.025, 0.01])


def _with_errors(quantiles: Sequence[Quantile]) -> tuple[Floats, Floats]:
    values, errors = np.array([own[:2] for own in quantiles]).T
    return values, errors


@dataclass(frozen=True, eq=False)
class Answers:
    by_length: Mapping[int, Distribution]
    tail: str
    alphas: Sequence[float]

    @property
    def sides(self) -> tuple[str, ...]:
        return tuple(SIGNS) if self.tail == "both" else (self.tail,)

    @property
    def _lengths(self) -> Floats:
        return np.array(list(self.by_length), float)

    def _outwards(self, side: str, chances: Floats) -> list[list[Quantile]]:
        """[chance][length]. Those of a lower tail are negated."""
        found = [Tail.named(own, side).quantiles(chances) for own in self.by_length.values()]
        return [list(own) for own in zip(*found, strict=True)]

    def _at_level(self, side: str, alpha: float) -> list[Quantile]:
        return self._outwards(side, np.array([alpha / len(self.sides)]))[0]

    @cached_property
    def _in_roots(self) -> bool:
        levels = (own for side in self.sides for own in self._outwards(side, _VOTING))
        smooth = [own for own in levels if not any(quantile.is_discrete for quantile in own)]
        return surface.converges_in_roots(self._lengths, list(map(_with_errors, smooth)))

    def _choice(self, quantiles: Sequence[Quantile]) -> surface.Choice:
        return surface.choose_surface(
            self._lengths, *_with_errors(quantiles), in_roots=self._in_roots
        )

    def rows(self) -> tuple[CriticalValue, ...]:
        found = {(a, side): self._at_level(side, a) for a in self.alphas for side in self.sides}
        return tuple(
            CriticalValue(
                length=length,
                tail=side,
                alpha=alpha,
                value=SIGNS[side] * own[place].value + 0.0,
                standard_error=own[place].standard_error,
                size=own[place].size,
            )
            for place, length in enumerate(self.by_length)
            for (alpha, side), own in found.items()
        )

    def _fits(self) -> Iterator[tuple[str, float, surface.Choice]]:
        for alpha in self.alphas if len(self.by_length) > 1 else ():
            for side in self.sides:
                quantiles = self._at_level(side, alpha)
                if not any(own.is_discrete for own in quantiles):
                    yield side, alpha, self._choice(quantiles)

    def surfaces(self) -> tuple[Surface, ...]:
        found = []
        for side, alpha, choice in self._fits():
            errors = np.hypot.reduce((fit := choice.best).root, axis=1).tolist()
            errors[0] = errors[0] if fit.is_rejected else choice.at(math.inf)[1]
            found.append(
                Surface(
                    tail=side,
                    alpha=alpha,
                    coefficients=tuple((SIGNS[side] * fit.coefficients).tolist()),
                    standard_errors=tuple(errors),
                    chi_square=fit.chi_square,
                    degrees_of_freedom=fit.degrees,
                    pvalue=fit.pvalue,
                    power=float(fit.form.power),
                    grows=fit.form.grows,
                )
            )
        return tuple(found)

    def _refusal(self, length: float, cause: str) -> InputError:
        return InputError(f"the length {length:g} was not simulated, and {cause}: simulate it too")

    def _at(self, quantiles: Sequence[Quantile], length: float) -> tuple[float, float] | None:
        """The value and its error at another length, unless no surface can be trusted there."""
        if any(own.is_discrete for own in quantiles):
            return None
        if not (choice := self._choice(quantiles)).best.is_rejected:
            return choice.at(length)
        if not self._lengths[0] < length < self._lengths[-1]:
            return None
        # The two ways differ by more than the better of them is off.
        between, error = self._between(quantiles, length), max(q.standard_error for q in quantiles)
        return between, math.hypot(error, between - choice.best.at(length)[0])

    def _answer(self, quantiles: Sequence[Quantile], length: float) -> tuple[float, float]:
        if len(self.by_length) < 2:
            raise self._refusal(length, "a response surface needs several lengths")
        if any(own.is_discrete for own in quantiles):
            raise self._refusal(length, "a discrete statistic has no response surface")
        if (found := self._at(quantiles, length)) is None:
            raise InputError(
                f"no response surface fits this statistic, so it has no answer at a length of "
                f"{length:g}: it may have no limit, or the shortest lengths may be too short"
            )
        if length < (shortest := self._lengths[0]):
            warn(
                f"the response surface is extrapolated to a length of {length:g}, below the "
                f"shortest that was simulated ({shortest:g}), where it may be far off"
            )
        return found

    def _between(self, quantiles: Sequence[Quantile], length: float) -> float:
        return surface.interpolated(self._lengths, np.array([q.value for q in quantiles]), length)

    def quantile(self, side: str, alpha: float, length: float) -> tuple[float, float]:
        """The critical value, and its standard error."""
        used = (
            [self.by_length[int(length)]] if length in self.by_length else self.by_length.values()
        )
        fewest = min(own.paths - own.nan_paths for own in used)
        if fewest * alpha / len(self.sides) < MIN_BEYOND * (1 - 1e-9):
            raise InputError(
                f"too few {option_name('paths')} were simulated for alpha = {alpha:g}: it needs "
                f"{math.ceil(MIN_BEYOND * len(self.sides) / alpha):,}, but there are {fewest:,}"
            )
        quantiles = self._at_level(side, alpha)
        if length in self.by_length:
            value, error = quantiles[list(self.by_length).index(int(length))][:2]
            return SIGNS[side] * value + 0.0, error
        value, error = self._answer(quantiles, length)
        return SIGNS[side] * value, error

    def _by_surfaces(self, side: str, observed: float, length: float) -> tuple[float, bool]:
        fewest = min(own.paths - own.nan_paths for own in self.by_length.values())
        reach = special.logit(1 - MIN_BEYOND / fewest)
        logits = np.linspace(-reach, reach, max(3, int(2 * reach / _LOGIT_STEP)))
        levels = self._outwards(side, special.expit(-logits))
        found = [self._at(own, length) if len(own) > 1 else None for own in levels]
        is_known = np.array([own is not None for own in found])
        # Sorting mends the order of neighbours that chose different surfaces (Chernozhukov,
        # Fernandez-Val and Galichon 2010).
        values = np.sort([own[0] for own in found if own])
        place = int(np.searchsorted(values, observed))
        around = np.concatenate([[-1], np.flatnonzero(is_known), [len(logits)]])[place : place + 2]
        # Among so many tests of a fit, a lone one may fail by chance. This raises if more do.
        gap = range(around[0] + 1, around[1])
        self._answer(levels[gap[1] if len(gap) > 2 else around[int(not place)]], length)
        unit = np.abs(values).max() or 1
        at = np.clip([[observed]], values[0], values[-1]) / unit
        logit = interpolate(values[None] / unit, logits[is_known][None], at)[0, 0]
        return float(special.expit(-logit)), bool(observed > values[-1])

    def pvalue(self, observed: float, length: float) -> tuple[float, bool]:
        """The p-value, and whether it is only an upper bound."""
        found = []
        if length in self.by_length:
            for side in self.sides:
                tail = Tail.named(self.by_length[int(length)], side)
                beyond = tail.beyond(SIGNS[side] * observed)
                found.append(((beyond + 1) / (tail.count + 1), beyond < 0.5))
        else:
            found = [self._by_surfaces(own, SIGNS[own] * observed, length) for own in self.sides]
        chance, is_bound = min(found)
        return min(1.0, len(self.sides) * chance), is_bound
