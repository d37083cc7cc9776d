"""This module writes the report of `doctor` in each format."""

from collections.abc import Mapping
from typing import Any

from gpu_cusum._display.report import Report, Table
from gpu_cusum._display.tidy import to_csv
from gpu_cusum._results.document import to_json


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
