"""This module finds the threads and the memory that a job may take by default.

A container sees all of its host's CPUs and memory, but Linux's control groups hold it to a quota
and a limit. Past the first it is throttled, and past the second it is killed.
"""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

# Any laptop can spare this, and the paper's job needs far less.
_USUAL_MEMORY = 10**9
# The interpreter, its libraries and the user's data need the rest of a container's limit.
_SHARE_OF_LIMIT = 0.5
_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _folders(controller: str) -> Iterator[Path]:
    """This process's control group and those above it, in version 2 and in version 1."""
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            below = Path(group.lstrip("/"))
            for mount in {controllers, controller if controllers else ""}:
                yield from (_GROUPS / mount / level for level in (below, *below.parents))


@cache
def _tightest(controller: str, *layouts: tuple[str, ...]) -> float:
    """The least limit. Each layout names the files of a limit, or of a quota and its period."""
    least = math.inf
    for folder in _folders(controller):
        for files in layouts:
            # No limit is written as "max", or as a negative number.
            with suppress(OSError, ValueError, ZeroDivisionError):
                words = " ".join((folder / name).read_text() for name in files).split()
                amount, period, *_ = map(int, [*words, "1"])
                least = min(least, amount / period if amount > 0 else math.inf)
    return least


def default_threads() -> int:
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quota = _tightest("cpu", ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))
    return math.ceil(min(cpus or 1, quota))


def default_memory() -> int:
    limit = _tightest("memory", ("memory.max",), ("memory.limit_in_bytes",))
    return int(min(_USUAL_MEMORY, _SHARE_OF_LIMIT * limit))
