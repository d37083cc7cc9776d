"""Each regime between known breaks is fitted by least squares.

Coefficients that are the same in all regimes are found first, by Frisch and Waugh's theorem. Robust
standard errors allow for an autoregression whose innovations have any variances.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from gpu_cusum._arrays import TINY, Floats, Ints, norm, unit_of
from gpu_cusum._models import autoregression
from gpu_cusum._models.autoregression import burg, coefficients, long_run_ratio, whitened
from gpu_cusum._models.design import Design, conditioned
from gpu_cusum._models.model import Residuals

# What is left of a regressor, as a share of its norm, is rounding error below this.
_RANK_TOLERANCE = 1e-10
# These rows keep the tail of an impulse response from wrapping round the Fourier transform.
_ROOM_TO_DECAY = 1024


def _influence(x: Floats, sizes: Floats | None = None) -> Floats:
    """[coefficient, row]: OLS is this times y. One that the rows cannot tell has only zeros.

    `sizes` are the columns' norms before anything else was taken out of them.
    """
    constant = np.flatnonzero((x == x[0]).all(axis=0) & (x[0] != 0))[: int(sizes is None)]
    means = x[0] + (x - x[0]).mean(axis=0) if len(constant) else np.zeros(x.shape[1])
    centred = np.where((x == x[0]).all(axis=0), 0, x - means) if len(constant) else x
    norms = norm(centred) if sizes is None else sizes
    left, kept = centred / np.where(norms, norms, 1), []
    for j, column in enumerate(left.T):
        if (size := np.linalg.norm(column)) > _RANK_TOLERANCE:
            kept.append(j)
            left[:, j + 1 :] -= np.outer(column, column @ left[:, j + 1 :]) / size**2
    influence = np.zeros(x.T.shape)
    influence[kept] = np.linalg.pinv(centred[:, kept] / norms[kept]) / norms[kept, None]
    if len(constant):
        influence[constant] = (1 / len(x) - means @ influence) / x[0, constant]
    return influence


@dataclass(frozen=True, eq=False, kw_only=True)
class RegimeFit:
    """Coefficients that the data cannot tell are NaN."""

    y: Floats
    spans: list[slice]
    regime_coefficients: Floats  # [regime, moving column]
    shared: Floats
    residuals: Floats
    influences: list[Floats]  # of each regime's rows on its own coefficients
    leanings: list[Floats]  # [moving, held]: how those answer the shared coefficients
    shared_influence: Floats

    @property
    def variances(self) -> Floats:
        """Each regime's, with its share of the degrees of freedom taken off."""
        held, count = np.isfinite(self.shared).sum(), len(self.residuals)
        rows = np.array([span.stop - span.start for span in self.spans])
        spare = rows * (1 - held / count) - np.isfinite(self.regime_coefficients).sum(axis=1)
        squares = [self.residuals[span] @ self.residuals[span] for span in self.spans]
        return np.asarray(squares / np.maximum(spare, 1))

    def by_row(self, values: Floats) -> Floats:
        return np.repeat(values, [span.stop - span.start for span in self.spans])

    @property
    def standardised(self) -> Floats:
        """[row, 1]: the residuals, each regime on its own scale."""
        return np.asarray(self.residuals / np.sqrt(self.by_row(self.variances) + TINY))[:, None]

    @property
    def smooth_slopes(self) -> float:
        """How many coefficients, beside the levels, take slow movements out of the residuals."""
        slopes = 0.0
        for influence in self.influences:
            rows = influence[influence.any(axis=1)]
            if len(rows) > 1:
                # The lag-one autocorrelations of an orthonormal basis, of which the level's is 1.
                basis = np.linalg.qr(rows.T / unit_of(rows.T))[0]
                slopes += max(0, len(rows) - 1 - (np.diff(basis, axis=0) ** 2).sum() / 2)
        return slopes

    def reflections(self, order: int) -> Floats:
        """Those of the residuals, less the bias that fitting gives."""
        count = len(self.residuals)
        estimate = burg(self.standardised, order)
        estimate[:1] += (
            (1 + estimate[:1]) * (len(self.spans) + self.smooth_slopes) + 2 * estimate[:1]
        ) / count
        return np.clip(estimate, -0.98, 1 - 1 / max(count, 50))

    def weights(self, regime: int) -> Floats:
        """[moving and then held column, row]: the regime's coefficients are this times y."""
        weights = np.vstack([-self.leanings[regime] @ self.shared_influence, self.shared_influence])
        weights[: len(self.influences[regime]), self.spans[regime]] += self.influences[regime]
        return weights

    def on_shocks(self, weights: Floats, reflections: Floats | None) -> tuple[Floats, Floats]:
        """Restates weights on the errors as weights on independent shocks, with their variances."""
        count, variances = len(self.residuals), self.by_row(self.variances)
        if reflections is not None:
            raw = self.by_row(np.array([np.mean(self.residuals[s] ** 2) for s in self.spans]))
            squares = whitened(self.residuals[:, None], reflections)[:, 0] ** 2
            squares *= variances / (raw + TINY)
            # The sample sits in a longer circle, whose other rows stand for those before it.
            size = 1 << (count + _ROOM_TO_DECAY).bit_length()
            variances = np.append(squares, np.full(size - count, squares[self.spans[0]].mean()))
            response = np.fft.rfft(np.append(1, -coefficients(reflections)), size).conj()
            weights = np.fft.irfft(np.fft.rfft(weights, size) / response, size)
        return weights, variances

    def _errors_of(self, weights: Floats, reflections: Floats | None) -> Floats:
        """Gives the errors of each row of weights times y, classical or under an autoregression."""
        weights, variances = self.on_shocks(weights, reflections)
        return norm(weights * np.sqrt(variances), axis=1)

    def standard_errors(self, reflections: Floats | None) -> Floats:
        """[regime, moving and then held column]"""
        errors = [self._errors_of(self.weights(i), reflections) for i in range(len(self.spans))]
        return np.where(np.isnan(self.coefficients), np.nan, errors)

    def change(
        self, index: int, contrasts: Floats, reflections: Floats | None
    ) -> tuple[Floats, Floats]:
        """How each row of `contrasts` times the coefficients moves at a break, and its error."""
        before, after = self.coefficients[index : index + 2]
        sizes = np.where(contrasts, contrasts * (after - before), 0).sum(axis=1)
        weights = contrasts @ (self.weights(index + 1) - self.weights(index))
        return sizes, np.where(np.isnan(sizes), np.nan, self._errors_of(weights, reflections))

    @property
    def coefficients(self) -> Floats:
        return np.column_stack(
            [self.regime_coefficients, np.tile(self.shared, (len(self.regime_coefficients), 1))]
        )


def fit_regimes(moving: Floats, held: Floats, y: Floats, ends: list[int]) -> RegimeFit:
    spans = [slice(*pair) for pair in pairwise([0, *ends, len(y)])]
    influences = [_influence(moving[span]) for span in spans]
    both, left = np.column_stack([held, y]), np.column_stack([held, y])
    slopes = np.zeros((len(spans), moving.shape[1], both.shape[1]))
    # The second turn mends what a large level costs the first.
    for _ in range(2):
        for slope, span, influence in zip(slopes, spans, influences, strict=True):
            slope += (step := influence @ left[span])
            left[span] -= moving[span] @ step
    sizes = norm(held - held[0] * (held != held[0]).any(axis=0))
    shared_influence = _influence(left[:, :-1], sizes)
    shared = shared_influence @ left[:, -1]
    known = [influence.any(axis=1) for influence in influences]
    return RegimeFit(
        y=y,
        spans=spans,
        regime_coefficients=np.where(known, slopes[..., -1] - slopes[..., :-1] @ shared, np.nan),
        shared=np.where(shared_influence.any(axis=1), shared, np.nan),
        residuals=left[:, -1] - left[:, :-1] @ shared,
        influences=influences,
        leanings=list(slopes[..., :-1]),
        shared_influence=shared_influence,
    )


# Linear functions of a fit get their tests and intervals here, for dates that are known. A robust
# standard error is itself uncertain, above all through the persistence of the errors. So Student's
# t has Satterthwaite's degrees of freedom, which are far fewer than the rows.

# The first partial autocorrelation is moved by this much to see how the variances answer.
_NUDGE = 0.01
_FEWEST_DEGREES = 2.5


class Effects(NamedTuple):
    estimates: Floats
    units: Floats
    covariance: Floats  # in those units
    degrees: Floats

    @property
    def standard_errors(self) -> Floats:
        return np.asarray(self.units * np.sqrt(np.diag(self.covariance)))

    @property
    def pvalues(self) -> Floats:
        """An effect that is fixed at zero has none."""
        with np.errstate(all="ignore"):
            ratios = np.abs(self.estimates) / self.standard_errors
        return np.asarray(2 * special.stdtr(self.degrees, -ratios))

    def intervals(self, level: float) -> Floats:
        reach = special.stdtrit(self.degrees, (1 + level) / 2) * self.standard_errors
        return np.array([self.estimates - reach, self.estimates + reach])

    def part(self, rows: slice) -> "Effects":
        return Effects(
            self.estimates[rows], self.units[rows], self.covariance[rows, rows], self.degrees[rows]
        )

    def joint_test(self) -> tuple[float, int, float]:
        """Wald's F for all of them being zero, its degrees of freedom above, and its p-value."""
        sizes, kept = self.standard_errors, self.standard_errors > 0
        if not kept.any():
            return np.nan, 0, np.nan
        ratios = self.estimates[kept] / sizes[kept]
        sizes = sizes / self.units
        correlations = self.covariance[np.ix_(kept, kept)] / np.outer(sizes[kept], sizes[kept])
        values, vectors = np.linalg.eigh(correlations)
        count = int((tested := values > 1e-12).sum())
        statistic = float(((ratios @ vectors)[tested] ** 2 / values[tested]).sum() / count)
        degrees = self.degrees[kept].min()
        return statistic, count, float(special.fdtrc(count, degrees, statistic))


def _for_leverage(fit: RegimeFit) -> Floats:
    """A row that weighs much in the fit has too small a residual, as at the end of a trend."""
    bases = (np.linalg.qr(own[own.any(axis=1)].T)[0] for own in fit.influences)
    shown = [np.maximum(1 - (basis**2).sum(axis=1), 0.25) for basis in bases]
    return np.concatenate([own.mean() / own**2 for own in shown])


def effects_of(fit: RegimeFit, weights: Floats, reflections: Floats | None) -> Effects:
    """Of each row of weights times y. With no `reflections` they are the classical ones."""
    rows = len(fit.y)
    spare = rows - np.isfinite(fit.regime_coefficients).sum() - np.isfinite(fit.shared).sum()
    estimates, units = weights @ fit.y, unit_of(weights, axis=1)
    weights = weights / units[:, None]
    if reflections is None:
        covariance = weights @ weights.T * (fit.residuals @ fit.residuals) / max(spare, 1)
        return Effects(estimates, units, covariance, np.full(len(weights), float(spare)))
    on_shocks, variances = fit.on_shocks(weights, reflections)
    variances[:rows] *= _for_leverage(fit)
    terms = on_shocks**2 * variances
    totals = terms.sum(axis=1) + 1e-300
    # A squared normal shock has a variance of two thirds of its own mean square.
    doubt = 2 / 3 * ((terms / totals[:, None]) ** 2).sum(axis=1) * rows / max(spare, 1)
    if order := len(reflections):
        nudged = reflections - _NUDGE * (np.arange(order) == 0)[:, None]
        gap, moved = (1 - float(autoregression.persistence(r)[0]) for r in (reflections, nudged))
        lower = fit.on_shocks(weights, nudged)[0] ** 2 @ variances + 1e-300
        slopes = np.log(totals / lower) / (moved - gap + TINY)
        doubt += slopes**2 * (order + 0.5) * gap / rows
    degrees = np.clip(2 / (doubt + 1e-300), _FEWEST_DEGREES, max(spare, _FEWEST_DEGREES))
    return Effects(estimates, units, on_shocks * variances @ on_shocks.T, degrees)


# Running sums of products give least squares on any segment of one series. A partition then costs
# the same whatever its length, so that many can be tried.

# Of a regressor's squares in a segment, what is left below this share is rounding error.
_RANK_TOLERANCE_OF_SUMS = 1e-11


def _eliminated(products: Floats, count: int, floor: Floats) -> Floats:
    """[..., column, column] sums of products, with the first `count` columns regressed out."""
    for j in range(count):
        pivot = products[..., :1, :1]
        share = products[..., 1:, :1] / np.where(pivot > floor[j], pivot, np.inf)
        products = products[..., 1:, 1:] - share * products[..., :1, 1:]
    return products


class SegmentSums:
    """The coefficients of `moving` are each segment's own, and those of `held` are shared."""

    def __init__(self, moving: Floats, held: Floats, y: Floats) -> None:
        columns, self._moving = np.column_stack([moving, held, y]), moving.shape[1]
        products = columns[:, :, None] * columns[:, None]
        self._sums = np.cumsum(np.insert(products, 0, 0, axis=0), axis=0)
        self._floor = _RANK_TOLERANCE_OF_SUMS * np.diagonal(self._sums[-1]) / len(y)

    def rss(self, ends: Ints) -> Floats:
        """Gives the RSS for each row of [partition, break] counts of rows before the breaks."""
        size = len(self._sums)
        edges = np.column_stack([np.zeros(len(ends), int), ends, np.full(len(ends), size - 1)])
        pairs, place = np.unique(edges[:, :-1] * size + edges[:, 1:], return_inverse=True)
        products = self._sums[pairs % size] - self._sums[pairs // size]
        left = _eliminated(products, self._moving, self._floor)
        pooled = sum(left[column] for column in place.reshape(len(ends), -1).T)
        shared = _eliminated(np.asarray(pooled), left.shape[1] - 1, self._floor[self._moving :])
        return shared[:, 0, 0]


# These are intervals for the date of a break, as counts of the rows before it. Ours inverts the
# likelihood ratio, as in Eo and Morley (2015). Bai's (1997) is given beside it.

# Each turn keeps one of these sections, which narrows the range to 1e-11, far below one row.
_TURNS, _SECTIONS = 9, 32


def _change(fit: RegimeFit, moving: Floats, index: int) -> Floats:
    """What the break adds to the fit, in the rows of the regimes on both sides of it."""
    before, after = fit.spans[index : index + 2]
    coefficients = np.nan_to_num(fit.regime_coefficients)
    return np.asarray(
        moving[before.start : after.stop] @ (coefficients[index + 1] - coefficients[index])
    )


def robust_widening(fit: RegimeFit, reflections: Floats) -> float:
    """The factor on the likelihood ratio's limit for autocorrelation, and for heavy tails.

    The first is the long-run variance over the variance. Each counts past its own noise only.
    """
    squares = fit.standardised**2
    noise, kurtosis = len(squares) ** -0.5, np.mean(squares**2) / (np.mean(squares) ** 2 + TINY)
    clear = np.where(np.abs(reflections) > 1.5 * noise, reflections, 0)
    if fit.smooth_slopes > 0.5:
        # Beside a trend the date rests on the slowest movements of the errors, which are the least
        # well known. So their persistence is taken a standard error higher.
        clear[:1] = np.minimum(
            clear[:1] + noise * np.sqrt(1 - clear[:1] ** 2) * (clear[:1] > 0), 0.98
        )
    tails = 1 + 0.15 * np.clip(kurtosis - 3 - 5 * noise, 0, 4)
    return float(max(1, long_run_ratio(clear)[0]) * tails)


def likelihood_ratio_interval(
    fit: RegimeFit, moving: Floats, index: int, level: float, widening: float
) -> tuple[int, int]:
    """Eo and Morley's set of dates, between the neighbouring breaks.

    If the true date is earlier, the rows in doubt belong to the later regime, and have its
    variance.
    """
    before, after = fit.spans[index : index + 2]
    both, date = slice(before.start, after.stop), before.stop - before.start
    rows = np.arange(both.stop - both.start)
    y = fit.residuals[both] + _change(fit, moving, index) * (rows >= date)
    vectors, sizes, _ = np.linalg.svd(conditioned(moving[both]), full_matrices=False)
    basis = vectors[:, sizes > 1e-11 * sizes[0]]
    dates = rows[moving.shape[1] : len(rows) - moving.shape[1] + 1]
    rss = SegmentSums(basis, basis[:, :0], y - basis @ (basis.T @ y)).rss(dates[:, None])
    earlier, later = fit.variances[index : index + 2]
    limit = -2 * math.log(1 - math.sqrt(level)) * widening * np.where(dates < date, later, earlier)
    kept = np.append(dates[rss - rss[dates == date] <= limit], date)
    return before.start + int(kept.min()), before.start + int(kept.max())


def _bai_tail(x: Floats, ratio: Floats) -> Floats:
    root, both = np.sqrt(x), ratio * (1 + ratio)
    return np.asarray(
        -root / math.sqrt(2 * math.pi) * np.exp(-x / 8)
        + (x / 2 - 2 + (1 + 2 * ratio) ** 2 / both) * special.ndtr(-root / 2)
        - (1 + 2 * ratio) / both * np.exp(both * x / 2 + special.log_ndtr(-(ratio + 0.5) * root))
    )


def bai_interval(
    fit: RegimeFit, moving: Floats, index: int, level: float
) -> tuple[int, int] | None:
    """Bai's (1997), with a variance for each regime, as strucchange's `confint` gives it."""
    spans, tail = fit.spans[index : index + 2], (1 - level) / 2
    variances = np.array([np.mean(fit.residuals[span] ** 2) for span in spans])
    parts = np.split(_change(fit, moving, index), [spans[0].stop - spans[0].start])
    signals = np.array([np.mean(part**2) for part in parts])
    if not (variances.min() > 1e-12 * variances.max() and signals.all()):
        return None
    ratios, low, width = variances / variances[::-1], np.zeros(2), 400.0
    if (_bai_tail(low, ratios) < tail).any():
        return None
    for _ in range(_TURNS):
        width /= _SECTIONS
        edges = low + width * np.arange(1, _SECTIONS)[:, None]
        low = low + width * (_bai_tail(edges, ratios) > tail).sum(axis=0)
    ahead, behind = map(math.ceil, (low + width) * variances / signals)
    return spans[0].stop - behind, spans[0].stop + ahead


# These estimate when a single break happened, by least squares or by normal likelihood. A date is
# the last observation before the break, counted from 0.


def _running_rss(design: Design, recursive: Floats) -> Floats:
    squares = np.zeros((design.observations, recursive.shape[1]))
    squares[design.residual_rows] = recursive**2
    return np.cumsum(squares, axis=0)


def least_squares_date(residuals: Residuals) -> Ints:
    """Where splitting the sample, and fitting each part on its own, leaves the least RSS."""
    design = residuals.model.regression
    before = _running_rss(design, residuals.recursive)
    after = _running_rss(design.backwards, residuals.backward)[::-1]
    # A part with no more rows than coefficients fits perfectly, whether or not anything broke.
    edge = min(design.regressors, (design.observations - 2) // 2)
    split = (before[:-1] + after[1:])[edge : design.observations - 1 - edge]
    return np.asarray(edge + split.argmin(axis=0))


def variance_date(innovations: Floats) -> Ints:
    """Where giving each part a variance of its own raises the normal likelihood most."""
    count, squares = len(innovations), innovations**2 + 1e-6 * (innovations**2).mean(axis=0) + TINY
    edge = max(3, count // 20)
    rows = np.arange(edge, count - edge + 1)[:, None]
    sums = np.cumsum(squares, axis=0, dtype=float)
    before = sums[edge - 1 : count - edge]
    fit = rows * np.log(before / rows) + (count - rows) * np.log(
        (sums[-1] - before) / (count - rows)
    )
    return np.asarray(edge - 1 + fit.argmin(axis=0))


# Changes of variance are found as shifts in the mean of scores for the innovations' sizes. The
# scores are made from ranks, as in Ansari and Bradley's (1960) test of scale, so heavy tails cannot
# fool them. Each date is then placed, and bounded, by the likelihood of the sizes themselves.


def deviation_and_error(residuals: Floats) -> tuple[float, float]:
    """Their root mean square, and its standard error under any tails and a little clustering."""
    squares = (residuals / (unit := float(unit_of(residuals)))) ** 2
    deviation, centred = math.sqrt(squares.mean()), (squares - squares.mean())[:, None]
    clustering = max(
        1, autoregression.long_run_ratio(autoregression.burg(centred, 1).clip(0, 0.95))[0]
    )
    error = math.sqrt(squares.var() * clustering / len(squares)) / (2 * deviation + TINY)
    return unit * deviation, unit * error
