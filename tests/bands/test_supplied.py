"""Bands for a function of the user's, judged on fresh paths from NumPy's own generator."""

import numpy as np
import pytest
from scipy import stats

from gpu_cusum import CusumWarning, InputError, break_test, load, nile, simulate_bounds
from gpu_cusum._backends.cuda.arrays import DeviceArrayBackend
from gpu_cusum._errors import notices_to
from tests.support import Z, assert_share, leaves, text_of

METHODS = pytest.mark.parametrize("method", ["calibrated", "tanizaki"])
SMALL = {"alpha": 0.1, "paths": 2000, "replications": 3}


def skewed(errors, xp):
    return xp.cumsum(errors[:, 2:] * errors[:, 2:] - 1, axis=1)


def cusum(errors, xp):
    return xp.cumsum(errors, axis=1) / xp.sqrt(xp.mean(errors * errors, axis=1))[:, None]


def signs(errors, xp):
    return xp.cumsum(xp.sign(errors), axis=1)


def bridge(errors, xp):
    return xp.cumsum(errors - xp.mean(errors, axis=1)[:, None], axis=1)


@METHODS
@pytest.mark.parametrize(
    ("function", "errors"), [(skewed, "normal"), (cusum, "chi2:2:standard"), (bridge, "normal")]
)
@pytest.mark.slow
def test_the_band_has_its_size(method, function, errors):
    result = simulate_bounds(20, process=function, errors=errors, method=method, replications=50)
    generator, shape = np.random.default_rng(5), (200_000, 20)
    normal = errors == "normal"
    draws = generator.standard_normal(shape) if normal else generator.exponential(size=shape) - 1
    paths = function(draws, np)
    for band in result:
        crossed = leaves(band, paths.T)
        assert_share(crossed.sum(), len(paths), band.alpha, band.alpha / 1e6)
        found = [band.first_crossing(path) is not None for path in paths[:300]]
        assert found == crossed[:300].tolist()
    band = result[function.__name__, 0.05]
    assert np.isnan(band.upper[-1]) == (function is bridge)
    if function is skewed:
        # Each step is a chi-square, whose tails must get equal shares. The first one's lower
        # quantile is too near the end of its range to be told from it.
        below = stats.chi2.cdf(band.lower + band.t, band.t)
        above = stats.chi2.sf(band.upper + band.t, band.t)
        np.testing.assert_allclose([below[1:], above[1:]], band.pointwise_alpha / 2, rtol=0.2)


@METHODS
def test_cusum_as_a_function_gives_the_built_in_bands(method):
    ours = simulate_bounds(20, process=cusum, method=method, replications=100)
    exact = simulate_bounds(20, process="cusum", method="exact")
    for band, known in zip(ours, exact, strict=True):
        assert (np.abs(band.upper - known.upper) < Z * band.upper_se + 2e-3 * known.upper).all()
        assert (np.abs(band.lower - known.lower) < Z * band.lower_se + 2e-3 * known.upper).all()


@METHODS
def test_ties_give_a_smaller_size_that_is_reported(method):
    with pytest.warns(CusumWarning, match="ties put alpha out of reach.*true size is 0.0"):
        (band,) = simulate_bounds(8, process=signs, alpha=0.05, method=method, replications=20)
    steps = (np.arange(256)[:, None] >> np.arange(8) & 1) * 2.0 - 1
    size = leaves(band, steps.cumsum(axis=1).T).mean()
    assert 0.005 < size <= 0.05
    assert_share(band.size * 100_000, 100_000, size)


@METHODS
@pytest.mark.parametrize("compile", ["auto", False])
@pytest.mark.slow
def test_backends_agree(backend, method, compile):
    job = {"process": skewed, "errors": "t:5", "method": method, "compile": compile, **SMALL}
    found, expected = (simulate_bounds(9, backend=name, **job) for name in (backend, "numpy"))
    assert found.settings["compiled"] == (backend in ("native", "cupy") and compile == "auto")
    np.testing.assert_allclose(found["skewed"].upper, expected["skewed"].upper, rtol=1e-3)


@METHODS
@pytest.mark.parametrize("name", ["numpy", "native"])
def test_threads_and_memory_change_no_bit(method, name):
    sizes = []

    def noted(errors, xp):
        sizes.extend([errors.nbytes] * (errors.dtype == np.float32))
        return cusum(errors, xp)

    job = SMALL | {
        "process": noted,
        "method": method,
        "backend": name,
        "paths": 5001,
        "compile": False,
    }
    expected = text_of(simulate_bounds(30, threads=1, **job))
    sizes.clear()
    assert text_of(simulate_bounds(30, threads=3, memory="3MB", **job)) == expected
    assert max(sizes[5:]) < 3e6 / 16


@METHODS
def test_paths_stay_on_the_device(emulate, monkeypatch, method):
    machine, seen = emulate(), []

    def noted(errors, xp):
        seen.append((xp, type(errors), errors.dtype))
        return skewed(errors, xp)

    job = {"process": noted, "method": method, "backend": "cupy", "compile": False, **SMALL}
    expected = text_of(simulate_bounds(40, **job))
    assert seen[-1] == (machine.cupy, machine.cupy.ndarray, np.float32)
    machine.transfers.clear()
    monkeypatch.setattr(DeviceArrayBackend, "chunk_draws", 40 * 1500)
    assert text_of(simulate_bounds(40, **job)) == expected
    # The largest is a survey's counts. A chunk of paths is six times that.
    assert max(machine.transfers) <= 4 * 40 * 1500 / 6
    with pytest.raises(InputError, match=r"<lambda> raised Misuse.*: implicit conversion"):
        simulate_bounds(40, **job | {"process": lambda errors, xp: np.asarray(errors)})


def test_a_saved_result_opens_without_the_function(tmp_path):
    result = simulate_bounds(12, process=["cusumsq", cusum, skewed], **SMALL)
    alone = simulate_bounds(12, process="cusumsq", **SMALL)["cusumsq"]
    np.testing.assert_array_equal(result["cusumsq"].upper, alone.upper)
    result.save(tmp_path / "own.json")
    opened = load(tmp_path / "own.json")
    assert text_of(opened) == text_of(result)
    assert len(opened.plot().axes) == 3
    assert opened["skewed"].first_crossing(np.arange(10) * 9.0) == 2
    with pytest.raises(InputError, match=r"function of your own.*first_crossing"):
        break_test(nile()[:13], bands=opened, process="cusum")


def test_a_checkpoint_is_of_one_function(tmp_path):
    def scaled(factor):
        return lambda errors, xp: factor * xp.cumsum(errors, axis=1)

    job = SMALL | {"checkpoint": tmp_path / "run.npz"}
    first = simulate_bounds(10, process=scaled(1), **job)
    assert text_of(simulate_bounds(10, process=scaled(1), **job)) == text_of(first)
    with pytest.raises(InputError, match="gave other values than <lambda>"):
        simulate_bounds(10, process=scaled(1.001), **job)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda e, xp: e.T, "the shape"),
        (lambda e, xp: e.sum(axis=1), "the shape"),
        (lambda e, xp: xp.hstack([e, e]), "at most 10"),
        (lambda e, xp: None, "must return an `xp` array"),
        (lambda e, xp: e * 1j, "real numbers"),
        (lambda e, xp: xp.log(e), "NaN at step 1"),
        (lambda e, xp: e[:, 99], "raised IndexError"),
        (lambda e, xp: e / e.std(), "depend on the chunk"),
        (lambda e, xp: xp.cumsum(e, axis=0), "depend on the chunk"),
        (lambda e, xp: e + xp.random.default_rng().random(e.shape), "draw no random numbers"),
        (lambda e, xp: 0 * e, "the same path"),
    ],
)
def test_a_faulty_function_is_named(function, cause):
    with pytest.raises(InputError, match=f"function <lambda> .*{cause}"):
        simulate_bounds(10, process=function, **SMALL)


@METHODS
@pytest.mark.parametrize("name", ["numpy", "native"])
def test_a_fault_that_the_pilot_misses_stops_the_run(method, name):
    def rarely(errors, xp):
        return xp.sqrt(4.7 - errors) - 2

    with pytest.raises(InputError, match="rarely returned NaN"), notices_to(print):
        simulate_bounds(10, process=rarely, method=method, replications=100, backend=name)


def test_where_a_function_does_not_apply():
    for subject, options, cause in [
        ("trend:20", {}, "takes a length"),
        (20, {"method": "exact"}, "calibrated"),
        (20, {"boundary": "linear"}, "no meaning for cusum"),
        (20, {"sigma": "centred"}, "not among those chosen"),
        (20, {"process": [cusum, "cusum"]}, "two processes are named cusum"),
    ]:
        with pytest.raises(InputError, match=cause), notices_to(print):
            simulate_bounds(subject, **{"process": cusum} | options)
    with pytest.raises(InputError, match="first_crossing"):
        break_test(nile(), process=cusum)
