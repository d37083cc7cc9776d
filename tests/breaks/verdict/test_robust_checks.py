"""The robust checks on made-up series: a quick sample of scripts/studies/robustness.py."""

import json

import numpy as np
import pandas as pd
import pytest
import synthetic

from gpu_cusum import InputError, break_test, load, simulate_bounds, simulate_power
from tests import naive
from tests.support import assert_at_least, assert_at_most, noise, text_of

pytestmark = pytest.mark.filterwarnings("ignore::gpu_cusum.CusumWarning")


def checked(y, x=None, **options):
    return [own.robust for own in break_test(y, x, process="cusum", paths=199, **options)]


@pytest.mark.parametrize("kind", [*synthetic.ERRORS, "Cauchy", "random walk"])
@pytest.mark.slow
def test_false_breaks(kind):
    generator, found = np.random.default_rng(0), []
    for design in synthetic.DESIGNS:
        y = synthetic.errors(kind, generator, 50, 150)
        found += checked(y, synthetic.design(design, generator, 50))
    assert_at_most(sum(own.reject for own in found), len(found), 0.07)
    if kind not in ("GARCH", "variance step", "mixed"):
        assert_at_most(sum(own.variance_reject for own in found), len(found), 0.07)


@pytest.mark.slow
def test_power():
    found = checked(noise(50, 600) + synthetic.steps(50, 1, 0.5), auto=False)
    assert_at_least(sum(own.reject for own in found), 600, 0.55)
    assert_at_most(sum(own.variance_reject for own in found), 600, 0.05)
    found = checked(noise(200, 300) * (1 + synthetic.steps(200, 1, 0.5)))
    assert_at_least(sum(own.variance_reject for own in found), 300, 0.99)
    assert abs(np.median([own.variance_break_estimate or 0 for own in found]) - 100) <= 3


@pytest.mark.parametrize("design", synthetic.DESIGNS)
@pytest.mark.parametrize("size", [100, 1e6])
@pytest.mark.parametrize("shares", [[0.1], [0.3, 0.6], [0.25, 0.5, 0.75]])
def test_huge_breaks_are_always_found(design, size, shares):
    generator = np.random.default_rng(0)
    y = synthetic.errors("AR 0.5", generator, 100, 10) + synthetic.steps(100, size, *shares)
    for own in checked(y, synthetic.design(design, generator, 100)):
        assert {int(100 * share) for share in shares} <= set(own.breaks)


def test_a_series_is_checked_alike_alone_and_among_others(backend):
    y = synthetic.errors("AR 0.5", np.random.default_rng(0), 40, 5) + synthetic.steps(40, 1, 0.5)
    together = checked(y, backend=backend)
    for place in (0, 3):
        (alone,) = checked(y[:, place], backend="numpy")
        for name in ("pvalue", "paths", "variance_pvalue", "ar"):
            assert getattr(together[place], name) == pytest.approx(getattr(alone, name))


@pytest.mark.parametrize("formula", ["y ~ lag(y)", "y.diff() ~ lag(y)"])
@pytest.mark.slow
def test_random_walks(formula):
    walks = (pd.DataFrame({"y": y}) for y in noise(200, 50).cumsum(axis=1))
    found = [break_test(formula, data=data, paths=99, process="ols-cusum") for data in walks]
    assert all(result.series[0].approximate for result in found)
    assert_at_most(sum(result.reject for result in found), 200, 0.07)
    assert_at_most(sum(result.robust.reject for result in found), 200, 0.07)


@pytest.mark.slow
def test_robust_errors():
    y = synthetic.errors("AR 0.9", np.random.default_rng(0), 50, 200)
    result = break_test(y, errors="robust", paths=99, robust=False, boundary="linear")
    assert_at_most(sum(series.reject for series in result), 200, 0.05)
    doubled = noise(200) * (1 + 2 * synthetic.steps(200, 1, 0.5)[:, 0])
    assert break_test(doubled, errors="robust", paths=199)["cusumsq"].reject
    for function in (simulate_bounds, simulate_power):
        with pytest.raises(InputError, match="only in a test of your data"):
            function(20, errors="robust")


def test_a_tie_is_at_least_as_extreme(backend):
    result = break_test([0] * 19 + [1], errors="residuals", backend=backend, paths=9999)
    # The chance of the very same sample, among those that are not constant.
    same = 0.05 * 0.95**19 / (1 - 0.95**20)
    for pvalue in (result.pvalue, *(test.pvalue for test in result.series[0].tests)):
        assert_at_least(round(pvalue * 9999), 9999, same, ruled_out=same / 2)
    if backend != "numpy":
        other = break_test([0] * 19 + [1], errors="residuals", backend="numpy", paths=9999)
        np.testing.assert_allclose(result.to_frame().pvalue, other.to_frame().pvalue, atol=1e-3)


@pytest.mark.slow
def test_sparse_counts():
    generator = np.random.default_rng(0)
    y = generator.permuted(np.tile(np.arange(50)[:, None] < 3, 200), axis=0)
    result = break_test(y, np.arange(50), errors="residuals", paths=99, boundary="linear")
    assert_at_most(sum(series.reject for series in result), 200, 0.05)
    bunched = break_test(np.arange(50) > 45, paths=999)
    assert "cannot be trusted" in " ".join(bunched.series[0].warnings)


@pytest.mark.parametrize("robust", [True, False])
def test_the_date_is_the_least_squares_date(robust):
    t = np.arange(1.0, 101)
    y = noise(100, 20) + 0.5 * np.maximum(t - 70, 0)[:, None]
    x = np.column_stack([np.ones(100), t])
    for series, own in zip(break_test(y, t, paths=999, robust=robust), y.T, strict=True):
        if robust and len(series.robust.breaks) > 1:
            assert series.break_estimate in series.robust.breaks
            continue
        rss = [np.sum(naive.piecewise_residuals(own, x, [row]) ** 2) for row in range(3, 98)]
        assert 3 + np.argmin(rss) in (series.break_estimate, *(series.possible_breaks or ()))


LATE = np.arange(200) >= 120
STORIES = {
    "coefficients": (noise(200) + 2 * LATE, "The coefficients of y changed, most likely after 120"),
    "variance": (noise(200) * (1 + 3 * LATE), "The variance of y is not constant"),
    "both": (noise(200) * (1 + 2 * LATE) + 9 * LATE, "The coefficients of y changed"),
    "nothing": (noise(200), "No break was found in y"),
    "inconclusive": (
        synthetic.filtered(noise(200), ar=[0.9]),
        "No break was found in y by the robust check",
    ),
}


@pytest.mark.parametrize("story", STORIES)
def test_every_output_tells_the_same_story(story, tmp_path):
    y, opening = STORIES[story]
    result, changed = break_test(y, paths=999), story.replace("inconclusive", "nothing")
    assert result.verdict.startswith(opening)
    assert str(result).startswith(opening)
    assert bool(result) == result.reject == (changed != "nothing")
    assert set(result.to_frame().changed) == {result.changed} == {changed}
    assert json.loads(text_of(result))["series"][0]["changed"] == changed
    title = result.plot().axes[0].get_title("left")
    assert ("break after" in title) == (changed in ("coefficients", "both"))
    assert ("variance" in title) == (changed in ("variance", "both"))
    assert ("autocorrelated" in result.verdict) == (story != changed)
    result.save(tmp_path / "result.json")
    assert text_of(load(tmp_path / "result.json")) == text_of(result)


def test_without_the_check():
    short, off = break_test(noise(12), paths=999), break_test(noise(50), paths=999, robust=False)
    assert (short.changed, short.robust, off.changed, off.robust) == (None,) * 4
    assert "The robust check cannot run, as it needs 20 observations" in short.verdict
    assert "robust" not in off.verdict
    assert (
        "at most 32 regressors" in break_test(noise(200), noise(200, 40, seed=2), paths=99).verdict
    )
    with pytest.raises(InputError, match="ar_order"):
        break_test(noise(50), robust=False, ar_order=2)
    assert len(break_test(noise(50), ar_order=5, paths=99).robust.ar) == 5
    assert not break_test(noise(50), ar_order=0, paths=99).robust.ar
