"""Colouring, the search for breaks and rebuilt lags, against slow definitions."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg
from statsmodels.tsa.arima_process import arma_acovf

from gpu_cusum._breaks.verdict import null_models, searches
from gpu_cusum._models import autoregression
from gpu_cusum._models.design import Design
from gpu_cusum._models.errors import NORMAL
from gpu_cusum._models.model import Model, Residuals
from tests import naive
from tests.support import noise, regressors, sample_of

REFLECTIONS = st.lists(st.floats(-0.95, 0.95), min_size=1, max_size=4).map(np.vstack)


@given(REFLECTIONS)
def test_colouring_has_a_stationary_start_and_whitening_undoes_it(reflections):
    factor = autoregression.autocorrelated(np.eye(9), np.tile(reflections, 9))
    weights = autoregression.coefficients(reflections)[:, 0]
    expected = linalg.toeplitz(arma_acovf(np.append(1, -weights), [1], 9))
    np.testing.assert_allclose(factor @ factor.T, expected, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(autoregression.whitened(factor, reflections), np.eye(9), atol=1e-8)


@pytest.mark.parametrize("columns", [1, 2, 4])
@pytest.mark.parametrize(("pulse", "ramp"), [(0, 0), (4, 0), (0, 30)])
def test_the_search_is_least_squares_at_every_date(columns, pulse, ramp):
    x, t = regressors(48, columns), np.arange(48)[:, None]
    y = noise(48, 3) + pulse * (abs(t - 25) < 10) + ramp * np.clip(t / 14 - 1, 0, 1)
    model = Model(48, Design(x, "abcd"), NORMAL)
    search = replace(searches.default_search(model, 2), min_segment=7, max_breaks=3)
    found = Residuals(replace(model, greedy_search=search), y).splits
    expected = [naive.robust_statistic(own, x, 2, 7, 3, lines=columns == 1) for own in y.T]
    np.testing.assert_allclose(found.statistic, expected, atol=1e-4)
    assert found.has_lines.all() == (columns == 1 and ramp > 0)


def test_a_path_is_the_fitted_model_run_again_and_refitted():
    level, x = noise(42).cumsum(), noise(40, seed=2)
    y, lagged = np.diff(level)[1:], np.column_stack([level[1:-1], np.diff(level)[:-1]])
    sample = sample_of(y, np.column_stack([x, lagged]))
    model = null_models.with_lags(sample, seed=0)
    fixed, errors = np.column_stack([np.ones(40), x]), noise(40, 1, seed=3)
    sizes = naive.piecewise_residuals(lagged, fixed, []).std(axis=0)
    on_lags = model.lags.coefficients * sample.scales / sizes
    driven = fixed @ np.linalg.lstsq(fixed, y - lagged @ on_lags)[0] + sample.scales * errors[:, 0]
    path, rebuilt = [], [lagged[0]]
    for push in driven:
        path.append(push + rebuilt[-1] @ on_lags)
        rebuilt.append([rebuilt[-1][0] + path[-1], path[-1]])
    design, path = np.column_stack([fixed, rebuilt[:-1]]), np.array(path) / sample.scales
    found = Residuals.simulated(model, errors, np.zeros(1, int))
    np.testing.assert_allclose(
        found.ols[:, 0], naive.piecewise_residuals(path, design, []), atol=1e-8
    )
    np.testing.assert_allclose(
        found.recursive[:, 0], naive.recursive_residuals(path, design), atol=1e-7
    )
