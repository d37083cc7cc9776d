"""With no break, every p-value is uniform."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gpu_cusum import break_test
from gpu_cusum._engine.pvalues import NullScores
from tests.support import CHANCE, assert_share, regressors

SERIES, PATHS = 2000, 19_999


@pytest.mark.filterwarnings("ignore::gpu_cusum.CusumWarning")
@pytest.mark.parametrize("errors", ["normal", "chi2:1"])
@pytest.mark.parametrize("columns", [1, 2], ids=["constant", "trend"])
@pytest.mark.parametrize("rows", [15, 100])
@pytest.mark.slow
def test_pvalues_are_uniform(rows, columns, errors):
    y = np.random.default_rng(0).standard_normal((rows, SERIES)) ** (1 if errors == "normal" else 2)
    result = break_test(
        y, regressors(rows, columns), process="all", errors=errors, paths=PATHS, robust=False
    )
    found = np.array(
        [[series.pvalue, *(test.pvalue for test in series.tests)] for series in result]
    )
    # The series share one simulation, so this is a test of two samples.
    limit = stats.kstwobign.isf(CHANCE) * np.sqrt(1 / SERIES + 1 / PATHS)
    for pvalues in found.T:
        assert stats.kstest(pvalues, "uniform").statistic < limit
        for alpha in (0.01, 0.05):
            assert_share((pvalues <= alpha).sum(), SERIES, alpha, alpha * (1 - alpha) / PATHS)


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(2, 30))
def test_the_overall_count_is_the_rank_of_the_smallest_pvalue(seed, tracks, paths):
    scores = np.random.default_rng(seed).uniform(size=(tracks, paths + 1)).astype(np.float32)
    smallest = (scores[:, None, :] >= scores[:, :, None]).sum(axis=2).min(axis=0)
    null = NullScores(scores[:, 1:].copy())
    counts = np.array([null.at_least(track, scores[track, :1]) for track in range(tracks)])
    assert null.overall(counts)[0] == (smallest[1:] <= smallest[0]).sum()


@pytest.mark.filterwarnings("ignore::gpu_cusum.CusumWarning")
def test_ties_in_resampled_errors_make_no_false_breaks():
    y = np.random.default_rng(0).integers(2, size=(30, 100))
    result = break_test(y, errors="residuals", process="cusumsq", paths=199)
    assert stats.binom.sf(sum(series.reject for series in result) - 1, 100, 0.05) > CHANCE
