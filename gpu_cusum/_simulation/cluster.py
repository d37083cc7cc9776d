"""Runs units of work on a Dask cluster. Each worker calls the local routine."""

import time
import uuid
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any, TypeVar

from gpu_cusum._backends.choose import fastest_backend, open_backends
from gpu_cusum._backends.protocol import Backend
from gpu_cusum._errors import BackendError, InputError, install_hint, one_line
from gpu_cusum._simulation.executors import Work
from gpu_cusum._simulation.resources import Resources

T = TypeVar("T")
_CONNECT_SECONDS = 5
_WORKER_SECONDS = 30


def _open(name: str, threads: int | None, memory: int | None) -> Backend:
    # Dask runs a task on each of a worker's threads, so one thread to a task fills the machine.
    return open_backends(name, threads or 1, memory, None)[0]


def _describe(name: str) -> tuple[str, str]:
    with closing(_open(fastest_backend() if name == "auto" else name, 1, None)) as backend:
        return backend.name, backend.arithmetic


def _hold(wrapped: list[Work[T]]) -> Work[T]:
    return wrapped[0]


def _run(work: Work[T], part: range, setup: tuple[str, int | None, int | None, str]) -> T:
    *options, arithmetic = setup
    with closing(_open(*options)) as backend:  # type: ignore[arg-type]
        if backend.arithmetic != arithmetic:
            raise BackendError(
                f"the workers round differently ({backend.arithmetic}; {arithmetic}), so the "
                "result could not be repeated: use workers of one kind, or --backend numpy"
            )
        return work(backend, part)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
        from distributed.comm import resolve_address
    except ImportError:
        raise BackendError(f"a scheduler needs Dask: {install_hint('dask')}") from None
    try:
        # A Client that is made with a bad address hangs when it is collected.
        resolve_address(address)
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f"{address!r} is no scheduler address: {one_line(error)}") from None
    except OSError:
        raise BackendError(
            f"no Dask scheduler answered at {address} within {_CONNECT_SECONDS} s: check the "
            "address, and that `dask scheduler` is running"
        ) from None


class ClusterExecutor:
    def __init__(self, resources: Resources) -> None:
        self._owned = isinstance(resources.scheduler, str)
        self._client = _connect(resources.scheduler) if self._owned else resources.scheduler
        self._pending: deque[Any] = deque()
        try:
            self.workers = self._await_workers()
            name, arithmetic = self._result(self._submit(_describe, resources.backend))
        except BaseException:
            self.close()
            raise
        self._setup = (name, resources.threads, resources.memory, arithmetic)

    def _await_workers(self) -> int:
        deadline = time.monotonic() + _WORKER_SECONDS
        while not (slots := sum(self._client.nthreads().values())):
            if time.monotonic() > deadline:
                raise BackendError(
                    f"the scheduler has had no workers for {_WORKER_SECONDS} s: start some with "
                    "`dask worker ADDRESS`"
                )
            time.sleep(0.1)
        return int(slots)

    def _submit(self, function: Any, *arguments: Any) -> Any:
        return self._client.submit(function, *arguments, key=f"gpu-cusum-{uuid.uuid4().hex}")

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker
        from distributed.client import FutureCancelledError

        try:
            while True:
                try:
                    return future.result(timeout=2)
                except TimeoutError:
                    self._await_workers()
        except (KilledWorker, FutureCancelledError, OSError) as error:
            raise BackendError(f"the cluster lost the job: {one_line(error)}") from error

    def map(self, work: Work[T], parts: Iterable[range]) -> Iterator[T]:
        # As a task of its own the job is sent once, and sent again if its worker dies.
        shared = self._submit(_hold, [work])
        for part in parts:
            self._pending.append(self._submit(_run, shared, part, self._setup))
            if len(self._pending) >= 3 * self.workers:
                yield self._result(self._pending.popleft())
        while self._pending:
            yield self._result(self._pending.popleft())

    def close(self) -> None:
        self._pending.clear()
        if self._owned:
            self._client.close()
