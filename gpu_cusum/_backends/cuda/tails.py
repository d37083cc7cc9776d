"""Order statistics and Tanizaki's searches are done on the device.

The values past each step's cut-offs are collected as keys, and a block sorts each row of them.
Another block then runs each search, and a last kernel adds the replications up in a fixed order.
"""

import math
from collections.abc import Sequence

import numpy as np

from gpu_cusum._arrays import Array, Floats, Ints
from gpu_cusum._backends.cuda.device import Device, DeviceArray
from gpu_cusum._backends.cuda.paths import Job, PathLauncher, upload
from gpu_cusum._backends.kernels import plan as plans
from gpu_cusum._backends.kernels.layout import BLOCK, BRACKET_INTS, SORT_SIZE
from gpu_cusum._backends.protocol import Brackets, Grid, Simulation, Tails, level_count, split
from gpu_cusum._statistics.bands.bracket import Search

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
