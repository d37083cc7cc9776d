"""The `Runner` splits a stage into units, runs them, and folds their results in a fixed order.

The state after each unit goes to the checkpoint, so a job that is stopped anywhere resumes to the
same bits.
"""

import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from itertools import repeat
from pathlib import Path
from queue import SimpleQueue
from typing import Any, Protocol, TypeVar

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._backends.choose import (
    BUFFER_SHARE,
    GPU_BACKENDS,
    Workload,
    cpu_backend,
    default_memory,
    default_threads,
    fastest_backend,
    open_backends,
    working_gpu_backend,
)
from gpu_cusum._backends.plan import column_height
from gpu_cusum._backends.protocol import Accumulating, Backend, Purpose, Simulation, split
from gpu_cusum._engine import stages
from gpu_cusum._engine.checkpoint import Checkpoint, State, job_in
from gpu_cusum._engine.stages import Stage
from gpu_cusum._errors import (
    BackendError,
    FailsOnDeviceError,
    InputError,
    SelfCheckError,
    as_typed,
    option_name,
    warn,
)
from gpu_cusum._models.boundaries import Family, unbounded
from gpu_cusum._threads import ThreadPool, awaited

# `Resources` says what a job may use. None of it changes a result, apart from the backend's
# rounding.

# Called with the name of a stage and the share of it that is done.
Reporter = Callable[[str, float], None]


@dataclass(frozen=True)
class Resources:
    backend: str = "auto"
    threads: int | None = None
    memory: int | None = None
    devices: tuple[int, ...] | str | None = None
    scheduler: Any = None  # an address, or a distributed.Client
    checkpoint: Path | None = None
    progress: bool = False


# Units of work run on this machine, on one backend or over several devices. Their results come back
# in order, whichever finishes first.

T = TypeVar("T")
Work = Callable[[Backend, range], T]


class Executor(Protocol):
    @property
    def workers(self) -> int: ...

    def map(self, work: Work[T], parts: Iterable[range]) -> Iterator[T]:
        """The result of each part, in order."""

    def close(self) -> None: ...


class LocalExecutor:
    def __init__(self, backends: Sequence[Backend]) -> None:
        self.workers, self._backends = len(backends), backends
        self._idle: SimpleQueue[Backend] = SimpleQueue()
        for backend in backends:
            self._idle.put(backend)
        # Handing each call to a thread would take a good share of a short job on a GPU.
        is_direct = self.workers == 1 and backends[0].is_interruptible
        self._pool = ThreadPool(0 if is_direct else self.workers, "gpu-cusum-device")

    def _on_idle_backend(self, work: Work[T], part: range) -> T:
        backend = self._idle.get()
        try:
            return work(backend, part)
        finally:
            self._idle.put(backend)

    def map(self, work: Work[T], parts: Iterable[range]) -> Iterator[T]:
        # A unit waits behind each running one, so no backend idles while a result is absorbed.
        pending: deque[Future[T]] = deque()
        for part in parts:
            pending.append(self._pool.submit(self._on_idle_backend, work, part))
            if len(pending) == 2 * self.workers:
                yield awaited(pending.popleft())
        while pending:
            yield awaited(pending.popleft())

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
        for backend in self._backends:
            backend.close()
        self._pool.shutdown(cancel_futures=True)


# The most bytes that one unit of work should hand back.
_RESULT_BYTES = 2**22
# A task costs a cluster some milliseconds, so a unit is not cut into more pieces than this.
_SMALLEST_TASKS = 16
_FEW_UNITS = 4
_FACTS = (
    "name",
    "arithmetic",
    "unit_draws",
    "threads",
    "buffer_bytes",
    "tail_value_bytes",
    "idle_paths",
    "compiles",
)


def _megabytes(size: float) -> str:
    return f"{np.ceil(size / 1e6):.0f}MB" if size >= 1e6 else f"{np.ceil(size / 1e3):.0f}kB"


class Runner:
    def __init__(self, executor: Executor, resources: Resources, report: Reporter) -> None:
        self._executor, self._resources, self._report = executor, resources, report
        self.cpu_threads = resources.threads or default_threads()
        self._memory = resources.memory or default_memory()
        self.checkpoint = Checkpoint(None, {})
        self._scope: tuple[Stage, ...] = ()
        self._part, self.is_announced = (0.0, 1.0), False
        self._furthest: dict[str, float] = {}
        self._notices: set[object] = set()
        self._on_cluster, self.backend = resources.scheduler is not None, ""
        self._name = ""
        self._learn_facts()

    def _learn_facts(self) -> None:
        facts, accumulates = self.ask(
            lambda b: ([getattr(b, name) for name in _FACTS], isinstance(b, Accumulating))
        )
        self._name, self.arithmetic = map(str, facts[:2])
        self.backend = f"{self.backend}, then {self._name}" if self.backend else self._name
        self._unit_draws, self._threads, self._buffer_bytes = map(int, facts[2:5])
        self._tail_value_bytes, self.idle_paths, self.compiles = map(int, facts[5:])
        self._scratch: dict[object, int] = {}
        # Sums go in a fixed order, so several devices cannot each keep their own.
        self.accumulates = accumulates and not self._on_cluster and self._executor.workers == 1

    def close(self) -> None:
        self._executor.close()

    def _results(self, work: Work[T], items: range, grain: int) -> Iterator[T]:
        """Each unit's result. Under `auto`, another backend takes over from a GPU that fails."""
        done = 0
        try:
            for result in self._executor.map(work, split(items, grain)):
                yield result
                done += grain
            return
        except BackendError as error:
            is_stuck = self._on_cluster and not isinstance(error, FailsOnDeviceError)
            if self._resources.backend != "auto" or is_stuck or self._name not in GPU_BACKENDS:
                raise
            is_kernel = isinstance(error, SelfCheckError) and self._name == "cupy"
            where = "cupy-array, which is slower" if is_kernel else "the CPU"
            warn(f"finishing on {where}, with the work so far kept, because {error}")
        self.close()
        heir = (is_kernel and working_gpu_backend("cupy-array")) or cpu_backend()
        self._executor = _executor(replace(self._resources, backend=heir), Workload(0), None)
        self._learn_facts()
        yield from self._results(work, items[done:], grain)

    def _key(self, stage: Stage) -> str:
        return "/".join(level.identifier for level in (*self._scope, stage))

    def report(self, stage: Stage, done: float) -> None:
        start, width = self._part
        description = (*self._scope, stage)[0].description
        # A stage may come round again, and its progress must not go back.
        furthest = max(self._furthest.get(description, 0), start + width * done)
        self._furthest[description] = furthest
        self._report(description, furthest)

    @contextmanager
    def as_part(self, part: range, whole: int) -> Iterator[None]:
        """Stages inside report their progress as that of a larger whole."""
        outer = start, width = self._part
        self._part = (start + width * part.start / whole, width * len(part) / whole)
        try:
            yield
        finally:
            self._part = outer

    def warn_once(self, subject: object, message: str) -> None:
        """A table would otherwise say the same of every length."""
        if subject not in self._notices:
            self._notices.add(subject)
            warn(message)

    def expect(self, simulation: Simulation, *reductions: str) -> None:
        if not self._on_cluster:
            self.ask(lambda backend: backend.expect(simulation, *reductions))

    def is_soon_over(self, draws: float) -> bool:
        """A unit of our own processes takes a second or so, on any backend."""
        return draws < _FEW_UNITS * self._unit_draws * self.workers

    def trajectories(self, simulation: Simulation, paths: range) -> Floats:
        self.require(simulation)
        return self.ask(lambda backend: backend.trajectories(simulation, paths))

    def ask(self, question: Callable[[Backend], T]) -> T:
        return next(self._results(lambda backend, _: question(backend), range(1), 1))

    @property
    def tail_room(self) -> int:
        """How many values in the tails the backend can hold at once."""
        return int(0.75 * self._buffer_bytes) // self._tail_value_bytes

    @property
    def host_room(self) -> int:
        return int(BUFFER_SHARE * self._memory)

    @property
    def workers(self) -> int:
        return self._executor.workers

    def spreads(self, draws: int, jobs: int = 1) -> bool:
        """Whether each of some jobs of this size had better be shared out over a cluster."""
        large = draws > 2 * self._unit_draws // _SMALLEST_TASKS
        return self._on_cluster and large and 2 * jobs <= max(2, self._executor.workers)

    def _scratch_bytes(self, simulation: Simulation) -> int:
        key = (
            simulation.model.observations,
            simulation.cost,
            column_height(simulation),
            simulation.supplied and bool(simulation.supplied.program),
        )
        if key not in self._scratch:
            self._scratch[key] = self.ask(lambda backend: backend.scratch_bytes(simulation))
        return self._scratch[key]

    def require(
        self, simulation: Simulation | None, *, tail_values: int = 0, host_bytes: int = 0
    ) -> None:
        """Refuse a job whose smallest pieces do not fit the budget."""
        scratch = self._scratch_bytes(simulation) if simulation else 0
        buffers = scratch + tail_values * self._tail_value_bytes / 0.75
        if buffers > self._buffer_bytes or host_bytes > self._memory:
            needed = _megabytes(1.02 * max(buffers / BUFFER_SHARE, host_bytes))
            raise InputError(
                f"this job needs a memory budget of at least {needed}, which is more than it has: "
                f"raise it with {as_typed('memory', needed)}, or ask for fewer paths"
            )

    def grain(self, total: int, cost: int, result_bytes: int = 0) -> int:
        """How many items of this cost, in draws, make a unit."""
        size = self._unit_draws // cost
        if result_bytes:
            size = min(size, min(_RESULT_BYTES, self._memory // 100) // result_bytes)
        smallest = self._unit_draws // (_SMALLEST_TASKS * cost) if self._on_cluster else 0
        size = max(1, min(size, max(smallest, -(-total // self._executor.workers))))
        return -(-size // self._threads) * self._threads

    def fold(
        self,
        stage: Stage,
        items: range,
        grain: int,
        work: Work[T] | None,
        absorb: Callable[[State, range, T], State],
        state: State,
    ) -> State:
        """`absorb` returns a new state, or changes it only in ways that are safe to repeat."""
        key = self._key(stage)
        done, state = self.checkpoint.stages.get(key, (0, state))
        for part, result in self.each(stage, items, grain, work, done):
            state = absorb(state, part, result)
            self.checkpoint.record(key, part.stop - items.start, state)
        return state

    def fold_in_turn(
        self,
        stage: Stage,
        items: range,
        grain: int,
        step: Callable[[State, range], State],
        state: State,
    ) -> State:
        """Each of these units needs the state after the one before, or runs other stages."""
        return self.fold(stage, items, grain, None, lambda s, part, _: step(s, part), state)

    def each(
        self, stage: Stage, items: range, grain: int, work: Work[T] | None, done: int = 0
    ) -> Iterator[tuple[range, Any]]:
        """The units that are not yet done, in order, with their results."""
        results = self._results(work, items[done:], grain) if work else repeat(None)
        self.report(stage, done / len(items))
        for part, result in zip(split(items[done:], grain), results, strict=bool(work)):
            yield part, result
            self.report(stage, (part.stop - items.start) / len(items))

    @contextmanager
    def within(self, stage: Stage) -> Iterator[None]:
        """Stages inside get names of their own."""
        outer = self._scope
        self._scope = (*outer, stage)
        try:
            yield
        finally:
            self._scope = outer

    def remember(self, stage: Stage, compute: Callable[[], State]) -> State:
        """Compute once. The stages inside are kept only until it is done."""
        key = self._key(stage)
        if key not in self.checkpoint.stages:
            with self.within(stage):
                self.checkpoint.record(key, 1, compute())
            self.checkpoint.forget(f"{key}/")
        return self.checkpoint.stages[key][1]

    def recall(self, stage: Stage) -> tuple[int, State] | None:
        """How much of the stage is done, and its state."""
        return self.checkpoint.stages.get(self._key(stage))

    def keep(self, stage: Stage, done: int, state: State) -> None:
        self.checkpoint.record(self._key(stage), done, state)

    def has_begun(self, stage: Stage) -> bool:
        """Whether there is progress in it, or in any stage that is named after it."""
        return any(f"{key}/".startswith(f"{self._key(stage)}/") for key in self.checkpoint.stages)

    def release(self, stage: Stage) -> None:
        """The stages inside are done with, and are worth their memory only in a checkpoint."""
        if not self._resources.checkpoint:
            self.checkpoint.forget(f"{self._key(stage)}/")

    def discard(self, stage: Stage) -> None:
        """The same, for a stage's own result."""
        if not self._resources.checkpoint:
            self.forget(stage)

    def forget(self, stage: Stage) -> None:
        self.checkpoint.forget(self._key(stage))

    def count(
        self, stage: Stage, simulation: Simulation, paths: range, work: Work[Ints], cells: int = 0
    ) -> Ints:
        """A unit must be long enough to be worth handing back a table of so many `cells`."""
        return self.fold(
            stage,
            paths,
            max(self.grain(len(paths), simulation.cost), 256 * cells // simulation.cost),
            work,
            lambda state, _, counts: {"counts": state["counts"] + counts},
            {"counts": np.zeros((), np.int64)},
        )["counts"]

    def crossings(
        self, stage: Stage, simulation: Simulation, bands: Sequence[Floats], paths: range
    ) -> Ints:
        return self.count(
            stage, simulation, paths, lambda b, part: b.crossings(simulation, bands, part)
        )

    def fold_scores(
        self,
        stage: Stage,
        simulation: Simulation,
        families: Sequence[Family],
        paths: int,
        absorb: Callable[[Floats, range, Floats], Floats],
        scores: Floats,
    ) -> Floats:
        return self.fold(
            stage,
            range(paths),
            self.grain(paths, simulation.cost, 4 * len(families)),
            lambda backend, part: backend.scores(simulation, families, part),
            lambda state, part, part_scores: {"scores": absorb(state["scores"], part, part_scores)},
            {"scores": scores},
        )["scores"]


def _local(name: str, resources: Resources) -> Executor:
    return LocalExecutor(
        open_backends(name, resources.threads, resources.memory, resources.devices)
    )


def _executor(resources: Resources, work: Workload, begun_on: object) -> Executor:
    """Under `auto`, a job goes on where its checkpoint was begun, whatever its size."""
    if resources.scheduler is not None:
        from gpu_cusum._engine.cluster import ClusterExecutor

        return ClusterExecutor(resources)
    if resources.backend != "auto":
        return _local(resources.backend, resources)
    if begun_on == "numpy":
        return _local("numpy", resources)
    if begun_on in GPU_BACKENDS:
        return _local(working_gpu_backend(str(begun_on)) or cpu_backend(), resources)
    if begun_on is not None:
        work = Workload(0)
    return _local(fastest_backend(*work, threads=resources.threads), resources)


@contextmanager
def running(
    resources: Resources, job: dict[str, Any], report: Reporter, work: Workload
) -> Iterator[Runner]:
    """`job` holds all that the result depends on, and tells one checkpoint from another."""
    begun_on = job_in(resources.checkpoint).get("backend")
    with ExitStack() as stack:
        executor = stack.enter_context(closing(_executor(resources, work, begun_on)))
        runner = stack.enter_context(closing(Runner(executor, resources, report)))
        # A GPU that failed may be gone for good, and its finished work is as valid as the CPU's.
        inherits = (
            begun_on in GPU_BACKENDS and begun_on != runner.backend and resources.backend == "auto"
        )
        arithmetic = begun_on if inherits else runner.arithmetic
        runner.checkpoint = Checkpoint(resources.checkpoint, job | {"backend": arithmetic})
        if inherits:
            warn(
                f"the checkpoint was begun on a GPU, where it cannot go on: "
                f"{runner.backend} finishes it"
            )
            runner.backend = f"{begun_on}, then {runner.backend}"
        try:
            yield runner
        except (KeyboardInterrupt, BackendError, MemoryError):
            runner.checkpoint.save()
            raise
        runner.checkpoint.save()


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


# A job with a tolerance grows until its largest standard error is within it. Its sizes are the
# rungs of one ladder, and it stops at the first that will do. So the result is that of the same job
# with its size given, and does not depend on where the job was stopped or resumed.

# Each rung lowers the errors by 8%, so a job is at most a fifth larger than it need be.
_RUNGS_TO_DOUBLE = 4
# A leap stops short of the size that seems to be needed, since the errors are themselves estimates.
_CAUTION, _LONGEST_LEAP = 0.7, 32


def _rung_from(size: float) -> int:
    """The first that is at least this size."""
    number = max(0, math.floor(_RUNGS_TO_DOUBLE * math.log2(max(size, 1))) - 1)
    while (rung := round(2 ** (number / _RUNGS_TO_DOUBLE))) < size:
        number += 1
    return int(rung)


def grow_until(
    runner: Runner,
    tolerance: float,
    sizes: range,
    attempt: Callable[[int], tuple[T, float]],
    foresee: Callable[[float], object],
) -> tuple[T, int]:
    """The outcome and the size, among `sizes`, at which `attempt` gives an error that will do.

    `foresee` is told, before each leap, what size seems to be needed in the end.
    """
    reached = (runner.recall(stages.TOLERANCE) or (0,))[0]
    size = max(_rung_from(sizes.start), reached, runner.checkpoint.least_size)
    while True:
        runner.keep(stages.TOLERANCE, size, {})
        outcome, error = attempt(size)
        if error <= tolerance:
            return outcome, size
        if not (needed := size * (error / tolerance) ** 2) < sizes.stop:
            raise InputError(
                f"{option_name('tolerance')} is {tolerance:g}, which is out of reach: it would "
                f"take {needed / size:.1g} times the paths that gave an error of {error:.2g}"
            )
        foresee(needed)
        size = _rung_from(max(size + 1, min(_CAUTION * needed, _LONGEST_LEAP * size)))
