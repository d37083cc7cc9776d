"""A `Device` is one GPU, with its share of memory and its launches.

Work that runs out of memory starts again with batches half the size. Any other failure of the
device becomes a `BackendError`.
"""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, TypeVar

from gpu_cusum._backends.cuda.builds import TAILS, Build, compiled_kernel
from gpu_cusum._backends.cuda.runtime import (
    import_cupy,
    is_device_error,
    is_out_of_memory,
    on_device,
    properties_of,
)
from gpu_cusum._backends.layout import BLOCK
from gpu_cusum._errors import BackendError, InputError

T = TypeVar("T")
DeviceArray = Any
# What a multiprocessor holds of the kernels with the most registers.
_RESIDENT_THREADS = 3 * BLOCK
# The next job starts sooner for what stays in CuPy's pool. Past this share, other programs need it.
_KEPT_SHARE = 1 / 16


class Device:
    # Of one launch, for each multiprocessor. That is short enough for a display's watchdog.
    processor_draws = 2**24

    def __init__(self, device: int, buffer_bytes: int | None, sharers: int = 1) -> None:
        self.cupy = cupy = import_cupy()
        self.index, self._stop = device, threading.Event()
        pool = cupy.get_default_memory_pool
        (free, whole), held = on_device(
            device, lambda: (cupy.cuda.runtime.memGetInfo(), pool().free_bytes())
        )
        free = min(free + held, whole // sharers)
        self._kept_bytes = _KEPT_SHARE * whole
        self.processors: int = properties_of(device)["multiProcessorCount"]
        self.shared_bytes: int = properties_of(device)["sharedMemPerBlockOptin"]
        self.launch_draws = self.processors * self.processor_draws
        self.resident_threads = self.processors * _RESIDENT_THREADS
        self.buffer_bytes: int = min(int(0.8 * free), buffer_bytes or free)
        # What batches are sized from. It shrinks when the device runs out of memory.
        self.room = self.buffer_bytes
        self._pooled = 0

    def close(self) -> None:
        self._stop.set()
        # A device that has failed refuses even this, which must not hide the first fault.
        with suppress(RuntimeError):
            if self._pooled > self._kept_bytes:
                on_device(self.index, self._free_memory)

    def _free_memory(self) -> None:
        self.cupy.get_default_memory_pool().free_all_blocks()

    def run(self, work: Callable[[], T]) -> T:
        """Run on this device, starting again with smaller batches while memory runs out."""
        try:
            return on_device(self.index, lambda: self._until_it_fits(work))
        except Exception as error:
            if isinstance(error, InputError | BackendError) or not is_device_error(error):
                raise
            raise BackendError(f"GPU {self.index} failed: {error}") from error

    def _until_it_fits(self, work: Callable[[], T]) -> T:
        while True:
            try:
                return work()
            except Exception as error:
                if isinstance(error, InputError | BackendError) or not is_out_of_memory(error):
                    raise
                if self.room < 2**10:
                    raise BackendError(
                        f"GPU {self.index} is out of memory even for the smallest batch: "
                        "close other programs that use it, or use the native backend"
                    ) from None
            finally:
                self._pooled = self.cupy.get_default_memory_pool().total_bytes()
            # Only here are the failed attempt's arrays released.
            self.room //= 2
            self._free_memory()

    def launch(
        self,
        kernel: str,
        blocks: int,
        *arguments: object,
        block: int = BLOCK,
        build: Build = TAILS,
        shared: int = 0,
    ) -> None:
        if self._stop.is_set():
            raise CancelledError
        function = compiled_kernel(self.index, build, kernel, self._stop)
        if shared:
            # The same limit for every launch, since other threads may share this kernel.
            function.max_dynamic_shared_size_bytes = self.shared_bytes - function.shared_size_bytes
        function((blocks,), (block,), arguments, shared_mem=shared)

    def synchronize(self) -> None:
        self.cupy.cuda.Device(self.index).synchronize()
