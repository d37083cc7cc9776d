"""Olmo and Pouliot's (2008) Tables II and IV, as their runs seem to have been made.

Three of their tests differ from what the paper's text gives. This is an inference of why, in plain
NumPy: tau is (t - 1) / T in equations 30 and 31, whose second is not centred, the errors are
centred, and the fluctuation test has the critical value for one coefficient.
"""

from functools import partial

import numpy as np
import pandas as pd

from gpu_cusum._models.asymptotics import bridge_tail, critical_value
from gpu_cusum._models.boundaries import DEFAULT_NU

from .cells import judged_shares, printed

DIFFERING = ("u-intercept", "u-simultaneous", "fluctuation")
ONE_COEFFICIENT, RUNS = 1.358, 10_000


def rejections(x, y):
    """Of [run, t] samples: the share that each test rejects at 5%."""
    count = y.shape[1]
    t = np.arange(1, count + 1)
    centred = x - x.mean(axis=1, keepdims=True)
    slope = (centred * y).sum(axis=1, keepdims=True) / (centred**2).sum(axis=1, keepdims=True)
    levels = y - slope * x
    residuals = levels - levels.mean(axis=1, keepdims=True)
    squares, tau = residuals**2, (t - 1) / count

    def weighted(values):
        sums = values.cumsum(axis=1) / (values.std(axis=1, keepdims=True) * np.sqrt(count))
        return (sums - tau * sums[:, -1:])[:, 1:] / (tau * (1 - tau))[1:] ** DEFAULT_NU

    rho = ((residuals * squares).mean(axis=1) / residuals.std(axis=1) / squares.std(axis=1))[
        :, None
    ]
    both = (weighted(levels) - rho * weighted(squares)) / np.sqrt(1 - rho**2)
    limit = critical_value(bridge_tail("weighted", DEFAULT_NU, bridges=1), 0.05)

    design = np.stack([np.ones_like(x), x], axis=-1)
    products = (design[..., :, None] * design[..., None, :]).cumsum(axis=1)[:, 1:]
    estimates = np.linalg.solve(products, (design * y[..., None]).cumsum(axis=1)[:, 1:, :, None])
    sizes, directions = np.linalg.eigh(products[:, -1:])
    root = (directions * np.sqrt(sizes)[..., None, :]) @ directions.swapaxes(-1, -2)
    distances = np.abs(root @ (estimates - estimates[:, -1:])).max(axis=(2, 3)) * t[1:] / count
    sigma = np.sqrt(squares.sum(axis=1) / (count - 2))
    return {
        "u-intercept": (np.abs(weighted(levels)).max(axis=1) > limit).mean(),
        "u-simultaneous": (np.abs(both).max(axis=1) > limit).mean(),
        "fluctuation": (distances.max(axis=1) / sigma > ONE_COEFFICIENT).mean(),
    }


def as_run(number, query=None):
    cells = printed(f"olmo-pouliot-{number}", query, across="observations")
    cells, generator, found = cells[cells.process.isin(DIFFERING)], np.random.default_rng(0), []
    for (count, at, shift), _ in cells.groupby(["observations", "at", "shift"]):
        x, errors = generator.normal(1, 5, (RUNS, count)), generator.standard_normal((RUNS, count))
        y = 1 + shift * (np.arange(count) >= int(at * count)) + x
        for process, power in rejections(
            x, y + (errors**2 - 1 if number == "II" else errors)
        ).items():
            found.append((process, count, at, shift, power, np.sqrt(power * (1 - power) / RUNS)))
    columns = ["process", "observations", "at", "shift", "power", "power_se"]
    return judged_shares(cells.reset_index(drop=True), pd.DataFrame(found, columns=columns), 500)


TABLES = {f"Olmo-Pouliot {number} as run": partial(as_run, number) for number in ("II", "IV")}
