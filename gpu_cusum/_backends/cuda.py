"""The cupy backend: draws, sums, quantiles and counts stay on the device."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import cache
from typing import Any, TypeVar

import numpy as np

from gpu_cusum._arrays import Array, Floats, Ints
from gpu_cusum._backends import plan as plans
from gpu_cusum._backends.cuda_runtime import (
    compiled_module,
    import_cupy,
    is_device_error,
    is_out_of_memory,
)
from gpu_cusum._backends.cuda_variants import variant_for
from gpu_cusum._backends.kernel_reductions import KernelReductions
from gpu_cusum._backends.plan import Plan
from gpu_cusum._backends.protocol import Brackets, Simulation, Tails, level_count, split
from gpu_cusum._backends.selfcheck import check_length
from gpu_cusum._backends.sources import Variant
from gpu_cusum._errors import BackendError
from gpu_cusum._statistics.bracket import Search
from gpu_cusum._statistics.laws import Sampler

T = TypeVar("T")
DeviceArray = Any

# As in kernels/cuda.
BLOCK, WARP = 128, 32
SORT_SIZE = 4096
TALLY_SIZE = 4096
_BLOCKS_PER_PROCESSOR = 8
# A search walks each row on one thread, so longer rows are left to `intervals` and `crossings`.
_LONGEST_SEARCHED_ROW = 2**16
_LAUNCHES_BETWEEN_WAITS = 16
Job = tuple[DeviceArray, DeviceArray]


@cache
def check_variant(device: int, variant: Variant) -> float:
    """Run its self-check, once in a process for each device."""
    backend = CudaBackend(device, None)
    backend.trusted.add(variant)
    return check_length(backend, variant.length, Sampler(variant.sampler))


def _unpacked(found: Floats, searches: Sequence[Search], first: int) -> Brackets:
    count = len(found)
    bands, records = np.split(found.ravel(), [-count * len(searches) * plans.BRACKET_INTS])
    return plans.unpack_brackets(
        records.view(np.int32).reshape(count, len(searches), -1)[first:],
        bands.reshape(count, level_count(searches), 2, 2, -1)[first:],
    )


class CudaBackend(KernelReductions):
    name = arithmetic = "cupy"
    unit_draws = 2**32
    threads = 1
    # Short enough for a display watchdog on a small GPU, long enough to fill a large one.
    launch_draws = 2**28
    # Past this cost, one thread would spend too long on a path, so each launch does one pass.
    most_path_draws = 2**17
    # A key is 8 bytes, and CuPy's sort of long rows takes over twice that again.
    tail_value_bytes = 32

    def __init__(self, device: int, buffer_bytes: int | None, sharers: int = 1) -> None:
        self._cupy = cupy = import_cupy()
        self._device, self._stop = device, threading.Event()
        with cupy.cuda.Device(device):
            compiled_module(device)
            free, whole = cupy.cuda.runtime.memGetInfo()
            free = min(free + cupy.get_default_memory_pool().free_bytes(), whole // sharers)
        self._processors: int = cupy.cuda.runtime.getDeviceProperties(device)["multiProcessorCount"]
        self.trusted: set[Variant] = set()
        self.buffer_bytes: int = min(int(0.8 * free), buffer_bytes or free)
        # What batches are sized from. It shrinks when the device runs out of memory.
        self._room = self.buffer_bytes

    def close(self) -> None:
        self._stop.set()
        with self._cupy.cuda.Device(self._device):
            self._cupy.get_default_memory_pool().free_all_blocks()

    def scratch_bytes(self, simulation: Simulation) -> int:
        return 4 * WARP * plans.column_height(simulation)

    def _run(self, work: Callable[[], T]) -> T:
        """Run on this device, starting again with smaller batches while memory runs out."""
        with self._cupy.cuda.Device(self._device):
            while True:
                try:
                    return work()
                except Exception as error:
                    if not is_out_of_memory(error):
                        if is_device_error(error):
                            raise BackendError(f"GPU {self._device} failed: {error}") from error
                        raise
                    if self._room < 2**10:
                        raise BackendError(
                            f"GPU {self._device} is out of memory even for the smallest batch: "
                            "close other programs that use it, or use --backend native"
                        ) from None
                # Only here are the failed attempt's arrays released.
                self._room //= 2
                self._cupy.get_default_memory_pool().free_all_blocks()

    def _launch(
        self,
        kernel: str,
        blocks: int,
        *arguments: object,
        block: int = BLOCK,
        variant: Variant | None = None,
    ) -> None:
        if self._stop.is_set():
            raise CancelledError
        module = (
            compiled_module(self._device, variant) if variant else compiled_module(self._device)
        )
        module.get_function(kernel)((blocks,), (block,), arguments)

    def _upload(self, plan: Plan) -> Job:
        return self._cupy.asarray(plan.ints), self._cupy.asarray(plan.reals)

    def _spans(
        self, simulation: Simulation, paths: range, threads: int
    ) -> Iterator[tuple[Any, ...]]:
        """Each launch's first path and offsets. It waits now and then, for Ctrl-C."""
        fits = simulation.cost <= self.most_path_draws
        rounds = max(1, self.launch_draws // (threads * simulation.cost)) if fits else 1
        for number, part in enumerate(split(range(len(paths)), rounds * threads), start=1):
            yield np.uint64(paths.start), np.int64(part.start), np.int64(part.stop)
            if number % _LAUNCHES_BETWEEN_WAITS == 0 or not fits:
                self._cupy.cuda.Device(self._device).synchronize()

    def _simulate(
        self, kernel: str, simulation: Simulation, plan: Plan, paths: range, *arguments: object
    ) -> None:
        """Queue a path kernel over the range, in launches of bounded length."""
        job, most = self._upload(plan), _BLOCKS_PER_PROCESSOR * self._processors
        if variant := variant_for(kernel, simulation, plan):
            if variant not in self.trusted:
                check_variant(self._device, variant)
            blocks = min(most, -(-len(paths) // BLOCK))
            for span in self._spans(simulation, paths, blocks * BLOCK):
                self._launch(kernel, blocks, *job, *span, *arguments, variant=variant)
            return
        height = plans.column_height(simulation)
        affordable = int((0.25 if kernel == "collect" else 0.7) * self._room) // (4 * height)
        # Small blocks reach every multiprocessor where there are few threads to share out.
        block = BLOCK if min(affordable, len(paths)) >= BLOCK * self._processors else WARP
        blocks = max(1, min(most, affordable // block, -(-len(paths) // block)))
        scratch = self._cupy.empty(blocks * block * height, np.float32)
        counted, passes = self._cupy.zeros(1, np.int32), 0
        for span in self._spans(simulation, paths, blocks * block):

            def launch(own: int, span: tuple[Any, ...] = span) -> None:
                rest = (scratch, np.int32(own), counted, *span, *arguments)
                self._launch(kernel, blocks, *job, *rest, block=block)

            if simulation.cost <= self.most_path_draws:
                launch(-1)
                continue
            launch(0)
            passes = passes or int(counted.get()[0])
            for own in range(1, passes):
                launch(own)

    def _by_path(self, kernel: str, simulation: Simulation, plan: Plan, paths: range) -> Floats:
        def work() -> Floats:
            parts = []
            for part in split(paths, max(BLOCK, self._room // (16 * plan.outputs))):
                out = self._cupy.empty((plan.outputs, len(part)), np.float32)
                self._simulate(kernel, simulation, plan, part, out, np.int64(len(part)))
                parts.append(out.get())
            return np.concatenate(parts, axis=1)

        return self._run(work)

    def _tally(self, kernel: str, simulation: Simulation, plan: Plan, paths: range) -> Ints:
        assert plan.outputs <= TALLY_SIZE, "the limit on levels keeps the counts in shared memory"

        def work() -> Ints:
            counts = self._cupy.zeros(plan.outputs, np.uint64)
            self._simulate(kernel, simulation, plan, paths, counts, np.int32(plan.outputs))
            return np.asarray(counts.get(), np.int64)

        return self._run(work)

    def _tails_bytes(self, tails: Tails) -> int:
        each = 8 if tails.capacity <= SORT_SIZE else self.tail_value_bytes
        return each * tails.row_count * tails.capacity

    def _sorted_tails(
        self,
        simulation: Simulation,
        plan: Plan,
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
        self._simulate("collect", simulation, plan, paths, np.int64(m), keys, held, capacity)
        if tails.capacity > SORT_SIZE:
            keys.sort(axis=-1)
        else:
            self._launch("sort_rows", rows, keys, held, capacity)
        return keys, held, capacity

    def intervals(self, simulation: Simulation, tails: Tails, counts: Ints, paths: range) -> Floats:
        def some(part: Tails) -> Floats:
            plan = plans.tails_plan(simulation, part)
            rows = self._sorted_tails(simulation, plan, part, paths, len(paths))
            wanted = self._cupy.asarray(np.ascontiguousarray(counts[:, part.tracks], np.int32))
            size = len(counts) * len(part)
            bounds = self._cupy.empty((len(counts), 2, len(part)), np.float32)
            ints = self._cupy.asarray(plan.ints)
            self._launch(
                "intervals", -(-size // BLOCK), ints, *rows, wanted, np.int64(size), bounds
            )
            return np.asarray(bounds.get())

        def work() -> Floats:
            size = max(1, len(tails) * 3 * self._room // (4 * self._tails_bytes(tails)))
            groups = split(range(len(tails)), size)
            return np.concatenate(
                [some(tails.part(slice(g.start, g.stop))) for g in groups], axis=2
            )

        return self._run(work)

    def tail_keys(self, simulation: Simulation, tails: Tails, paths: range) -> tuple[Array, Ints]:
        def work() -> tuple[Array, Ints]:
            plan = plans.tails_plan(simulation, tails)
            keys, held, _ = self._sorted_tails(simulation, plan, tails, paths, len(paths))
            return keys.get(), held.get()

        return self._run(work)

    def _searched(
        self, simulation: Simulation, tails: Tails, searches: Sequence[Search], paths: range, m: int
    ) -> Job | None:
        """The plan, and the bands followed by the brackets, unless a replication does not fit."""
        cupy, plan = self._cupy, plans.tails_plan(simulation, tails, searches)
        band_shape = (level_count(searches), 2, 2, len(tails))
        words = len(searches) * (m // 32 + 1)
        each = self._tails_bytes(tails) + 4 * words + 8 * int(np.prod(band_shape))
        # The second limit keeps the sort's and the search's launches short.
        size = min(7 * self._room // (10 * each), max(1, self.launch_draws * 2 // each))
        if not size or tails.capacity > _LONGEST_SEARCHED_ROW:
            return None
        floats = int(np.prod(band_shape)) + len(searches) * plans.BRACKET_INTS
        ints, found = cupy.asarray(plan.ints), cupy.zeros((len(paths) // m, floats), np.float32)

        def batch(part: range) -> None:
            count, earlier = len(part) // m, np.int64((part.start - paths.start) // m)
            rows = self._sorted_tails(simulation, plan, tails, part, m)
            marks = cupy.empty(count * words, np.uint32)
            trial = cupy.empty((count, *band_shape), np.float32)
            buffers = (*rows, np.int32(m), marks, trial, earlier, np.int64(len(paths) // m), found)
            self._launch("search", count * len(searches), ints, *buffers)

        for part in split(paths, size * m):
            batch(part)
        return ints, found

    def replicate(
        self, simulation: Simulation, tails: Tails, searches: Sequence[Search], paths: range, m: int
    ) -> Brackets:
        def work() -> Brackets:
            if (found := self._searched(simulation, tails, searches, paths, m)) is None:
                return Brackets.blank(len(paths) // m, searches, len(tails))
            return _unpacked(found[1].get(), searches, 0)

        return self._run(work)

    def accumulate(
        self,
        simulation: Simulation,
        tails: Tails,
        searches: Sequence[Search],
        paths: range,
        m: int,
        targets: Floats,
        sums: Floats,
    ) -> tuple[Floats, Brackets]:
        count = len(paths) // m

        def work() -> tuple[Floats, Brackets]:
            if (found := self._searched(simulation, tails, searches, paths, m)) is None:
                return sums, Brackets.blank(count, searches, len(tails))
            totals, sizes = self._cupy.asarray(np.append(sums, 0)), (np.int64(count), np.int32(m))
            wanted = self._cupy.asarray(targets)
            self._launch("accumulate", -(-len(sums) // BLOCK), *found, *sizes, wanted, totals)
            new = totals.get()
            if (added := int(new[-1])) == count:
                return new[:-1], Brackets.blank(0, searches, len(tails))
            return new[:-1], _unpacked(found[1].get(), searches, added)

        return self._run(work)
