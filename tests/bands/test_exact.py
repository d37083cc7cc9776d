"""The exact method, against closed forms, finer grids and simulation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from gpu_cusum import CusumWarning, InputError, simulate_bounds, simulate_power
from gpu_cusum._models.processes import cusum as exact_cusum
from gpu_cusum._models.processes import cusumsq as exact_cusumsq
from tests.support import PROCESSES, assert_share, leaves

LEVELS = (0.1, 0.01, 1e-4)


@given(st.integers(10, 120), st.floats(0, 1), st.floats(1, 3))
def test_a_bound_at_one_step_leaves_a_beta_tail(length, place, deviate):
    step = int(place * (length - 2))
    upper = np.full(length, np.inf)
    upper[step] = deviate * np.sqrt(step + 1)
    expected = special.betaincc(0.5, (length - 1) / 2, deviate**2 / length)
    assert exact_cusum.crossing_chance(upper, 3) == pytest.approx(expected, abs=3e-7)
    lower, upper = np.zeros(length), np.ones(length)
    share = stats.beta((step + 1) / 2, (length - 1 - step) / 2)
    lower[step], upper[step] = share.ppf([expected / 3, 1 - 2 * expected / 3])
    assert exact_cusumsq.crossing_chance(lower, upper, 3) == pytest.approx(expected, abs=3e-8)


@pytest.mark.parametrize("length", [10, 40, 200])
def test_every_second_share_is_a_uniform_order_statistic(length):
    """So a bound on those alone has Birnbaum and Tingey's closed form."""
    count, distance = length // 2 - 1, 1.2 / np.sqrt(length // 2)
    lower = np.zeros(length)
    lower[1:-1:2] = np.arange(1, count + 1) / count - distance
    found = exact_cusumsq.crossing_chance(lower, np.ones(length), 3)
    assert found == pytest.approx(special.smirnov(count, distance), abs=3e-8)


@pytest.mark.parametrize(
    ("length", "boundary"), [(10, None), (11, "linear"), (50, None), (50, "linear"), (300, None)]
)
@pytest.mark.slow
def test_the_size_is_alpha_on_a_finer_grid(length, boundary):
    for band in simulate_bounds(length, method="exact", boundary=boundary, alpha=LEVELS):
        finer = PROCESSES[band.process].crossing_chance(band.lower, band.upper, 5)
        assert abs(finer - band.alpha) < 1e-6
        assert abs(finer - band.size) <= band.size_se + 1e-12 < 1e-6


@pytest.mark.slow
def test_numpys_own_paths_leave_the_bands_as_often_as_computed():
    errors = np.random.default_rng(2).standard_normal((20, 1_000_000))
    squares = np.cumsum(errors**2, axis=0)
    paths = {
        "cusum": errors.cumsum(axis=0) / np.sqrt(squares[-1] / 20),
        "cusumsq": squares / squares[-1],
    }
    for band in simulate_bounds(20, method="exact"):
        for lines in (band, band.conventional):
            assert_share(leaves(lines, paths[band.process]).sum(), 10**6, lines.size)


@pytest.mark.parametrize("method", ["calibrated", "tanizaki"])
def test_the_simulated_methods_have_their_size(method):
    for band in simulate_bounds(30, method=method, replications=200):
        size = PROCESSES[band.process].crossing_chance(band.lower, band.upper, 3)
        assert_share(band.size * 100_000, 100_000, size)
        if method == "calibrated":
            assert_share(size * 4e6, 4e6, band.alpha)


def test_a_design_changes_nothing_and_power_can_use_it():
    plain, designed = (simulate_bounds(s, method="exact", alpha=0.05) for s in (18, "trend:20"))
    np.testing.assert_array_equal(plain["cusumsq"].upper, designed["cusumsq"].upper)
    for row in simulate_power(18, method="exact", shift=0).rows:
        assert_share(row.power * 20_000, 20_000, 0.05)


@pytest.mark.parametrize(
    ("subject", "options", "cause"),
    [
        (20, {"errors": "t:5"}, "normal density"),
        (20, {"sigma": "centred"}, "centred"),
        ("trend:20", {"process": "ols-cusum"}, "none for ols-cusum"),
        (50_000, {}, "too long"),
        (3, {"process": "cusum", "alpha": 0.1}, "numerical error is still"),
    ],
)
def test_where_it_does_not_apply(subject, options, cause):
    with pytest.raises(InputError, match=f"{cause}.*calibrated"):
        simulate_bounds(subject, method="exact", **options)


def test_options_of_simulation_are_not_silently_ignored():
    with pytest.warns(CusumWarning, match="no use of paths, seed, backend"):
        simulate_bounds(12, method="exact", paths=10, seed=3, backend="cupy", alpha=0.1)
