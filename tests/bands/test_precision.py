"""More paths buy precision, the stated errors are true, and a job is as large as it was asked."""

import time
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from band_errors import bounds_and_errors, cubes, one_step, ratios
from scipy import stats

from gpu_cusum import CusumWarning, InputError, bounds_table, simulate_bounds
from gpu_cusum._bands import calibrated
from gpu_cusum._engine import runner as duration
from gpu_cusum._engine.checkpoint import Checkpoint
from gpu_cusum._models.processes import process_named
from tests.support import Z, text_of

METHODS = pytest.mark.parametrize("method", ["calibrated", "tanizaki"])


def sums(errors, xp):
    return xp.cumsum(errors, axis=1)


def largest_error(result):
    return np.nanmax([[band.lower_se, band.upper_se] for band in result])


@METHODS
@pytest.mark.parametrize("more", [{"replications": 1000}, {"paths": 2_000_000}], ids=str)
def test_a_hundred_times_the_paths_give_seven_times_the_precision(method, more):
    job = {"errors": "t:5", "method": method, "alpha": 0.05, "replications": 10}
    few, many = simulate_bounds(10, **job), simulate_bounds(10, **job | more)
    assert (few["cusum"].upper_se > 7 * many["cusum"].upper_se).all()
    # The shortest interval of the sample would gain less than six.
    assert np.median(few["cusumsq"].upper_se[:6] / many["cusumsq"].upper_se[:6]) > 7


@pytest.mark.parametrize("replications", [1, 20, 1000])
def test_simulated_bounds_are_the_known_quantiles(replications):
    for band in simulate_bounds(8, process=sums, replications=replications):
        known = np.sqrt(band.t) * stats.norm.isf(band.pointwise_alpha / 2)
        assert (np.abs(band.upper - known) < Z * band.upper_se).all()
        assert (np.abs(band.lower + known) < Z * band.lower_se).all()


@pytest.mark.parametrize(("replications", "passes"), [(2, 1), (1000, 0)])
def test_a_large_survey_gives_the_size_itself(monkeypatch, replications, passes):
    """So many degrees of freedom are normal, so quadrature gives the true size."""
    members, made = calibrated._members, []
    monkeypatch.setattr(calibrated, "_members", lambda *a, **k: made.append(1) or members(*a, **k))
    for band in simulate_bounds(12, errors="t:1e7", replications=replications):
        size = process_named(band.process).crossing_chance(band.lower, band.upper, 3)
        # The fading counts keep at least three quarters of the paths' worth.
        assert abs(size - band.alpha) < Z * np.sqrt(band.alpha / (0.75 * 20_000 * replications))
    assert len(made) == passes


def test_intervals_that_jump_between_levels_are_calibrated_on_fresh_paths():
    """These squares are so skewed that the shortest interval may lie at either end."""
    for band in simulate_bounds(20, process="cusumsq", errors="lognorm:2", replications=300):
        assert abs(band.size - band.alpha) < Z * np.hypot(band.size_se, band.size_se / 7)


@pytest.mark.slow
def test_a_bound_beside_an_atom():
    def rare(errors, xp):
        return xp.cumsum(errors * (errors > 2.5), axis=1)

    with warnings.catch_warnings(action="ignore"):
        for band in simulate_bounds(12, process=rare, replications=200):
            assert band.size < band.alpha + Z * band.size_se
            assert np.nanmax(band.upper_se) < 2.5


def test_a_known_shape_beside_a_surveyed_one():
    found = simulate_bounds(12, sigma="centred", replications=300)
    for known in simulate_bounds(12, process="cusumsq", method="exact"):
        band = found["cusumsq", known.alpha]
        assert (np.abs(band.upper - known.upper) <= Z * band.upper_se + 1e-6).all()


def test_the_balanced_intervals_are_the_shortest():
    (band,) = simulate_bounds(
        12, process="cusumsq", method="tanizaki", alpha=0.1, paths=2e5, replications=40
    )
    (known,) = simulate_bounds(12, process="cusumsq", method="exact", alpha=0.1)
    assert (np.abs(band.upper - known.upper) <= Z * band.upper_se + 1e-4).all()


@METHODS
@pytest.mark.parametrize("function", [cubes, one_step])
@pytest.mark.parametrize("replications", [1, 2])
@pytest.mark.slow
def test_the_errors_of_small_jobs_are_true(method, function, replications):
    job = {"process": function, "method": method, "alpha": 0.1, "replications": replications}
    found = ratios([bounds_and_errors(4, job | {"paths": 5000}, seed) for seed in range(100)])
    assert np.abs(np.log(found)).max() < Z / np.sqrt(2 * 99)


@METHODS
@pytest.mark.parametrize(("paths", "replications"), [(20_000, 1), (20_000, 2), (200_000, 1)])
def test_a_small_job_is_small(method, paths, replications):
    seen = []

    def counted(errors, xp):
        seen.append(len(np.asarray(errors)))
        return sums(errors, xp)

    simulate_bounds(
        20, process=counted, method=method, paths=paths, replications=replications, compile=False
    )
    assert paths * replications < sum(seen) <= 4 * paths * replications + 2 * 4099  # and the pilots


@METHODS
def test_a_tolerance_is_met_by_the_job_that_it_reports(method):
    job = {"errors": "t:5", "method": method, "paths": 5000}
    found = simulate_bounds(8, tolerance=0.004, **job)
    assert 0.8 * 0.004 < largest_error(found) <= 0.004
    took = found.settings["replications"]
    assert f"tolerance of 0.004 took 5,000 paths x {took:,} replications" in " ".join(
        str(found).split()
    )
    assert found.to_frame().equals(simulate_bounds(8, replications=took, **job).to_frame())
    assert text_of(simulate_bounds(8, tolerance=0.004, threads=3, memory="9MB", **job)) == text_of(
        found
    )


@METHODS
@pytest.mark.parametrize("errors", ["normal", "t:5"])
def test_a_checkpoint_goes_on_to_more_precision(tmp_path, method, errors):
    job = {"errors": errors, "method": method, "alpha": 0.05}
    kept = job | {"checkpoint": tmp_path / "run.npz"}
    for size in (
        {"replications": 2},
        {"tolerance": 0.01},
        {"tolerance": 0.002},
        {"replications": 400},
    ):
        if "tolerance" in size and errors == "normal" and method == "calibrated":
            size = {"tolerance": size["tolerance"] / 1.5}
        assert text_of(simulate_bounds(6, **kept, **size)) == text_of(
            simulate_bounds(6, **job, **size)
        )
    with pytest.raises(InputError, match="replications is 400 there and 300 here"):
        simulate_bounds(6, **kept, replications=300)


def test_a_table_with_a_tolerance_is_stopped_and_resumed(tmp_path, monkeypatch):
    job = {"errors": "t:5", "alpha": 0.1, "tolerance": 0.003}
    expected, record, count = bounds_table([5, 20], **job), Checkpoint.record, iter(range(10**6))
    assert expected[5].settings["replications"] < expected[20].settings["replications"]
    assert all(largest_error(entry) <= 0.003 for entry in expected)

    def stopping(*given):
        record(*given)
        if next(count) % 17 == 16:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "record", stopping)
    for _ in range(40):
        try:
            found = bounds_table([5, 20], checkpoint=tmp_path / "run.npz", **job)
            break
        except KeyboardInterrupt:
            pass
    assert next(count) > 34
    assert text_of(found) == text_of(expected)
    with pytest.raises(InputError, match=r"tolerance is 0\.003 there"):
        bounds_table([5, 20], checkpoint=tmp_path / "run.npz", **job | {"tolerance": 0.01})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tolerance": 0.01, "replications": 2000}, "not both"),
        ({"tolerance": 0}, "above 0"),
        ({"tolerance": 1e-12}, "out of reach"),
        ({"tolerance": 0.01, "method": "exact"}, "takes no tolerance"),
    ],
)
def test_a_tolerance_that_cannot_serve(options, cause):
    with pytest.raises(InputError, match=cause):
        simulate_bounds(10, **options)


@pytest.mark.parametrize(
    ("size", "option"),
    [({"replications": 10**6}, "smaller replications"), ({"tolerance": 2e-5}, "larger tolerance")],
)
def test_a_long_job_says_so_before_it_is_run(monkeypatch, size, option):
    """The clock is made to say that a path takes a microsecond."""
    monkeypatch.setattr(duration, "_seconds", lambda runner, simulation, paths: 1e-6 * paths)
    with pytest.raises(CusumWarning, match=f"will take about .* hours: a {option} shortens it"):
        simulate_bounds(10, **size)
    simulate_bounds(200, replications=100)


def test_a_slow_function_makes_a_small_job_long(monkeypatch):
    def slow(errors, xp):
        time.sleep(1e-5 * len(np.asarray(errors)))
        return sums(errors, xp)

    monkeypatch.setattr(duration, "_LONG_SECONDS", 0.1)
    with pytest.raises(CusumWarning, match="will take about"):
        simulate_bounds(10, process=slow, replications=10, compile=False)


def test_a_slow_first_trial_makes_no_job_long(monkeypatch):
    seconds = iter([100, 1e-6])
    monkeypatch.setattr(duration, "_seconds", lambda *_: next(seconds))
    runner = SimpleNamespace(
        checkpoint=SimpleNamespace(was_begun=False),
        is_announced=False,
        workers=1,
        idle_paths=0,
        is_soon_over=lambda _: False,
    )
    duration.announce_if_long(runner, SimpleNamespace(cost=1e6), 1e9, "fewer paths")
    assert not runner.is_announced
