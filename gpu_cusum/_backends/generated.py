"""The kernels of most processes are printed from their array code.

A formula is traced with lengths and arguments that are unknown, so one kernel serves every job. The
package's build puts these into the native backend, and a GPU compiles them with its other kernels.
"""

import inspect
from collections.abc import Iterator
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from gpu_cusum._arrays import Ints
from gpu_cusum._models.processes import REGISTRY, process_named
from gpu_cusum._models.processes.base import Formula, Needs, RecursiveResiduals
from gpu_cusum._models.processes.checks import VarianceCheck
from gpu_cusum._tracing.generic import PATHS, generic_source, given

_KERNEL = """
namespace compiled {{
KERNEL_INLINE void formula_{code}([[maybe_unused]] const Job& job, const Paths paths, Formula path,
        [[maybe_unused]] const int* __restrict__ ints,
        [[maybe_unused]] const float* __restrict__ reals) {{
{body}}}
}}
template <>
struct Process<{code}> : Filled {{
    KERNEL_INLINE static void fill(const Job& job, const Track& track, const Paths& paths) {{
        const int* ints = job.settings(track);
        {first}
        KEEP_ROLLED for (int row = 0; row < {rows}; ++row) {{
            const Formula path{{paths.spare, {scratch}, row}};
            if (paths.due()) compiled::formula_{code}(job, paths, path, ints, job.table(track));
        }}
    }}
}};
"""


def _residuals() -> SimpleNamespace:
    """It stands for `Residuals`, with the members of `Paths` in kernels/models/paths.h."""
    length, regressors = given("paths.length", int), given("job.plan().regressors", int, least=0)
    rows = length + regressors
    return SimpleNamespace(
        model=SimpleNamespace(length=length, regressors=regressors, observations=rows),
        epsilon=float(np.finfo(np.float32).eps),
        errors=given("paths.ols[{0}]", float, rows, PATHS),
        ols=given("paths.ols[{0}]", float, rows, PATHS),
        recursive=given("paths.recursive[{0}]", float, length, PATHS),
        backward=given("paths.backward()[{0}]", float, length, PATHS),
        sum_of_squares=given("paths.sum_of_squares", float, PATHS),
        inverse_sigma=given("paths.inverse_sigma()", float, PATHS),
        centred_sum_of_squares=given("paths.centred_sum_of_squares()", float, PATHS),
    )


def _arguments(kinds: list[Any], model: SimpleNamespace) -> Iterator[Any]:
    """As `Formula.kernel_tables` packs them."""
    for place, kind in enumerate(kinds, start=1):
        at = f"ints[{place}]"
        if kind is int:
            yield given(at, int)
        elif kind is float:
            yield given(f"splat(reals[{at}])", float)
        elif kind is Ints:
            yield given(f"ints[{at} + {{0}}]", int, model.observations, least=0)
        else:
            yield given(
                f"splat(reals[{at} + path.row * paths.length + {{0}}])", float, model.length
            )


def _kernel(process: Formula) -> str:
    _, *kinds = (own.annotation for own in inspect.signature(process.formula).parameters.values())

    def path() -> Any:
        residuals = _residuals()
        return process.formula(residuals, *_arguments(kinds, residuals.model))

    body, columns = generic_source(path, "(paths.height + 1)")
    assert columns <= process.columns, f"{process.name} stores {columns} columns"
    is_backward = Needs.BACKWARD in process.needs
    return _KERNEL.format(
        code=f"{process.code:d}",
        body=body,
        first="rotate_backwards(job, paths);" * is_backward,
        rows="ints[0]" if "path.row" in body else 1,
        scratch="paths.backward().from(paths.height)" if is_backward else "paths.work()",
    )


@cache
def generated_kernels() -> str:
    processes = (*map(process_named, REGISTRY), RecursiveResiduals(), VarianceCheck())
    kernels = [_kernel(own) for own in processes if isinstance(own, Formula)]
    return '#include "processes/generated.h"\n' + "".join(kernels)
