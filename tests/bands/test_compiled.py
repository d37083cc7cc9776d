"""A user's function is compiled where it can be, and whatever cannot be compiled still works."""

import os
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from scipy import special

import gpu_cusum
from gpu_cusum import BackendError, InputError, bounds_table, scan, simulate_bounds
from gpu_cusum._backends import native as compiling
from gpu_cusum._backends.native import instruction_sets
from gpu_cusum._engine import pvalues
from gpu_cusum._errors import notices_to
from gpu_cusum._tracing import instructions
from gpu_cusum._tracing.tracing import trace
from tests.bands.test_supplied import METHODS, SMALL, cusum, skewed
from tests.support import POSIX, assert_share, leaves, noise, text_of


def garch(errors, xp, persistence=0.85):
    def step(t, state):
        square = state[0] * errors[:, t] ** 2
        return (0.05 + 0.1 * square + persistence * state[0],), square

    return xp.cumsum(scan(step, (1.0,), 0, errors.shape[1])[1] - 1, axis=1)


def products(errors, xp):
    return xp.cumsum(errors[:, :, 0] * errors[:, :, 1] - errors[:, :, 2], axis=1)


def cancelling(errors, xp):
    return xp.cumsum(errors + 3e4, axis=1) - 3e4 * xp.asarray(
        np.arange(1, errors.shape[1] + 1, dtype=np.float32)
    )


def run(length=12, **options):
    """The result and its notices."""
    with notices_to((notices := []).append):
        return simulate_bounds(length, **SMALL | options), notices


@pytest.fixture
def without_compiler(builds_made, monkeypatch, tmp_path):
    def remove():
        monkeypatch.setenv("CXX", "no-such-compiler")
        monkeypatch.setenv("GPU_CUSUM_ZIG", "0")
        monkeypatch.setenv("GPU_CUSUM_CACHE", str(tmp_path / "empty"))
        compiling._loaded.clear()
        pvalues._asked_of.clear()

    return remove


@pytest.fixture
def builds_made(monkeypatch, tmp_path):
    """With an empty cache, and nothing loaded."""
    made, built = [], compiling._built
    monkeypatch.setenv("GPU_CUSUM_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(compiling, "_loaded", {})
    monkeypatch.setattr(compiling, "_built", lambda *given: made.append(1) or built(*given))
    return made


@METHODS
@pytest.mark.parametrize(("function", "series"), [(garch, 1), (products, 3)])
def test_recursions_and_several_series_have_their_size(method, function, series):
    result = simulate_bounds(20, process=function, series=series, method=method, replications=50)
    assert (result.settings["compiled"], result.settings["precision"]) == (True, "float32")
    paths = function(noise(100_000, 20, series).squeeze(), np)
    for band in result:
        assert_share(leaves(band, paths.T).sum(), len(paths), band.alpha, band.alpha / 1e6)


@pytest.mark.parametrize("compile", ["auto", False])
@pytest.mark.slow
def test_the_backends_agree_on_a_scan_of_several_series(backend, compile):
    def filtered(errors, xp):
        return scan(
            lambda t, s: ((0.5 * s[0] + errors[:, t, 0],), s[0] - errors[:, t, 1]), (0.0,), 0, 9
        )[1]

    job = {"process": filtered, "series": 2, "compile": compile, "method": "tanizaki"}
    found, expected = (run(9, backend=name, **job)[0]["filtered"] for name in (backend, "numpy"))
    np.testing.assert_allclose(found.upper, expected.upper, rtol=1e-3)


@METHODS
def test_threads_memory_and_instruction_sets_change_no_bit(monkeypatch, method):
    job = {"process": garch, "method": method, "paths": 5001}
    expected = run(30, threads=1, **job)[0]
    assert text_of(run(30, threads=3, memory="3MB", **job)[0]) == text_of(expected)
    if "avx2" in instruction_sets():
        monkeypatch.setenv("GPU_CUSUM_ISA", "avx2")
        assert text_of(run(30, **job)[0]) == text_of(expected)


@pytest.mark.parametrize("options", [{}, {"compile": False}, {"backend": "numpy"}], ids=str)
@pytest.mark.slow
def test_double_precision_is_used_where_it_is_needed(options):
    result, (notice,) = run(40, process=cancelling, **options)
    assert "double precision" in notice
    assert result.settings["precision"] == "float64"
    plain = run(40, process=lambda errors, xp: xp.cumsum(errors, axis=1))[0]
    np.testing.assert_allclose(result["cancelling"].upper, plain["<lambda>"].upper, rtol=1e-3)


def test_a_kernel_that_is_wrong_is_never_used(monkeypatch):
    monkeypatch.setitem(
        instructions.OPERATIONS, "sqrt", instructions.Operation("square_root({0} + splat(0.01))")
    )
    result, (notice,) = run(process=cusum)
    assert "other values than it does itself" in notice
    assert text_of(result) == text_of(run(process=cusum, compile=False)[0])


def by_scipy(errors, xp):
    sums = xp.cumsum(errors, axis=1)
    return special.dawsn(sums / 9)


def branching(errors, xp):
    if errors.max() > 99:
        return errors
    return xp.cumsum(errors, axis=1)


def ordered(errors, xp):
    return xp.unwrap(errors, axis=1)


def stepping(errors, xp):
    return scan(lambda t, s: (s, errors[:, t] if t > 3 else -errors[:, t]), (), 0, 12)[1]


def weighted(errors, xp):
    return scan(lambda t, s: (s, errors[:, t] * np.arange(1, 13)[t]), (), 0, 12)[1]


def unrolled(errors, xp):
    for _ in range(3000):
        errors = 0.999 * errors + 0.001 * errors[:, ::-1]
    return errors


@pytest.mark.parametrize(
    ("function", "line", "cure"),
    [
        (by_scipy, 2, "`dawsn` has no compiled form"),
        (branching, 1, "give every sum or mean an axis"),
        (ordered, 1, "`unwrap` has no compiled form"),
        (stepping, 1, "use `np.where`"),
        (weighted, 1, "through `xp.asarray`"),
        (unrolled, 0, "`gpu_cusum.scan`"),
    ],
)
@pytest.mark.slow
def test_what_cannot_be_traced_runs_as_written(function, line, cure):
    with notices_to((notices := []).append):
        table = bounds_table([12, 13], process=function, **SMALL | {"replications": 1})
    (notice,) = notices
    assert f"line {function.__code__.co_firstlineno + line} of test_compiled.py" in notice
    assert cure in notice
    assert table.settings["compiled"] is False
    with pytest.raises(InputError, match=f"{function.__name__} cannot be compiled"):
        run(process=function, compile=True)


def test_options_that_cannot_serve():
    for options, cause in [
        ({"series": 2}, "series is for a function"),
        ({"series": 3, "process": [products, "cusum"]}, "series is for a function"),
        ({"compile": True}, "compile is for a function"),
        ({"process": skewed, "compile": True, "backend": "numpy"}, "as it is written"),
        ({"process": skewed, "compile": "maybe"}, "unknown compile"),
        ({"process": lambda e, xp: scan(lambda t, s: s, (0.0,), 0, 9)}, "tuple for the state"),
    ]:
        with pytest.raises(InputError, match=cause):
            run(**options)


def test_one_build_serves_a_table_and_a_grid_and_later_runs(builds_made):
    table = bounds_table([10, 33, 400], process=garch, **SMALL)
    other = run(process=partial(garch, persistence=0.7))[0]
    assert other["garch"].upper[-1] < run(process=garch)[0]["garch"].upper[-1]
    compiling._loaded.clear()
    assert text_of(run(33, process=garch)[0]) == text_of(table[33])
    assert len(builds_made) == 1


def test_an_edited_constant_is_seen():
    scale = np.ones(12)
    job = {
        "process": lambda errors, xp: xp.cumsum(errors, axis=1) * xp.asarray(scale),
        "method": "tanizaki",
    }
    first = run(**job)[0]["<lambda>"].upper
    scale[5:] = 2
    np.testing.assert_allclose(run(**job)[0]["<lambda>"].upper, first * scale, rtol=1e-6)


def test_a_damaged_entry_is_built_again(builds_made, tmp_path):
    expected = text_of(run(process=skewed)[0])
    (entry,) = (tmp_path / "cache").iterdir()
    content = entry.read_bytes()
    entry.unlink()
    entry.write_bytes(content[:3000])
    compiling._loaded.clear()
    assert text_of(run(process=skewed)[0]) == expected
    assert (len(builds_made), entry.read_bytes()) == (2, content)


@POSIX
@pytest.mark.parametrize("fault", ["a file", "open to all"])
def test_a_cache_that_cannot_be_used_is_named(builds_made, tmp_path, capsys, fault):
    if fault == "a file":
        (tmp_path / "cache").touch()
    else:
        (tmp_path / "cache").mkdir()
        (tmp_path / "cache").chmod(0o777)
    assert run(process=skewed)[0].settings["compiled"]
    assert f"the cache {tmp_path / 'cache'} cannot be used" in capsys.readouterr().err
    assert not list(tmp_path.rglob("*.so"))


def test_with_no_compiler_a_function_is_interpreted_to_the_same_bits(without_compiler, capsys):
    expected = text_of(run(process=garch)[0])
    without_compiler()
    assert text_of(run(process=garch)[0]) == expected
    (note,) = capsys.readouterr().err.splitlines()
    assert "no C++ compiler" in note
    assert "`compile` extra" in note
    with pytest.raises(BackendError, match="`compile` extra"):
        run(process=garch, compile=True)


@pytest.mark.parametrize(
    "job", ["unit root", "cointegration", "bubbles", "common", "kinks", "scores"]
)
def test_no_built_in_test_needs_a_compiler(without_compiler, capsys, job):
    without_compiler()
    walks = np.random.default_rng(0).standard_normal((120, 3)).cumsum(axis=0)
    y, changes = walks[:, 0], np.diff(walks, axis=0)
    result = {
        "unit root": lambda: gpu_cusum.unit_root_test(y, shift="level"),
        "cointegration": lambda: gpu_cusum.cointegration_test(y, walks[:, 1], shift="level"),
        "bubbles": lambda: gpu_cusum.find_bubbles(y),
        "common": lambda: gpu_cusum.find_breaks(changes, common=True),
        "kinks": lambda: gpu_cusum.find_breaks(changes[:, 0], kinks=True),
        "scores": lambda: gpu_cusum.break_test(changes[:, 0], process="sup-lm"),
    }[job]()
    assert 0 < result.pvalue <= 1
    assert not capsys.readouterr().err


@pytest.mark.slow
def test_the_command_takes_a_file_and_two_processes_share_a_cache(tmp_path, command):
    (tmp_path / "helper.py").write_text("POWER = 3\n")
    (tmp_path / "mine.py").write_text(
        "from helper import POWER\n\ndef cubes(e, xp):\n    return xp.cumsum(e**POWER, axis=1)\n\n"
        "if __name__ == '__main__':\n    raise SystemExit\n"
    )
    line = "bounds 10 --process mine.py:cubes,cusum -n 2 --format json"
    environment = os.environ | {"GPU_CUSUM_CACHE": str(tmp_path / "cache")}
    both = [
        subprocess.Popen(
            [sys.executable, "-m", "gpu_cusum", *line.split()],
            env=environment,
            stdout=subprocess.PIPE,
            text=True,
        )
        for _ in range(2)
    ]
    status, output, _ = command(line)
    assert (status, [process.communicate()[0] for process in both]) == (0, [output] * 2)
    assert '"compiled": true' in output
    (tmp_path / "broken.py").write_text("\n1 / 0\n")
    for name, cause in [
        ("mine.py:cube", "did you mean 'cubes'"),
        ("mine.py", "FILE.py:NAME"),
        ("none.py:f", "no such file"),
        ("broken.py:f", "ZeroDivisionError at line 2"),
    ]:
        status, _, errors = command(f"bounds 10 --process {name}")
        assert status == 2
        assert cause in errors


def test_a_function_that_cupy_cannot_run_goes_to_the_cpu(emulate):
    def records(errors, xp):
        return xp.maximum.accumulate(errors, axis=1)

    emulate()
    job = {"process": records, "compile": False, "method": "tanizaki"}
    result, (notice,) = run(**job)
    assert "finishing on the CPU" in notice
    assert "NotImplementedError" in notice
    assert result.to_frame().equals(run(backend="native", **job)[0].to_frame())
    with pytest.raises(InputError, match="under CuPy"):
        run(backend="cupy", **job)


@pytest.mark.slow
def test_a_compiled_fault_on_a_device_stops_the_run(emulate):
    emulate()
    with pytest.raises(InputError, match="returned NaN"):
        run(10, process=lambda e, xp: xp.sqrt(4.3 - e) - 2, backend="cupy", replications=100)


def test_loops_are_merged_terms_are_shared_and_scratch_is_reused():
    def moments(errors, xp):
        sums = xp.cumsum(errors, axis=1)
        return (
            errors.mean(axis=1)
            + (errors * sums).sum(axis=1)
            + (xp.cumsum(errors, 1) * errors).sum(axis=1)
        )

    def twice(errors, xp):
        for _ in range(4):
            errors = xp.exp(errors / 9)
            errors = errors - errors.mean(axis=1, keepdims=True)
        return errors

    merged = trace(moments, 50, 1, is_double=False)
    assert (merged.source.count("for ("), merged.source.count(" * v"), merged.height) == (1, 1, 0)
    assert trace(lambda e, xp: garch(e, xp).max(axis=1), 50, 1, is_double=False).height == 0
    reused = trace(twice, 50, 1, is_double=False)
    assert (reused.source.count("exp_of"), reused.height) == (4, 100)
