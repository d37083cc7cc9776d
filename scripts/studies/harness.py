"""What the studies of size and power share: batches on every core, and Markdown tables."""

import argparse
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context

import numpy as np

BATCH = 50


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells):
    print()
    row(*cells)
    print("|" + "---|" * len(cells))


@cache
def _pool():
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    return ProcessPoolExecutor(
        mp_context=get_context("spawn"), initializer=partial(warnings.simplefilter, "ignore")
    )


def outcomes(batch, series, *arguments):
    """[series, figure] from batch(*arguments, seed), which makes and judges BATCH series.

    Each batch has its own seed and regressors, so that the errors of both average out.
    """
    found = _pool().map(partial(batch, *arguments), range(max(1, series // BATCH)))
    return np.concatenate([np.array(own, float) for own in found])


def percent(found, digits=1):
    return " / ".join(
        f"{100 * share:.{digits}f}" for share in np.atleast_1d(np.mean(found, axis=0))
    )


def main(description, tables, series):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", choices=tables, action="append")
    parser.add_argument("--series", type=int, default=series, help="in each cell")
    arguments = parser.parse_args()
    for name in arguments.only or tables:
        tables[name](arguments.series)
