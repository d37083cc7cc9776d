"""Distributions of errors are held in the form in which the backends draw from them.

A SciPy distribution becomes a table of its quantiles. Errors that are fitted to data are resampled,
given random signs, or shuffled.
"""

import ast
import hashlib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from gpu_cusum._arrays import Floats
from gpu_cusum._errors import InputError, one_line, option_name, suggestion

# A function of the user's may take its errors from any law of SciPy's, just as it is. The backends
# draw normal errors, and array code in front of the function turns each into the quantile of the
# same probability. So a law of any scale, discrete or not, runs on every backend.

# No normal draw lies further out. Between knots this close, a chord is within a millionth or so.
_REACH, _KNOTS_A_UNIT = 6.75, 512
_MAX_VALUES = 1_000_000
_NORMAL_QUARTILE_RANGE = 1.3489795
NORMAL_NAMES = ("normal", "norm", "gaussian")


@dataclass(frozen=True, eq=False)
class Law:
    name: str
    # A continuous law's quantiles at evenly spaced normal deviates, or a discrete one's values.
    values: Floats
    # The normal deviates at which a discrete law steps to its next value.
    cuts: Floats | None = None

    def __call__(self, normal: Any, xp: Any) -> Any:
        if self.cuts is not None:
            return xp.asarray(self.values)[xp.searchsorted(xp.asarray(self.cuts), normal)]
        place = xp.floor(normal * _KNOTS_A_UNIT)
        knot = place.astype(int) + len(self.values) // 2
        rises = xp.asarray(np.diff(self.values))[knot]
        return xp.asarray(self.values)[knot] + (normal * _KNOTS_A_UNIT - place) * rises


@dataclass(frozen=True, eq=False)
class WithLaws:
    """The function, of normal errors that are turned into one law, or into one for each series."""

    func: Callable[[Any, Any], Any]
    laws: Sequence[Law]

    def __call__(self, normal: Any, xp: Any) -> Any:
        return self.func(in_laws(self.laws, normal, xp), xp)


def in_laws(laws: Sequence[Law], normal: Any, xp: Any) -> Any:
    """With no laws, the errors stay as they were drawn."""
    if not laws:
        return normal
    if len(laws) == 1:
        errors = laws[0](normal, xp)
    else:
        errors = xp.stack([law(normal[..., i], xp) for i, law in enumerate(laws)], axis=-1)
    return errors.astype(normal.dtype)


def frozen_law(text: str) -> tuple[Any, str]:
    """SciPy's distribution for a name such as t:5, and the plain spelling of that name."""
    from scipy import stats  # a second to import, which normal errors are spared

    name, _, listed = (part.strip() for part in text.lower().partition(":"))
    kinds = stats.rv_continuous | stats.rv_discrete
    if not isinstance(
        family := getattr(stats, "norm" if name in NORMAL_NAMES else name, None), kinds
    ):
        known = [key for key, own in vars(stats).items() if isinstance(own, kinds)]
        raise InputError(
            f"unknown error law {name!r}: use normal or a law of SciPy's, as in t:5, chi2:1 "
            f"or laplace; {suggestion(name, ['normal', *known])}"
        )
    try:
        shapes = [float(shape) for shape in listed.replace(",", ":").split(":") if listed]
    except ValueError:
        raise InputError(f"the shapes in {text!r} must be numbers, as in t:5") from None
    if len(shapes) != family.numargs:
        form = ":".join([name, *(family.shapes or "").upper().replace(",", " ").split()])
        raise InputError(f"the law {name!r} takes {family.numargs} shape(s): write it as {form}")
    with np.errstate(all="ignore"):
        if not np.isfinite((frozen := family(*shapes)).ppf(0.5)):
            raise InputError(f"the shapes in {text!r} are outside the range of the law {name!r}")
    return frozen, ":".join([name, *(f"{shape:.15g}" for shape in shapes)])


def centre_and_scale(frozen: Any) -> tuple[float, float]:
    """The median serves a law with no mean, and the normal's quartiles one with no variance."""
    with np.errstate(all="ignore"):
        first, median, third = frozen.ppf([0.25, 0.5, 0.75])
        mean, deviation = frozen.mean(), frozen.std()
    scale = deviation if np.isfinite(deviation) else (third - first) / _NORMAL_QUARTILE_RANGE
    return float(mean if np.isfinite(mean) else median), float(scale)


def is_discrete(frozen: Any) -> bool:
    return any("discrete" in kind.__name__.lower() for kind in type(frozen).__mro__)


def called_law(text: str) -> Any:
    """The distribution that a result names as, say, gamma(2, scale=3). Other text gives None."""
    from scipy import stats

    if not re.fullmatch(r"\s*\w+\(.*\)\s*", text):
        return None
    try:
        call: Any = ast.parse(text.strip(), mode="eval").body
        family = getattr(stats, call.func.id)
        if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
            raise TypeError(f"{call.func.id} is no law")
        options = {own.arg: ast.literal_eval(own.value) for own in call.keywords}
        return family(*map(ast.literal_eval, call.args), **options)
    except (SyntaxError, AttributeError, TypeError, ValueError) as error:
        raise InputError(
            f"the law {text!r} cannot be made from its name ({one_line(error)}): give SciPy's "
            "distribution itself"
        ) from None


def _name_of(frozen: Any, values: Floats) -> str:
    from scipy import stats

    family = getattr(frozen, "dist", None)
    name = getattr(family, "name", "")
    if not name or type(getattr(stats, name, None)) is not type(family):
        # A checkpoint tells laws apart by their names.
        return f"custom({hashlib.sha256(values.astype('<f4').tobytes()).hexdigest()[:8]!r})"
    given = [*(("", own) for own in frozen.args), *((f"{k}=", v) for k, v in frozen.kwds.items())]
    return f"{name}({', '.join(f'{key}{np.asarray(own).tolist()}' for key, own in given)})"


def _method(frozen: Any, *names: str) -> Any:
    """SciPy's newer distributions have other names for their methods."""
    return next(getattr(frozen, name) for name in names if hasattr(frozen, name))


def tabled_law(frozen: Any, name: str = "", centre: float = 0, scale: float = 1) -> Law:
    lower, upper = _method(frozen, "ppf", "icdf"), _method(frozen, "isf", "iccdf")
    tail, cuts = special.ndtr(-np.arange(_REACH * _KNOTS_A_UNIT + 1) / _KNOTS_A_UNIT), None
    with np.errstate(all="ignore"):
        if np.ndim(median := lower(0.5)) or not np.isfinite(median):
            raise InputError("a law of the errors must be of one number, with its shapes in range")
        if not is_discrete(frozen):
            values = np.concatenate([lower(tail[:0:-1]), upper(tail)])
        else:
            above = _method(frozen, "sf", "ccdf")
            if (listed := getattr(getattr(frozen, "dist", frozen), "xk", None)) is not None:
                values = listed + (
                    lower(tail[-1]) - listed[getattr(frozen, "dist", frozen).pk > 0][0]
                )
            elif (
                max(above(median + _MAX_VALUES // 2), frozen.cdf(median - _MAX_VALUES // 2))
                > tail[-1]
            ):
                raise InputError(f"a discrete law may have at most {_MAX_VALUES:,} likely values")
            else:
                values = np.arange(lower(tail[-1]), upper(tail[-1]) + 1)
            below = frozen.cdf(values[:-1])
            cuts = np.where(below < 0.5, special.ndtri(below), -special.ndtri(above(values[:-1])))
    name = name or _name_of(frozen, np.append(values, () if cuts is None else cuts))
    if not np.isfinite(values).all() or not scale > 0:
        raise InputError(f"the law {name} has no spread, or tails that are too heavy to simulate")
    return Law(name, (np.asarray(values, float) - centre) / scale, cuts)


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


FROM_DATA = ("residuals", "robust")


def error_distribution(errors: str) -> ErrorDistribution:
    if not isinstance(errors, str):
        raise InputError(
            f"{option_name('errors')} must be the name of a law, such as 'normal', 't:5' or "
            "'chi2:1': a distribution itself is only for a function of your own"
        )
    if (word := errors.strip().lower()) in FROM_DATA:
        raise InputError(
            f"{option_name('errors')} {word!r} are fitted to the residuals only in a test of your "
            "data, and there is none here: name a law, such as normal or t:5"
        )
    return named_distribution(errors)
