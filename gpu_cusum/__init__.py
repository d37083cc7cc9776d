"""Exact CUSUM bands, structural-break tests and power, by simulation on a CPU or a GPU."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from gpu_cusum._errors import BackendError, CusumWarning, InputError
from gpu_cusum._version import __version__

if _TYPE_CHECKING:
    from gpu_cusum._api.bounds import bounds_table, simulate_bounds
    from gpu_cusum._api.breaks import find_breaks
    from gpu_cusum._api.critical.function import critical_values
    from gpu_cusum._api.critical.result import CriticalValues
    from gpu_cusum._api.loading import load, nile
    from gpu_cusum._api.monitor import monitor
    from gpu_cusum._api.power import simulate_power
    from gpu_cusum._api.residuals import recursive_coefficients, recursive_residuals
    from gpu_cusum._api.test import break_test
    from gpu_cusum._api.unit_roots import cointegration_test, find_bubbles, unit_root_test
    from gpu_cusum._results.bounds.result import BoundsResult
    from gpu_cusum._results.bounds.table import BoundsTable
    from gpu_cusum._results.breaks.result import BreaksResult
    from gpu_cusum._results.monitor.result import MonitorResult
    from gpu_cusum._results.power.result import PowerResult
    from gpu_cusum._results.test.result import BreakTestResult
    from gpu_cusum._results.unit_roots.result import (
        BubblesResult,
        CointegrationResult,
        UnitRootResult,
    )
    from gpu_cusum._tracing.loops import scan

__all__ = [
    "BackendError",
    "BoundsResult",
    "BoundsTable",
    "BreakTestResult",
    "BreaksResult",
    "BubblesResult",
    "CointegrationResult",
    "CriticalValues",
    "CusumWarning",
    "InputError",
    "MonitorResult",
    "PowerResult",
    "UnitRootResult",
    "__version__",
    "bounds_table",
    "break_test",
    "cointegration_test",
    "critical_values",
    "find_breaks",
    "find_bubbles",
    "load",
    "monitor",
    "nile",
    "recursive_coefficients",
    "recursive_residuals",
    "scan",
    "simulate_bounds",
    "simulate_power",
    "unit_root_test",
]

# Imported on first use, so that `gpu-cusum --help` does not wait for NumPy.
_MODULES = {
    "simulate_bounds": "_api.bounds",
    "bounds_table": "_api.bounds",
    "BoundsTable": "_results.bounds.table",
    "break_test": "_api.test",
    "recursive_residuals": "_api.residuals",
    "recursive_coefficients": "_api.residuals",
    "simulate_power": "_api.power",
    "find_breaks": "_api.breaks",
    "BreaksResult": "_results.breaks.result",
    "monitor": "_api.monitor",
    "MonitorResult": "_results.monitor.result",
    "nile": "_api.loading",
    "BoundsResult": "_results.bounds.result",
    "BreakTestResult": "_results.test.result",
    "PowerResult": "_results.power.result",
    "load": "_api.loading",
    "critical_values": "_api.critical.function",
    "CriticalValues": "_api.critical.result",
    "unit_root_test": "_api.unit_roots",
    "cointegration_test": "_api.unit_roots",
    "find_bubbles": "_api.unit_roots",
    "UnitRootResult": "_results.unit_roots.result",
    "CointegrationResult": "_results.unit_roots.result",
    "BubblesResult": "_results.unit_roots.result",
    "scan": "_tracing.loops",
}

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
