import gc
import importlib.util
import math
import os
import re
import shutil
import sys
import threading
from concurrent.futures import wait
from contextlib import ExitStack, closing, suppress
from functools import cache

import pytest

from gpu_cusum import BackendError
from gpu_cusum._backends import choose
from gpu_cusum._backends import native as library
from gpu_cusum._backends.cuda import backend as cuda_backend
from gpu_cusum._backends.cuda import builds as compiling
from gpu_cusum._backends.cuda import runtime as cuda_runtime
from gpu_cusum._backends.cuda.backend import checked_builds
from gpu_cusum._backends.native import NativeBackend
from gpu_cusum._cli.main import run
from tests.backends.cuda.emulator import Emulator, build, widened
from tests.backends.cuda.stand_in import Machine
from tests.support import ON_GPUS, need, not_installed

with suppress(ModuleNotFoundError):
    from hypothesis import HealthCheck, settings

    quick = {"deadline": None, "max_examples": 20, "suppress_health_check": HealthCheck}
    settings.register_profile("seeded", derandomize=True, **quick)
    settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    """A GPU's machine is often bare, so outside CI a file that lacks a package is skipped."""
    report = yield
    missing = report.failed and re.search(
        r"ModuleNotFoundError(?!.*gpu_cusum)(?!.*tests)(.*)", str(report.longrepr)
    )
    if missing and not os.environ.get("GPU_CUSUM_CI"):
        report.outcome, report.longrepr = "skipped", (str(collector.path), 1, missing[0])
    return report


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
    cuda_runtime.import_cupy.cache_clear()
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
    cuda_runtime.import_cupy.cache_clear()
    cuda_runtime.properties_of.cache_clear()
    checked_builds.clear()
    compiling._kernels.clear()
    compiling._announce.cache_clear()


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
            lock = threading.Lock()

            @cache
            def start(source):
                return stack.enter_context(closing(Emulator(build(edit(source), mode, builds))))

            def emulator_of(source):
                with lock:
                    return start(widened(source, as_built))

            machine = Machine(emulator_of, **options)
            monkeypatch.setitem(sys.modules, "cupy", machine.cupy)
            monkeypatch.setattr(choose, "_START_SECONDS", 0)
            monkeypatch.setattr(choose, "_LONE_DRAWS_A_SECOND", math.inf)
            if not checks:
                monkeypatch.setattr(cuda_backend, "check_build", lambda *_: 0.0)
            monkeypatch.setattr(compiling, "_PATIENCE", 600)
            monkeypatch.setattr(cuda_runtime, "import_module", {"cupy": machine.cupy}.__getitem__)
            monkeypatch.setattr(cuda_runtime, "is_worth_importing", lambda: True)
            _forget_devices()
            return machine

        yield install
        # A job that failed may have left builds that it expected to need.
        wait(compiling._kernels.values())
    _forget_devices()


def _require_gpu():
    try:
        cuda_runtime.device_count()
    except BackendError as error:
        pytest.skip(str(error).rpartition(": ")[0])


def _on_a_gpu(request):
    """The name of the backend that a parameter stands for, if it is a GPU's."""
    where, _, arrays = request.param.partition(" ")
    if where == "emulated":
        request.getfixturevalue("emulate")()
    elif where == "gpu":
        _require_gpu()
    else:
        return None
    return "cupy-array" if arrays else "cupy"


@pytest.fixture(params=["avx512", "avx2", "portable", *ON_GPUS])
def kernels(request):
    """Each backend that must agree with numpy."""
    if name := _on_a_gpu(request):
        (backend,) = choose.open_backends(name, None, None, None)
    elif request.param in library.instruction_sets():
        backend = NativeBackend(2, 2**28, request.param)
    else:
        pytest.skip(f"this CPU has no {request.param}")
    with closing(backend):
        yield backend


@pytest.fixture(params=["numpy", "native", *ON_GPUS])
def backend(request):
    """The name of each backend, for whole jobs."""
    return _on_a_gpu(request) or request.param


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs gpu-cusum in an empty folder, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        words = arguments[0].split() if len(arguments) == 1 else list(map(str, arguments))
        return run(words), *capsys.readouterr()

    return call
