"""Threads, chunks and memory change no bit, and a budget is kept."""

import os
import re
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gpu_cusum import InputError, break_test, find_breaks, monitor, simulate_bounds, simulate_power
from gpu_cusum._backends.arrays import ArrayBackend
from gpu_cusum._backends.native import NativeBackend
from gpu_cusum._bands import quantiles
from gpu_cusum._bands.tanizaki import Replications
from gpu_cusum._errors import notices_to
from tests.support import regressors, text_of

SMALL = {"paths": 3001, "replications": 7, "alpha": [0.2, 0.1]}
Y = np.random.default_rng(0).uniform(size=20)
WALKS = np.random.default_rng(0).standard_normal((30, 2)).cumsum(axis=0)


def quietly(job):
    def call(**options):
        with notices_to(lambda _: None):
            return job(**options)

    return call


JOBS = {
    "calibrated": lambda **o: simulate_bounds(11, errors="chi2:2", **SMALL | o),
    "tanizaki": lambda **o: simulate_bounds(11, method="tanizaki", **SMALL | o),
    "design": lambda **o: simulate_bounds(
        "trend:14",
        process="ols-cusum,u-slope,sup-f,exp-f,stacked-cusum",
        method="tanizaki",
        **SMALL | o,
    ),
    "test": lambda **o: break_test(Y, regressors(20), process="all", paths=1999, **o),
    "robust": lambda **o: break_test(
        WALKS[:, 0], lags=1, errors="robust", boundary="linear", paths=299, **o
    ),
    "checks": quietly(lambda **o: break_test(WALKS, process="cusum", paths=499, **o)),
    "breaks": quietly(
        lambda **o: find_breaks(WALKS + 9 * (np.arange(30) > 9)[:, None], paths=99, **o)
    ),
    "monitor": quietly(lambda **o: monitor(WALKS, history=22, process="all", paths=199, **o)),
    "power": lambda **o: simulate_power("constant:9", shift=1, **SMALL | o),
}
CPU = pytest.mark.parametrize("backend", ["numpy", "native"])


@CPU
@pytest.mark.parametrize("job", JOBS)
@pytest.mark.slow
def test_threads_and_chunks(job, backend, monkeypatch):
    expected = text_of(JOBS[job](backend=backend, threads=1))
    assert text_of(JOBS[job](backend=backend, threads=5)) == expected
    monkeypatch.setattr(NativeBackend, "piece_draws", 777)
    monkeypatch.setattr(ArrayBackend, "piece_draws", 9001)
    monkeypatch.setattr(ArrayBackend, "chunk_draws", 3333)
    assert text_of(JOBS[job](backend=backend, threads=3)) == expected
    assert text_of(JOBS[job](backend=backend, seed=1)) != expected


@pytest.fixture
def streamed(monkeypatch):
    """The replications that were too large to hold, or whose tails fell short."""
    seen, original = [], Replications.streamed
    monkeypatch.setattr(
        Replications, "streamed", lambda self, i: seen.append(i) or original(self, i)
    )
    return seen


@pytest.mark.slow
def test_a_replication_larger_than_memory_gives_the_same_bits(backend, streamed):
    job = {
        "paths": 300_000,
        "replications": 1 + (backend == "native"),
        "alpha": 0.1,
        "backend": backend,
    }
    expected = text_of(JOBS["tanizaki"](**job))
    assert not streamed
    assert (
        text_of(
            JOBS["tanizaki"](
                **job,
                memory={"numpy": "9MB", "native": "1MB", "cupy-array": "9MB"}.get(backend, "2MB"),
            )
        )
        == expected
    )
    assert streamed == list(range(job["replications"]))


@pytest.mark.slow
def test_cutoffs_that_are_too_tight_are_noticed(backend, streamed, monkeypatch):
    job = {"backend": backend, "replications": 3}
    expected = text_of(JOBS["tanizaki"](**job))
    margins = quantiles._margins
    monkeypatch.setattr(quantiles, "_margins", lambda *given: margins(*given[:4], given[4] / 16))
    assert text_of(JOBS["tanizaki"](**job)) == expected
    assert streamed


def peak_of(job, **options):
    tracemalloc.start()
    try:
        job(**options)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@CPU
@pytest.mark.parametrize("job", ["calibrated", "tanizaki"])
@pytest.mark.slow
def test_the_budget_holds(job, backend):
    options = {"paths": 400_000, "replications": 1, "backend": backend, "threads": 4}
    JOBS[job]()  # imports and caches are not the job's
    budget = 15e6 if backend == "numpy" else 4e6
    assert peak_of(JOBS[job], memory=budget, **options) < budget


@pytest.mark.parametrize("job", ["calibrated", "tanizaki"])
@pytest.mark.slow
def test_memory_does_not_grow_with_n(job):
    """With several threads, the peak would depend on how their chunks happen to overlap."""
    JOBS[job]()
    few, many = (
        peak_of(JOBS[job], replications=n, memory="20MB", threads=1) for n in (1000, 10_000)
    )
    assert many < few + 500_000


@pytest.mark.parametrize(
    "job",
    [
        lambda **o: simulate_bounds(20, method="tanizaki", paths=500_000, replications=1, **o),
        lambda **o: simulate_bounds(3000, replications=1, **o),
        lambda **o: break_test(Y, **o),
    ],
    ids=["tanizaki", "long", "test"],
)
@pytest.mark.filterwarnings("ignore:a trend that bends")
@pytest.mark.slow
def test_a_job_that_cannot_fit_is_told_what_it_needs(job):
    with pytest.raises(InputError, match="needs a memory budget of at least") as refusal:
        job(memory="100kB")
    needed = re.search(r'memory="(\w+)"', str(refusal.value))[1]
    assert text_of(job(memory=needed)) == text_of(job())


@pytest.mark.slow
def test_calls_from_several_threads():
    expected = [text_of(job()) for job in JOBS.values()]
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(lambda job: text_of(job()), [*JOBS.values()] * 3)) == expected * 3


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system has no affinity")
def test_default_threads_respect_affinity():
    code = (
        "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]);"
        "from gpu_cusum._backends.choose import open_backends;"
        "print(open_backends('numpy', None, None, None)[0].threads)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "1\n"
