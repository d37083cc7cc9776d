"""The real cupy backend class, running whole jobs over the emulation."""

import itertools
import json
import os
import re
import threading
from concurrent.futures import CancelledError
from contextlib import closing

import numpy as np
import pytest

from gpu_cusum import (
    BackendError,
    CusumWarning,
    InputError,
    break_test,
    find_breaks,
    monitor,
    nile,
    simulate_bounds,
)
from gpu_cusum._backends import choose
from gpu_cusum._backends import plan as plans
from gpu_cusum._backends.cuda import builds as compiling
from gpu_cusum._backends.cuda import runtime as cuda_runtime
from gpu_cusum._backends.cuda.backend import CudaBackend, checked_builds
from gpu_cusum._backends.cuda.builds import DEFAULT_PAIR, DRAWS, SHORT_KERNELS, Build
from gpu_cusum._backends.cuda.device import Device
from gpu_cusum._backends.cuda.paths import PathLauncher
from gpu_cusum._backends.layout import BLOCK, Feature
from gpu_cusum._backends.native import NativeBackend
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._bands import quantiles
from gpu_cusum._bands.planning import BandPlan
from gpu_cusum._engine import runner as duration
from gpu_cusum._engine.checkpoint import Checkpoint
from gpu_cusum._engine.runner import Runner
from gpu_cusum._errors import notices_to
from gpu_cusum._models.design import Design
from gpu_cusum._models.errors import NORMAL
from gpu_cusum._models.model import Model
from gpu_cusum._models.processes import ProcessCode
from tests.backends.cuda.stand_in import CUDARuntimeError, ndarray
from tests.support import CUSUM, CUSUMSQ, noise, not_installed, regressors, text_of

METHODS = pytest.mark.parametrize("method", ["calibrated", "tanizaki"])


def bands(method="calibrated", **options):
    job = {"paths": 2000, "replications": 12, "alpha": 0.1, "errors": "t:5", "backend": "cupy"}
    return simulate_bounds(8, method=method, **job | options)


def checked(machine):
    """Past the self-check, and with a clean record."""
    for device in range(machine.devices):
        for method in ("calibrated", "tanizaki"):
            bands(method, devices=device, replications=1)
    machine.launches.clear()
    machine.transfers.clear()
    machine.peak = 0
    return machine


@METHODS
@pytest.mark.slow
def test_running_out_of_memory_changes_no_bit(emulate, method):
    machine = checked(emulate())
    expected, calls = text_of(bands(method)), itertools.count()
    machine.refuses = lambda size: next(calls) % 7 == 4 and machine.refusals < 8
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
@pytest.mark.slow
def test_the_budget_holds_on_the_device(emulate, method):
    machine = checked(emulate())
    expected = text_of(bands(method, paths=20_000, replications=50))
    assert machine.peak > 2e6
    machine.peak = 0
    assert text_of(bands(method, paths=20_000, replications=50, memory="2MB")) == expected
    assert machine.peak <= 2e6


@METHODS
@pytest.mark.slow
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
    monkeypatch.setattr(Device, "processor_draws", 5000)
    assert text_of(bands(method)) == expected
    assert len(machine.launches) > 2.5 * launches


@METHODS
@pytest.mark.slow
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


def fail_after(machine, launches):
    def refuses(_):
        if len(machine.launches) >= launches:
            raise CUDARuntimeError("cudaErrorLaunchTimeout")

    machine.launches.clear()
    machine.refuses = refuses


@METHODS
@pytest.mark.parametrize("fault", ["timeout", "memory"])
def test_under_auto_the_cpu_finishes_what_a_failed_device_left(emulate, monkeypatch, method, fault):
    machine, on_cpu, call = checked(emulate()), [], NativeBackend._call
    monkeypatch.setattr(CudaBackend, "unit_draws", 40_000)
    monkeypatch.setattr(Runner, "is_soon_over", lambda *_: True)
    expected, names = bands(method), [name for name, _, _ in machine.launches]
    # The fault comes before the last part of the main stage.
    launches = names.index("crossings") - 4
    monkeypatch.setattr(NativeBackend, "_call", lambda *a: on_cpu.append(a[1]) or call(*a))
    fail_after(machine, launches)
    if fault == "memory":
        machine.refuses = lambda _: len(machine.launches) >= launches
    with pytest.warns(CusumWarning, match="finishing on the CPU.*GPU 0 (failed|is out of memory)"):
        found = bands(method, backend="auto")
    assert found.settings["backend"] == "cupy, then native"
    # Replications that no longer fit the device are first tried in parts, and finished that way.
    tails = "gather_tails" if fault == "memory" else "replicate"
    main = {"survey"} if method == "calibrated" else {tails, "gather_tails"}
    assert set(on_cpu) == {*main, "crossings"}
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours.upper, theirs.upper, rtol=1e-4)


def test_a_named_device_that_fails_is_an_error_and_keeps_its_checkpoint(
    emulate, monkeypatch, tmp_path
):
    machine, path = checked(emulate()), tmp_path / "run.npz"
    expected = bands()
    fail_after(machine, len(machine.launches) - 1)
    with pytest.raises(BackendError, match="GPU 0 failed: cudaErrorLaunchTimeout"):
        bands(checkpoint=path)
    recorded, record = [], Checkpoint.record
    monkeypatch.setattr(Checkpoint, "record", lambda s, *a: recorded.append(a[0]) or record(s, *a))
    monkeypatch.setattr(cuda_runtime, "import_module", not_installed)
    cuda_runtime.import_cupy.cache_clear()
    with pytest.warns(CusumWarning, match="begun on a GPU"):
        found = bands(checkpoint=path, backend="auto")
    assert [stage.partition("/")[0] for stage in recorded] == ["measuring the size"]
    np.testing.assert_array_equal(found["cusum"].upper, expected["cusum"].upper)


def test_auto_weighs_the_job_but_follows_a_checkpoint(emulate, monkeypatch, tmp_path):
    seconds, machine = choose._START_SECONDS, emulate()
    monkeypatch.setattr(choose, "_START_SECONDS", seconds)
    monkeypatch.setattr(choose, "default_threads", lambda: 4)
    for job in (break_test, find_breaks, lambda y: monitor(y, history=25)):
        assert job(nile()).settings["backend"] == "native"
    assert not machine.launches
    assert choose.fastest_backend(50 * 20_000 * 2000) == "cupy"
    bands(checkpoint=tmp_path / "run.npz")
    assert bands(backend="auto").settings["backend"] == "native"
    assert bands(backend="auto", checkpoint=tmp_path / "run.npz").settings["backend"] == "cupy"


def test_compiling_is_announced_once_and_can_be_abandoned(emulate, monkeypatch, capsys):
    machine, finished, stop = emulate(), threading.Event(), threading.Event()
    monkeypatch.setattr(compiling, "_PATIENCE", 0.01)
    monkeypatch.setattr(machine.cupy.RawModule, "get_function", lambda *_: finished.wait())
    checks = itertools.count()
    monkeypatch.setattr(stop, "is_set", lambda: next(checks) == 3)
    with pytest.raises(CancelledError):
        compiling.compiled_kernel(0, DRAWS, "draws", stop)
    finished.set()
    assert capsys.readouterr().err.count("compiling kernels for this GPU, which happens once") == 1


@pytest.mark.parametrize("kernel", ["trajectories", *SHORT_KERNELS])
@pytest.mark.slow
def test_every_kind_of_build_passes_its_self_check(emulate, kernel):
    emulate(checks=True)
    everything = frozenset(ProcessCode) - {ProcessCode.SUPPLIED}
    builds = [Build("paths", kernel, everything, ~Feature(0))]
    if kernel in SHORT_KERNELS:
        builds.append(Build("short", kernel, DEFAULT_PAIR, length=8, sampler=1))
        builds.append(Build("long", kernel, DEFAULT_PAIR, sampler=1))
    with closing(CudaBackend(0, None)) as backend:
        assert all(backend.check(build) < 1e-4 for build in builds)


@pytest.mark.slow
def test_a_job_compiles_only_what_it_needs_and_that_is_right(emulate):
    machine = emulate(as_built=True, checks=True, processors=30)
    found, expected = (break_test(nile(), paths=999, backend=name) for name in ("cupy", "native"))
    assert (found.pvalue, found.robust.pvalue) == (expected.pvalue, expected.robust.pvalue)
    assert found.robust.variance_paths == expected.robust.variance_paths
    assert sorted(build.kernel for _, build in checked_builds) == ["scores", *["trajectories"] * 2]
    assert max(len(build.processes) for _, build in checked_builds) == 3
    # After two self-checks, each test and the check of the variance fill one launch of 32 warps.
    assert [n for name, _, n in machine.launches if name == "trajectories"] == [2, 2, 32, 32, 32]


@METHODS
@pytest.mark.parametrize("length", [65, 531])
@pytest.mark.slow
def test_the_tuned_kernel_of_long_paths_has_the_cpus_bits(emulate, method, length):
    emulate(checks=length == 65)
    job = {"method": method, "alpha": 0.2, "paths": 1000, "replications": 2, "sigma": "centred"}
    found, expected = (simulate_bounds(length, backend=name, **job) for name in ("cupy", "native"))
    assert {build.file for _, build in checked_builds} == {"long"}
    with closing(NativeBackend(1, 2**26)) as native:
        tolerance = 0 if native.arithmetic == "native" else 1e-3
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours.upper, theirs.upper, rtol=tolerance)


def test_short_paths_need_no_scratch_and_their_kernels_are_checked_once(emulate):
    machine = checked(emulate())
    for seed in (0, 1):
        bands(seed=seed, errors="normal")
        peak, machine.peak = machine.peak, 0
    assert len(checked_builds) == 3 + 3
    assert peak < 8 * BLOCK * 4 * plans.column_height(Simulation(Model(8, None, NORMAL), (), 0))


@pytest.mark.slow
def test_tanizaki_seldom_waits_and_copies_little(emulate):
    machine = emulate()
    simulate_bounds(50, method="tanizaki", replications=1, paths=2000, alpha=0.1, backend="cupy")
    machine.transfers.clear()
    found = simulate_bounds(50, method="tanizaki", replications=64, backend="cupy")
    # One more wait asks, before the job, whether the device still responds.
    assert len(machine.transfers) + machine.waits <= 12 + 1
    assert sum(machine.transfers) < 64 * 4000
    with closing(NativeBackend(1, 2**26)) as native:
        if native.arithmetic == "native":
            expected = simulate_bounds(50, method="tanizaki", replications=64, backend="native")
            assert found.to_frame().equals(expected.to_frame())


@pytest.mark.slow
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
        break_test(noise(30), **job)
        machine.launches.clear()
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
    # Only long rows are left to CuPy's sort.
    monkeypatch.setattr("gpu_cusum._backends.cuda.paths.SORT_SIZE", 0)
    monkeypatch.setattr(ndarray, "sort", lambda *_, **__: failing(RuntimeError(message))())
    with pytest.raises(BackendError, match=f"GPU 0 (is )?{outcome}"):
        bands("tanizaki")


def test_the_self_check_covers_cupys_own_sort(emulate, monkeypatch):
    emulate(checks=True)
    monkeypatch.setattr(ndarray, "sort", lambda *_, **__: None)
    with pytest.raises(BackendError, match="sorted long rows"):
        bands("tanizaki")


@METHODS
def test_a_jobs_builds_are_compiled_side_by_side(emulate, monkeypatch, method):
    """Each of its three builds waits for the others to have begun."""
    compiler, meeting = emulate().cupy.cuda.compiler, threading.Barrier(3, timeout=60)
    choose.check_device(0)
    monkeypatch.setenv("GPU_CUSUM_CACHE", f"{os.environ['GPU_CUSUM_CACHE']}-{method}")
    compile_alone = compiler.compile_using_nvrtc
    compiler.compile_using_nvrtc = lambda *given: (meeting.wait(), compile_alone(*given))[1]
    bands(method, errors="normal")
    assert not meeting.broken


def test_a_launchs_delay_is_not_taken_for_the_cost_of_its_paths(emulate, monkeypatch):
    """On this clock a launch takes 5 ms and a path 1 ns, so the last job takes 2,000 s."""
    emulate(processors=132)
    monkeypatch.setattr(duration, "_seconds", lambda _, __, paths: 5e-3 + 1e-9 * paths)
    monkeypatch.setattr(BandPlan, "run", failing(KeyboardInterrupt()))
    for replications, notices in ((10**4, 0), (10**6, 0), (10**8, 1)):
        with notices_to((told := []).append), pytest.raises(KeyboardInterrupt):
            simulate_bounds(50, backend="cupy", replications=replications)
        assert len(told) == notices
    assert 2000 / 60 < int(re.search(r"(\d+) minutes", told[0])[1]) < 1.5 * 2000 / 60
