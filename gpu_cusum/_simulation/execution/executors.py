"""Units of work run on this machine, on one backend or over several devices.

Their results come back in order, whichever finishes first.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Protocol, TypeVar

from gpu_cusum._backends.protocol import Backend
from gpu_cusum._threads import ThreadPool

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
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
        for backend in self._backends:
            backend.close()
        self._pool.shutdown(cancel_futures=True)
