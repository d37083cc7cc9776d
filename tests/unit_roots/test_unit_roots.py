"""The tests of unit roots, cointegration and bubbles agree with R, and keep their level."""

import numpy as np
import pandas as pd
import pytest
import root_sizes
from statsmodels.tsa.stattools import adfuller, coint

from gpu_cusum import (
    BackendError,
    CusumWarning,
    InputError,
    cointegration_test,
    critical_values,
    find_breaks,
    find_bubbles,
    load,
    unit_root_test,
)
from tests.support import DATA, assert_at_least, assert_at_most, pooled, references

# The array route needs no build, and is quick for so few paths.
FEW = {"paths": 19, "compile": False}
WALKS = np.random.default_rng(0).standard_normal((90, 3)).cumsum(axis=0)
Y, X = WALKS[:, 0], WALKS[:, 1:]
SHIFTS = {"intercept": "level", "C": "level", "C/T": "level", "C/S": "slopes"}


@pytest.mark.parametrize(
    "case", references("adf", "zivot-andrews", "engle-granger", "gregory-hansen")
)
def test_the_statistics_are_rs(case):
    model, terms = case.get("model"), case.get("deterministic")
    options = {"data": case["data"], "lags": case["lags"], "shift": SHIFTS.get(model, model), **FEW}
    options["trend"] = terms == "trend" or model == "C/T"
    if "x" in case:
        result = cointegration_test(case["y"], case["x"], **options)
    else:
        result = unit_root_test(case["y"], intercept=terms != "none", **options)
    assert result.statistic == pytest.approx(case["statistic"], abs=1e-8)
    assert result.row == case.get("after_row")
    if "coefficients" in case:
        assert result.series[0].coefficients == pytest.approx(list(case["coefficients"].values()))


@pytest.mark.parametrize("case", references("sadf", "gsadf"))
def test_the_bubble_statistics_are_exubers(case):
    (series,) = find_bubbles(case["y"], data=case["data"], lags=case["lags"], **FEW)
    found = series.sadf if case["what"] == "sadf" else series.statistic
    assert (found, series.window) == (
        pytest.approx(case["statistic"], abs=1e-6),
        case["min_window"],
    )
    if case["what"] == "gsadf":
        assert np.nanargmax(series.sequence) + 1 == case["window_rows"][1]


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("criterion", ["aic", "bic"])
@pytest.mark.slow
def test_the_lags_are_chosen_as_in_statsmodels(criterion):
    for y in pd.read_csv(DATA / "us_levels.csv").iloc[:, 1:].to_numpy().T:
        ours = unit_root_test(y, trend=True, lags=criterion, **FEW).series[0]
        statistic, _, lags, _, limits, _ = adfuller(y, 12, "ct", criterion)
        assert (ours.statistic, ours.lags) == (pytest.approx(statistic), lags)
        assert ours.conventional_value == pytest.approx(limits["5%"])
    ours = cointegration_test(Y, X, lags=1, trend=False, **FEW).series[0]
    assert ours.conventional_value == pytest.approx(coint(Y, X, maxlag=1, autolag=None)[2][1])


@pytest.mark.parametrize(
    "run",
    [
        lambda **job: unit_root_test(Y[:24], shift="both", **job),
        lambda **job: cointegration_test(Y[:24], X[:24], shift="level", lags="bic", **job),
        lambda **job: find_bubbles(np.exp(Y / 3), lags=1, **job),
    ],
)
@pytest.mark.slow
def test_the_kernel_gives_the_array_codes_values(run, backend):
    compiled = run(paths=199, backend=backend)
    plain = run(paths=199, compile=False, backend="numpy")
    assert (compiled.settings["compiled"], plain.settings["compiled"]) == (
        backend in ("native", "cupy"),
        False,
    )
    assert compiled.series[0].null_quantiles == pytest.approx(
        plain.series[0].null_quantiles, abs=2e-3
    )


@pytest.mark.slow
def test_a_device_that_miscomputes_a_statistic_is_caught(emulate):
    emulate(
        checks=True,
        edit=lambda text: text.replace("return errors[t]; }", "return errors[t / 2]; }"),
    )
    with pytest.raises(BackendError, match="compiled paths differ"):
        unit_root_test(Y, lags=0, paths=199, backend="cupy")


@pytest.mark.parametrize(
    ("name", "null", "lags"),
    [
        ("Zivot-Andrews", ("normal", 30, "normal"), "aic"),
        ("ADF", ("variance step", 80, "robust"), 0),
        ("Engle-Granger", ("AR 0.5", 80, "robust"), 0),
        ("GSADF", ("AR 0.5", 80, "robust"), 0),
    ],
)
@pytest.mark.slow
def test_the_level_is_kept(name, null, lags):
    ours = np.concatenate([root_sizes.rejections(name, *null, lags, seed) for seed in range(10)])[
        :, 0
    ]
    assert_at_most(ours.sum(), len(ours), 0.07, ruled_out=0.15)
    assert ours.sum() > 5


@pytest.mark.parametrize("kind", root_sizes.RELATED)
@pytest.mark.slow
def test_series_that_follow_each_other_are_not_cointegrated(kind):
    found = root_sizes.related_rejections(kind, 0, 0, 150)
    assert_at_most(sum(found), len(found), 0.1, ruled_out=0.25)


def test_a_stationary_series_is_rejected():
    found = [
        right for seed in range(2) for right in root_sizes.alternatives("ADF", "robust", 0, seed)
    ]
    assert_at_least(sum(found), len(found), 0.95, ruled_out=0.7)


def test_critical_knows_the_statistics_by_name():
    table = critical_values("adf", 101, paths=100_000)
    # This is MacKinnon's (2010) value for 100 rows of the regression.
    assert table.value(0.05) == pytest.approx(-2.8909, abs=4 * table.standard_error(0.05))
    assert critical_values("engle-granger", 30, paths=2000, compile=False).settings["series"] == 2
    assert critical_values("adf", 30, tail="upper", paths=2000, compile=False).value(0.05) > -1
    with pytest.raises(InputError, match="at least 14"):
        critical_values("zivot-andrews", 10)


def test_a_bubble_is_dated_saved_and_drawn(tmp_path):
    result = find_bubbles("price", data=DATA / "references" / "sim_bubble.csv", time="t")
    (episode,) = result.episodes
    # The made-up bubble grows from row 70, and bursts after row 84.
    assert 70 < episode.first < 78
    assert (episode.peak, episode.last, episode.rises) == (81, 84, True)
    result.save(tmp_path / "bubbles.json")
    assert str(again := load(tmp_path / "bubbles.json")) == str(result)
    assert again.to_frame()["peak"].tolist() == [81]
    assert len(again.plot().axes[0].patches) == 1


@pytest.mark.parametrize("function", [unit_root_test, find_bubbles])
def test_a_panel_sets_aside_what_it_cannot_test(function, tmp_path):
    data = pd.DataFrame(np.tile(WALKS, 3)).assign(flat=1.0, line=np.arange(90.0))
    with pytest.warns(CusumWarning, match="was not tested"):
        result = function(data, lags=0, **FEW)
    assert [series.status for series in result] == ["ok"] * 9 + ["untested"] * 2
    assert result["0"].pvalue == function(Y, lags=0, **FEW).pvalue
    result.save(tmp_path / "panel.json")
    assert "of 9 series" in load(tmp_path / "panel.json").plot().axes[0].get_title("left")


def test_the_units_do_not_matter():
    plain = cointegration_test(Y, X, shift="slopes", trend=True, lags=1, **FEW)
    moved = cointegration_test(
        1e9 + Y + 1e3 * X[:, 0], 1e-9 * X + 1, shift="slopes", trend=True, lags=1, **FEW
    )
    assert (moved.statistic, moved.row) == (pytest.approx(plain.statistic, abs=1e-2), plain.row)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: unit_root_test(Y[:12], lags=4), "too few observations"),
        (lambda: unit_root_test(np.ones(50)), "constant"),
        (lambda: unit_root_test(Y, intercept=False, shift="level"), "needs a constant"),
        (lambda: unit_root_test("a ~ b", data={"a": Y, "b": X[:, 0]}), "takes no regressor"),
        (lambda: cointegration_test(Y), "from 1 to 8 regressors"),
        (lambda: cointegration_test(Y, X[:, [0, 0]] * [1, 2]), "x2"),
        (lambda: cointegration_test(Y, np.arange(90.0)), "straight line"),
        (lambda: find_bubbles(Y, window=90), "must be from 3 to 89"),
    ],
)
def test_bad_input_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


@pytest.mark.filterwarnings("ignore::gpu_cusum.CusumWarning")
def test_a_series_that_wanders_is_pointed_here():
    wandering = [series.verdict for series in find_breaks(WALKS, paths=199) if series.wanders]
    assert wandering
    assert all("unit_root_test" in verdict for verdict in wandering)


@pytest.mark.parametrize("drift", [0.5, -2])
@pytest.mark.slow
def test_a_steady_drift_is_no_bubble(drift):
    found = pooled(root_sizes.drifting_rejections, drift, "robust")
    assert_at_most(found.sum(), len(found), 0.07)
