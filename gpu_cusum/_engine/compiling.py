"""A user's function is compiled if it can be, and is run in the precision that it needs.

The function itself, in float64, is the definition. A kernel in float32 is tried against it on a
pilot, then one in float64, and last of all the function runs as it is written. A pilot cannot see
the tails, so a job whose own extreme paths disagree is done again on the next of these rungs.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._backends.protocol import Purpose, Simulation
from gpu_cusum._backends.stream import draw_errors
from gpu_cusum._engine import stages
from gpu_cusum._engine.runner import Runner
from gpu_cusum._errors import (
    InputError,
    LostDigitsError,
    UntraceableError,
    as_typed,
)
from gpu_cusum._models.boundaries import ScaledFamily
from gpu_cusum._models.errors import in_laws
from gpu_cusum._models.model import Model
from gpu_cusum._models.supplied import BuiltIn, SuppliedProcess

T = TypeVar("T")
ROUTES = ("traced", "numba", "as written")
# A pilot of this many draws takes a few megabytes. The prime number of its paths is seldom a
# length, so a transposed result shows.
_PILOT_DRAWS, _PILOT_PATHS, _MIN_PILOT_PATHS = 2**19, 4099, 41
# NumPy takes about a twentieth of a second over so many draws. Fewer paths would show no tail.
_CHECK_DRAWS, _CHECK_PATHS, _LEAST_PATHS = 2**20, 2048, 16
# A function of one path is called for each, and so gets fewer.
_SLOWER_ONE_BY_ONE = 8
# In spreads: the error of most paths, and of the worst. A quantile of ten million paths has a
# standard error of about 1e-3, and errors of rounding mostly cancel in it.
_USUAL_ERROR, _WORST_ERROR = 1e-4, 1e-3
# A band's extreme paths are looked for among so many that this number would leave it.
_LEAVING, _EXTREME_PATHS = 300, 32
# A path or two may sit on a jump or a pole, where any rounding shows and none matters.
_STRAYS = 2


def pilot_errors(model: Model, seed: int, series: int) -> Floats:
    """[path, draw]"""
    count = int(np.clip(_PILOT_DRAWS // model.observations, _MIN_PILOT_PATHS, _PILOT_PATHS))
    count += count == model.observations // series
    return np.ascontiguousarray(
        draw_errors(Simulation(model, (), seed, Purpose.CHECK), range(count)).T
    )


def _function_of(simulation: Simulation) -> SuppliedProcess:
    assert simulation.supplied is not None
    return simulation.supplied


def defined_values(simulation: Simulation, paths: Ints | range) -> Floats:
    """[path, step]: the function's own, in float64."""
    errors = draw_errors(simulation, paths).T.astype(float, order="C")
    return np.asarray(_function_of(simulation).called(errors, np), float)


def _centre_and_spread(values: Floats) -> tuple[Floats, Floats]:
    ordered = np.sort(np.where(np.isfinite(values), values, np.nan), axis=0)
    last = np.maximum(np.isfinite(values).sum(axis=0, keepdims=True) - 1, 0)
    low, centre, high = (
        np.take_along_axis(ordered, (share * last).astype(int), 0) for share in (0.05, 0.5, 0.95)
    )
    return centre, np.nan_to_num(high / 3.3 - low / 3.3)


def _gaps(found: Floats, expected: Floats, usual: tuple[Floats, Floats] | None = None) -> Floats:
    """Gives each path's largest error, over the spread or its distance from the centre."""
    centre, spread = usual or _centre_and_spread(expected)
    with np.errstate(all="ignore"):
        # A step that is fixed is measured by those beside it, and may be rounded as it is stored.
        beside = np.maximum(np.roll(spread, 1), np.roll(spread, -1)) / 10
        scale = np.fmax(np.maximum(spread, beside), np.abs(expected - centre))
        is_fixed = spread <= 1e-12 * np.abs(centre)
        gaps = np.maximum(np.abs(found - expected) - 2e-7 * np.abs(expected) * is_fixed, 0)
        is_same = (gaps == 0) | (found == expected) | (np.isnan(found) & np.isnan(expected))
        gaps = np.where(is_same, 0, np.nan_to_num(gaps / scale, nan=np.inf))
    return np.asarray(gaps.max(axis=1))


def _agrees(gaps: Floats, *, has_jumps: bool) -> bool:
    """Where a function jumps, rounding now and then carries a path across, to no ill effect."""
    ordered = np.sort(np.minimum(gaps, 1))[: len(gaps) - has_jumps * (len(gaps) // 500)]
    return bool(ordered[int(0.9 * len(ordered))] <= _USUAL_ERROR and ordered[-1] <= _WORST_ERROR)


class _Sample(NamedTuple):
    simulation: Simulation
    errors: Floats
    expected: Floats


def _sample(simulation: Simulation, paths: int) -> _Sample:
    errors = np.ascontiguousarray(draw_errors(simulation, range(paths)).T)
    expected = _function_of(simulation).called(errors.astype(float), np)
    return _Sample(simulation, errors, expected.astype(float))


def _stretched(simulation: Simulation) -> Simulation:
    """Its usual path is about as rare as the rarest in a million of the job's own."""
    count = simulation.model.observations
    scale = np.full(count, 1 + min(0.6, np.sqrt(8 / count)))
    return replace(simulation, model=replace(simulation.model, shift_and_scale=(0 * scale, scale)))


class _Trial:
    """One function on the pilot, and on larger errors, where rounding may take a path out of a
    tail.
    """

    def __init__(self, runner: Runner, simulation: Simulation) -> None:
        self._runner, simulation = runner, simulation.drawn_for(Purpose.CHECK)
        self.process = process = _function_of(simulation)
        traced = replace(simulation, processes=(process.changed(program=process.graph),))
        paths = int(np.clip(_CHECK_DRAWS // traced.cost, _LEAST_PATHS, _CHECK_PATHS))
        if process.one_path:
            paths = max(
                paths // _SLOWER_ONE_BY_ONE // len(process.one_path.cells), 2 * _LEAST_PATHS
            )
        self._pilot = _sample(simulation, max(_LEAST_PATHS, paths // 2))
        self._larger: _Sample | None = None
        # The function may well refuse errors that it would never be given.
        with suppress(InputError):
            if paths > _LEAST_PATHS and not process.is_double:
                self._larger = _sample(_stretched(simulation), paths // 4)
        with np.errstate(over="ignore"):
            stored = self._pilot.expected.astype(np.float32)
        # The values themselves may be more than float32 can hold or tell apart.
        if not _agrees(_gaps(stored, self._pilot.expected), has_jumps=False):
            self.process = process.widened()

    def _passes(self, process: SuppliedProcess, values: Callable[[_Sample], Floats]) -> bool:
        has_jumps = not process.program or process.program.has_jumps
        usual = _centre_and_spread(self._pilot.expected)
        if not _agrees(
            _gaps(values(self._pilot), self._pilot.expected, usual), has_jumps=has_jumps
        ):
            return False
        if process.is_double or not (larger := self._larger):
            return True
        # What overflows is seen in the job itself, if it ever happens there.
        gaps = _gaps(found := values(larger), larger.expected, usual)
        return bool((gaps[np.isfinite(found).all(axis=1)] > 10 * _WORST_ERROR).sum() <= _STRAYS)

    def _by_kernel(self, process: SuppliedProcess, sample: _Sample) -> Floats:
        trial = replace(sample.simulation, processes=(process.changed(is_watched=False),))
        return process.restored(self._runner.trajectories(trial, range(len(sample.errors)))).T

    def compiled(self) -> SuppliedProcess:
        for is_double in (False, True)[self.process.is_double :]:
            process = self.process.changed(is_double=is_double)
            process = process.changed(program=(program := process.traced()))
            fits = max(program.shape, default=1) == self._pilot.expected.shape[1]
            if fits and self._passes(process, partial(self._by_kernel, process)):
                return process
        raise UntraceableError(_WRONG_KERNEL)

    def try_numba(self) -> str:
        length, series = self.process.length, self.process.series
        errors = self._pilot.errors[:_LEAST_PATHS].astype(float)
        shape = (-1, length, series)[: 2 + (series > 1)]
        # The laws of the errors lie around the function, which may not run on other values.
        given = in_laws(getattr(self.process.source, "laws", ()), errors.reshape(shape), np)
        return str(self.process.one_path.try_numba(given))

    def as_written(self) -> SuppliedProcess:
        process = self.process.changed(is_watched=False)
        process.check_uncompiled(self._pilot.errors)
        if process.is_double or self._passes(
            process, lambda own: process.evaluate(own.errors.copy(), np)
        ):
            return self.process
        return self.process.changed(is_double=True)


_WRONG_KERNEL = (
    "its kernel gives other values than it does itself, even in double precision, so look for a "
    "step that loses every digit, or for something that changes between calls"
)


def _with_program(process: SuppliedProcess, trial: _Trial | None) -> SuppliedProcess:
    if process.attempt > 1:
        raise UntraceableError(_WRONG_KERNEL)
    return trial.compiled() if trial else process.changed(program=process.traced())


def _prepared(runner: Runner, simulation: Simulation, wanted: bool | None) -> SuppliedProcess:
    process = _function_of(simulation)
    if wanted and not runner.compiles:
        raise InputError(
            f"the {runner.backend} backend runs a function as it is written, so it cannot go with "
            f"{as_typed('compile', True)}"
        )
    name, notice = process.name, ""
    if wanted:
        process = process.changed(builds=True)
        simulation = replace(simulation, processes=(process,))
    runner.require(simulation if process.is_bulky else None)
    trial = None if isinstance(process.function, BuiltIn) else _Trial(runner, simulation)
    if wanted is not False and runner.compiles:
        try:
            return _with_program(process, trial)
        except UntraceableError as error:
            cause = str(error)
            if trial and process.one_path:
                if not (refusal := trial.try_numba()):
                    return trial.as_written()
                process.one_path.unrolls = True
                with suppress(UntraceableError):
                    if not process.graph:
                        return _with_program(process, trial)
                cause = f"{cause}. {refusal}"
            if wanted:
                raise InputError(f"{name} cannot be compiled: {cause}") from None
            slower = "many" if process.one_path else "several"
            notice = f"{name} is not compiled, and so runs {slower} times slower: {cause}"
    # A function that is at fault gets its error, and no notice before it.
    process = trial.as_written().measured() if trial else process
    if notice:
        runner.warn_once((name, "slow"), notice)
    return process


def compiled(runner: Runner, simulation: Simulation, wanted: bool | None) -> Simulation:
    """Makes the same paths in the best way. `wanted` is None if either way will do."""
    if not simulation.supplied:
        return simulation
    process = _prepared(runner, simulation, wanted)
    if process.is_double and not isinstance(process.function, BuiltIn):
        process = process.in_double(
            partial(pilot_errors, simulation.model, simulation.seed, process.series)
        )
        where = "in its tails" if process.attempt else f"at a length of {process.length:,}"
        runner.warn_once(
            (process.name, "double"),
            f"{process.name} needs more digits or range than float32 has {where}, so it runs in "
            "double precision, which is slower",
        )
    if process.has_ties and process.program:
        # The dither adds no rounding that could matter, so the kernel's check serves for both.
        untied = process.untied()[0]
        process = process.changed(_untied=untied.changed(program=untied.traced()))
    return replace(simulation, processes=(process,))


def more_precise(
    runner: Runner, simulation: Simulation, lost: LostDigitsError, wanted: bool | None
) -> Simulation:
    """The next rung, unless the fault on some path is the function's own."""
    process = _function_of(simulation)
    if lost.path:
        purpose, path = lost.path
        values = defined_values(simulation.drawn_for(Purpose(purpose)), np.array([path, path]))
        process.check_finite(values)
    if process.is_double and not process.program and process.attempt:
        raise InputError(
            f"the {process.what} {process.name} gives other values when its extreme paths are made "
            "again: look for something that changes between calls"
        )
    again = process.widened().changed(program=None, attempt=process.attempt + 1)
    return compiled(runner, replace(simulation, processes=(again,)), wanted)


def scope_of(runner: Runner, simulation: Simulation) -> AbstractContextManager[None]:
    """A checkpoint keeps the work of each rung, and of each way to store the values, apart."""
    process = simulation.supplied
    if not process or not (process.attempt or process.is_recoded):
        return nullcontext()
    return runner.within(stages.RECODED / process.attempt)


def in_enough_precision(
    runner: Runner, simulation: Simulation, wanted: bool | None, run: Callable[[Simulation], T]
) -> tuple[T, Simulation]:
    """The outcome of `run`, and the `compiled` simulation that it took in the end."""
    while True:
        try:
            with scope_of(runner, simulation):
                return run(simulation), simulation
        except LostDigitsError as lost:
            simulation = more_precise(runner, simulation, lost, wanted)


def check_extreme_paths(runner: Runner, simulation: Simulation, alpha: float, most: int) -> None:
    """Compares paths that leave a band of this level with the function's own values."""
    if not (process := simulation.supplied) or (process.is_double and not process.program):
        return
    trial, model = simulation.drawn_for(Purpose.CHECK), simulation.model
    centre, spread = process.centre(model), process.spread(model)
    count = int(min(_LEAVING / alpha, max(most // 8, _PILOT_PATHS), 2**22))
    family = ScaledFamily(centre, spread, spread > 0)
    scores = runner.ask(lambda backend: backend.scores(trial, [family], range(count)))[0]
    leaving = max(_EXTREME_PATHS, int(alpha * count))
    ranks = np.unique(np.geomspace(1, leaving, _EXTREME_PATHS).astype(int))
    paths = np.argsort(scores)[-ranks]
    found = runner.ask(
        lambda backend: [backend.trajectories(trial, range(p, p + 1)) for p in paths.tolist()]
    )
    gaps = _gaps(np.hstack(found).T, defined_values(trial, paths), (centre[None], spread[None]))
    if (gaps > _WORST_ERROR).sum() > _STRAYS:
        raise LostDigitsError


def _route(process: SuppliedProcess) -> str:
    return ROUTES[0 if process.program else 1 if getattr(process.one_path, "in_numba", 0) else 2]


def how_they_ran(processes: Sequence[SuppliedProcess]) -> dict[str, Any]:
    """Goes into a result's settings."""
    if not processes:
        return {"compiled": None, "precision": None, "route": None}
    slowest = max(map(_route, processes), key=ROUTES.index)
    is_double = any(own.is_double or (own.one_path and not own.program) for own in processes)
    return {
        "compiled": slowest != ROUTES[-1],
        "precision": "float64" if is_double else "float32",
        "route": slowest,
    }
