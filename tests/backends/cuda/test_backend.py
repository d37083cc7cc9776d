"""The real cupy backend class, running whole jobs over the emulation."""

import itertools
import json
from contextlib import closing

import numpy as np
import pytest

from gpu_cusum import BackendError, CusumWarning, InputError, break_test, simulate_bounds
from gpu_cusum._backends import choose
from gpu_cusum._backends.cuda import runtime as cuda_runtime
from gpu_cusum._backends.cuda.backend import CudaBackend, check_variant
from gpu_cusum._backends.cuda.device import Device
from gpu_cusum._backends.cuda.paths import PathLauncher
from gpu_cusum._backends.kernels import plan as plans
from gpu_cusum._backends.kernels.layout import BLOCK
from gpu_cusum._backends.kernels.sources import Variant
from gpu_cusum._backends.native.backend import NativeBackend
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._errors import notices_to
from gpu_cusum._simulation.bands import quantiles
from gpu_cusum._statistics.models.design import Design
from gpu_cusum._statistics.models.distributions import NORMAL
from gpu_cusum._statistics.models.model import Model
from tests.backends.cuda.stand_in import CUDARuntimeError, ndarray
from tests.support import CUSUM, CUSUMSQ, noise, not_installed, regressors, text_of

METHODS = pytest.mark.parametrize("method", ["calibrated", "tanizaki"])


def bands(method="calibrated", **options):
    job = {"paths": 2000, "replications": 12, "alpha": 0.1, "errors": "t:5", "backend": "cupy"}
    return simulate_bounds(8, method=method, **job | options)


def checked(machine):
    """Past the self-check, and with a clean record."""
    for device in range(machine.devices):
        choose.check_device(device)
        check_variant(device, Variant(8, 1))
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
    assert [blocks for name, _, blocks in machine.launches if name == "search"][-1] == 100 * 2
    assert len(machine.transfers) + machine.waits < 50


@METHODS
def test_short_launches_change_no_bit(emulate, monkeypatch, method):
    machine = checked(emulate())
    expected, launches = text_of(bands(method)), len(machine.launches)
    monkeypatch.setattr(Device, "launch_draws", 5000)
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


def test_short_paths_need_no_scratch_and_their_kernels_are_checked_once(emulate):
    machine = checked(emulate())
    for seed in (0, 1):
        bands(seed=seed, errors="normal")
        check_variant(0, Variant(8, 0))
        peak, machine.peak = machine.peak, 0
    assert check_variant.cache_info().misses == 2
    assert peak < 8 * BLOCK * 4 * plans.column_height(Simulation(Model(8, None, NORMAL), (), 0))


def test_tanizaki_seldom_waits_and_copies_little(emulate):
    machine = checked(emulate())
    check_variant(0, Variant(50, 0))
    machine.transfers.clear()
    found = simulate_bounds(50, method="tanizaki", replications=64, backend="cupy")
    assert len(machine.transfers) + machine.waits <= 12
    assert sum(machine.transfers) < 64 * 4000
    with closing(NativeBackend(1, 2**26)) as native:
        if native.arithmetic == "native":
            expected = simulate_bounds(50, method="tanizaki", replications=64, backend="native")
            assert found.to_frame().equals(expected.to_frame())


def test_a_replication_whose_tails_fall_short_is_made_again(emulate, monkeypatch):
    machine = checked(emulate())
    expected, transfers = text_of(bands("tanizaki")), len(machine.transfers)
    monkeypatch.setattr(quantiles, "_MISS_CHANCE", 3)
    assert text_of(bands("tanizaki")) == expected
    assert len(machine.transfers) > 2 * transfers


def test_a_path_in_several_launches_changes_no_bit(emulate, monkeypatch):
    machine = checked(emulate())
    job = {"process": "all", "lags": 1, "errors": "robust", "paths": 39, "backend": "cupy"}
    job |= {"boundary": "linear", "at": 15}
    with notices_to(lambda _: None):
        expected, launches = text_of(break_test(noise(30), **job)), len(machine.launches)
        monkeypatch.setattr(PathLauncher, "max_path_draws", 1)
        assert text_of(break_test(noise(30), **job)) == expected
    assert len(machine.launches) > 20 * launches


def test_long_series_reach_every_multiprocessor(emulate, monkeypatch):
    """At 100,000 rows and in 8 GB, with the arrays only counted."""
    machine, launches, sizes = emulate(memory=8 * 10**9, processors=68), [], []
    model = Model(100_000, Design(regressors(100_000), "abc"), NORMAL)
    simulation = Simulation(model, (CUSUM, CUSUMSQ), seed=0)
    machine.cupy.empty = lambda size, dtype: sizes.append(4 * size)
    monkeypatch.setattr(Device, "launch", lambda *given, **_: launches.append(given[2]))
    with closing(CudaBackend(0, None)) as backend:
        backend.crossings(simulation, [np.zeros((1, 2, model.length))] * 2, range(9999))
    assert min(launches) >= 68
    assert max(sizes) < 8e9


@pytest.mark.parametrize(
    ("message", "outcome"),
    [
        ("std::bad_alloc: cudaErrorMemoryAllocation", "out of memory"),
        ("radix_sort: failed", "failed"),
    ],
)
def test_a_fault_in_thrust_is_no_traceback(emulate, monkeypatch, message, outcome):
    emulate()
    monkeypatch.setattr(ndarray, "sort", lambda *_, **__: failing(RuntimeError(message))())
    with pytest.raises(BackendError, match=f"GPU 0 (is )?{outcome}"):
        bands()


@pytest.mark.parametrize("operation", ["fill", "sort"])
def test_the_self_check_covers_cupys_own_operations(emulate, monkeypatch, operation):
    emulate()
    monkeypatch.setattr(
        ndarray, operation, lambda self, *_, **__: operation == "fill" and self._values.fill(0)
    )
    with pytest.raises(BackendError, match="sorted long rows"):
        bands()
