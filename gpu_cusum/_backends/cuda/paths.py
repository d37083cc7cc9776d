"""This module launches the kernels that simulate paths.

Each thread takes whole paths. Launches are bounded in length, so that neither Ctrl-C nor a
display's watchdog has to wait long, and a very long path takes a launch for each of its passes.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpu_cusum._backends.cuda.builds import DRAWS, Build, build_for, shared_floats
from gpu_cusum._backends.cuda.device import Device, DeviceArray
from gpu_cusum._backends.kernels import plan as plans
from gpu_cusum._backends.kernels.layout import BLOCK
from gpu_cusum._backends.kernels.plan import Plan
from gpu_cusum._backends.protocol import Simulation, split
from gpu_cusum._errors import LostDigitsError
from gpu_cusum._statistics.models.distributions import Sampler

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
