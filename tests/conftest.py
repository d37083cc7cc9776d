import gc
import importlib.util
import os
import shutil
import sys
from contextlib import ExitStack, closing
from functools import cache

import pytest
from hypothesis import HealthCheck, settings

from gpu_cusum import BackendError
from gpu_cusum._backends import choose
from gpu_cusum._backends.cuda import backend as cuda_backend
from gpu_cusum._backends.cuda import compiling
from gpu_cusum._backends.cuda import runtime as cuda_runtime
from gpu_cusum._backends.cuda.backend import CudaBackend, checked_builds
from gpu_cusum._backends.cuda.compiling import forget_modules
from gpu_cusum._backends.native import library
from gpu_cusum._backends.native.backend import NativeBackend
from gpu_cusum._cli.main import run
from tests.backends.cuda.emulator import Emulator, build, widened
from tests.backends.cuda.stand_in import Machine
from tests.support import REAL_GPU, need, not_installed

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=20, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The modules and tests last to the end, so the garbage collector need not go through them."""
    gc.freeze()


@pytest.fixture(scope="session")
def builds(tmp_path_factory):
    """A folder for compiled emulators, which parallel test processes share."""
    base = tmp_path_factory.getbasetemp()
    return base.parent if "PYTEST_XDIST_WORKER" in os.environ else base


@pytest.fixture(scope="session", autouse=True)
def _own_cache(builds):
    """The tests leave the user's cache of compiled functions alone."""
    os.environ["GPU_CUSUM_CACHE"] = str(builds / "cache")


@pytest.fixture(autouse=True)
def _gpus_only_on_request(request, monkeypatch):
    """So that `auto` means the same on every machine."""
    if not request.node.get_closest_marker("gpu") and "real_cupy" not in request.fixturenames:
        monkeypatch.setattr(cuda_runtime, "import_module", not_installed)
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")


@pytest.fixture
def real_cupy():
    if sys.platform != "linux":
        pytest.skip("the nvrtc extra is for Linux")
    need(importlib.util.find_spec("cupy"), "CuPy is not installed: it is in the nvrtc extra")
    return cuda_runtime.import_cupy()


def _forget_devices():
    choose.check_device.cache_clear()
    checked_builds.clear()
    forget_modules()


@pytest.fixture
def emulate(monkeypatch, builds):
    """Call it to put emulated GPUs behind the backend. `edit` changes the kernels' source.

    Unless `as_built`, one emulator with every process and model serves all the general builds.
    Only with `checks` does each build get its self-check. `auto` takes the GPU for a job of any
    size.
    """
    if sys.platform != "linux":
        pytest.skip("the emulation needs Linux")
    need(shutil.which(os.environ.get("CXX", "c++")), "the emulation needs a C++ compiler")
    with ExitStack() as stack:

        def install(mode="quick", edit=str, as_built=False, checks=False, **options):
            @cache
            def start(source):
                return stack.enter_context(closing(Emulator(build(edit(source), mode, builds))))

            machine = Machine(lambda source: start(widened(source, as_built)), **options)
            monkeypatch.setattr(choose, "_DRAWS_WHILE_STARTING", {"native": 0, "numpy": 0})
            if not checks:
                monkeypatch.setattr(cuda_backend, "check_build", lambda *_: 0.0)
            monkeypatch.setattr(compiling, "_PATIENCE", 600)
            monkeypatch.setattr(cuda_runtime, "import_module", {"cupy": machine.cupy}.__getitem__)
            monkeypatch.setattr(cuda_runtime, "is_worth_importing", lambda: True)
            _forget_devices()
            return machine

        yield install
    _forget_devices()


def _require_gpu():
    try:
        cuda_runtime.device_count()
    except BackendError as error:
        pytest.skip(str(error).rpartition(": ")[0])


@pytest.fixture(params=["avx512", "avx2", "portable", "emulated", REAL_GPU])
def kernels(request):
    """Each backend that runs the shared kernels. None of them is numpy in disguise."""
    if request.param == "emulated":
        request.getfixturevalue("emulate")()
    elif request.param == "gpu":
        _require_gpu()
    elif request.param not in library.instruction_sets():
        pytest.skip(f"this CPU has no {request.param}")
    on_device = request.param in ("emulated", "gpu")
    backend = CudaBackend(0, None) if on_device else NativeBackend(2, 2**28, request.param)
    with closing(backend):
        yield backend


@pytest.fixture(params=["numpy", "native", "emulated", REAL_GPU])
def backend(request):
    """The name of each backend, for whole jobs."""
    if request.param == "emulated":
        request.getfixturevalue("emulate")()
    elif request.param == "gpu":
        _require_gpu()
    return request.param if request.param in ("numpy", "native") else "cupy"


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs gpu-cusum in an empty folder, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        words = arguments[0].split() if len(arguments) == 1 else list(map(str, arguments))
        return run(words), *capsys.readouterr()

    return call
