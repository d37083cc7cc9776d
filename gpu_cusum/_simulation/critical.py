"""A statistic's null distribution is simulated in memory that does not grow with the paths.

The first values are kept, and place the points between which the backends count all the others.
Each length has paths of its own, so that a response surface's errors are independent.
"""

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._simulation.execution import stages
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._statistics.critical.distribution import Distribution
from gpu_cusum._statistics.critical.tabulating import counted, place_points, tabulated

# The paths of one length. With the length above them, a path's number has at most 64 bits.
MAX_PATHS = 2**40
# These take half a megabyte, and place points out to a probability of 1e-5.
_FIRST_PATHS = 2**17
_BYTES_A_VALUE = 48


def own_paths(simulation: Simulation, count: int) -> range:
    assert simulation.supplied is not None
    first = simulation.supplied.length * MAX_PATHS
    return range(first, first + count)


def count_between(runner: Runner, simulation: Simulation, edges: Floats, paths: range) -> Ints:
    runner.require(simulation)
    return runner.count(
        stages.COUNTING, simulation, paths, lambda b, part: b.distribution(simulation, edges, part)
    )


def simulate_distribution(runner: Runner, simulation: Simulation, count: int) -> Distribution:
    paths = own_paths(simulation, count)
    first, rest = paths[:_FIRST_PATHS], paths[_FIRST_PATHS:]
    runner.require(simulation, host_bytes=_BYTES_A_VALUE * len(first))
    if rest:
        runner.expect(simulation, "distribution")
    with runner.as_part(range(len(first)), count):
        values = runner.fold(
            stages.FIRST_VALUES,
            first,
            runner.grain(len(first), simulation.cost, 4),
            lambda backend, part: backend.trajectories(simulation, part)[0],
            lambda state, _, more: {"values": np.append(state["values"], more)},
            {"values": np.zeros(0, np.float32)},
        )["values"]
    points = place_points(values)
    edges = np.unique(points.edges)
    counts = counted(np.sort(values), edges)
    if rest:
        with runner.as_part(range(len(first), count), count):
            counts = counts + count_between(runner, simulation, edges, rest)
    return tabulated(points, edges, counts)
