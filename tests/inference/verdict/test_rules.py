"""Each rule of the verdict must earn its place, in its own case of scripts/studies/ablation.py."""

import ablation
import numpy as np
import pytest
from scipy import stats

from gpu_cusum._inference.verdict.thresholds import Thresholds, thresholds
from tests.support import assert_at_most

pytestmark = pytest.mark.filterwarnings("ignore::gpu_cusum.CusumWarning")
MAX_BATCHES = 40


@pytest.mark.parametrize("rule", ablation.RULES)
def test_the_verdict_is_worse_without_a_rule(rule):
    """This is McNemar's test on the same series, with Bonferroni's allowance for every look."""
    gained = lost = 0
    for seed in range(MAX_BATCHES):
        with_it, without = (np.array(ablation.own_case(rule, on, seed)) for on in (True, False))
        gained, lost = gained + (with_it > without).sum(), lost + (with_it < without).sum()
        if stats.binom.cdf(lost, gained + lost, 0.5) < 0.01 / MAX_BATCHES:
            assert thresholds() == Thresholds()
            return
    pytest.fail(f"it mends {gained} series and spoils {lost}")


def test_a_bound_on_a_rate_needs_enough_trials():
    with pytest.raises(AssertionError, match="too few trials"):
        assert_at_most(0, 50, 0.08)
    with pytest.raises(AssertionError, match="36 of 200"):
        assert_at_most(36, 200, 0.08)
