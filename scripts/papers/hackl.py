"""Hackl (1986): Tables 1 and 2."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from gpu_cusum import simulate_power
from gpu_cusum._models.asymptotics import critical_value
from gpu_cusum._models.processes.cusum import hunter_bound

from .cells import judged, judged_shares, printed


def pairs_value(length, alpha):
    """From the most correlated pairs. They hold cycles, so the product does not offer this."""
    earlier, later = np.triu_indices(length, 1)
    largest = np.sort(np.sqrt((earlier + 1) / (later + 1)))[1 - length :]
    return critical_value(partial(hunter_bound, correlations=largest), alpha)


def table_1(query=None):
    values, shares = (printed("hackl-1", query, value=name) for name in ("value", "percent"))
    ours = np.array(list(map(pairs_value, values.length, values.alpha)))
    return pd.concat(
        [
            judged(values.drop(columns="percent").assign(figure="c"), ours, 0),
            judged(shares.drop(columns="value").assign(figure="P"), 200 * stats.norm.sf(ours), 0),
        ]
    )


def table_2(query=None):
    """The paper's T and t* count recursive residuals, so there is one more observation."""
    cells, found = printed("hackl-2", query, across="shift", unit=0.01), []
    values = printed("hackl-1", value="value").set_index(["length", "alpha"]).printed
    for (length, boundary, alpha, at), _ in cells.groupby(["length", "boundary", "alpha", "at"]):
        level = alpha
        if boundary == "sqrt":
            # The level at which the product's bound has the paper's critical value.
            chain = np.sqrt(np.arange(1, length) / np.arange(2, length + 1))
            level = float(hunter_bound(np.array(values[length, alpha]), chain))
        result = simulate_power(
            f"constant:{length + 1}",
            shift=[0, 1, 2],
            at=int(at * length) + 1,
            process="cusum",
            sigma="centred",
            boundary=boundary,
            method="conventional",
            alpha=level,
            paths=200_000,
        )
        found.append(result.to_frame().assign(length=length, alpha=alpha, at=at))
    return judged_shares(cells, pd.concat(found), np.where(cells["shift"] == 0, 10_000, 2000))


TABLES = {"Hackl 1": table_1, "Hackl 2": table_2}
