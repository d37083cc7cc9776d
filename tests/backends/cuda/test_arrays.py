"""The array backend on a device. tests/backends/test_agreement.py compares it with NumPy."""

import os
import pickle
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from gpu_cusum import (
    CusumWarning,
    break_test,
    cointegration_test,
    critical_values,
    find_breaks,
    find_bubbles,
    simulate_bounds,
    unit_root_test,
)
from gpu_cusum._backends.choose import open_backends
from gpu_cusum._backends.cuda.arrays import DeviceArrayBackend
from gpu_cusum._backends.selfcheck import check_against_numpy
from tests.backends import reductions
from tests.backends.cuda import twin
from tests.backends.cuda.test_backend import METHODS, bands
from tests.support import ROOT as CHECKOUT
from tests.support import text_of

GENERATOR = np.random.default_rng(0)
NOISE, COUNTS = GENERATOR.standard_normal((30, 3)), GENERATOR.poisson(4, 30)
WALKS = NOISE.cumsum(axis=0)
ROOT = {"compile": False, "lags": "aic"}


def limit(result):
    return result.series[0].tests[0].critical_value


JOBS = {
    "adf": lambda **job: unit_root_test(WALKS[:, 0], **ROOT, **job).critical_value,
    "zivot-andrews": lambda **job: (
        unit_root_test(WALKS[:, 0], shift="both", **ROOT, **job).critical_value
    ),
    "gregory-hansen": lambda **job: (
        cointegration_test(WALKS[:, 0], WALKS[:, 1], shift="level", **ROOT, **job).critical_value
    ),
    "gsadf": lambda **job: find_bubbles(WALKS[:, 0], compile=False, **job).critical_value,
    "kinks": lambda **job: find_breaks(NOISE[:, 0], kinks=True, **job).pvalue,
    "scores": lambda **job: limit(break_test(COUNTS, family="poisson", robust=False, **job)),
    "common": lambda **job: limit(break_test(NOISE, common=True, **job)),
}


def refused_by_cupy(operations):
    folders = os.pathsep.join(map(str, (CHECKOUT, CHECKOUT / "scripts" / "gpu")))
    done = subprocess.run(
        [sys.executable, "-m", twin.__name__],
        input=pickle.dumps(list(operations.values())),
        env=os.environ | {"PYTHONPATH": folders},
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode().splitlines()


@pytest.mark.slow
def test_it_gives_numpys_values_by_operations_that_cupy_has(real_cupy, emulate):
    emulate().on_operation = twin.recorder(operations := {})
    for name, job in JOBS.items():
        there, here = (job(paths=39, backend=own) for own in ("cupy-array", "numpy"))
        assert there == pytest.approx(here, rel=1e-4), name
    for options in ({}, {"side": "upper"}, {"errors": "chi2:3"}):
        for method in ("calibrated", "tanizaki"):
            bands(method, backend="cupy-array", replications=2, **options)
    bands("tanizaki", backend="cupy-array", replications=1, paths=30_000)
    for backend in ("cupy-array", "cupy"):
        critical_values("example:kpss", 5, paths=140_000, backend=backend, compile=False)
    with closing(open_backends("cupy-array", None, None, None)[0]) as backend:
        check_against_numpy(backend)
        reductions.check_scores_and_counts(backend, 5, range(9), tabled=True)
    assert len(operations) > 300
    assert not (refused := refused_by_cupy(operations)), "\n".join(refused)


def test_an_operation_that_cupy_lacks_is_noticed(real_cupy, emulate):
    machine = emulate()
    machine.on_operation = twin.recorder(operations := {})
    whole = machine.cupy.arange(4)
    np.insert(whole, 0, 0), whole.take(whole, mode="clip")
    assert len(refused_by_cupy(operations)) == 2


@METHODS
@pytest.mark.slow
def test_paths_stay_on_the_device_in_chunks_that_fit(emulate, method):
    machine, job = emulate(), {"backend": "cupy-array", "paths": 20_000, "replications": 6}
    expected = text_of(bands(method, **job))
    assert machine.peak > 8e6
    machine.transfers.clear()
    machine.peak = 0
    assert text_of(bands(method, memory="8MB", **job)) == expected
    assert machine.peak < 8e6
    # The largest is the scores of a pilot. Our own kernels have no part in it.
    assert max(machine.transfers) <= 2 * 4 * 8192
    assert not machine.launches


@pytest.mark.slow
def test_running_out_of_memory_shrinks_the_chunks(emulate):
    machine = emulate()
    expected = text_of(bands(backend="cupy-array"))
    machine.refuses = lambda size: size > 400_000
    assert text_of(bands(backend="cupy-array")) == expected
    assert machine.refusals


def test_replications_are_searched_together(emulate):
    machine, waits = emulate(), []
    for replications in (40, 80):
        machine.transfers.clear()
        bands("tanizaki", backend="cupy-array", replications=replications)
        waits.append(len(machine.transfers))
    assert waits[1] < waits[0] + 40


def test_a_function_that_is_not_compiled_takes_this_route(emulate, monkeypatch):
    machine, job = emulate(), {"paths": 2000, "compile": False}
    monkeypatch.setattr(DeviceArrayBackend, "chunk_draws", 5000)
    there, here = (critical_values("example:kpss", 9, backend=b, **job) for b in ("cupy", "native"))
    assert there.value(0.05) == pytest.approx(here.value(0.05), rel=1e-5)
    assert {launch[0] for launch in machine.launches} == {"draws"}


@pytest.mark.slow
def test_a_small_job_of_ours_is_compiled_there_all_the_same(emulate):
    machine = emulate()
    JOBS["kinks"](paths=39, backend="cupy")
    assert any("IS_COMPILED 1" in source for source in machine.compiled)


@pytest.mark.parametrize(
    ("old", "new", "notice", "label"),
    [
        ("PHILOX_ROUNDS = 10", "PHILOX_ROUNDS = 9", "running", "cupy-array"),
        (
            "offset);\n        if (FIXED",
            "1);\n        if (FIXED",
            "finishing",
            "cupy, then cupy-array",
        ),
    ],
)
@pytest.mark.slow
def test_auto_takes_it_when_a_fused_kernel_fails_its_check(emulate, old, new, notice, label):
    emulate(checks=True, edit=lambda source: source.replace(old, new))
    with pytest.warns(CusumWarning, match=f"{notice} on cupy-array.*self-check"):
        found = simulate_bounds(5, replications=1)
    assert found.settings["backend"] == label
    expected = simulate_bounds(5, replications=1, backend="numpy")
    np.testing.assert_allclose(found["cusum", 0.05].upper, expected["cusum", 0.05].upper, 1e-4)
