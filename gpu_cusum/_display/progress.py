"""A progress bar on standard error, for work that outlasts a glance."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_PATIENCE_SECONDS = 0.4


@contextmanager
def progress_bar(*, shown: bool) -> Iterator[Callable[[str, float], None]]:
    """Yields a function that takes a stage's name and the share of it that is done."""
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
        if label != (label := stage.partition("/")[0]):
            bar.reset(0, description=label)
        bar.update(0, completed=done)

    with ExitStack() as stack:
        yield report
