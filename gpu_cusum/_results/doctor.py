"""The report of `doctor`, in each format."""

from collections.abc import Mapping
from typing import Any

from gpu_cusum._display.report import Report, Table
from gpu_cusum._display.tidy import to_csv
from gpu_cusum._results.document import to_json


def _summary(found: Mapping[str, Any]) -> Report:
    rows = [
        [
            backend["name"],
            "yes" if backend["available"] else "no",
            backend["detail"] or "-",
            "-" if backend["difference"] is None else f"{backend['difference']:.1e}",
        ]
        for backend in found["backends"]
    ]
    return Report(
        [
            f"gpu-cusum {found['settings']['version']} runs on the {found['settings']['backend']} "
            f"backend here. The CPU backends use {found['threads']} thread(s).",
            Table(["backend", "works", "detail", "largest difference\nfrom numpy"], rows, labels=3),
            *(f"{b['name']}: {b['reason']}." for b in found["backends"] if b["reason"]),
            f"Backends must agree path by path to {found['tolerance']:g}. "
            f"Python {found['python']} on {found['platform']}.",
        ]
    )


def render_diagnosis(found: Mapping[str, Any], format: str) -> str:
    if format == "json":
        return to_json("doctor", found)
    if format == "csv":
        columns = ("name", "available", "detail", "difference", "reason")
        return to_csv({c: [backend[c] for backend in found["backends"]] for c in columns})
    return _summary(found).text() + "\n"
