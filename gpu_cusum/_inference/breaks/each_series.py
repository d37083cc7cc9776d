"""Some searches take each series on its own, and set aside any that they cannot serve."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeVar

from gpu_cusum._errors import InputError
from gpu_cusum._inference.verdict.season_choice import left_out_seasons
from gpu_cusum._inference.verdict.wording import with_qvalues
from gpu_cusum._inputs.samples import Sample, Samples, digest_of, nothing_usable, one_by_one
from gpu_cusum._inputs.source import Season
from gpu_cusum._results.breaks.records import BreakSeries
from gpu_cusum._simulation.execution.runner import Runner

Record = TypeVar("Record")


def for_each_series(
    runner: Runner,
    samples: Samples,
    judged: Callable[[Sample, str], Record],
    record: Callable[..., Record],
) -> list[Record]:
    singles = [single for sample in samples.usable for single in one_by_one(sample)]
    records, faults = {}, dict(samples.faults)
    for number, single in enumerate(singles):
        series = int(single.series[0])
        try:
            with runner.as_part(range(number, number + 1), len(singles)):
                records[series] = judged(single, samples.names[series])
        except InputError as error:
            faults[series] = str(error)
    if not records:
        raise nothing_usable(faults)
    return [
        records.get(series) or record(name=name, status="untested", verdict=faults[series])
        for series, name in enumerate(samples.names)
    ]


class Search(Protocol):
    @property
    def digest(self) -> str: ...

    def run(self, runner: Runner, seed: int) -> tuple[BreakSeries, ...]: ...


@dataclass(frozen=True)
class EachSeries(ABC):
    samples: Samples

    @abstractmethod
    def series(self, runner: Runner, sample: Sample, name: str, seed: int) -> BreakSeries: ...

    @cached_property
    def left_out(self) -> dict[int, Season | None]:
        """By series: any season that its model lacks. They are quicker to look at together."""
        return {
            series: season
            for sample in self.samples.usable
            for series, season in zip(sample.series.tolist(), left_out_seasons(sample), strict=True)
        }

    @property
    def digest(self) -> str:
        return digest_of(self.samples.usable)

    def run(self, runner: Runner, seed: int) -> tuple[BreakSeries, ...]:
        records = for_each_series(
            runner,
            self.samples,
            lambda sample, name: self.series(runner, sample, name, seed),
            BreakSeries,
        )
        return with_qvalues(records, [series.pvalue for series in records])
