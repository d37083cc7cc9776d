"""A `BandRequest` is what a method is asked for, and a `FittedBand` is what it finds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._statistics.bands.boundaries import open_band


@dataclass(frozen=True, eq=False)
class BandRequest:
    simulation: Simulation
    boundaries: tuple[str, ...]  # by track
    nu: float
    alphas: tuple[float, ...]
    paths: int
    replications: int

    @property
    def total(self) -> int:
        return self.paths * self.replications

    @property
    def draws(self) -> int:
        return self.total * self.simulation.cost

    def settings(self) -> dict[str, Any]:
        return {
            "alpha": self.alphas,
            "errors": self.simulation.model.distribution.name,
            "paths": self.paths,
            "replications": self.replications,
        }


@dataclass(frozen=True, eq=False)
class FittedBand:
    """Arrays are [lower or upper, step], in working coordinates."""

    band: Floats
    live: np.typing.NDArray[np.bool_]
    errors: Floats
    critical_value: float | None = None
    critical_value_se: float | None = None
    pointwise_alpha: float | None = None
    deviations: Floats | None = None  # across replications
    trace: Floats | None = None  # [iteration, pointwise level or crossing share]
    size_and_error: tuple[float, float] | None = None  # if the method itself computes them
    sides: Ints | int = 0  # as `Process.sides` gives them

    def counted(self, widened: float = 0) -> Floats:
        """The band for the backends, moved outwards by `widened` standard errors."""
        return open_band(self.band + widened * self.errors * [[-1], [1]], self.live, self.sides)
