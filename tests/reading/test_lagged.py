"""Lags of y are recognised by their values, and nothing else is taken for one."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from gpu_cusum._data.request import DataRequest
from gpu_cusum._data.samples import read_samples
from tests.support import noise, sample_of

pytestmark = pytest.mark.filterwarnings("ignore:rows with missing")
DATA = pd.DataFrame(noise(200, 2).cumsum(axis=0), columns=["y", "x"])


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("y ~ x + lag(y, 13)", [(13, False, 1)]),
        ("y.diff() ~ lag(y)", [(1, True, 1)]),
        ("y ~ lag(y.diff())", [(1, False, 1), (2, False, -1)]),
        ("y ~ I(3 - 2 * lag(y))", [(1, False, -2)]),
        ("y ~ lag(y.rolling(2).mean())", [(1, False, 0.5), (2, False, 0.5)]),
        ("y.diff() ~ x.diff() + lag(y - 2 * x)", [(1, True, 1)]),
        ("y ~ x + lag(x)", []),
    ],
)
def test_formulas(formula, expected):
    lag_terms = sample_of(formula, data=DATA).lag_terms
    assert [(term.lag, term.summed, round(term.weight, 6)) for term in lag_terms] == expected


@given(st.integers(0, 999), st.integers(1, 30), st.sampled_from([None, 0, 2]))
def test_a_shifted_column(seed, lag, digits):
    y = noise(80, seed=seed)
    y = y if digits is None else y.round(digits)
    assert [term.lag for term in sample_of(y[lag:], y[:-lag]).lag_terms] == [lag]


@given(st.integers(0, 999), st.integers(12, 60))
@example(50, 48)
def test_other_columns_are_no_lags(seed, rows):
    t, wide = np.arange(rows), noise(rows, 3, seed=seed)
    x = np.column_stack(
        [t, t**2, t % 4 == 0, t > 7, np.sin(t), wide[:, 1].cumsum(), wide[:, 2] > 0]
    )
    for y in (wide[:, 0], wide[:, 0] > 0.3, wide[:, 0] + 1e4 * (t > 4), wide[:, 0] + t**2):
        assert not sample_of(y, x).lag_terms


def test_one_series_among_many():
    y = noise(41, 50)
    samples = read_samples(DataRequest(y=y[1:], x=y[:-1, 7])).usable
    assert [sample.series.tolist() for sample in samples if sample.lag_terms] == [[7]]
