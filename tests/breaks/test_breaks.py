"""`find_breaks` against R, a brute-force search and made-up series."""

import json
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import synthetic
from hypothesis import given
from hypothesis import strategies as st

from gpu_cusum import InputError, find_breaks, load
from gpu_cusum._backends import native as library
from gpu_cusum._backends import partitions
from gpu_cusum._breaks import partitions as partition_problem
from tests.support import DATA, MORE, Z, assert_at_least, frame_of, noise, regressors, text_of

pytestmark = pytest.mark.filterwarnings("ignore::gpu_cusum.CusumWarning")


@pytest.mark.parametrize("backend", ["numpy", "native"])
@pytest.mark.parametrize("case", MORE, ids=lambda case: "+".join([case["y"], *case["x"]]))
def test_strucchange(case, backend):
    expected = case["dating"]
    result = find_breaks(
        case["y"], case["x"] or None, data=frame_of(case), select="bic", backend=backend
    )
    np.testing.assert_allclose([own.rss for own in result.partitions], expected["rss"], rtol=1e-9)
    np.testing.assert_allclose([own.bic for own in result.partitions], expected["bic"], rtol=1e-9)
    assert [list(own.rows) for own in result.partitions[1:]] == expected["rows"]
    assert [
        [own.conventional.lower_row, own.row, own.conventional.upper_row] for own in result.breaks
    ] == expected["intervals"]
    assert result.pvalue is None


def expanded(x, held, ends):
    rows, moving = np.arange(len(x))[:, None], np.delete(x, held, axis=1)
    spans = pairwise([0, *ends, len(x)])
    return np.column_stack([*(moving * ((a <= rows) & (rows < b)) for a, b in spans), x[:, held]])


def brute_force(y, x, held, shortest, count):
    def rss(ends):
        z = expanded(x, held, ends)
        return np.sum((y - z @ np.linalg.lstsq(z, y, rcond=1e-11)[0]) ** 2)

    every = combinations(range(shortest, len(y) - shortest + 1), count)
    return min((rss(ends), ends) for ends in every if (np.diff(ends) >= shortest).all())


@given(st.integers(0, 999), st.integers(1, 4), st.integers(1, 3), st.booleans(), st.booleans())
@pytest.mark.slow
def test_a_brute_force_search(seed, columns, spare, dummy, fixed):
    x = regressors(26, columns, seed)
    x = np.column_stack([x, np.arange(26) > 17]) if dummy else x
    held = [x.shape[1] - 1] if fixed and x.shape[1] > 1 else []
    y, shortest = noise(26, seed=seed + 1), x.shape[1] - len(held) + spare
    job = {"min_segment": shortest, "max_breaks": 3, "fixed": [f"x{j + 1}" for j in held]}
    for backend in ("numpy", "native"):
        for own in find_breaks(y, x, select="bic", auto=False, backend=backend, **job).partitions:
            rss, ends = brute_force(y, x, held, shortest, own.count)
            assert (own.rss, own.rows) == (pytest.approx(rss), ends)


@pytest.mark.parametrize("shortest", [4, 40])
def test_every_build_block_and_thread_finds_the_same(monkeypatch, shortest):
    job = {"y": noise(301), "X": regressors(301), "min_segment": shortest, "select": "lwz"}
    expected = find_breaks(**job, backend="numpy").partitions
    monkeypatch.setattr(partitions, "_WORK_IN_A_BLOCK", 1)
    for threads, build in enumerate(library.instruction_sets(), start=2):
        monkeypatch.setenv("GPU_CUSUM_ISA", build)
        found = find_breaks(**job, threads=threads).partitions
        assert [own.rows for own in found] == [own.rows for own in expected]


def test_the_alternating_search_finds_what_trying_everything_does(monkeypatch):
    x = regressors(60, 4)
    y = noise(60, 6, seed=3) + synthetic.steps(60, 1.5, 0.3, 0.7)
    job = {"fixed": "x2,x4", "max_breaks": 3, "select": "bic"}
    expected = [series.partitions for series in find_breaks(y, x, **job)]
    monkeypatch.setattr(partition_problem, "_MAX_TRIED", 0)
    assert [series.partitions for series in find_breaks(y, x, **job)] == expected


def test_longley():
    case = json.loads((DATA / "longley_recursive.json").read_text())
    result = find_breaks(case["formula"], data=pd.read_csv(DATA / "longley.csv"), breaks=1)
    squares = np.array(case["recursive_residuals"], float) ** 2
    assert result.partitions[0].rss == pytest.approx(squares.sum(), rel=1e-8)
    assert result.regimes[0].sigma ** 2 == pytest.approx(squares[0], rel=1e-6)


@pytest.mark.parametrize("held", [[], [0], [2]])
def test_regimes_against_statsmodels(held):
    x = regressors(90) + np.array([0, 1990, 0])
    y = noise(90) + 9 * synthetic.steps(90, 1, 0.5)[:, 0] * x[:, 1] / 2000
    job = {"breaks": 1, "fixed": [f"x{j + 1}" for j in held]}
    classical = find_breaks(y, x, errors="normal", **job)
    robust = find_breaks(y, x, ar_order=0, **job)
    theirs = sm.OLS(y, expanded(x, held, [45])).fit(cov_type="HC1")
    places = [j for j in range(3) if j not in held]
    for index, regime in enumerate(robust.regimes):
        own = slice(index * len(places), (index + 1) * len(places))
        np.testing.assert_allclose(regime.coefficients[places], theirs.params[own], rtol=1e-6)
        np.testing.assert_allclose(regime.standard_errors[places], theirs.bse[own], rtol=1e-5)
        np.testing.assert_allclose(
            regime.standard_errors[held], theirs.bse[4:][: len(held)], rtol=1e-5
        )
    if not held:
        np.testing.assert_allclose(
            classical.regimes[0].standard_errors, sm.OLS(y[:45], x[:45]).fit().bse
        )


def test_robust_standard_errors_follow_the_autocorrelation():
    y = synthetic.errors("AR 0.5", np.random.default_rng(0), 20_000, 1)
    (regime,) = find_breaks(y, breaks=0).regimes
    # The long-run deviation is 2. An AR(8) fit knows it to about sqrt(9 / 20,000).
    assert regime.standard_errors[0] * 20_000**0.5 == pytest.approx(2, rel=Z * 0.021)


def test_a_coefficient_that_a_regime_cannot_tell():
    late = np.arange(100) >= 80
    first, second = find_breaks(noise(100) + 9 * (np.arange(100) >= 40), late, breaks=1).regimes
    assert np.isnan([first.coefficients[1], first.standard_errors[1]]).all()
    assert np.isfinite(second.coefficients).all()


def counts(y, x=None, **options):
    return np.array([len(series.breaks) for series in find_breaks(y, x, paths=199, **options)])


@pytest.mark.parametrize(("kind", "size", "share"), [("normal", 2, 0.9), ("AR 0.5", 4, 0.85)])
@pytest.mark.slow
def test_counting(kind, size, share):
    y = synthetic.errors(kind, np.random.default_rng(0), 200, 200)
    assert_at_least((counts(y) == 0).sum(), 200, 0.94)
    assert_at_least((counts(y + synthetic.steps(200, size, 0.33, 0.665)) == 2).sum(), 200, share)


def test_two_bends(backend):
    t = np.arange(120.0)
    y = noise(120) + 0.5 * np.clip(t - 40, 0, 40)
    result = find_breaks(y, t, paths=199, backend=backend, errors="t:9")
    assert [
        own.lower_row <= row <= own.upper_row
        for own, row in zip(result.breaks, (40, 80), strict=True)
    ] == [True] * 2
    assert max(own.pvalue for own in result.breaks) <= 0.05 < result.series[0].next_pvalue


def test_a_pulse_needs_a_short_segment():
    y = noise(200) + synthetic.steps(200, 8, 0.5, 0.53)[:, 0]
    assert "lower it to 6" in find_breaks(y, paths=999, min_segment=0.15).series[0].warnings[0]
    assert [own.row for own in find_breaks(y, paths=999).breaks] == [100, 106]


def test_a_count_of_none_that_was_given_is_no_finding():
    verdict = find_breaks(noise(60) + 9 * (np.arange(60) > 30), breaks=0).verdict
    assert "was found" not in verdict
    assert "given, not tested" in verdict


def test_limits_are_named():
    y = noise(120) + synthetic.steps(120, 9, 0.25, 0.5, 0.75)[:, 0]
    assert "max_breaks=" in find_breaks(y, max_breaks=2, paths=99).verdict
    assert "no room for another" in find_breaks(y, min_segment=0.2, paths=99).verdict
    assert [own.row for own in find_breaks(np.arange(60) // 20).breaks] == [20, 40]


@pytest.mark.parametrize(("kind", "size"), [("normal", 1), ("AR 0.5", 2), ("t(3)", 1)])
@pytest.mark.slow
def test_intervals_cover(kind, size):
    y = synthetic.errors(kind, np.random.default_rng(0), 100, 200) + synthetic.steps(100, size, 0.5)
    found = [series.breaks[0] for series in find_breaks(y, breaks=1)]
    assert_at_least(sum(own.lower_row <= 50 <= own.upper_row for own in found), 200, 0.93)
    assert all(1 <= own.lower_row <= own.row <= own.upper_row < 100 for own in found)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"breaks": 2, "max_breaks": 3}, "leave out"),
        ({"breaks": 9}, "lower min_segment= to 10"),
        ({"min_segment": 1}, "needs at least 2"),
        ({"min_segment": 2.5}, "whole number of rows"),
        ({"fixed": "slope"}, "no regressor"),
        ({"fixed": "intercept"}, "nothing could change"),
        ({"level": 95}, "did you mean 0.95"),
        ({"errors": "residuals"}, "for test alone"),
        ({"y": noise(15)}, 'use select="bic"'),
        ({"y": noise(900_000), "select": "bic"}, "at most 577,350 rows"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(InputError, match=cause):
        find_breaks(**{"y": noise(100)} | options)


@pytest.mark.parametrize("series", [1, 4, 9])
def test_results_print_draw_and_reopen(series, tmp_path):
    y = pd.DataFrame(
        noise(60, series) + synthetic.steps(60, 4, 0.5),
        pd.period_range("2000Q1", periods=60, freq="Q"),
    )
    result = find_breaks(y, paths=99)
    result.save(tmp_path / "found.json")
    assert text_of(load(tmp_path / "found.json")) == text_of(result)
    assert "2007Q2" in str(result)
    assert pd.Period("2007Q2") in set(result.to_frame().last_before)
    assert len(result.plot().axes) == (series if series < 7 else 1)
