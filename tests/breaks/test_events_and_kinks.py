"""The effects of known events, and the bends of a trend, agree with R and keep their levels."""

import dating
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from gpu_cusum import InputError, break_test, find_breaks, load, nile
from tests.support import assert_at_least, assert_at_most, references

pytestmark = pytest.mark.filterwarnings("ignore::gpu_cusum.CusumWarning")
NOISE, T = np.random.default_rng(0).standard_normal(120), np.arange(120)


@pytest.mark.parametrize("case", references("known-date"))
def test_known_dates_are_rs(case):
    data, at = pd.read_csv(case["data"]), case["after_row"]
    if case["form"] == "chow":
        regressors = case["x"] + case["fixed"]
        chow = break_test(case["y"], regressors, data=data, at=at, fixed=case["fixed"], paths=99)[
            "chow"
        ]
        assert (chow.statistic, chow.pvalue) == pytest.approx((case["statistic"], case["pvalue"]))
        return
    (change,) = find_breaks(case["y"], data=data, at=at, trend=True, errors="normal").changes
    wanted = [case["level_change_at_next_row"], case["slope_change"]]
    assert change.terms == ("level", "trend")
    assert change.coefficients == pytest.approx([own["estimate"] for own in wanted])
    assert change.standard_errors == pytest.approx([own["se"] for own in wanted])
    reach = stats.t.ppf(0.975, case["df"]) * change.standard_errors
    assert change.upper == pytest.approx(change.coefficients + reach)


@pytest.mark.parametrize(("kind", "rows", "trend"), [("AR 0.5", 100, False), ("GARCH", 50, True)])
@pytest.mark.slow
def test_false_effects_are_few(kind, rows, trend):
    found = [
        own for seed in range(8) for own, _ in dating.false_effects(kind, rows, 0.5, trend, seed)
    ]
    assert_at_most(sum(found), len(found), 0.07, ruled_out=0.16)


def test_several_dates_are_all_used():
    y = nile()
    by_anova = stats.f_oneway(y[:28], y[28:60], y[60:])
    for at in ("1898,1930", [1930, 1898]):
        result = break_test(y, at=at, paths=99)
        assert result["chow"].statistic == pytest.approx(by_anova.statistic)
        assert result.verdict.startswith(
            "After 1898 and 1930, the coefficients of flow differ (robust"
        )
        assert [date.row for date in find_breaks(y, at=at).breaks] == [28, 60]
    days = pd.Series(NOISE, pd.date_range("2020-01-01", periods=120))
    assert [date.row for date in find_breaks(days, at="Jan 20, 2020,2020-03-01").breaks] == [20, 61]


def test_the_old_regime_carries_its_lags_on(tmp_path):
    result = find_breaks(NOISE + 5 * (T >= 60), lags=1, at=60)
    result.save(tmp_path / "event.json")
    (series,) = load(tmp_path / "event.json")
    (constant, root), value, wanted = series.regimes[0].coefficients, series.y[58], []
    for _ in range(60):
        wanted.append(value := constant + root * value)
    assert series.counterfactual[59:] == pytest.approx(wanted)
    assert "the old regime, carried on" in [
        line.get_label() for line in result.plot().axes[0].lines
    ]


@pytest.mark.parametrize("case", references("kink"))
def test_kinks_are_segmenteds(case):
    data, count = pd.read_csv(case["data"]), case["kinks"]
    result = find_breaks(
        case["y"], case["x"] or None, data=data, kinks=True, breaks=count, errors="normal"
    )
    assert [date.position for date in result.breaks] == pytest.approx(case["positions"], abs=1e-3)
    assert [date.row for date in result.breaks] == case["after_rows"]
    assert result.partitions[count].rss == pytest.approx(case["rss"])
    assert [own.coefficients[-1] for own in result.regimes] == pytest.approx(
        case["slopes"], rel=1e-4
    )
    assert [own.standard_errors[-1] for own in result.regimes] == pytest.approx(
        case["slope_se"], rel=1e-4
    )


def test_two_kinks_beat_every_pair_of_rows():
    t = np.arange(24.0)
    for y in np.random.default_rng(1).standard_normal((8, 24)).cumsum(axis=1):
        pairs = ((a, b) for a in range(1, 23) for b in range(a + 3, 23))
        designs = (
            np.column_stack([t**0, t, *np.maximum(t - np.c_[list(pair)], 0)]) for pair in pairs
        )
        least = min(np.linalg.lstsq(design, y)[1][0] for design in designs)
        assert find_breaks(y, kinks=True, breaks=2).partitions[2].rss <= least + 1e-9


@pytest.mark.slow
def test_one_bend_is_found_alone_and_in_its_interval():
    found = [covered for _, covered in dating.bends("normal", ((70.4, -0.25),), 0, 80)]
    assert_at_least(sum(found), len(found), 0.9, ruled_out=0.65)


def test_a_bend_has_growth_rates_and_auto_points_to_it():
    logs = 0.05 * np.minimum(T, 60) + 0.01 * np.maximum(T - 60, 0) + 0.002 * NOISE
    verdict = find_breaks(np.exp(logs), kinks=True, log=True, breaks=1).verdict
    assert "growth a row is 5.13% " in verdict
    assert "kinks=True" in find_breaks(logs, auto=True, paths=199).verdict
    assert "kinks" not in find_breaks(logs + (T > 60), auto=True, paths=199).verdict


def test_bends_that_stand_for_a_step_say_so():
    step, bend = NOISE + 6 * (T >= 60), NOISE + 0.3 * np.maximum(T - 60, 0)
    found = find_breaks(np.c_[step, bend], kinks=True, paths=199)
    warnings = [" ".join(series.warnings) for series in found]
    assert "jumps after 60 fits better" in warnings[0]
    assert not warnings[1]
    assert [(s.reject, s.possible_breaks) for s in found] == [(False, (60,)), (True, ())]


def short_ardl(shift, seed):
    generator = np.random.default_rng(seed)
    x, y = generator.standard_normal((36, 8)), generator.standard_normal(36) + shift * (T[:36] > 17)
    for t in range(1, 36):
        y[t] += 0.3 * y[t - 1]
    return break_test(y, x, lags=1, paths=199, seed=seed)


@pytest.mark.slow
def test_a_short_ardl_model_says_what_it_could_detect():
    verdicts = [short_ardl(0, seed).verdict for seed in range(9)]
    assert not any(verdict.startswith("No break") for verdict in verdicts)
    quiet = [verdict for verdict in verdicts if "four times in five" in verdict]
    assert len(quiet) > 4
    shift = np.median([float(text.split("middle of ")[1].split()[0]) for text in quiet])
    found = [short_ardl(shift, seed)["sup-f"].reject for seed in range(60)]
    assert_at_least(sum(found), len(found), 0.8, ruled_out=0.4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"at": 120}, "rows on both sides"),
        ({"at": [30, 30]}, "twice"),
        ({"at": 118, "trend": True}, "has 2 row"),
        ({"at": 60, "breaks": 1}, "breaks cannot go with at"),
        ({"kinks": True, "lags": 1}, "lags cannot go with kinks"),
        ({"kinks": True, "breaks": 3, "min_segment": 50}, "no room"),
    ],
)
def test_what_cannot_be_done_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        find_breaks(NOISE, **options)


@pytest.mark.slow
def test_a_short_series_gets_its_one_bend_and_no_more():
    hinge = 0.5 * np.maximum(np.arange(45) - 21, 0)[:, None]
    y = hinge + np.random.default_rng(0).standard_normal((45, 200))
    alone = [len(series.breaks) == 1 for series in find_breaks(y, kinks=True, paths=199)]
    assert_at_least(sum(alone), 200, 0.95, ruled_out=0.85)


def test_a_short_sample_names_a_test_that_rejects_alone():
    result = break_test(np.random.default_rng(0).standard_normal((15, 200)), paths=999)
    lone = [
        one
        for one in result
        if not one.exact.reject and one["cusumsq"].reject and not one["sup-f"].reject
    ]
    assert lone
    assert all("cusumsq" in one.verdict and "Taken alone" in one.verdict for one in lone)
