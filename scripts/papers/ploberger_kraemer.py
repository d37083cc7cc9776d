"""Ploberger and Kraemer (1992): Tables I and II."""

import numpy as np
import pandas as pd
from scipy import stats

from gpu_cusum import simulate_bounds, simulate_power

from .cells import judged_shares, printed


def table_1(query=None):
    """The limit processes (33) and (34) at 200 points. Sigma is known, so this is plain NumPy."""
    cells, runs = printed("ploberger-kraemer-I", query, across="at", unit=0.01), 20_000
    lines = simulate_bounds(
        "constant:200", process="cusum,ols-cusum", method="conventional", alpha=0.05, replications=1
    )
    z = np.arange(1, 201) / 200
    motion = np.random.default_rng(0).standard_normal((runs, 200)).cumsum(axis=1) / np.sqrt(200)
    bridge, power = motion - z * motion[:, -1:], []
    for cell in cells.itertuples():
        if cell.process == "cusum":
            paths = (motion + cell.q * cell.at * np.log(np.maximum(z / cell.at, 1))) / (1 + 2 * z)
        else:
            paths = bridge + cell.q * (np.maximum(z - cell.at, 0) - z * (1 - cell.at))
        power.append((abs(paths).max(axis=1) > lines[cell.process].critical_value).mean())
    found = cells[["process", "q", "at"]].assign(power=power)
    return judged_shares(cells, found.eval(f"power_se = sqrt(power * (1 - power) / {runs})"), 5000)


def table_2(query=None):
    cells, count, found = printed("ploberger-kraemer-II", query, across="angle"), 120, []
    # The paper divides the RSS by T, and the product by T - k. This level makes up for it.
    matching = stats.kstwobign.sf(stats.kstwobign.isf(0.05) * np.sqrt((count - 2) / count))
    for (process, angle), own in cells.groupby(["process", "angle"]):
        result = simulate_power(
            (-1.0) ** np.arange(1, count + 1),
            direction=np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))]) / count**0.5,
            shift=own.b.unique(),
            at=own["at"].unique(),
            process=process,
            method="conventional",
            alpha=0.05 if process == "cusum" else matching,
            paths=50_000,
        )
        found.append(result.to_frame().rename(columns={"shift": "b"}).assign(angle=angle))
    return judged_shares(cells, pd.concat(found), 1000)


TABLES = {"Ploberger-Kraemer I": table_1, "Ploberger-Kraemer II": table_2}
