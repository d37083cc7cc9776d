"""Launches the kernels that simulate paths.

Each thread takes whole paths. Launches are bounded in length, so that neither Ctrl-C nor a
display's watchdog has to wait long, and a very long path takes a launch for each of its passes.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpu_cusum._arrays import Array, Floats, Ints
from gpu_cusum._backends import plan as plans
from gpu_cusum._backends.cuda.builds import DRAWS, Build, build_for, shared_floats
from gpu_cusum._backends.cuda.device import Device, DeviceArray
from gpu_cusum._backends.layout import BLOCK, BRACKET_INTS, SORT_SIZE
from gpu_cusum._backends.plan import Plan
from gpu_cusum._backends.protocol import Brackets, Grid, Simulation, Tails, level_count, split
from gpu_cusum._errors import LostDigitsError
from gpu_cusum._models.errors import Sampler
from gpu_cusum._models.intervals import Search

WARP = 32
# Enough to hide one block's waits behind others, and few enough that each loops over many paths.
_BLOCKS_PER_PROCESSOR = 8
# Ctrl-C is only noticed while the host waits, and a wait after every launch would idle the device.
_LAUNCHES_BETWEEN_WAITS = 16
Span = tuple[np.uint64, np.int64, np.int64, np.int32]


def _span(paths: range, part: range, threads: int) -> Span:
    """The first path, the offsets of a launch, and how many paths each thread takes."""
    rounds = -(-len(part) // threads)
    return np.uint64(paths.start), np.int64(part.start), np.int64(part.stop), np.int32(rounds)


class Job(NamedTuple):
    """A plan on the device."""

    tables: tuple[DeviceArray, DeviceArray]  # of ints and of floats
    outputs: int


def upload(device: Device, plan: Plan) -> Job:
    """One copy takes both tables. The floats come first, since doubles may lie among them."""
    both = device.cupy.asarray(np.concatenate([plan.reals, plan.ints.view(np.float32)]))
    return Job((both[len(plan.reals) :].view(np.int32), both), plan.outputs)


def draw_by_kernel(device: Device, simulation: Simulation, paths: range) -> DeviceArray:
    """[path, step] errors."""
    steps = simulation.model.observations
    assert simulation.model.distribution.sampler not in (Sampler.POOL, Sampler.SHUFFLE)
    job = upload(device, plans.trajectories_plan(replace(simulation, processes=())))
    errors = device.cupy.empty((len(paths), steps), np.float32)
    blocks = -(-len(paths) * -(-steps // 4) // BLOCK)
    span = np.uint64(paths.start), np.int64(len(paths))
    device.launch("draws", blocks, *job.tables, *span, errors, build=DRAWS)
    return errors


class PathLauncher:
    """`check` tries a build before its first use, and gives it `under_check` meanwhile."""

    # Past this cost, one thread would spend too long on a path, so each launch does one pass.
    max_path_draws = 2**17

    def __init__(self, device: Device, check: Callable[[Build, Simulation], object]) -> None:
        self._device, self._check = device, check
        self._most_blocks = _BLOCKS_PER_PROCESSOR * device.processors
        self.under_check: Build | None = None

    def _spans(self, simulation: Simulation, paths: range, threads: int) -> Iterator[Span]:
        """It waits now and then, for Ctrl-C."""
        fits = simulation.cost <= self.max_path_draws
        rounds = max(1, self._device.launch_draws // (threads * simulation.cost)) if fits else 1
        for number, part in enumerate(split(range(len(paths)), rounds * threads), start=1):
            yield _span(paths, part, threads)
            if number % _LAUNCHES_BETWEEN_WAITS == 0 or not fits:
                self._device.synchronize()

    def _room(self, build: Build) -> int:
        """The room is in bytes. Collected tails may be holding the rest."""
        return int((0.25 if build.kernel == "collect" else 0.7) * self._device.room)

    def _in_registers(
        self, build: Build, simulation: Simulation, job: Any, paths: range, arguments: Any
    ) -> None:
        blocks = min(self._most_blocks, -(-len(paths) // BLOCK))
        for span in self._spans(simulation, paths, blocks * BLOCK):
            self._device.launch(build.kernel, blocks, *job, *span, *arguments, build=build)

    def _in_scratch(
        self, build: Build, simulation: Simulation, job: Any, paths: range, arguments: Any
    ) -> None:
        height = plans.column_height(simulation)
        affordable = self._room(build) // (4 * height)
        # Small blocks reach every multiprocessor where there are few threads to share out.
        block = BLOCK if min(affordable, len(paths)) >= BLOCK * self._device.processors else WARP
        blocks = max(1, min(self._most_blocks, affordable // block, -(-len(paths) // block)))
        scratch = self._device.cupy.empty(blocks * block * height, np.float32)
        counted, passes = self._device.cupy.zeros(2, np.uint64), 0
        program = simulation.supplied and simulation.supplied.program
        shared = (
            4 * block * shared_floats(build.on_chip, simulation.model, program) if program else 0
        )

        def launch(number: int, span: Span) -> None:
            rest = (scratch, np.int64(height), np.int32(number), counted, *span, *arguments)
            self._device.launch(
                build.kernel, blocks, *job, *rest, block=block, build=build, shared=shared
            )

        for span in self._spans(simulation, paths, blocks * block):
            if simulation.cost <= self.max_path_draws:
                launch(-1, span)
                continue
            launch(0, span)
            passes = passes or int(counted.get()[0])
            for number in range(1, passes):
                launch(number, span)
        if simulation.supplied and simulation.supplied.is_watched and (fault := counted.get()[1]):
            raise LostDigitsError((simulation.purpose, int(fault) - 1))

    def simulate(
        self, kernel: str, simulation: Simulation, job: Job, paths: range, *arguments: object
    ) -> None:
        """Queue a path kernel over the range, in launches of bounded length."""
        build = build_for(kernel, simulation, job.outputs, self._device.shared_bytes)
        # A compiled function's reductions are checked against its own trajectories.
        build = build if build.printed else self.under_check or build
        if not self.under_check:
            self._check(build, simulation)
        queue = self._in_scratch if build.file == "paths" else self._in_registers
        queue(build, simulation, job.tables, paths, arguments)


# Order statistics and Tanizaki's searches are done on the device. The values past each step's cut-
# offs are collected as keys, and a block sorts each row of them. Another block then runs each
# search, and a last kernel adds the replications up in a fixed order.

# A search walks each row on one thread, so longer rows are left to `intervals` and `crossings`.
_MAX_SEARCHED_ROW = 2**16
# Each batch of a survey fills rows of its own, so that few threads contend for any one of them.
_SURVEY_BATCH = 2**15


def _unpacked(packed: Floats, searches: Sequence[Search], first: int) -> Brackets:
    count = len(packed)
    flat, end = packed.ravel(), -count * len(searches) * BRACKET_INTS
    bands, records = flat[:end], flat[end:]
    return plans.unpack_brackets(
        records.view(np.int32).reshape(count, len(searches), -1)[first:],
        bands.reshape(count, level_count(searches), 2, 2, -1)[first:],
    )


class DeviceTails:
    # A key is 8 bytes, and CuPy's sort of long rows takes over twice that again.
    tail_value_bytes = 32
    _device: Device
    _paths: PathLauncher

    def _value_bytes(self, tails: Tails) -> int:
        return 8 if tails.capacity <= SORT_SIZE else self.tail_value_bytes

    def _sorted_tails(
        self,
        simulation: Simulation,
        job: Job,
        tails: Tails,
        paths: range,
        m: int,
    ) -> tuple[DeviceArray, DeviceArray, np.int64]:
        """The keys, the counts and the capacity of the rows of every `m` consecutive paths."""
        rows, capacity = len(paths) // m * tails.row_count, np.int64(tails.capacity)
        keys = self._device.cupy.empty((rows, tails.capacity), np.uint64)
        held = self._device.cupy.zeros(rows, np.uint32)
        if tails.capacity > SORT_SIZE:
            keys.data.memset_async(0xFF, keys.nbytes)
        self._paths.simulate("collect", simulation, job, paths, np.int64(m), keys, held, capacity)
        if tails.capacity > SORT_SIZE:
            keys.sort(axis=-1)
        else:
            self._device.launch("sort_rows", rows, keys, held, capacity)
        return keys, held, capacity

    def intervals(self, simulation: Simulation, tails: Tails, counts: Ints, paths: range) -> Floats:
        def some(part: Tails) -> Floats:
            job = upload(self._device, plans.tails_plan(simulation, part))
            rows = self._sorted_tails(simulation, job, part, paths, len(paths))
            wanted = self._device.cupy.asarray(
                np.ascontiguousarray(counts[:, part.tracks], np.int32)
            )
            size = len(counts) * len(part)
            bounds = self._device.cupy.empty((len(counts), 2, len(part)), np.float32)
            self._device.launch(
                "intervals", -(-size // BLOCK), job.tables[0], *rows, wanted, np.int64(size), bounds
            )
            return np.asarray(bounds.get())

        def work() -> Floats:
            groups = tails.in_groups(self._device.room, self._value_bytes(tails))
            return np.concatenate(list(map(some, groups)), axis=2)

        return self._device.run(work)

    def tail_keys(self, simulation: Simulation, tails: Tails, paths: range) -> tuple[Array, Ints]:
        def work() -> tuple[Array, Ints]:
            job = upload(self._device, plans.tails_plan(simulation, tails))
            keys, held, _ = self._sorted_tails(simulation, job, tails, paths, len(paths))
            return keys.get(), held.get()

        return self._device.run(work)

    def survey(self, simulation: Simulation, tails: Tails, grid: Grid, paths: range) -> Ints:
        cupy, plan = self._device.cupy, plans.tails_plan(simulation, tails, grid=grid)
        rows, tracks = tails.row_count, len(tails.rules)
        assert len(paths) < 2**32, "a unit of work has fewer paths than a count can hold"

        def attempt(spare: int) -> Ints:
            room, per_path = self._device.room // 2, 8 * (tracks + 2 * spare * grid.share * rows)
            m = int(np.clip(room // (2 * per_path), 1, min(_SURVEY_BATCH, len(paths))))
            capacity = min(m, spare * grid.capacity(m))
            each = 8 * (tracks * m + rows * (capacity + 1))
            ints, reals = (job := upload(self._device, plan)).tables
            counts = cupy.zeros(2 * grid.knots.size + 1, np.uint32)

            def count(part: range) -> None:
                batches = -(-len(part) // m)
                keys = cupy.empty((batches * rows, capacity), np.uint64)
                kept = (keys, cupy.zeros(batches * rows, np.uint32), np.int64(capacity))
                self._paths.simulate("collect", simulation, job, part, np.int64(m), *kept)
                best = cupy.zeros(size := batches * tracks * m, np.uint64)
                self._device.launch(
                    "survey_rows", batches * rows, ints, reals, *kept, np.int64(m), best, counts
                )
                self._device.launch(
                    "survey_paths", -(-size // BLOCK), ints, best, np.int64(size), counts
                )

            for part in split(paths, m * max(1, min(room, self._device.launch_draws) // each)):
                count(part)
            found = np.asarray(counts.get(), np.int64)
            return attempt(4 * spare) if found[-1] else found[:-1].reshape(2, *grid.knots.shape)

        return self._device.run(lambda: attempt(1))

    def _searched(
        self, simulation: Simulation, tails: Tails, searches: Sequence[Search], paths: range, m: int
    ) -> tuple[DeviceArray, DeviceArray] | None:
        """The plan, and the bands followed by the brackets, unless a replication does not fit."""
        cupy, plan = self._device.cupy, plans.tails_plan(simulation, tails, searches)
        band_shape = (level_count(searches), 2, 2, len(tails))
        words = len(searches) * (m // 32 + 1)
        each = (
            self._value_bytes(tails) * tails.row_count * tails.capacity
            + 4 * words
            + 8 * math.prod(band_shape)
        )
        # The second limit keeps the sort's and the search's launches short.
        size = min(
            7 * self._device.room // (10 * each), max(1, self._device.launch_draws * 2 // each)
        )
        if not size or tails.capacity > _MAX_SEARCHED_ROW:
            return None
        floats = math.prod(band_shape) + len(searches) * BRACKET_INTS
        ints = (job := upload(self._device, plan)).tables[0]
        packed = cupy.zeros((len(paths) // m, floats), np.float32)

        def batch(part: range) -> None:
            count, earlier = len(part) // m, np.int64((part.start - paths.start) // m)
            rows = self._sorted_tails(simulation, job, tails, part, m)
            marks = cupy.empty(count * words, np.uint32)
            trial = cupy.empty((count, *band_shape), np.float32)
            buffers = (*rows, np.int32(m), marks, trial, earlier, np.int64(len(paths) // m), packed)
            self._device.launch("search", count * len(searches), ints, *buffers)

        for part in split(paths, size * m):
            batch(part)
        return ints, packed

    def replicate(
        self, simulation: Simulation, tails: Tails, searches: Sequence[Search], paths: range, m: int
    ) -> Brackets:
        def work() -> Brackets:
            if (searched := self._searched(simulation, tails, searches, paths, m)) is None:
                return Brackets.blank(len(paths) // m, searches, len(tails))
            return _unpacked(searched[1].get(), searches, 0)

        return self._device.run(work)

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
            if (searched := self._searched(simulation, tails, searches, paths, m)) is None:
                return sums, Brackets.blank(count, searches, len(tails))
            totals = self._device.cupy.asarray(np.append(sums, 0))
            sizes = np.int64(count), np.int32(m)
            wanted = self._device.cupy.asarray(targets)
            self._device.launch(
                "accumulate", -(-len(sums) // BLOCK), *searched, *sizes, wanted, totals
            )
            new = totals.get()
            if (added := int(new[-1])) == count:
                return new[:-1], Brackets.blank(0, searches, len(tails))
            return new[:-1], _unpacked(searched[1].get(), searches, added)

        return self._device.run(work)
