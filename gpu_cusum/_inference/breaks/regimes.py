"""A fit between breaks becomes the records of its regimes, however the dates were found."""

from collections.abc import Iterator

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._inference.options import InferenceOptions
from gpu_cusum._inference.partition_problem import PartitionProblem
from gpu_cusum._inputs.samples import Sample
from gpu_cusum._results.breaks.records import Break, ConventionalInterval, Regime
from gpu_cusum._statistics.breaks.regimes import RegimeFit
from gpu_cusum._statistics.models import autoregression


def reflections_of(fit: RegimeFit, inference: InferenceOptions, fewer: int = 0) -> Floats | None:
    """Those of the errors, unless a distribution takes them as independent."""
    if inference.errors != "robust":
        return None
    order, rows = inference.ar_order, len(fit.residuals)
    usual = max(1, autoregression.default_order(rows) - fewer)
    return fit.reflections(min(usual if order is None else order, rows // 4))


def regimes_of(
    sample: Sample, problem: PartitionProblem, fit: RegimeFit, reflections: Floats | None
) -> Iterator[Regime]:
    order, scale = np.argsort(problem.moving + problem.held), float(sample.scales[0])
    errors = fit.standard_errors(reflections)
    for index, span in enumerate(fit.spans):
        first, last = sample.labels[[span.start, span.stop - 1]].tolist()
        yield Regime(
            first=first,
            last=last,
            nobs=span.stop - span.start,
            coefficients=scale * fit.coefficients[index, order],
            standard_errors=scale * errors[index, order],
            sigma=scale * float(np.sqrt(fit.variances[index])),
        )


def break_at(
    sample: Sample,
    rows: tuple[int, int, int],
    pvalue: float | None,
    kind: str,
    conventional: tuple[int, int] | None = None,
) -> Break:
    """`rows` are the row before the break, and the ends of its interval."""
    last_before, lower, upper = sample.labels[[row - 1 for row in rows]].tolist()
    textbook = conventional or (None, None)
    return Break(
        last_before=last_before,
        row=rows[0],
        lower=lower,
        upper=upper,
        lower_row=rows[1],
        upper_row=rows[2],
        pvalue=pvalue,
        conventional=ConventionalInterval(lower_row=textbook[0], upper_row=textbook[1]),
        kind=kind,
    )
