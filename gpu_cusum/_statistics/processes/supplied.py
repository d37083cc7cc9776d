"""This is a process of the user's own, which is a function from errors to a path.

Nothing is known of it beforehand. A pilot sample shows its length, its scale and its ties, and
whether each path's values depend on that path's errors alone. It runs as it is written unless it
has been given a `program`, which the kernels then run in its place.
"""

import hashlib
from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from gpu_cusum._arrays import Floats, Ints, namespace
from gpu_cusum._errors import FailsOnDeviceError, InputError, as_typed, one_line
from gpu_cusum._statistics.bands.order_statistics import Rule
from gpu_cusum._statistics.models.model import Model
from gpu_cusum._statistics.models.residuals import Residuals
from gpu_cusum._statistics.processes import ProcessCode
from gpu_cusum._statistics.processes.base import Needs, Process, Tuning
from gpu_cusum._tracing.printing import Program

PathFunction = Callable[[Any, Any], Any]
# Room for the errors and for about fifteen arrays that the function makes of them.
BYTES_PER_DRAW = 64
# A matrix product may round otherwise in a chunk of another size, by about this share.
_ROUNDING = 1e-4
# In float32 continuous values collide too, but never this share of a pilot's.
_TIED_SHARE = 0.01
# In spreads. It is well above float32's rounding, and well below the Monte-Carlo error of a bound.
_DITHER = 1e-3


def name_of(function: PathFunction) -> str:
    named = function.func if isinstance(function, partial) else function
    return str(getattr(named, "__name__", type(named).__name__))


def _dithered(function: PathFunction, reach: Floats, errors: Any, xp: Any) -> Any:
    # The low digits of the errors are as good as uniform. The function may overwrite them.
    noise = errors[(slice(None), slice(len(reach)), 0)[: len(errors.shape)]] * 1024 % 2 - 1
    return function(errors, xp) + noise * xp.asarray(reach)


class SuppliedProcess(Process):
    code, needs = ProcessCode.SUPPLIED, Needs.NOTHING
    boundaries = ("pointwise",)
    conventional_boundaries = ()
    needs_design = is_smooth = False
    must_be_finite = True
    what = "process function"

    program: Program | None = None
    # Whether the function is given its errors in float64, as it must be if float32 is not enough.
    is_double = False
    _steps: int | None = None

    def __init__(
        self, function: PathFunction, pilot_errors: Floats, side: str = "both", series: int = 1
    ) -> None:
        """`pilot_errors` is [path, draw]. The series of one step are consecutive draws."""
        super().__init__(Tuning(side=side))
        self.name, self.function, self.series = name_of(function), function, series
        self.length = pilot_errors.shape[1] // series
        values = self._learn(pilot_errors)
        self.digest = hashlib.sha256(values.astype("<f4").tobytes()).hexdigest()[:32]

    def in_double(self, pilot_errors: Callable[[], Floats]) -> Self:
        """Rounding may have misled the pilot, as by ties that are none, so it is run again."""
        other = self.changed(is_double=True)
        other._learn(pilot_errors())
        return other

    def _learn(self, pilot_errors: Floats) -> Floats:
        values: Floats = self.evaluate(pilot_errors.copy(), np).copy()
        self._steps = values.shape[1]
        ordered = np.sort(values, axis=0).astype(float)
        self._centre = ordered[len(ordered) // 2]
        self._spread = self._spread_of(ordered)
        self._check_chunks(pilot_errors, values)
        if not self._spread.any():
            raise self._fault("gives the same path whatever the errors, so it has no band")
        tied = (np.diff(ordered[:, self._spread > 0], axis=0) == 0).mean(axis=0)
        self.has_ties = bool(tied.max() > _TIED_SHARE)
        # The side on which all the pilot's values lie, if they do.
        self.only_side = "upper" if values.min() >= 0 else "lower" if values.max() <= 0 else None
        self._untied = self._with_dither() if self.has_ties else None
        return values

    def _with_dither(self) -> Self:
        reach = (_DITHER * self._spread).astype(np.float32)
        return self.changed(
            function=partial(_dithered, self.function, reach), has_ties=False, _untied=None
        )

    def changed(self, **attributes: Any) -> Self:
        other = copy(self)
        vars(other).update(attributes)
        return other

    def _fault(self, cause: str) -> InputError:
        return InputError(f"the {self.what} {self.name} {cause}")

    def not_finite(self) -> InputError:
        return self._fault("returned NaN, or a value past float32's range, on some path")

    def _spread_of(self, ordered: Floats) -> Floats:
        # The central 95% is four standard deviations wide, and heavy tails do not move it.
        rank = len(ordered) // 40
        spread = (ordered[-1 - rank] - ordered[rank]) / 4
        spread = np.where(spread > 0, spread, ordered.std(axis=0))
        # A step that is fixed, such as the end of a bridge, varies by rounding alone.
        beside = np.maximum(np.append(spread[1:], 0), np.append(0, spread[:-1]))
        is_fixed = spread <= np.maximum(_ROUNDING * beside, 3e-7 * np.abs(self._centre))
        return np.where(is_fixed, 0, spread)

    def check_uncompiled(self, errors: Floats) -> None:
        """Tracing shows that a path's values are its own. Here the pilot has done so already."""

    def _check_chunks(self, errors: Floats, values: Floats) -> None:
        slack = _ROUNDING * (self._spread + 0.1 * self._spread.max() + np.abs(self._centre))
        for chunk in (slice(2), slice(None, -8, -1), slice(-(len(errors) // 16 + 3), None)):
            again = self.evaluate(errors[chunk].copy(), np)
            with np.errstate(invalid="ignore"):
                differs = np.abs(again - values[chunk]) > slack + _ROUNDING * np.abs(again)
            differs |= np.isnan(again) != np.isnan(values[chunk])
            if differs.any() and not self.is_double:
                # Rounding alone may do this, where the function loses many digits.
                precise = self.changed(is_double=True)
                return precise._check_chunks(errors, precise.evaluate(errors, np))
            if differs.any():
                raise self._fault(
                    "gives values that depend on the chunk of paths. Each row must come from the "
                    "same row of errors alone: give every sum or mean axis=1, and draw no random "
                    "numbers"
                )
        return None

    def _by_path(self, values: Any, given: tuple[int, ...]) -> Any:
        """[path, step], once its shape is seen to be right."""
        shape, (paths, length) = values.shape, given[:2]
        steps = self._steps or (shape[1] if len(shape) == 2 else 0)
        if shape != (paths, steps) or not 1 <= steps <= length:
            wanted = f"({paths}, {steps})" if self._steps else f"({paths}, at most {length})"
            hint = ". For one number a path, see `critical_values`" if shape == (paths,) else ""
            raise self._fault(
                f"returned the shape {shape} for errors of the shape {given}. It must be "
                f"{wanted}, with a row for each path and the same steps in every chunk{hint}"
            )
        return values

    def called(self, errors: Any, xp: Any) -> Any:
        """The function's own [path, step] values, for [path, draw] errors."""
        errors = errors.reshape(-1, self.length, self.series) if self.series > 1 else errors
        try:
            with np.errstate(all="ignore"):
                values = self.function(errors, xp)
        except Exception as error:
            # A device's own faults, such as a lack of memory, are for its backend to handle.
            if isinstance(error, MemoryError) or type(error).__module__.startswith("cupy_backends"):
                raise
            cause = f"raised {type(error).__name__}: {one_line(error)}"
            raise self._failure(cause, xp) from error
        if not isinstance(values, xp.ndarray) or values.dtype.kind not in "biuf":
            kind = getattr(values, "dtype", "")
            returned = f"{type(values).__module__.partition('.')[0]}.{type(values).__name__} {kind}"
            raise self._failure(
                f"must return an `xp` array of real numbers, not {returned.strip()}", xp
            )
        return self._by_path(values, errors.shape)

    def _failure(self, cause: str, xp: Any) -> InputError:
        if xp is np:
            return self._fault(cause)
        return FailsOnDeviceError(
            f"{self._fault(cause)}. That is under CuPy, and it runs with "
            f"{as_typed('backend', 'native')}"
        )

    def evaluate(self, errors: Any, xp: Any) -> Any:
        """Turns [path, draw] errors into contiguous float32 values, in the array library `xp`."""
        values = self.called(errors.astype(float) if self.is_double else errors, xp)
        with np.errstate(over="ignore"):
            values = xp.ascontiguousarray(values, dtype=np.float32)
        if self.must_be_finite and not xp.isfinite(values).all():
            step = int((~xp.isfinite(values)).any(axis=0).argmax())
            fault = "NaN" if xp.isnan(values[:, step]).any() else "a value past float32's range"
            raise self._fault(f"returned {fault} at step {step + 1} of some path")
        return values

    def values(self, residuals: Residuals) -> Floats:
        errors = residuals.errors
        by_step: Floats = self.evaluate(errors.T.copy(), namespace(errors)).T.copy()
        return by_step

    def untied(self) -> tuple["SuppliedProcess", Floats | float]:
        return (self._untied, _DITHER * self._spread) if self._untied else (self, 0.0)

    def kernel_tables(self, model: Model) -> tuple[Sequence[ArrayLike], Sequence[ArrayLike]]:
        return (
            ([self.program.ints], [self.program.reals.view(np.float32)])
            if self.program
            else ((), ())
        )

    def work_floats(self, model: Model) -> int:
        return 1 + self.program.height * (1 + self.program.is_double) if self.program else 0

    def steps(self, model: Model) -> int:
        return len(self._spread)

    def rows(self, model: Model) -> Ints:
        return np.arange(len(self._spread))

    def centre(self, model: Model) -> Floats:
        return np.asarray(self._centre)

    def spread(self, model: Model) -> Floats:
        return self._spread

    def rule(self, model: Model) -> Rule:
        return Rule.EQUAL_TAILS

    def printed_band(
        self, model: Model, band: Floats, live: np.typing.NDArray[np.bool_], boundary: str
    ) -> Floats:
        """A step that never moved in the pilot may yet move, so it gets no bound."""
        return np.where(live, band, np.nan)
