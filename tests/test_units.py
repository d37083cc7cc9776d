"""No finding depends on the units of y or of x, from 1e-200 to 1e200."""

import numpy as np
import pytest

from gpu_cusum import (
    break_test,
    cointegration_test,
    find_breaks,
    find_bubbles,
    monitor,
    unit_root_test,
)

pytestmark = pytest.mark.filterwarnings("ignore::gpu_cusum.CusumWarning")
RANDOM, T = np.random.default_rng(0), np.arange(80)
X, NOISE, AFTER = RANDOM.standard_normal(80) + 3, RANDOM.standard_normal(80), T > 40
Y, WALK, SIZES = 10 + NOISE + 2 * AFTER + X / 2, 30 + NOISE.cumsum(), RANDOM.uniform(1, 2, 80)
COUNTS, PANEL = RANDOM.poisson(4 + 4 * AFTER), RANDOM.standard_normal((80, 3)) + 2 * AFTER[:, None]
FEW = {"paths": 199}
JOBS = {
    "test": lambda a, b: break_test(a * Y, b * X, coefficients=True, **FEW),
    "lags": lambda a, b: find_breaks(a * Y, b * X, lags=1, **FEW),
    "season": lambda a, b: find_breaks(a * (Y + 2 * np.sin(T * np.pi / 2) + T / 10), **FEW),
    "variance": lambda a, _: find_breaks(a * NOISE * (1 + 3 * AFTER), of="variance", **FEW),
    "at": lambda a, b: find_breaks(a * Y, b * X, at=40),
    "kinks": lambda a, _: find_breaks(a * (abs(T - 40) / 3 + NOISE), kinks=True, **FEW),
    "common": lambda a, b: find_breaks(PANEL * [a, 1, b], b * X, common=True, **FEW),
    "poisson": lambda a, b: find_breaks(COUNTS, b * X, family="poisson", exposure=a * SIZES, **FEW),
    "weights": lambda a, b: find_breaks(a * Y, X, weights=b * SIZES, **FEW),
    "monitor": lambda a, b: monitor(a * Y, b * X, history=35, **FEW),
    "unit root": lambda a, _: unit_root_test(a * WALK, shift="level", lags=1, **FEW),
    "relation": lambda a, b: cointegration_test(a * (WALK + X), b * WALK, lags=1, **FEW),
    "bubbles": lambda a, _: find_bubbles(a * WALK, **FEW),
}


def finding(result):
    (series,) = result.series
    dates = [(own.row, own.lower_row, own.upper_row) for own in getattr(series, "breaks", ())]
    return dates, getattr(series, "pvalue", None), getattr(series, "alarm", None)


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.slow
def test_the_finding_is_the_same(job):
    dates, pvalue, alarm = finding(JOBS[job](1, 1))
    for units in ((1e200, 1), (1e-200, 1), (1, 1e200), (1, 1e-200), (1e150, 1e-150)):
        result = JOBS[job](*units)
        assert finding(result) == (dates, pvalue and pytest.approx(pvalue, rel=1e-6), alarm)
        assert "nan" not in str(result).split()


def test_estimates_and_their_errors_take_the_units():
    plain, scaled = (JOBS["at"](*units).changes[0] for units in ((1, 1), (1e200, 1e-90)))
    assert scaled.coefficients == pytest.approx(plain.coefficients * [1e200, 1e290])
    assert scaled.standard_errors == pytest.approx(plain.standard_errors * [1e200, 1e290])
