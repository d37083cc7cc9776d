"""Speed, as ratios of times that are taken in one run.

Jobs take turns, and each keeps its best time, so that a busy machine slows them alike. A job that
is too slow to repeat in full runs on a stated share of the work, and its time is scaled up.
"""

import argparse
import os
import platform
import subprocess
import sys
import time
import warnings
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import peers
from baselines import sup_f_pvalue, tanizaki_bands, three_pvalues

from gpu_cusum import (
    break_test,
    critical_values,
    find_breaks,
    find_bubbles,
    monitor,
    simulate_bounds,
)
from gpu_cusum._backends.native import NativeBackend, chosen_instruction_set
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._models.errors import NORMAL
from gpu_cusum._models.model import Model

LENGTH, PATHS, REPLICATIONS, THREADS = 50, 20_000, 2_000, 2


def bands(length=LENGTH, **options):
    options = {"backend": "native", "threads": THREADS} | options
    return partial(simulate_bounds, length, **options)


def python(*arguments):
    return partial(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True)


def command(line):
    return python("-m", "gpu_cusum", *line.split())


def only_draws():
    """With no process to make, the native kernel stops once it has drawn."""
    with closing(NativeBackend(THREADS, 2**26)) as backend:
        nothing = Simulation(Model(LENGTH, None, NORMAL), (), seed=0)
        backend.crossings(nothing, [], range(PATHS * REPLICATIONS))


def numpy_draws(replications):
    generator = np.random.default_rng(0)
    for _ in range(replications):
        generator.standard_normal((LENGTH, PATHS))


def band_jobs():
    """Each job, and the factor that scales it to the paper's two billion draws."""
    jobs = {
        "standard_normal": (partial(numpy_draws, 50), 40),
        "plain NumPy": (partial(tanizaki_bands, LENGTH, PATHS, 20), 100),
        "generator": (only_draws, 1),
        "tanizaki, the command": (command("bounds 50 --method tanizaki --threads 2"), 1),
        "tanizaki": (bands(method="tanizaki"), 1),
        "tanizaki, one thread": (bands(method="tanizaki", threads=1), 1),
        "tanizaki, numpy backend": (bands(method="tanizaki", backend="numpy", replications=400), 5),
        "calibrated": (bands(), 1),
        "calibrated, one thread": (bands(threads=1), 1),
    }
    ratios = [
        ("plain NumPy", "standard_normal"),
        ("plain NumPy", "tanizaki"),
        ("plain NumPy", "tanizaki, the command"),
        ("plain NumPy", "tanizaki, numpy backend"),
    ]
    for method in ("tanizaki", "calibrated"):
        ratios += [(method, "generator"), (f"{method}, one thread", method)]
    return jobs, ratios


def common_jobs():
    """A draw in other common jobs, against one in the paper's. The longest has ten billion."""
    jobs, ratios = {}, []
    for method in ("tanizaki", "calibrated"):
        jobs[method] = (bands(method=method), 1)
        for length, count in ((LENGTH, REPLICATIONS), (300, 1000), (2000, 250)):
            job = partial(bands, method=method, replications=count)
            cases = {
                "normal": job(length),
                "centred": job(length, sigma="centred"),
                "t:5": job(length, errors="t:5"),
                "t:5 on a trend": job(f"trend:{length}", errors="t:5"),
            }
            for case in list(cases)[length == LENGTH :]:
                name = f"{method}, length {length:,}, {case}"
                jobs[name] = (cases[case], LENGTH * REPLICATIONS / (length * count))
                ratios.append((name, method))
    return jobs, ratios


def standardised(errors, xp):
    return xp.cumsum(errors, axis=1) / xp.sqrt(xp.mean(errors**2, axis=1, keepdims=True))


BASIS = np.linalg.qr(np.vander(np.arange(float(LENGTH)), 2))[0]


def ols_cusum(errors, xp):
    residuals = errors - errors @ xp.asarray(BASIS) @ xp.asarray(BASIS.T)
    variance = xp.sum(residuals**2, axis=1, keepdims=True) / (LENGTH - 2)
    return xp.cumsum(residuals, axis=1) / xp.sqrt(LENGTH * variance)


def function_jobs():
    jobs, ratios = {}, []
    for method in ("tanizaki", "calibrated"):
        own, job = f"a function, {method}", partial(bands, method=method)
        jobs |= {
            f"cusum, {method}": (job(process="cusum"), 1),
            own: (job(process=standardised, compile=True), 1),
            f"{own}, not compiled": (job(process=standardised, compile=False, replications=400), 5),
        }
        ratios += [(own, f"cusum, {method}"), (f"{own}, not compiled", own)]
    written = "ols-cusum, as array code"
    jobs["ols-cusum"] = (bands(f"trend:{LENGTH}", process="ols-cusum", boundary="pointwise"), 1)
    jobs[written] = (bands(process=ols_cusum, compile=True), 1)
    return jobs, [*ratios, (written, "ols-cusum")]


def critical_jobs():
    """Whole calls at length 100, on one CPU. Each peer must find the same 5% value."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    jobs, ratios = {}, []
    for name, (statistic, loop) in peers.STATISTICS.items():
        paths = 1_000_000 if name == "GSADF" else 4_000_000
        jobs[name] = (
            partial(critical_values, statistic, 100, paths=paths, threads=1, backend="native"),
            1,
        )
        ours, share = jobs[name][0](), 50 if name == "GSADF" else 10
        for peer, make, form in (
            ("Numba", peers.by_numba, loop),
            ("JAX", peers.by_jax, statistic),
            ("NumPy", peers.by_numpy, statistic),
        ):
            try:
                job = make(form, 100, paths // share)
            except ImportError:
                print(f"To compare with {peer}, run `pip install '.[benchmark]'` in the checkout.")
                continue
            assert abs(job()[1] - ours.value()) < 4.5 * ours.standard_error() * (1 + share) ** 0.5
            jobs[f"{name}, {peer}"] = (job, share)
            ratios.append((f"{name}, {peer}", name))
    return jobs, ratios


def bubble_jobs():
    """Numba has one thread here, so the ratio is to one of ours."""
    walk = np.random.default_rng(0).standard_normal(6000).cumsum()
    jobs = {f"bubbles, T = {n:,}": on(find_bubbles, [walk[:n]]) for n in (1000, 6000)}
    one = "bubbles, T = 1,000, one thread"
    jobs[one] = (partial(find_bubbles, walk[:1000], backend="native", threads=1), 1)
    try:
        jobs["Numba"] = (peers.by_numba(peers.gsadf_loop, 1000, 200), 10)
    except ImportError:
        return jobs, []
    return jobs, [("Numba", one)]


def quadrature_jobs():
    jobs, ratios = {}, []
    for length in (10, LENGTH, 200, 1000):
        names = f"calibrated, length {length:,}", f"exact, length {length:,}"
        jobs[names[0]] = (bands(length), 1)
        jobs[names[1]] = (partial(simulate_bounds, length, method="exact"), 1)
        ratios.append(names)
    return jobs, ratios


def compiler_jobs():
    """The same jobs in this build and in that of the Python that GPU_CUSUM_OTHER names."""
    jobs, ratios = {}, []
    for line in ("bounds 50", "bounds 50 --method tanizaki"):
        words = ["-I", "-m", "gpu_cusum", *f"{line} --backend native --threads 2".split()]
        other = partial(
            subprocess.run, [os.environ["GPU_CUSUM_OTHER"], *words], check=True, capture_output=True
        )
        jobs |= {line: (python(*words), 1), f"{line}, the other build": (other, 1)}
        ratios.append((f"{line}, the other build", line))
    return jobs, ratios


def start_jobs():
    imports = "import numpy, scipy.special, typer"
    pairs = {
        "bounds 50 -n 1": imports,
        "test example:nile --y flow --time year": f"{imports}, pandas",
    }
    jobs = {line: (command(line), 1) for line in pairs}
    return jobs | {line: (python("-c", line), 1) for line in pairs.values()}, list(pairs.items())


def regression(observations, series=1, columns=3, shift=0):
    generator = np.random.default_rng(0)
    regressors = generator.standard_normal((observations, columns))
    regressors[:, 0] = 1
    late = np.arange(observations)[:, None] >= observations // 2
    return generator.standard_normal((observations, series)) + shift * late, regressors


def on(function, data, **options):
    return partial(function, *data, backend="native", threads=THREADS, **options), 1


def exact_jobs():
    (y, regressors), sizes = regression(100), (1_000, 10_000, 100_000)
    exact = partial(on, break_test, robust=False)
    jobs = {
        "plain NumPy tests": (partial(three_pvalues, y[:, 0], regressors, 99_999), 1),
        "tests": exact(regression(100)),
        "tests of 1,000 series": exact(regression(100, 1000)),
        "plain NumPy sup-f": (partial(sup_f_pvalue, y[:, 0], regressors, 99_999), 1),
        "sup-f": exact(regression(100), process="sup-f"),
        **{
            f"9,999 paths, T = {n:,}": on(break_test, regression(n), paths=9_999, robust=False)
            for n in sizes
        },
    }
    return jobs, [
        ("plain NumPy tests", "tests"),
        ("tests of 1,000 series", "tests"),
        ("plain NumPy sup-f", "sup-f"),
        ("9,999 paths, T = 10,000", "9,999 paths, T = 1,000"),
        ("9,999 paths, T = 100,000", "9,999 paths, T = 10,000"),
    ]


def robust_jobs():
    jobs, ratios = (
        {"1,000 series with no break": on(break_test, regression(100, 1000), auto=False)},
        [],
    )
    for size in (100, 10_000):
        data, name = regression(size, shift=3), f"a break, T = {size:,}"
        jobs |= {
            name: on(break_test, data, auto=False),
            f"{name}, no-robust": on(break_test, data, robust=False),
            f"{name}, auto": on(break_test, data, auto=True),
        }
        ratios += [(name, f"{name}, no-robust"), (f"{name}, auto", name)]
    return jobs, [*ratios, ("1,000 series with no break", "a break, T = 100")]


def dating_jobs():
    jobs, ratios = {}, []
    for size in (200, 2_000):
        data = regression(size, shift=3)
        jobs |= {
            f"breaks, T = {size:,}": on(find_breaks, data, auto=False),
            f"test, T = {size:,}": on(break_test, data, auto=False),
        }
        ratios.append((f"breaks, T = {size:,}", f"test, T = {size:,}"))
    try:
        from ruptures import KernelCPD
    except ImportError:
        print("To compare with ruptures, run `pip install '.[benchmark]'` in the checkout.")
        KernelCPD = None

    def peer(y):
        KernelCPD(kernel="linear", min_size=int(0.15 * len(y))).fit(y).predict(n_bkps=5)

    for size, columns in ((20_000, 1), (2_000, 3)):
        data = regression(size, columns=columns, shift=1)
        name = f"5 breaks, T = {size:,}, k = {columns}"
        jobs[name] = on(find_breaks, data, breaks=5)
        if KernelCPD:
            jobs[f"ruptures, a mean, T = {size:,}"] = (partial(peer, data[0]), 1)
            ratios.append((f"ruptures, a mean, T = {size:,}", name))
    return jobs, ratios


def monitor_jobs():
    monitoring = partial(on, monitor, history=100, auto=False)
    jobs = {
        "monitor, normal": monitoring(regression(200), errors="normal"),
        "monitor, normal, 10,000 series": monitoring(regression(200, 10_000), errors="normal"),
        "monitor": monitoring(regression(200)),
        "test": on(break_test, regression(200), auto=False),
    }
    return jobs, [("monitor, normal, 10,000 series", "monitor, normal"), ("monitor", "test")]


def growth_jobs():
    jobs, ratios = {}, []
    for method in ("tanizaki", "calibrated"):
        larger = {
            f"{method}, 10 x length": bands(10 * LENGTH, method=method),
            f"{method}, 10 x m": bands(method=method, paths=10 * PATHS),
            f"{method}, 10 x n": bands(method=method, replications=10 * REPLICATIONS),
        }
        jobs |= {name: (job, 1) for name, job in {method: bands(method=method), **larger}.items()}
        ratios += [(name, method) for name in larger]
    return jobs, ratios


def compare(jobs, ratios, rounds):
    best = dict.fromkeys(jobs, np.inf)
    break_test(*regression(20))  # pays for the imports
    for _ in range(rounds):
        for name, (job, factor) in jobs.items():
            # Short jobs repeat for a second, since BLAS's threads spin on after the job before.
            deadline = time.perf_counter() + 1
            while (started := time.perf_counter()) < deadline:
                job()
                best[name] = min(best[name], factor * (time.perf_counter() - started))
    for name, (_, factor) in jobs.items():
        scaled = "" if factor == 1 else f"  (scaled from a job {1 / factor:g} times the size)"
        print(f"{best[name]:9.3f} s  {name}{scaled}")
    for slow, fast in ratios:
        print(f"{best[slow] / best[fast]:9.2f} x  {slow} / {fast}")
    print(flush=True)


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.machine()


def main():
    usual = {
        "bands": band_jobs,
        "common": common_jobs,
        "function": function_jobs,
        "exact": quadrature_jobs,
        "start": start_jobs,
        "tests": exact_jobs,
        "robust": robust_jobs,
        "breaks": dating_jobs,
        "monitor": monitor_jobs,
        "bubbles": bubble_jobs,
    }
    # This one holds the process to one CPU, so it comes last.
    last = {"critical": critical_jobs}
    parts = usual | last | {"growth": growth_jobs, "compilers": compiler_jobs}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", choices=parts, action="append", help="by default, all but growth and compilers"
    )
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    print(f"{processor()}, {chosen_instruction_set()}, {THREADS} threads, NumPy {np.__version__}\n")
    warnings.simplefilter("ignore")
    for name in arguments.only or [*usual, *last]:
        compare(*parts[name](), arguments.rounds)


if __name__ == "__main__":
    main()
