"""A pandas index becomes the labels that results hold, and those come back from JSON.

JSON has no dates, so each series records a `time_type` that says how to read its labels again.
"""

import datetime as dt
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from gpu_cusum._arrays import Array
from gpu_cusum._threads import one_at_a_time


def _zone_name(text: str) -> str:
    """dateutil prints a zone as the path of its file, which another machine may not have."""
    match = re.fullmatch(r"tzfile\(['\"](?:.*zoneinfo[/\\]+)?(.+)['\"]\)", text)
    return f"dateutil/{match[1]}" if match else "UTC" if text == "tzutc()" else text


def _moment(label: str) -> Any:
    # pandas drops the seconds of an offset, which local mean times have.
    has_seconds = re.search(r":\d\d(\.\d+)?[-+]\d\d:\d\d:\d\d$", label)
    return pd.Timestamp(dt.datetime.fromisoformat(label) if has_seconds else label)


def _moments(labels: list[Any], zone: str) -> list[Any]:
    """They are in their zone if that is known and gives the saved clock times, or else as saved."""
    saved = list(map(_moment, labels))
    with suppress(KeyError, ValueError, TypeError, OSError):
        zoned = [moment.tz_convert(_zone_name(zone)) for moment in saved]
        if list(map(str, zoned)) == list(map(str, saved)):
            return zoned
    return saved


def _period(label: str, frequency: str) -> Any:
    # pandas prints the years before 1000 with fewer digits than it reads.
    padded = re.sub(r"(^|/)(\d{1,3})(?=[-Q]|$)", lambda m: m[1] + m[2].zfill(4), label)
    with suppress(ValueError):
        if str(period := pd.Period(padded, frequency)) == label:
            return period
    return label


@one_at_a_time
def labels_of(index: "pd.Index[Any]") -> tuple[Array, str]:
    """The labels as results hold them, and the `time_type` by which `restorer` brings them back."""
    if isinstance(index, pd.PeriodIndex):
        return np.array(index, object), f"period:{index.freqstr}"
    if isinstance(index, pd.DatetimeIndex):
        zone = f":{_zone_name(str(index.tz))}" if index.tz else ""
        return np.array(index.astype(object)), f"date{zone}"
    if index.dtype.kind in "iuf" and np.isfinite(index.to_numpy(float)).all():
        return np.array(index.tolist()), "number"
    return np.array([str(label) for label in index], object), "text"


def restorer(time_type: str) -> Callable[[list[Any]], Array]:
    kind, _, detail = time_type.partition(":")

    def restore(labels: list[Any]) -> Array:
        if kind == "period":
            return np.array([_period(label, detail) for label in labels], object)
        if kind == "date":
            return np.array(
                _moments(labels, detail) if detail else list(map(_moment, labels)), object
            )
        return np.array(labels, object if kind == "text" else None)

    return restore
