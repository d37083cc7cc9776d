"""This module goes from a backend's name to backends that are known to work.

A GPU must show that it draws as NumPy does before its first job. A backend that the user names is
never swapped for another.
"""

import math
from collections.abc import Sequence
from contextlib import closing
from functools import cache
from typing import NamedTuple

from gpu_cusum._backends.cuda import runtime as cuda_runtime
from gpu_cusum._backends.machine import default_memory, default_threads
from gpu_cusum._backends.native.backend import NativeBackend
from gpu_cusum._backends.native.library import is_built, why_not_built
from gpu_cusum._backends.protocol import Backend
from gpu_cusum._errors import BackendError, InputError, one_line, warn

BACKENDS = ("auto", "numpy", "native", "cupy")
# One CPU thread makes about this many draws in the half second or more that a GPU takes to start.
_DRAWS_WHILE_STARTING = {"native": 3.5e8, "numpy": 1.5e7}
# In such half seconds: compiling one build, which has been timed, and one draw of a thread that has
# no others to hide its waits for memory behind, which is an estimate.
_STARTS_A_BUILD, _STARTS_A_LONE_DRAW = 1.5, 1 / 150_000
# The rest of a budget is for tables, results and the interpreter.
BUFFER_SHARE = 0.7


class Workload(NamedTuple):
    """Roughly what a job is, by which `auto` chooses a backend."""

    draws: float
    # The kernels that a GPU would compile for it, were none in its cache.
    builds: int = 4
    # The draws that one GPU thread would make in a row, in stages with too few paths to fill a GPU.
    lone_draws: float = 0


@cache
def check_device(device: int, *, wholly: bool = False) -> float:
    """Check its draws or, `wholly`, every kind of kernel, once in a process for each device."""
    from gpu_cusum._backends.cuda.backend import CudaBackend
    from gpu_cusum._backends.cuda.checks import check_draws
    from gpu_cusum._backends.selfcheck import check_against_numpy

    try:
        with closing(CudaBackend(device, None)) as backend:
            return max(check_draws(backend), check_against_numpy(backend) if wholly else 0)
    except Exception as error:
        if not cuda_runtime.is_device_error(error):
            raise
        raise BackendError(
            f"GPU {device} cannot be used ({one_line(error)}): check `nvidia-smi`"
        ) from error


def _has_working_gpu() -> bool:
    present = cuda_runtime.driver_is_loaded()
    try:
        present = cuda_runtime.device_count() > 0
        cuda_runtime.check_responds(0)
        check_device(0)
    except BackendError as error:
        if present:
            warn(f"running on the CPU, because {error}")
        return False
    return True


def cpu_backend() -> str:
    return "native" if is_built() else "numpy"


def fastest_backend(
    draws: float = math.inf, builds: int = 0, lone_draws: float = 0, *, threads: int | None = None
) -> str:
    """What `auto` means here for a job of this size. It warns if a GPU is wanted but unusable.

    The rule reads no clock and no cache, so that a rerun takes the same backend.
    """
    on_cpu = cpu_backend()
    in_a_start = _DRAWS_WHILE_STARTING[on_cpu] * (threads or default_threads())
    starts = 1 + builds * _STARTS_A_BUILD + lone_draws * _STARTS_A_LONE_DRAW
    if draws > in_a_start * starts and cuda_runtime.is_worth_importing() and _has_working_gpu():
        return "cupy"
    if draws > in_a_start and on_cpu == "numpy":
        warn(f"running on NumPy, which is many times slower, because {why_not_built()}")
    return on_cpu


def open_backends(
    name: str,
    threads: int | None,
    memory: int | None,
    devices: Sequence[int] | str | None,
    *,
    sharers: int = 1,
) -> list[Backend]:
    """One backend for the CPU, or one for each GPU. `devices` may be "all".

    `sharers` is how many such backends may use a GPU at once.
    """
    buffers = int(BUFFER_SHARE * (memory or default_memory()))
    # A short job should not wait for the import of backends that it does not use.
    if name == "native":
        return [NativeBackend(threads or default_threads(), buffers)]
    if name == "numpy":
        from gpu_cusum._backends.array.backend import ArrayBackend

        return [ArrayBackend(threads or default_threads(), buffers)]
    from gpu_cusum._backends.cuda.backend import CudaBackend

    count = cuda_runtime.device_count()
    chosen = range(count) if isinstance(devices, str) else devices or [0]
    for device in chosen:
        if device >= count:
            raise InputError(f"there is no GPU {device}: this machine has 0 to {count - 1}")
        cuda_runtime.check_responds(device)
        check_device(device)
    return [CudaBackend(device, buffers if memory else None, sharers) for device in chosen]
