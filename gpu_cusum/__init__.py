"""Exact CUSUM bands, structural-break tests and power, by simulation on a CPU or a GPU."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from gpu_cusum._errors import BackendError, CusumWarning, InputError
from gpu_cusum._version import __version__

if _TYPE_CHECKING:
    from gpu_cusum._bands.function import bounds_table, simulate_bounds
    from gpu_cusum._bands.power import PowerResult, simulate_power
    from gpu_cusum._bands.result import BoundsResult, BoundsTable
    from gpu_cusum._breaks.function import find_breaks
    from gpu_cusum._breaks.residuals import recursive_coefficients, recursive_residuals
    from gpu_cusum._breaks.result import BreaksResult
    from gpu_cusum._breaks.test.function import break_test
    from gpu_cusum._breaks.test.result import BreakTestResult
    from gpu_cusum._critical.function import critical_values
    from gpu_cusum._critical.result import CriticalValues
    from gpu_cusum._data.datafile import nile
    from gpu_cusum._monitor.function import monitor
    from gpu_cusum._monitor.result import MonitorResult
    from gpu_cusum._report.result import load
    from gpu_cusum._study.function import simulate_study
    from gpu_cusum._study.result import StudyResult
    from gpu_cusum._tracing.loops import scan
    from gpu_cusum._unit_roots.function import cointegration_test, find_bubbles, unit_root_test
    from gpu_cusum._unit_roots.result import BubblesResult, CointegrationResult, UnitRootResult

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
    "StudyResult",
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
    "simulate_study",
    "unit_root_test",
]

# Imported on first use, so that `gpu-cusum --help` does not wait for NumPy.
_MODULES = {
    "simulate_bounds": "_bands.function",
    "bounds_table": "_bands.function",
    "BoundsTable": "_bands.result",
    "break_test": "_breaks.test.function",
    "recursive_residuals": "_breaks.residuals",
    "recursive_coefficients": "_breaks.residuals",
    "simulate_power": "_bands.power",
    "find_breaks": "_breaks.function",
    "BreaksResult": "_breaks.result",
    "monitor": "_monitor.function",
    "MonitorResult": "_monitor.result",
    "nile": "_data.datafile",
    "BoundsResult": "_bands.result",
    "BreakTestResult": "_breaks.test.result",
    "PowerResult": "_bands.power",
    "load": "_report.result",
    "critical_values": "_critical.function",
    "CriticalValues": "_critical.result",
    "unit_root_test": "_unit_roots.function",
    "cointegration_test": "_unit_roots.function",
    "find_bubbles": "_unit_roots.function",
    "UnitRootResult": "_unit_roots.result",
    "CointegrationResult": "_unit_roots.result",
    "BubblesResult": "_unit_roots.result",
    "simulate_study": "_study.function",
    "StudyResult": "_study.result",
    "scan": "_tracing.loops",
}

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
