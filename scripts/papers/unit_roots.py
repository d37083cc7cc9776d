"""MacKinnon's (2010) Dickey-Fuller and Engle-Granger values, and those of KPSS (1992).

MacKinnon's T counts the rows of the test's regression, so a walk has one more observation.
"""

import math
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from gpu_cusum import critical_values

from .cells import judged

PATHS = 4_000_000
LENGTHS = (25, 35, 50, 70, 100, 200, 500)
# The errors of the printed values. These figures are assumed, since the papers were not at hand.
KPSS_PATHS, SURFACE_ERROR = 50_000, 0.0005


def detrended(y, xp, terms):
    """Less its projection on the first so many powers of time."""
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, y.shape[1]), max(terms, 1), increasing=True))[
        0
    ]
    for column in basis.T[:terms]:
        y = y - (y * xp.asarray(column)).sum(axis=1, keepdims=True) * xp.asarray(column)
    return y


def t_ratio(level, xp, terms):
    x, y = detrended(level[:, :-1], xp, terms), detrended(xp.diff(level, axis=1), xp, terms)
    xx, xy, yy = (x * x).sum(axis=1), (x * y).sum(axis=1), (y * y).sum(axis=1)
    return xy / xp.sqrt((xx * yy - xy * xy) / (y.shape[1] - 1 - terms))


def dickey_fuller(errors, xp, terms):
    # With no constant the statistic depends on where the walk starts, which is at zero.
    return t_ratio(xp.cumsum(errors, axis=1) - errors[:, :1], xp, terms)


def engle_granger(errors, xp):
    walks = xp.cumsum(errors, axis=1)
    walks = walks - walks.mean(axis=1, keepdims=True)
    y, x = walks[:, :, :1], walks[:, :, 1:]
    return t_ratio((y - x @ xp.linalg.solve(x.mT @ x, x.mT @ y))[:, :, 0], xp, 0)


def kpss(errors, xp, terms):
    residuals = detrended(errors, xp, terms)
    return (xp.cumsum(residuals, axis=1) ** 2).mean(axis=1) / (residuals**2).sum(axis=1)


def recomputed(test, setting, lengths):
    """The table, and how many more steps than the printed length it takes."""
    if test == "kpss":
        function = partial(kpss, terms=1 + (setting == "trend"))
        return critical_values(function, lengths, paths=PATHS), 0
    job = {"lengths": [length + 1 for length in lengths], "tail": "lower", "paths": PATHS}
    if test == "adf":
        return critical_values(
            partial(dickey_fuller, terms=["n", "c", "ct"].index(setting)), **job
        ), 1
    return critical_values(engle_granger, series=int(setting[-1]), **job), 1


def table(test, query=None):
    cells = pd.read_csv(Path(__file__).parent / "printed" / "critical-values.csv")
    cells = (
        cells[cells.test == test].query(query or "level > 0").rename(columns={"value": "printed"})
    )
    ours, errors = [], []
    for setting, own in cells.groupby("setting", sort=False):
        lengths = LENGTHS if math.inf in set(own.length) else sorted(set(map(int, own.length)))
        found, more = recomputed(test, setting, lengths)
        for cell in own.itertuples():
            ours.append(found.value(cell.level, cell.length + more))
            theirs = SURFACE_ERROR
            if test == "kpss":
                theirs = found.standard_error(cell.level, LENGTHS[-1]) * math.sqrt(
                    PATHS / KPSS_PATHS
                )
            errors.append(math.hypot(found.standard_error(cell.level, cell.length + more), theirs))
    rounding = 5e-4 if test == "kpss" else 5e-5
    return judged(
        cells.drop(columns="source").assign(rounding=rounding), np.array(ours), np.array(errors)
    )


TABLES = {
    "MacKinnon Dickey-Fuller": partial(table, "adf"),
    "MacKinnon Engle-Granger": partial(table, "engle-granger"),
    "KPSS": partial(table, "kpss"),
}
