"""The registry of processes. It imports none until asked, so that --help can list their names."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gpu_cusum._statistics.process import Process, Tuning

# A line for each process: its name, and its file and class. `all` takes them in this order.
HOMES = {
    "cusum": "cusum.Cusum",
    "cusumsq": "cusumsq.CusumOfSquares",
    "ols-cusum": "ols_cusum.OlsCusum",
    "fluctuation": "fluctuation.Fluctuation",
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
    "nyblom-hansen": "nyblom_hansen.NyblomHansen",
    "harvey-collier": "harvey_collier.HarveyCollier",
    "backward-cusum": "backward.BackwardCusum",
    "stacked-cusum": "backward.StackedCusum",
}
BAND_DEFAULTS = ("cusum", "cusumsq")
TEST_DEFAULTS = (*BAND_DEFAULTS, "ols-cusum")
# By which `monitor` looks for a break in its history, under a named law.
HISTORY_TEST = "sup-f"


def process_named(name: str, tuning: "Tuning | None" = None) -> "Process":
    module, _, kind = HOMES[name].partition(".")
    process: Process = getattr(import_module(f"{__name__}.{module}"), kind)(tuning)
    return process
