"""Makes the family of bands for a process and a boundary.

Where no closed form is known, a pointwise family is tabled from the quantiles of paths of its own.
Error in that table bends a band a little, but does not change its size. So a sample of bounded size
serves a test's p-value, while bounds that are wanted for themselves come from `survey.py`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._backends.protocol import Purpose, Simulation
from gpu_cusum._bands.quantiles import exact_intervals, select_points
from gpu_cusum._engine import stages
from gpu_cusum._engine.runner import Runner
from gpu_cusum._models.boundaries import (
    Family,
    anchor_steps,
    deviate_of,
    knot_count,
    knot_deviates,
    known_family,
    level_of,
    open_band,
    scaled_family,
    smooth_bounds,
    tabled_family,
)
from gpu_cusum._models.intervals import reflect
from gpu_cusum._models.model import Model
from gpu_cusum._models.processes.base import Process

# A test needs this many paths for the shape of its band, and gains no power from more.
_SAMPLE_RANGE = (4096, 2_000_000)
_SAMPLE_DRAWS = 400_000_000
_DEVIATES = np.arange(1, 24) / 4
# A sample quantile with fewer values beyond it is mostly noise.
_MIN_OUTSIDE = 8


def _is_tabled(process: Process, model: Model, boundary: str) -> bool:
    return boundary == "pointwise" and not process.is_spherical(model)


def table_bytes(simulation: Simulation, boundaries: Sequence[str]) -> int:
    """What the families' tables, and their packed copies, take."""
    tracks = zip(simulation.processes, simulation.steps, boundaries, strict=True)
    return sum(
        12 * steps * knot_count(steps)
        for process, steps, boundary in tracks
        if _is_tabled(process, simulation.model, boundary) or process.tuning.side != "both"
    )


def _max_outside(sample: int) -> int:
    """Wide levels use fewer paths, so that no level keeps more than this many values a step."""
    return max(int(np.clip(sample // 64, 512, 8192)), sample // 256)


def _sampled_families(runner: Runner, simulation: Simulation, sample: int) -> list[Family]:
    model = simulation.model
    anchors = [anchor_steps(process, model) for process in simulation.processes]
    points = select_points(simulation, anchors)
    levels = level_of(_DEVIATES)
    levels = levels[levels * sample >= _MIN_OUTSIDE]
    deepest = _max_outside(sample)
    sizes = sample >> 2 * np.ceil(np.log2(np.maximum(levels * sample / deepest, 1)) / 2).astype(int)
    counts = np.round(levels * sizes).astype(int)
    bounds = np.empty((len(levels), 2, len(points)), np.float32)
    for size in np.unique(sizes).tolist():
        wanted = np.repeat(counts[sizes == size, None], len(anchors), axis=1)
        bounds[sizes == size] = exact_intervals(
            runner, stages.SHAPING / size, simulation, points, wanted, range(size)
        )
    bounds = reflect(bounds, points.mirrors)
    found_at = deviate_of(counts / sizes)
    families: list[Family] = []
    for track, process in enumerate(simulation.processes):
        deviates = knot_deviates(simulation.steps[track])
        smooth = smooth_bounds(found_at, bounds[..., points.points(track)], deviates)
        families.append(tabled_family(process, model, anchors[track], smooth, sample))
    return families


def known_families(
    simulation: Simulation, boundaries: Sequence[str], nu: float
) -> list[Family | None]:
    """One for each track, or None where its shape must be simulated."""
    model = simulation.model
    return [
        known_family(process, model)
        if _is_tabled(process, model, boundary)
        else scaled_family(process, model, boundary, nu)
        for process, boundary in zip(simulation.processes, boundaries, strict=True)
    ]


def make_families(
    runner: Runner,
    simulation: Simulation,
    boundaries: Sequence[str],
    nu: float,
    paths: int,
    *,
    capped: bool = True,
) -> list[Family]:
    """One for each track. `paths` is the sample that would be worth spending on their shape."""
    known = known_families(simulation, boundaries, nu)
    sampled: Iterator[Family] = iter(())
    if unknown := [p for p, family in zip(simulation.processes, known, strict=True) if not family]:
        affordable = max(20_000, _SAMPLE_DRAWS // simulation.model.observations)
        sample = (
            int(np.clip(min(paths, affordable), *_SAMPLE_RANGE)) if capped else max(paths, 1024)
        )
        untied = tuple(process.untied()[0] for process in unknown)
        shaping = replace(simulation, processes=untied, purpose=Purpose.FAMILY)
        sampled = iter(_sampled_families(runner, shaping, sample))
    return [family or next(sampled) for family in known]


def values_outside(sample: int, level: float) -> float:
    """About how many values lay outside the intervals from which that level was tabled."""
    return min(level * sample, _max_outside(sample) / 2)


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
