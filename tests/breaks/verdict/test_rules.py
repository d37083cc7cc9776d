"""Each rule of the verdict must earn its place, in its own case of scripts/studies/ablation.py."""

from contextlib import suppress

import ablation
import numpy as np
import pytest
from scipy import stats

from gpu_cusum._breaks.verdict.thresholds import Thresholds, thresholds
from tests.support import assert_at_most, assert_seldom

pytestmark = pytest.mark.filterwarnings("ignore::gpu_cusum.CusumWarning")
MAX_BATCHES = 40


@pytest.mark.parametrize("rule", ablation.RULES)
@pytest.mark.slow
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


@pytest.mark.parametrize("share", [0.05, 0.1])
def test_stopping_early_keeps_both_error_rates(share):
    generator = np.random.default_rng(0)

    def passes(rate):
        with suppress(AssertionError):
            assert_seldom(lambda seed: generator.random(50) < rate, share, share + 0.12)
            return True
        return False

    assert_at_most(sum(not passes(share) for _ in range(300)), 300, 0.001)
    assert_at_most(sum(passes(share + 0.12) for _ in range(300)), 300, 0.05)
    with pytest.raises(AssertionError, match="too few trials"):
        assert_seldom(lambda seed: [False] * 10, share)


def test_stopping_early_seldom_passes_what_the_full_count_fails():
    generator = np.random.default_rng(0)
    barely_failing = np.arange(200) <= stats.binom.isf(0.001, 200, 0.03)

    def passes(batches):
        with suppress(AssertionError):
            assert_seldom(lambda seed: batches[seed], 0.03, ruled_out=0.18)
            return True
        return False

    orders = (generator.permutation(barely_failing).reshape(4, 50) for _ in range(300))
    assert_at_most(sum(map(passes, orders)), 300, 0.01)
