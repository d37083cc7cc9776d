"""Calendars, flat series and bursts get the verdict that a reader of their plots would give."""

import hard_series
import numpy as np
import pandas as pd
import pytest
from hard_series import after, wave
from synthetic import filtered

from gpu_cusum import CusumWarning, InputError, break_test, find_breaks, monitor
from gpu_cusum._breaks.families import sup_ratio_tail
from gpu_cusum._engine import jobs
from tests.support import assert_at_least, assert_at_most, assert_usually

pytestmark = pytest.mark.filterwarnings("ignore::gpu_cusum.CusumWarning")
QUICK = {"paths": 199}


def noise(rows, seed=0):
    return np.random.default_rng(seed).standard_normal(rows)


def kinds(y, **options):
    return [(date.row, date.kind) for date in find_breaks(y, **options, **QUICK).breaks]


@pytest.mark.parametrize("name", [name for name, kind in hard_series.FLAT.items() if kind.rows])
@pytest.mark.slow
def test_a_plateau_that_ends_is_a_break(name):
    def found(seed):
        return [right for right, _ in hard_series.judged(hard_series.FLAT[name], seed, 25)]

    assert_usually(found, 0.9, ruled_out=0.7)


@pytest.mark.parametrize("family", [None, "binomial"])
@pytest.mark.slow
def test_chance_spells_are_no_breaks_and_are_named(family):
    y = 1.0 * ((np.random.default_rng(0).random((150, 20)) < 0.12).cumsum(axis=0) % 2)
    result = find_breaks(y, family=family, **QUICK)
    assert_at_most(sum(bool(one.breaks) for one in result), 20, 0.1, ruled_out=0.6)
    assert any("no longer than chance allows" in text for one in result for text in one.warnings)


def test_long_spells_with_lone_departures_are_regimes():
    y = 1.0 * (np.arange(180) // 30 % 2)
    y[[14, 100]] = 1 - y[[14, 100]]
    result = find_breaks(y, **QUICK)
    assert [date.row for date in result.breaks] == [30, 60, 90, 120, 150]
    assert not [text for text in result.series[0].warnings if "spell" in text]


def test_a_break_between_spells_comes_with_a_warning():
    latent = filtered(noise(400)[:, None], ar=[0.7]) + 2.5 * after(400, 200)
    (series,) = find_breaks(1.0 * (latent > 1.25), **QUICK)
    assert series.breaks
    assert any("spell can pass for a regime, so treat" in text for text in series.warnings)


@pytest.mark.parametrize("columns", [1, 3])
def test_the_tail_of_the_largest_ratio_is_that_of_a_brownian_bridge(columns):
    """A grid of 1,000 dates misses some crossings, so the true share is between 4% and 5%."""
    walks = np.random.default_rng(0).standard_normal((4000, columns, 1000)).cumsum(axis=2)
    t = np.arange(150, 851)
    ratios = (
        ((walks[..., t - 1] - t / 1000 * walks[..., -1:]) ** 2).sum(axis=1) / t / (1 - t / 1000)
    )
    count = sum(sup_ratio_tail(ratio, columns) < 0.05 for ratio in ratios.max(axis=1))
    assert_at_most(count, 4000, 0.05, ruled_out=0.07)
    assert_at_least(count, 4000, 0.04, ruled_out=0.02)


def test_several_seasons_are_the_regression_on_all_their_columns():
    t = np.arange(300)
    y = (wave(300, 4) + 2 * wave(300, 12) + (t % 5 == 0)[:, None])[:, 0] + noise(300)
    result = find_breaks(y, season=[12, 5, 4], breaks=0)
    assert (result.model.seasons, result.model.season) == ((4, 5, 12), 12)
    dummies = np.column_stack([t % period == k for period in (5, 12) for k in range(period)]) * 1.0
    assert result.series[0].fitted == pytest.approx(dummies @ np.linalg.lstsq(dummies, y)[0])


def test_a_log_is_the_logarithm_in_every_command():
    y = np.exp(0.1 * noise(80) + 0.5 * after(80, 60)[:, 0])
    for function, options in ((find_breaks, {}), (break_test, {}), (monitor, {"history": 50})):
        asked, by_hand = (
            function(values, log=log, lags=1, **options, **QUICK)
            for values, log in ((y, True), (np.log(y), False))
        )
        assert (asked.model.log, by_hand.model.log) == (True, False)
        assert asked.verdict.startswith(by_hand.verdict[:60])
        assert "logarithm" in asked.verdict
    with pytest.raises(InputError, match="needs positive values, and 'y' is 0 at row 3"):
        find_breaks(np.where(np.arange(80) == 2, 0, y), log=True)


def test_a_growing_season_asks_for_the_logarithm():
    y = hard_series.growing_season(np.random.default_rng(0), 1)
    with pytest.warns(CusumWarning, match="grows with the level.*log=True"):
        assert not find_breaks(y, season=12, trend=True, breaks=0).model.log


def test_a_fixed_season_keeps_its_size():
    y = hard_series.CALENDARS["A season that shrinks to a third"].make(np.random.default_rng(0), 1)
    assert "size of the season fell" in find_breaks(y, season=12, **QUICK).verdict
    first, second = find_breaks(y, season=12, fixed="season", breaks=1).regimes
    assert first.coefficients[1:] == pytest.approx(second.coefficients[1:])


def test_a_monitor_knows_the_edges_of_its_history():
    y = 15 * hard_series.OFFICE[:, 0] + noise(672) + 4 * after(672, 600)[:, 0]
    result = monitor(pd.Series(y, hard_series.HOURS), history=520, auto=True, **QUICK)
    assert 600 < result.series[0].alarm_row < 615


@pytest.mark.parametrize("rows", [300, 3000])
def test_kinds_scale_with_the_series(rows):
    burst, step, t = rows // 5, 3 * rows // 5, np.arange(rows)
    end = burst + max(8, rows // 120)
    y = 1e-3 * (noise(rows) + 12 * ((t >= burst) & (t < end)) + 8 * (t >= step))
    assert kinds(y) == [(burst, "episode"), (end, "episode"), (step, "lasting")]
    verdict = find_breaks(y, **QUICK).verdict
    assert verdict.startswith(f"y has 1 lasting break, by test at the 5% level: after {step}.")
    assert f"1 episode, from {burst + 1} to {end}" in verdict


def test_stairs_last_and_an_overshoot_passes():
    def levels(*heights):
        return np.repeat(heights, [150, 6, 150]) + noise(306)

    assert kinds(levels(0, 10, 20)) == [(150, "lasting"), (156, "lasting")]
    assert kinds(levels(0, 40, 10)) == [(150, "lasting"), (156, "episode")]
    assert kinds(noise(4000) + 0.4 * after(4000, 2000)[:, 0])[0][1] == "minor"


def test_zeros_and_ones_are_not_called_correlated():
    y = np.random.default_rng(0).random((400, 40)) < 0.1 + 0.5 * after(400, 200)
    warnings = [text for series in find_breaks(1.0 * y, **QUICK) for text in series.warnings]
    assert not [text for text in warnings if "correlated" in text]


@pytest.mark.parametrize("function", [find_breaks, break_test])
def test_progress_never_goes_back(function, monkeypatch):
    from contextlib import nullcontext

    seen = {}
    report = lambda stage, done: seen.setdefault(stage, []).append(done)  # noqa: E731
    monkeypatch.setattr(jobs, "progress_bar", lambda shown: nullcontext(report))
    function(noise(200) + 6 * (np.arange(200) // 50 % 2), paths=999)
    assert all(shares == sorted(shares) for shares in seen.values())
    assert len(set(seen["checking the coefficients"])) > 8


@pytest.mark.parametrize("auto", [False, True])
def test_too_many_rows_are_refused(auto):
    with pytest.raises(InputError, match="at most 577,350 rows"):
        find_breaks(noise(600_000), auto=auto)


def test_more_paths_still_buy_a_smaller_pvalue_in_a_costly_search():
    y = noise(3000) + after(3000, 1500)[:, 0]
    few, many = (find_breaks(y, paths=paths, max_breaks=1).pvalue for paths in (999, 3999))
    assert many < few <= 0.004


def test_a_month_is_a_season_of_daily_data():
    kind = hard_series.CALENDARS["Daily sales that rise by 8 early in each month"]
    result = hard_series.searched(kind, 0, 10)
    assert {series.model.seasons for series in result} == {("month",)}
    assert_at_most(sum(bool(series.breaks) for series in result), 10, 0.1, ruled_out=0.8)
    with pytest.raises(InputError, match="same place in its cycle"):
        find_breaks(noise(60), time=pd.date_range("2001", periods=60, freq="MS"), season="month")


def test_a_season_beside_linear_growth_is_explained():
    result = find_breaks(
        hard_series.linear_growth(np.random.default_rng(0), 1), auto=True, breaks=0
    )
    assert (result.model.log, result.model.trend, result.model.season) == (False, True, 12)
    assert "constant share of the level" in result.verdict


@pytest.mark.slow
def test_spikes_that_meet_by_chance_are_no_season():
    y = np.random.default_rng(0).standard_cauchy((200, 300))
    seasons = [series.model.season for series in find_breaks(y, auto=True, breaks=0)]
    assert_at_most(sum(map(bool, seasons)), 300, 0.01, ruled_out=0.06)


@pytest.mark.parametrize("options", [{"lags": 1}, {"lags": 2}, {"auto": True}], ids=str)
@pytest.mark.parametrize("fill", [1e5, 1e20, -9.99e33])
def test_a_fill_value_changes_neither_the_model_nor_the_break(fill, options):
    y = 20 + 3 * wave(120, 12)[:, 0] * ("auto" in options) + 6 * after(120, 70)[:, 0] + noise(120)
    clean, filled = (
        find_breaks(own, **options, **QUICK).series[0]
        for own in (y, np.where(np.arange(120) == 30, fill, y))
    )
    assert (filled.model, filled.outliers) == (clean.model, (31,))
    assert [date.last_before for date in filled.breaks] == [70]


@pytest.mark.parametrize(
    ("rows", "edges", "size"),
    [(40, [20], 1e4), (100, [50], 1e4), (100, [85], 100), (200, [80, 120], 100)],
)
@pytest.mark.slow
def test_a_huge_change_of_variance_is_found_alone_and_dated(rows, edges, size):
    is_loud = np.searchsorted(edges, np.arange(rows), "right") % 2

    def right(seed):
        y = np.random.default_rng(seed).standard_normal((rows, 50)) * size ** is_loud[:, None]
        result = find_breaks(y, of="variance", **QUICK)
        return [[date.row for date in one.breaks] == pytest.approx(edges, abs=5) for one in result]

    assert_usually(right, 0.95, ruled_out=0.8, batches=3)


def test_a_loud_regime_is_not_set_aside_row_by_row():
    y = np.random.default_rng(0).standard_normal((100, 100)) * 100 ** after(100, 85)
    eaten = [len(series.outliers) > 7 for series in find_breaks(y, max_breaks=1, **QUICK)]
    assert_at_most(sum(eaten), 100, 0.03, ruled_out=0.16)
