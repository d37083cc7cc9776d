"""What a machine with a real GPU would meet first: the choice of it, its faults, and its set-up."""

import os
import subprocess
import sys

import pytest
from packaging import tags

from gpu_cusum import (
    BackendError,
    CusumWarning,
    bounds_table,
    break_test,
    find_bubbles,
    simulate_bounds,
    simulate_power,
)
from gpu_cusum._backends import choose
from gpu_cusum._backends.cuda import runtime as cuda_runtime
from gpu_cusum._backends.cuda import runtime as setting_up
from gpu_cusum._backends.toolchain import wheel_platform
from gpu_cusum._engine import runner
from tests.backends.cuda.stand_in import CUDARuntimeError
from tests.backends.cuda.test_backend import bands, failing
from tests.support import noise, not_installed


class Chosen(Exception):
    pass


@pytest.fixture
def choice(monkeypatch):
    """The backend that `auto` takes for a job, on eight CPUs beside a working GPU."""

    def stop(name, _):
        raise Chosen(name)

    monkeypatch.setattr(runner, "_local", stop)
    monkeypatch.setattr(choose, "working_gpu_backend", lambda: "cupy")
    monkeypatch.setattr(choose, "default_threads", lambda: 8)
    monkeypatch.setattr(cuda_runtime, "is_worth_importing", lambda: True)

    def of(job, *given, **options):
        with pytest.raises(Chosen) as chosen:
            job(*given, **options)
        return str(chosen.value)

    return of


def test_auto_takes_the_gpu_for_the_papers_job_but_not_for_a_small_one(choice):
    for threads in (1, 16, 256):
        assert choice(simulate_bounds, 50, threads=threads) == "cupy"
        assert choice(simulate_bounds, 50, replications=100, threads=threads) == "native"
    assert choice(bounds_table, "10:60", replications=100) == "cupy"


def test_auto_keeps_bubbles_on_the_cpu_unless_the_paths_fill_a_gpu(choice):
    assert choice(find_bubbles, noise(1000).cumsum()) == "native"
    assert choice(find_bubbles, noise(1000).cumsum(), paths=99_999) == "cupy"


def test_auto_keeps_a_long_robust_check_on_the_cpu(choice):
    assert choice(break_test, noise(200_000), paths=9999, threads=4) == "native"
    assert choice(break_test, noise(200_000), robust=False, threads=4) == "cupy"
    assert choice(break_test, noise(200, 4000), threads=1) == "cupy"


@pytest.mark.parametrize("method", ["calibrated", "tanizaki"])
def test_a_table_shares_a_few_builds(emulate, method):
    machine, job = emulate(), {"method": method, "paths": 1000, "replications": 1, "alpha": 0.2}
    found = bounds_table("3:12", backend="cupy", **job)
    assert len(machine.compiled) <= 5
    assert found.to_frame().equals(bounds_table("3:12", backend="native", **job).to_frame())


@pytest.mark.parametrize(
    "options",
    [
        {"process": "cusum"},
        {"process": "cusumsq"},
        {"process": ["cusumsq", "cusum"], "errors": "t:5"},
    ],
    ids=str,
)
@pytest.mark.slow
def test_redrawn_paths_have_the_cpus_bits(emulate, options):
    emulate()
    job = {"paths": 600, "replications": 1, "alpha": 0.3, **options}
    for simulate, length, more in ((simulate_bounds, 1031, {}), (simulate_power, 70, {"scale": 2})):
        found, expected = (simulate(length, backend=b, **job, **more) for b in ("cupy", "native"))
        assert found.to_frame().equals(expected.to_frame())


def test_after_a_lasting_error_later_jobs_go_to_the_cpu(emulate):
    machine = emulate()
    assert bands(backend="auto").settings["backend"] == "cupy"

    def fail(_):
        machine.lasting_error = "cudaErrorIllegalAddress: an illegal memory access"
        raise CUDARuntimeError(machine.lasting_error)

    machine.refuses = fail
    with pytest.warns(CusumWarning, match="finishing on the CPU"):
        bands(backend="auto")
    with pytest.warns(CusumWarning, match="running on the CPU.*IllegalAddress.*started again"):
        assert bands(backend="auto").settings["backend"] == "native"
    with pytest.raises(BackendError, match="started again"):
        bands()


@pytest.mark.parametrize("method", ["calibrated", "tanizaki"])
def test_only_the_named_device_is_opened(emulate, method):
    machine = emulate(devices=2, checks=True)
    bands(method, devices=1)
    assert machine.opened == {1}
    assert not hasattr(machine.thread, "device")


@pytest.mark.parametrize(
    ("cuda", "installed", "advice", "never"),
    [
        (13, [], "install --upgrade 'cupy-cuda13x", "uninstall"),
        (12, [], "install --upgrade 'cupy-cuda12x", "13x"),
        (11, [], "update the NVIDIA driver", "pip"),
        (None, [], "if `nvidia-smi` shows CUDA 12", "uninstall"),
        (13, ["cupy-cuda12x"], "install --upgrade 'cupy-cuda12x", "13x"),
        (
            12,
            ["cupy-cuda13x"],
            "uninstall cupy-cuda13x` and then `pip install --upgrade 'cupy-cuda12x",
            "driver",
        ),
        (13, ["cupy", "cupy-cuda13x"], "uninstall cupy cupy-cuda13x` and then", "12x"),
    ],
)
def test_advice_fits_the_driver_and_leaves_one_cupy(monkeypatch, cuda, installed, advice, never):
    monkeypatch.setattr(setting_up, "driver_cuda", lambda: cuda)
    monkeypatch.setattr(setting_up, "installed_packages", lambda: installed)
    monkeypatch.setattr(cuda_runtime, "import_module", not_installed)
    with pytest.raises(BackendError) as error:
        bands()
    assert advice in str(error.value)
    assert never not in str(error.value)


def test_a_cupy_that_is_too_new_for_the_driver_is_swapped(emulate, monkeypatch):
    emulate().cupy.cuda.runtime.getDeviceCount = failing(
        CUDARuntimeError("cudaErrorInsufficientDriver")
    )
    monkeypatch.setattr(cuda_runtime, "driver_library", lambda: True)
    monkeypatch.setattr(setting_up, "driver_cuda", lambda: 12)
    monkeypatch.setattr(setting_up, "installed_packages", lambda: ["cupy-cuda13x"])
    with pytest.raises(BackendError, match=r"uninstall cupy-cuda13x.*cupy-cuda12x"):
        bands()


def test_a_cache_that_cannot_be_written_is_named_and_done_without(
    emulate, monkeypatch, tmp_path, capsys
):
    (tmp_path / "file").touch()
    monkeypatch.setenv("GPU_CUSUM_CACHE", str(tmp_path / "file" / "cache"))
    emulate()
    assert bands().settings["backend"] == "cupy"
    assert f"cache {tmp_path / 'file' / 'cache'} cannot be used" in capsys.readouterr().err


def test_cupy_itself_imports_with_a_cache_that_cannot_be_written(real_cupy, tmp_path):
    (tmp_path / "file").touch()
    code = (
        "from gpu_cusum._backends.cuda.runtime import import_cupy; print(import_cupy().RawModule)"
    )
    environment = os.environ | {"CUPY_CACHE_DIR": str(tmp_path / "file" / "cache")}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "cannot be written" in done.stderr


@pytest.mark.parametrize(
    ("system", "processor"),
    [
        ("macosx-10.9-universal2", "arm64"),
        ("macosx-14.5-arm64", "arm64"),
        ("macosx-11-arm64", "arm64"),
        ("macosx-10.13-universal2", "x86_64"),
    ],
)
def test_pip_accepts_the_wheels_tag(system, processor):
    assert wheel_platform(system, processor) in set(tags.mac_platforms((15, 0), processor))
