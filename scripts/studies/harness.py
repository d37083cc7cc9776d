"""What the studies of size and power share: batches on every core, and Markdown tables."""

import argparse
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context

import numpy as np

BATCH = 50


# What the several figures in a cell of the table at hand stand for.
_parts = []


def _line(cells):
    return "| " + " | ".join(cells) + " |"


def headings_of(cells, parts=(), labels=1):
    """Each column after the `labels` becomes one for each of the `parts`."""
    split = [f"{cell}: {part}" for cell in cells[labels:] for part in parts] or cells[labels:]
    return _line([*cells[:labels], *split]) + "\n|" + "---|" * (labels + len(split))


def row(label, *cells):
    figures = (str(cell).replace(" / ", " | ") if _parts else str(cell) for cell in cells)
    print(_line([str(label), *figures]), flush=True)


def heading(*cells, parts=(), labels=1):
    _parts[:] = parts
    print("\n" + headings_of(cells, parts, labels))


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
