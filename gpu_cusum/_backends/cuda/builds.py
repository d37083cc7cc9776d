"""A `Build` is one unit of CUDA source, with only what a job needs.

Compiling every kernel for every process and model would take a minute, so each is compiled when it
is first needed. The default processes with no design get builds that are tuned for them: short
paths stay in registers, as kernels/cuda/short.cu describes, and long.cu draws others again for each
pass.
"""

import threading
from concurrent.futures import CancelledError, Future, wait
from enum import IntFlag
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from gpu_cusum._backends.cache import cached_build
from gpu_cusum._backends.cuda.runtime import import_cupy, install_advice, on_device
from gpu_cusum._backends.generated import generated_kernels
from gpu_cusum._backends.layout import BLOCK, OVERLAP, SHORT_TALLY, TALLY_SIZE, WINDOW, Feature
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._backends.sources import joined_source
from gpu_cusum._errors import BackendError, one_line, tell
from gpu_cusum._models.errors import Sampler
from gpu_cusum._models.model import Model
from gpu_cusum._models.processes import ProcessCode
from gpu_cusum._threads import ThreadPool

if TYPE_CHECKING:
    from gpu_cusum._tracing.printing import Program

# A longer path does not fit in a thread's registers.
MAX_SHORT_LENGTH = 64
# Past this, or with a table of quantiles, a short path leaves room for only two resident blocks.
_ROOMY_LENGTH = 52
# Longer paths have fewer knots than long.cu expects, and need a launch for each pass before long.
_MAX_REDRAWN_LENGTH = 20_000
# long.cu has a bit for each band.
_MAX_REDRAWN_BANDS = 64
_SHORT_BODY = 6000
SHORT_KERNELS = ("scores", "histogram", "crossings", "collect")
DEFAULT_PAIR = frozenset({ProcessCode.CUSUM, ProcessCode.CUSUMSQ})


_TAIL_KERNELS = ("sort_rows", "intervals", "survey_rows", "survey_paths", "search", "accumulate")
# The bytes of a block's shared memory that its counts and the driver take.
_RESERVED = 4 * TALLY_SIZE + 1024


class OnChip(IntFlag):
    """What a compiled function has in shared memory, in the place of the device's slower one."""

    ERRORS = 1
    # Of the errors, only a window that slides along them.
    WINDOWED = 2
    KEPT = 4


class Build(NamedTuple):
    file: str  # in kernels/cuda
    kernel: str = ""  # where the file has several that are slow to compile
    processes: frozenset[ProcessCode] = frozenset()
    features: Feature = Feature(0)
    # The first of these is fixed in short.cu alone, and the second in long.cu and a window too.
    length: int = 0
    sampler: Sampler = Sampler.NORMAL
    # The body of a user's function, if that is compiled.
    printed: str = ""
    is_double: bool = False
    on_chip: OnChip = OnChip(0)

    @property
    def kernels(self) -> tuple[str, ...]:
        return _TAIL_KERNELS if self.file == "tails" else (self.kernel or self.file,)

    @property
    def resident_blocks(self) -> int:
        """How many blocks share a multiprocessor: the most whose registers do not spill."""
        if self.file == "short":
            is_roomy = self.length <= _ROOMY_LENGTH and not self.sampler
            return 4 if is_roomy else 2
        if self.printed:
            # A long body is given all the registers that a thread can have.
            return 4 if len(self.printed) * (1 + self.is_double) < _SHORT_BODY else 2
        if self.file == "long":
            return 4 if self.sampler else 5
        return 3

    @property
    def source(self) -> str:
        file = f"cuda/{self.file}.cu"
        if not self.kernel:
            return joined_source(file, {})
        macros = {f"WITH_{self.kernel.upper()}": 1, "RESIDENT": self.resident_blocks}
        if self.file != "paths":
            macros |= {"FIXED_LENGTH": self.length} if self.length else {}
            return joined_source(file, macros | {"FIXED_SAMPLER": self.sampler})
        macros |= {
            "PROCESSES": sum(1 << code for code in self.processes),
            "FEATURES": self.features,
            "ON_CHIP": self.on_chip,
            "IS_COMPILED": bool(self.printed),
            "IS_DOUBLE": self.is_double,
        }
        macros |= {"FIXED_SAMPLER": self.sampler} if self.on_chip else {}
        return joined_source(
            file, macros, self.printed, "" if self.printed else generated_kernels()
        )


TAILS, DRAWS = Build("tails"), Build("draws")


def features_of(model: Model, *, is_panel: bool) -> Feature:
    has = {
        Feature.REGRESSION: model.design is not None,
        Feature.RESAMPLING: model.distribution.is_discrete or is_panel,
        Feature.AUTOCORRELATION: len(model.ar_reflections) > 0 or model.monitoring is not None,
        Feature.LAGS: model.lags is not None,
        Feature.SEARCH: model.greedy_search is not None,
    }
    return Feature(sum(feature for feature, is_there in has.items() if is_there))


def shared_floats(on_chip: OnChip, model: Model, program: "Program") -> int:
    """What one path takes of shared memory."""
    errors = WINDOW if OnChip.WINDOWED in on_chip else model.height * (OnChip.ERRORS in on_chip)
    return errors + program.height * (1 + program.is_double) * (OnChip.KEPT in on_chip)


def _on_chip(model: Model, program: "Program", shared_bytes: int) -> OnChip:
    """A whole path is drawn once and a window once a pass, but that leaves room for more blocks."""
    whole, window = OnChip.ERRORS, OnChip.ERRORS | OnChip.WINDOWED
    slides = program.reach is not None and program.reach <= OVERLAP
    choices = [
        (whole | OnChip.KEPT, 2),
        (window | OnChip.KEPT, 1),
        (whole | OnChip.KEPT, 1),
        (window, 1),
        (whole, 1),
    ]
    for on_chip, blocks in choices:
        fits = (
            blocks * (4 * BLOCK * shared_floats(on_chip, model, program) + _RESERVED)
            <= shared_bytes
        )
        if fits and (OnChip.WINDOWED not in on_chip or (slides and model.height > WINDOW)):
            return on_chip
    return OnChip(0)


def build_for(kernel: str, simulation: Simulation, outputs: int, shared_bytes: int) -> Build:
    """`shared_bytes` is the most shared memory that the device gives a block."""
    model, codes = simulation.model, [process.code for process in simulation.processes]
    features = features_of(model, is_panel=simulation.each is not None)
    if simulation.supplied and (program := simulation.supplied.program):
        on_chip = OnChip(0) if features else _on_chip(model, program, shared_bytes)
        sampler = model.distribution.kernel_sampler if on_chip else Sampler.NORMAL
        return Build(
            "paths",
            kernel,
            frozenset(codes),
            features,
            0,
            sampler,
            program.source,
            program.is_double,
            on_chip,
        )
    # The self-check tries a reduction on the default pair, so every build of one has that.
    also = DEFAULT_PAIR if kernel != "trajectories" else frozenset()
    build = Build("paths", kernel, also | frozenset(codes), features)
    fits = (
        build.processes == DEFAULT_PAIR
        and not features
        and kernel in SHORT_KERNELS
        and outputs <= SHORT_TALLY
        and 0 < len(codes) == len(set(codes))
    )
    tuned, length = build._replace(sampler=model.distribution.kernel_sampler), model.observations
    if fits and length <= MAX_SHORT_LENGTH and not simulation.is_one_of_many:
        return tuned._replace(file="short", length=length)
    fits &= length <= _MAX_REDRAWN_LENGTH and (
        kernel != "crossings" or outputs <= _MAX_REDRAWN_BANDS
    )
    return tuned._replace(file="long") if fits else build


# Builds are compiled by NVRTC side by side, and are kept in the user's cache. The compiler cannot
# be interrupted, so it runs on threads that nothing waits for after Ctrl-C.

# With contraction off and tiny numbers kept, the device rounds exactly as the native backend does.
# CuPy's RawModule would flush those to zero, so it is only given the machine code.
COMPILE_OPTIONS = ("--std=c++17", "--fmad=false", "--ftz=false")
# A build that is on disk loads well within this many seconds.
_PATIENCE = 0.3
_lock = threading.Lock()
# By device and build: its kernels, by name.
_kernels: dict[tuple[int, Build], Future[dict[str, Any]]] = {}


@cache
def _announce() -> None:
    tell("note: compiling kernels for this GPU, which happens once for each kind of job")


def _compiled(device: int, build: Build) -> dict[str, Any]:
    cupy, source = import_cupy(), build.source

    def make(folder: Path) -> Path:
        code, _ = cupy.cuda.compiler.compile_using_nvrtc(source, COMPILE_OPTIONS)
        # CuPy drops the last byte of NVRTC's output, which is a zero.
        (file := folder / "kernels.cubin").write_bytes(code + b"\0")
        return file

    def load(path: str) -> dict[str, Any]:
        module = cupy.RawModule(path=path)
        return {name: module.get_function(name) for name in build.kernels}

    target = cupy.cuda.Device(device).compute_capability, cupy.cuda.nvrtc.getVersion()
    return cached_build(f"{target} {COMPILE_OPTIONS} {source}", "cubin", make, load)


def start_compiling(device: int, build: Build) -> Future[dict[str, Any]]:
    with _lock:
        if (device, build) not in _kernels:
            pool = ThreadPool(1, "gpu-cusum-compiler")
            work = partial(_compiled, device, build)
            _kernels[device, build] = pool.submit(on_device, device, work)
            pool.shutdown(wait=False)
        return _kernels[device, build]


def compiled_kernel(device: int, build: Build, kernel: str, stop: threading.Event) -> Any:
    outcome = start_compiling(device, build)
    while not outcome.done() and wait([outcome], _PATIENCE).not_done:
        if stop.is_set():
            raise CancelledError
        _announce()
    if isinstance(error := outcome.exception(), Exception):
        _kernels.pop((device, build), None)
        advice = install_advice(for_older_gpu="--gpu-architecture" in str(error))
        raise BackendError(
            f"the kernels do not compile for GPU {device} ({one_line(error)}): NVRTC may be "
            f"missing, or may not know this GPU; {advice}"
        ) from error
    return outcome.result()[kernel]
