"""What the GPU kernels of `bounds 50` execute, counted from their machine code with no GPU.

The job runs on the CPU, which records the paths and the plan of every pass. Each plan then goes
through its kernel for sm_86, for some paths on one interpreted warp, and the outcome must equal
the CPU's. A warp's instruction serves 32 paths, so these are instructions a thread. They are
counts, and no timings. The last line is JSON.
"""

import argparse
import json
import re
from collections import defaultdict
from contextlib import closing
from itertools import product
from unittest import mock

import numpy as np
from machine_code import compile_for, listings, registers
from warp import LANES, Warp

from gpu_cusum import simulate_bounds
from gpu_cusum._backends.kernels.sources import Variant, cuda_source
from gpu_cusum._backends.native.backend import NativeBackend

LENGTH, DRAWS, ARCHITECTURE = 50, 50 * 20_000 * 2_000, "86"
MAX_ROUNDS = 24
KERNELS = {"replicate": "collect", "gather_tails": "collect"}


def passes(method, replications=2000):
    """By kernel and plan: the simulation, the plan, and how many paths it takes."""
    found, call = {}, NativeBackend._call

    def recorded(backend, kernel, simulation, plan, paths, *arguments):
        key = (KERNELS.get(kernel, kernel), plan.ints.tobytes(), plan.reals.tobytes())
        count = len(paths) * (arguments[0] if kernel == "replicate" else 1)
        found[key] = (simulation, plan, count + found.get(key, (0,))[-1])
        call(backend, kernel, simulation, plan, paths, *arguments)

    with mock.patch.object(NativeBackend, "_call", recorded):
        simulate_bounds(
            LENGTH, method=method, replications=replications, backend="native", threads=1
        )
    return [(key[0], *own) for key, own in found.items()]


def outputs(kernel, plan, paths):
    """The arguments that are particular to the kernel, and those of its twin on the CPU."""
    if kernel == "scores":
        out = np.zeros((plan.outputs, paths), np.float32)
        return [out, np.int64(paths)], [out.copy()]
    if kernel == "collect":
        keys, held = np.zeros((3 * LENGTH, paths), np.uint64), np.zeros(3 * LENGTH, np.uint32)
        twin = [np.zeros(keys.shape, np.float32), held.copy(), paths, np.zeros(1, np.uint8)]
        return [np.int64(paths), keys, held, np.int64(paths)], twin
    counts = np.zeros(plan.outputs, np.int64)
    return [counts, np.int32(plan.outputs)], [counts.copy()]


def instructions_a_draw(listing, kernel, simulation, plan, rounds):
    paths = rounds * LANES
    ours, theirs = outputs(kernel, plan, paths)
    span = np.uint64(0), np.int64(0), np.int64(paths)
    issued = Warp(listing, [plan.ints.copy(), plan.reals.copy(), *span, *ours]).run()
    with closing(NativeBackend(1, 2**26)) as backend:
        twin = "gather_tails" if kernel == "collect" else kernel
        backend._call(twin, simulation, plan, range(paths), *theirs)
    found, expected = (ours[2], theirs[1]) if kernel == "collect" else (ours[0], theirs[0])
    np.testing.assert_allclose(found, expected, rtol=1e-5)
    return issued.total() / (rounds * LENGTH), issued["LDG"] / (rounds * LENGTH)


def spills_everywhere():
    variants = [None, *(Variant(length, sampler) for length in (50, 64) for sampler in (0, 1))]
    for architecture, variant in product(("75", "86", "90", "120"), variants):
        report = compile_for(architecture, cuda_source(variant))[1]
        spilt = sum(map(int, re.findall(r"(\d+) bytes (?:spill|stack)", report)))
        print(f"sm_{architecture}, {variant or 'general'}: {spilt} bytes spilt", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="also look for spills on every target")
    if parser.parse_args().all:
        spills_everywhere()
    cubin, report = compile_for(ARCHITECTURE, cuda_source(Variant(LENGTH, 0)))
    code, used, totals = listings(cubin), registers(report), {}
    print("| Method | Kernel | Registers | Paths | Instructions a draw | Global loads a draw |")
    print("|---|---|--:|--:|--:|--:|")
    for method in ("calibrated", "tanizaki"):
        sums = defaultdict(lambda: np.zeros(3))
        for kernel, simulation, plan, paths in passes(method):
            rounds = MAX_ROUNDS if paths > 10**6 else 1
            costs = instructions_a_draw(code[kernel], kernel, simulation, plan, rounds)
            sums[kernel] += paths * np.array([1, *costs])
        for kernel, (paths, issued, loads) in sums.items():
            figures = f"{paths:,.0f} | {issued / paths:.1f} | {loads / paths:.2f}"
            print(f"| `{method}` | `{kernel}` | {used[kernel]} | {figures} |")
        totals[method] = round(sum(own[1] for own in sums.values()) * LENGTH / DRAWS, 1)
    print("\nAll of those passes, for each of the job's two billion draws:")
    print(json.dumps(totals))


if __name__ == "__main__":
    main()
