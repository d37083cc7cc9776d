"""The cupy backend: draws, sums, quantiles and counts stay on the device."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Any, TypeVar

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._backends import plan as plans
from gpu_cusum._backends.cuda_runtime import compiled_module, import_cupy, is_cupy_error
from gpu_cusum._backends.kernel_reductions import KernelReductions
from gpu_cusum._backends.plan import Plan
from gpu_cusum._backends.protocol import Brackets, Simulation, Tails, level_count, split
from gpu_cusum._errors import BackendError
from gpu_cusum._statistics.bracket import Search

T = TypeVar("T")
DeviceArray = Any

# As in kernels/cuda/device.cu.
BLOCK = 128
SORT_SIZE = 4096
TALLY_SIZE = 4096
_BLOCKS_PER_PROCESSOR = 8
# A search walks each row on one thread, so longer rows are left to `intervals` and `crossings`.
_LONGEST_SEARCHED_ROW = 2**16
_LAUNCHES_BETWEEN_WAITS = 16


class CudaBackend(KernelReductions):
    name = arithmetic = "cupy"
    unit_draws = 2**32
    threads = 1
    # Short enough for a display watchdog on a small GPU, long enough to fill a large one.
    launch_draws = 2**28
    # A key is 8 bytes, and CuPy's sort of long rows takes over twice that again.
    tail_value_bytes = 32

    def __init__(self, device: int, buffer_bytes: int | None) -> None:
        self._cupy = cupy = import_cupy()
        self._device, self._stop = device, threading.Event()
        with cupy.cuda.Device(device):
            self._module = compiled_module(device)
            free = cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
        processors = cupy.cuda.runtime.getDeviceProperties(device)["multiProcessorCount"]
        self._most_blocks = _BLOCKS_PER_PROCESSOR * processors
        self.buffer_bytes: int = min(int(0.8 * free), buffer_bytes or free)
        # What batches are sized from. It shrinks when the device runs out of memory.
        self._room = self.buffer_bytes

    def close(self) -> None:
        self._stop.set()
        with self._cupy.cuda.Device(self._device):
            self._cupy.get_default_memory_pool().free_all_blocks()

    def scratch_bytes(self, simulation: Simulation) -> int:
        return 4 * BLOCK * plans.column_height(simulation)

    def _run(self, work: Callable[[], T]) -> T:
        """Run on this device, starting again with smaller batches while memory runs out."""
        with self._cupy.cuda.Device(self._device):
            while True:
                try:
                    return work()
                except MemoryError:
                    if self._room < 2**10:
                        raise BackendError(
                            f"GPU {self._device} is out of memory even for the smallest batch: "
                            "close other programs that use it, or use --backend native"
                        ) from None
                except Exception as error:
                    if is_cupy_error(error):
                        raise BackendError(f"GPU {self._device} failed: {error}") from error
                    raise
                # Only here are the failed attempt's arrays released.
                self._room //= 2
                self._cupy.get_default_memory_pool().free_all_blocks()

    def _launch(self, kernel: str, blocks: int, *arguments: object) -> None:
        if self._stop.is_set():
            raise CancelledError
        self._module.get_function(kernel)((blocks,), (BLOCK,), arguments)

    def _upload(self, plan: Plan) -> tuple[DeviceArray, DeviceArray]:
        return self._cupy.asarray(plan.ints), self._cupy.asarray(plan.reals)

    def _simulate(
        self,
        kernel: str,
        simulation: Simulation,
        job: tuple[DeviceArray, DeviceArray],
        paths: range,
        *arguments: object,
    ) -> None:
        """Queue a path kernel over the range, in launches of bounded length."""
        affordable = self._room // (4 * self.scratch_bytes(simulation))
        blocks = max(1, min(self._most_blocks, affordable, -(-len(paths) // BLOCK)))
        threads = blocks * BLOCK
        scratch = self._cupy.empty(threads * plans.column_height(simulation), np.float32)
        rounds = max(1, self.launch_draws // (threads * simulation.cost))
        for number, part in enumerate(split(range(len(paths)), rounds * threads), start=1):
            span = np.uint64(paths.start), np.int64(part.start), np.int64(part.stop)
            self._launch(kernel, blocks, *job, scratch, *span, *arguments)
            if number % _LAUNCHES_BETWEEN_WAITS == 0:
                self._cupy.cuda.Device(self._device).synchronize()

    def _by_path(self, kernel: str, simulation: Simulation, plan: Plan, paths: range) -> Floats:
        def work() -> Floats:
            job, parts = self._upload(plan), []
            for part in split(paths, max(BLOCK, self._room // (8 * plan.outputs))):
                out = self._cupy.empty((plan.outputs, len(part)), np.float32)
                self._simulate(kernel, simulation, job, part, out, np.int64(len(part)))
                parts.append(out.get())
            return np.concatenate(parts, axis=1)

        return self._run(work)

    def _tally(self, kernel: str, simulation: Simulation, plan: Plan, paths: range) -> Ints:
        assert plan.outputs <= TALLY_SIZE, "the limit on levels keeps the counts in shared memory"

        def work() -> Ints:
            counts = self._cupy.zeros(plan.outputs, np.uint64)
            job = self._upload(plan)
            self._simulate(kernel, simulation, job, paths, counts, np.int32(plan.outputs))
            return np.asarray(counts.get(), np.int64)

        return self._run(work)

    def _tails_bytes(self, tails: Tails) -> int:
        each = 8 if tails.capacity <= SORT_SIZE else self.tail_value_bytes
        return each * tails.row_count * tails.capacity

    def _sorted_tails(
        self,
        simulation: Simulation,
        job: tuple[DeviceArray, DeviceArray],
        tails: Tails,
        paths: range,
        m: int,
    ) -> tuple[DeviceArray, DeviceArray, np.int64]:
        """The keys, the counts and the capacity of the rows of every `m` consecutive paths."""
        rows, capacity = len(paths) // m * tails.row_count, np.int64(tails.capacity)
        keys = self._cupy.empty((rows, tails.capacity), np.uint64)
        held = self._cupy.zeros(rows, np.uint32)
        if tails.capacity > SORT_SIZE:
            keys.fill(np.uint64(2**64 - 1))
        self._simulate("collect", simulation, job, paths, np.int64(m), keys, held, capacity)
        if tails.capacity > SORT_SIZE:
            keys.sort(axis=-1)
        else:
            self._launch("sort_rows", rows, keys, held, capacity)
        return keys, held, capacity

    def intervals(self, simulation: Simulation, tails: Tails, counts: Ints, paths: range) -> Floats:
        def some(part: Tails) -> Floats:
            job = self._upload(plans.tails_plan(simulation, part))
            rows = self._sorted_tails(simulation, job, part, paths, len(paths))
            wanted = self._cupy.asarray(np.ascontiguousarray(counts[:, part.tracks], np.int32))
            size = len(counts) * len(part)
            bounds = self._cupy.empty((len(counts), 2, len(part)), np.float32)
            self._launch(
                "intervals", -(-size // BLOCK), job[0], *rows, wanted, np.int64(size), bounds
            )
            return np.asarray(bounds.get())

        def work() -> Floats:
            size = max(1, len(tails) * 3 * self._room // (4 * self._tails_bytes(tails)))
            groups = split(range(len(tails)), size)
            return np.concatenate(
                [some(tails.part(slice(g.start, g.stop))) for g in groups], axis=2
            )

        return self._run(work)

    def replicate(
        self, simulation: Simulation, tails: Tails, searches: Sequence[Search], paths: range, m: int
    ) -> Brackets:
        plan = plans.tails_plan(simulation, tails, searches)
        band_shape = (level_count(searches), 2, 2, len(tails))
        words = len(searches) * (m // 32 + 1)
        each = self._tails_bytes(tails) + 4 * words + 8 * int(np.prod(band_shape))

        def batch(job: tuple[DeviceArray, DeviceArray], part: range) -> Brackets:
            cupy, count = self._cupy, len(part) // m
            rows = self._sorted_tails(simulation, job, tails, part, m)
            marks = cupy.empty(count * words, np.uint32)
            trial = cupy.empty((count, *band_shape), np.float32)
            bands = cupy.zeros((count, *band_shape), np.float32)
            records = cupy.zeros((count, len(searches), plans.BRACKET_INTS), np.int32)
            buffers = (*rows, np.int32(m), marks, trial, bands, records)
            self._launch("search", count * len(searches), job[0], *buffers)
            return plans.unpack_brackets(records.get(), bands.get())

        def work() -> Brackets:
            # The second limit keeps the sort's and the search's launches short.
            size = min(3 * self._room // (4 * each), max(1, self.launch_draws * 2 // each))
            if not size or tails.capacity > _LONGEST_SEARCHED_ROW:
                return Brackets.blank(len(paths) // m, searches, len(tails))
            job = self._upload(plan)
            return Brackets.joined([batch(job, part) for part in split(paths, size * m)])

        return self._run(work)
