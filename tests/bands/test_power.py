"""Power, against breaks that are put into data from NumPy's own generator."""

import numpy as np
import pytest

from gpu_cusum import simulate_bounds, simulate_power
from tests import naive
from tests.support import assert_share, leaves, regressors

TRIALS = 10_000
X = regressors(30)


@pytest.mark.parametrize("method", ["calibrated", "tanizaki", "conventional"])
@pytest.mark.parametrize(
    ("subject", "change", "signal"),
    [
        (30, {"shift": 1, "scale": 1.5, "at": 0.4}, 1),
        (X, {"shift": 1.5, "scale": 1, "at": 12}, 1),
        (X, {"shift": 0, "scale": 2, "at": 12}, 1),
        (X, {"shift": 2, "scale": 1, "at": 12, "direction": [0.5, 0, 1]}, 0.5 + X[:, 2:]),
    ],
    ids=["residuals", "intercept", "scale", "slope"],
)
@pytest.mark.slow
def test_against_a_direct_simulation(subject, change, signal, method):
    job = {"process": "all", "method": method, "alpha": 0.05, "errors": "t:5", "replications": 4}
    x = None if isinstance(subject, int) else subject
    job |= {"paths": TRIALS} | ({} if x is None else {"window": 0.3})
    result = simulate_power(subject, **change, **job)
    bands = simulate_bounds(subject, **job, at=None if x is None else 12)
    assert result.settings["experiment"] == ("residuals" if x is None else "regression")
    errors = np.random.default_rng(0).standard_t(5, (30, TRIALS)) * np.sqrt(3 / 5)
    y = np.where(
        np.arange(30)[:, None] < 12, errors, change["shift"] * signal + change["scale"] * errors
    )
    for row in result:
        count = leaves(bands[row.process], naive.process(row.process, y, x, at=12)).sum()
        assert_share(count, TRIALS, row.power, row.power_se**2 + 1 / TRIALS**2)


def test_with_no_break_power_is_size():
    for row in simulate_power("trend:50", process="all", shift=0, paths=100_000, replications=3):
        assert_share(row.power * 100_000, 100_000, 0.05, 0.05 / 300_000)


def test_a_grid_uses_common_random_numbers():
    job = {"process": "cusum", "method": ["calibrated", "conventional"], "replications": 2}
    grid = simulate_power(20, shift=[1, 1.0001], scale=[1, 2], at=[0.25, 10], **job).to_frame()
    assert len(grid) == 16
    assert grid.groupby(["method", "scale", "at"]).power.agg(np.ptp).max() < grid.power_se.min()
    alone = simulate_power(20, shift=1, scale=2, at=10, **job).to_frame()
    assert (
        alone.power.tolist() == grid.query("shift == 1 and scale == 2 and at == 10").power.tolist()
    )
