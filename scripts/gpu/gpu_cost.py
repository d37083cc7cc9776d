"""What the GPU kernels of `bounds` execute, counted from their machine code with no GPU.

The job runs on the CPU, which records the paths and the plan of every pass. Each plan then goes
through its kernel for sm_86, for some paths on one interpreted warp, and the outcome must equal
the CPU's. A warp's instruction serves 32 paths, so these are instructions a thread. They are
counts, and so are the bytes of scratch that a draw moves. The draws a second are estimates from
these two, and no timings. The times to compile are this CPU's. The last line is JSON.
"""

import argparse
import json
import re
import threading
import time
import warnings
from collections import defaultdict
from contextlib import closing
from functools import cache, partial
from unittest import mock

import numpy as np
from machine_code import compile_for, constant_banks, listings, registers
from warp import LANES, Warp

from gpu_cusum import (
    bounds_table,
    break_test,
    critical_values,
    find_breaks,
    monitor,
    nile,
    simulate_bounds,
)
from gpu_cusum._backends.cuda.builds import (
    DRAWS,
    SHORT_KERNELS,
    TAILS,
    Build,
    build_for,
    shared_floats,
)
from gpu_cusum._backends.layout import BLOCK, Feature
from gpu_cusum._backends.native import NativeBackend
from gpu_cusum._backends.plan import column_height
from gpu_cusum._models.processes import ProcessCode

PATHS, ARCHITECTURE = 20_000 * 2_000, "86"
JOBS = {
    "calibrated": partial(simulate_bounds, 50),
    "tanizaki": partial(simulate_bounds, 50, method="tanizaki"),
    "calibrated 200": partial(simulate_bounds, 200),
    "calibrated 1000": partial(simulate_bounds, 1000),
    "tanizaki 200": partial(simulate_bounds, 200, method="tanizaki"),
    **{
        f"compiled {n}": partial(critical_values, "example:dickey_fuller", n, paths=PATHS)
        for n in (50, 100, 1000)
    },
}
FIRST_RUNS = {
    "bounds 50": partial(simulate_bounds, 50, replications=8),
    "bounds 50 --method tanizaki": partial(simulate_bounds, 50, method="tanizaki", replications=8),
    "bounds 200": partial(simulate_bounds, 200, replications=8),
    "bounds 10:60": partial(bounds_table, "10:60", replications=8),
    "critical": partial(critical_values, "example:dickey_fuller", 100),
    "test": partial(break_test, nile()),
    "breaks": partial(find_breaks, nile()),
    "monitor": partial(monitor, nile(), history=25),
}
# A pass that matters is followed for this many steps of each lane.
STEPS = 1200
KERNELS = {"replicate": "collect", "gather_tails": "collect", "tail_keys": "collect"}
# An RTX 3080 issues at most so many instructions a second, and moves so many bytes.
INSTRUCTIONS, BYTES = 1.5e13, 7.6e11
# The threads that a multiprocessor of sm_86 holds, its registers and its shared memory.
THREADS, REGISTERS, SHARED = 1536, 65536, 100 * 1024
OPT_IN = SHARED - 1024


def passes(job):
    """By kernel and plan: the simulation, the plan, and how many paths it takes."""
    found, call, lock = {}, NativeBackend._call, threading.Lock()

    def recorded(backend, kernel, simulation, plan, paths, *arguments):
        key = (KERNELS.get(kernel, kernel), plan.ints.tobytes(), plan.reals.tobytes())
        count = len(paths) * (arguments[0] if kernel == "replicate" else 1)
        with lock:
            found[key] = (simulation, plan, count + found.get(key, (0,))[-1])
        call(backend, kernel, simulation, plan, paths, *arguments)

    with mock.patch.object(NativeBackend, "_call", recorded), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        job(backend="native")
    return [(key[0], *own) for key, own in found.items()]


@cache
def compiled(build, architecture=ARCHITECTURE):
    """The cubin, the assembler's report, and the CPU-seconds that they took."""
    started = time.process_time()
    return *compile_for(architecture, build.source), time.process_time() - started


def builds_of(job):
    """All that a first run compiles, its self-checks included."""
    builds = {build_for(kernel, own, plan.outputs, OPT_IN) for kernel, own, plan, _ in passes(job)}
    return builds | {DRAWS} | ({TAILS} if any(b.kernel == "collect" for b in builds) else set())


def spilt(report):
    return sum(map(int, re.findall(r"(\d+) bytes (?:spill|stack)", report)))


def occupancy(report, dynamic):
    (used,) = registers(report).values()
    shared = max(map(int, re.findall(r"(\d+) bytes smem", report)), default=0) + 1024 + dynamic
    blocks = min(REGISTERS // (BLOCK * -(-used // 8) * 8), SHARED // shared, THREADS // BLOCK)
    return blocks * BLOCK / THREADS


def outputs(kernel, plan, paths, length):
    """The arguments that are particular to the kernel, and those of its twin on the CPU."""
    if kernel in ("scores", "trajectories"):
        out = np.zeros((plan.outputs, paths), np.float32)
        return [out, np.int64(paths)], [out.copy()]
    if kernel == "collect":
        keys, held = np.zeros((3 * length, paths), np.uint64), np.zeros(3 * length, np.uint32)
        twin = [np.zeros(keys.shape, np.float32), held.copy(), paths, np.zeros(1, np.uint8)]
        return [np.int64(paths), keys, held, np.int64(paths)], twin
    counts = np.zeros(plan.outputs, np.int64)
    # The counts of a distribution are followed by a path for each.
    more = [np.zeros(plan.outputs, np.int64)] * (kernel != "histogram")
    return [np.tile(counts, 2), np.int32(plan.outputs)], [counts, *more]


def cost_of_a_draw(kernel, simulation, plan, rounds):
    """The instructions, and the bytes of scratch."""
    build = build_for(kernel, simulation, plan.outputs, OPT_IN)
    paths = rounds * LANES
    length = simulation.model.length
    ours, theirs = outputs(kernel, plan, paths, length)
    span = [np.uint64(0), np.int64(0), np.int64(paths), np.int32(rounds)]
    if build.file == "paths":
        height = column_height(simulation)
        scratch = np.zeros(LANES * height, np.float32)
        span = [scratch, np.int64(height), np.int32(-1), np.zeros(2, np.uint64), *span]
    cubin = compiled(build)[0]
    warp = Warp(
        listings(cubin)[kernel],
        constant_banks(cubin, kernel),
        [plan.ints.copy(), plan.reals.copy(), *span, *ours],
    )
    issued, scratch = warp.run().total(), warp.moved[2] * (build.file == "paths")
    with closing(NativeBackend(1, 2**26)) as backend:
        twin = "gather_tails" if kernel == "collect" else kernel
        backend._call(twin, simulation, plan, range(paths), *theirs)
    found, expected = (
        (ours[2], theirs[1]) if kernel == "collect" else (ours[0][: len(theirs[0])], theirs[0])
    )
    np.testing.assert_allclose(found, expected, rtol=1e-5)
    return issued / (rounds * length), scratch / (paths * length)


def spills_everywhere():
    pair = frozenset({ProcessCode.CUSUM, ProcessCode.CUSUMSQ})
    everything = frozenset(ProcessCode) - {ProcessCode.SUPPLIED}
    builds = {build for job in FIRST_RUNS.values() for build in builds_of(job)}
    for kernel in SHORT_KERNELS:
        builds |= {
            Build("short", kernel, pair, Feature(0), *own) for own in ((52, 0), (64, -1), (64, 1))
        }
        builds |= {Build("long", kernel, pair, sampler=sampler) for sampler in (-1, 0, 1)}
        builds.add(Build("paths", kernel, pair))
        builds.add(Build("paths", kernel, everything, ~Feature(0)))
    for architecture in ("75", "86", "90", "120"):
        spills = {b: n for b in builds if (n := spilt(compiled(b, architecture)[1]))}
        print(f"sm_{architecture}: {len(builds)} builds, spilling {spills or 'none'}", flush=True)


def compile_times():
    print("| First run of | Builds | CPU-seconds to compile | Bytes spilt |\n|---|--:|--:|--:|")
    for name, job in FIRST_RUNS.items():
        _, reports, seconds = zip(*map(compiled, builds_of(job)), strict=True)
        print(f"| `{name}` | {len(reports)} | {sum(seconds):.1f} | {sum(map(spilt, reports))} |")


def count(name, job):
    """Prints a row for each kernel, and returns the instructions and bytes of a draw of the job."""
    sums, reports, shared = defaultdict(lambda: np.zeros(3)), {}, 0
    for kernel, simulation, plan, paths in passes(job):
        rounds = max(2, STEPS // simulation.model.length) if paths > 10**6 else 1
        sums[kernel] += paths * np.array([1, *cost_of_a_draw(kernel, simulation, plan, rounds)])
        build = build_for(kernel, simulation, plan.outputs, OPT_IN)
        reports[kernel] = compiled(build)[1]
        if build.on_chip:
            model, program = simulation.model, simulation.supplied.program
            shared = 4 * BLOCK * shared_floats(build.on_chip, model, program)
    for kernel, (paths, issued, moved) in sums.items():
        report = reports[kernel]
        assert not spilt(report), report
        print(
            f"| {name} | `{kernel}` | {registers(report)[kernel]} | "
            f"{occupancy(report, shared):.0%} | {paths:,.0f} | "
            f"{issued / paths:.1f} | {moved / paths:.1f} |",
            flush=True,
        )
    return (sum(sums.values())[1:] / PATHS).round(1).tolist()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="also look for spills on every target")
    if parser.parse_args().all:
        spills_everywhere()
    compile_times()
    print("\n| Job | Kernel | Registers | Occupancy | Paths | Instructions | Bytes of scratch |")
    print("|---|---|--:|--:|--:|--:|--:|")
    totals = {name: count(name, job) for name, job in JOBS.items()}
    print("\n| Job | Instructions a draw | Bytes a draw | Estimated billions of draws a second |")
    print("|---|--:|--:|--:|")
    for name, (issued, moved) in totals.items():
        billions = 1e-9 / max(issued / INSTRUCTIONS, moved / BYTES)
        print(f"| {name} | {issued} | {moved} | {billions:.0f} |")
    print("\nAll of those passes, for each of the job's draws:")
    figures = {name: own[0] for name, own in totals.items()}
    print(json.dumps(figures | {f"{name} bytes": own[1] for name, own in totals.items()}))


if __name__ == "__main__":
    main()
