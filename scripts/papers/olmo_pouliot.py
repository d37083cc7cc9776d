"""Olmo and Pouliot (2008): the appendix, and Tables I to VI.

The paper gives neither the law of X nor its numbers of runs. Its figures in Tables I to VI are
multiples of 1/500, so they are taken to come from 500. X is normal with a mean of 1 and a standard
deviation of 5, which was inferred from Table VI.
"""

from functools import partial

import numpy as np
import pandas as pd

from gpu_cusum import simulate_power
from gpu_cusum._models.boundaries import DEFAULT_NU
from gpu_cusum._models.errors import NORMAL
from gpu_cusum._models.model import Model
from gpu_cusum._models.processes import process_named

from .cells import judged, judged_shares, pooled, printed

# The scatter of the appendix's quantiles about a smooth curve suggests about this many runs.
APPENDIX_RUNS = 10_000


def appendix(query=None):
    """The whole distribution, where the public functions give only its upper half."""
    cells = printed("olmo-pouliot-appendix", query)
    tail = process_named("u-slope").conventional_tail(
        Model(100, None, NORMAL), "weighted", DEFAULT_NU
    )
    ours = 1 - tail(cells.x.to_numpy())
    return judged(cells, ours, np.sqrt(ours * (1 - ours) / APPENDIX_RUNS))


def power_table(number, errors, direction, query=None):
    cells, found = printed(f"olmo-pouliot-{number}", query, across="observations"), []
    # The paper's chi-square errors keep their variance of 2.
    per_sigma = np.array(direction) / np.sqrt(2 if errors == "chi2:1" else 1)
    for count, own in cells.groupby("observations"):
        runs = [
            simulate_power(
                np.random.default_rng(seed).normal(1, 5, count),
                shift=own["shift"].unique(),
                at=own["at"].unique(),
                direction=per_sigma,
                process=own.process.unique(),
                method="conventional",
                errors=errors,
                paths=1000,
                seed=seed,
            ).to_frame()
            for seed in range(100)
        ]
        found.append(pooled(runs).assign(observations=count))
    return judged_shares(cells, pd.concat(found), 500)


TABLES = {"Olmo-Pouliot appendix": appendix} | {
    f"Olmo-Pouliot {number}": partial(power_table, number, errors, direction)
    for numbers, errors, direction in [
        (("I", "II"), "chi2:1", (1, 0)),
        (("III", "IV"), "normal", (1, 0)),
        (("V", "VI"), "chi2:1", (0, 1)),
    ]
    for number in numbers
}
