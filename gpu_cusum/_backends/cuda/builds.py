"""A `Build` is one unit of CUDA source, with only what a job needs.

Compiling every kernel for every process and model would take a minute, so each is compiled when it
is first needed. The default processes with no design get builds that are tuned for them: short
paths stay in registers, as kernels/cuda/short.cu describes, and long.cu draws others again for each
pass.
"""

from enum import IntFlag
from typing import NamedTuple

from gpu_cusum._backends.kernels.layout import (
    BLOCK,
    OVERLAP,
    SHORT_TALLY,
    TALLY_SIZE,
    WINDOW,
    Feature,
)
from gpu_cusum._backends.kernels.sources import cuda_source
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._statistics.models.distributions import Sampler
from gpu_cusum._statistics.models.model import Model
from gpu_cusum._statistics.processes import ProcessCode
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
        if not self.kernel:
            return cuda_source(self.file, {})
        macros = {f"WITH_{self.kernel.upper()}": 1, "RESIDENT": self.resident_blocks}
        if self.file != "paths":
            macros |= {"FIXED_LENGTH": self.length} if self.length else {}
            return cuda_source(self.file, macros | {"FIXED_SAMPLER": self.sampler})
        macros |= {
            "PROCESSES": sum(1 << code for code in self.processes),
            "FEATURES": self.features,
            "ON_CHIP": self.on_chip,
            "IS_COMPILED": bool(self.printed),
            "IS_DOUBLE": self.is_double,
        }
        macros |= {"FIXED_SAMPLER": self.sampler} if self.on_chip else {}
        return cuda_source(self.file, macros, self.printed)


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


def shared_floats(on_chip: OnChip, model: Model, program: Program) -> int:
    """What one path takes of shared memory."""
    errors = WINDOW if OnChip.WINDOWED in on_chip else model.height * (OnChip.ERRORS in on_chip)
    return errors + program.height * (1 + program.is_double) * (OnChip.KEPT in on_chip)


def _on_chip(model: Model, program: Program, shared_bytes: int) -> OnChip:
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
