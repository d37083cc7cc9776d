"""The unchanged kernels under the sanitizers, and proof that these checks can fail."""

from contextlib import closing

import numpy as np
import pytest

from gpu_cusum import BackendError, critical_values, simulate_bounds
from gpu_cusum._backends import choose
from gpu_cusum._backends.cuda.backend import CudaBackend
from gpu_cusum._backends.cuda.builds import OnChip
from gpu_cusum._backends.cuda.checks import check_draws
from gpu_cusum._backends.cuda.device import Device
from gpu_cusum._backends.selfcheck import check_against_numpy
from gpu_cusum._errors import notices_to
from tests.backends import reductions
from tests.backends.cuda.emulator import Crash
from tests.backends.cuda.stand_in import Misuse
from tests.bands.test_compiled import garch


def both_ways(errors, xp):
    sums = xp.cumsum(errors[:, 5:] * errors[:, :-5], axis=1)
    return (sums[:, 1:] * sums[:, :-1]).max(axis=1) + xp.cumsum(errors[:, ::-1], axis=1).min(axis=1)


def stored_sums(errors, xp):
    sums = xp.cumsum(errors, axis=1) + 1e5
    return (sums * sums[:, ::-1]).mean(axis=1) - sums.mean(axis=1) ** 2


def mirrored(errors, xp):
    return (errors * errors[:, ::-1]).sum(axis=1)


def exercise():
    """Sizes that are no multiple of the block, several blocks, and rows that overflow."""
    with closing(CudaBackend(0, None)) as backend:
        reductions.check_intervals(backend, reductions.two_cusums(3, "chi2:3"), range(421))
        reductions.check_replications(backend, reductions.two_cusums(5), 401, 2, kept=0.3)
        reductions.check_survey(backend, reductions.two_cusums(5), range(421), share=0.02)
        reductions.check_scores_and_counts(backend, 5, range(1100))
        reductions.check_scores_and_counts(backend, 70, range(150))
        return max(check_draws(backend), check_against_numpy(backend))


def changing(old, new):
    def edit(source):
        return source.replace(old, new)

    return edit


@pytest.mark.parametrize("sanitizer", ["address", "thread"])
@pytest.mark.slow
def test_clean(emulate, sanitizer):
    emulate(sanitizer)
    assert exercise() > 0


@pytest.mark.parametrize(("sanitizer", "offset"), [("address", 3e4), ("thread", 0)])
@pytest.mark.slow
def test_a_compiled_function_is_clean(emulate, sanitizer, offset):
    """It uses scratch, in double precision where it has an offset, and each kernel is checked."""

    def picked(errors, xp):
        sums = garch(errors, xp)
        return (
            (sums[:, ::-1] + offset)
            - offset
            - xp.take_along_axis(sums, errors.argmax(1)[:, None], 1) / 2
        )

    machine = emulate(sanitizer, checks=True)
    job = {"process": picked, "paths": 301, "replications": 1, "alpha": 0.2}
    with notices_to(print):
        found, expected = (simulate_bounds(9, backend=b, **job) for b in ("cupy", "native"))
    assert found.settings["precision"] == ("float64" if offset else "float32")
    assert {"collect", "scores", "crossings"} <= {launch[0] for launch in machine.launches}
    assert found.to_frame().equals(expected.to_frame())


@pytest.mark.parametrize(
    ("statistic", "length", "on_chip"),
    [
        (both_ways, 331, OnChip.ERRORS | OnChip.WINDOWED | OnChip.KEPT),
        (stored_sums, 30, OnChip.ERRORS | OnChip.KEPT),
        (mirrored, 331, OnChip(0)),
    ],
)
@pytest.mark.slow
def test_shared_memory_gives_the_cpus_bits(emulate, statistic, length, on_chip):
    """The errors are in a window, drawn once beside stored doubles, and in scratch."""
    machine, job = emulate("address"), {"paths": 301, "alpha": 0.2, "errors": "t:5"}
    with notices_to(print):
        found, expected = (
            critical_values(statistic, length, backend=b, **job) for b in ("cupy", "native")
        )
    assert f"ON_CHIP {on_chip:d}\n" in machine.compiled[-1]
    assert found.to_frame().equals(expected.to_frame())


@pytest.mark.slow
def test_a_compiled_reduction_that_is_wrong_fails_its_own_check(emulate):
    emulate(checks=True, edit=changing("rows.keep(row, depth)", "rows.keep(row, depth * 1.01f)"))
    with pytest.raises(BackendError, match="compiled paths differ"):
        simulate_bounds(9, process=garch, backend="cupy", replications=1)


@pytest.mark.slow
def test_a_dropped_barrier_is_caught(emulate):
    emulate("thread", changing("1u); });\n    __syncthreads();", "1u); });"))
    with closing(CudaBackend(0, None)) as backend, pytest.raises(Crash, match="data race"):
        reductions.check_scores_and_counts(backend, 5, range(300))


@pytest.mark.slow
def test_an_off_by_one_is_caught(emulate):
    emulate("address", changing("if (place < capacity)", "if (place <= capacity)"))
    with (
        closing(CudaBackend(0, None)) as backend,
        pytest.raises(Crash, match="heap-buffer-overflow"),
    ):
        reductions.check_replications(backend, reductions.two_cusums(5), 401, 2, kept=0.3)


def test_a_wrong_scalar_type_is_caught(emulate, monkeypatch):
    emulate()
    launch = Device.launch

    def narrowed(self, kernel, blocks, *arguments, **options):
        launch(
            self,
            kernel,
            blocks,
            *(np.int32(a) if type(a) is np.int64 else a for a in arguments),
            **options,
        )

    monkeypatch.setattr(Device, "launch", narrowed)
    with pytest.raises(Misuse, match="int32 where the kernel takes i8"):
        exercise()


def test_wrong_arithmetic_fails_the_self_check(emulate):
    emulate(checks=True, edit=changing("PHILOX_ROUNDS = 10", "PHILOX_ROUNDS = 9"))
    with pytest.raises(BackendError, match="failed its self-check"):
        simulate_bounds(10, backend="cupy")


def test_wrong_arithmetic_for_one_length_fails_its_own_self_check(emulate):
    emulate(
        checks=True,
        edit=lambda source: source.replace(
            "first + offset);\n        if", "first + 1);\n        if"
        ),
    )
    assert choose.check_device(0) > 0
    with pytest.raises(BackendError, match="failed its self-check"):
        simulate_bounds(5, backend="cupy")
