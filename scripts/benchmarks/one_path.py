"""Whole warm calls on one core, as multiples of the speed of the same function in a Numba loop.

Usage: python one_path.py [LENGTH ...]
"""

import sys
import time
import warnings

import numba
import numpy as np

from gpu_cusum import critical_values, simulate_study
from gpu_cusum.data import statistics as gallery

DRAWS = 200_000_000


def seconds(call):
    call()
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def by_numba(function, length, paths):
    own = numba.njit(function, fastmath=True)

    @numba.njit
    def loop(generator, count):
        found = np.empty(count)
        for i in range(count):
            found[i] = own(generator.standard_normal(length))
        return np.quantile(found, 0.95)

    return 10 * seconds(lambda: loop(np.random.default_rng(0), paths // 10))


def dickey_fuller(e):
    lagged, change = np.cumsum(e)[:-1], e[1:]
    x, y = lagged - lagged.mean(), change - change.mean()
    xx, xy, yy = (x * x).sum(), (x * y).sum(), (y * y).sum()
    return xy / np.sqrt((xx * yy - xy * xy) / (len(y) - 2))


def range_ratio(e):
    x = np.sort(e)
    return (x[3 * len(e) // 4] - x[len(e) // 4]) / (x[-1] - x[0])


def pettitt(e):
    ranks = np.empty(len(e))
    ranks[np.argsort(e)] = np.arange(1, len(e) + 1)
    return np.abs(np.cumsum(2 * ranks - len(e) - 1)).max()


def threshold(e):
    y = 0.0
    for value in e:
        y = (0.9 if y > 0 else 0.3) * y + value
    return y


@numba.njit
def run_lengths(generator, count):
    found = np.zeros(count)
    for i in range(count):
        total = 0.0
        while total <= 4:
            total = max(total + generator.standard_normal() - 0.5, 0)
            found[i] += 1
    return np.quantile(found, 0.95)


def trial(e, shift):
    y = e + shift
    return {"error": y.mean() - shift, "reject": y.mean() / y.std() * np.sqrt(len(y)) > 1.7}


@numba.njit(fastmath=True)
def study_loop(generator, length, shifts, count):
    sums, y = np.zeros((len(shifts), 3)), np.empty(length)
    for _ in range(count):
        e = generator.standard_normal(length)
        for cell, shift in enumerate(shifts):
            for t in range(length):
                y[t] = e[t] + shift
            mean = y.mean()
            sums[cell, 0] += mean - shift
            sums[cell, 1] += (mean - shift) ** 2
            sums[cell, 2] += mean / y.std() * np.sqrt(length) > 1.7
    return sums


def ours(function, length, paths):
    return seconds(lambda: critical_values(function, length, paths=paths, threads=1))


def study(length, cells, paths):
    grid = {"shift": np.linspace(0, 1, cells)}
    return seconds(lambda: simulate_study(trial, length, grid=grid, paths=paths, threads=1))


def report(name, own, other):
    print(f"{name:34} {own:6.2f} s  {other / own:5.1f} times", flush=True)


def main(lengths):
    generator = np.random.default_rng(0)
    kinds = {
        "sums": (dickey_fuller, dickey_fuller),
        "sorting": (range_ratio, range_ratio),
        "ranks": (gallery.pettitt, pettitt),
        "loops and branches": (threshold, threshold),
    }
    for length in lengths:
        paths, shifts = DRAWS // length, np.linspace(0, 1, 6)
        for kind, (own, peer) in kinds.items():
            report(f"{kind}, T = {length}", ours(own, length, paths), by_numba(peer, length, paths))
        peer = 10 * seconds(
            lambda n=length, s=shifts: study_loop(generator, n, s, DRAWS // n // 10)
        )
        report(f"a study of 6 cells, T = {length}", study(length, 6, paths), peer)
    peer = 10 * seconds(lambda: run_lengths(generator, 100_000))
    report("run lengths", ours(gallery.page_run_length, 5000, 1_000_000), peer)
    report("1,000 cells, against one as large", study(20, 1000, 20_000), study(20, 1, 20_000_000))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main([int(own) for own in sys.argv[1:]] or [20, 100, 2000])
