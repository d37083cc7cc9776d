"""Runs a checked job, and records what ran.

It also declares and checks the options of a job's resources, none of which changes a result.
"""

import numbers
import re
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gpu_cusum._backends.choose import BACKENDS, GPU_BACKENDS, Workload
from gpu_cusum._engine.runner import Resources, Runner, running
from gpu_cusum._errors import InputError, has_terminal, option_name, printable, tell, warn
from gpu_cusum._options import choice, count, defaults_of, flag, listed, number
from gpu_cusum._parameters import MachineOptions, ResourceOptions
from gpu_cusum._report.records import Settings
from gpu_cusum._version import __version__

# Progress goes to standard error. A terminal gets a bar, and anything else gets a plain line now
# and then.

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


@contextmanager
def job(
    kind: str, settings: Mapping[str, Any], resources: Resources, work: Workload
) -> Iterator[Runner]:
    with (
        progress_bar(shown=resources.progress) as report,
        running(resources, {"kind": kind, **settings}, report, work) as runner,
    ):
        yield runner


def recorded(settings: Mapping[str, Any], runner: Runner) -> Settings:
    return Settings({**settings, "backend": runner.backend, "version": __version__})


# More than any machine has, so a larger number is a mistake.
_MAX_THREADS = 1024


_UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}


def _bytes(value: int | str) -> int:
    parts = re.fullmatch(r"([\d._]+(?:e\d+)?)\s*([kmgt]?)(i?)b?", str(value).strip().lower())
    if not parts:
        raise InputError(
            f"{option_name('memory')} must be a size such as 500MB or 2GB, but is {value!r}"
        )
    size = int(number("memory", parts[1]) * (1024 if parts[3] else 1000) ** _UNITS[parts[2]])
    if size < 10**5:
        raise InputError(
            f"{option_name('memory')} is {size:,} bytes, too few for any job: write it as 500MB "
            "or 2GB"
        )
    return size


def _devices(value: int | str | Sequence[int]) -> tuple[int, ...] | str:
    items = listed("devices", value)
    if items == ["all"]:
        return "all"
    return tuple(dict.fromkeys(count("a device's number", item, 0, 1023) for item in items))


def checked_resources(chosen: MachineOptions) -> Resources:
    given: dict[str, Any] = defaults_of(ResourceOptions) | dict(chosen)
    threads, memory, devices = given["threads"], given["memory"], given["devices"]
    scheduler, checkpoint = given["scheduler"], given["checkpoint"]
    backend = choice("backend", given["backend"], BACKENDS)
    if devices is not None:
        if backend not in ("auto", *GPU_BACKENDS):
            raise InputError(
                f"{option_name('devices')} names GPUs, which the {backend} backend does not use"
            )
        if scheduler is not None:
            raise InputError(
                f"{option_name('devices')} cannot go with {option_name('scheduler')}: each worker "
                "uses its own GPU"
            )
        backend = "cupy" if backend == "auto" else backend
    if threads is not None and backend in GPU_BACKENDS:
        warn(f"{option_name('threads')} has no effect on the {backend} backend")
    if not (scheduler is None or isinstance(scheduler, str) or hasattr(scheduler, "submit")):
        raise InputError(f"{option_name('scheduler')} must be an address or a distributed.Client")
    if isinstance(memory, numbers.Real):
        memory = int(number("memory", memory))
    return Resources(
        backend=backend,
        threads=None if threads is None else count("threads", threads, 1, _MAX_THREADS),
        memory=None if memory is None else _bytes(memory),
        devices=None if devices is None else _devices(devices),
        scheduler=scheduler,
        checkpoint=None if checkpoint is None else Path(checkpoint),
        progress=flag("progress", given["progress"]),
    )
