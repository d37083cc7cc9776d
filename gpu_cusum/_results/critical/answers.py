"""Critical values and p-values come from the stored distributions, at any level and length.

A length that was not simulated is answered by response surfaces.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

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

    def _fit(self, quantiles: Sequence[Quantile], terms: int | None = None) -> surface.Fit:
        values, errors = np.array([own[:2] for own in quantiles]).T
        if terms:
            return surface.fit_with(terms, self._lengths, values, errors)
        return surface.best_fit(self._lengths, values, errors)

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

    def _fits(self) -> Iterator[tuple[str, float, surface.Fit]]:
        for alpha in self.alphas if len(self.by_length) > 1 else ():
            for side in self.sides:
                quantiles = self._at_level(side, alpha)
                if not any(own.is_discrete for own in quantiles):
                    yield side, alpha, self._fit(quantiles)

    def surfaces(self) -> tuple[Surface, ...]:
        return tuple(
            Surface(
                tail=side,
                alpha=alpha,
                coefficients=tuple((SIGNS[side] * fit.coefficients).tolist()),
                standard_errors=tuple(np.sqrt(np.diag(fit.covariance)).tolist()),
                chi_square=fit.chi_square,
                degrees_of_freedom=fit.degrees,
                pvalue=fit.pvalue,
            )
            for side, alpha, fit in self._fits()
        )

    def _refusal(self, length: float, cause: str) -> InputError:
        return InputError(f"the length {length:g} was not simulated, and {cause}: simulate it too")

    def _check_surface(self, length: float, fits: Sequence[surface.Fit]) -> bool:
        """Whether a spline must serve in its place. It warns of whatever is doubtful."""
        shortest, longest = self._lengths[[0, -1]]
        is_poor = any(fit.is_rejected for fit in fits)
        if length < shortest:
            warn(
                f"the response surface is extrapolated to a length of {length:g}, below the "
                f"shortest that was simulated ({shortest:g}), where it may be far off"
            )
        elif is_poor and length > longest:
            warn(
                "no response surface in 1 / T fits this statistic, which may have no limit, so its "
                f"answer beyond the longest simulated length ({longest:g}) may be far off"
            )
        return is_poor and shortest < length < longest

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
        if len(self.by_length) < 2:
            raise self._refusal(length, "a response surface needs several lengths")
        if any(own.is_discrete for own in quantiles):
            raise self._refusal(length, "a discrete statistic has no response surface")
        value, error = (fit := self._fit(quantiles)).at(length)
        if self._check_surface(length, [fit]):
            # The two ways differ by more than the better of them is off.
            between = self._between(quantiles, length)
            value, error = (
                between,
                math.hypot(max(q.standard_error for q in quantiles), between - value),
            )
        return SIGNS[side] * value, error

    def _by_surfaces(
        self, side: str, observed: float, length: float, *, is_poor: bool
    ) -> tuple[float, bool]:
        reach = special.logit(
            1 - MIN_BEYOND / min(o.paths - o.nan_paths for o in self.by_length.values())
        )
        logits = np.linspace(-reach, reach, max(3, int(2 * reach / _LOGIT_STEP)))
        terms = max(len(fit.coefficients) for _, _, fit in self._fits())
        values = np.maximum.accumulate(
            [
                self._between(own, length) if is_poor else self._fit(own, terms).at(length)[0]
                for own in self._outwards(side, special.expit(-logits))
            ]
        )
        found = interpolate(
            values[None], logits[None], np.clip([[observed]], values[0], values[-1])
        )
        return float(special.expit(-found[0, 0])), bool(observed > values[-1])

    def pvalue(self, observed: float, length: float) -> tuple[float, bool]:
        """The p-value, and whether it is only an upper bound."""
        found = []
        if length in self.by_length:
            for side in self.sides:
                tail = Tail.named(self.by_length[int(length)], side)
                beyond = tail.beyond(SIGNS[side] * observed)
                found.append(((beyond + 1) / (tail.count + 1), beyond < 0.5))
        else:
            if len(self.by_length) < 2:
                raise self._refusal(length, "a response surface needs several lengths")
            if not (fits := [fit for _, _, fit in self._fits()]):
                raise self._refusal(length, "a discrete statistic has no response surface")
            is_poor = self._check_surface(length, fits)
            found = [
                self._by_surfaces(s, SIGNS[s] * observed, length, is_poor=is_poor)
                for s in self.sides
            ]
        chance, is_bound = min(found)
        return min(1.0, len(self.sides) * chance), is_bound
