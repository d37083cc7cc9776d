"""This is a statistic of the user's own: a function from errors to one number for each path."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._statistics.processes.base import Process
from gpu_cusum._statistics.processes.supplied import PathFunction, SuppliedProcess, name_of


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


class SuppliedStatistic(SuppliedProcess):
    """It needs no pilot, which for a statistic with nested loops may take NumPy a long time."""

    what, must_be_finite = "statistic", False

    def __init__(self, function: PathFunction, length: int, series: int) -> None:
        Process.__init__(self)
        self.name = name_of(function)
        self.function = function
        self.length = length
        self.series = series
        self._centre, self._spread = np.zeros(1), np.ones(1)

    def in_double(self, pilot_errors: Callable[[], Floats]) -> Self:
        return self.changed(is_double=True)

    def check_uncompiled(self, errors: Floats) -> None:
        values = self.evaluate(errors.copy(), np)
        finite = np.append(values[np.isfinite(values)], 0).astype(float)
        spread = np.subtract(*np.quantile(finite, [0.9, 0.1], keepdims=True))
        self.changed(_spread=spread)._check_chunks(errors, values)

    def _by_path(self, values: Any, given: tuple[int, ...]) -> Any:
        if values.shape not in ((given[0],), (given[0], 1)):
            raise self._fault(
                f"returned the shape {values.shape} for errors of the shape {given}. It must be "
                f"({given[0]},), with one number for each path. For a band, see `simulate_bounds`"
            )
        return values.reshape(-1, 1)
