"""The cupy backend keeps draws, sums, quantiles and counts on the device.

It joins three parts: a `Device` owns the memory and the launches, a `PathLauncher` simulates paths,
and `DeviceTails` sorts and searches their tails. Only reductions are copied to the host. A
function that is not compiled goes to the array backend, on the same device.
"""

from functools import partial
from typing import Any

import numpy as np

from gpu_cusum._arrays import Floats, Ints, on_host
from gpu_cusum._backends import plan as plans
from gpu_cusum._backends.cuda.arrays import FunctionsAsWritten
from gpu_cusum._backends.cuda.builds import TAILS, Build, build_for, start_compiling
from gpu_cusum._backends.cuda.checks import check_build
from gpu_cusum._backends.cuda.device import Device
from gpu_cusum._backends.cuda.paths import WARP, DeviceTails, PathLauncher, draw_by_kernel, upload
from gpu_cusum._backends.layout import BLOCK, TALLY_SIZE
from gpu_cusum._backends.plan import KernelReductions, Plan
from gpu_cusum._backends.protocol import REDUCTIONS, Simulation, split
from gpu_cusum._models.distribution import NO_PATH

_CHECK_BYTES = 2**24
_COLLECTING = ("intervals", "tail_keys", "survey", "replicate")
# By device and build: the largest difference from NumPy that its self-check found.
checked_builds: dict[tuple[int, Build], float] = {}


class CudaBackend(KernelReductions, DeviceTails):
    name = arithmetic = "cupy"
    unit_draws = 2**32
    threads = 1
    compiles = is_interruptible = True

    def __init__(self, device: int, buffer_bytes: int | None, sharers: int = 1) -> None:
        self._device = Device(device, buffer_bytes, sharers)
        self._paths = PathLauncher(self._device, self.check)
        self.buffer_bytes = self._device.buffer_bytes
        self.idle_paths = self._device.resident_threads
        self._arrays = FunctionsAsWritten(self._device)
        for name in (*REDUCTIONS, "scratch_bytes"):
            setattr(self, name, partial(self._routed, name))

    def _routed(self, name: str, simulation: Simulation, *arguments: Any) -> Any:
        if simulation.runs_as_written:
            return getattr(self._arrays, name)(simulation, *arguments)
        return getattr(type(self), name)(self, simulation, *arguments)

    def close(self) -> None:
        self._arrays.close()

    def expect(self, simulation: Simulation, *reductions: str) -> None:
        for name in () if simulation.runs_as_written else reductions:
            kernel = "collect" if name in _COLLECTING else name
            build = build_for(kernel, simulation, 1, self._device.shared_bytes)
            for own in (build, TAILS) if name in _COLLECTING else (build,):
                start_compiling(self._device.index, own)

    def check(self, build: Build, simulation: Simulation | None = None) -> float:
        """Run a build's self-check, once in a process for each device.

        That of a compiled function needs a `simulation` of it.
        """
        if (key := (self._device.index, build)) not in checked_builds:
            # The check's own few arrays must not be held to a small budget.
            room, self._device.room = self._device.room, max(self._device.room, _CHECK_BYTES)
            self._paths.under_check = build
            try:
                checked_builds[key] = check_build(self, build, simulation)
            finally:
                self._paths.under_check, self._device.room = None, room
        return checked_builds[key]

    def errors(self, simulation: Simulation, paths: range) -> Floats:
        """[path, step], for the self-check alone."""
        return self._device.run(lambda: on_host(draw_by_kernel(self._device, simulation, paths)))

    def scratch_bytes(self, simulation: Simulation) -> int:
        return 4 * WARP * plans.column_height(simulation)

    def _by_path(self, kernel: str, simulation: Simulation, plan: Plan, paths: range) -> Floats:
        def work() -> Floats:
            job, parts = upload(self._device, plan), []
            for part in split(paths, max(BLOCK, self._device.room // (16 * plan.outputs))):
                out = self._device.cupy.empty((plan.outputs, len(part)), np.float32)
                self._paths.simulate(kernel, simulation, job, part, out, np.int64(len(part)))
                parts.append(out.get())
            return np.concatenate(parts, axis=1)

        return self._device.run(work)

    def distribution(
        self, simulation: Simulation, edges: Floats, paths: range
    ) -> tuple[Ints, Ints]:
        plan = plans.distribution_plan(simulation, edges)
        counts, turned = self._tally("distribution", simulation, plan, paths, 2).reshape(2, -1)
        return counts, np.where(counts > 0, ~turned, NO_PATH)

    def _tally(
        self, kernel: str, simulation: Simulation, plan: Plan, paths: range, rows: int = 1
    ) -> Ints:
        assert plan.outputs <= TALLY_SIZE, "the limit on levels keeps the counts in shared memory"

        def work() -> Ints:
            counts = self._device.cupy.zeros(rows * plan.outputs, np.uint64)
            job = upload(self._device, plan)
            self._paths.simulate(kernel, simulation, job, paths, counts, np.int32(plan.outputs))
            return on_host(counts).view(np.int64)

        return self._device.run(work)
