"""The cupy backend keeps draws, sums, quantiles and counts on the device.

It joins three parts: a `Device` owns the memory and the launches, a `PathLauncher` simulates paths,
and `DeviceTails` sorts and searches their tails. Only reductions are copied to the host.
"""

from functools import cache

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._backends.cuda.device import Device
from gpu_cusum._backends.cuda.paths import WARP, PathLauncher
from gpu_cusum._backends.cuda.tails import DeviceTails
from gpu_cusum._backends.kernels import plan as plans
from gpu_cusum._backends.kernels.layout import BLOCK, TALLY_SIZE
from gpu_cusum._backends.kernels.plan import Plan
from gpu_cusum._backends.kernels.reductions import KernelReductions
from gpu_cusum._backends.kernels.sources import Variant
from gpu_cusum._backends.protocol import Simulation, split
from gpu_cusum._backends.selfcheck import check_length
from gpu_cusum._statistics.models.distributions import Sampler


@cache
def check_variant(device: int, variant: Variant) -> float:
    """Run its self-check, once in a process for each device."""
    backend = CudaBackend(device, None)
    backend._paths.trusted.add(variant)
    return check_length(backend, variant.length, Sampler(variant.sampler))


class CudaBackend(KernelReductions, DeviceTails):
    name = arithmetic = "cupy"
    unit_draws = 2**32
    threads = 1

    def __init__(self, device: int, buffer_bytes: int | None, sharers: int = 1) -> None:
        self._device = Device(device, buffer_bytes, sharers)
        self._paths = PathLauncher(self._device, check_variant)
        self.buffer_bytes = self._device.buffer_bytes

    def close(self) -> None:
        self._device.close()

    def scratch_bytes(self, simulation: Simulation) -> int:
        return 4 * WARP * plans.column_height(simulation)

    def _by_path(self, kernel: str, simulation: Simulation, plan: Plan, paths: range) -> Floats:
        def work() -> Floats:
            parts = []
            for part in split(paths, max(BLOCK, self._device.room // (16 * plan.outputs))):
                out = self._device.cupy.empty((plan.outputs, len(part)), np.float32)
                self._paths.simulate(kernel, simulation, plan, part, out, np.int64(len(part)))
                parts.append(out.get())
            return np.concatenate(parts, axis=1)

        return self._device.run(work)

    def _tally(self, kernel: str, simulation: Simulation, plan: Plan, paths: range) -> Ints:
        assert plan.outputs <= TALLY_SIZE, "the limit on levels keeps the counts in shared memory"

        def work() -> Ints:
            counts = self._device.cupy.zeros(plan.outputs, np.uint64)
            self._paths.simulate(kernel, simulation, plan, paths, counts, np.int32(plan.outputs))
            return np.asarray(counts.get(), np.int64)

        return self._device.run(work)
