"""Units of work run on a Dask cluster here.

Each worker calls the same routine as a local run does, once it has shown that it has the same
version and the same arithmetic.
"""

import math
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from functools import partial
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, TypeVar

from gpu_cusum._backends.choose import fastest_backend, open_backends
from gpu_cusum._backends.protocol import Backend
from gpu_cusum._errors import BackendError, InputError, install_hint, one_line
from gpu_cusum._version import __version__

if TYPE_CHECKING:
    from gpu_cusum._engine.runner import Resources, Work

T = TypeVar("T")
# A scheduler that is up answers at once, while a worker may take some time to start.
_CONNECT_SECONDS = 5
_WORKER_SECONDS = 45
# An adaptive cluster grows only while it sees several seconds of work waiting for each thread.
_TASKS_PER_THREAD, _MIN_TASKS = 16, 64


def _open(name: str, threads: int | None, memory: int | None) -> Backend:
    from distributed import get_worker

    # Dask runs a task on each of a worker's threads, so one thread to a task fills the machine.
    return open_backends(name, threads or 1, memory, None, sharers=get_worker().state.nthreads)[0]


def _describe(name: str, _: range) -> tuple[str, str]:
    with closing(_open(fastest_backend() if name == "auto" else name, 1, None)) as backend:
        return backend.name, backend.arithmetic


def _run(work: "Work[T]", setup: tuple[str, int | None, int | None, str], part: range) -> T:
    *options, arithmetic = setup
    with closing(_open(*options)) as backend:  # type: ignore[arg-type]
        if backend.arithmetic != arithmetic:
            raise BackendError(
                f"the workers round differently ({backend.arithmetic}; {arithmetic}), so the "
                "result could not be repeated: use workers of one kind, or the numpy backend"
            )
        return work(backend, part)


def _gate() -> Callable[..., tuple[str | None, Any]]:
    """A function that travels whole, and opens the job only on a worker with this version.

    Neither it nor its arguments refer to this package, which the scheduler may lack.
    """
    version = __version__

    def gate(sealed: bytes, part: range) -> tuple[str | None, Any]:
        import pickle

        from distributed import get_worker

        try:
            import gpu_cusum
        except ImportError as error:
            return f"{get_worker().name} cannot import gpu-cusum ({error})", None
        if (installed := gpu_cusum.__version__) != version:
            return f"{get_worker().name} has gpu-cusum {installed}", None
        return None, pickle.loads(sealed)(part)

    return gate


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
    def __init__(self, resources: "Resources") -> None:
        self._owned = isinstance(resources.scheduler, str)
        self._client = _connect(resources.scheduler) if self._owned else resources.scheduler
        self._running: deque[Generator[Any, None, None]] = deque(maxlen=8)
        self._threads, self._counted, self._last_worker = 0, -math.inf, time.monotonic()
        try:
            # An adaptive cluster starts its first worker for this task.
            name, arithmetic = next(
                self._results(partial(_describe, resources.backend), [range(0)])
            )
        except BaseException:
            self.close()
            raise
        self._setup = (name, resources.threads, resources.memory, arithmetic)
        self._counted = -math.inf

    @property
    def workers(self) -> int:
        """The threads that the cluster has now, or one while it has none."""
        if (now := time.monotonic()) > self._counted + 1:
            self._threads, self._counted = sum(self._client.nthreads().values()), now
            self._last_worker = now if self._threads else self._last_worker
        return max(1, self._threads)

    def _check_for_workers(self) -> None:
        # One that adapts may wait in a batch queue for any time.
        adapts = getattr(self._client.cluster, "_adaptive", None)
        idle = (
            self.workers > self._threads and time.monotonic() > self._last_worker + _WORKER_SECONDS
        )
        if idle and not adapts:
            raise BackendError(
                f"the scheduler has had no workers for {_WORKER_SECONDS} s: start some with "
                "`dask worker ADDRESS`"
            )

    def _submit(self, name: str, function: Any, *arguments: Any) -> Any:
        return self._client.submit(function, *arguments, key=f"gpu_cusum_{name}-{uuid.uuid4().hex}")

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker
        from distributed.client import FutureCancelledError

        while True:
            try:
                fault, result = future.result(timeout=2)
            except TimeoutError:
                self._check_for_workers()
                continue
            except (KilledWorker, FutureCancelledError, OSError) as error:
                raise BackendError(f"the cluster lost the job: {one_line(error)}") from error
            if fault:
                raise BackendError(
                    f"the worker {fault}: install version {__version__} on every worker"
                )
            return result

    def _results(
        self, job: Callable[[range], T], parts: Iterable[range]
    ) -> Generator[T, None, None]:
        import cloudpickle

        sealed, gate, pending = cloudpickle.dumps(job), _gate(), deque[Any]()
        first = list(islice(parts := iter(parts), 2))
        if len(first) > 1:
            # As a task of its own the job is sent once, and sent again if its worker dies.
            sealed = self._submit("job", bytes, sealed)
        for part in chain(first, parts):
            pending.append(self._submit("unit" if len(first) > 1 else "step", gate, sealed, part))
            while len(pending) >= max(_MIN_TASKS, _TASKS_PER_THREAD * self.workers):
                yield self._result(pending.popleft())
        while pending:
            yield self._result(pending.popleft())

    def map(self, work: "Work[T]", parts: Iterable[range]) -> Iterator[T]:
        self._running.append(results := self._results(partial(_run, work, self._setup), parts))
        return results

    def close(self) -> None:
        # Dask drops a task once nothing refers to it.
        for results in self._running:
            results.close()
        if self._owned:
            self._client.close()
