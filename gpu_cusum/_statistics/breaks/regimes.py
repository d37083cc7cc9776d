"""Each regime between known breaks is fitted by least squares.

Coefficients that are the same in all regimes are found first, by Frisch and Waugh's theorem. Robust
standard errors allow for an autoregression whose innovations have any variances.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics.models.autoregression import burg, coefficients, whitened
from gpu_cusum._statistics.sums import TINY, norm, unit_of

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
        """These are those of the residuals, less the bias that fitting gives."""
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
