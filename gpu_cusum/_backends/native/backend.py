"""The native backend calls the kernels that were compiled for the CPU.

Each lane of a vector holds a path. The calls go through ctypes, which releases the interpreter's
lock, so Python's own threads run them side by side.
"""

import ctypes
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from gpu_cusum._arrays import Array, Floats, Ints
from gpu_cusum._backends.kernels import layout
from gpu_cusum._backends.kernels import plan as plans
from gpu_cusum._backends.kernels.plan import Plan
from gpu_cusum._backends.kernels.reductions import KernelReductions
from gpu_cusum._backends.native.compiling import compiled_function
from gpu_cusum._backends.native.library import chosen_instruction_set, load_library
from gpu_cusum._backends.native.supply import Supply
from gpu_cusum._backends.protocol import (
    PATH_MULTIPLE,
    Brackets,
    Grid,
    Simulation,
    Tails,
    level_count,
)
from gpu_cusum._backends.threaded import SharedRows, ThreadedBackend
from gpu_cusum._errors import LostDigitsError
from gpu_cusum._statistics.bands.bracket import Search
from gpu_cusum._statistics.critical.tabulating import NO_PATH
from gpu_cusum._statistics.processes.supplied import BYTES_PER_DRAW, SuppliedProcess

# In bytes, of the widest vector.
_ALIGNMENT = 64
# Up to this length, kernels/cpu/default_pair.h draws ahead into a second set of columns.
_SHORT = 256
# Larger chunks leave the cache, and smaller ones spend their time waiting for the interpreter.
_SUPPLIED_DRAWS = 2**18
# A survey takes so few paths and keys at a time that they stay in the cache.
_SURVEY_PATHS, _SURVEY_BYTES = 8192, 2**21


def _column_bytes(simulation: Simulation) -> int:
    sets = 2 if simulation.model.length <= _SHORT else 1
    return sets * 4 * PATH_MULTIPLE * plans.column_height(simulation)


def _kernel_bytes(simulation: Simulation) -> int:
    return _column_bytes(simulation) + 2 * (simulation.model.observations + 64) + _ALIGNMENT


def _calls_back(simulation: Simulation) -> SuppliedProcess | None:
    """The user's process, if it is not compiled."""
    return simulation.supplied if simulation.runs_as_written else None


def blank_rows(tails: Tails) -> tuple[Array, Ints]:
    """Keys and their counts, with the room to spare that the kernel's sort and search need."""
    keys = np.empty((tails.row_count + 2, tails.capacity), np.uint64)
    return keys, np.zeros(2 * tails.row_count, np.uint32)


class NativeBackend(KernelReductions, ThreadedBackend):
    name = "native"
    compiles = True
    piece_draws = 8_000_000

    def __init__(self, threads: int, buffer_bytes: int, instruction_set: str | None = None) -> None:
        self._instruction_set = instruction_set or chosen_instruction_set()
        self._library = load_library(self._instruction_set)
        self.arithmetic = "native" if self._library.fuses_multiply_add() else "native without FMA"
        super().__init__(threads, buffer_bytes)

    def _chunk_paths(self, simulation: Simulation) -> int:
        """How many paths a function of the user's is given at once."""
        draws = min(_SUPPLIED_DRAWS, self.buffer_bytes // (4 * self.threads * BYTES_PER_DRAW))
        return max(1, draws // (PATH_MULTIPLE * simulation.model.observations)) * PATH_MULTIPLE

    def scratch_bytes(self, simulation: Simulation) -> int:
        draws = self._chunk_paths(simulation) * simulation.model.observations
        process = _calls_back(simulation)
        return _kernel_bytes(simulation) + (
            BYTES_PER_DRAW * draws + process.spare_bytes if process else 0
        )

    def _supply(self, simulation: Simulation) -> AbstractContextManager[int]:
        if not (process := _calls_back(simulation)):
            return nullcontext(0)
        bare = replace(simulation, processes=())
        plan = plans.trajectories_plan(bare)

        def draw(paths: range) -> Floats:
            errors = np.empty((len(paths), simulation.model.observations), np.float32)
            self._call("draws", bare, plan, paths, errors)
            return errors

        return Supply(process, draw)

    def _call(
        self, kernel: str, simulation: Simulation, plan: Plan, paths: range, *arguments: Array | int
    ) -> None:
        scratch = np.empty(_kernel_bytes(simulation), np.uint8)
        columns = -(-scratch.ctypes.data // _ALIGNMENT) * _ALIGNMENT
        job = layout.Job(ints=plan.ints.ctypes.data, reals=plan.reals.ctypes.data)
        rest = [
            ctypes.c_void_p(a.ctypes.data) if isinstance(a, np.ndarray) else ctypes.c_int64(a)
            for a in arguments
        ]
        process, fault = simulation.supplied, np.zeros(1, np.uint64)
        program = process and process.program
        with self._supply(simulation) as supply:
            span = layout.Range(
                first=paths.start,
                count=len(paths),
                scratch=columns,
                notes=columns + _column_bytes(simulation),
                stop=self._stop.ctypes.data,
                height=plans.column_height(simulation),
                supply=supply,
                chunk=self._chunk_paths(simulation),
                compiled=compiled_function(program, self._instruction_set) if program else 0,
                fault=fault.ctypes.data if process and process.is_watched else 0,
            )
            getattr(self._library, kernel)(layout.c_struct(job), layout.c_struct(span), *rest)
        if fault[0]:
            raise LostDigitsError((simulation.purpose, int(fault[0]) - 1))

    def _by_path(self, kernel: str, simulation: Simulation, plan: Plan, paths: range) -> Floats:
        def work(piece: range) -> Floats:
            out = np.empty((plan.outputs, len(piece)), np.float32)
            self._call(kernel, simulation, plan, piece, out)
            return out

        return self._joined(work, simulation, paths)

    def _tally(self, kernel: str, simulation: Simulation, plan: Plan, paths: range) -> Ints:
        def work(piece: range) -> Ints:
            counts = np.zeros(plan.outputs, np.int64)
            flags = [np.empty(plan.outputs, np.uint32)] if kernel == "crossings" else []
            self._call(kernel, simulation, plan, piece, counts, *flags)
            return counts

        return self._summed(work, simulation, paths)

    def _counter(
        self, simulation: Simulation, edges: Floats
    ) -> Callable[[range], tuple[Ints, Ints]]:
        plan = plans.distribution_plan(simulation, edges)

        def work(paths: range) -> tuple[Ints, Ints]:
            counts, earliest = np.zeros(plan.outputs, np.int64), np.full(plan.outputs, NO_PATH)
            self._call("distribution", simulation, plan, paths, counts, earliest)
            return counts, earliest

        return work

    def _gatherer(
        self, simulation: Simulation, tails: Tails, rows: SharedRows
    ) -> Callable[[range], None]:
        plan = plans.tails_plan(simulation, tails)
        shared = (rows.depths, rows.held, tails.capacity, rows.spin_lock)
        return lambda paths: self._call("gather_tails", simulation, plan, paths, *shared)

    def _surveyor(
        self, simulation: Simulation, tails: Tails, grid: Grid
    ) -> Callable[[range], Ints]:
        plan, rows = plans.tails_plan(simulation, tails, grid=grid), tails.row_count
        room = min(_SURVEY_BYTES, self.buffer_bytes // (8 * self.threads))
        batch = min(_SURVEY_PATHS, int(room / (8 * (len(tails.rules) + rows * grid.share))))
        batch = max(1, batch // PATH_MULTIPLE) * PATH_MULTIPLE
        capacity = grid.capacity(batch)

        def work(paths: range) -> Ints:
            kept = np.empty((rows + 1, capacity), np.uint64), np.empty(rows, np.uint32), capacity
            best = np.zeros(len(tails.rules) * batch, np.uint64)
            counts = np.zeros((2, *grid.knots.shape), np.int64)
            self._call("survey", simulation, plan, paths, batch, *kept, best, counts)
            return counts

        return work

    def _replication_bytes(self, tails: Tails, m: int) -> int:
        # The kernel counts the points at which a path is outside in 16 bits.
        keys = (tails.row_count + 2) * tails.capacity
        return 8 * keys + 2 * m if len(tails) < 2**16 else self.buffer_bytes

    def tail_keys(self, simulation: Simulation, tails: Tails, paths: range) -> tuple[Array, Ints]:
        (keys, held), plan = blank_rows(tails), plans.tails_plan(simulation, tails)
        self._call("tail_keys", simulation, plan, paths, keys, held, tails.capacity)
        return keys[: tails.row_count], held[: tails.row_count]

    def _searched(
        self,
        call: Callable[..., None],
        rows: tuple[Array, Ints],
        tails: Tails,
        searches: Sequence[Search],
        m: int,
        count: int,
    ) -> Brackets:
        band_shape = (level_count(searches), 2, 2, len(tails))
        trial, bands = np.empty(band_shape, np.float32), np.zeros((count, *band_shape), np.float32)
        records = np.zeros((count, len(searches), layout.BRACKET_INTS), np.int32)
        call(*rows, tails.capacity, np.empty(m, np.uint16), trial, bands, records)
        return plans.unpack_brackets(records, bands)

    def search_rows(
        self,
        simulation: Simulation,
        tails: Tails,
        searches: Sequence[Search],
        m: int,
        rows: tuple[Array, Ints],
    ) -> Brackets:
        """Searches one replication, whose `blank_rows` were filled elsewhere."""
        plan = plans.tails_plan(simulation, tails, searches)
        call = partial(self._call, "search_tails", simulation, plan, range(m))
        return self._searched(call, rows, tails, searches, m, 1)

    def _replicator(
        self, simulation: Simulation, tails: Tails, searches: Sequence[Search], m: int
    ) -> Callable[[range], Brackets]:
        plan = plans.tails_plan(simulation, tails, searches)

        def work(paths: range) -> Brackets:
            call = partial(self._call, "replicate", simulation, plan, paths[:m], len(paths) // m)
            return self._searched(call, blank_rows(tails), tails, searches, m, len(paths) // m)

        return work
