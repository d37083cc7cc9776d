"""Distributions of errors are held in the form in which the backends draw from them.

A SciPy distribution becomes a table of its quantiles. Errors that are fitted to data are resampled,
given random signs, or shuffled.
"""

from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpu_cusum._arrays import Floats
from gpu_cusum._errors import InputError
from gpu_cusum._statistics.models.laws import (
    NORMAL_NAMES,
    centre_and_scale,
    frozen_law,
    is_discrete,
)

# The quantile table has an entry for each float32 from 0.5 to 2^31 whose low bits are zero.
TABLE_ORIGIN_BITS = 0x3F000000
TABLE_STEP_BITS = 17
TAIL_SIZE = 32 * 64 + 2
# The octaves of a tail's probability that polynomials may stand in for, and the terms of each.
_OCTAVES, _TERMS = 16, 6
# Past this, sums of squares overflow float32.
_MAX_DRAW = 1e12
# A constant sample has a chance below 0.4, so that this many in a row never happen.
_MAX_REDRAWS = 24


class Sampler(IntEnum):
    # The kernels' way to draw from a smooth and symmetric quantile table.
    POLYNOMIALS = -1
    NORMAL = 0
    QUANTILE_TABLE = 1
    POOL = 2
    # The table in its own order, with random signs.
    SIGNS = 3
    SHUFFLE = 4


@dataclass(frozen=True, eq=False)
class ErrorDistribution:
    name: str
    sampler: Sampler
    symmetric: bool
    table: Floats = field(default_factory=lambda: np.zeros(0, np.float32))

    @property
    def is_normal(self) -> bool:
        return self.sampler is Sampler.NORMAL

    @property
    def is_discrete(self) -> bool:
        """Whether a path can equal the data."""
        return self.sampler >= Sampler.POOL

    @cached_property
    def polynomials(self) -> Floats | None:
        """[term, octave]: what can stand in for the table, if it keeps to the table's own accuracy.

        A CPU holds these in registers, and must look a table up one draw at a time.
        """
        if self.sampler is not Sampler.QUANTILE_TABLE or not self.symmetric:
            return None
        tails = self.table.astype(float).reshape(2, -1)[:, -2 - 64 * _OCTAVES : -1] * [[1], [-1]]
        entries = sliding_window_view(tails, 65, axis=1)[:, ::64]
        drawn = np.concatenate([entries, (entries[..., 1:] + entries[..., :-1]) / 2], axis=2)
        powers = np.vander(np.append(np.arange(65), np.arange(64) + 0.5) / 64 - 0.5, _TERMS)
        # Chebyshev's weights make the fit's largest error nearly the least.
        weights = (0.2505 - powers[:, -2:-1] ** 2) ** -0.25
        fitted = np.linalg.lstsq(weights * powers, weights * drawn[0].T, rcond=None)[0]
        fitted = fitted.astype(np.float32)
        # A chord misses its curve by an eighth of the second difference.
        accuracy = np.abs(np.diff(entries, 2)).max(axis=2) / 8 + 2e-7 * np.abs(entries).max(axis=2)
        misses = np.abs((powers @ fitted).T - drawn).max(axis=2)
        return fitted if (misses <= accuracy).all() else None

    @property
    def kernel_sampler(self) -> Sampler:
        return self.sampler if self.polynomials is None else Sampler.POLYNOMIALS

    @cached_property
    def redraws(self) -> int:
        """How often a constant path is drawn again: like the data, it must be one that varies."""
        if self.sampler is not Sampler.POOL:
            return 0
        commonest = np.unique(self.table, return_counts=True)[1].max() / self.table.size
        return _MAX_REDRAWS if commonest**self.table.size > 1e-9 else 0


NORMAL = ErrorDistribution("normal", Sampler.NORMAL, symmetric=True)


def resampled_distribution(
    pool: Floats, name: str = "residuals", deviation: float = 1
) -> ErrorDistribution:
    centred = pool - pool.mean()
    table = (centred / centred.std() * deviation).astype(np.float32)
    return ErrorDistribution(name, Sampler.POOL, symmetric=False, table=table)


def rearranged_distribution(values: Floats, sampler: Sampler) -> ErrorDistribution:
    """Gives [step, series] values random signs or a random order."""
    table = np.ascontiguousarray(values.T, np.float32)
    return ErrorDistribution("robust", sampler, symmetric=sampler is Sampler.SIGNS, table=table)


@lru_cache(maxsize=32)
def named_distribution(text: str) -> ErrorDistribution:
    """`normal`, or a SciPy distribution and its shapes, moved to mean 0 and variance 1."""
    text = text.strip().lower().removesuffix(":standard")
    if text in NORMAL_NAMES:
        return NORMAL
    if text.endswith(":raw") or "(" in text or is_discrete((found := frozen_law(text))[0]):
        raise InputError(
            f"the law {text!r} is only for a function of your own: here it must be a continuous "
            "one such as t:5, which is moved to mean 0 and variance 1"
        )
    (distribution, label), (centre, scale) = found, centre_and_scale(found[0])
    bits = TABLE_ORIGIN_BITS + (np.arange(TAIL_SIZE, dtype=np.uint32) << TABLE_STEP_BITS)
    tail = bits.view(np.float32).astype(float) / 2**32
    with np.errstate(all="ignore"):
        table = (np.array([distribution.ppf(tail), distribution.isf(tail)]) - centre) / scale
    if not (np.abs(table) < _MAX_DRAW).all():
        raise InputError(f"the tails of {text!r} are too heavy to simulate in float32")
    symmetric = np.allclose(table[0], -table[1], rtol=1e-4, atol=1e-6)
    return ErrorDistribution(
        name=label,
        sampler=Sampler.QUANTILE_TABLE,
        symmetric=symmetric,
        table=table.astype(np.float32).ravel(),
    )
