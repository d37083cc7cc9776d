"""The kernels through CuPy's own NVRTC path, which needs no GPU."""

import io
import re

import pytest

from gpu_cusum._backends import cuda
from gpu_cusum._backends.cuda_runtime import COMPILE_OPTIONS, KERNELS
from gpu_cusum._backends.sources import cuda_source


@pytest.fixture
def nvrtc(real_cupy, monkeypatch):
    from cupy._core.core import assemble_cupy_compiler_options
    from cupy.cuda import compiler

    def compile_for(architecture, source):
        target = (f"-arch=sm_{architecture}", "cubin")
        monkeypatch.setattr(compiler, "_get_arch_for_options_for_nvrtc", lambda *_: target)
        # RawModule adds the include folders and -ftz.
        options = (*assemble_cupy_compiler_options(COMPILE_OPTIONS), "-ftz=true")
        log = io.StringIO()
        compiler.compile_using_nvrtc(
            source, (*options, "--ptxas-options=-v"), arch=architecture, log_stream=log
        )
        return log.getvalue()

    return compile_for


def spills(log):
    return re.findall(r"(\d+) bytes spill", log)


@pytest.mark.parametrize("architecture", ["75", "86", "90", "120"])
def test_every_kernel_compiles_without_spills(nvrtc, architecture):
    log = nvrtc(architecture, cuda_source())
    assert set(re.findall(rf"function '(\w+)' for 'sm_{architecture}'", log)) == set(KERNELS)
    assert spills(log) == ["0"] * 2 * len(KERNELS)
    assert "warning" not in log
    assert max(map(int, re.findall(r"(\d+) bytes smem", log))) <= 48 * 1024


def test_spills_are_noticed(nvrtc):
    starved = cuda_source().replace("(BLOCK, 4)", "(1024, 2)").partition("KERNEL scores")[0]
    assert set(spills(nvrtc("90", starved))) != {"0"}


def test_python_and_the_kernels_share_their_sizes():
    sizes = dict(re.findall(r"constexpr int (\w+) = (\d+);", cuda_source()))
    ours = {"BLOCK": cuda.BLOCK, "SORT_SIZE": cuda.SORT_SIZE, "TALLY_SIZE": cuda.TALLY_SIZE}
    assert {name: int(sizes[name]) for name in ours} == ours
