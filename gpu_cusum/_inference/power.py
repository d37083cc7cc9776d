"""From requests for bands and a grid of breaks to the power of each test."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from gpu_cusum import _options as options
from gpu_cusum._arrays import Floats
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._errors import InputError
from gpu_cusum._inference.choices import Choices
from gpu_cusum._inputs.designs import Subject
from gpu_cusum._results.power.records import PowerRow
from gpu_cusum._simulation import methods
from gpu_cusum._simulation.fitted import Fitted, Request
from gpu_cusum._simulation.power import Break, measure_power
from gpu_cusum._simulation.runner import Runner
from gpu_cusum._statistics.design import spans_constant


def break_direction(about: Subject, direction: options.Numbers | None) -> tuple[Floats, Any]:
    """What a shift of 1 adds to each observation, and to each coefficient."""
    design, ones = about.design, np.ones(about.observations)
    if design is None:
        if direction is not None:
            raise InputError("direction moves coefficients, so it needs a design, not a length")
        return ones, None
    if direction is None:
        if not spans_constant(design.matrix):
            raise InputError("the design has no intercept to shift: say what moves with direction")
        scales = np.abs(design.matrix).max(axis=0)
        weights = np.linalg.lstsq(design.matrix / scales, ones)[0].round(9) / scales + 0.0
        return ones, [float(f"{weight:.9g}") for weight in weights]
    given = [options.number("direction", item) for item in options.listed("direction", direction)]
    if len(given) != design.regressors or not any(given):
        raise InputError(
            f"direction needs one number for each of {', '.join(design.names)}, not all zero"
        )
    return design.matrix @ given, given


def _fitted(
    runner: Runner, requests: Mapping[str, Request], simulation: Simulation
) -> list[list[Fitted]]:
    """[track][method, and then level]"""
    by_method = [
        methods.fit_bands(runner, name, replace(own, simulation=simulation))
        for name, own in requests.items()
    ]
    return [[band for own in track for band in own] for track in zip(*by_method, strict=True)]


def find_power(
    runner: Runner,
    chosen: Choices,
    requests: Mapping[str, Request],
    grid: Sequence[Break],
    signal: Floats,
) -> tuple[PowerRow, ...]:
    """The `requests` go by method, and differ only in their boundaries."""
    request = next(iter(requests.values()))
    simulation, found = request.simulation, []
    fitted = _fitted(runner, requests, simulation)
    date = grid[0].last_before
    for number, change in enumerate(grid, start=1):
        if chosen.reads("at") and date != change.last_before:
            date = change.last_before
            simulation = chosen.dated(date).simulation(simulation.model)
            with runner.within(f"bands for a break after {date}"):
                fitted = _fitted(runner, requests, simulation)
        stage = f"break {number} of {len(grid)}/{request.replications}"
        broken = replace(simulation, model=change.applied_to(simulation.model, signal))
        found.append(measure_power(runner, stage, broken, fitted, request.paths))
    return tuple(
        PowerRow(
            process=process.name,
            boundary=requests[name].boundaries[track],
            method=name,
            alpha=level,
            shift=change.shift,
            scale=change.scale,
            at=change.at if change.at < 1 else int(change.at),
            last_before=change.last_before,
            power=float(figures[track, band, 0]),
            power_se=float(figures[track, band, 1]),
        )
        for track, process in enumerate(simulation.processes)
        for band, (name, level) in enumerate(product(requests, request.alphas))
        for change, figures in zip(grid, found, strict=True)
    )
