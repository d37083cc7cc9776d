"""The native and cupy backends each do these reductions with one kernel of the same name.

They differ only in how that kernel is run.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._backends.kernels import plan as plans
from gpu_cusum._backends.kernels.plan import Plan
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._statistics.bands.boundaries import Family


class KernelReductions(ABC):
    @abstractmethod
    def _by_path(self, kernel: str, simulation: Simulation, plan: Plan, paths: range) -> Floats:
        """[output, path]"""

    @abstractmethod
    def _tally(self, kernel: str, simulation: Simulation, plan: Plan, paths: range) -> Ints:
        """[output], added up over the paths."""

    def trajectories(self, simulation: Simulation, paths: range) -> Floats:
        return self._by_path("trajectories", simulation, plans.trajectories_plan(simulation), paths)

    def scores(self, simulation: Simulation, families: Sequence[Family], paths: range) -> Floats:
        return self._by_path("scores", simulation, plans.scores_plan(simulation, families), paths)

    def histogram(
        self, simulation: Simulation, families: Sequence[Family], edges: Floats, paths: range
    ) -> Ints:
        plan = plans.histogram_plan(simulation, families, edges)
        return self._tally("histogram", simulation, plan, paths).reshape(edges.shape)

    def crossings(self, simulation: Simulation, bands: Sequence[Floats], paths: range) -> Ints:
        return self._tally("crossings", simulation, plans.crossings_plan(simulation, bands), paths)
