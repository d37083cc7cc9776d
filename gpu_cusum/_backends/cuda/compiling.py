"""Builds are compiled by NVRTC side by side, and are kept in the user's cache.

The compiler cannot be interrupted, so it runs on threads that nothing waits for after Ctrl-C.
"""

import threading
from concurrent.futures import CancelledError, Future, wait
from functools import cache, partial
from pathlib import Path
from typing import Any

from gpu_cusum._backends.cuda.builds import Build
from gpu_cusum._backends.cuda.runtime import import_cupy, on_device
from gpu_cusum._backends.cuda.setting_up import install_advice
from gpu_cusum._backends.kernels.cache import cached_build
from gpu_cusum._errors import BackendError, one_line, tell
from gpu_cusum._threads import ThreadPool

# With contraction off and tiny numbers kept, the device rounds exactly as the native backend does.
# CuPy's RawModule would flush those to zero, so it is only given the machine code.
COMPILE_OPTIONS = ("--std=c++17", "--fmad=false", "--ftz=false")
# A build that is on disk loads well within this many seconds.
_PATIENCE = 0.3
_lock = threading.Lock()
# By device and build: its kernels, by name.
_kernels: dict[tuple[int, Build], Future[dict[str, Any]]] = {}


@cache
def _announce() -> None:
    tell("note: compiling kernels for this GPU, which happens once for each kind of job")


def _compiled(device: int, build: Build) -> dict[str, Any]:
    cupy, source = import_cupy(), build.source

    def make(folder: Path) -> Path:
        code, _ = cupy.cuda.compiler.compile_using_nvrtc(source, COMPILE_OPTIONS)
        # CuPy drops the last byte of NVRTC's output, which is a zero.
        (file := folder / "kernels.cubin").write_bytes(code + b"\0")
        return file

    def load(path: str) -> dict[str, Any]:
        module = cupy.RawModule(path=path)
        return {name: module.get_function(name) for name in build.kernels}

    target = cupy.cuda.Device(device).compute_capability, cupy.cuda.nvrtc.getVersion()
    return cached_build(f"{target} {COMPILE_OPTIONS} {source}", "cubin", make, load)


def start_compiling(device: int, build: Build) -> Future[dict[str, Any]]:
    with _lock:
        if (device, build) not in _kernels:
            pool = ThreadPool(1, "gpu-cusum-compiler")
            work = partial(_compiled, device, build)
            _kernels[device, build] = pool.submit(on_device, device, work)
            pool.shutdown(wait=False)
        return _kernels[device, build]


def compiled_kernel(device: int, build: Build, kernel: str, stop: threading.Event) -> Any:
    outcome = start_compiling(device, build)
    while not outcome.done() and wait([outcome], _PATIENCE).not_done:
        if stop.is_set():
            raise CancelledError
        _announce()
    if isinstance(error := outcome.exception(), Exception):
        _kernels.pop((device, build), None)
        advice = install_advice(for_older_gpu="--gpu-architecture" in str(error))
        raise BackendError(
            f"the kernels do not compile for GPU {device} ({one_line(error)}): NVRTC may be "
            f"missing, or may not know this GPU; {advice}"
        ) from error
    return outcome.result()[kernel]
