"""This module advises on installing CuPy, and finds its kernels a cache that can be written.

CUDA 13 needs a newer driver than CUDA 12, and two CuPy packages in one environment break each
other. So the advice follows the driver's version, and what is already there.
"""

import ctypes
import os
import re
import tempfile
from importlib import metadata
from pathlib import Path

from gpu_cusum._errors import tell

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
