"""Runs a checked job, and records what ran."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from gpu_cusum._display.progress import progress_bar
from gpu_cusum._records import Settings
from gpu_cusum._simulation.resources import Resources
from gpu_cusum._simulation.runner import Runner, running
from gpu_cusum._version import __version__


@contextmanager
def job(kind: str, settings: Mapping[str, Any], resources: Resources) -> Iterator[Runner]:
    with (
        progress_bar(shown=resources.progress) as report,
        running(resources, {"kind": kind, **settings}, report) as runner,
    ):
        yield runner


def recorded(settings: Mapping[str, Any], runner: Runner) -> Settings:
    return Settings({**settings, "backend": runner.backend, "version": __version__})
