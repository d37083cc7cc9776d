"""This is a statistic of the user's own: a function from errors to one number for each path."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, Self

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics.processes.base import Process
from gpu_cusum._statistics.processes.supplied import (
    PathFunction,
    SuppliedProcess,
    in_units,
    name_of,
)
from gpu_cusum._tracing.printing import Program
from gpu_cusum._tracing.tracing import trace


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
def _own_program(statistic: BuiltIn, length: int, series: int) -> Program:
    return trace(statistic, length, series, is_double=statistic.is_double)


class SuppliedStatistic(SuppliedProcess):
    """It needs no pilot, which for a statistic with nested loops may take NumPy a long time."""

    what, must_be_finite = "statistic", False

    def __init__(
        self, function: PathFunction, length: int, series: int, *, is_small: bool = False
    ) -> None:
        """A job of ours that `is_small` would take longer to trace than to run."""
        Process.__init__(self)
        if isinstance(function, BuiltIn):
            self.is_double, self.is_watched = function.is_double, False
        if is_small:
            self.name, self.function, self.graph = name_of(function), function, None
            self.length, self.series = length, series
        else:
            self._take(function, length, series)
        self._centre, self._spread = np.zeros(1), np.ones(1)

    def traced(self) -> Program:
        if isinstance(self.function, BuiltIn):
            return _own_program(self.function, self.length, self.series)
        return super().traced()

    def widened(self) -> Self:
        """Each value then leaves a backend as the two halves of its bits."""
        return self.changed(is_double=True, is_wide=True, _spread=np.ones(2))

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
            _spread=np.ones(1),
        )
        checked._check_chunks(errors, checked.evaluate(errors, np))

    def _by_path(self, values: Any, given: tuple[int, ...]) -> Any:
        if values.shape not in ((given[0],), (given[0], 1)):
            raise self._fault(
                f"returned the shape {values.shape} for errors of the shape {given}. It must be "
                f"({given[0]},), with one number for each path. For a band, see `simulate_bounds`"
            )
        return values.reshape(-1, 1)
