"""Some jobs get kernels that are compiled for their length.

Those are the default processes with no design, whose short paths can then stay in registers, as
kernels/cuda/short.cu describes.
"""

from gpu_cusum._backends.kernels.layout import SHORT_TALLY
from gpu_cusum._backends.kernels.plan import Plan
from gpu_cusum._backends.kernels.sources import Variant
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._statistics.models.distributions import Sampler
from gpu_cusum._statistics.processes import ProcessCode

# A longer path does not fit in a thread's registers.
MAX_SHORT_LENGTH = 64
SHORT_KERNELS = ("scores", "histogram", "crossings", "collect")
_DEFAULT_PAIR = {ProcessCode.CUSUM, ProcessCode.CUSUMSQ}


def variant_for(kernel: str, simulation: Simulation, plan: Plan) -> Variant | None:
    model, codes = simulation.model, [process.code for process in simulation.processes]
    fits = (
        kernel in SHORT_KERNELS
        and plan.outputs <= SHORT_TALLY
        and 0 < len(codes) == len(_DEFAULT_PAIR.intersection(codes))
        and model.observations <= MAX_SHORT_LENGTH
        and model.distribution.sampler <= Sampler.QUANTILE_TABLE
        and not (model.design or len(model.ar_reflections))
    )
    return Variant(model.observations, model.distribution.sampler) if fits else None
