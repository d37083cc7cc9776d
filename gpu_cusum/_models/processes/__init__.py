"""The registry of processes.

It imports none until asked, so that the command's help can list their names at once.
"""

from enum import IntEnum
from importlib import import_module
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from gpu_cusum._models.processes.base import Process, Tuning


class ProcessCode(IntEnum):
    """The number by which a plan names each process. kernels/process.h has the first ten."""

    CUSUM = 0
    CUSUMSQ = 1
    SUPPLIED = 2
    COEFFICIENT_CHECK = 3
    MOVING_ESTIMATES = 4
    NYBLOM_HANSEN = 5
    STACKED_CUSUM = 6
    FORWARD_DETECTOR = 7
    BACKWARD_DETECTOR = 8
    SQUARES_DETECTOR = 9
    RESIDUALS = 10
    VARIANCE_CHECK = 11
    OLS_CUSUM = 12
    FLUCTUATION = 13
    U_INTERCEPT = 14
    U_SLOPE = 15
    U_SIMULTANEOUS = 16
    SUP_F = 17
    AVE_F = 18
    EXP_F = 19
    CHOW = 20
    MOSUM = 21
    OLS_MOSUM = 22
    HARVEY_COLLIER = 23
    BACKWARD_CUSUM = 24


# A line for each process: its name, and its file and class. `all` takes them in this order.
REGISTRY = {
    "cusum": "cusum.Cusum",
    "cusumsq": "cusumsq.CusumOfSquares",
    "ols-cusum": "cusum.OlsCusum",
    "fluctuation": "moving.Fluctuation",
    "u-intercept": "olmo_pouliot.UIntercept",
    "u-slope": "olmo_pouliot.USlope",
    "u-simultaneous": "olmo_pouliot.USimultaneous",
    "sup-f": "f_tests.SupF",
    "ave-f": "f_tests.AveF",
    "exp-f": "f_tests.ExpF",
    "chow": "f_tests.Chow",
    "mosum": "moving.Mosum",
    "ols-mosum": "moving.OlsMosum",
    "moving-estimates": "moving.MovingEstimates",
    "nyblom-hansen": "f_tests.NyblomHansen",
    "harvey-collier": "cusum.HarveyCollier",
    "backward-cusum": "backward.BackwardCusum",
    "stacked-cusum": "backward.StackedCusum",
}
ProcessName = Literal[
    "cusum", "cusumsq", "ols-cusum", "fluctuation", "u-intercept", "u-slope", "u-simultaneous",
    "sup-f", "ave-f", "exp-f", "chow", "mosum", "ols-mosum", "moving-estimates", "nyblom-hansen",
    "harvey-collier", "backward-cusum", "stacked-cusum", "all",
]  # fmt: skip
BAND_DEFAULTS = ("cusum", "cusumsq")
TEST_DEFAULTS = (*BAND_DEFAULTS, "ols-cusum")
# By which `monitor` looks for a break in its history, under a named distribution.
HISTORY_TEST = "sup-f"


def process_named(name: str, tuning: "Tuning | None" = None) -> "Process":
    module, _, kind = REGISTRY[name].partition(".")
    process: Process = getattr(import_module(f"{__name__}.{module}"), kind)(tuning)
    return process


def shown_like(name: str) -> "Process":
    """A test that is array code, and no process of the kernels, is shown as its nearest kin is."""
    return process_named({"sup-lm": "sup-f", "common-lr": "ave-f"}.get(name, name))
