"""The cupy-array backend is the code of the numpy backend, on CuPy's arrays.

Draws, sums, quantiles and counts all stay on the device, in chunks that fill it.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, TypeVar

import numpy as np

from gpu_cusum._arrays import Floats, Ints, on_host
from gpu_cusum._backends.arrays import ArrayBackend
from gpu_cusum._backends.cuda.device import Device
from gpu_cusum._backends.cuda.paths import draw_by_kernel
from gpu_cusum._backends.protocol import REDUCTIONS, Simulation, Tails
from gpu_cusum._backends.stream import draw_errors

T = TypeVar("T")


class DeviceArrayBackend(ArrayBackend):
    name = arithmetic = "cupy-array"
    # Each operation then lasts far longer than Python takes to ask for it, and well under a second.
    piece_draws = chunk_draws = _sorted_at_once = _longest_sort = 2**28
    _PIECES_PER_UNIT = 4
    # Sums are in double precision here, and CuPy's sort takes several times its input.
    _BYTES_PER_DRAW, tail_value_bytes = 80, 32

    def __init__(self, device: Device) -> None:
        super().__init__(1, device.buffer_bytes)
        self._device, self._xp, self.idle_paths = device, device.cupy, device.resident_threads
        for name in REDUCTIONS:
            setattr(self, name, partial(self._on_device, getattr(self, name)))

    def _on_device(self, reduction: Callable[..., T], *arguments: Any) -> T:
        def work() -> T:
            self.buffer_bytes = self._device.room
            return reduction(*arguments)

        return self._device.run(work)

    def _map(
        self, work: Callable[[range], T], pieces: Iterable[range], workers: int
    ) -> Iterator[T]:
        return map(work, pieces)

    def intervals(self, simulation: Simulation, tails: Tails, counts: Ints, paths: range) -> Floats:
        """The room may have shrunk since the tails were chosen."""
        some, groups = super().intervals, tails.in_groups(self.buffer_bytes, self.tail_value_bytes)
        return np.concatenate([some(simulation, own, counts, paths) for own in groups], axis=2)

    def errors(self, simulation: Simulation, paths: range) -> Floats:
        """[path, step], for the self-check alone."""
        return self._device.run(lambda: on_host(draw_errors(simulation, paths, self._xp)).T)

    def close(self) -> None:
        super().close()
        self._device.close()


class FunctionsAsWritten(DeviceArrayBackend):
    """The cupy backend's route for a function that is not compiled.

    One kernel of ours draws the errors, in the place of the dozens that CuPy would have to build.
    """

    def _tracks(self, simulation: Simulation, paths: range) -> list[Floats]:
        assert simulation.supplied is not None
        errors = draw_by_kernel(self._device, simulation, paths)
        return [self._xp.ascontiguousarray(simulation.supplied.evaluate(errors, self._xp).T)]
