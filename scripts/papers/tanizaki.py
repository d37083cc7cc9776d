"""Tanizaki (1995): Tables 1 to 5 and Figures 1 to 4."""

from functools import cache, partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gpu_cusum import simulate_bounds, simulate_power
from gpu_cusum._backends.choose import Workload
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._bands.tanizaki import evaluate, live_points
from gpu_cusum._engine.runner import Resources, running
from gpu_cusum._models.errors import NORMAL
from gpu_cusum._models.model import Model
from gpu_cusum._models.processes import process_named

from .cells import judged, judged_shares, pooled, printed

M, N = 20_000, 2_000


@cache
def paper_bands(length):
    return simulate_bounds(length, method="tanizaki", paths=M, replications=N)


def crossing_shares(process, levels, replications):
    """f(level) in each replication at length 50. The public trace has it only at its own levels."""
    simulation = Simulation(Model(50, None, NORMAL), (process_named(process),), seed=0)
    points, counts = live_points(simulation), np.round(np.array(levels) * M).astype(int)[:, None]
    with running(Resources(), {}, lambda *_: None, Workload(replications * M * 50)) as runner:
        found = [
            evaluate(runner, str(i), simulation, points, counts, range(i * M, (i + 1) * M))[1]
            for i in range(replications)
        ]
    return np.array(found)[..., 0] / M


def table_1(query=None):
    cells = printed("tanizaki-1", query, across="length")
    job = {"process": "cusumsq", "method": "conventional", "replications": 1}
    ours = [
        simulate_bounds(cell.length, alpha=cell.alpha, **job)["cusumsq"].critical_value
        for cell in cells.itertuples()
    ]
    return judged(cells, ours, 0)


def table_2(query=None):
    parts = []
    for process, cells in printed("tanizaki-2", query).groupby("process"):
        shares = crossing_shares(process, cells.level, 50)
        ours, spread = shares.mean(axis=0), shares.std(axis=0, ddof=1)
        # The level is printed to four decimals, and f is nearly proportional to it.
        rounded = cells.assign(rounding=cells.rounding * (1 + ours / cells.level))
        parts.append(judged(rounded, ours, spread * np.sqrt(1 + 1 / 50)))
    return pd.concat(parts)


def table_3(query=None):
    cells = printed("tanizaki-3", query, across="length")
    bands = [paper_bands(cell.length)[cell.process, cell.alpha] for cell in cells.itertuples()]
    ours = np.array([max(band.lower_sd.max(), band.upper_sd.max()) for band in bands])
    # Each side's deviation comes from N values, so is uncertain by 1 / sqrt(2 N) of itself.
    return judged(cells, ours, ours / np.sqrt(N))


@cache
def _power(length):
    """Ten runs, since `paths` must be the paper's m, which alone would be noisy."""
    job = {
        "shift": [0, 0.5, 1, 1.5],
        "scale": [1, 1.5, 2, 2.5],
        "alpha": [0.10, 0.05, 0.01],
        "method": ["conventional", "tanizaki"],
        "paths": M,
        "replications": N // 10,
    }
    runs = [simulate_power(length, seed=seed, **job).to_frame() for seed in range(10)]
    return pooled(runs).assign(length=length)


def power_table(number, process, query=None):
    cells = printed(f"tanizaki-{number}", query, across="scale").assign(process=process)
    return judged_shares(cells, pd.concat(map(_power, cells.length.unique().tolist())), 10_000)


def figures():
    """The paper's Figures 1 to 4, in that order."""
    levels = np.geomspace(0.0002, 0.1, 30)
    second = Figure(figsize=(6.4, 4), layout="constrained")
    ax = second.subplots()
    for process, colour, dash in [("cusum", "#0072B2", "-"), ("cusumsq", "#D55E00", "--")]:
        ax.plot(levels, crossing_shares(process, levels, 1)[0], dash, color=colour, label=process)
    ax.set(xlabel="pointwise level", ylabel="share of paths that cross", xlim=0, ylim=0)
    ax.legend(frameon=False)
    return [
        simulate_bounds(50, method="conventional", replications=1).plot(),
        second,
        simulate_bounds(50, method="tanizaki", replications=1).plot(),
        paper_bands(50).plot(),
    ]


TABLES = {
    "Tanizaki 1": table_1,
    "Tanizaki 2": table_2,
    "Tanizaki 3": table_3,
    "Tanizaki 4": partial(power_table, 4, "cusum"),
    "Tanizaki 5": partial(power_table, 5, "cusumsq"),
}
