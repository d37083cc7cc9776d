"""The frozen records that results are made of. Their field names are the JSON's."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np

from gpu_cusum._arrays import Array, Floats, Ints
from gpu_cusum._errors import InputError, suggestion

# A time label: a number, text, or a pandas Period or Timestamp.
Label = Annotated[Any, "label"]
Labels = Annotated[Array, "labels"]


def label_text(label: object) -> str:
    return str(label).removesuffix(" 00:00:00")


class NotFoundError(InputError, KeyError):
    """A lookup in a result failed."""

    __str__ = InputError.__str__


def look_up(items: Mapping[str, Any], name: object, what: str) -> Any:
    if name not in items:
        raise NotFoundError(f"the result has no {what} {name!r}: {suggestion(str(name), items)}")
    return items[str(name)]


class Settings(Mapping[str, Any]):
    """All that is needed to repeat a result. Read-only, and lists are held as tuples."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = {k: tuple(v) if isinstance(v, list) else v for k, v in values.items()}

    def __getitem__(self, key: str) -> Any:
        return self._values[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return repr(self._values)


class _ReadOnlyArrays:
    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)


@dataclass(frozen=True, eq=False)
class ConventionalBand(_ReadOnlyArrays):
    """The textbook band at the same level, and its true size on the same fresh paths."""

    boundary: str
    critical_value: float
    size: float
    size_se: float
    lower: Floats = field(repr=False)
    upper: Floats = field(repr=False)


@dataclass(frozen=True, eq=False)
class Band(_ReadOnlyArrays):
    """One process's band at one level. NaN marks a step at which the path has no bound."""

    process: str
    boundary: str
    method: str
    alpha: float
    pointwise_alpha: float | None
    critical_value: float | None
    critical_value_se: float | None
    size: float
    size_se: float
    t: Ints = field(repr=False)
    lower: Floats = field(repr=False)
    upper: Floats = field(repr=False)
    lower_se: Floats = field(repr=False)
    upper_se: Floats = field(repr=False)
    # For the tanizaki method: the spread across replications, and the paper's iteration as
    # rows of (pointwise level, share of paths that cross).
    lower_sd: Floats | None = field(repr=False)
    upper_sd: Floats | None = field(repr=False)
    trace: Floats | None = field(repr=False)
    conventional: ConventionalBand | None = field(repr=False)


@dataclass(frozen=True, eq=False)
class ConventionalTest(_ReadOnlyArrays):
    boundary: str
    statistic: float
    critical_value: float
    pvalue: float
    lower: Floats = field(repr=False)
    upper: Floats = field(repr=False)


@dataclass(frozen=True, eq=False)
class ProcessTest(_ReadOnlyArrays):
    """One process's exact test. At the floor, no simulated path was as extreme as the data's."""

    process: str
    boundary: str
    statistic: float
    critical_value: float
    pvalue: float
    pvalue_se: float
    pvalue_at_floor: bool
    reject: bool
    first_crossing: Label
    break_estimate: Label
    conventional: ConventionalTest
    time: Labels = field(repr=False)
    path: Floats = field(repr=False)
    lower: Floats = field(repr=False)
    upper: Floats = field(repr=False)


@dataclass(frozen=True, eq=False)
class Series(_ReadOnlyArrays):
    """The tests of one series. Its `status` is "ok", or "untested" with the cause as `verdict`."""

    name: str
    status: str
    verdict: str
    nobs: int | None = None
    regressors: tuple[str, ...] = ()
    pvalue: float | None = None
    pvalue_se: float | None = None
    pvalue_at_floor: bool | None = None
    reject: bool | None = None
    break_estimate: Label = None
    # Olmo and Pouliot's joint verdict: "intercept", "slope", "both" or "neither".
    moved: str | None = None
    approximate: bool | None = None
    warnings: tuple[str, ...] = ()
    time_type: str | None = field(default=None, repr=False)
    time: Labels | None = field(default=None, repr=False)
    y: Floats | None = field(default=None, repr=False)
    # The regression's fit, on each side of the break if one was found.
    fitted: Floats | None = field(default=None, repr=False)
    tests: tuple[ProcessTest, ...] = field(default=(), repr=False)

    def __getitem__(self, process: str) -> ProcessTest:
        if not self.tests:
            raise NotFoundError(f"the series {self.name!r} has no tests: {self.verdict}")
        found: ProcessTest = look_up({t.process: t for t in self.tests}, process, "process")
        return found


@dataclass(frozen=True)
class PowerRow:
    process: str
    boundary: str
    method: str
    alpha: float
    shift: float
    scale: float
    at: float
    last_before: int
    power: float
    power_se: float
