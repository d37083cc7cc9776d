"""Which jobs get kernels that are compiled for their length, as kernels/cuda/short.cu describes."""

from gpu_cusum._backends.plan import Plan
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._backends.sources import Variant
from gpu_cusum._statistics.laws import Sampler

LONGEST = 64
SHORT_KERNELS = ("scores", "histogram", "crossings", "collect")
# As in kernels/cuda/short.cu, which also counts on the 128 knots that short paths have.
SHORT_TALLY = 1056


def variant_for(kernel: str, simulation: Simulation, plan: Plan) -> Variant | None:
    model, codes = simulation.model, [process.code for process in simulation.processes]
    fits = (
        kernel in SHORT_KERNELS
        and plan.outputs <= SHORT_TALLY
        and sorted(codes) in ([0], [1], [0, 1])
        and model.observations <= LONGEST
        and model.law.sampler <= Sampler.QUANTILE_TABLE
        and not (model.design or len(model.colour))
    )
    return Variant(model.observations, model.law.sampler) if fits else None
