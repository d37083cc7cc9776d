"""The limits of detectors that share one level."""

from gpu_cusum._arrays import Floats
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._simulation.checkpoint import State
from gpu_cusum._simulation.ranking import simulated_scores
from gpu_cusum._simulation.ranks import NullScores
from gpu_cusum._simulation.runner import Runner


def shared_limits(
    runner: Runner, stage: str, simulation: Simulation, alpha: float, paths: int
) -> Floats:
    """[track]: flat limits, each passed equally often, of which a share alpha of paths pass any."""

    def compute() -> State:
        boundaries = ["linear"] * len(simulation.processes)
        scores = simulated_scores(runner, simulation, boundaries, 0, paths)[1]
        return {"limits": NullScores(scores).shared_critical_scores(alpha)}

    runner.require(simulation, host_bytes=80 * paths * len(simulation.processes))
    return runner.remember(stage, compute)["limits"]
