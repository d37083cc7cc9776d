"""This module goes from a backend's name to backends that are known to work.

A GPU must pass the self-check before its first job. A backend that the user names is never swapped
for another.
"""

import os
from collections.abc import Sequence
from contextlib import closing
from functools import cache

from gpu_cusum._backends.cuda import runtime as cuda_runtime
from gpu_cusum._backends.native.backend import NativeBackend
from gpu_cusum._backends.native.library import is_built
from gpu_cusum._backends.protocol import Backend
from gpu_cusum._errors import BackendError, InputError, one_line, warn

BACKENDS = ("auto", "numpy", "native", "cupy")
# Any laptop can spare this, and the paper's job needs far less.
DEFAULT_MEMORY = 10**9
# The rest of a budget is for tables, results and the interpreter.
BUFFER_SHARE = 0.7


def default_threads() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def check_device(device: int) -> float:
    """Run the self-check, once in a process for each device."""
    from gpu_cusum._backends.cuda.backend import CudaBackend
    from gpu_cusum._backends.selfcheck import check_against_numpy

    try:
        with closing(CudaBackend(device, None)) as backend:
            return check_against_numpy(backend)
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
        check_device(0)
    except BackendError as error:
        if present:
            warn(f"running on the CPU, because {error}")
        return False
    return True


def fastest_backend() -> str:
    """What `auto` means here. It warns if a GPU is present but cannot be used."""
    if cuda_runtime.is_worth_importing() and _has_working_gpu():
        return "cupy"
    return "native" if is_built() else "numpy"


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
    buffers = int(BUFFER_SHARE * (memory or DEFAULT_MEMORY))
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
        check_device(device)
    return [CudaBackend(device, buffers if memory else None, sharers) for device in chosen]
