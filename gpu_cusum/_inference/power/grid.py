"""Requests for bands and a grid of breaks become the power of each test.

The bands are fitted once, unless a test of a known date needs new ones for each date.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from gpu_cusum import _options as options
from gpu_cusum._arrays import Floats
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._errors import InputError, as_typed, option_name
from gpu_cusum._inference.selection import ProcessSelection
from gpu_cusum._inputs.designs import Subject
from gpu_cusum._results.power.records import PowerRow
from gpu_cusum._simulation.bands import methods
from gpu_cusum._simulation.bands.power import Alternative, measure_power
from gpu_cusum._simulation.bands.request import BandRequest, FittedBand
from gpu_cusum._simulation.execution import stages
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._statistics.models.design import spans_constant


def break_direction(subject: Subject, direction: options.Numbers | None) -> tuple[Floats, Any]:
    """What a shift of 1 adds to each observation, and to each coefficient."""
    design, ones = subject.design, np.ones(subject.observations)
    if design is None:
        if direction is not None:
            raise InputError(
                f"{option_name('direction')} moves coefficients, so it needs a design, not a length"
            )
        return ones, None
    if direction is None:
        if not spans_constant(design.matrix):
            raise InputError(
                f"the design has no intercept to shift: say what moves with {as_typed('direction')}"
            )
        scales = np.abs(design.matrix).max(axis=0)
        weights = np.linalg.lstsq(design.matrix / scales, ones)[0].round(9) / scales + 0.0
        return ones, [float(f"{weight:.9g}") for weight in weights]
    given = [options.number("direction", item) for item in options.listed("direction", direction)]
    if len(given) != design.regressors or not any(given):
        raise InputError(
            f"{option_name('direction')} needs one number for each of {', '.join(design.names)}, "
            "not all zero"
        )
    return design.matrix @ given, given


def _fitted(
    runner: Runner, requests: Mapping[str, BandRequest], simulation: Simulation
) -> list[list[FittedBand]]:
    """[track][method, and then level]"""
    by_method = [
        methods.fit_bands(runner, name, replace(entry, simulation=simulation))
        for name, entry in requests.items()
    ]
    return [[band for entry in track for band in entry] for track in zip(*by_method, strict=True)]


def find_power(
    runner: Runner,
    selection: ProcessSelection,
    requests: Mapping[str, BandRequest],
    grid: Sequence[Alternative],
    signal: Floats,
) -> tuple[PowerRow, ...]:
    """The `requests` go by method, and differ only in their boundaries."""
    request = next(iter(requests.values()))
    simulation, powers = request.simulation, []
    fitted = _fitted(runner, requests, simulation)
    date = grid[0].last_before
    for number, change in enumerate(grid, start=1):
        if selection.reads("at") and date != change.last_before:
            date = change.last_before
            simulation = selection.dated(date).simulation(simulation.model)
            with runner.within(stages.DATED_BANDS.of(row=date)):
                fitted = _fitted(runner, requests, simulation)
        stage = stages.ALTERNATIVE.of(number=number, count=len(grid)) / request.replications
        broken = replace(simulation, model=change.applied_to(simulation.model, signal))
        powers.append(measure_power(runner, stage, broken, fitted, request.paths))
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
        for change, figures in zip(grid, powers, strict=True)
    )
