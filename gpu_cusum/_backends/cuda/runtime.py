"""This module reaches CuPy, the driver and NVRTC.

When one of them is missing, the error gives the cause and the remedy.
"""

import os
import re
import sys
import threading
from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

from gpu_cusum._backends.cuda.setting_up import (
    driver_library,
    install_advice,
    make_cache,
)
from gpu_cusum._errors import BackendError, one_line
from gpu_cusum._threads import ThreadPool

# Before this, a sort that ran out of memory could be silently wrong.
_OLDEST_CUPY = (14, 1)
T = TypeVar("T")


def is_out_of_memory(error: Exception) -> bool:
    """Thrust, which sorts for CuPy, reports that as a RuntimeError."""
    signs = r"bad_alloc|out of memory|MemoryAllocation"
    return isinstance(error, MemoryError) or bool(re.search(signs, str(error)))


def is_device_error(error: Exception) -> bool:
    return type(error).__module__.startswith("cupy") or type(error) is RuntimeError


def driver_is_loaded() -> bool:
    """Whether the machine shows signs of an NVIDIA GPU, whatever CuPy makes of it."""
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return False
    signs = [Path("/dev/nvidia0"), Path("/usr/lib/wsl/lib/libcuda.so")]
    # Windows has no device files, but NVIDIA's driver puts its library here.
    if windows := os.environ.get("SYSTEMROOT"):
        signs.append(Path(windows, "System32", "nvcuda.dll"))
    return any(sign.exists() for sign in signs)


def is_worth_importing() -> bool:
    """CuPy takes longer to import than a small job takes, and is of no use without the driver."""
    if "cupy" in sys.modules or driver_is_loaded() or not find_spec("cupy_backends"):
        return True
    return driver_library() is not None


@cache
def import_cupy() -> Any:
    try:
        if "cupy" not in sys.modules and find_spec("cupy"):
            make_cache()
        cupy = import_module("cupy")
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise BackendError(f"CuPy is not installed: {install_advice()}") from None
        raise BackendError(
            f"CuPy does not import ({one_line(error)}): {install_advice()}"
        ) from error
    if tuple(map(int, cupy.__version__.split(".")[:2])) < _OLDEST_CUPY:
        raise BackendError(
            f"CuPy {cupy.__version__} can sort wrongly when memory runs out, so 14.1 or later "
            f"is needed: {install_advice()}"
        )
    return cupy


def device_count() -> int:
    cupy = import_cupy()
    remedy = "check that `nvidia-smi` lists a GPU, and install or update the NVIDIA driver"
    try:
        count = int(cupy.cuda.runtime.getDeviceCount())
    except cupy.cuda.runtime.CUDARuntimeError as error:
        if "InsufficientDriver" in str(error) and driver_library():
            remedy = install_advice()
        raise BackendError(f"CUDA finds no usable GPU ({one_line(error)}): {remedy}") from None
    if not count:
        raise BackendError(f"CUDA finds no GPU: {remedy}")
    return count


def on_device(device: int, work: Callable[[], T]) -> T:
    """Do the work in a thread of our own, unless the caller's is on that device already.

    Every thread starts on device 0, and going back to a device opens it. So we never go back, and
    must leave the caller's thread alone.
    """
    if import_cupy().cuda.runtime.getDevice() == device:
        return work()

    def selected() -> T:
        import_cupy().cuda.Device(device).use()
        return work()

    if threading.current_thread().name.startswith("gpu-cusum"):
        return selected()
    pool = ThreadPool(1, "gpu-cusum-device")
    outcome = pool.submit(selected)
    pool.shutdown(wait=False)
    return outcome.result()


def check_responds(device: int) -> None:
    """Some errors, such as an illegal address, make every later call in the process fail."""
    try:
        on_device(device, lambda: import_cupy().cuda.Device(device).synchronize())
    except RuntimeError as error:
        raise BackendError(
            f"GPU {device} does not respond ({one_line(error)}): after some errors it serves no "
            "more until Python is started again, and otherwise check `nvidia-smi`"
        ) from error


@cache
def properties_of(device: int) -> dict[str, Any]:
    """The driver takes milliseconds to list them."""
    return dict(import_cupy().cuda.runtime.getDeviceProperties(device))


def describe_devices() -> list[dict[str, Any]]:
    runtime, devices = import_cupy().cuda.runtime, map(properties_of, range(device_count()))
    return [
        {
            "index": index,
            "name": properties["name"].decode(),
            "compute_capability": f"{properties['major']}.{properties['minor']}",
            "memory": properties["totalGlobalMem"],
            "driver": runtime.driverGetVersion(),
        }
        for index, properties in enumerate(devices)
    ]
