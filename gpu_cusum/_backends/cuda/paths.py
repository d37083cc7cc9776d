"""This module launches the kernels that simulate paths.

Each thread takes whole paths. Launches are bounded in length, so that neither Ctrl-C nor a
display's watchdog has to wait long, and a very long path takes a launch for each of its passes.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpu_cusum._backends.cuda.device import Device, DeviceArray
from gpu_cusum._backends.cuda.variants import variant_for
from gpu_cusum._backends.kernels import plan as plans
from gpu_cusum._backends.kernels.layout import BLOCK
from gpu_cusum._backends.kernels.plan import Plan
from gpu_cusum._backends.kernels.sources import Variant
from gpu_cusum._backends.protocol import Simulation, split

WARP = 32
# Enough to hide one block's waits behind others, and few enough that each loops over many paths.
_BLOCKS_PER_PROCESSOR = 8
# Ctrl-C is only noticed while the host waits, and a wait after every launch would idle the device.
_LAUNCHES_BETWEEN_WAITS = 16


class PathLauncher:
    """`check_variant` tries a kernel that was compiled for one length, before its first use."""

    # Past this cost, one thread would spend too long on a path, so each launch does one pass.
    max_path_draws = 2**17

    def __init__(self, device: Device, check_variant: Callable[[int, Variant], object]) -> None:
        self._device, self._check_variant = device, check_variant
        self.trusted: set[Variant] = set()

    def _upload(self, plan: Plan) -> tuple[DeviceArray, DeviceArray]:
        return self._device.cupy.asarray(plan.ints), self._device.cupy.asarray(plan.reals)

    def _spans(
        self, simulation: Simulation, paths: range, threads: int
    ) -> Iterator[tuple[Any, ...]]:
        """Each launch's first path and offsets. It waits now and then, for Ctrl-C."""
        fits = simulation.cost <= self.max_path_draws
        rounds = max(1, self._device.launch_draws // (threads * simulation.cost)) if fits else 1
        for number, part in enumerate(split(range(len(paths)), rounds * threads), start=1):
            yield np.uint64(paths.start), np.int64(part.start), np.int64(part.stop)
            if number % _LAUNCHES_BETWEEN_WAITS == 0 or not fits:
                self._device.synchronize()

    def simulate(
        self, kernel: str, simulation: Simulation, plan: Plan, paths: range, *arguments: object
    ) -> None:
        """Queue a path kernel over the range, in launches of bounded length."""
        job, most = self._upload(plan), _BLOCKS_PER_PROCESSOR * self._device.processors
        if variant := variant_for(kernel, simulation, plan):
            if variant not in self.trusted:
                self._check_variant(self._device.index, variant)
            blocks = min(most, -(-len(paths) // BLOCK))
            for span in self._spans(simulation, paths, blocks * BLOCK):
                self._device.launch(kernel, blocks, *job, *span, *arguments, variant=variant)
            return
        height = plans.column_height(simulation)
        affordable = int((0.25 if kernel == "collect" else 0.7) * self._device.room) // (4 * height)
        # Small blocks reach every multiprocessor where there are few threads to share out.
        block = BLOCK if min(affordable, len(paths)) >= BLOCK * self._device.processors else WARP
        blocks = max(1, min(most, affordable // block, -(-len(paths) // block)))
        scratch = self._device.cupy.empty(blocks * block * height, np.float32)
        counted, passes = self._device.cupy.zeros(1, np.int32), 0
        for span in self._spans(simulation, paths, blocks * block):

            def launch(pass_number: int, span: tuple[Any, ...] = span) -> None:
                rest = (scratch, np.int32(pass_number), counted, *span, *arguments)
                self._device.launch(kernel, blocks, *job, *rest, block=block)

            if simulation.cost <= self.max_path_draws:
                launch(-1)
                continue
            launch(0)
            passes = passes or int(counted.get()[0])
            for pass_number in range(1, passes):
                launch(pass_number)
