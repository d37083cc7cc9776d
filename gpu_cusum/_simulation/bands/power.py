"""Power is the share of paths with a break that leave a band.

Every break and band is given the same draws, so that differences between them are precise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._backends.protocol import Purpose, Simulation
from gpu_cusum._simulation.bands.request import FittedBand
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._simulation.execution.stages import Stage
from gpu_cusum._simulation.monte_carlo import share_error
from gpu_cusum._statistics.models.model import Model


@dataclass(frozen=True)
class Alternative:
    """After `last_before` observations, errors become shift * signal + scale * draw."""

    shift: float
    scale: float
    at: float  # as it was asked for
    last_before: int

    def applied_to(self, model: Model, signal: Floats) -> Model:
        after = np.arange(model.observations) >= self.last_before
        shift = self.shift * signal * after
        if model.design:
            # No process sees the part that the regressors explain, which could swamp float32.
            shift = model.design.ols_residuals(shift[:, None])[:, 0]
        return replace(model, shift_and_scale=(shift, np.where(after, self.scale, 1.0)))


def measure_power(
    runner: Runner,
    stage: Stage,
    simulation: Simulation,
    fitted: Sequence[Sequence[FittedBand]],
    paths: int,
) -> Floats:
    """[track, band, power or its standard error]. The error includes that of the band itself."""
    bands = [
        np.array([band.counted(by) for band in track_bands for by in (0, -1, 1)])
        for track_bands in fitted
    ]
    counts = runner.crossings(stage, simulation.drawn_for(Purpose.POWER), bands, range(paths))
    count, narrower, wider = np.moveaxis(counts.reshape(len(fitted), -1, 3), -1, 0)
    error = np.hypot(share_error(count, paths), (narrower - wider) / (2 * paths))
    return np.stack([count / paths, error], axis=-1)
