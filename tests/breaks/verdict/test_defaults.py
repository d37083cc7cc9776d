"""The default verdicts are right, and their fields say what their sentences do."""

from functools import partial

import defaults
import numpy as np
import pytest

from gpu_cusum import break_test, cointegration_test, find_breaks, monitor
from tests.support import assert_at_least, assert_at_most, assert_seldom, assert_usually, noise

pytestmark = pytest.mark.filterwarnings("ignore::gpu_cusum.CusumWarning")
T = np.arange(150)


@pytest.mark.slow
@pytest.mark.parametrize("case", [case for case in defaults.CASES if "common" not in case])
def test_rates(case):
    share = defaults.CASES[case][0]
    (assert_usually if share > 0.5 else assert_seldom)(
        partial(defaults.found, case),
        share,
        ruled_out=share + (0.25 if share < 0.5 else -0.25),
        batches=2,
    )


@pytest.mark.slow
def test_a_common_shift_is_found_in_persistent_series_and_none_in_walks():
    def found(root, signal):
        draw = np.random.default_rng(0).standard_normal
        return sum(defaults.panels(lambda rows: draw((rows, 7)), root, signal, count=24))

    assert_at_least(found(0.9, 12 * (T[:, None] >= 90)), 24, 0.9, ruled_out=0.4)
    assert_at_most(found(1, 0), 24, 0.05, ruled_out=0.45)


@pytest.mark.parametrize("rows", [14, 150])
def test_the_fields_agree_with_the_sentence(rows):
    y = defaults.ar(lambda count: noise(count, 40), 0.6, rows) + np.outer(
        T[:rows] > rows / 2, T[:40] / 3
    )
    result = break_test(y, paths=499)
    for series in result:
        says_so = "changed, most likely" in series.verdict or series.verdict.startswith(
            "The variance"
        )
        assert series.reject == says_so == (series.pvalue is not None and series.pvalue <= 0.05)
        assert not (series.undecided and series.reject)
    assert bool(result)
    assert any(series.exact.reject and not series.reject for series in result)


def test_the_exact_tests_keep_the_model_as_written():
    y = noise(150) + T / 10
    chosen, written = (break_test(y, auto=auto, paths=499) for auto in (None, False))
    assert (chosen.model.trend, chosen.changed, bool(chosen)) == (True, "nothing", False)
    assert chosen.exact == written.exact
    plain = break_test(y, robust=False, paths=499)
    assert (plain.reject, plain.pvalue) == (plain.exact.reject, plain.exact.pvalue)


def test_a_small_level_keeps_the_robust_check():
    assert break_test(noise(100) + 9 * (T[:100] > 50), alpha=5e-5).robust.reject


def test_the_effect_is_the_mean_gap_from_the_counterfactual():
    x = 50 + noise(150, 2)[:, 1]
    result = find_breaks(x + noise(150) - 2 * (T >= 100), x, at=100)
    (series,), (change,) = result.series, result.changes
    assert change.effect == pytest.approx((series.fitted - series.counterfactual)[100:].mean())
    assert abs(change.effect + 2) < 4.5 * change.effect_se < 1.5
    assert result.to_frame("changes")["estimate"].tolist()[:2] == change.coefficients.tolist()


@pytest.mark.parametrize("family", ["poisson", None])
def test_the_effect_in_a_weighted_model_is_the_difference_of_its_links(family):
    generator, weights = np.random.default_rng(0), 1.0 + T % 4
    y = generator.poisson(weights * np.where(T < 100, 20, 30))
    options = {"exposure" if family == "poisson" else "weights": weights, "auto": False}
    rates, link = (y / weights, np.log) if family == "poisson" else (y, float)
    (change,) = find_breaks(y, family=family, at=100, **options).changes
    before, after = (
        link(np.average(rates[own], weights=weights[own])) for own in (T < 100, T >= 100)
    )
    assert change.effect == pytest.approx(after - before)


def test_counts_and_panels_get_their_season():
    wave = np.sin(T * np.pi / 6)
    counts = np.random.default_rng(0).poisson(20 * np.exp(wave / 2 + 0.4 * (T >= 90)))
    for result in (
        find_breaks(counts, family="poisson", paths=199),
        find_breaks(noise(150, 5) + (3 * wave + (T >= 90))[:, None], common=True, paths=199),
    ):
        assert result.series[0].model.season == 12
        assert any(date.lower_row - 3 <= 90 <= date.upper_row + 3 for date in result.breaks)


def test_a_monitor_takes_up_a_trend_that_its_history_hid():
    y = noise(150, 30) + T[:, None] / 80
    whole, early = (monitor(y[:rows], history=50, paths=499) for rows in (150, 52))
    late = [pair for pair in zip(whole, early, strict=True) if "steady trend" in pair[0].verdict]
    assert late
    for series, before in late:
        assert (series.model.trend, before.model.trend) == (True, False)
        assert series.regressors[-1] == "trend"
        np.testing.assert_array_equal(series.tests[0].path[:2], before.tests[0].path)
    assert not all(series.alarms for series, _ in late)


def test_a_monitor_watches_every_row():
    result = monitor(noise(150) + 9 * (T >= 140), history=30, alpha=0.001)
    assert (bool(result), result.alarm > 140) == (True, True)


def test_a_relation_of_logarithms_has_them_on_both_sides():
    logs = noise(150, 2).cumsum(axis=0)[:, 1] / 10
    (series,) = cointegration_test(
        np.exp(2 * logs + noise(150) / 100), np.exp(logs), log=True
    ).series
    assert series.coefficients[1] == pytest.approx(2, abs=0.02)
