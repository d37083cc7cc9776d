"""Progress goes to standard error.

A terminal gets a bar, and anything else gets a plain line now and then.
"""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from gpu_cusum._errors import has_terminal, printable, tell

# A bar for a job that is over sooner would only flicker.
_PATIENCE_SECONDS = 0.4
_SECONDS_BETWEEN_FRAMES = 0.1
# Often enough to show life in a log, and seldom enough not to fill it.
_SECONDS_TO_FIRST_LINE, _SECONDS_BETWEEN_LINES = 15.0, 30.0


def _plain_lines() -> Callable[[str, float], None]:
    started = time.monotonic()
    due = started + _SECONDS_TO_FIRST_LINE

    def report(stage: str, done: float) -> None:
        nonlocal due
        if (now := time.monotonic()) >= due:
            due = now + _SECONDS_BETWEEN_LINES
            tell(f"progress: {stage}, {done:.0%} after {now - started:.0f} s")

    return report


@contextmanager
def progress_bar(*, shown: bool) -> Iterator[Callable[[str, float], None]]:
    """Yields a function that takes a stage's name and the share of it that is done."""
    if shown and not has_terminal() and "ipykernel" not in sys.modules:
        yield _plain_lines()
        return
    due = time.monotonic() + _PATIENCE_SECONDS
    bar: Any = None
    label = ""

    def draw(stage: str, done: float) -> None:
        nonlocal bar, label
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        if bar is None:
            # It is drawn from here, since a machine may have no thread to spare.
            bar = Progress(
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
                auto_refresh=False,
            )
            bar.start()
            bar.add_task(escape(printable(stage)), total=1)
        if label != (label := stage):
            bar.reset(0, description=escape(printable(label)))
        bar.update(0, completed=done, refresh=True)

    def report(stage: str, done: float) -> None:
        nonlocal due
        if shown and (now := time.monotonic()) >= due:
            due = now + _SECONDS_BETWEEN_FRAMES
            # A terminal may be closed while the job runs.
            with suppress(OSError):
                draw(stage, done)

    try:
        yield report
    finally:
        with suppress(OSError):
            if bar is not None:
                bar.stop()
