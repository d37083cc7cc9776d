"""One-sided bands spend all of alpha on one side, and the summary can be read alone."""

import numpy as np
import pytest
from scipy import stats

from gpu_cusum import CusumWarning, InputError, break_test, load, nile, simulate_bounds
from tests import naive
from tests.support import Z, assert_share, leaves, noise, text_of

SIDES = pytest.mark.parametrize("side", ["upper", "lower"])


def sizes(errors, xp):
    return xp.abs(xp.cumsum(errors, axis=1))


@SIDES
@pytest.mark.parametrize(
    ("length", "options"),
    [
        (11, {}),
        (300, {"replications": 10}),
        (11, {"boundary": "linear"}),
        (11, {"method": "tanizaki"}),
        (11, {"method": "exact", "process": "cusumsq", "replications": 2000}),
        (11, {"errors": "chi2:1", "replications": 2}),
        (11, {"errors": "chi2:1"}),
    ],
    ids=str,
)
def test_the_one_bound_has_the_size(side, length, options):
    result = simulate_bounds(
        length, side=side, alpha=[0.2, 0.05], **{"replications": 100} | options
    )
    errors = noise(length, 2_000_000 // length)
    errors = errors**2 - 1 if "errors" in options else errors
    for band in result:
        other = "lower" if side == "upper" else "upper"
        for lines in (band, band.conventional):
            assert np.isnan(getattr(lines, other)).all()
            assert np.isfinite(getattr(lines, side)).all()
        assert np.isnan(getattr(band, f"{other}_se")).all()
        paths = naive.process(band.process, errors, None, False)
        crossed, simulated = leaves(band, paths), 20_000 * options.get("replications", 100)
        assert_share(crossed.sum(), len(crossed), band.alpha, band.alpha / simulated)
        assert_share(crossed.sum(), len(crossed), band.size, band.size_se**2)
        assert [band.first_crossing(x) is not None for x in paths.T[:60]] == crossed[:60].tolist()


def test_the_pointwise_level_is_that_of_one_tail():
    result = simulate_bounds(9, side="upper", alpha=0.05, replications=20)
    sums, squares = result["cusum"], result["cusumsq"]
    assert sums.pointwise_alpha == pytest.approx(
        stats.beta.sf(sums.critical_value**2 / 9, 0.5, 4) / 2
    )
    t = squares.t[:-1]
    tails = stats.beta.sf(squares.upper[:-1], t / 2, (9 - t) / 2)
    np.testing.assert_allclose(tails, squares.pointwise_alpha, rtol=0.02)
    # The lines of Brown, Durbin and Evans for 10% are crossed on one side with a chance of 5%.
    assert sums.conventional.critical_value == pytest.approx(0.850, abs=1e-3)


@pytest.mark.parametrize("method", ["calibrated", "tanizaki"])
@pytest.mark.parametrize("errors", ["normal", "t:5"])
@pytest.mark.slow
def test_backends_agree(backend, method, errors):
    job = {"side": "lower", "method": method, "errors": errors, "paths": 2000, "replications": 2}
    found, expected = (simulate_bounds(6, alpha=0.1, backend=b, **job) for b in (backend, "numpy"))
    for ours, theirs in zip(found, expected, strict=True):
        assert (np.abs(ours.lower - theirs.lower) <= theirs.lower_se / Z + 1e-5).all()


def test_a_process_that_is_never_negative_gets_a_hint():
    with pytest.warns(CusumWarning, match='sizes is never negative.*side="upper"'):
        both = simulate_bounds(9, process=sizes, alpha=0.05, replications=20)["sizes"]
    simulate_bounds(9, process=sizes, side="both", replications=1)
    upper = simulate_bounds(9, process=sizes, side="upper", alpha=0.05, replications=20)["sizes"]
    assert (upper.upper < both.upper).all()


def test_sides_that_cannot_be_had():
    for subject, options, cause in [
        ("trend:30", {"process": "sup-f", "side": "lower"}, "no lower bound"),
        (20, {"side": "left"}, "unknown side"),
    ]:
        with pytest.raises(InputError, match=cause):
            simulate_bounds(subject, **options)


@pytest.mark.parametrize("method", ["calibrated", "tanizaki"])
def test_saved_one_sided_bands_judge_data(tmp_path, method):
    """The Nile falls, so its CUSUM leaves only by the lower bound."""
    for side, rejects in (("lower", True), ("upper", False)):
        bands = simulate_bounds(
            99, process="cusum", alpha=0.05, side=side, method=method, replications=2
        )
        bands.save(tmp_path / "bands.json")
        assert text_of(load(tmp_path / "bands.json")) == text_of(bands)
        assert break_test(nile(), bands=tmp_path / "bands.json", robust=False).reject == rejects


def test_the_summary_and_the_figure_say_what_they_show():
    calibrated = simulate_bounds(10, replications=2)
    tanizaki = simulate_bounds(10, errors="t:5", method="tanizaki", side="upper", replications=2)
    assert f"{calibrated['cusum', 0.05].critical_value_se:.5f}" in str(calibrated)
    assert "band's own" in str(calibrated)
    assert not {"critical", "lower"} & set(str(tanizaki).split())
    figure = tanizaki.plot()
    assert figure.get_suptitle() == "Tanizaki upper bands for 10 t:5 recursive residuals"
    assert not any("exact" in text.get_text() for text in calibrated.plot().legends[0].texts)
    rare = str(simulate_bounds(30, process="cusum", method="exact", alpha=1e-8))
    assert "1e-08" in rare
    assert "%" not in rare
