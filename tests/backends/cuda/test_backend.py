"""The real cupy backend class, running whole jobs over the emulation."""

import itertools
import json

import pytest

from gpu_cusum import BackendError, CusumWarning, InputError, simulate_bounds
from gpu_cusum._backends import choose, cuda_runtime
from gpu_cusum._backends.cuda import CudaBackend
from tests.backends.cuda.stand_in import CUDARuntimeError
from tests.support import not_installed, text_of

METHODS = pytest.mark.parametrize("method", ["calibrated", "tanizaki"])


def bands(method="calibrated", **options):
    job = {"paths": 2000, "replications": 12, "alpha": 0.1, "errors": "t:5", "backend": "cupy"}
    return simulate_bounds(8, method=method, **job | options)


def checked(machine):
    """Past the self-check, and with a clean record."""
    for device in range(machine.devices):
        choose.check_device(device)
    machine.launches.clear()
    machine.transfers.clear()
    machine.peak = 0
    return machine


@METHODS
def test_running_out_of_memory_changes_no_bit(emulate, method):
    machine = checked(emulate())
    expected, calls = text_of(bands(method)), itertools.count()
    machine.refuses = lambda size: next(calls) % 23 == 4 and machine.refusals < 8
    assert text_of(bands(method)) == expected
    assert machine.refusals >= 3


@METHODS
def test_memory_taken_by_another_program_shrinks_the_batch(emulate, method):
    machine = checked(emulate())
    expected = text_of(bands(method))
    room = machine.peak // 3
    machine.refuses = lambda size: size > room
    assert text_of(bands(method)) == expected
    assert machine.refusals


def test_a_device_with_no_memory_left_is_an_error(emulate):
    checked(emulate()).refuses = lambda size: True
    with pytest.raises(BackendError, match="out of memory even for the smallest batch"):
        bands()


@METHODS
def test_the_budget_holds_on_the_device(emulate, method):
    machine = checked(emulate())
    expected = text_of(bands(method, paths=20_000, replications=50))
    assert machine.peak > 2e6
    machine.peak = 0
    assert text_of(bands(method, paths=20_000, replications=50, memory="2MB")) == expected
    assert machine.peak <= 2e6


@METHODS
def test_transfers_do_not_grow_with_the_draws(emulate, method):
    machine, sent = checked(emulate()), []
    for paths in (4000, 40_000):
        machine.transfers.clear()
        bands(method, paths=paths, replications=5, errors="normal")
        sent.append(sum(machine.transfers))
    # Ten times the draws, and perhaps an iteration or two more.
    assert sent[1] < 2 * sent[0]


def test_replications_share_launches_and_waits(emulate):
    machine = checked(emulate())
    bands("tanizaki", replications=100)
    assert [blocks for name, _, blocks in machine.launches if name == "search"] == [100 * 2]
    assert len(machine.transfers) + machine.waits < 50


@METHODS
def test_short_launches_change_no_bit(emulate, monkeypatch, method):
    machine = checked(emulate())
    expected, launches = text_of(bands(method)), len(machine.launches)
    monkeypatch.setattr(CudaBackend, "launch_draws", 5000)
    assert text_of(bands(method)) == expected
    assert len(machine.launches) > 2.5 * launches


@METHODS
def test_several_devices(emulate, method):
    machine = checked(emulate(devices=3))
    expected = text_of(bands(method))
    for devices, used in [("all", {0, 1, 2}), ("2,1", {1, 2})]:
        machine.launches.clear()
        assert text_of(bands(method, devices=devices)) == expected
        assert {device for _, device, _ in machine.launches} == used
    with pytest.raises(InputError, match="no GPU 3"):
        bands(devices=3)


def test_auto_takes_the_device_and_doctor_reports_it(emulate, command):
    emulate()
    assert bands(backend="auto").settings["backend"] == "cupy"
    report = json.loads(command("doctor --format json")[1])["backends"][2]
    assert report["devices"][0]["name"] == "emulated GPU"
    assert 0 < report["difference"] < 1e-4


def failing(error):
    def fail(*_):
        raise error

    return fail


@pytest.mark.parametrize(
    ("fault", "cause", "gpu_seen"),
    [
        ("no cupy", "CuPy is not installed: .*cuda13", False),
        ("old cupy", "14.1 or later", False),
        ("no driver", "InsufficientDriver.*nvidia-smi", False),
        ("no nvrtc", "libnvrtc.*NVRTC may be missing", True),
        ("busy", "DevicesUnavailable.*nvidia-smi", True),
    ],
)
def test_each_missing_piece_is_named(emulate, monkeypatch, command, fault, cause, gpu_seen):
    cupy = emulate().cupy
    monkeypatch.setattr(cuda_runtime, "driver_is_loaded", lambda: False)
    if fault == "no cupy":
        monkeypatch.setattr(cuda_runtime, "import_module", not_installed)
    elif fault == "old cupy":
        cupy.__version__ = "13.6.0"
    elif fault == "no driver":
        cupy.cuda.runtime.getDeviceCount = failing(CUDARuntimeError("cudaErrorInsufficientDriver"))
    elif fault == "no nvrtc":
        cupy.RawModule.get_function = failing(RuntimeError("libnvrtc.so.13 was not found"))
    else:
        cupy.cuda.runtime.memGetInfo = failing(CUDARuntimeError("cudaErrorDevicesUnavailable"))
    with pytest.raises(BackendError, match=cause):
        bands()
    status, _, errors = command("bounds 10 -n 1")
    assert (status, "running on the CPU" in errors) == (0, gpu_seen)
    monkeypatch.setattr(cuda_runtime, "driver_is_loaded", lambda: True)
    with pytest.warns(CusumWarning, match=cause):
        assert bands(backend="auto").settings["backend"] == "native"
    assert not json.loads(command("doctor --format json")[1])["backends"][2]["available"]


def test_a_fault_in_mid_run_is_no_silent_change_of_backend(emulate):
    checked(emulate()).refuses = failing(CUDARuntimeError("cudaErrorLaunchTimeout"))
    with pytest.raises(BackendError, match="GPU 0 failed: cudaErrorLaunchTimeout"):
        bands(backend="auto")
