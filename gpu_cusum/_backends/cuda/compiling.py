"""Builds are compiled by NVRTC when they are first needed, and CuPy keeps them on disk.

The compiler cannot be interrupted, so it runs on a thread that nothing waits for after Ctrl-C.
"""

import threading
from concurrent.futures import CancelledError, wait
from functools import cache, partial
from typing import Any

from gpu_cusum._backends.cuda.builds import Build
from gpu_cusum._backends.cuda.runtime import import_cupy, on_device
from gpu_cusum._backends.cuda.setting_up import install_advice, use_writable_cache
from gpu_cusum._errors import BackendError, one_line, tell
from gpu_cusum._threads import ThreadPool

# With contraction off, the device rounds exactly as the native backend does.
COMPILE_OPTIONS = ("--std=c++17", "--fmad=false")
# A build that is on disk loads well within this many seconds.
_PATIENCE = 0.3
_modules: dict[tuple[int, Build], Any] = {}


@cache
def _announce() -> None:
    tell("note: compiling kernels for this GPU, which happens once for each kind of job")


def _compile(build: Build, kernel: str) -> Any:
    try:
        module = import_cupy().RawModule(code=build.source, options=COMPILE_OPTIONS)
        # A RawModule is lazy: nothing is compiled until a function is asked for.
        module.get_function(kernel)
    except OSError as error:
        if not use_writable_cache(error):
            raise
        return _compile(build, kernel)
    return module


def compiled_kernel(device: int, build: Build, kernel: str, stop: threading.Event) -> Any:
    if (device, build) not in _modules:
        pool = ThreadPool(1, "gpu-cusum-compiler")
        outcome = pool.submit(on_device, device, partial(_compile, build, kernel))
        pool.shutdown(wait=False)
        while wait([outcome], _PATIENCE).not_done:
            if stop.is_set():
                raise CancelledError
            _announce()
        if isinstance(error := outcome.exception(), Exception):
            advice = install_advice(for_older_gpu="--gpu-architecture" in str(error))
            raise BackendError(
                f"the kernels do not compile for GPU {device} ({one_line(error)}): NVRTC may be "
                f"missing, or may not know this GPU; {advice}"
            ) from error
        _modules[device, build] = outcome.result()
    return _modules[device, build].get_function(kernel)


def forget_modules() -> None:
    _modules.clear()
    _announce.cache_clear()
