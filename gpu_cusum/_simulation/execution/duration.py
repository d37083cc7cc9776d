"""A job that will take long says so at its start, from the time that a few of its paths take."""

import itertools
import time

from gpu_cusum._backends.protocol import Backend, Purpose, Simulation
from gpu_cusum._errors import warn
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._statistics.bands.boundaries import unbounded

_LONG_SECONDS = 60
# A trial of this length is well above the cost of starting it.
_TRIAL_SECONDS = 0.2
# Keeping the tails, and measuring the size, cost about this much more than the paths alone.
_OVERHEAD = 1.2


def _seconds(runner: Runner, simulation: Simulation, paths: int) -> float:
    """It takes a reduction that the job needs anyway, so nothing is compiled for it alone."""
    bands, own = [unbounded(n)[None] for n in simulation.steps], simulation.drawn_for(Purpose.CHECK)

    def timed(backend: Backend) -> float:
        started = time.perf_counter()
        if own.steps == (1,):
            backend.trajectories(own, range(paths))
        else:
            backend.crossings(own, bands, range(paths))
        return time.perf_counter() - started

    return runner.ask(timed)


def _in_words(seconds: float) -> str:
    units = (("days", 86_400), ("hours", 3_600), ("minutes", 60), ("seconds", 1))
    name, size = next(unit for unit in units if seconds >= 2 * unit[1] or unit[1] == 1)
    return f"{float(f'{seconds / size:.2g}'):,.0f} {name}"


def announce_if_long(runner: Runner, simulation: Simulation, draws: float, remedy: str) -> None:
    """`draws` is the size of the whole job, of which these paths are typical."""
    # Fewer paths than fill a GPU take as long as those do, and would show only a launch's delay.
    paths, trial, rate = draws / simulation.cost, max(16, runner.idle_paths), float("inf")
    # A job that is only resumed was announced when it was begun.
    is_resumed = runner.checkpoint.was_begun and not runner.checkpoint.is_extended
    is_short = runner.is_soon_over(draws) and not simulation.runs_as_written
    if is_resumed or runner.is_announced or is_short or paths < 8 * runner.idle_paths:
        return
    # The first trial may have had to compile, so it never decides that a job is long.
    for turn in itertools.count():
        seconds = _seconds(runner, simulation, trial)
        rate = min(rate, _OVERHEAD * seconds / trial / runner.workers)
        if rate * paths < _LONG_SECONDS:
            return
        has_room = 128 * trial < paths
        if turn and (seconds > _TRIAL_SECONDS or not has_room):
            break
        trial *= 4 if has_room else 1
    warn(f"this job will take about {_in_words(rate * paths)}: {remedy} shortens it")
    runner.is_announced = True
