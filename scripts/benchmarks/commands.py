"""Times every command on a small and a large input, with an empty cache and a warm one.

The unit is the time to import NumPy, SciPy's special functions, Typer and pandas.
Arguments choose the jobs that contain them.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

# Each job's large size. The small one has 120 rows.
JOBS = {
    "bounds {n}": 1200,
    "critical example:lilliefors {n}": 1200,
    "study example:t_test {n} --grid shift=0,0.1,0.2": 1200,
    "power {n} --shift 0.5": 1200,
    "test {file} --y a": 1200,
    "breaks {file} --y a": 1200,
    "breaks {file} --y a,b,c --common": 10_000,
    "monitor {file} --y a --history {half}": 1200,
    "unit-root {file} --y u": 1200,
    "cointegration {file} --y u --x v": 1200,
    "cointegration {file} --y u --x v --shift level": 10_000,
    "bubbles {file} --y u": 1200,
}
# The same call again, in the process that has made it once.
AGAIN = (
    "import sys, time; from gpu_cusum._cli.main import run; run(sys.argv[1:]); "
    "t = time.perf_counter(); run(sys.argv[1:]); print(time.perf_counter() - t)"
)


def timed(*arguments, cache=""):
    started, names = time.perf_counter(), os.environ | {"GPU_CUSUM_CACHE": cache}
    done = subprocess.run([sys.executable, *arguments], env=names, capture_output=True, check=True)
    return time.perf_counter() - started, done.stdout


def data(rows, folder):
    noise, path = np.random.default_rng(rows).standard_normal((rows, 5)), Path(folder, "data.csv")
    late = np.arange(rows)[:, None] > 0.6 * rows
    values = np.column_stack([noise[:, :3] + 2 * late, noise[:, 3:].cumsum(axis=0)])
    np.savetxt(path, values, delimiter=",", header="a,b,c,u,v", comments="")
    return path


def main():
    unit = min(timed("-c", "import numpy, scipy.special, typer, pandas")[0] for _ in range(3))
    print(f"The unit is {unit:.2f} s.\n")
    print("| Job | 120 rows: first use | Warm | In Python | Many rows | Their time |")
    print("|---|--:|--:|--:|--:|--:|")
    for job, many in JOBS.items():
        if sys.argv[1:] and not any(word in job for word in sys.argv[1:]):
            continue
        with tempfile.TemporaryDirectory() as folder:

            def words(rows, job=job, folder=folder):
                return job.format(n=rows, half=rows // 2, file=data(rows, folder)).split()

            times = [timed("-m", "gpu_cusum", *words(120), cache=folder)[0] for _ in range(2)]
            times.append(float(timed("-c", AGAIN, *words(120), cache=folder)[1].split()[-1]))
            large = timed("-m", "gpu_cusum", *words(many), cache=folder)[0]
        name = " ".join(
            w for w in job.split() if w == job.split()[0] or w in ("--common", "--shift")
        )
        name = "power" if name.startswith("power") else name
        cells = [*(f"{own / unit:.1f}" for own in times), f"{many:,}", f"{large / unit:.1f}"]
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
