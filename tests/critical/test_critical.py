"""Critical values, p-values and power, against statistics whose distributions are known."""

import math
import tracemalloc

import numpy as np
import pytest
from scipy import stats

from gpu_cusum import CusumWarning, InputError, critical_values, load
from gpu_cusum._critical import simulation as critical
from gpu_cusum._engine.checkpoint import Checkpoint
from gpu_cusum._errors import notices_to
from tests.support import Z, assert_share, text_of


def student(errors, xp):
    return errors.mean(axis=1) / errors.std(axis=1, ddof=1) * errors.shape[1] ** 0.5


def squares(errors, xp):
    return (errors**2).sum(axis=1)


def ratio(errors, xp):
    return errors[:, 0, 0] / errors[:, 0, 1]


def first(errors, xp):
    return errors[:, 0]


def positives(errors, xp):
    """Its atoms are split by rounding, since the order of the terms differs."""
    return ((errors > 0) * 0.1 + 0.07).sum(axis=1) - 0.07 * errors.shape[1]


def censored(errors, xp):
    return xp.maximum(errors[:, 0], 0) ** 2


KNOWN = {
    "t": (student, 6, {}, stats.t(5)),
    "chi-square against zero": (squares, 1, {}, stats.chi2(1)),
    "Cauchy": (ratio, 1, {"series": 2}, stats.cauchy()),
    "bounded errors": (first, 1, {"errors": "uniform:standard"}, stats.uniform(-(3**0.5), 12**0.5)),
}


@pytest.mark.parametrize("paths", [20_000, 20_000_000])
@pytest.mark.parametrize("case", KNOWN)
@pytest.mark.slow
def test_values_and_pvalues_into_the_far_tails(tmp_path, case, paths):
    function, length, options, known = KNOWN[case]
    critical_values(function, length, tail="both", paths=paths, **options).save(tmp_path / "a.json")
    table = load(tmp_path / "a.json")
    for alpha in (0.5, 0.05, 0.002, 40 / paths):
        expected = known.ppf(alpha / 2), known.isf(alpha / 2)
        for value, error, truth in zip(
            table.value(alpha), table.standard_error(alpha), expected, strict=True
        ):
            assert abs(value - truth) < Z * error + 2e-6 * abs(truth)
            assert_share(table.pvalue(truth) / 2 * paths, paths, alpha / 2)
    with pytest.warns(CusumWarning, match="only an upper bound"):
        assert table.pvalue(math.inf) == 2 / (paths + 1)


@pytest.mark.parametrize("paths", [2_000, 200_000])
@pytest.mark.slow
def test_the_standard_errors_are_true(paths):
    tables = [
        critical_values(student, 7, tail="both", paths=paths, seed=seed) for seed in range(100)
    ]
    values, errors = np.array(
        [[(row.value, row.standard_error) for row in t.rows] for t in tables]
    ).T
    ratios = values.std(axis=1, ddof=1) / np.sqrt((errors**2).mean(axis=1))
    assert np.abs(np.log(ratios)).max() < Z / np.sqrt(2 * 99)


def test_a_discrete_statistic_gets_a_conservative_value_and_its_size():
    table, known = critical_values(positives, 20, tail="both", alpha=0.1), stats.binom(20, 0.5)
    assert table.value(0.1) == pytest.approx((0.6, 1.4), abs=1e-5)
    assert table.standard_error(0.1) == (0, 0)
    for row in table.rows:
        assert_share(row.size * 1e6, 1e6, known.sf(14))
    assert "[0.020" in str(table)
    for observed, count in ((1.4, 14), (1.35, 14), (0.3, 17), (1.8, 18)):
        assert_share(table.pvalue(observed) / 2 * 1e6, 1e6, known.sf(count - 1))
    assert_share(table.power(positives, 0.1) * 1e6, 1e6, 2 * known.sf(14))
    with pytest.raises(InputError, match="discrete statistic has no response surface"):
        critical_values(positives, [20, 40], paths=10_000).value(length=30)


def test_an_atom_beside_a_continuous_tail():
    table = critical_values(censored, 1)
    assert abs(table.value(0.05) - stats.chi2.isf(0.1, 1)) < Z * table.standard_error(0.05)
    assert table.pvalue(0) == 1
    assert_share(table.pvalue(1e-4) * 1e6, 1e6, stats.chi2.sf(1e-4, 1) / 2)


@pytest.mark.slow
def test_the_response_surface():
    table = critical_values(student, [10, 14, 20, 30, 50, 100], tail="lower", paths=4e6)
    assert all(surface.pvalue > 1e-4 for surface in table.surfaces)
    for length, known in ((17, stats.t(16)), (300, stats.t(299)), (math.inf, stats.norm)):
        for alpha in (0.05, 0.025):
            assert abs(table.value(alpha, length) - known.ppf(alpha)) < Z * table.standard_error(
                alpha, length
            )
        for chance in (0.7, 0.05, 0.001):
            # The limit is known about half as well as one length is.
            assert_share(table.pvalue(known.ppf(chance), length) * 1e6, 1e6, chance)
    assert table.value(0.05, 20) == table.rows[7].value
    assert "limit" in str(table)
    with pytest.warns(CusumWarning, match="extrapolated to a length of 8"):
        table.value(0.05, 8)
    with pytest.warns(CusumWarning, match="upper bound"):
        assert table.pvalue(-9, 17) < 1e-5
    with pytest.raises(InputError, match="several lengths"):
        table.value()


@pytest.mark.slow
def test_the_lengths_are_independent_so_the_test_of_fit_is_right():
    fits = [critical_values(first, "10:15", alpha=0.5, paths=2000, seed=seed) for seed in range(40)]
    values = np.array([[row.value for row in table.rows] for table in fits])
    assert abs(np.corrcoef(values[:, :-1].ravel(), values[:, 1:].ravel())[0, 1]) < Z / 200**0.5
    assert critical_values(first, 12, alpha=0.5, paths=2000).value(0.5) == fits[0].value(0.5, 12)


def test_a_statistic_with_no_limit():
    table = critical_values(squares, [10, 14, 20, 28, 40])
    assert all(surface.pvalue < 1e-9 for surface in table.surfaces)
    assert "does not fit" in str(table)
    assert table.value(0.05, 24) == pytest.approx(
        stats.chi2.isf(0.05, 24), abs=Z * table.standard_error(0.05, 20)
    )
    assert_share(table.pvalue(stats.chi2.isf(0.05, 24), 24) * 1e6, 1e6, 0.05)
    with pytest.raises(InputError, match="may have no limit"):
        table.value(0.05, math.inf)


def test_power_is_that_of_the_noncentral_t(tmp_path):
    critical_values(student, [9, 16], tail="both", paths=1e7).save(tmp_path / "t.json")
    found = load(tmp_path / "t.json").power(lambda errors, xp: student(errors + 0.5, xp), 0.05, 16)
    limit = stats.t.isf(0.025, 15)
    assert_share(
        found * 1e6, 1e6, stats.nct.sf(limit, 15, 2) + stats.nct.cdf(-limit, 15, 2), 4e-4**2
    )


@pytest.mark.slow
def test_nan_is_counted_and_reported(backend):
    def root(errors, xp):
        return xp.sqrt(errors[:, 0] + 1)

    with pytest.warns(CusumWarning, match="root is NaN on .* of 140,000 paths"):
        table = critical_values(root, 2, paths=140_000, backend=backend)
    assert_share(table.distributions[0].nan_paths, 140_000, stats.norm.cdf(-1))
    assert (table.to_frame().nan_paths == table.distributions[0].nan_paths).all()
    assert "NaN" in str(table)
    truth = (1 + stats.norm.isf(0.05 * stats.norm.cdf(1))) ** 0.5
    assert abs(table.value() - truth) < Z * table.standard_error()
    with pytest.warns(CusumWarning, match="NaN"):
        assert_share(table.power(root, paths=20_000, backend=backend) * 16_800, 16_800, 0.05)


def test_infinities_are_values():
    with pytest.warns(CusumWarning, match="double precision"):
        table = critical_values(lambda e, xp: e[:, 0] / (abs(e[:, 0]) < 3), 1, tail="both")
    assert table.distributions[0].nan_paths == 0
    assert abs(table.value()[1] - 1.96) < Z * table.standard_error()[1]
    assert_share(table.pvalue(9) * 1e6, 1e6, 2 * stats.norm.sf(3))


@pytest.mark.parametrize("compile", ["auto", False])
@pytest.mark.slow
def test_backends_agree(backend, monkeypatch, compile):
    monkeypatch.setattr(critical, "_FIRST_PATHS", 1000)
    job = {"paths": 5000, "errors": "t:5", "compile": compile}
    found, expected = (critical_values(squares, 9, backend=b, **job) for b in (backend, "numpy"))
    np.testing.assert_allclose(found.to_frame().value, expected.to_frame().value, rtol=1e-4)


def test_threads_and_memory_change_no_bit_and_memory_does_not_grow():
    expected = text_of(critical_values(first, 1, paths=3e7, threads=1))
    tracemalloc.start()
    found = critical_values(first, 1, paths=3e7, threads=3, memory="10MB")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert text_of(found) == expected
    assert peak < 1e7


@pytest.mark.slow
def test_a_tolerance_and_a_checkpoint(tmp_path, monkeypatch):
    found = critical_values(student, [5, 30], tolerance=0.005)
    assert 0.004 < max(row.standard_error for row in found.rows) <= 0.005
    assert found.distributions[0].paths == found.settings["paths"] > found.distributions[1].paths
    job, record = {"checkpoint": tmp_path / "run.npz"}, Checkpoint.record

    def stopping(checkpoint, stage, *rest):
        record(checkpoint, stage, *rest)
        if "counting" in stage:
            raise KeyboardInterrupt

    critical_values(student, [5, 30], paths=50_000, **job)
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "record", stopping)
        with pytest.raises(KeyboardInterrupt):
            critical_values(student, [5, 30], tolerance=0.005, **job)
    assert text_of(critical_values(student, [5, 30], tolerance=0.005, **job)) == text_of(found)
    larger = critical_values(student, [5, 30], paths=2e7, **job)
    assert text_of(larger) == text_of(critical_values(student, [5, 30], paths=2e7))

    def other(errors, xp):
        return 2 * student(errors, xp)

    other.__name__ = "student"
    with pytest.raises(InputError, match="gave other values"):
        critical_values(other, [5, 30], paths=2e7, **job)


@pytest.mark.parametrize(
    ("function", "options", "cause"),
    [
        (lambda e, xp: e, {}, "one number for each path"),
        (lambda e, xp: e[:, 0] - e.mean(), {}, "depend on the chunk"),
        (lambda e, xp: xp.log(-abs(e[:, 0])), {}, "NaN on 1,000,000 of 1,000,000"),
        (first, {"paths": 500}, "at least 1,000"),
        (first, {"paths": 10**6, "tolerance": 0.1}, "not both"),
        (first, {"tail": "two"}, "unknown tail"),
        (7, {}, "must be a function"),
    ],
)
def test_bad_input(function, options, cause):
    with pytest.raises(InputError, match=cause), notices_to(print):
        critical_values(function, 9, **options)


def test_the_command_and_the_figures(command):
    status, output, _ = command("critical example:dickey_fuller 26,51,101 --tail lower -m 2e5")
    assert status == 0
    assert "rejects below" in output
    assert command("critical example:kpss 20,40 -m 1e4 -o kpss.json --plot kpss.png")[0] == 0
    table = load("kpss.json")
    assert table.plot().axes[0].get_xlabel() == "T"
    marks = [line.get_xdata()[0] for line in table.plot(length=40).axes[0].lines]
    assert marks == [table.value(alpha, 40) for alpha in (0.1, 0.05, 0.01)]
    assert critical_values(positives, 9).plot().axes[0].get_ylabel() == "probability"
    with pytest.raises(InputError, match="too few paths were simulated"):
        table.value(1e-4, 20)
