"""Trends, seasons and the automatic model, with a quick sample of scripts/studies/models.py."""

from functools import partial

import models
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from gpu_cusum import InputError, break_test, find_breaks, load, monitor
from gpu_cusum._errors import notices_to
from tests.support import (
    assert_at_least,
    assert_at_most,
    assert_seldom,
    assert_usually,
    noise,
    pooled,
    text_of,
)

pytestmark = pytest.mark.filterwarnings("ignore::gpu_cusum.CusumWarning")
T = np.arange(240)
SEASONAL_LINE = (models.line(240, 10) + models.season(240))[:, 0]


def test_a_trend_is_in_elapsed_time():
    days = np.sort(np.random.default_rng(0).choice(2000, 150, replace=False))
    days[100:] += 1500
    y = pd.Series(0.1 * days + noise(150), pd.Timestamp("2001-01-01") + pd.to_timedelta(days, "D"))
    expected = sm.OLS(y.to_numpy(), sm.add_constant(days)).fit().fittedvalues
    result = find_breaks(y, trend=True, breaks=0)
    np.testing.assert_allclose(result.series[0].fitted, expected)
    assert (result.model.trend, result.model.season) == (True, None)


@pytest.mark.parametrize("period", [12, "year"])
def test_a_season_keeps_its_place_across_gaps(period):
    months = pd.period_range("2000-01", periods=240, freq="M")
    kept = np.delete(T, [30, 31, 32, 100, 170])
    y, x = (SEASONAL_LINE + noise(240))[kept], noise(240, seed=2)[kept]
    data = pd.DataFrame({"month": months[kept].astype(str), "y": y, "x": x})
    design = np.column_stack([np.eye(12)[kept % 12], kept, x])
    result = find_breaks("y", "x", data=data, time="month", trend=True, season=period, breaks=0)
    np.testing.assert_allclose(
        result.series[0].fitted, sm.OLS(y, design).fit().fittedvalues, atol=1e-9
    )


def test_a_season_is_fixed_unless_it_is_freed():
    y = SEASONAL_LINE + noise(240) + 5 * (T >= 120)
    for fixed, changes in ((None, False), ("none", True)):
        result = find_breaks(y, trend=True, season=12, breaks=1, fixed=fixed)
        seasonal = [name.startswith("season") for name in result.series[0].regressors]
        assert sum(seasonal) == 11
        assert result.changes[0].coefficients[seasonal].any() == changes


@pytest.mark.parametrize("terms", [{"trend": True, "season": 12}, {"auto": True}])
@pytest.mark.slow
def test_every_question_on_every_backend(terms, backend, tmp_path):
    y = SEASONAL_LINE + noise(240) + 6 * (T >= 180)
    job = {"paths": 199, "lags": 1, "backend": backend, **terms}
    tested, searched = break_test(y, process="ols-cusum", **job), find_breaks(y, **job)
    watched = monitor(y, history=140, **job)
    assert tested.robust.breaks == tuple(b.last_before for b in searched.breaks) == (180,)
    assert 180 < watched.alarm <= 190
    for result in (tested, searched, watched):
        assert (result.model.trend, result.model.season) == (True, 12)
        result.save(tmp_path / "result.json")
        assert text_of(load(tmp_path / "result.json")) == text_of(result)


def test_each_series_of_a_panel_gets_its_own_model():
    signals = {"level": 0 * T, "line": 0.05 * T, "both": SEASONAL_LINE}
    frame = pd.DataFrame(signals) + noise(240, 3)
    panel = frame.reset_index(names="t").melt("t", var_name="shop", value_name="y")
    for result in (
        find_breaks(frame, auto=True, paths=99),
        find_breaks("y", data=panel, by="shop", time="t", auto=True, paths=99),
    ):
        chosen = {series.name: (series.model.trend, series.model.season) for series in result}
        assert chosen == {"level": (False, None), "line": (True, None), "both": (True, 12)}
        assert "trend" in result["line"].verdict
        assert "season" in result["both"].verdict


@pytest.mark.parametrize("kind", ["normal", "AR 0.9"])
@pytest.mark.parametrize("signal", [(0, 0), (4, 0), (20, 2)])
@pytest.mark.slow
def test_the_automatic_model_keeps_its_level(kind, signal):
    assert_seldom(partial(models.chosen, kind, 200, *signal), 0.08)


@pytest.mark.parametrize("case", ["step", "climb", "variance"])
@pytest.mark.slow
def test_just_one_break_is_found(case):
    assert_usually(partial(models.one_break, case), 0.85)


@pytest.mark.slow
def test_the_plain_call_names_what_it_left_out():
    def named(*signal):
        return pooled(models.named, "normal", *signal).sum(axis=0)

    assert_at_least(named(4, 0, 0)[0], 200, 0.9)
    assert_at_least(named(400, 0, 0)[0], 200, 0.9)
    assert_at_least(named(0, 1, 0)[1], 200, 0.9)
    assert_at_most(named(0, 0, 4).sum(), 200, 0.05)
    warnings = " ".join(
        break_test(SEASONAL_LINE + noise(240), paths=99, auto=False).series[0].warnings
    )
    assert "trend=True" in warnings
    assert "season=12" in warnings


@pytest.mark.parametrize(("kind", "shift"), [("t(3)", 0), ("normal", 5)])
@pytest.mark.slow
def test_neither_heavy_tails_nor_a_shift_is_a_change_of_variance(kind, shift):
    assert_at_most(pooled(models.of_variance, kind, shift, 1)[:, 0].sum(), 200, 0.06)


@pytest.mark.slow
def test_a_line_that_was_left_out_is_no_change_of_variance():
    result = find_breaks(noise(240, 200) + 5 * T[:, None], of="variance", paths=99)
    assert_at_most(sum(bool(series.breaks) for series in result), 200, 0.06)


def test_regimes_of_the_variance():
    y = noise(600) * np.repeat([1, 5, 1], 200)
    result = find_breaks(y, of="variance", paths=199, alpha=0.01)
    rows = [found.row for found in result.breaks]
    assert rows == pytest.approx([200, 400], abs=8)
    sigmas = [part.std() for part in np.split(y, rows)]
    np.testing.assert_allclose([r.sigma for r in result.regimes], sigmas, rtol=0.02)
    np.testing.assert_allclose([c.sigma for c in result.changes], np.diff(sigmas), rtol=0.03)
    assert all(found.lower_row <= found.row <= found.upper_row for found in result.breaks)


@pytest.mark.parametrize("fixed", [None, "x"])
def test_changes_are_the_coefficients_of_interactions(fixed):
    x, after = noise(240, seed=2), T >= 100
    result = find_breaks(x - 9 * after + noise(240), x, breaks=1, errors="normal", fixed=fixed)
    y, columns = result.series[0].y, [np.ones(240), x, after, *([] if fixed else [after * x])]
    fit, (change,) = sm.OLS(y, np.column_stack(columns)).fit(), result.changes
    count = len(columns) - 2
    np.testing.assert_allclose(change.coefficients[:count], fit.params[2:])
    # Each regime has its own variance here, and statsmodels pools them.
    np.testing.assert_allclose(change.standard_errors[:count], fit.bse[2:], rtol=0.05)
    assert "fell by" in result.verdict


@pytest.mark.parametrize(("root", "share"), [(0.5, 0.92), (0.8, 0.88)])
@pytest.mark.slow
def test_the_interval_of_a_date_beside_a_trend(root, share):
    covered = np.ravel([models.beside_trend(root, 0, 20, 200, seed) for seed in range(4)])
    assert_at_least(covered.sum(), len(covered), share)


@pytest.mark.parametrize("model", [("y", "day"), ("y ~ day",)])
def test_dates_as_a_regressor_name_the_trend(model):
    data = pd.DataFrame({"day": pd.date_range("2020-01-01", periods=240), "y": noise(240)})
    for table in (data, data.astype({"day": str})):
        with pytest.raises(InputError, match="trend=True"):
            break_test(*model, data=table)


@pytest.mark.parametrize(
    ("season", "cause"), [("year", "needs dates"), (200, "cycles of data"), (1, "season")]
)
def test_a_season_that_cannot_be_fitted(season, cause):
    with pytest.raises(InputError, match=cause):
        find_breaks(noise(240), season=season)


@pytest.mark.slow
def test_an_outlier_and_a_break_do_not_double_the_season():
    t = np.arange(120)[:, None]
    y = 3 * t + 110 * np.sin(t * np.pi / 6) - 120 * (t >= 74) - 330 * (t == 37) + 9 * noise(120, 30)
    with notices_to(lambda _: None):
        assert {series.model.season for series in find_breaks(y, auto=True, paths=19)} == {12}


@pytest.mark.slow
def test_a_late_step_is_no_trend():
    result = find_breaks(noise(100, 300) + 5 * (T[:100, None] >= 88), paths=99, max_breaks=1)
    assert_at_most(sum("trend" in " ".join(series.warnings) for series in result), 300, 0.02)


@pytest.mark.parametrize("factor", [10, 10_000])
@pytest.mark.slow
def test_power_does_not_fall_as_a_change_of_variance_grows(factor):
    y = noise(100, 200) * np.where(T[:100, None] >= 50, factor, 1)
    result = find_breaks(y, of="variance", paths=99, max_breaks=1)
    assert_at_least(sum(bool(series.breaks) for series in result), 200, 0.95)
