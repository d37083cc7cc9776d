"""The verdict on plain breaks: a quick sample of scripts/studies/plain_breaks.py, and its words."""

import json
from functools import partial

import numpy as np
import pandas as pd
import plain_breaks
import pytest
import statsmodels.api as sm
import synthetic
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.multitest import multipletests

from gpu_cusum import InputError, break_test, find_breaks, load
from gpu_cusum._breaks import partitions as partition_problem
from gpu_cusum._breaks.verdict.outliers import jittered
from tests.support import (
    DATA,
    PROCESSES,
    assert_at_least,
    assert_at_most,
    assert_seldom,
    assert_usually,
    noise,
    pooled,
    sample_of,
    text_of,
)

pytestmark = pytest.mark.filterwarnings("ignore::gpu_cusum.CusumWarning")
CASES = json.loads((DATA / "cases" / "cases.json").read_text())
T = np.arange(200)


def rows_of(result):
    return [found.row for found in result.breaks]


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['file']} {case['command']}")
def test_cases(command, case):
    status, output, errors = command(
        *case["command"].split(), DATA / "cases" / case["file"], "-m", "999", "--format", "json"
    )
    if "says" in case:
        series = json.loads(output)["series"][0] if not status else {"verdict": ""}
        assert case["says"] in errors + series["verdict"]
        return
    (series,) = json.loads(output)["series"]
    assert "nobs" not in case or series["nobs"] == case["nobs"]
    found = [found["row"] for found in series["breaks"]]
    assert "rows" not in case or found == pytest.approx(case["rows"], abs=case.get("within", 2))
    assert case.keys() & {"nobs", "rows", "among", "never"}
    assert "among" not in case or case["among"] in found
    assert "never" not in case or case["never"] not in errors + series["verdict"]


@pytest.mark.parametrize("shape", [*plain_breaks.SHAPES, "slope"])
@pytest.mark.slow
def test_power_does_not_fall_as_a_break_grows(shape):
    # Four stairs of 2.5 deviations each are as well explained by a line.
    for size in (30 if shape == "stairs" else 10, 10_000):
        found = pooled(plain_breaks.shaped, shape, size, "AR 0.5", batches=2)
        assert_at_least(sum(changed for changed, _ in found), len(found), 0.95, ruled_out=0.8)
        assert all(changed or wanders for changed, wanders in found)


@pytest.mark.parametrize("model", ["mean", "slope", "lag"])
@pytest.mark.slow
def test_outliers_neither_hide_nor_make_a_break(model):
    assert_usually(partial(plain_breaks.beside_outliers, model, 1.5, 3), 0.95)
    assert_seldom(partial(plain_breaks.beside_outliers, model, 0, 1), 0.05)


@given(st.integers(0, 99), st.sampled_from([0, 1, 57, 198, 199]), st.sampled_from([-1e9, 15, 1e4]))
def test_an_outlier_is_named_and_has_no_say_in_the_fit(seed, row, size):
    y, x = noise(200, 2, seed=seed).T
    y = y + 2 * x + 8 * (T >= 120) + size * (row == T)
    result = find_breaks(y, x, paths=99, max_breaks=1, auto=False)
    assert (result.outliers, rows_of(result)) == ((row + 1,), [120])
    kept = (row != T) & ((T < 120) == (row < 120))
    expected = sm.OLS(y[kept], sm.add_constant(x[kept])).fit().params
    np.testing.assert_allclose(
        result.regimes[row >= 120].coefficients, expected, rtol=1e-5, atol=1e-6
    )
    assert f"at {row + 1}, was set aside" in result.verdict
    assert ("last row" in result.verdict) == (row == 199)


def test_what_is_no_outlier():
    heavy = np.random.default_rng(0).standard_t(2, 200)
    louder = noise(200) * (1 + 9 * (T >= 170))
    for y, options in [
        (noise(200) + 5 * T, {}),
        (noise(200) + 1e6 * (T >= 70), {}),
        (noise(200) + 1e6 * (T >= 70), {"trend": True}),
        (noise(200) + 1e4 * (T >= 70), {"season": 12}),
        (noise(200) + 50 * heavy * (T >= 100), {"X": heavy}),
        (synthetic.filtered(noise(200), ar=[0.5]) + 50 * (T >= 100), {"lags": 1}),
    ]:
        assert find_breaks(y, paths=99, **options).outliers == ()
    assert break_test(louder, paths=99).robust.variance_break_estimate == pytest.approx(170, abs=3)


@pytest.mark.slow
def test_a_slip_in_a_regressor_makes_no_break():
    x = noise(200, seed=2)
    y = x[:, None] + noise(200, 200)
    result = find_breaks(y, np.where(T == 77, 300, x), paths=99)
    assert_at_most(sum(bool(series.breaks) for series in result), 200, 0.05)
    # A break beside that row can explain it as well, in a series that seems to have one.
    assert all(78 in series.outliers for series in result if not series.breaks)


def test_outliers_can_be_kept_and_are_drawn():
    y = noise(200) + 3 * (T >= 100) + 30 * (T == 20)
    assert find_breaks(y, paths=99, keep_outliers=True).outliers == ()
    assert find_breaks(y, select="bic").outliers == ()
    for result in (find_breaks(y, paths=99), break_test(y, paths=99)):
        marks = [line for line in result.plot().axes[0].lines if "outlier" in line.get_label()]
        assert marks[0].get_xydata().tolist() == [[21, y[20]]]
    for options in ({"keep_outliers": True}, {"fixed": "intercept"}):
        with pytest.raises(InputError, match="not in use"):
            break_test(y, robust=False, **options)


@pytest.mark.slow
def test_a_random_walk_wanders(tmp_path):
    y = synthetic.errors("random walk", np.random.default_rng(0), 200, 200)
    for result in (find_breaks(y, paths=199), break_test(y, paths=199, process="cusum")):
        wandering = [series for series in result if series.wanders]
        assert_at_least(len(wandering), 200, 0.85)
        for series in wandering:
            assert series.possible_breaks
            assert "wanders" in series.verdict
            assert "differences" in series.verdict
            assert "no break" not in series.verdict.lower()
        result.save(tmp_path / "result.json")
        assert text_of(load(tmp_path / "result.json")) == text_of(result)
    assert not any(wanders for _, wanders in plain_breaks.wandering("AR 0.5", 200, seed=0))


@pytest.mark.parametrize(
    "case", [(600, range(60, 600, 60), 10, True), (200, [10], 4, False), (200, [190], 4, False)]
)
@pytest.mark.slow
def test_early_late_and_many_breaks(case):
    assert_usually(partial(plain_breaks.dated, *case), 0.93)


@pytest.mark.slow
def test_a_false_break_is_seldom_added_to_a_true_one():
    result = find_breaks(noise(200, 1000, seed=0) + 4 * (T >= 100)[:, None], paths=199)
    # The tests alone would add one to 5% of the series.
    assert_at_most(
        sum(len(series.breaks) > 1 for series in result.series), 1000, 0.02, ruled_out=0.05
    )
    declined = [series.next_pvalue <= 0.05 for series in result.series]
    assert any(declined)
    assert declined == ["too little to be counted" in series.verdict for series in result.series]


@pytest.mark.slow
def test_a_short_pulse_is_counted_beside_a_larger_break():
    pulse = 6 * ((T >= 40) & (T < 46))
    result = find_breaks(noise(200, 200, seed=0) + (pulse + 10 * (T >= 120))[:, None], paths=199)
    assert_at_least(sum(rows_of(one) == [40, 46, 120] for one in result.series), 200, 0.9)


@pytest.mark.slow
def test_a_jump_in_a_random_walk_comes_with_a_warning():
    walks = synthetic.errors("random walk", np.random.default_rng(0), 200, 250)
    jumped = find_breaks(walks + 60 * (T >= 100)[:, None], paths=99, max_breaks=1, auto=False)
    assert_at_least(sum("wanders" in " ".join(s.warnings) for s in jumped), 250, 0.6)
    stepped = find_breaks(noise(200, 40) + 60 * (T >= 100)[:, None], paths=99)
    assert not any("wanders" in " ".join(series.warnings) for series in stepped)


def test_values_that_are_given_are_obeyed():
    y = noise(200) + 6 * (T >= 20)
    assert rows_of(find_breaks(y, paths=99)) == [20]
    assert rows_of(find_breaks(y, paths=99, min_segment=0.15, auto=False))[0] == 30
    assert (
        rows_of(find_breaks(y, select="bic", auto=False))
        == rows_of(find_breaks(y, breaks=1))
        == [30]
    )


def test_the_search_of_a_long_series_finds_what_the_exact_one_does(monkeypatch):
    y = noise(400, 8) + synthetic.steps(400, 3, 0.2, 0.23, 0.7)
    expected = [rows_of(series) for series in find_breaks(y, paths=99, alpha=0.01)]
    monkeypatch.setattr(partition_problem, "_MAX_EXACT_ROWS", 0)
    assert [rows_of(series) for series in find_breaks(y, paths=99, alpha=0.01)] == expected


@pytest.mark.parametrize("fixed", [None, "x"])
@pytest.mark.slow
def test_both_commands_name_the_same_dates_and_qvalues(fixed):
    x = noise(120, seed=3)
    y = noise(120, 24) + x[:, None] + synthetic.steps(120, 1, 0.1, 0.6) * np.linspace(0, 5, 24)
    tested, searched = (
        f(y, x, paths=199, fixed=fixed, auto=False) for f in (break_test, find_breaks)
    )
    # A series that is undecided has no p-value, and counts as one with no break.
    expected = multipletests([series.pvalue or 1 for series in searched], method="fdr_bh")[1]
    for one, other, qvalue in zip(tested, searched, expected, strict=True):
        assert one.robust.breaks == tuple(found.last_before for found in other.breaks)
        assert not one.robust.reject or one.break_estimate in one.robust.breaks
        assert one.qvalue == other.qvalue == pytest.approx(qvalue)
    for result in (tested, searched):
        assert f"{(expected <= 0.05).sum()} survive" in " ".join(str(result).split())
    assert find_breaks(y[:, 0], paths=99).series[0].qvalue is None


def test_robust_errors_see_a_large_shift():
    y = noise(100, 6) + synthetic.steps(100, 10, 0.5)
    job = {"process": plain_breaks.ON_COEFFICIENTS, "boundary": "linear", "at": 50, "paths": 99}
    result = break_test(y, errors="robust", robust=False, **job)
    assert all(test.reject for series in result for test in series.tests)


@pytest.mark.parametrize(
    ("kind", "strength", "rows"), [("integrated", 0.9, 200), ("long memory", 0.4, 1000)]
)
@pytest.mark.slow
def test_a_known_cause_of_false_breaks_is_named(kind, strength, rows):
    def unwarned(*case, seed):
        return np.array(plain_breaks.misled(kind, *case, seed=seed))[:, 1]

    assert_seldom(partial(unwarned, strength, rows, 0), 0.1, batches=3)
    assert_usually(partial(unwarned, 0, 200, 3), 0.9, batches=3)


def test_the_cure_for_an_integrated_regressor_can_be_typed():
    shocks, other = noise(200, 2).T
    data = pd.DataFrame(
        {"x": shocks.cumsum(), "y": shocks.cumsum() + shocks + other + 9 * (T > 99)}
    )
    assert "diff(x)" in " ".join(find_breaks("y ~ x", data=data, paths=99).series[0].warnings)
    cured = find_breaks("y ~ x + diff(x) + lag(diff(x))", data=data, paths=99)
    assert "integrated" not in " ".join(cured.series[0].warnings)


@pytest.mark.parametrize("name", PROCESSES)
def test_a_process_is_free_of_the_regressors_units_or_says_so(name):
    y, x = noise(60), noise(60, 2, seed=2) + 1
    job = {"process": name, "at": 30 if name == "chow" else None, "paths": 199, "robust": False}
    one, other = (break_test(y, x * [factor, 1], **job).series[0] for factor in (1, 1000))
    differs = one[name].statistic != pytest.approx(other[name].statistic, rel=1e-3)
    assert differs == ("units" in " ".join(one.warnings))


def test_a_known_date_is_answered_first():
    results = break_test(noise(100, 40) + 0.45 * (T[:100, None] >= 30), at=30, paths=999)
    effects = find_breaks(noise(100, 40) + 0.45 * (T[:100, None] >= 30), at=30)
    differs = [series.pvalue <= 0.05 for series in effects]
    assert any(own and not one.robust.reject for own, one in zip(differs, results, strict=True))
    for own, series in zip(differs, results, strict=True):
        assert series.verdict.startswith("After 30, the coefficients")
        assert ("do not differ" not in series.verdict) == own
        assert series.reject or not own
        assert not (own and "No break" in series.verdict)


@pytest.mark.slow
def test_sparse_counts_have_a_constant_variance():
    y = np.random.default_rng(0).poisson(0.1, (120, 200))
    result = find_breaks(y, of="variance", paths=99, max_breaks=1)
    assert_at_most(sum(bool(series.breaks) for series in result), 200, 0.1)


def test_jitter_is_the_same_in_any_units_and_any_panel_and_spares_coins_and_walks():
    generator = np.random.default_rng(0)
    y, coin = generator.poisson(0.2, (100, 3)), generator.integers(2, size=100)
    alone, panel = find_breaks(1000 * y[:, 1], paths=999), find_breaks(y, paths=999)
    assert alone.series[0].pvalue == pytest.approx(panel.series[1].pvalue, abs=0.002)
    for spared in (coin, (noise(100) * (y[:, 0] > 0)).cumsum()):
        assert np.array_equal(jittered(sample_of(spared), 0).y[:, 0], spared)
