"""Progress goes to standard error.

A terminal gets a bar, and anything else gets a plain line now and then.
"""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

# A bar for a job that is over sooner would only flicker.
_PATIENCE_SECONDS = 0.4
# Often enough to show life in a log, and seldom enough not to fill it.
_SECONDS_TO_FIRST_LINE, _SECONDS_BETWEEN_LINES = 15.0, 30.0


def _plain_lines() -> Callable[[str, float], None]:
    started = time.monotonic()
    due = started + _SECONDS_TO_FIRST_LINE

    def report(stage: str, done: float) -> None:
        nonlocal due
        if (now := time.monotonic()) >= due:
            due = now + _SECONDS_BETWEEN_LINES
            line = f"progress: {stage}, {done:.0%} after {now - started:.0f} s"
            print(line, file=sys.stderr, flush=True)

    return report


@contextmanager
def progress_bar(*, shown: bool) -> Iterator[Callable[[str, float], None]]:
    """Yields a function that takes a stage's name and the share of it that is done."""
    if shown and not sys.stderr.isatty() and "ipykernel" not in sys.modules:
        yield _plain_lines()
        return
    due = time.monotonic() + _PATIENCE_SECONDS
    bar: Any = None
    label = ""

    def report(stage: str, done: float) -> None:
        nonlocal bar, label
        if not shown or time.monotonic() < due:
            return
        if bar is None:
            from rich.console import Console
            from rich.progress import Progress

            console = Console(stderr=True)
            bar = stack.enter_context(
                Progress(console=console, transient=True, redirect_stdout=False)
            )
            bar.add_task("", total=1)
        if label != (label := stage):
            bar.reset(0, description=label)
        bar.update(0, completed=done)

    with ExitStack() as stack:
        yield report
