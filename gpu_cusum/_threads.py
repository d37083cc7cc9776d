"""This pool of threads goes on with fewer when the system will start no more.

With none at all, the caller does the work itself. No result depends on the number of threads.
"""

import functools
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, ParamSpec, TypeVar

T = TypeVar("T")
P = ParamSpec("P")
# In seconds. Ctrl-C passes through two pools, and must end a job within one.
_PATIENCE = 0.25


def _run(future: Future[T], work: Callable[[], T]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)


def awaited(future: Future[T]) -> T:
    """A wait with no limit sleeps through a Ctrl-C that comes just as it begins, or on Windows."""
    while not future.done():
        with suppress(TimeoutError):
            future.exception(_PATIENCE)
    return future.result()


class ThreadPool(Executor):
    def __init__(self, size: int, name: str) -> None:
        self._size, self._name, self._closed = size, name, False
        self._threads: list[threading.Thread] = []
        self._waiting: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        self._lock = threading.Lock()

    def _serve(self) -> None:
        while task := self._waiting.get():
            _run(*task)
            del task
        # The signal to stop is left for the next thread.
        self._waiting.put(None)

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        future: Future[T] = Future()
        with self._lock:
            if self._closed:
                raise RuntimeError("the pool of threads has been shut down")
            if len(self._threads) < self._size:
                thread = threading.Thread(target=self._serve, name=self._name, daemon=True)
                try:
                    thread.start()
                    self._threads.append(thread)
                except RuntimeError:
                    self._size = len(self._threads)
            if self._threads:
                self._waiting.put((future, partial(fn, *args, **kwargs)))
                return future
        # Ctrl-C must pass straight through, so this is not left to `_run`.
        try:
            future.set_result(fn(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with self._lock, suppress(Empty):
            self._closed = True
            while cancel_futures and (task := self._waiting.get_nowait()):
                task[0].cancel()
        self._waiting.put(None)
        # Work that is abandoned may be a long path or a user's function, which cannot be stopped.
        deadline = time.monotonic() + _PATIENCE
        for thread in self._threads if wait else ():
            thread.join(max(0, deadline - time.monotonic()) if cancel_futures else None)


_turns = threading.RLock()


def one_at_a_time(function: Callable[P, T]) -> Callable[P, T]:
    """pandas changes the warning filters as it converts, and two threads would leave them so."""

    @functools.wraps(function)
    def locked(*arguments: P.args, **keywords: P.kwargs) -> T:
        with _turns:
            return function(*arguments, **keywords)

    return locked
