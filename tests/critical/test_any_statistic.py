"""The engine gives the right number or a clear error, whatever the scale, the tails or the law."""

import math
import signal
import threading
import tracemalloc
from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from gpu_cusum import InputError, critical_values, load, scan, simulate_bounds
from gpu_cusum._critical import simulation as critical
from gpu_cusum._errors import notices_to
from tests.support import POSIX, Z, assert_share, leaves, noise
from tests.tracing.test_random_programs import random_program

ROUTES = pytest.mark.parametrize("compile", ["auto", False])


@pytest.fixture(autouse=True)
def _no_notice_of_precision():
    with notices_to(print):
        yield


def assert_value(table, expected, alpha=0.05, length=None):
    assert abs(table.value(alpha, length) - expected) < Z * table.standard_error(alpha, length)


def first(e, xp):
    return e[:, 0]


def largest(e, xp):
    return e.max(axis=1)


@ROUTES
@pytest.mark.parametrize(("origin", "scale"), [(0, 1e45), (0, 1e-60), (0, 1e300), (1e9, 1)])
@pytest.mark.slow
def test_any_scale(backend, compile, origin, scale, monkeypatch, tmp_path):
    monkeypatch.setattr(critical, "_FIRST_PATHS", 4000)

    def mean(e, xp, shift=0):
        return origin + 2 * (e + shift).mean(axis=1) * scale

    job = {"backend": backend, "compile": compile, "paths": 10_000}
    critical_values(mean, 4, **job).save(tmp_path / "a.json")
    assert_value(table := load(tmp_path / "a.json"), origin + stats.norm.isf(0.05) * scale)
    assert table.standard_error() == pytest.approx(0.0211 * scale, rel=0.3)
    assert_share(table.pvalue(origin + 2 * scale) * 1e4, 1e4, stats.norm.sf(2))
    power = stats.norm.sf((table.value() - origin) / scale - 2)
    assert_share(table.power(lambda e, xp: mean(e, xp, 1), **job) * 1e4, 1e4, power)
    shown = [float(word) for word in str(table).split("\n\n")[1].split()[-6:-3]]
    assert shown[1] == pytest.approx(table.value(), abs=table.standard_error())


def test_an_explosive_autoregression_keeps_its_size():
    def last(e, xp):
        return abs(scan(lambda t, y: ((1.5 * y[0] + e[:, t],), None), (0.0,), 0, 300)[0][0])

    assert_value(critical_values(last, 300), stats.norm.isf(0.025) * 1.5**300 / 1.25**0.5)


@ROUTES
@pytest.mark.parametrize(("slope", "alpha", "paths"), [(25, 1e-4, 1e6), (19, 1e-6, 3e7)])
@pytest.mark.slow
def test_an_overflow_in_the_tail_alone(compile, slope, alpha, paths):
    """The second is too rare even for the values that are kept."""

    def softer_maximum(e, xp):
        return xp.log(xp.exp(slope * e[:, 0]) + xp.exp(e[:, 1]))

    table = critical_values(softer_maximum, 2, alpha=alpha, paths=paths, compile=compile)
    assert_value(table, slope * stats.norm.isf(alpha), alpha)
    assert table.settings["precision"] == "float64"


@pytest.mark.parametrize(
    ("function", "tail", "expected"),
    [
        # Digits are lost only past 3.6, and no value overflows.
        (lambda e, xp: (e[:, 0] + (big := 1e9 * (e[:, 0] > 3.6))) - big, "upper", 3.719),
        (lambda e, xp: -xp.log(1 - xp.tanh(2.3 * e[:, 0])), "upper", 4.6 * 3.719 - math.log(2)),
        (lambda e, xp: xp.exp(-30 * xp.maximum(e[:, 0], 0.1)), "lower", math.exp(-30 * 3.719)),
    ],
)
@pytest.mark.slow
def test_digits_that_are_lost_in_the_tail_alone(function, tail, expected):
    assert_value(critical_values(function, 1, alpha=1e-4, tail=tail), expected, 1e-4)


@pytest.mark.slow
def test_ordinary_statistics_stay_in_float32():
    def ratio(e, xp):
        return e[:, :3].sum(axis=1) / e[:, 3:].sum(axis=1)

    for function in (ratio, lambda e, xp: e.sum(axis=1) ** 2, lambda e, xp: (e > 0).sum(axis=1)):
        assert critical_values(function, 6, paths=3e6).settings["precision"] == "float32"


@ROUTES
@pytest.mark.slow
def test_infinity_is_a_value(backend, compile, tmp_path):
    def sometimes(e, xp):
        return xp.where(e[:, 0] > 1, xp.inf, e[:, 1])

    job = {"alpha": (0.3, 0.05), "backend": backend, "compile": compile, "paths": 20_000}
    critical_values(sometimes, 2, **job).save(tmp_path / "a.json")
    table, share = load(tmp_path / "a.json"), stats.norm.sf(1)
    assert table.value(0.05) == table.rows[1].value == math.inf
    assert_value(table, stats.norm.isf((0.3 - share) / (1 - share)), 0.3)
    for observed in (1e99, math.inf):
        assert_share(table.pvalue(observed) * 20_000, 20_000, share)
    assert "inf" in str(table)
    assert table.plot().axes


@pytest.mark.parametrize("call", [critical_values, simulate_bounds])
@pytest.mark.parametrize(
    ("backend", "compile"),
    [("numpy", "auto"), ("native", "auto"), ("native", False), ("emulated", "auto")],
    indirect=["backend"],
)
@pytest.mark.slow
def test_an_index_out_of_range_is_an_error_at_its_line(backend, compile, call):
    def looked_up(e, xp):
        return xp.asarray(np.arange(8.0))[(2 * abs(e[:, :1])).astype(int)] + e[:, 1:]

    line = looked_up.__code__.co_firstlineno + 1
    job = {"backend": backend, "compile": compile, "paths": 200_000}
    arguments = (looked_up, 2) if call is critical_values else (2 + 1,)
    job |= {} if call is critical_values else {"process": looked_up, "replications": 1}
    with pytest.raises(InputError, match=f"IndexError at line {line} of test_any_statistic.py"):
        call(*arguments, **job)


@ROUTES
@pytest.mark.parametrize("method", ["calibrated", "tanizaki"])
@pytest.mark.parametrize(
    ("origin", "scale"), [(0, 1e45), (0, 1e-60), (1e9, 1), (0, 1e9 ** np.arange(6))]
)
@pytest.mark.slow
def test_bands_of_any_scale(compile, method, origin, scale):
    def scaled(e, xp):
        return origin + xp.cumsum(e, axis=1) * xp.asarray(scale)

    job = {"method": method, "alpha": 0.1, "replications": 2, "side": "both", "compile": compile}
    (found,) = simulate_bounds(6, process=scaled, **job)
    (plain,) = simulate_bounds(6, process=lambda e, xp: xp.cumsum(e, axis=1), **job)
    np.testing.assert_allclose((found.upper - origin) / scale, plain.upper, rtol=1e-3)
    np.testing.assert_allclose(found.lower_se / scale, plain.lower_se, rtol=0.05)


@ROUTES
@pytest.mark.parametrize(
    "function",
    [
        lambda e, xp: xp.log(xp.exp(20 * e) + 1e-300) / 20,
        lambda e, xp: (e + (big := 1e9 * (e > 3.7).astype(e.dtype))) - big,
    ],
)
@pytest.mark.slow
def test_bands_whose_tails_alone_need_double_precision(backend, compile, function):
    job = {"alpha": 3e-4, "paths": 400_000, "replications": 1, "side": "upper"}
    result = simulate_bounds(3, process=function, backend=backend, compile=compile, **job)
    (band,) = result
    assert (abs(band.upper - stats.norm.isf(1e-4)) < Z * band.upper_se).all()


def bridge(e, xp):
    return abs(xp.cumsum(e - e.mean(axis=1, keepdims=True), axis=1)).max(axis=1) / e.shape[1] ** 0.5


@pytest.mark.slow
def test_a_supremum_converges_in_roots():
    table = critical_values(bridge, [25, 50, 100, 200, 400, 800])
    assert_value(table, stats.kstwobign.isf(0.05), length=math.inf)
    assert table.standard_error(0.05, math.inf) < 0.005
    assert {surface.power for surface in table.surfaces} == {0.5}
    assert_share(table.pvalue(stats.kstwobign.isf(0.05), math.inf) * 1e5, 1e5, 0.05)
    assert "sqrt(T)" in str(table)


@pytest.mark.parametrize("lengths", [[25, 100], [25, 50, 100], [10, 20, 40, 80, 160]])
@pytest.mark.slow
def test_the_error_of_a_limit_covers_the_choice_of_its_surface(lengths):
    """With so few paths or lengths, the test of the fit cannot tell the families apart."""
    tables = [critical_values(bridge, lengths, alpha=0.1, paths=20_000, seed=s) for s in range(40)]
    limits = [
        (own.surfaces[0].coefficients[0], own.surfaces[0].standard_errors[0]) for own in tables
    ]
    misses = [(value - stats.kstwobign.isf(0.1)) / error for value, error in limits]
    assert np.abs(misses).max() < Z


def test_a_statistic_that_grows_slowly_gets_no_limit():
    table = critical_values(largest, [10, 20, 40, 80, 160, 320])
    assert "limit  " not in str(table)
    for ask in (table.value, table.pvalue):
        with pytest.raises(InputError, match="no response surface fits"):
            ask(0.05 if ask == table.value else 3.5, math.inf)
    assert_value(table, stats.norm.ppf(0.95 ** (1 / 60)), length=60)


@pytest.mark.parametrize(
    ("errors", "law"),
    [
        ("expon:raw", stats.expon()),
        ("expon:standard", stats.expon(-1)),
        (stats.gamma(2, scale=3),) * 2,
        (stats.norm(1e9, 1),) * 2,
        (stats.lognorm(3, scale=1e-60),) * 2,
        (stats.Uniform(a=1, b=3), stats.uniform(1, 2)),
        ("gamma(2, scale=3)", stats.gamma(2, scale=3)),
    ],
)
@pytest.mark.slow
def test_continuous_laws(errors, law, tmp_path):
    critical_values(largest, 20, errors=errors, tail="both").save(tmp_path / "a.json")
    table = load(tmp_path / "a.json")
    for value, error, chance in zip(
        table.value(0.1), table.standard_error(0.1), (0.05, 0.95), strict=True
    ):
        assert abs(value - law.ppf(chance ** (1 / 20))) < Z * error
    assert ("mean 0" in str(table)) == (errors == "expon:standard")
    with nullcontext() if "custom" not in str(table) else pytest.raises(InputError, match="itself"):
        assert_share(table.power(largest, 0.1, paths=1e5) * 1e5, 1e5, 0.1, 1e-7)


@ROUTES
@pytest.mark.slow
def test_discrete_laws_and_one_for_each_series(backend, compile):
    def total(e, xp):
        return (e[:, :, 0] + (e[:, :, 1] > 0.5) * 0 + e[:, :, 2] / 10).sum(axis=1)

    tens = stats.rv_discrete(values=([0, 10], [0.9, 0.1]))
    job = {"series": 3, "paths": 20_000, "backend": backend, "compile": compile}
    table = critical_values(total, 4, errors=[stats.poisson(2), "t:5", tens], **job)
    chances = np.convolve(
        stats.poisson.pmf(np.arange(40), 8), stats.binom.pmf(np.arange(5), 4, 0.1)
    )
    for count in (3, 8, 14):
        assert_share(table.pvalue(count) * 20_000, 20_000, chances[count:].sum())


def test_bands_take_such_laws():
    law = stats.gamma(2, scale=3)
    (band,) = simulate_bounds(
        5,
        process=lambda e, xp: xp.cumsum(e, axis=1),
        errors=law,
        side="upper",
        alpha=0.1,
        replications=20,
    )
    paths = law.rvs((5, 100_000), random_state=0).cumsum(axis=0)
    assert_share(leaves(band, paths).sum(), 100_000, 0.1, 0.1 / 4e5)


def test_a_bare_name_is_refused_only_where_its_meaning_matters():
    with pytest.raises(InputError, match=r'"expon:raw".*"expon:standard"'):
        critical_values(largest, 20, errors="expon")
    with pytest.raises(InputError, match="chi2:3:raw"):
        simulate_bounds(5, process=lambda e, xp: xp.cumsum(e, axis=1), errors="chi2:3")
    assert "mean 0 and variance 1" in str(critical_values("example:kpss", 9, errors="expon"))
    for errors, cause in [
        (["t:5", "normal"], "has 2 laws"),
        (np.ones(3), "frozen"),
        (stats.zipf(1.1), "at most"),
        (stats.gamma(-1), "shapes in range"),
        ("open('a')", "cannot be made"),
    ]:
        with pytest.raises(InputError, match=cause):
            critical_values(largest, 3, errors=errors)
    with pytest.raises(InputError, match="only for a function of your own"):
        simulate_bounds(9, errors=stats.t(5))


@pytest.mark.parametrize("is_traced", [True, False])
@pytest.mark.parametrize("call", [critical_values, simulate_bounds])
def test_a_checkpoint_is_refused_after_an_edit_that_few_paths_show(tmp_path, is_traced, call):
    def made(cap):
        calls = []

        def capped(e, xp):
            calls.append(1)
            return xp.minimum(e if is_traced else special.ndtri(special.ndtr(e)), cap)[:, :1]

        return capped

    def run(function, size):
        job = {"checkpoint": tmp_path / "run.npz", "alpha": 0.1}
        if call is critical_values:
            return call(function, 3, paths=2000 * size, **job)
        return call(3, process=function, paths=2000, replications=size, **job)

    run(same := made(5.5), 1)
    run(same, 2)
    with pytest.raises(InputError, match="since been edited"):
        run(made(5.6), 3)


def test_too_much_work_for_one_path_is_refused():
    with pytest.raises(InputError, match="operations for each path"):
        critical_values("gsadf", 1_000_000)


@POSIX
@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.slow
def test_ctrl_c_does_not_wait_for_the_function(backend):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    released, finished = threading.Event(), threading.Event()

    def stuck(e, xp):
        if threading.current_thread() is not threading.main_thread():
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            released.wait(20)
            finished.set()
        return np.asarray(e)[:, 0]

    with pytest.raises(KeyboardInterrupt):
        critical_values(stuck, 3, backend=backend, threads=1)
    assert not finished.is_set()
    released.set()


@pytest.mark.parametrize("options", [{}, {"compile": False}, {"backend": "numpy"}], ids=str)
def test_large_arrays_stay_within_the_budget(options):
    def gini(e, xp):
        return abs(e[:, :, None] - e[:, None]).mean(axis=(1, 2))

    job = {"paths": 1500, "alpha": 0.1, "memory": "50MB", **options}
    tracemalloc.start()
    peaks = []
    with pytest.MonkeyPatch.context() as patch:
        # Measuring a function starts the peak afresh.
        patch.setattr(
            tracemalloc,
            "reset_peak",
            lambda reset=tracemalloc.reset_peak: (
                peaks.append(tracemalloc.get_traced_memory()[1]),
                reset(),
            ),
        )
        table = critical_values(gini, 300, **job)
    peaks.append(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    assert max(peaks) < 50e6
    assert 1.15 < table.value(0.1) < 1.22


@settings(max_examples=12)
@given(st.integers(-300, 300), st.floats(1, 10))
@pytest.mark.slow
def test_a_scaled_statistic_scales_its_critical_values(power, digits):
    scale, job = digits * 10.0**power, {"paths": 5000, "tail": "both"}
    plain, scaled = (
        critical_values(lambda e, xp, s=s: s * bridge(e, xp), 9, **job) for s in (1.5, scale)
    )
    for column in ("value", "standard_error"):
        found, expected = scaled.to_frame()[column] / scale, plain.to_frame()[column] / 1.5
        np.testing.assert_allclose(found, expected, atol=1e-4)


@settings(max_examples=12)
@given(
    st.sampled_from(["exp", "sinh", "arctan", "tanh", "cbrt"]), st.sampled_from([0.01, 1, 6, 90])
)
@pytest.mark.slow
def test_a_monotone_transform_commutes_with_them(name, slope):
    if name == "tanh" and slope > 6:
        slope = 4  # or even float64 would round it to 1
    job = {"paths": 200_000, "tail": "both", "alpha": (0.1, 0.01)}
    plain = critical_values(first, 1, **job)
    table = critical_values(lambda e, xp: getattr(xp, name)(slope * e[:, 0]), 1, **job)
    for own, row in zip(plain.rows, table.rows, strict=True):
        # Both are of the same paths, so they differ by far less than chance would make them.
        low, high = getattr(np, name)(
            slope * (own.value + own.standard_error * np.array([-0.5, 0.5]))
        )
        assert low <= row.value <= high


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_random_programs_have_numpys_tails(seed):
    program = random_program(seed)

    def steep(e, xp):
        return xp.log(xp.exp(12 * program(e, xp).max(axis=1)) + 1)

    table, values = critical_values(steep, 9, paths=200_000), np.sort(steep(noise(200_000, 9), np))
    for beyond in (50, 500):
        assert_share(table.pvalue(values[-beyond]) * 2e5, 2e5, beyond / 2e5, beyond / 4e10)
