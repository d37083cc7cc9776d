"""What the host pays for a job on a GPU, timed with the real CuPy over a mock driver.

Each job first runs on the tests' emulation of a device, which records what is copied back. The mock
then hands those bytes to CuPy, so the job takes its true course while its kernels take no time.
The times hold the mock's calls, and not a real driver's. The recording takes a few minutes.
"""

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
import time
from functools import cache, partial
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
JOBS = {"calibrated": {}, "tanizaki": {"method": "tanizaki"}}


def job(name):
    from gpu_cusum import simulate_bounds

    return partial(simulate_bounds, 50, backend="cupy", **JOBS[name])


def record(name, file):
    """The first call has the self-checks' copies too."""
    from mock_driver import PROPERTIES

    from tests.backends.cuda.emulator import Emulator, build, widened
    from tests.backends.cuda.stand_in import Machine

    with tempfile.TemporaryDirectory() as folder:
        os.environ["GPU_CUSUM_CACHE"] = folder
        machine = Machine(
            cache(lambda source: Emulator(build(widened(source, True), "quick", folder))),
            memory=PROPERTIES["totalGlobalMem"],
            processors=PROPERTIES["multiProcessorCount"],
        )
        sys.modules["cupy"], calls = machine.cupy, []
        for _ in range(2):
            calls.append(copies := [])
            machine.on_transfer = lambda values, copies=copies: copies.append(values.tobytes())
            job(name)()
    file.write_bytes(pickle.dumps(calls))


def replay(name, file):
    from mock_driver import Driver, leave

    (driver := Driver()).install()
    (first, later), call, seconds = pickle.loads(file.read_bytes()), job(name), []
    processor = time.process_time()
    for answers in [first] + [later] * 200:
        driver.answers.extend(answers)
        driver.calls.clear()
        started = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - started)
        if answers is first:
            processor = time.process_time() - processor
    warm, launches = sorted(seconds)[len(seconds) // 2], driver.calls["launchKernel"]
    print(f"| `{name}` | {seconds[0]:.2f} | {processor:.2f} | {1000 * warm:.1f} | {launches} |")
    leave()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=Path, help="a folder in which to keep the recordings")
    parser.add_argument("--step", nargs=2, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.step:
        sys.path.append(str(ROOT))
        action, name = given.step
        return {"record": record, "replay": replay}[action](name, given.records / name)
    print("| Job | First call, seconds | Its CPU-seconds | Median warm call, ms | Launches |")
    print("|---|--:|--:|--:|--:|", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        (records := given.records or Path(folder)).mkdir(exist_ok=True)
        for name in JOBS:
            empty = dict.fromkeys(("GPU_CUSUM_CACHE", "CUPY_CACHE_DIR"), f"{folder}/{name}-cache")
            # NVRTC keeps a cache of its own where there is a driver.
            settings = os.environ | empty | {"CUDA_CACHE_DISABLE": "1"}
            for action in ("record", "replay")[(records / name).exists() :]:
                words = [sys.executable, __file__, "--records", records, "--step", action, name]
                subprocess.run(words, check=True, env=settings)
    return None


if __name__ == "__main__":
    main()
