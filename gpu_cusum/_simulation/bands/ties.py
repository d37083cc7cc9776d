"""Tanizaki's method is applied here to a process whose paths share values.

Ties would overflow the tails that are kept, so the method runs on a copy of the process with a
slight dither. Each bound then lies within the dither's reach of a value that recurs. Paths of the
process itself decide how far out the bounds must go to hold the size to alpha.
"""

from dataclasses import replace

import numpy as np

from gpu_cusum._backends.protocol import Purpose
from gpu_cusum._simulation.bands import tanizaki
from gpu_cusum._simulation.bands.request import BandRequest, FittedBand
from gpu_cusum._simulation.execution import stages
from gpu_cusum._simulation.execution.runner import Runner

# In reaches of the dither. The last takes in every value that the dithered band touches.
_MOVES = np.linspace(-1, 1.125, 18)
# So many crossings place the size to 2% of itself.
_CROSSINGS = 2500


def fit(runner: Runner, request: BandRequest) -> list[list[FittedBand]]:
    """[track][alpha], of a request with one process."""
    simulation = request.simulation
    dithered, reach = simulation.processes[0].untied()
    untied = replace(request, simulation=replace(simulation, processes=(dithered,)))
    outwards = reach * np.array([[-1], [1]])
    trials = [
        [replace(fitted, band=fitted.band + move * outwards) for move in _MOVES]
        for fitted in tanizaki.fit(runner, untied)[0]
    ]
    paths = min(request.total // 4, int(_CROSSINGS / min(request.alphas)))
    crossings = runner.crossings(
        stages.TIES / f"{request.replications} {paths}",
        simulation.drawn_for(Purpose.PILOT),
        [np.array([trial.counted() for level in trials for trial in level])],
        range(paths),
    ).reshape(len(trials), -1)
    too_narrow = (crossings[:, :-1] > paths * np.array(request.alphas)[:, None]).sum(axis=1)
    return [[level[place] for level, place in zip(trials, too_narrow.tolist(), strict=True)]]
