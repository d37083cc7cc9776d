"""Printed tables as rows of cells, and their comparison with recomputed ones."""

from pathlib import Path

import numpy as np
import pandas as pd

STANDARD_ERRORS = 4


def printed(name, query=None, across=None, value="printed", unit=1):
    """One row for each cell. `across` names what the numbered columns of the file stand for."""
    cells = pd.read_csv(Path(__file__).parent / "printed" / f"{name}.csv", dtype=str)
    if across:
        keys = [column for column in cells if not column[0].isdigit()]
        cells = cells.melt(keys, var_name=across, value_name=value).dropna()
    # A table has as many decimals as most of its cells show.
    decimals = cells[value].str.partition(".")[2].str.len().mode().max()
    for column in cells.columns.difference(["process", "boundary", "method"]):
        cells[column] = pd.to_numeric(cells[column])
    cells = cells.assign(printed=cells.pop(value) * unit, rounding=0.5 * unit / 10**decimals)
    return (cells.query(query) if query else cells).reset_index(drop=True)


def judged(cells, ours, error):
    """`error` is the standard error of the difference."""
    gap = (cells.printed - ours).abs()
    agrees = gap <= STANDARD_ERRORS * error + cells.rounding * (1 + 1e-9)
    return cells.drop(columns="rounding").assign(ours=ours, error=error, gap=gap, agrees=agrees)


def judged_shares(cells, found, trials):
    """`found` has a `power` and `power_se` for each cell, whose figure came from `trials` runs."""
    keys = [key for key in cells if key in found]
    both = cells.merge(found, "left", keys, validate="one_to_one")
    if both.power.isna().any():
        raise LookupError("some cells were not recomputed")
    share = both.power.clip(1 / trials, 1 - 1 / trials)
    return judged(cells, both.power, np.sqrt(share * (1 - share) / trials + both.power_se**2))


def pooled(frames):
    """The mean power over independent runs of one grid."""
    powers = np.array([frame.power for frame in frames])
    errors = powers.std(axis=0, ddof=1) / np.sqrt(len(frames))
    return frames[0].assign(power=powers.mean(axis=0), power_se=errors)
