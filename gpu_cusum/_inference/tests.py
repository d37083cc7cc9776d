"""Runs the tests of every series of a regression."""

import hashlib

import numpy as np
import pandas as pd

from gpu_cusum._errors import InputError
from gpu_cusum._inference.choices import Choices
from gpu_cusum._inference.findings import Observed, findings
from gpu_cusum._inputs.regression import Regression
from gpu_cusum._inputs.samples import Sample, gather_samples, part_of
from gpu_cusum._labels import labels_of
from gpu_cusum._results.test.records import Series
from gpu_cusum._simulation.ranking import rank
from gpu_cusum._simulation.runner import Runner
from gpu_cusum._statistics.laws import Law, resampled_law

_FEWEST_TO_RESAMPLE = 8


def _own_law(sample: Sample) -> Law:
    """The residuals of one series, each freed of the shrinkage that its leverage causes."""
    kept = 1 - (sample.design.basis**2).sum(axis=1)
    pool = sample.residuals[kept > 1e-8, 0] / np.sqrt(kept[kept > 1e-8])
    if len(pool) - sample.design.regressors < _FEWEST_TO_RESAMPLE:
        raise InputError(
            f"too few observations to resample the residuals, which needs {_FEWEST_TO_RESAMPLE} "
            "more than there are coefficients: name an error law instead"
        )
    return resampled_law(pool)


class SeriesTests:
    def __init__(
        self,
        regression: Regression,
        chosen: Choices,
        law: Law | None,
        lags: int,
        alpha: float,
        paths: int,
        *,
        drop_missing: bool,
    ) -> None:
        samples, self._faults = gather_samples(regression, lags, drop_missing=drop_missing)
        if law is None:
            samples = [part_of(s, np.array([i])) for s in samples for i in range(len(s.series))]
        self._regression, self._observed = regression, []
        for sample in samples:
            try:
                simulation = chosen.simulation(
                    len(sample.rows), sample.design, law or _own_law(sample)
                )
                self._observed.append(
                    Observed(
                        sample=sample,
                        simulation=simulation,
                        boundaries=chosen.boundaries("calibrated"),
                        nu=chosen.nu,
                        alpha=alpha,
                        paths=paths,
                    )
                )
            except InputError as error:
                self._faults |= dict.fromkeys(sample.series.tolist(), str(error))
        if not self._observed:
            first = self._faults[0]
            raise InputError(
                first if len(self._faults) == 1 else f"no series can be tested: {first}"
            )

    @property
    def digest(self) -> str:
        """Of all that the simulations depend on."""
        models = [observed.simulation.model for observed in self._observed]
        parts = [m.regression.digest.encode() + m.law.table.astype("<f4").tobytes() for m in models]
        return hashlib.sha256(b"".join(parts)).hexdigest()[:32]

    def run(self, runner: Runner) -> tuple[Series, ...]:
        names, index = self._regression.y_names, self._regression.labels
        labels, time_type = labels_of(pd.Index(self._regression.rows) if index is None else index)
        found = {
            series: Series(name=names[series], status="untested", verdict=why)
            for series, why in self._faults.items()
        }
        for number, own in enumerate(self._observed, start=1):
            of = f" {number} of {len(self._observed)}" if len(self._observed) > 1 else ""
            with runner.within(f"simulation{of}"):
                ranking = rank(
                    runner, own.simulation, own.boundaries, own.nu, own.alpha, own.paths, own.values
                )
            tested = findings(own, ranking, names, labels, time_type)
            found.update(zip(own.sample.series.tolist(), tested, strict=True))
        return tuple(found[series] for series in range(len(names)))
