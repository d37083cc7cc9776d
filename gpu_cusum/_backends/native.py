"""The native backend calls the kernels that were compiled for the CPU.

Each lane of a vector holds a path. The calls go through ctypes, which releases the interpreter's
lock, so Python's own threads run them side by side.
"""

import ctypes
import os
import subprocess
import sys
import sysconfig
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gpu_cusum._arrays import Array, Floats, Ints
from gpu_cusum._backends import layout, toolchain
from gpu_cusum._backends import plan as plans
from gpu_cusum._backends.cache import cached_build
from gpu_cusum._backends.plan import KernelReductions, Plan
from gpu_cusum._backends.protocol import (
    PATH_MULTIPLE,
    Brackets,
    Grid,
    Simulation,
    Tails,
    level_count,
)
from gpu_cusum._backends.sources import joined_source, native_digest
from gpu_cusum._backends.threaded import SharedRows, ThreadedBackend
from gpu_cusum._backends.toolchain import ENDING
from gpu_cusum._errors import (
    BackendError,
    CompilerError,
    InputError,
    LostDigitsError,
    install_hint,
    tell,
)
from gpu_cusum._models.distribution import NO_PATH
from gpu_cusum._models.intervals import Search
from gpu_cusum._models.supplied import BYTES_PER_DRAW, SuppliedProcess

if TYPE_CHECKING:
    from gpu_cusum._tracing.printing import Program

# A kernel calls back into Python for the values of a process of the user's own. The errors are
# drawn by a kernel too, so only the user's own function runs in NumPy. That gives up the
# interpreter's lock for most of its work, and so runs on every thread.

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_uint64, ctypes.c_int64)


class Supply:
    """Use it as a context, which gives the address to call, and raises what the function raised."""

    def __init__(self, process: SuppliedProcess, draw: Callable[[range], Floats]) -> None:
        self._process, self._draw = process, draw
        self._failure: BaseException | None = None

    def _values_at(self, first: int, count: int) -> int | None:
        # An exception cannot pass through the kernel, which stops when it is given no values.
        try:
            if not self._failure:
                # NumPy sums a lone row in another order than it does several.
                errors = self._draw(range(first, first + max(count, 2)))
                self._values = self._process.evaluate(errors, np)
                return int(self._values.ctypes.data)
        except BaseException as failure:
            self._failure = failure
        return None

    def __enter__(self) -> int:
        self._callback = _CALLBACK(self._values_at)
        return ctypes.cast(self._callback, ctypes.c_void_p).value or 0

    def __exit__(self, *_: object) -> None:
        del self._callback
        if self._failure:
            raise self._failure


_lock = threading.Lock()
_loaded: dict[tuple[str, bool, str], ctypes.CDLL] = {}


def _built(source: str, flags: list[str], folder: Path) -> Path:
    builders: list[Callable[..., None]] = [
        partial(toolchain.with_system, compiler) for compiler in toolchain.system_compilers()
    ]
    builders += [toolchain.with_zig] * toolchain.has_zig()
    library, cause = folder / f"function.{toolchain.ENDING}", "there is no C++ compiler"
    (unit := folder / "function.cpp").write_text(source, encoding="utf-8")
    for build in builders:
        try:
            build(unit, library, flags)
            return library
        except (OSError, subprocess.CalledProcessError) as failure:
            cause = f"the C++ compiler failed ({toolchain.complaint(failure)})"
    raise CompilerError(
        f"{cause}: for Zig's, which is the `compile` extra, {install_hint('compile')}"
    )


def _load(source: str, flags: list[str]) -> ctypes.CDLL:
    identity = f"{sysconfig.get_platform()} {toolchain.FLAGS} {flags} {source}"
    return cached_build(identity, toolchain.ENDING, partial(_built, source, flags), ctypes.CDLL)


def compiled_function(program: "Program", instruction_set: str) -> int:
    """The address of its entry point."""
    key = (program.source, program.is_double, instruction_set)
    with _lock:
        if key not in _loaded:
            macros = {"IS_DOUBLE": program.is_double, "STOPS_EARLY": program.stops_early}
            source = joined_source("compiled/library.cpp", macros, program.source)
            _loaded[key] = _load(source, toolchain.INSTRUCTION_SETS[instruction_set].split())
    return _entry_point(_loaded[key])


def _entry_point(library: ctypes.CDLL) -> int:
    return ctypes.cast(library.compiled_paths, ctypes.c_void_p).value or 0


@cache
def interpreter(instruction_set: str, *, is_double: bool) -> int:
    """The entry point that runs any program from its `code`, at about a fifth of the speed."""
    name = f"{instruction_set}-float{64 if is_double else 32}.{ENDING}"
    return _entry_point(ctypes.CDLL(str(_folder() / name)))


# There is a native build for each instruction set. A build from other sources than these is
# refused.

_VARIABLE = "GPU_CUSUM_ISA"
_REINSTALL = (
    "reinstall gpu-cusum with pip's --force-reinstall --no-cache-dir, where pip can fetch the "
    "ziglang package or where GCC or Clang is installed"
)


def _folder() -> Path:
    # In a checkout the sources shadow the installed package, which is where the builds are.
    for root in (Path(__file__).resolve().parents[2], *map(Path, sys.path)):
        if (root / "gpu_cusum" / "_native").is_dir():
            return root / "gpu_cusum" / "_native"
    raise BackendError("the native backend has not been built: run `pip install .`")


@cache
def load_library(instruction_set: str) -> ctypes.CDLL:
    folder = _folder()
    if (folder / "missing.txt").exists():
        reason = (folder / "missing.txt").read_text(encoding="utf-8")
        raise BackendError(f"the native backend was not built, because {reason}: {_REINSTALL}")
    try:
        library = ctypes.CDLL(str(folder / f"{instruction_set}.{ENDING}"))
    except OSError as error:
        raise BackendError(f"the native backend does not load ({error}): {_REINSTALL}") from None
    library.source_digest.restype = ctypes.c_char_p
    if library.source_digest().decode() != f"digest_{native_digest()}":
        raise BackendError("the native backend was built from other sources: run `pip install .`")
    return library


def instruction_sets() -> list[str]:
    """Those that run here, the fastest first."""
    features = load_library("portable").cpu_features()
    return [name for name, bit in (("avx512", 2), ("avx2", 1)) if features & bit] + ["portable"]


def why_not_built() -> str | None:
    try:
        instruction_sets()
    except BackendError as error:
        return str(error)
    return None


def is_built() -> bool:
    return why_not_built() is None


def chosen_instruction_set() -> str:
    usable = instruction_sets()
    wanted = os.environ.get(_VARIABLE) or usable[0]
    if wanted not in usable:
        raise InputError(f"{_VARIABLE} is {wanted!r}, but this CPU runs {', '.join(usable)}")
    return wanted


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


def _register_bytes(simulation: Simulation) -> int:
    program = simulation.supplied and simulation.supplied.program
    return _ALIGNMENT * len(program.code) if program else 0


def _kernel_bytes(simulation: Simulation) -> int:
    notes = 2 * (simulation.model.observations + 64)
    return _register_bytes(simulation) + _column_bytes(simulation) + notes + _ALIGNMENT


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
        self._has_compiler = True
        super().__init__(threads, buffer_bytes)

    def _function(self, process: SuppliedProcess, program: "Program") -> int:
        if process.builds or (process.builds is None and self._has_compiler):
            try:
                return compiled_function(program, self._instruction_set)
            except CompilerError as error:
                if process.builds:
                    raise
                with _lock:
                    if self._has_compiler:
                        tell(f"note: {process.name} runs several times slower, because {error}")
                    self._has_compiler = False
        return interpreter(self._instruction_set, is_double=program.is_double)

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
        registers = -(-scratch.ctypes.data // _ALIGNMENT) * _ALIGNMENT
        columns = registers + _register_bytes(simulation)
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
                compiled=self._function(process, program) if process and program else 0,
                code=program.code.ctypes.data if program else 0,
                registers=registers,
                stops_early=bool(program and program.stops_early),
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
