"""The kernels through CuPy's own NVRTC path, which needs no GPU."""

import re

import gpu_cost
import pytest
from machine_code import compile_for, listings, registers

from gpu_cusum._backends.cuda import variants
from gpu_cusum._backends.kernels.sources import Variant, cuda_source
from gpu_cusum._statistics.bands.pointwise import knot_count

pytestmark = pytest.mark.usefixtures("real_cupy")
# Each takes many seconds, so the shapes are spread over the architectures. `--all` of
# scripts/gpu/gpu_cost.py compiles them all for every one.
BUILDS = [("86", None), ("90", Variant(64, 1)), ("120", Variant(52, 0))]


def spills(log):
    return re.findall(r"(\d+) bytes spill", log)


@pytest.mark.parametrize(("architecture", "variant"), BUILDS, ids=str)
def test_every_kernel_compiles_without_spills(architecture, variant):
    source = cuda_source(variant)
    log = compile_for(architecture, source)[1]
    assert set(registers(log)) == set(re.findall(r"(?m)^KERNEL (\w+)", source))
    assert set(spills(log)) == set(re.findall(r"(\d+) bytes stack frame", log)) == {"0"}
    assert "warning" not in log
    assert max(map(int, re.findall(r"(\d+) bytes smem", log))) <= 48 * 1024


def test_spills_are_noticed():
    starved = cuda_source(Variant(50, 0)).replace("(BLOCK, RESIDENT)", "(1024, 2)")
    assert set(spills(compile_for("90", starved.partition("KERNEL histogram")[0])[1])) != {"0"}


def test_the_machine_code_gives_the_cpus_results_in_few_instructions():
    code = listings(compile_for("86", cuda_source(Variant(50, 0)))[0])
    for method, most in (("calibrated", 70), ("tanizaki", 90)):
        kernel, simulation, plan, _ = max(gpu_cost.passes(method, 100), key=lambda own: own[-1])
        assert gpu_cost.instructions_a_draw(code[kernel], kernel, simulation, plan, 8)[0] < most


def test_the_short_kernels_count_on_the_knots_that_short_paths_have():
    (knots,) = re.findall(r"KNOTS = (\d+)", cuda_source(Variant(9, 0)))
    assert int(knots) == knot_count(variants.MAX_SHORT_LENGTH)
