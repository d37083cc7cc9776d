"""Every instruction set, the emulated device and a real one, against the numpy backend."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from gpu_cusum import BackendError, break_test, simulate_bounds, simulate_power
from gpu_cusum._backends import native as library
from gpu_cusum._backends.arrays import ArrayBackend
from gpu_cusum._backends.native import NativeBackend
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._backends.selfcheck import TOLERANCE, check_against_numpy
from gpu_cusum._models.design import Design
from gpu_cusum._models.errors import NORMAL, named_distribution, resampled_distribution
from gpu_cusum._models.intervals import Rule
from gpu_cusum._models.model import Model
from gpu_cusum._models.processes import process_named
from gpu_cusum._models.processes.base import RecursiveResiduals, Tuning
from tests.backends import reductions
from tests.support import CUSUM, CUSUMSQ, ON_GPUS, PROCESSES, regressors


def designed(matrix, distribution=NORMAL, **options):
    return Model(len(matrix), Design(matrix, "abcdefgh"), distribution, **options)


CENTRED = process_named("cusum", Tuning(sigma="centred"))
MODELS = {
    "shortest": lambda: Model(3, None, NORMAL),
    "paper": lambda: Model(50, None, NORMAL),
    "long and odd": lambda: Model(1031, None, named_distribution("t:5")),
    "skewed": lambda: designed(regressors(41), named_distribution("chi2:1")),
    "resampled": lambda: designed(regressors(30, 1), resampled_distribution(np.arange(30.0) ** 3)),
    "wide": lambda: designed(regressors(600, 8)),
    "late dummy": lambda: designed(np.column_stack([regressors(40, 2), np.arange(40) > 30])),
    "broken": lambda: designed(
        regressors(22), shift_and_scale=(np.repeat([0, 1.5], 11), np.repeat([1, 2.0], 11))
    ),
}


@pytest.fixture
def reference():
    with closing(ArrayBackend(2, 2**28)) as backend:
        yield backend


def test_native_was_built():
    assert "portable" in library.instruction_sets()


@pytest.mark.parametrize("name", MODELS)
def test_path_by_path(kernels, reference, name):
    model, paths = MODELS[name](), range(2**32 - 150, 2**32 + 151)
    processes = tuple(PROCESSES.values()) if model.design else (CUSUM, CUSUMSQ, CENTRED)
    simulation = Simulation(model, processes, seed=2**64 - 1)
    found, expected = (own.trajectories(simulation, paths) for own in (kernels, reference))
    np.testing.assert_allclose(found, expected, rtol=TOLERANCE, atol=TOLERANCE, equal_nan=False)


@pytest.mark.parametrize(
    ("errors", "is_fitted"),
    [("t:5", True), ("laplace", True), ("cauchy", False), ("dgamma:3", False), ("chi2:3", False)],
)
def test_polynomials_keep_the_draws_of_the_table(kernels, reference, errors, is_fitted):
    """A chord of 1/64 of an octave misses log(p) by 3e-5. Some draws lie past the polynomials."""
    distribution = named_distribution(errors)
    assert (distribution.polynomials is not None) == is_fitted
    simulation = Simulation(Model(50, None, distribution), (RecursiveResiduals(),), seed=2)
    paths = range(4_000 if "cupy" in kernels.name else 40_000)
    tabled = replace(simulation, model=Model(50, None, replace(distribution, symmetric=False)))
    found, expected = kernels.trajectories(simulation, paths), reference.trajectories(tabled, paths)
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=3e-5)


def check_reductions(backend):
    for length, paths in [
        (5, range(1)),
        (9, range(7, 136)),
        (64, range(999)),
        (257, range(999)),
        (600, range(99)),
    ]:
        reductions.check_scores_and_counts(backend, length, paths)
    # Each thread's share of these is more than one batch of the CPU's kernels.
    reductions.check_scores_and_counts(backend, 9, range(9001), tabled=True)
    for distribution in ("normal", "chi2:3"):
        reductions.check_intervals(backend, reductions.two_cusums(9, distribution), range(3, 1004))
        reductions.check_replications(backend, reductions.two_cusums(8, distribution), 777, 3)
    reductions.check_replications(backend, reductions.two_cusums(101), 1500, 1, kept=0.3)
    # Rows this long are past the device's shared-memory sort, and the CPU's smaller radixes.
    reductions.check_intervals(backend, reductions.two_cusums(5), range(30_001))
    reductions.check_replications(backend, reductions.two_cusums(5), 45_001, 2)


@pytest.mark.slow
def test_reductions_of_the_kernels(kernels):
    check_reductions(kernels)


def test_reductions_of_numpy(reference):
    check_reductions(reference)


def test_self_check_passes(kernels):
    assert 0 < check_against_numpy(kernels) < TOLERANCE


def test_self_check_can_fail():
    class Skewed(NativeBackend):
        def scores(self, *arguments):
            return 1.001 * super().scores(*arguments)

    with closing(Skewed(1, 2**26)) as backend, pytest.raises(BackendError, match="its scores"):
        check_against_numpy(backend)


@pytest.mark.parametrize(("name", "paths"), [("wide", 99), ("long and odd", 400)])
def test_builds_with_fused_arithmetic_give_the_same_bits(kernels, name, paths):
    if kernels.arithmetic in ("native without FMA", "cupy-array"):
        pytest.skip("this build has no fused multiply-add")
    model = MODELS[name]()
    processes = tuple(PROCESSES.values()) if model.design else (RecursiveResiduals(),)
    simulation = Simulation(model, processes, seed=1)
    others = library.instruction_sets()
    with closing(NativeBackend(1, 2**26, others[0])) as fastest:
        if fastest.arithmetic != "native" or getattr(kernels, "_library", 0) is fastest._library:
            pytest.skip("there is no other such build to compare with")
        found, expected = (own.trajectories(simulation, range(paths)) for own in (kernels, fastest))
    assert np.array_equal(found, expected)


@pytest.mark.parametrize("backend", ["native", *ON_GPUS], indirect=True)
class TestWholeJobs:
    """With one seed the paths are the same, so only rounding may move a path across a bound."""

    @pytest.mark.parametrize("method", ["calibrated", "tanizaki"])
    @pytest.mark.parametrize("errors", ["normal", "t:5", "chi2:1"])
    def test_bands(self, backend, method, errors):
        job = {"method": method, "errors": errors, "paths": 3001, "replications": 5, "alpha": 0.1}
        found, expected = (simulate_bounds(9, backend=b, **job) for b in (backend, "numpy"))
        assert found.settings["backend"] == backend
        for ours, theirs in zip(found, expected, strict=True):
            gap = abs(np.array([ours.lower - theirs.lower, ours.upper - theirs.upper]))
            assert (gap <= TOLERANCE + 0.1 * np.array([theirs.lower_se, theirs.upper_se])).all()
            assert ours.size == pytest.approx(theirs.size, abs=3 / 15005)

    @pytest.mark.parametrize("errors", ["normal", "residuals"])
    def test_tests(self, backend, errors):
        y, job = np.random.default_rng(1).uniform(size=40), {"errors": errors, "paths": 1999}
        found, expected = (
            break_test(y, regressors(40), process="all", backend=b, **job).to_frame()
            for b in (backend, "numpy")
        )
        for column in ("pvalue", "overall_pvalue"):
            np.testing.assert_allclose(found[column], expected[column], atol=2.1 / 2000)

    def test_power(self, backend):
        job = {"process": "all", "shift": 1, "scale": 1.5, "paths": 2000, "replications": 2}
        found, expected = (
            simulate_power("trend:20", backend=b, **job).to_frame() for b in (backend, "numpy")
        )
        np.testing.assert_allclose(found["power"], expected["power"], atol=2.1 / 2000)


@pytest.mark.parametrize(("length", "errors", "share"), [(5, "normal", 0.3), (70, "chi2:3", 0.001)])
@pytest.mark.slow
def test_a_survey_counts_every_value_and_each_paths_leading_one(kernels, length, errors, share):
    for backend in (kernels, ArrayBackend(2, 2**26)):
        reductions.check_survey(
            backend, reductions.two_cusums(length, errors), range(7, 708), share
        )


@pytest.mark.slow
def test_one_sided_and_balanced_intervals(kernels):
    reductions.check_replications(kernels, reductions.two_cusums(5, side="upper"), 401, 2, kept=0.3)
    rules = (Rule.SYMMETRIC, Rule.BALANCED)
    reductions.check_replications(kernels, reductions.two_cusums(6), 8000, 1, rules=rules)
