"""A job with a tolerance grows until its largest standard error is within it.

Its sizes are the rungs of one ladder, and it stops at the first that will do. So the result is that
of the same job with its size given, and does not depend on where the job was stopped or resumed.
"""

import math
from collections.abc import Callable
from typing import TypeVar

from gpu_cusum._errors import InputError, option_name
from gpu_cusum._simulation.execution import stages
from gpu_cusum._simulation.execution.runner import Runner

T = TypeVar("T")
# Each rung lowers the errors by 8%, so a job is at most a fifth larger than it need be.
_RUNGS_TO_DOUBLE = 4
# A leap stops short of the size that seems to be needed, since the errors are themselves estimates.
_CAUTION, _LONGEST_LEAP = 0.7, 32


def _rung_from(size: float) -> int:
    """The first that is at least this size."""
    number = max(0, math.floor(_RUNGS_TO_DOUBLE * math.log2(max(size, 1))) - 1)
    while (rung := round(2 ** (number / _RUNGS_TO_DOUBLE))) < size:
        number += 1
    return int(rung)


def grow_until(
    runner: Runner,
    tolerance: float,
    sizes: range,
    attempt: Callable[[int], tuple[T, float]],
    foresee: Callable[[float], object],
) -> tuple[T, int]:
    """The outcome and the size, among `sizes`, at which `attempt` gives an error that will do.

    `foresee` is told, before each leap, what size seems to be needed in the end.
    """
    reached = (runner.recall(stages.TOLERANCE) or (0,))[0]
    size = max(_rung_from(sizes.start), reached, runner.checkpoint.least_size)
    while True:
        runner.keep(stages.TOLERANCE, size, {})
        outcome, error = attempt(size)
        if error <= tolerance:
            return outcome, size
        if not (needed := size * (error / tolerance) ** 2) < sizes.stop:
            raise InputError(
                f"{option_name('tolerance')} is {tolerance:g}, which is out of reach: it would "
                f"take {needed / size:.1g} times the paths that gave an error of {error:.2g}"
            )
        foresee(needed)
        size = _rung_from(max(size + 1, min(_CAUTION * needed, _LONGEST_LEAP * size)))
