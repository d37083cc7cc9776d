"""A real Dask scheduler and worker processes, on loopback."""

import itertools
import os
import signal
import socket

import pytest
from distributed import Client, LocalCluster

from gpu_cusum import BackendError, simulate_bounds
from gpu_cusum._simulation import cluster
from gpu_cusum._simulation.checkpoint import Checkpoint
from tests.simulation.test_resources import JOBS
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
def test_the_same_bits_as_on_one_machine(client, job):
    assert text_of(JOBS[job](scheduler=client)) == text_of(JOBS[job]())


def test_an_address_on_the_command_line(client, command):
    job = "bounds 10 -n 20 --backend numpy --format json"
    assert command(f"{job} --scheduler {client.scheduler.address}")[:2] == command(job)[:2]


def test_a_worker_is_killed_in_mid_run(client, monkeypatch):
    job = {"method": "tanizaki", "paths": 5000, "replications": 6000, "memory": "20MB"}
    expected, record = text_of(simulate_bounds(20, **job)), Checkpoint.record
    victim, units = next(iter(client.run(os.getpid).values())), itertools.count()

    def killing(self, stage, *state):
        if stage == "replications" and next(units) == 2:
            os.kill(victim, signal.SIGKILL)
        record(self, stage, *state)

    monkeypatch.setattr(Checkpoint, "record", killing)
    assert text_of(simulate_bounds(20, scheduler=client, **job)) == expected
    assert next(units) > 10
    assert victim not in client.run(os.getpid).values()


def test_an_unreachable_scheduler(command, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        status, _, errors = command(
            f"bounds 10 --scheduler tcp://127.0.0.1:{silent.getsockname()[1]}"
        )
    assert status == 1
    assert errors.startswith("error: no Dask scheduler answered at tcp://127.0.0.1")


def test_a_scheduler_with_no_workers(monkeypatch):
    monkeypatch.setattr(cluster, "_WORKER_SECONDS", 0.2)
    with local_cluster(0) as running, pytest.raises(BackendError, match="no workers"):
        simulate_bounds(10, scheduler=running.scheduler_address)
