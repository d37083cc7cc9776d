"""Critical values and p-values come from the stored distributions, at any level and length.

A length that was not simulated is answered by response surfaces.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from gpu_cusum._arrays import Floats
from gpu_cusum._errors import InputError, option_name, warn
from gpu_cusum._models.distribution import MIN_BEYOND, Distribution, Quantile, Tail
from gpu_cusum._models.tails import interpolate

SIGNS = {"lower": -1, "upper": 1}


@dataclass(frozen=True, kw_only=True)
class CriticalValue:
    """The critical value of one tail, at one length and level.

    Attributes
    ----------
    length : int
        The number of steps.
    tail : str
        It is "upper" if the test rejects above the value, and "lower" if it rejects below.
    alpha : float
        The level of the test, of which each tail has half if there are two.
    value, standard_error : float
        The critical value, and its Monte-Carlo standard error.
    size : float
        The chance of a value strictly beyond it. For a discrete statistic that is below the level.
    """

    _UNBOUNDED: ClassVar[tuple[str, ...]] = ("value",)

    length: int
    tail: str
    alpha: float
    value: float
    standard_error: float
    size: float


@dataclass(frozen=True, kw_only=True)
class Surface:
    """The response surface of one tail and level: a polynomial in 1 / T, or in its root.

    Attributes
    ----------
    tail : str
        It is "upper" or "lower".
    alpha : float
        The level of the test.
    coefficients, standard_errors : tuple of float
        Those of the powers of 1 / T ** power, of which the first is the limit. The error of the
        limit covers the choice of the surface.
    chi_square : float
        The weighted sum of the squared residuals.
    degrees_of_freedom : int
        The number of lengths, less that of the coefficients.
    pvalue : float or None
        That of the test of the fit. Two lengths leave no test.
    power : float or None
        It is 1, or 0.5 for a statistic that converges as a supremum does. None stands for 1.
    grows : bool or None
        Whether the statistic shows no limit. The last coefficient is then that of log T.
    """

    tail: str
    alpha: float
    coefficients: tuple[float, ...]
    standard_errors: tuple[float, ...]
    chi_square: float
    degrees_of_freedom: int
    pvalue: float | None
    power: float | None
    grows: bool | None


# A response surface gives a quantile as a polynomial in 1 / T, as in MacKinnon (2010). A supremum
# converges in powers of 1 / sqrt(T) instead, and some statistics do not converge at all. So those
# two families compete with the first, by Akaike's criterion. Each length has paths of its own, so
# weighted least squares is efficient, and its sum of squares is a chi-square test of the fit.

# MacKinnon's surfaces go up to the cube.
_MAX_TERMS = 4
# A term is added while the fit is worse than this, or while that term is significant.
_ADEQUATE, _SIGNIFICANT = 0.05, 2.0
# A fit that is worse than this is not trusted. Several surfaces are tested at once.
REJECTED = 0.001


class Form(NamedTuple):
    # The terms are powers of 1 / T to this. If it `grows`, the last of them is log T.
    power: float
    terms: int
    grows: bool = False

    def at(self, lengths: Floats) -> Floats:
        powers = (1 / lengths[:, None]) ** (self.power * np.arange(self.terms - self.grows))
        return np.column_stack([powers, np.log(lengths)]) if self.grows else powers


@dataclass(frozen=True, eq=False)
class Fit:
    form: Form
    coefficients: Floats
    # Its product with its own transpose is their covariance, which might overflow.
    root: Floats
    chi_square: float
    degrees: int

    @property
    def pvalue(self) -> float | None:
        return float(special.chdtrc(self.degrees, self.chi_square)) if self.degrees else None

    @property
    def is_rejected(self) -> bool:
        return self.form.grows or (self.pvalue is not None and self.pvalue < REJECTED)

    @property
    def akaike(self) -> float:
        return self.chi_square + 2 * self.form.terms

    def at(self, length: float) -> tuple[float, float]:
        """The value and its standard error, if this form is the right one."""
        (terms,) = self.form.at(np.array([length], float))
        return float(terms @ self.coefficients), float(np.hypot.reduce(terms @ self.root))


def fit_with(form: Form, lengths: Floats, values: Floats, errors: Floats) -> Fit:
    unit = max(np.abs(values).max(), errors.max()) or 1
    values, errors = values / unit, np.maximum(errors / unit, 1e-15)
    sizes = np.abs(terms := form.at(lengths)).max(axis=0)
    # A large mean would take the digits that the sum of squares needs.
    design, centred = terms / sizes / errors[:, None], (values - values[-1]) / errors
    inverse = np.linalg.pinv(design)
    chi_square = float(((centred - design @ inverse @ centred) ** 2).sum())
    coefficients = inverse @ centred / sizes + values[-1] * (np.arange(form.terms) == 0)
    degrees = len(lengths) - form.terms
    # A fit that misses by more than the simulation's errors is that much less certain.
    excess = max(1, chi_square / degrees) if degrees else 1
    root = unit * np.sqrt(excess) * inverse / sizes[:, None]
    return Fit(form, unit * coefficients, root, chi_square, degrees)


def _fewest_terms(fits: Sequence[Fit]) -> Fit:
    for fit, longer in pairwise(fits):
        if (fit.pvalue or 0) >= _ADEQUATE and fit.chi_square - longer.chi_square < _SIGNIFICANT**2:
            return fit
    return fits[-1]


@dataclass(frozen=True, eq=False)
class Choice:
    best: Fit
    # Every form with a limit that the lengths allow.
    rivals: Sequence[Fit]

    def at(self, length: float) -> tuple[float, float]:
        """The error covers the choice of the form, as in Buckland, Burnham and Augustin (1997)."""
        value, scores = self.best.at(length)[0], np.array([fit.akaike for fit in self.rivals])
        weights = special.softmax(-scores / 2)
        values, errors = np.array([fit.at(length) for fit in self.rivals]).T
        return value, float(np.hypot.reduce(np.sqrt(weights) * np.hypot(errors, values - value)))


def _families(lengths: Floats, values: Floats, errors: Floats) -> list[list[Fit]]:
    """Three lengths or more keep a degree of freedom for the test."""
    counts = range(2, max(2, min(_MAX_TERMS, len(lengths) - 1)) + 1)
    return [
        [fit_with(Form(power, terms, grows), lengths, values, errors) for terms in counts]
        for power, grows in ((1, False), (0.5, False), (0.5, True))
    ]


def converges_in_roots(lengths: Floats, levels: Sequence[tuple[Floats, Floats]]) -> bool:
    """A statistic's quantiles all converge in one way, so several vote by values and errors."""
    families = (_families(lengths, *level) for level in levels)
    gains = [
        _fewest_terms(usual).akaike - _fewest_terms(roots).akaike for usual, roots, _ in families
    ]
    return bool(gains and np.median(gains) > 1)


def choose_surface(lengths: Floats, values: Floats, errors: Floats, *, in_roots: bool) -> Choice:
    usual, of_roots, growing = _families(lengths, values, errors)
    best, other = map(_fewest_terms, (of_roots, usual) if in_roots else (usual, of_roots))
    best, rivals = (
        other if best.is_rejected and not other.is_rejected else best,
        [*usual, *of_roots],
    )
    # The evidence against any limit must be as strong as that which rejects a fit.
    closest = min(growing, key=lambda fit: fit.akaike)
    if closest.akaike < min(fit.akaike for fit in rivals) - special.chdtri(1, REJECTED):
        best = best if best.is_rejected else closest
    return Choice(best, rivals)


def interpolated(lengths: Floats, values: Floats, length: float) -> float:
    """A spline in log T serves a statistic that no surface fits."""
    from scipy.interpolate import CubicSpline  # slow to import, and seldom needed

    return float(CubicSpline(np.log(lengths), values)(np.log(length)))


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
        return converges_in_roots(self._lengths, list(map(_with_errors, smooth)))

    def _choice(self, quantiles: Sequence[Quantile]) -> Choice:
        return choose_surface(self._lengths, *_with_errors(quantiles), in_roots=self._in_roots)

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

    def _fits(self) -> Iterator[tuple[str, float, Choice]]:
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
        return interpolated(self._lengths, np.array([q.value for q in quantiles]), length)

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
