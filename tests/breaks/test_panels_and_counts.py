"""Common breaks, and breaks in counts, events and weighted data, agree with R and statsmodels."""

import hard_series
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from gpu_cusum import InputError, break_test, find_breaks, load, monitor
from gpu_cusum._breaks import common
from gpu_cusum._breaks.common import _loadings
from tests.support import DATA, assert_at_least, assert_at_most, references

pytestmark = pytest.mark.filterwarnings("ignore::gpu_cusum.CusumWarning")
QUICK = {"paths": 199}
GLM = pd.read_csv(DATA / "references" / "sim_glm.csv")
PANEL = pd.read_csv(DATA / "references" / "sim_panel.csv")
LONG = {"time": "year", "by": "id", "common": True}


@pytest.mark.parametrize("case", references("glm"))
def test_the_score_tests_are_strucchanges(case):
    model = {"weights": case["weights"]} if "weights" in case else {"family": case["family"]}
    result = break_test(case["y"], case["x"], data=case["data"], **model, robust=False, paths=99)
    for name, wanted in case["tests"].items():
        assert result[name].statistic == pytest.approx(wanted["statistic"], rel=1e-6)
        # R's p-values are asymptotic, and come from tables that end at 0.005.
        asymptotic = result[name].conventional.pvalue
        assert asymptotic == pytest.approx(wanted["pvalue"], rel=0.15, abs=0.005)
    assert result["sup-lm"].break_estimate == case["tests"]["sup-lm"]["after_row"]


@pytest.mark.slow
def test_the_score_tests_pvalues_are_uniform():
    y = np.random.default_rng(0).negative_binomial(3, 0.4, (80, 300))
    result = break_test(y, GLM["x"][:80].to_numpy(), family="poisson", robust=False, **QUICK)
    for name in ("sup-lm", "nyblom-hansen"):
        assert stats.kstest([series[name].pvalue for series in result], "uniform").pvalue > 0.001


@pytest.mark.parametrize(
    ("y", "family"), [("count", sm.families.Poisson()), ("event", sm.families.Binomial())]
)
def test_the_date_has_the_greatest_likelihood(y, family):
    x = sm.add_constant(GLM[["x"]])
    fits = {
        end: [
            sm.GLM(GLM[y][rows], x[rows], family).fit() for rows in (slice(end), slice(end, None))
        ]
        for end in range(100, 170)
    }
    best = min(fits, key=lambda end: sum(fit.deviance for fit in fits[end]))
    result = find_breaks(sm.GLM(GLM[y], x, family).fit(), breaks=1)
    assert result.breaks[0].row == best
    assert result.changes[0].ratios == pytest.approx(
        np.exp(fits[best][1].params - fits[best][0].params), rel=1e-5
    )


def test_exposure_trials_and_weights_are_those_of_fitted_models():
    x, size = sm.add_constant(GLM[["x"]]), 10 + GLM["count_stable"] + GLM["count"]
    models = [
        (
            sm.GLM(GLM["count"], x, sm.families.Poisson(), exposure=size),
            "count",
            {"family": "poisson", "exposure": size},
        ),
        (
            sm.GLM(np.c_[GLM["count"], size - GLM["count"]], x, sm.families.Binomial()),
            "count",
            {"family": "binomial", "trials": size},
        ),
        (sm.WLS(GLM["y"], x, GLM["weight"]), "y", {"weights": "weight"}),
    ]
    for model, y, options in models:
        for result in (
            find_breaks(model.fit(), breaks=0),
            find_breaks(y, "x", data=GLM, breaks=0, **options),
        ):
            assert result.regimes[0].coefficients == pytest.approx(
                np.asarray(model.fit().params), rel=1e-5
            )
        with pytest.raises(InputError, match="only `break_test` and `find_breaks`"):
            monitor(model.fit(), history=100)


@pytest.mark.slow
def test_counts_keep_the_level_and_have_power():
    false = [
        own
        for seed in range(4)
        for own, _ in hard_series.in_counts("Poisson, with an AR(0.7) rate", 1, seed)
    ]
    assert_at_most(sum(false), len(false), 0.08)
    true = [own for own, _ in hard_series.in_counts("Poisson, near 4", 1.5, 0)]
    assert_at_least(sum(true), len(true), 0.9, ruled_out=0.55)


def test_a_regime_of_zeros_is_told_as_one(tmp_path):
    result = find_breaks(
        np.where(GLM.index < 200, GLM["count_stable"], 0), family="poisson", **QUICK
    )
    assert abs(result.breaks[0].row - 200) <= 2
    assert result.verdict.endswith(" to 0.")
    result.save(tmp_path / "zeros.json")
    assert load(tmp_path / "zeros.json").changes[0].ratios.tolist() == [0]


def test_a_known_date_gives_the_ratio_of_the_rates():
    (change,) = find_breaks(GLM["count"], family="poisson", at=120).changes
    assert change.ratios[0] == pytest.approx(GLM["count"][120:].mean() / GLM["count"][:120].mean())


def test_sup_lm_joins_the_tests_of_least_squares():
    both, alone = (
        break_test("y ~ x", data=GLM, process=own, **QUICK) for own in ("cusum,sup-lm", "sup-lm")
    )
    assert both["sup-lm"].pvalue == alone["sup-lm"].pvalue
    assert both.exact.pvalue == min(1, 2 * min(test.pvalue for test in both.series[0].tests))
    assert len(both.plot().axes) == 3


@pytest.mark.parametrize("case", references("common-break"))
def test_the_common_date_is_that_of_a_loop(case):
    fixed = "x" if "fixed" in case["slopes"] else None
    result = find_breaks("y", case["x"] or None, data=PANEL, fixed=fixed, breaks=1, **LONG)
    assert (result.series[0].name, result.breaks[0].last_before) == ("common", case["after_year"])
    if not fixed:
        assert (result.to_frame("rows")["residual"] ** 2).sum() == pytest.approx(case["rss"])


def test_a_further_break_stops_its_paths_early_at_the_same_pvalue(monkeypatch):
    real, later = common.null_values, []

    def both(*job, until):
        values = real(*job, until=until)
        later.extend([(until, values, real(*job))] if until is not None else [])
        return values

    monkeypatch.setattr(common, "null_values", both)
    find_breaks("y", data=PANEL, paths=1999, **LONG)
    statistic, early, whole = later[-1]
    assert len(early.values) < len(whole.values)
    stopped = early.test(statistic, stops=True)
    assert stopped == whole.test(statistic, stops=True)
    assert abs(stopped.pvalue - whole.test(statistic).pvalue) <= 4.5 * stopped.standard_error


def test_a_panel_may_be_unbalanced_and_in_any_units(tmp_path):
    ragged = PANEL[PANEL["year"] >= 1981 + PANEL["id"] % 3 * 12]
    plain = find_breaks("y", data=ragged, **LONG, **QUICK)
    scaled = find_breaks(
        "y", data=ragged.assign(y=ragged["y"] * 10.0 ** ragged["id"]), **LONG, **QUICK
    )
    assert (scaled.pvalue, scaled.partitions[1].rows) == (plain.pvalue, plain.partitions[1].rows)
    assert break_test("y", data=ragged, **LONG, **QUICK).pvalue == plain.pvalue
    find_breaks("y", data=ragged, breaks=1, **LONG).save(tmp_path / "common.json")
    result = load(tmp_path / "common.json")
    own = (
        ragged[ragged["id"] == 9].groupby(ragged["year"] > result.breaks[0].last_before)["y"].mean()
    )
    assert result["9"].changes[0].coefficients[0] == pytest.approx(own[True] - own[False])
    late = PANEL[(PANEL["id"] != 2) | (PANEL["year"] > 2010)]
    assert find_breaks("y", data=late, breaks=1, **LONG)["2"].status == "untested"


@pytest.mark.slow
def test_a_persistent_factor_is_no_common_break_and_small_shifts_are():
    false = [own for own, _ in hard_series.common_breaks("White noise, with that factor", 0, 0, 70)]
    assert_at_most(sum(false), len(false), 0.08, ruled_out=0.33)
    assert sum(own for own, _ in hard_series.common_breaks("Independent AR(0.3)", 0.9, 0, 8)) >= 6


@pytest.mark.slow
def test_the_common_statistic_is_the_same_on_every_backend(backend):
    ours, defined = (
        break_test("y", data=PANEL, trim=19, **LONG, paths=6999, backend=own)
        for own in (backend, "numpy")
    )
    assert ours["common-lr"].critical_value == pytest.approx(defined["common-lr"].critical_value)


@pytest.mark.slow
def test_rows_that_share_a_time_break_between_times():
    generator, times = np.random.default_rng(0), np.repeat(np.arange(30), 8)
    y = generator.standard_normal((240, 100)) + generator.standard_normal((30, 100))[times]
    result = find_breaks(y, time=times, repeats="keep", **QUICK)
    assert_at_most(sum(bool(series.breaks) for series in result), 100, 0.06, ruled_out=0.3)
    dated = find_breaks(y[:, :9], time=times, repeats="keep", breaks=3)
    assert not [date.row for series in dated for date in series.breaks if date.row % 8]


@pytest.mark.parametrize("function", [find_breaks, break_test])
@pytest.mark.parametrize(
    ("y", "options", "cause"),
    [
        (GLM["count"] - 1, {"family": "poisson"}, "cannot be negative"),
        (GLM["count"] / 2, {"family": "poisson"}, "a count is whole"),
        (GLM["count"], {"family": "binomial"}, "more than its trials"),
        (1 * (GLM["x"] > 0), {"family": "binomial", "X": GLM["x"]}, "separate"),
        (GLM["count"], {"exposure": GLM["weight"]}, 'needs family="poisson"'),
        (GLM["y"], {"weights": GLM["x"]}, "must be positive"),
        (GLM["count"], {"family": "poisson", "auto": True}, "auto cannot go with family"),
        (GLM["count"], {"family": "poisson", "errors": "t:5"}, "errors cannot go with family"),
        (GLM["y"], {"common": True}, "two series or more"),
        (GLM[["y", "x"]], {"common": True, "lags": 1}, "lags cannot go with common"),
    ],
)
def test_what_cannot_serve_is_refused_by_name(function, y, options, cause):
    with pytest.raises(InputError, match=cause):
        function(y, **options)


@pytest.mark.slow
def test_stairs_of_counts_do_not_pass_for_persistence():
    y = np.random.default_rng(0).poisson(5 * 4 ** (np.arange(60)[:, None] // 15), (60, 10))
    counts = [len(series.breaks) for series in find_breaks(y, family="poisson", **QUICK)]
    assert counts.count(3) >= 8


def test_a_panel_of_random_walks_wanders():
    y = np.random.default_rng(0).standard_normal((100, 25)).cumsum(axis=0)
    (series,) = find_breaks(y, common=True, **QUICK)
    assert "wander" in series.verdict + "".join(series.warnings)
    assert not find_breaks(np.diff(y, axis=0), common=True, **QUICK).wanders


def test_a_panel_with_no_noise_has_its_date_and_empty_tables():
    result = find_breaks(np.outer(np.arange(60) > 30, [1.0, 2.0]), common=True, breaks=1)
    assert [date.row for date in result.breaks] == [31]
    assert "estimate" in result.to_frame("coefficients")
    assert "fitted" in result.to_frame("rows")


def test_a_constant_of_any_name_is_the_intercept():
    x = np.random.default_rng(0).standard_normal(80)
    counts = np.random.default_rng(1).poisson(3 + 6 * (np.arange(80) >= 40))
    result = find_breaks(counts, pd.DataFrame({"const": 1.0, "x": x}), family="poisson", breaks=1)
    assert "the rate ratio is" in result.verdict


def test_the_mean_is_a_factor_only_where_the_series_move_together():
    generator = np.random.default_rng(0)

    def takes_the_mean(size):
        y = generator.standard_normal((25, 40)) + size * generator.standard_normal(40)
        return not np.ptp(_loadings(y)[0])

    assert_at_most(sum(takes_the_mean(0) for _ in range(200)), 200, 0.02)
    assert_at_least(sum(takes_the_mean(0.3) for _ in range(200)), 200, 0.95)
