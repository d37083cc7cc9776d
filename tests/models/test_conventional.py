"""The conventional boundaries, against published values and direct simulation."""

import numpy as np
import pytest
from scipy import stats

from gpu_cusum import simulate_bounds
from gpu_cusum._models.errors import NORMAL
from gpu_cusum._models.model import Model
from tests.support import CUSUMSQ, assert_share, regressors


def critical(subject, process, alpha=(0.10, 0.05, 0.01), **options):
    result = simulate_bounds(
        subject,
        process=process,
        method="conventional",
        alpha=alpha,
        paths=10_000,
        replications=1,
        **options,
    )
    return [band.critical_value for band in result]


def test_brown_durbin_and_evans():
    assert critical(30, "cusum") == pytest.approx([0.8499, 0.9479, 1.1430], abs=5e-5)
    band = simulate_bounds(25, method="conventional", replications=1)["cusum", 0.05]
    np.testing.assert_allclose(band.upper, band.critical_value * (5 + 2 * band.t / 5))


@pytest.mark.parametrize("length", [4, 8, 400])
@pytest.mark.parametrize("alpha", [0.02, 0.3])
@pytest.mark.slow
def test_durbins_value_is_a_quantile_of_uniform_order_statistics(length, alpha):
    n, trials = length // 2 - 1, 100_000
    ordered = np.sort(np.random.default_rng(0).uniform(size=(trials, n)))
    largest = (ordered - np.arange(1, n + 1) / (n + 1)).max(axis=1)
    assert_share((largest > critical(length, "cusumsq", alpha)[0]).sum(), trials, alpha / 2)


def test_odd_lengths_are_interpolated():
    below, middle, above = (np.array(critical(length, "cusumsq")) for length in (10, 11, 12))
    np.testing.assert_allclose(middle, (below + above) / 2, atol=1e-7)


def test_durbins_value_tends_to_kolmogorovs():
    scaled = critical(100_000, "cusumsq", 0.05)[0] * np.sqrt(50_000)
    assert scaled == pytest.approx(stats.kstwobign.isf(0.05), abs=1 / np.sqrt(50_000))


@pytest.mark.parametrize(("length", "value"), [(5, 2.438), (20, 2.767), (40, 2.909), (100, 3.080)])
def test_hunters_bound_on_the_chain(length, value):
    assert critical(length, "cusum", 0.05, boundary="sqrt") == pytest.approx([value], abs=5e-4)


def test_brownian_bridges():
    assert critical("constant:20", "ols-cusum", 0.05) == pytest.approx([1.358], abs=5e-4)
    three = stats.kstwobign.ppf(0.95 ** (1 / 3))
    assert critical(regressors(20), "fluctuation", 0.05) == pytest.approx([three])


@pytest.mark.parametrize("nu", [15 / 128, 0.4])
@pytest.mark.slow
def test_weighted_bridge_on_a_thousand_points(nu):
    generator, t, levels = np.random.default_rng(0), np.arange(1, 1000) / 1000, (0.5, 0.05, 0.01)
    largest = []
    for _ in range(20):
        walks = generator.standard_normal((5000, 1000), np.float32).cumsum(axis=1) / 1000**0.5
        largest += list((abs(walks[:, :-1] - t * walks[:, -1:]) / (t - t * t) ** nu).max(axis=1))
    for alpha, value in zip(levels, critical("constant:20", "u-slope", levels, nu=nu), strict=True):
        assert_share((np.array(largest) > value).sum(), len(largest), alpha)


@pytest.mark.parametrize("length", [3, 5, 7, 20, 21, 301])
def test_the_pvalue_at_the_critical_value_is_alpha(length):
    tail = CUSUMSQ.conventional_tail(Model(length, None, NORMAL), "linear", 0)
    levels = [0.5, 0.05, 0.001]
    np.testing.assert_allclose(tail(np.array(critical(length, "cusumsq", levels))), levels, 1e-6)
    assert (np.diff(tail(np.linspace(0, 1, 500))) <= 0).all()
