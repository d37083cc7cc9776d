"""Goes from a backend's name to backends that are known to work.

A GPU must show that it draws as NumPy does before its first job. A backend that the user names is
never swapped for another.
"""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from gpu_cusum._backends.native import NativeBackend, is_built, why_not_built
from gpu_cusum._backends.protocol import Backend
from gpu_cusum._errors import BackendError, InputError, SelfCheckError, one_line, warn

# By default a job may take the threads and the memory that the machine has. A container sees all
# of its host's CPUs and memory, but Linux's control groups hold it to a quota and a limit. Past the
# first it is throttled, and past the second it is killed.

# Any laptop can spare this, and the paper's job needs far less.
_USUAL_MEMORY = 10**9
# The interpreter, its libraries and the user's data need the rest of a container's limit.
_SHARE_OF_LIMIT = 0.5
_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _cuda() -> Any:
    """A job that is too small for a GPU never looks for one."""
    return import_module("gpu_cusum._backends.cuda.runtime")


def _folders(controller: str) -> Iterator[Path]:
    """This process's control group and those above it, in version 2 and in version 1."""
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            below = Path(group.lstrip("/"))
            for mount in {controllers, controller if controllers else ""}:
                yield from (_GROUPS / mount / level for level in (below, *below.parents))


@cache
def _tightest(controller: str, *layouts: tuple[str, ...]) -> float:
    """The least limit. Each layout names the files of a limit, or of a quota and its period."""
    least = math.inf
    for folder in _folders(controller):
        for files in layouts:
            # No limit is written as "max", or as a negative number.
            with suppress(OSError, ValueError, ZeroDivisionError):
                words = " ".join((folder / name).read_text() for name in files).split()
                amount, period, *_ = map(int, [*words, "1"])
                least = min(least, amount / period if amount > 0 else math.inf)
    return least


def default_threads() -> int:
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quota = _tightest("cpu", ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))
    return math.ceil(min(cpus or 1, quota))


def default_memory() -> int:
    limit = _tightest("memory", ("memory.max",), ("memory.limit_in_bytes",))
    return int(min(_USUAL_MEMORY, _SHARE_OF_LIMIT * limit))


GPU_BACKENDS = ("cupy", "cupy-array")
BACKENDS = ("auto", "numpy", "native", *GPU_BACKENDS)
# What one CPU thread draws in a second.
_DRAWS_A_SECOND = {"native": 7e8, "numpy": 3e7}
# A GPU starts once in a process, and compiles once for each kind of job. So it takes any job that
# one thread would be this many seconds over, which is about as long as it takes to start.
_START_SECONDS = 0.5
# An estimate, for a thread of a GPU that has no others to hide its waits for memory behind.
_LONE_DRAWS_A_SECOND = 3e5
# The rest of a budget is for tables, results and the interpreter.
BUFFER_SHARE = 0.7


class Workload(NamedTuple):
    """Roughly what a job is, by which `auto` chooses a backend."""

    draws: float
    # The draws that one GPU thread would make in a row, in stages with too few paths to fill a GPU.
    lone_draws: float = 0


def _on_gpu(name: str, device: int, buffer_bytes: int | None, sharers: int = 1) -> Backend:
    from gpu_cusum._backends.cuda.arrays import DeviceArrayBackend
    from gpu_cusum._backends.cuda.backend import CudaBackend
    from gpu_cusum._backends.cuda.device import Device

    if name == "cupy":
        return CudaBackend(device, buffer_bytes, sharers)
    return DeviceArrayBackend(Device(device, buffer_bytes, sharers))


@cache
def check_device(device: int, name: str = "cupy", *, wholly: bool = False) -> float:
    """Check its draws or, `wholly`, every kind of kernel, once in a process for each device."""
    from gpu_cusum._backends.cuda.checks import check_draws
    from gpu_cusum._backends.selfcheck import check_against_numpy

    try:
        with closing(_on_gpu(name, device, None)) as backend:
            return max(check_draws(backend), check_against_numpy(backend) if wholly else 0)
    except Exception as error:
        if not _cuda().is_device_error(error):
            raise
        raise BackendError(
            f"GPU {device} cannot be used ({one_line(error)}): check `nvidia-smi`"
        ) from error


def working_gpu_backend(name: str = "cupy") -> str | None:
    """That backend or, where a fused kernel fails its check, the one that needs none."""
    present = _cuda().driver_is_loaded()
    try:
        present = _cuda().device_count() > 0
        _cuda().check_responds(0)
        check_device(0, name)
    except BackendError as error:
        if isinstance(error, SelfCheckError) and name == "cupy":
            warn(f"running on cupy-array, which is slower, because {error}")
            return working_gpu_backend("cupy-array")
        if present:
            warn(f"running on the CPU, because {error}")
        return None
    return name


def cpu_backend() -> str:
    return "native" if is_built() else "numpy"


def fastest_backend(
    draws: float = math.inf, lone_draws: float = 0, *, threads: int | None = None
) -> str:
    """What `auto` means here for a job of this size. It warns if a GPU is wanted but unusable.

    The rule reads no clock and no cache, so that a rerun takes the same backend.
    """
    on_cpu = cpu_backend()
    seconds = draws / _DRAWS_A_SECOND[on_cpu]
    if seconds < _START_SECONDS:
        return on_cpu
    fills_a_gpu = lone_draws / _LONE_DRAWS_A_SECOND < seconds / (threads or default_threads())
    if fills_a_gpu and _cuda().is_worth_importing() and (on_gpu := working_gpu_backend()):
        return on_gpu
    if on_cpu == "numpy":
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
        from gpu_cusum._backends.arrays import ArrayBackend

        return [ArrayBackend(threads or default_threads(), buffers)]
    count = _cuda().device_count()
    chosen = range(count) if isinstance(devices, str) else devices or [0]
    for device in chosen:
        if device >= count:
            raise InputError(f"there is no GPU {device}: this machine has 0 to {count - 1}")
        _cuda().check_responds(device)
        check_device(device, name)
    return [_on_gpu(name, device, buffers if memory else None, sharers) for device in chosen]
