"""The kernels through CuPy's own NVRTC path, which needs no GPU."""

import re
from functools import partial

import gpu_cost
import pytest
from machine_code import compile_for, listings, registers

from gpu_cusum import critical_values, simulate_bounds
from gpu_cusum._backends.cuda.builds import (
    DEFAULT_PAIR,
    DRAWS,
    MAX_SHORT_LENGTH,
    TAILS,
    Build,
    OnChip,
)
from gpu_cusum._backends.layout import Feature
from gpu_cusum._engine.one_path import OnePath
from gpu_cusum._models.boundaries import knot_count
from gpu_cusum._models.processes import ProcessCode
from gpu_cusum._tracing.tracing import trace
from gpu_cusum.data import statistics as gallery
from tests.tracing.running import together
from tests.tracing.test_coverage import GROUPS, garch, nested, regression

dickey_fuller = OnePath(gallery.dickey_fuller)
ordering = OnePath(
    lambda e: gallery.pettitt(e) + gallery.lilliefors(e) + gallery.page_run_length(e)
)


pytestmark = pytest.mark.usefixtures("real_cupy")
SUPPLIED = frozenset({ProcessCode.SUPPLIED})
SHORT = Build("short", "histogram", DEFAULT_PAIR, length=52)


def compiled(kernel, function, is_double=False):
    program = trace(function, 12, 1, is_double=is_double)
    return Build("paths", kernel, SUPPLIED, printed=program.source, is_double=is_double)


# Each takes seconds, so the shapes are spread over the architectures. `--all` of
# scripts/gpu/gpu_cost.py compiles them all for every one.
BUILDS = [
    ("86", Build("paths", "scores", frozenset(ProcessCode) - SUPPLIED, ~Feature(0))),
    ("90", Build("short", "collect", DEFAULT_PAIR, length=64, sampler=1)),
    ("90", SHORT._replace(kernel="collect")),
    ("120", SHORT),
    ("120", Build("long", "collect", DEFAULT_PAIR, sampler=1)),
    ("75", Build("long", "crossings", DEFAULT_PAIR)),
    ("86", compiled("distribution", ordering)),
    ("90", compiled("distribution", dickey_fuller)._replace(on_chip=~OnChip(0))),
    ("86", compiled("collect", garch)),
    ("120", compiled("crossings", together(nested, regression(3)), is_double=True)),
    ("75", compiled("scores", together(*GROUPS["arithmetic"][:7], *GROUPS["reductions"][6:]))),
    ("90", TAILS),
    ("120", DRAWS),
]


@pytest.mark.parametrize(("architecture", "build"), BUILDS)
def test_kernels_compile_without_spills(architecture, build):
    log = compile_for(architecture, build.source)[1]
    assert set(registers(log)) == set(build.kernels)
    assert "bytes spill" in log
    assert not gpu_cost.spilt(log)
    assert "warning" not in log
    assert max(map(int, re.findall(r"(\d+) bytes smem", log)), default=0) <= 48 * 1024


def test_spills_are_noticed():
    starved = SHORT._replace(kernel="collect").source.replace("(BLOCK, FITTING)", "(1024, 2)")
    assert gpu_cost.spilt(compile_for("90", starved)[1])


@pytest.mark.parametrize(
    ("method", "length", "most"),
    [
        ("calibrated", 50, 70),
        ("tanizaki", 50, 85),
        ("calibrated", 200, 150),
        ("tanizaki", 200, 150),
    ],
)
def test_the_machine_code_gives_the_cpus_results_in_few_instructions(method, length, most):
    """A few paths bear more of a launch's fixed cost than the script's do."""
    job = partial(simulate_bounds, length, method=method, replications=100)
    kernel, simulation, plan, _ = max(gpu_cost.passes(job), key=lambda own: own[-1])
    instructions, scratch = gpu_cost.cost_of_a_draw(kernel, simulation, plan, 400 // length)
    assert instructions < most
    assert scratch == 0


def mirrored(errors, xp):
    return (errors * errors[:, ::-1]).sum(axis=1)


@pytest.mark.parametrize(
    ("statistic", "length", "moved"),
    [(dickey_fuller, 40, 0), (dickey_fuller, 400, 0), (mirrored, 400, 12)],
)
def test_a_compiled_statistic_that_walks_along_its_errors_stores_none(statistic, length, moved):
    """The last reads from both ends at once, so its errors are written once and read twice."""
    job = partial(critical_values, statistic, length, paths=140_000)
    (counting,) = (own for own in gpu_cost.passes(job) if own[0] == "distribution")
    assert gpu_cost.cost_of_a_draw(*counting[:3], 1)[1] == pytest.approx(moved, abs=0.3)


def test_tiny_numbers_are_not_flushed_to_zero():
    source = 'extern "C" __global__ void halve(float* x) { *x *= 0.3f; }'
    (product,) = (
        i for i in listings(compile_for("86", source)[0])["halve"].values() if "FMUL" in i
    )
    assert "FTZ" not in product


def test_the_short_kernels_count_on_the_knots_that_short_paths_have():
    (knots,) = re.findall(r"KNOTS = (\d+)", SHORT.source)
    assert int(knots) == knot_count(MAX_SHORT_LENGTH)
