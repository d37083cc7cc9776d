"""Finds which backends work here, why not, and whether they agree.

Each one that opens runs the self-check against NumPy.
"""

import platform
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from functools import partial
from importlib import metadata
from typing import Any

from gpu_cusum._backends import choose, native
from gpu_cusum._backends.choose import default_memory, default_threads
from gpu_cusum._backends.cuda import runtime as cuda_runtime
from gpu_cusum._backends.native import NativeBackend
from gpu_cusum._backends.selfcheck import TOLERANCE, check_against_numpy
from gpu_cusum._errors import BackendError
from gpu_cusum._report.records import to_json
from gpu_cusum._report.tables import Report, Table, to_csv
from gpu_cusum._version import __version__

_PACKAGES = (
    "numpy", "scipy", "pandas", "matplotlib", "formulaic", "typer", "cupy", "cupy-cuda12x",
    "cupy-cuda13x", "nvidia-cuda-nvrtc", "nvidia-cuda-nvrtc-cu12", "distributed", "openpyxl",
    "pyarrow",
)  # fmt: skip


def _native(entry: dict[str, Any]) -> None:
    entry |= {"instruction_sets": native.instruction_sets()}
    entry |= {"detail": native.chosen_instruction_set()}
    for instruction_set in entry["instruction_sets"]:
        with closing(NativeBackend(1, 2**26, instruction_set)) as backend:
            entry["difference"] = max(entry["difference"] or 0, check_against_numpy(backend))


def _gpu(name: str, entry: dict[str, Any]) -> None:
    entry["devices"] = cuda_runtime.describe_devices()
    entry["detail"] = ", ".join(device["name"] for device in entry["devices"])
    # The whole check of the arrays would have CuPy build kernels for minutes.
    entry["difference"] = max(
        choose.check_device(d["index"], name, wholly=name == "cupy") for d in entry["devices"]
    )


def _examine(name: str, check: Callable[[dict[str, Any]], None]) -> dict[str, Any]:
    entry: dict[str, Any] = {"name": name, "available": True, "reason": None, "difference": None}
    try:
        check(entry)
    except BackendError as error:
        entry |= {"available": False, "reason": str(error), "difference": None}
    return {"detail": None} | entry


def diagnose() -> dict[str, Any]:
    """`difference` is the largest from numpy, path by path, as a share of 1 + |value|."""
    versions = {}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    backends = [
        _examine("numpy", lambda entry: entry.update(detail="the reference")),
        _examine("native", _native),
        *(_examine(name, partial(_gpu, name)) for name in choose.GPU_BACKENDS),
    ]
    working = [backend["name"] for backend in backends if backend["available"]]
    return {
        "settings": {
            "version": __version__,
            "backend": "cupy" if "cupy" in working else working[-1],
        },
        "python": platform.python_version(),
        "platform": platform.platform(),
        "threads": default_threads(),
        "memory": default_memory(),
        "tolerance": TOLERANCE,
        "backends": backends,
        "packages": versions,
    }


def _summary(diagnosis: Mapping[str, Any]) -> Report:
    rows = [
        [
            backend["name"],
            "yes" if backend["available"] else "no",
            backend["detail"] or "-",
            "-" if backend["difference"] is None else f"{backend['difference']:.1e}",
        ]
        for backend in diagnosis["backends"]
    ]
    # The backends of a GPU that is missing give the same reason.
    reasons = {b["reason"]: b["name"] for b in reversed(diagnosis["backends"]) if b["reason"]}
    return Report(
        [
            f"gpu-cusum {diagnosis['settings']['version']} runs on the "
            f"{diagnosis['settings']['backend']} backend here. The CPU backends use "
            f"{diagnosis['threads']} thread(s).",
            Table(["backend", "works", "detail", "largest difference\nfrom numpy"], rows, labels=3),
            *(f"{name}: {reason}." for reason, name in reversed(reasons.items())),
            f"Backends must agree path by path to {diagnosis['tolerance']:g}. "
            f"Python {diagnosis['python']} on {diagnosis['platform']}.",
        ]
    )


def render_diagnosis(diagnosis: Mapping[str, Any], format: str) -> str:
    if format == "json":
        return to_json("doctor", diagnosis)
    if format == "csv":
        columns = ("name", "available", "detail", "difference", "reason")
        return to_csv({c: [backend[c] for backend in diagnosis["backends"]] for c in columns})
    return _summary(diagnosis).text() + "\n"
