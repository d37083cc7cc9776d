"""Reaches CuPy, the driver and NVRTC.

When one of them is missing, the error gives the cause and the remedy.
"""

import ctypes
import os
import re
import sys
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from importlib import import_module, metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

from gpu_cusum._errors import BackendError, one_line, tell
from gpu_cusum._threads import ThreadPool

# CUDA 13 needs a newer driver than CUDA 12, and two CuPy packages in one environment break each
# other. So the advice follows the driver's version, and what is already there.

_PACKAGES = {12: "cupy-cuda12x", 13: "cupy-cuda13x"}
_WHERE = "in the environment that holds gpu-cusum"


def driver_library() -> ctypes.CDLL | None:
    try:
        return ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1")
    except OSError:
        return None


def driver_cuda() -> int | None:
    """The newest major version of CUDA that the driver runs. Asking opens no device."""
    library, version = driver_library(), ctypes.c_int()
    if library is None or library.cuDriverGetVersion(ctypes.byref(version)):
        return None
    return version.value // 1000


def installed_packages() -> list[str]:
    names = {str(package.metadata["Name"]).lower() for package in metadata.distributions()}
    return sorted(name for name in names if re.fullmatch(r"cupy([-_](cuda|rocm).*)?", name))


def install_advice(*, for_older_gpu: bool = False) -> str:
    cuda, installed = driver_cuda(), installed_packages()
    if cuda is not None and cuda < min(_PACKAGES):
        return f"update the NVIDIA driver, which runs only CUDA {cuda}, to one for CUDA 12 or later"
    newest = min(_PACKAGES) if for_older_gpu else cuda or max(_PACKAGES)
    fitting = [name for version, name in _PACKAGES.items() if version <= newest]
    wanted = next((name for name in fitting if installed == [name]), fitting[-1])
    steps = f"`pip install --upgrade '{wanted}[ctk]>=14.1'`"
    if installed and installed != [wanted]:
        steps = f"`pip uninstall {' '.join(installed)}` and then {steps}"
    aside = ""
    if wanted == _PACKAGES[13] and not installed:
        older = "a GPU older than Turing" + ", or if `nvidia-smi` shows CUDA 12" * (cuda is None)
        aside = f" (take {_PACKAGES[12]} in its place for {older})"
    return f"run {steps} {_WHERE}{aside}"


def make_cache() -> None:
    """CuPy keeps its own kernels in this folder, and cannot be imported if it cannot make it."""
    folder = Path(os.path.expanduser(os.environ.get("CUPY_CACHE_DIR") or "~/.cupy/kernel_cache"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        # On import CuPy needs a folder that exists, though it then keeps its kernels in memory.
        os.environ["CUPY_CACHE_DIR"] = os.path.dirname(__file__)
        os.environ["CUPY_CACHE_IN_MEMORY"] = "1"
        tell(
            f"note: CuPy's cache {folder} cannot be written ({error.strerror}), so each run "
            "compiles CuPy's own kernels anew: set CUPY_CACHE_DIR to another folder"
        )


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
