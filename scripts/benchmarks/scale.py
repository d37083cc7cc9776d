"""Large jobs, each in a process of its own: peak memory, the wait after Ctrl-C, and float32."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from random import Random

PROGRAM = [sys.executable, "-m", "gpu_cusum"]
JOBS = [
    "--help",
    "bounds 50",
    "bounds 50 --method tanizaki",
    "bounds 50 --method tanizaki -n 20000",
    "bounds 50 --method tanizaki -m 1e8 -n 1 --memory 1GB",
    "bounds 10000 -m 1e6 -n 1 --memory 1GB",
    "test long.csv --y y --x a,b --memory 1GB",
    "breaks long.csv --y y --select bic",
]
INTERRUPTED = [
    f"bounds {job} -n 1e6 --backend {backend}"
    for job in ("50", "50 --method tanizaki", "50 --method tanizaki -m 1e8", "10000")
    for backend in ("native", "numpy")
]


def write_long_series(path):
    # Not with NumPy: a child's peak memory starts from its parent's.
    draw = Random(0).gauss
    with path.open("w") as file:
        file.write("y,a,b\n")
        file.writelines(f"{draw():.6f},{draw():.6f},{draw():.6f}\n" for _ in range(100_000))


def peak_memory(job, folder):
    started = time.perf_counter()
    process = subprocess.Popen([*PROGRAM, *job.split()], stdout=subprocess.DEVNULL, cwd=folder)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{job} failed")
    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    print(f"{megabytes:6.0f} MB {time.perf_counter() - started:7.2f} s  {job}", flush=True)


def wait_after_interrupt(job):
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen([*PROGRAM, *job.split()], preexec_fn=listen) as process:
        time.sleep(6)
        started = time.perf_counter()
        process.send_signal(signal.SIGINT)
        status = process.wait()
    print(
        f"{time.perf_counter() - started:6.2f} s from Ctrl-C to status {status}: {job}", flush=True
    )


def size_in_float64(length=100_000, trials=20_000):
    """Bands from float32 kernels, crossed by float64 paths from NumPy's own generator."""
    import numpy as np

    from gpu_cusum import simulate_bounds

    bands = simulate_bounds(length, alpha=[0.5, 0.05], paths=100_000, replications=1).bands
    generator, counts = np.random.default_rng(0), np.zeros(len(bands))
    for _ in range(trials):
        w = generator.standard_normal(length)
        squares = np.cumsum(w**2)
        paths = {
            "cusum": w.cumsum() / np.sqrt(squares[-1] / length),
            "cusumsq": squares / squares[-1],
        }
        counts += [
            ((paths[b.process] < b.lower) | (paths[b.process] > b.upper)).any() for b in bands
        ]
    for band, count in zip(bands, counts, strict=True):
        error = np.sqrt(band.alpha * (1 - band.alpha) * (1 / trials + 1 / 100_000))
        print(f"{count / trials:.4f} +- {error:.4f}  size of {band.process} at {band.alpha}")


def main():
    with tempfile.TemporaryDirectory() as folder:
        write_long_series(Path(folder, "long.csv"))
        for job in JOBS:
            peak_memory(job, folder)
    for job in INTERRUPTED:
        wait_after_interrupt(job)
    size_in_float64()


if __name__ == "__main__":
    main()
