"""A pandas index becomes the labels that results hold, and those come back from JSON.

JSON has no dates, so each series records a `time_type` that says how to read its labels again.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gpu_cusum._arrays import Array


def labels_of(index: "pd.Index[Any]") -> tuple[Array, str]:
    """The labels as results hold them, and the `time_type` by which `restorer` brings them back."""
    if isinstance(index, pd.PeriodIndex):
        return np.array(index, object), f"period:{index.freqstr}"
    if isinstance(index, pd.DatetimeIndex):
        return np.array(index.astype(object)), f"date:{index.tz}" if index.tz else "date"
    if index.dtype.kind in "iuf" and np.isfinite(index.to_numpy(float)).all():
        return np.array(index.tolist()), "number"
    return np.array([str(label) for label in index], object), "text"


def restorer(time_type: str) -> Callable[[list[Any]], Array]:
    kind, _, detail = time_type.partition(":")

    def restore(labels: list[Any]) -> Array:
        if kind == "period":
            return np.array([pd.Period(label, detail) for label in labels], object)
        if kind == "date":
            moments = [pd.Timestamp(label) for label in labels]
            return np.array([m.tz_convert(detail) for m in moments] if detail else moments, object)
        return np.array(labels, object if kind == "text" else None)

    return restore
