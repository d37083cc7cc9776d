"""This module runs a checked job, and records what ran.

It also declares and checks the options of a job's resources, none of which changes a result.
"""

import numbers
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, TypedDict

from gpu_cusum._api import literals
from gpu_cusum._backends.choose import BACKENDS, GPU_BACKENDS, Workload
from gpu_cusum._display.progress import progress_bar
from gpu_cusum._errors import InputError, option_name, warn
from gpu_cusum._files import PathLike
from gpu_cusum._options import choice, count, defaults_of, flag, listed, number
from gpu_cusum._results.panels import AnySeries, named_warnings
from gpu_cusum._results.records import Settings
from gpu_cusum._simulation.execution.resources import Resources
from gpu_cusum._simulation.execution.runner import Runner, running
from gpu_cusum._version import __version__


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


class ResourceOptions(TypedDict, total=False):
    """These options say where a job runs. Each annotation ends with the default.

    backend : {"auto", "numpy", "native", "cupy", "cupy-array"}, default "auto"
        Where to simulate: in NumPy, in the compiled CPU kernels, or on a CUDA GPU, in fused kernels
        or in CuPy's arrays. A backend that is named is never swapped for another.
    threads : int, optional
        How many CPU threads to use. The default is every CPU that the process may use. Neither this
        nor any parameter below it changes the result.
    memory : int or str, optional
        The budget for the job's own arrays, in bytes or as "2GB". The default is 1GB on a CPU, and
        most of the free memory on a GPU.
    devices : int, list of int or "all", optional
        The numbers of the GPUs to use. The default is the first.
    scheduler : str or distributed.Client, optional
        The address of a Dask scheduler, or a client, on whose workers to run.
    checkpoint : path, optional
        A file in which progress is kept, and from which the same call resumes.
    progress : bool, default False
        Whether to show progress on standard error.
    """

    backend: Annotated[literals.Backend, "auto"]
    threads: Annotated[int | None, None]
    memory: Annotated[int | str | None, None]
    devices: Annotated[int | str | Sequence[int] | None, None]
    scheduler: Annotated[Any, None]
    checkpoint: Annotated[PathLike | None, None]
    progress: Annotated[bool, False]


def checked_resources(chosen: ResourceOptions) -> Resources:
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


# More would bury the result of a large panel, whose series hold them all anyway.
_MAX_WARNINGS = 10


def pass_on_warnings(all_series: Sequence[AnySeries]) -> None:
    messages = [f"{s.name} was not tested: {s.verdict}" for s in all_series if s.status != "ok"]
    messages += named_warnings(all_series)
    for message in messages[:_MAX_WARNINGS]:
        warn(message)
    if len(messages) > _MAX_WARNINGS:
        warn(f"the result's series hold {len(messages) - _MAX_WARNINGS:,} more such warnings")
