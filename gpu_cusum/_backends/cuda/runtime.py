"""This module reaches CuPy, the driver and NVRTC.

When one of them is missing, the error gives the cause and the remedy.
"""

import ctypes
import os
import re
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from gpu_cusum._errors import BackendError, install_hint, one_line

# Before this, a sort that ran out of memory could be silently wrong.
_OLDEST_CUPY = (14, 1)
INSTALL_CUPY = f"{install_hint('cuda13')} (cupy-cuda12x for older GPUs)"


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
    try:
        ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1")
    except OSError:
        return False
    return True


def import_cupy() -> Any:
    try:
        cupy = import_module("cupy")
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise BackendError(f"CuPy is not installed: {INSTALL_CUPY}") from None
        raise BackendError(f"CuPy does not import ({one_line(error)}): {INSTALL_CUPY}") from error
    if tuple(map(int, cupy.__version__.split(".")[:2])) < _OLDEST_CUPY:
        raise BackendError(
            f"CuPy {cupy.__version__} can sort wrongly when memory runs out, so 14.1 or later "
            f"is needed: {INSTALL_CUPY}"
        )
    return cupy


def device_count() -> int:
    cupy = import_cupy()
    remedy = "check that `nvidia-smi` lists a GPU, and install or update the NVIDIA driver"
    try:
        count = int(cupy.cuda.runtime.getDeviceCount())
    except cupy.cuda.runtime.CUDARuntimeError as error:
        raise BackendError(f"CUDA finds no usable GPU ({one_line(error)}): {remedy}") from None
    if not count:
        raise BackendError(f"CUDA finds no GPU: {remedy}")
    return count


def describe_devices() -> list[dict[str, Any]]:
    runtime = import_cupy().cuda.runtime
    devices = [runtime.getDeviceProperties(device) for device in range(device_count())]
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
