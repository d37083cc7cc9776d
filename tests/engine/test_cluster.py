"""A real Dask scheduler and worker processes, on loopback."""

import itertools
import os
import signal
import socket
import subprocess
import sys
import time
from collections import Counter
from contextlib import closing
from functools import partial

import cloudpickle
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_task_stream

import gpu_cusum
from gpu_cusum import BackendError, simulate_bounds
from gpu_cusum._backends.arrays import ArrayBackend
from gpu_cusum._backends.choose import open_backends
from gpu_cusum._engine import cluster, runner
from gpu_cusum._engine.checkpoint import Checkpoint
from tests.backends import reductions
from tests.engine.test_resources import JOBS
from tests.support import text_of

# Dask closes some of its own sockets only when they are collected.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")


def local_cluster(workers):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        env={"CUDA_VISIBLE_DEVICES": ""},
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as running, Client(running, set_as_default=False) as connected:
        yield connected


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.slow
def test_the_same_bits_as_on_one_machine(client, job):
    assert text_of(JOBS[job](scheduler=client)) == text_of(JOBS[job]())


@pytest.mark.parametrize("method", ["calibrated", "tanizaki"])
def test_a_function_of_the_users_own_travels_to_the_workers(client, method):
    def cubes(errors, xp):
        return xp.cumsum(errors**3, axis=1)

    job = partial(simulate_bounds, 11, process=cubes, method=method, paths=4000, replications=4)
    with get_task_stream(client) as tasks:
        there = job(scheduler=client)
    assert tasks.data
    assert text_of(there) == text_of(job())


@pytest.mark.parametrize("method", ["calibrated", "tanizaki"])
@pytest.mark.slow
def test_a_tolerance(client, method):
    job = partial(simulate_bounds, 6, errors="t:5", method=method, alpha=0.1, tolerance=0.004)
    assert text_of(job(scheduler=client)) == text_of(job())


def test_a_statistic_from_a_file_is_compiled_by_the_workers(client):
    job = partial(gpu_cusum.critical_values, "example:kpss", [10, 20], paths=400_000)
    there = job(scheduler=client)
    assert there.settings["compiled"]
    assert text_of(there) == text_of(job())


def test_an_address_on_the_command_line(client, command):
    job = "bounds 10 -n 20 --backend numpy --format json"
    assert command(f"{job} --scheduler {client.scheduler.address}")[:2] == command(job)[:2]


@pytest.mark.slow
def test_a_worker_is_killed_in_mid_run(client, monkeypatch):
    job = {"method": "tanizaki", "paths": 5000, "replications": 6000, "memory": "20MB"}
    expected, record = text_of(simulate_bounds(20, **job)), Checkpoint.record
    victim, units = next(iter(client.run(os.getpid).values())), itertools.count()

    def killing(self, stage, *state):
        if stage == "replications" and next(units) == 2:
            os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
        record(self, stage, *state)

    monkeypatch.setattr(Checkpoint, "record", killing)
    assert text_of(simulate_bounds(20, scheduler=client, **job)) == expected
    assert next(units) > 10
    assert victim not in client.run(os.getpid).values()


@pytest.mark.slow
def test_an_unreachable_scheduler(command, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        status, _, errors = command(
            f"bounds 10 --scheduler tcp://127.0.0.1:{silent.getsockname()[1]}"
        )
    assert status == 1
    assert errors.startswith("error: no Dask scheduler answered at tcp://127.0.0.1")


@pytest.mark.slow
def test_a_scheduler_with_no_workers(monkeypatch):
    monkeypatch.setattr(cluster, "_WORKER_SECONDS", 0.2)
    with local_cluster(0) as running, pytest.raises(BackendError, match="no workers"):
        simulate_bounds(10, scheduler=running.scheduler_address)


def tasks_of(client, job):
    """By worker, how many tasks it ran."""
    with get_task_stream(client) as stream:
        result = job()
    return (
        result,
        Counter(task["worker"] for task in stream.data if "unit" in task["key"]),
        len(stream.data),
    )


def test_a_small_job_makes_few_tasks(client):
    job = partial(simulate_bounds, 50, method="tanizaki", replications=4, scheduler=client)
    assert tasks_of(client, job)[2] <= 16


@pytest.mark.parametrize("memory", [None, "4MB"])
@pytest.mark.slow
def test_one_large_replication_is_shared_out(client, backend, memory, monkeypatch):
    if "cupy" in backend:
        pytest.skip("the workers have no device")
    monkeypatch.setattr(runner, "_SMALLEST_TASKS", 400 if backend == "native" else 50)
    job = partial(
        simulate_bounds,
        10,
        method="tanizaki",
        alpha=0.1,
        paths=400_000,
        replications=1,
        backend=backend,
    )
    found, workers, _ = tasks_of(client, partial(job, scheduler=client, memory=memory))
    assert text_of(found) == text_of(job())
    assert len(workers) == 2


@pytest.mark.slow
def test_a_devices_tails_can_be_merged(kernels):
    simulation, paths = reductions.two_cusums(5), range(9, 500)
    tails = reductions.values_and_tails(kernels, simulation, paths, 0.2, 150)[1]
    with closing(ArrayBackend(1, 2**26)) as reference:
        found, expected = (own.tail_keys(simulation, tails, paths) for own in (kernels, reference))
    assert np.abs(found[1].astype(int) - expected[1]).max() <= 1
    assert (
        len(set(found[0][0, : found[1][0]] % 2**32) ^ set(expected[0][0, : expected[1][0]] % 2**32))
        <= 1
    )


def test_a_worker_with_another_version_or_none_is_refused_by_name(client):
    def pretend(version):
        import sys

        import gpu_cusum

        if version:
            gpu_cusum.__version__ = version
        else:
            sys.held, sys.modules["gpu_cusum"] = gpu_cusum, None

    def restore(version):
        import sys

        sys.modules["gpu_cusum"] = sys.modules["gpu_cusum"] or sys.held
        sys.modules["gpu_cusum"].__version__ = version

    address, worker = next(iter(client.scheduler_info()["workers"].items()))
    for version, fault in (("0.9", "has gpu-cusum 0.9"), (None, "cannot import gpu-cusum")):
        client.run(pretend, version, workers=[address])
        try:
            with pytest.raises(BackendError, match=f"worker {worker['name']} {fault}"):
                simulate_bounds(50, scheduler=client)
        finally:
            client.run(restore, gpu_cusum.__version__, workers=[address])


def test_the_scheduler_needs_nothing_of_the_package():
    program = "import pickle, sys; sys.modules['gpu_cusum'] = None; pickle.load(sys.stdin.buffer)"
    subprocess.run(
        [sys.executable, "-c", program], input=cloudpickle.dumps(cluster._gate()), check=True
    )


@pytest.mark.slow
def test_an_adaptive_cluster_starts_from_nothing_and_grows(tmp_path):
    def work(backend, part):
        """No unit ends until a second worker has come, however long that takes to start."""
        (tmp_path / str(os.getpid())).touch()
        while len(os.listdir(tmp_path)) < 2 and time.time() < deadline:
            time.sleep(0.02)
        return os.getpid()

    deadline = time.time() + 120
    with (
        local_cluster(0) as adaptive,
        Client(adaptive, set_as_default=False) as own,
    ):
        adaptive.adapt(minimum=0, maximum=2, interval="50ms", target_duration="100ms")
        resources = runner.Resources(backend="numpy", scheduler=own)
        with closing(cluster.ClusterExecutor(resources)) as executor:
            assert len(set(executor.map(work, [range(0)] * 100))) >= 2


def test_a_workers_threads_share_its_gpu(emulate):
    machine = emulate()
    (backend,) = open_backends("cupy", None, None, None, sharers=4)
    assert backend.buffer_bytes == int(0.8 * machine.memory / 4)
