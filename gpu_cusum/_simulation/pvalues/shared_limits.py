"""Several detectors can share one level.

Each gets a flat limit of the same rank among its own simulated scores, and that rank is the lowest
at which they together keep the level.
"""

from gpu_cusum._arrays import Floats
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._simulation.execution.checkpoint import State
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._simulation.execution.stages import Stage
from gpu_cusum._simulation.pvalues.exact_tests import simulated_scores
from gpu_cusum._simulation.pvalues.null_scores import NullScores


def shared_limits(
    runner: Runner, stage: Stage, simulation: Simulation, alpha: float, paths: int, copies: int = 0
) -> Floats:
    """[track]: flat limits, each passed equally often, of which a share alpha of paths pass any.

    With `copies`, the last track stands for that many paths that are independent of all others.
    """

    def compute() -> State:
        boundaries = ["linear"] * len(simulation.processes)
        scores = simulated_scores(runner, simulation, boundaries, 0, paths)[1]
        null = NullScores(scores)
        return {
            "limits": null.beside_copies(alpha, copies)
            if copies
            else null.shared_critical_scores(alpha)
        }

    runner.require(simulation, host_bytes=80 * paths * len(simulation.processes))
    return runner.remember(stage, compute)["limits"]
