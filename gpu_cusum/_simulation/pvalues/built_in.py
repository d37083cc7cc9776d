"""A statistic of our own that is written as array code gets its null values and p-value here."""

import math
from typing import NamedTuple

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._errors import option_name
from gpu_cusum._simulation.compiling import compiled
from gpu_cusum._simulation.execution import stages
from gpu_cusum._simulation.execution.duration import announce_if_long
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._simulation.monte_carlo import share_error
from gpu_cusum._simulation.pvalues.sequential import SimulatedPValue
from gpu_cusum._statistics.critical.statistic import BuiltIn, SuppliedStatistic
from gpu_cusum._statistics.models.model import Model

# A path that equals the data must count, whatever float32 makes of it.
_TIE = 1e-6
# In draws. A smaller job takes seconds at most.
_WORTH_TIMING = 2e9
# In values. A smaller job is over before its kernel could be built.
_WORTH_COMPILING = 3e6
# A costly path must not leave lanes or threads idle.
_WHOLE_VECTORS = 64


class NullValues(NamedTuple):
    """The simulated statistics in ascending order. The test rejects where the data's is large."""

    values: Floats
    is_compiled: bool
    by_path: Floats  # the same, in the order of their paths

    def test(self, observed: float) -> SimulatedPValue:
        paths = len(self.values)
        count = paths - int(np.searchsorted(self.values, observed - _TIE * (abs(observed) + 1)))
        error = share_error(np.array(count), np.array(paths))
        return SimulatedPValue((1 + count) / (paths + 1), float(error), paths)

    def critical_value(self, alpha: float) -> float:
        """A statistic past it has a p-value of alpha or less."""
        return float(self.values[-max(1, math.floor(alpha * (len(self.values) + 1) + 1e-9))])


def null_values(
    runner: Runner,
    statistic: BuiltIn,
    model: Model,
    seed: int,
    paths: int,
    *,
    series: int = 1,
    sign: int = 1,
    compile: bool | None = None,
    size: int | None = None,
) -> NullValues:
    """A `sign` of -1 turns a test that rejects small values about.

    With the `size` of one path's arrays, a small job is not compiled.
    """
    # A device would build many kernels of CuPy's in the place of that one.
    is_small = size and size * paths < _WORTH_COMPILING and not runner.idle_paths
    compile = False if is_small else compile
    process = SuppliedStatistic(
        statistic, model.observations // series, series, is_small=bool(is_small)
    )
    simulation = compiled(runner, Simulation(model, (process,), seed), compile)
    runner.require(simulation, host_bytes=24 * paths)
    if paths * simulation.cost > _WORTH_TIMING:
        remedy = f"a smaller {option_name('paths')}"
        announce_if_long(runner, simulation, paths * simulation.cost, remedy)

    def compute() -> dict[str, Floats]:
        return runner.fold(
            stages.FIRST_VALUES,
            range(paths),
            -(-runner.grain(paths, simulation.cost, 4) // _WHOLE_VECTORS) * _WHOLE_VECTORS,
            lambda backend, part: backend.trajectories(simulation, part)[0],
            lambda state, _, more: {"values": np.append(state["values"], more)},
            {"values": np.zeros(0, np.float32)},
        )

    stage = stages.BUILT_IN / f"{statistic.digest} {model.observations} {model.fit_digest} {paths}"
    values = sign * runner.remember(stage, compute)["values"].astype(float)
    runner.discard(stage)
    assert simulation.supplied is not None
    return NullValues(np.sort(values[~np.isnan(values)]), bool(simulation.supplied.program), values)
