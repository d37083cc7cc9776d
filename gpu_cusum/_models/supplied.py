"""A process of the user's own, which is a function from errors to a path.

Nothing is known of it beforehand. A pilot sample shows its length, its scale and its ties, and
whether each path's values depend on that path's errors alone. It runs as it is written unless it
has been given a `program`, which the kernels then run in its place.
"""

import hashlib
import threading
import tracemalloc
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from gpu_cusum._arrays import Floats, Ints, namespace
from gpu_cusum._errors import (
    FailsOnDeviceError,
    InputError,
    LostDigitsError,
    UntraceableError,
    as_typed,
    line_at_fault,
    one_line,
)
from gpu_cusum._models.intervals import Rule
from gpu_cusum._models.model import Model, Residuals
from gpu_cusum._models.processes import ProcessCode
from gpu_cusum._models.processes.base import Needs, Process, Tuning

if TYPE_CHECKING:
    from gpu_cusum._tracing.printing import Program

PathFunction = Callable[..., Any]
# Room for the errors and for about fifteen arrays that the function makes of them.
BYTES_PER_DRAW = 64
# A matrix product may round otherwise in a chunk of another size, by about this share.
_ROUNDING = 1e-4
# In float32 continuous values collide too, but never this share of a pilot's.
_TIED_SHARE = 0.01
# In spreads. It is well above float32's rounding, and well below the Monte-Carlo error of a bound.
_DITHER = 1e-3
# The backends hold a spread within this factor of 1, and a centre this many spreads from zero.
_RANGE, _OFFSET = 2.0**30, 500
# So many paths show the order of magnitude of each step.
_FOR_UNITS = 500
# In instructions. Such a path takes a processor some twenty seconds, and cannot be stopped
# meanwhile.
_MAX_PATH_COST = 2e11
# A function whose arrays are large is given so few paths at once that they take this much.
_BULKY_BYTES = 2**23
_measuring = threading.Lock()


def trace(function: PathFunction, length: int, series: int, **form: bool) -> "Program":
    from gpu_cusum._tracing import tracing  # a job with no function is spared the tracer

    return tracing.trace(function, length, series, **form)


def name_of(function: PathFunction) -> str:
    while hasattr(function, "func") and not hasattr(function, "__name__"):
        function = function.func
    return str(getattr(function, "__name__", type(function).__name__))


def _one_path_in(function: Any) -> Any:
    """The adapter of a function of one path, if it is one. The errors' laws may lie around it."""
    return next(
        (f for f in (function, getattr(function, "func", None)) if hasattr(f, "cells")), None
    )


def _peak_bytes(call: Callable[[], object]) -> int:
    with _measuring:
        if is_ours := not tracemalloc.is_tracing():
            tracemalloc.start()
        try:
            tracemalloc.reset_peak()
            before = tracemalloc.get_traced_memory()[0]
            call()
            return tracemalloc.get_traced_memory()[1] - before
        finally:
            if is_ours:
                tracemalloc.stop()


def _beside(spread: Floats) -> Floats:
    return np.asarray(np.maximum(np.append(spread[1:], 0), np.append(0, spread[:-1])))


def _central_spread(ordered: Floats) -> Floats:
    # The central 95% is four standard deviations wide, and heavy tails do not move it.
    rank, size = len(ordered) // 40, np.abs(ordered).max(axis=0) + 1e-300
    spread = ordered[-1 - rank] / 4 - ordered[rank] / 4
    return np.asarray(np.where(spread > 0, spread, size * (ordered / size).std(axis=0)))


def in_units(function: PathFunction, origin: Any, unit: Any, errors: Any, xp: Any) -> Any:
    return (function(errors, xp) - xp.asarray(origin)) * xp.asarray(1 / unit)


def _dithered(function: PathFunction, reach: Floats, errors: Any, xp: Any) -> Any:
    # The low digits of the errors are as good as uniform. The function may overwrite them.
    noise = errors[(slice(None), slice(len(reach)), 0)[: len(errors.shape)]] * 1024 % 2 - 1
    return function(errors, xp) + noise * xp.asarray(reach)


class SuppliedProcess(Process):
    code, needs = ProcessCode.SUPPLIED, Needs.NOTHING
    boundaries = ("pointwise",)
    conventional_boundaries = ()
    needs_design = is_smooth = False
    must_be_finite, is_wide = True, False
    what = "process function"

    program: "Program | None" = None
    # Whether a CPU compiles the program, or interprets it. None means that it compiles if it can.
    builds: bool | None = None
    # Whether the function is given its errors in float64, as it must be if float32 is not enough.
    is_double = False
    # Whether a path that is at fault stops the job, and how often one has.
    is_watched, attempt = True, 0
    # What the function needs for each path as it is written, once that has been measured.
    _path_bytes = 0
    # The backends are given (value - origin) / unit, if float32 cannot hold the values themselves.
    _units: tuple[Floats, Floats] | None = None
    _steps: int | None = None
    one_path: Any = None

    def __init__(
        self, function: PathFunction, pilot_errors: Floats, side: str = "both", series: int = 1
    ) -> None:
        """`pilot_errors` is [path, draw]. The series of one step are consecutive draws."""
        super().__init__(Tuning(side=side))
        self._take(function, pilot_errors.shape[1] // series, series)
        values = self.called(pilot_errors.astype(float), np).astype(float)
        with np.errstate(over="ignore"):
            # A function of one path is always given float64.
            single = values if self.one_path else self.called(pilot_errors.copy(), np)
            rounded = single.astype("<f4")
        self.digest = hashlib.sha256(rounded.tobytes()).hexdigest()[:32]
        self.check_finite(values)
        # The side on which all the pilot's values lie, if they do.
        self.only_side = "upper" if values.min() >= 0 else "lower" if values.max() <= 0 else None
        self._choose_units(np.sort(values[:_FOR_UNITS], axis=0))
        self.is_double = bool(self._units) or not np.isfinite(rounded).all()
        self._learn(pilot_errors, None if self.is_double else rounded)

    def _take(self, function: PathFunction, length: int, series: int) -> None:
        self.name, self.function = name_of(function), function
        self.length, self.series = length, series
        self.graph: Program | None = None
        self.source, self.one_path = function, _one_path_in(function)
        with suppress(UntraceableError):
            self.graph = self.traced()
        if self.graph and (cost := self.graph.cost // (1 + self.graph.is_double)) > _MAX_PATH_COST:
            raise self._fault(
                f"takes about {cost:.0e} operations for each path at a length of {length:,}, past "
                f"the limit of {_MAX_PATH_COST:.0e}: use a shorter length"
            )
        if self.one_path:
            self._path_bytes = 1
        elif not self.graph or self.graph.largest > 4 * length * series:
            self._path_bytes = self.measured()._path_bytes

    def traced(self) -> "Program":
        if self.graph and self.graph.is_double == self.is_double and not self.is_recoded:
            return self.graph
        return trace(
            self.function, self.length, self.series, is_double=self.is_double, is_wide=self.is_wide
        )

    def _some_errors(self, paths: int) -> Floats:
        return np.random.default_rng(0).standard_normal((paths, self.length * self.series))

    def identity(self) -> str:
        from gpu_cusum._tracing.tracing import identity_of

        program = self.graph and trace(self.function, self.length, self.series, is_double=True)
        return identity_of(self.function, program, lambda: self.called(self._some_errors(2), np))

    def measured(self) -> Self:
        """With the memory that a path needs. A second count of paths shows what is fixed."""
        if self._path_bytes:
            return self
        two = _peak_bytes(partial(self.called, self._some_errors(2), np))
        if BYTES_PER_DRAW * self.length * self.series < two // 2 and two < _BULKY_BYTES:
            two = _peak_bytes(partial(self.called, self._some_errors(4), np)) - two
        return self.changed(_path_bytes=max(1, two // 2))

    @property
    def is_bulky(self) -> bool:
        return self._path_bytes > 2 * BYTES_PER_DRAW * self.length * self.series

    @property
    def spare_bytes(self) -> int:
        """What it needs as it is written, beyond `BYTES_PER_DRAW`."""
        return 3 * self._path_bytes * self.is_bulky

    def _choose_units(self, ordered: Floats) -> None:
        centre, spread = ordered[len(ordered) // 2], _central_spread(ordered)
        is_live = spread > 1e-11 * np.maximum(_beside(spread), np.abs(centre) / 1000)
        is_far = np.abs(centre) / _OFFSET > spread
        is_odd = (spread > _RANGE) | (
            spread < np.maximum(1 / _RANGE, 10 * _ROUNDING * _beside(spread))
        )
        if (is_live & (is_far | is_odd)).any() or np.abs(centre).max() > _RANGE:
            size = np.where(is_live, spread, np.maximum(_beside(spread), np.abs(centre)))
            unit = np.ldexp(1.0, np.clip(np.frexp(size)[1], -1000, 1000))
            self._units = np.where(is_far, centre, 0), unit
            self.function = partial(in_units, self.function, *self._units)

    @property
    def is_recoded(self) -> bool:
        """Whether the backends hold something other than the values in float32."""
        return bool(self._units) or self.is_wide

    def widened(self) -> Self:
        return self.changed(is_double=True)

    def restored(self, trajectories: Floats) -> Floats:
        """[step, path] values, from what a backend holds."""
        return trajectories

    def in_double(self, pilot_errors: Callable[[], Floats]) -> Self:
        """Rounding may have misled the pilot, as by ties that are none, so it is run again."""
        other = self.changed(is_double=True)
        other._learn(pilot_errors())
        return other

    def _learn(self, pilot_errors: Floats, known: Floats | None = None) -> None:
        values: Floats = self.evaluate(pilot_errors.copy(), np).copy() if known is None else known
        self._steps = values.shape[1]
        ordered = np.sort(values, axis=0).astype(float)
        self._centre = ordered[len(ordered) // 2]
        self._spread = self._spread_of(ordered)
        self._check_chunks(pilot_errors, values)
        if not self._spread.any():
            raise self._fault("gives the same path whatever the errors, so it has no band")
        tied = (np.diff(ordered[:, self._spread > 0], axis=0) == 0).mean(axis=0)
        self.has_ties = bool(tied.max() > _TIED_SHARE)
        self._untied = self._with_dither() if self.has_ties else None

    def _with_dither(self) -> Self:
        reach = (_DITHER * self._spread).astype(np.float32)
        return self.changed(
            function=partial(_dithered, self.function, reach),
            has_ties=False,
            _untied=None,
            graph=None,
        )

    def changed(self, **attributes: Any) -> Self:
        other = copy(self)
        vars(other).update(attributes)
        return other

    def _fault(self, cause: str) -> InputError:
        return InputError(f"the {self.what} {self.name} {cause}")

    def check_finite(self, values: Any) -> None:
        """Of [path, step] values in float64, which float32 must then be able to hold."""
        if not self.must_be_finite:
            return
        limit = np.finfo(np.float32).max if self._steps else np.inf
        if not (is_held := abs(values) < limit).all():
            step = int((~is_held).any(axis=0).argmax())
            fault = "an infinite value, or one over 1e38 times its spread,"
            fault = "NaN" if np.isnan(values[:, step]).any() else fault
            raise self._fault(f"returned {fault} at step {step + 1} of some path")

    def _spread_of(self, ordered: Floats) -> Floats:
        # A step that is fixed, such as the end of a bridge, varies by rounding alone.
        spread = _central_spread(ordered)
        floor = 1e-11 if self._units else 0
        is_fixed = spread <= np.maximum(
            _ROUNDING * _beside(spread), 3e-7 * np.abs(self._centre) + floor
        )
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
            if self.one_path:
                raise self._fault(
                    f"returned the shape {shape[1:]}, and must return one value for each of at "
                    f"most {length} steps{hint}"
                )
            raise self._fault(
                f"returned the shape {shape} for errors of the shape {given}. It must be "
                f"{wanted}, with a row for each path and the same steps in every chunk{hint}"
            )
        return values

    def called(self, errors: Any, xp: Any) -> Any:
        """The function's own [path, step] values, for [path, draw] errors."""
        if self.is_bulky:
            room = BYTES_PER_DRAW * errors.size
            # NumPy sums a lone row in another order than it does several.
            rows = max(2, (min(room, _BULKY_BYTES) if xp is np else room) // self._path_bytes)
            parts = xp.array_split(errors, max(1, min(len(errors) // 2, -(-len(errors) // rows))))
            return xp.concatenate([self._called_once(part, xp) for part in parts])
        return self._called_once(errors, xp)

    def _called_once(self, errors: Any, xp: Any) -> Any:
        errors = errors.reshape(-1, self.length, self.series) if self.series > 1 else errors
        try:
            with np.errstate(all="ignore"):
                values = self.function(errors, xp)
        except Exception as error:
            # A device's own faults, such as a lack of memory, are for its backend to handle.
            if isinstance(error, MemoryError) or type(error).__module__.startswith("cupy_backends"):
                raise
            kind = f"{type(error).__name__} {line_at_fault(error)}".strip()
            cause = f"raised {kind}: {one_line(error)}"
            raise self._failure(cause, xp) from error
        if not isinstance(values, xp.ndarray) or values.dtype.kind not in "biuf":
            kind = getattr(values, "dtype", "")
            returned = f"{type(values).__module__.partition('.')[0]}.{type(values).__name__} {kind}"
            if self.one_path:
                raise self._fault(f"must return real numbers, but gives {values[0]!r:.60}")
            raise self._failure(
                f"must return an `xp` array of real numbers, not {returned.strip()}", xp
            )
        return self._by_path(values, errors.shape)

    def _failure(self, cause: str, xp: Any) -> InputError:
        if xp is np or self.one_path:
            return self._fault(cause)
        return FailsOnDeviceError(
            f"{self._fault(cause)}. That is under CuPy, and it runs with "
            f"{as_typed('backend', 'native')}"
        )

    def evaluate(self, errors: Any, xp: Any) -> Any:
        """Turns [path, draw] errors into contiguous float32 values, in the array library `xp`."""
        values = self.called(errors.astype(float) if self.is_double else errors, xp)
        if self.is_wide:
            return xp.ascontiguousarray(values, dtype=np.float64).view(np.float32)
        with np.errstate(over="ignore"):
            stored = xp.ascontiguousarray(values, dtype=np.float32)
        if self.must_be_finite and self.is_watched and not xp.isfinite(stored).all():
            if self.is_double:
                self.changed(_steps=values.shape[1]).check_finite(values)
            raise LostDigitsError
        return stored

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
        if not self.program:
            return max(0, self.steps(model) - model.observations)
        return 1 + self.program.height * (1 + self.program.is_double)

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
        origin, unit = self._units or (0, 1)
        return np.where(live, origin + unit * band, np.nan)

    def unit(self, model: Model) -> Floats | float:
        return self._units[1] if self._units else 1.0


class BuiltIn(ABC):
    """A statistic of our own. Its tests show what precision it needs, so no pilot has to."""

    is_double = True
    name: str

    @property
    def __name__(self) -> str:
        return self.name

    @property
    def digest(self) -> str:
        """A checkpoint tells statistics apart by their settings and their arrays."""
        parts = (
            own.astype("<f4").tobytes() if isinstance(own, np.ndarray) else repr(own).encode()
            for own in vars(self).values()
        )
        return hashlib.sha256(b"".join(parts)).hexdigest()[:16]

    @abstractmethod
    def __call__(self, errors: Any, xp: Any) -> Any: ...


@lru_cache(maxsize=16)
def _own_program(statistic: BuiltIn, length: int, series: int) -> "Program":
    return trace(statistic, length, series, is_double=statistic.is_double)


class SuppliedStatistic(SuppliedProcess):
    """It needs no pilot, which for a statistic with nested loops may take NumPy a long time."""

    what, must_be_finite = "statistic", False

    def __init__(self, function: PathFunction, length: int, series: int) -> None:
        Process.__init__(self)
        if isinstance(function, BuiltIn):
            self.is_double, self.is_watched = function.is_double, False
        self._take(function, length, series)
        self._centre, self._spread = np.zeros(1), np.ones(self.outputs)

    @property
    def outputs(self) -> int:
        """A study has one for each outcome in each cell."""
        return max(1, len(own.cells) * len(own.outcomes)) if (own := self.one_path) else 1

    def traced(self) -> "Program":
        if isinstance(self.function, BuiltIn):
            return _own_program(self.function, self.length, self.series)
        return super().traced()

    def widened(self) -> Self:
        """Each value then leaves a backend as the two halves of its bits."""
        return self.changed(is_double=True, is_wide=True, _spread=np.ones(2 * self.outputs))

    def restored(self, trajectories: Floats) -> Floats:
        if not self.is_wide:
            return trajectories
        return np.ascontiguousarray(trajectories.T).view(np.float64).T

    def in_double(self, pilot_errors: Callable[[], Floats]) -> Self:
        return self

    def check_uncompiled(self, errors: Floats) -> None:
        if self.graph:
            return
        values = self.called(errors.astype(float), np).astype(float)
        finite = np.append(values[np.isfinite(values)], 0)
        centre, (high, low) = np.median(finite), np.quantile(finite, [0.9, 0.1])
        # It is checked in its own units, so that its scale does not matter.
        checked = self.changed(
            function=partial(in_units, self.function, centre, (high - low) or 1.0),
            is_double=True,
            is_wide=False,
            _spread=np.ones(self.outputs),
        )
        checked._check_chunks(errors, checked.evaluate(errors, np))

    def _by_path(self, values: Any, given: tuple[int, ...]) -> Any:
        if values.shape not in ((given[0],), (given[0], self.outputs)):
            if self.one_path:
                raise self._fault(
                    f"returned the shape {values.shape[1:]}, and must return one number. For a "
                    "band, see `simulate_bounds`"
                )
            raise self._fault(
                f"returned the shape {values.shape} for errors of the shape {given}. It must be "
                f"({given[0]},), with one number for each path. For a band, see `simulate_bounds`"
            )
        return values.reshape(-1, self.outputs)
