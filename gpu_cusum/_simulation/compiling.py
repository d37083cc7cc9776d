"""A user's function is compiled if it can be, and is run in the precision that it needs.

The function itself, in float64 on a pilot sample, is the definition. A kernel in float32 is tried
against it, then one in float64, and last of all the function runs as it is written.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, TypeVar

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._backends.array.stream import draw_errors
from gpu_cusum._backends.protocol import Purpose, Simulation
from gpu_cusum._errors import BackendError, CompilerError, InputError, as_typed
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._statistics.critical.statistic import BuiltIn
from gpu_cusum._statistics.models.model import Model
from gpu_cusum._statistics.processes.supplied import SuppliedProcess
from gpu_cusum._tracing.graph import UntraceableError
from gpu_cusum._tracing.printing import Program
from gpu_cusum._tracing.tracing import trace

Supplied = TypeVar("Supplied", bound=SuppliedProcess)
# A pilot of this many draws takes a few megabytes. The prime number of its paths is seldom a
# length, so a transposed result shows.
_PILOT_DRAWS, _PILOT_PATHS, _MIN_PILOT_PATHS = 2**19, 4099, 41
# NumPy takes about a twentieth of a second over so many draws. Fewer paths would show no tail.
_CHECK_DRAWS, _CHECK_PATHS, _LEAST_PATHS = 2**20, 2048, 16
# In spreads: the error of most paths, and of the worst. A quantile of ten million paths has a
# standard error of about 1e-3, and errors of rounding mostly cancel in it.
_USUAL_ERROR, _WORST_ERROR = 1e-4, 1e-3


def pilot_errors(model: Model, seed: int, series: int) -> Floats:
    """[path, draw]"""
    count = int(np.clip(_PILOT_DRAWS // model.observations, _MIN_PILOT_PATHS, _PILOT_PATHS))
    count += count == model.observations // series
    return np.ascontiguousarray(
        draw_errors(Simulation(model, (), seed, Purpose.CHECK), range(count)).T
    )


def _gaps(found: Floats, expected: Floats) -> Floats:
    """Gives each path's largest error, over the spread or its distance from the centre."""
    ordered = np.sort(np.where(np.isfinite(expected), expected, np.nan), axis=0)
    last = np.maximum(np.isfinite(expected).sum(axis=0, keepdims=True) - 1, 0)
    low, centre, high = (
        np.take_along_axis(ordered, (share * last).astype(int), 0) for share in (0.05, 0.5, 0.95)
    )
    spread = np.nan_to_num(high - low) / 3.3
    with np.errstate(all="ignore"):
        # A step that is fixed is measured by those beside it, and a value is stored in float32.
        beside = np.maximum(np.roll(spread, 1), np.roll(spread, -1)) / 10
        scale = np.fmax(np.maximum(spread, beside), np.abs(expected - centre))
        gaps = np.maximum(np.abs(found - expected) - 2e-7 * np.abs(expected), 0) / (scale + 1e-30)
        is_same = (found == expected.astype(np.float32)) | (np.isnan(found) & np.isnan(expected))
    return np.asarray(np.where(is_same, 0, np.nan_to_num(gaps, nan=np.inf)).max(axis=1))


def _agrees(gaps: Floats, *, has_jumps: bool) -> bool:
    """Where a function jumps, rounding now and then carries a path across, to no ill effect."""
    ordered = np.sort(np.minimum(gaps, 1))[: len(gaps) - has_jumps * (len(gaps) // 1000)]
    return bool(np.quantile(ordered, 0.9) <= _USUAL_ERROR and ordered[-1] <= _WORST_ERROR)


class _Trial:
    """One function on the pilot."""

    def __init__(self, runner: Runner, simulation: Simulation, process: SuppliedProcess) -> None:
        self._runner, self._process = runner, process.changed(must_be_finite=False)
        self._simulation = simulation.drawn_for(Purpose.CHECK)
        self._defined: tuple[Floats, Floats] | None = None

    def _errors(self, program: Program | None) -> Floats:
        trial = replace(self._simulation, processes=(self._process.changed(program=program),))
        paths = range(int(np.clip(_CHECK_DRAWS // trial.cost, _LEAST_PATHS, _CHECK_PATHS)))
        return np.ascontiguousarray(draw_errors(trial, paths).T)

    def _definition(self, program: Program | None) -> tuple[Floats, Floats]:
        """Some errors, and the function's values for them."""
        if self._defined is None:
            errors = self._errors(program)
            self._defined = errors, self._process.called(errors.astype(float), np).astype(float)
        return self._defined

    def program(self) -> Program:
        process = self._process
        for is_double in (False, True):
            program = trace(process.function, process.length, process.series, is_double=is_double)
            errors, expected = self._definition(program)
            trial = replace(self._simulation, processes=(process.changed(program=program),))
            if max(program.shape, default=1) == expected.shape[1]:
                found = self._runner.trajectories(trial, range(len(errors))).T
                if _agrees(_gaps(found, expected), has_jumps=program.has_jumps):
                    return program
        raise UntraceableError(
            "its kernel gives other values than it does itself, even in double precision, so look "
            "for a step that loses every digit, or for something that changes between calls"
        )

    def needs_double(self) -> bool:
        """Whether the function itself loses too many digits in float32."""
        self._process.check_uncompiled(self._errors(None))
        try:
            errors, expected = self._definition(None)
        except InputError:
            return False
        gaps = _gaps(self._process.evaluate(errors.copy(), np), expected)
        return not _agrees(gaps, has_jumps=True)


@lru_cache(maxsize=16)
def _own_program(statistic: BuiltIn, length: int, series: int) -> Program:
    return trace(statistic, length, series, is_double=statistic.is_double)


def _prepared(
    runner: Runner, simulation: Simulation, process: Supplied, wanted: bool | None
) -> Supplied:
    trial, name, notice = _Trial(runner, simulation, process), process.name, ""
    own = process.function if isinstance(process.function, BuiltIn) else None
    if wanted and not runner.compiles:
        raise InputError(
            f"the {runner.backend} backend runs a function as it is written, so it cannot go with "
            f"{as_typed('compile', True)}"
        )
    if wanted is not False and runner.compiles:
        try:
            program = _own_program(own, process.length, process.series) if own else trial.program()
            return process.changed(program=program, is_double=program.is_double)
        except (UntraceableError, CompilerError) as cause:
            if wanted:
                kind = BackendError if isinstance(cause, CompilerError) else InputError
                raise kind(f"{name} cannot be compiled: {cause}") from None
            notice = f"{name} is not compiled, and so runs several times slower: {cause}"
    # A function that is at fault gets its error, and no notice before it.
    process = process.changed(is_double=own.is_double if own else trial.needs_double())
    if notice:
        runner.warn_once((name, "slow"), notice)
    return process


def compiled(runner: Runner, simulation: Simulation, wanted: bool | None) -> Simulation:
    """Gives a simulation that makes the same paths in the best way. `wanted` is None if either way
    will do.
    """
    if not (process := simulation.supplied):
        return simulation
    process = _prepared(runner, simulation, process, wanted)
    if process.is_double and not isinstance(process.function, BuiltIn):
        process = process.in_double(
            partial(pilot_errors, simulation.model, simulation.seed, process.series)
        )
        runner.warn_once(
            (process.name, "double"),
            f"{process.name} loses too many digits in float32 at a length of {process.length:,}, "
            "so it runs in double precision, which is slower",
        )
    if process.has_ties and process.program:
        # The dither adds no rounding that could matter, so the kernel's check serves for both.
        untied = process.untied()[0]
        program = trace(untied.function, untied.length, untied.series, is_double=untied.is_double)
        process = process.changed(_untied=untied.changed(program=program))
    return replace(simulation, processes=(process,))


def how_they_ran(processes: Sequence[SuppliedProcess]) -> dict[str, Any]:
    """This goes into a result's settings."""
    if not processes:
        return {"compiled": None, "precision": None}
    return {
        "compiled": all(process.program for process in processes),
        "precision": "float64" if any(process.is_double for process in processes) else "float32",
    }
